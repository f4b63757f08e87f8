"""Put a list of points, each with its own setpoints, on a grid."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spingym.errors import InputError

from .._limits import check_shape
from .._scan import Axis, Floats
from .._vocabulary import is_repeat, is_time
from ._levels import Labels, find_levels, is_monotonic
from ._rows import find_raster
from ._zero_fill import blank_zero_fill, trailing_zeros

_log = logging.getLogger("spingym.scans")

# A grid with more cells than this for each point is not the grid that was measured.
_MOST_CELLS_PER_POINT = 4
# Gates that are swept together, as in a detuning sweep, lie on a line up to their jitter. The two axes of a map that
# stopped in its second row correlate far less.
_SWEPT_TOGETHER = 0.995
# In shuffled points, every setpoint changes about as often as the others.
_CLEARLY_SLOWER = 0.75
# Rows with fewer points than this are scattered points, and cannot be interpolated.
_FEWEST_IN_A_ROW = 3
# This many points give a correlation to three digits.
_SAMPLED_POINTS = 5_000


def grid_points(values: Floats, setpoints: Sequence[Axis]) -> tuple[Floats, list[Axis]]:
    """Return the values on a grid, and its axes with the slowest first. An axis may still hold repeats."""
    values, setpoints = drop_unvisited(values, setpoints)
    swept = _independent(setpoints)
    if len(swept) == 1:
        return values, swept
    if len(swept) == 2:
        for slow, fast in (swept, swept[::-1]):
            if raster := find_raster(slow.values, fast.values):
                return raster.fold(values), [replace(slow, values=raster.slow), replace(fast, values=raster.fast)]
    return _scatter(blank_zero_fill(values), swept)


def drop_unvisited(values: Floats, setpoints: Sequence[Axis]) -> tuple[Floats, list[Axis]]:
    """Drop the points that lack a setpoint, and the tail that an abort left as NaN or as rows of zeros."""
    end = len(values)
    zeros = min(trailing_zeros(column) for column in (values, *(axis.values for axis in setpoints)))
    if 1 < zeros < end or (zeros == 1 and end > 2 and any(_leaps_to_last(axis.values) for axis in setpoints)):
        end -= zeros
    if end and np.isnan(values[end - 1]):
        end -= int(np.isfinite(values[:end])[::-1].argmax())
    known = np.logical_and.reduce([np.isfinite(axis.values[:end]) for axis in setpoints])
    if not known.any():
        raise InputError("has readings, but no setpoints for them. Check that the scan had started.")
    kept = slice(end) if known.all() else np.flatnonzero(known)
    return values[kept], [replace(axis, values=axis.values[kept]) for axis in setpoints]


def _leaps_to_last(setpoints: Floats) -> bool:
    return bool(abs(setpoints[-1] - setpoints[-2]) > 2 * abs(setpoints[-2] - setpoints[-3]))


def _independent(setpoints: Sequence[Axis]) -> list[Axis]:
    """Leave out the quantities that were held still, that follow another, or that count the repeats of a map."""
    moving = [axis for axis in setpoints if np.ptp(axis.values) > 0] or [setpoints[-1]]
    if len(moving) > 2 and not is_time(moving[-1].name):
        moving = [axis for axis in moving if not is_repeat(axis.name)] or moving
    swept: list[Axis] = []
    for axis in moving:
        one_way = bool(swept) and is_monotonic(swept[0].values) and is_monotonic(axis.values)
        if not one_way and not any(follows(axis.values, other.values) for other in swept):
            swept.append(axis)
    return swept


def follows(one: Floats, other: Floats) -> bool:
    """Say whether two quantities lie on one straight line."""
    # A fixed stride could fall in step with the rows.
    sample = (np.arange(_SAMPLED_POINTS) * (math.sqrt(5) - 1) / 2 % 1 * len(one)).astype(int)
    if len(one) > _SAMPLED_POINTS:
        one = one[sample]
        other = other[sample]
    return bool(np.ptp(one) and np.ptp(other) and abs(np.corrcoef(one, other)[0, 1]) > _SWEPT_TOGETHER)


def _scatter(values: Floats, setpoints: Sequence[Axis]) -> tuple[Floats, list[Axis]]:
    found = [(axis, *find_levels(axis.values)) for axis in setpoints]
    changes = [np.count_nonzero(np.diff(labels)) for _, _, labels in found]
    if min(changes) < _CLEARLY_SLOWER * max(changes):
        found = [found[index] for index in np.argsort(changes, kind="stable")]
    axes = [replace(axis, values=levels) for axis, levels, _ in found]
    shape = tuple(len(axis) for axis in axes)
    shared = len(values) >= shape[-1] * 1.25
    if math.prod(shape) <= _MOST_CELLS_PER_POINT * len(values) and (shared or len(shape) > 2):
        check_shape("the grid", shape)
        taken = np.isfinite(values)
        cells = np.ravel_multi_index([labels[taken] for _, _, labels in found], shape)
        totals, counts = (np.bincount(cells, weights, math.prod(shape)) for weights in (values[taken], None))
        return (totals / np.where(counts, counts, np.nan)).reshape(shape), axes
    if len(shape) == 2 and len(values) >= _FEWEST_IN_A_ROW * shape[0]:
        return _resample(values, axes[0], found[0][2], found[1][0])
    names = " and ".join(repr(axis.name) for axis in axes)
    raise InputError(f"its points in {names} lie on no grid. Interpolate them onto one, and load that.")


def _resample(values: Floats, slow: Axis, row_of: Labels, fast: Axis) -> tuple[Floats, list[Axis]]:
    """Interpolate rows that each have their own setpoints, as when the window follows a feature."""
    order = np.lexsort((fast.values, row_of))
    order = order[np.isfinite(values[order])]
    rows = np.split(order, np.searchsorted(row_of[order], np.arange(1, len(slow))))
    step = np.median([np.ptp(fast.values[row]) / (len(row) - 1) for row in rows if len(row) > 1] or [0.0])
    most = _MOST_CELLS_PER_POINT**2 * len(values) // len(slow)
    count = min(round(np.ptp(fast.values) / step) + 1, most) if step else most
    check_shape("the grid", (len(slow), count))
    common = np.linspace(fast.values.min(), fast.values.max(), count)
    grid = np.full((len(slow), count), np.nan)
    for index, row in enumerate(rows):
        if len(row):
            grid[index] = np.interp(common, fast.values[row], values[row], left=np.nan, right=np.nan)
    _log.warning("Each row has its own setpoints in %r, so the rows are interpolated onto one axis.", fast.name)
    return grid, [slow, replace(fast, values=common)]
