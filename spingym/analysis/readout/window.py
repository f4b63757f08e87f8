"""Cut the read stage out of shots."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spingym.errors import InputError
from spingym.scans import Floats, Scan

from ..line import spread
from .rows import FEWEST_SAMPLES, as_rows, filled, spread_over

Window = str | tuple[float | None, float | None]

# Times that were rounded when they were saved may stray from an even grid by this share of a step.
_JITTER = 0.6
# The edges of the pulses are looked for in this many shots.
_EDGE_SHOTS = 400
# They lie within this share of the window from either end.
_EDGE_SHARE = 0.04
# With fewer shots than this, the median shot may hold a blip.
_FEWEST_FOR_EDGES = 16
# An edge moves the median shot by this many standard errors.
_SIGNIFICANT = 4.5
# It moves it this many times as far as the samples after it do.
_SHARP = 4.0


def _ends(window: Window | None) -> tuple[float, float]:
    try:
        given = (None, None) if window is None else window.split(":") if isinstance(window, str) else window
        start, stop = (
            default if end in (None, "") else float(end)
            for end, default in zip(given, (-math.inf, math.inf), strict=True)
        )
    except (TypeError, ValueError):
        start = stop = math.nan
    if not start < stop:
        raise InputError(f"The window {window!r} must be START:STOP, in the unit of the time axis, with START first.")
    return start, stop


def _unsettled(rows: Floats) -> int:
    """Return how many of the first samples lie before a pulse's sharp edge. A slow tail is left to the baseline."""
    reach = min(max(2, round(_EDGE_SHARE * rows.shape[1])), (rows.shape[1] - FEWEST_SAMPLES) // 2)
    if len(rows) < _FEWEST_FOR_EDGES or reach < 1:
        return 0
    jumps = np.median(np.diff(rows[:, : reach + 4]), axis=0)
    error = math.sqrt(math.pi / 2 / len(rows)) * spread(np.diff(rows))
    later = np.abs(jumps[1:-2] + jumps[2:-1] + jumps[3:]) / 3
    edges = np.flatnonzero(np.abs(jumps[:reach]) > np.maximum(_SIGNIFICANT * error, _SHARP * later))
    return int(edges[-1]) + 1 if len(edges) else 0


def in_window(shots: ArrayLike | Scan, window: Window | None) -> tuple[NDArray[np.number], Floats]:
    """Return the samples within a window, one row a shot, and their times. An array's times are its column numbers."""
    start, stop = _ends(window)
    rows = as_rows(shots)
    times = shots.x.values if isinstance(shots, Scan) else np.arange(rows.shape[1], dtype=float)
    if times[0] > times[-1]:
        rows = rows[:, ::-1]
        times = times[::-1]
    grid, step = np.linspace(times[0], times[-1], len(times), retstep=True)
    if not (step > 0 and np.all(np.abs(times - grid) <= _JITTER * step)):
        raise InputError("The samples of a shot must be evenly spaced in time. Give one shot a row, or resample them.")
    first, last = np.searchsorted(grid, [start - 1e-6 * step, stop - 1e-6 * step])
    if last - first < FEWEST_SAMPLES:
        raise InputError(
            f"The window {start:g}:{stop:g} holds {last - first} samples, but needs {FEWEST_SAMPLES}. "
            f"Choose one within the shots' times, which run from {times[0]:g} to {times[-1]:g}."
        )
    return rows[:, first:last], grid[first:last]


def read_stage(shots: ArrayLike | Scan, window: Window | None) -> tuple[NDArray[np.number], Floats]:
    """Return what `in_window` does, less any samples at either end that belong to a pulse's edge."""
    rows, times = in_window(shots, window)
    some, measured = filled(rows[spread_over(len(rows), _EDGE_SHOTS)])
    settled = slice(_unsettled(some[measured]), len(times) - _unsettled(some[measured, ::-1]))
    return rows[:, settled], times[settled]
