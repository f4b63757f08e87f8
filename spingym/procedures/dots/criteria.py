"""What counts as success on a dot array. The judges and the measured tests share these."""

import numpy as np

from spingym.scans import Floats

# Of a virtual gate on its neighbour's dot, as a share of that on its own.
MOST_CROSS_TALK = 0.03
# From a claimed point to any edge of its cell, in cells.
LEAST_MARGIN = 0.2
# Of the horizon, in the right charge state.
LEAST_HELD = 0.95


def residual_cross_talk(true: tuple[float, float], used: tuple[float, float]) -> float:
    """Return the larger cross-talk that is left when a pair with the terms `true` is swept with the terms `used`."""
    return max(abs(true[dot] - used[dot]) / max(abs(1 - true[dot] * used[1 - dot]), 1e-9) for dot in (0, 1))


def cell_margin(edges: Floats, loaded: np.ndarray, mutual: Floats) -> float:
    """Return how far (cell widths) a point is from the nearest edge: a reservoir's line or an interdot one.

    Args:
        edges: one row for each dot, with the distances from the point to its lower and its upper line.
        loaded: whether each dot has a carrier to lose.
        mutual: by what share of a cell each dot's lines move for a carrier beside it.
    """
    low, high = edges.T
    offsets = -(low + high) / 2 / (high - low)
    detunings = np.diff(offsets) / (2 * (1 - (mutual[1:] + mutual[:-1]) / 2))
    nearest = np.concatenate((offsets, -offsets[loaded], detunings[loaded[:-1]], -detunings[loaded[1:]]))
    return float(0.5 - nearest.max())
