"""Cut a list of points into the rows of the raster that took them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._scan import Floats
from ._levels import is_monotonic

# The r.m.s. jitter that a setpoint may have, in steps. A quantity that ramps on through each row has 0.29.
_MOST_JITTER = 0.25


@dataclass(frozen=True, eq=False)
class Raster:
    """The settings of each row and column, and which rows were swept against the first."""

    slow: Floats
    fast: Floats
    backwards: NDArray[np.bool_]

    def fold(self, values: Floats) -> Floats:
        """Return the values as (row, column), with NaN for the rest of an unfinished row."""
        rows = _folded(values, len(self.fast))
        if self.backwards.any():
            rows = np.where(self.backwards[:, None], rows[:, ::-1], rows)
        return rows


def find_raster(slow: Floats, fast: Floats) -> Raster | None:
    """Return the raster if `fast` sweeps the same range, either way, while `slow` holds still; or else None."""
    tried = set()
    for find_lengths in (_first_step, _periods):
        for length in find_lengths(slow, fast):
            if 1 < length < len(fast) and length not in tried and (raster := _with_rows_of(length, slow, fast)):
                return raster
            tried.add(length)
    return None


def count_passes(setpoints: Floats) -> float:
    """Return the distance that the setpoints travel, in units of their range."""
    span = np.ptp(setpoints)
    return float(np.abs(np.diff(setpoints)).sum() / span) if span else 0.0


def _first_step(slow: Floats, _fast: Floats) -> list[int]:
    return [int(np.argmax(slow != slow[0]))]


def _periods(slow: Floats, fast: Floats) -> list[int]:
    """Return likely row lengths where jitter hides the steps, from how often `fast` climbs through its range."""
    jumps = np.abs(np.diff(slow))
    lengths = {int(np.argmax(jumps > jumps.max() / 2)) + 1}
    position = (fast - fast.min()) / (np.ptp(fast) or 1.0)
    outer = np.flatnonzero(np.abs(position - 0.5) > 0.25)
    high = position[outer] > 0.5
    climbs = outer[1:][high[1:] & ~high[:-1]]
    if len(climbs) > 1:
        period = (climbs[-1] - climbs[0]) / (len(climbs) - 1)
        lengths |= {round(period), round(period / 2)}
    return sorted(lengths)


def _with_rows_of(length: int, slow: Floats, fast: Floats) -> Raster | None:
    first = fast[:length]
    starts = fast[::length]
    backwards = np.abs(starts - first[-1]) < np.abs(starts - first[0])
    columns, fast_jitter = _settings(Raster(slow[::length], first, backwards).fold(fast).T)
    if not is_monotonic(columns) or fast_jitter > _MOST_JITTER * np.median(np.abs(np.diff(columns))):
        return None
    rows, slow_jitter = _settings(_folded(slow, length))
    if not slow_jitter < _MOST_JITTER * np.ptp(rows) / (len(rows) - 1):
        return None
    return Raster(rows, columns, backwards)


def _settings(readbacks: Floats) -> tuple[Floats, float]:
    """Return the mean of each row, exact where there is no jitter, and the r.m.s. distance from it."""
    first = readbacks[:, :1]
    if not np.any((readbacks < first) | (readbacks > first)):
        return first[:, 0].copy(), 0.0
    means = np.nanmean(readbacks, axis=1, keepdims=True)
    return means[:, 0], float(np.sqrt(np.nanmean((readbacks - means) ** 2)))


def _folded(values: Floats, length: int) -> Floats:
    missing = -len(values) % length
    return (np.r_[values, np.full(missing, np.nan)] if missing else values).reshape(-1, length)
