"""Tell from where the DC sources have been whether they can have held one cell."""

from collections.abc import Sequence

import numpy as np

from spingym.scans import Floats

from .criteria import LEAST_HELD

# The horizon is sampled at this many moments.
_MOMENTS = 1000
# Two positions this far apart (cells) are not both in one cell, unless it has drifted between them.
_APART = 1.0
# Plungers within this distance (cells) of their start stand there.
_AT_START = 0.01


def since_start(path: Sequence[tuple[float, Floats]], start: Floats, cell: float) -> tuple[Floats, Floats]:
    """Return the part of a briefing's path from when the plungers first stood at their start.

    Args:
        path: lab times (s), each with the plungers' voltages (V).
        start: their voltages (V) at the start.
        cell: the width (V) of a cell.

    Returns:
        The times (s) from that moment, and the plungers' moves (V) from their start.
    """
    times, voltages = map(np.array, zip(*path, strict=True))
    there = np.abs(voltages - start).max(axis=1) < _AT_START * cell
    if not there.any():
        # The first request led away from the start, where the plungers had stood until then.
        return np.append(0.0, times), np.vstack((start, voltages)) - start
    first = int(there.argmax())
    return times[first:] - times[first], voltages[first:] - start


def is_steady(times: Floats, cells: Floats, horizon: float) -> bool:
    """Say whether the plungers moved as they must to hold a cell that drifts smoothly.

    They must never move by a whole cell within the time that may be spent outside it. That refuses a run which waits
    and then catches up, or leaves the cell to map others. It cannot refuse one that lags a little all along.

    Args:
        times: lab times (s) from the start of the run, rising.
        cells: one row for each, with how far each dot had been moved (cells).
        horizon: for how long (s) the cell was to be held.
    """
    spare = (1 - LEAST_HELD) * horizon
    # The moments run on past the end, so that a jump just before the claim counts in full.
    moments = np.linspace(0, max(horizon, times[-1] + spare), _MOMENTS)
    moves = [np.interp(moments, times, dot) - np.interp(moments - spare, times, dot) for dot in cells.T]
    # A single jump spoils every pair of moments that it lies between. A brief visit elsewhere spoils few.
    return bool(np.mean(np.abs(moves).max(axis=0) > _APART) * moments[-1] < spare / 2)
