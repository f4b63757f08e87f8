"""Undo a snake scan that was stored as a matrix, with no setpoints to say which rows ran backwards."""

import logging

import numpy as np

from .._scan import Floats

_log = logging.getLogger("spingym.scans")

# In a smaller map, noise alone could pass for a snake.
_SMALLEST_SIDE = 12
# Averaging each row into this many stretches lifts the features out of the noise.
_STRETCHES = 24
# This many rows show a snake scan as well as all of them would.
_MOST_ROWS_COMPARED = 400
# Rows must match their neighbour's mirror image, and their next neighbour, this much better than their neighbour.
_BETTER_MATCH = 2.5


def unmirror(values: Floats) -> Floats:
    """Return the map with every second row reversed if that plainly makes its rows continue each other."""
    if values.ndim != 2 or min(values.shape) < _SMALLEST_SIDE:
        return values
    start = max(len(values) - _MOST_ROWS_COMPARED, 0) // 2
    rows = values[start : start + _MOST_ROWS_COMPARED]
    # Only the part of a row that is odd about its middle changes in a mirror.
    half = rows.shape[1] // 2
    odd = rows[:, :half] - rows[:, ::-1][:, :half]
    width = max(2 * half // _STRETCHES, 1)
    odd = odd[:, : half - half % width].reshape(len(odd), -1, width).mean(axis=2)
    plain = (odd[1:] - odd[:-1]) ** 2
    mirrored = (odd[1:] + odd[:-1]) ** 2
    next_but_one = (odd[2:] - odd[:-2]) ** 2
    if np.isfinite(next_but_one).sum() < _SMALLEST_SIDE**2 // 3:
        return values
    if not np.nansum(plain) > _BETTER_MATCH * max(np.nansum(mirrored), np.nansum(next_but_one)):
        return values
    _log.warning("Every second row is the mirror image of its neighbours, so it is read as swept backwards.")
    restored = values.copy()
    restored[1::2] = values[1::2, ::-1]
    return restored
