"""Make a Scan from stored readings: real values, on monotonic axes, with NaN for what was not measured."""

import re
from dataclasses import replace

import numpy as np

from spingym.errors import InputError

from .._scan import Axis, Floats, Scan
from .._signal import Array, FileSignal, RawReadings
from .._vocabulary import is_repeat, is_shot, is_time, is_x, is_y
from ._levels import find_levels, is_monotonic
from ._mirrored import unmirror
from ._points import drop_unvisited, grid_points
from ._projection import project
from ._rows import find_raster
from ._zero_fill import blank_zero_fill

# SCPI meters report an overload as 9.9e37, and netCDF fills unwritten cells with 9.97e36.
_OVERLOAD = 9e36
# Repeats in time that are this long are a digitiser's traces. Shorter ones are a swept delay, and are averaged.
_SHORTEST_TRACE = 500
# The names of axes that only count, by the number of axes.
_INDEX_NAMES = {1: ("sample",), 2: ("row", "column")}


def tidy(signal: FileSignal) -> Scan:
    """Read the signal, and return it as a Scan."""
    readings = signal.read()
    if signal.verbatim:
        stored = tuple(Axis(column.name, column.values.ravel(), column.unit) for column in readings.setpoints)
        return Scan(readings.values, stored, signal.name, signal.unit)
    values = _real(readings.values)
    if not np.isfinite(values).any():
        raise InputError(f"holds no readings of {signal.name!r}. Check that the scan had started.")
    values, axes = _on_grid(values, readings)
    values = blank_zero_fill(values)
    values, axes = _oriented(values, axes)
    for dimension in reversed(range(values.ndim)):
        values, axes[dimension] = _without_repeats(values, axes, dimension)
    values, axes = _trimmed(values, axes)
    axes = [Axis(_printable(axis.name), axis.values, _printable(axis.unit)) for axis in axes]
    return Scan(values, tuple(axes), _printable(signal.name), _printable(signal.unit))


def _printable(text: str) -> str:
    """Keep a name from a file from steering the terminal that shows it."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)


def _real(stored: Array) -> Floats:
    if np.iscomplexobj(stored):
        return project(np.where(np.abs(stored) < _OVERLOAD, stored, np.nan))
    values = np.asarray(stored, dtype=float)
    if values.size and np.fmax(np.fmax.reduce(values, None), -np.fmin.reduce(values, None)) >= _OVERLOAD:
        return np.where(np.abs(values) < _OVERLOAD, values, np.nan)
    return values


def _on_grid(values: Floats, readings: RawReadings) -> tuple[Floats, list[Axis]]:
    """Give each dimension one axis, and drop those of length one."""
    long = [dimension for dimension, length in enumerate(values.shape) if length > 1]
    spans = [[d for d in long if column.values.shape[d] > 1] for column in readings.setpoints]
    columns = [replace(column, values=_real(column.values.real)) for column in readings.setpoints]
    names = _INDEX_NAMES.get(len(long)) or [f"axis {number}" for number in range(len(long))]
    counted = {
        d: Axis(name, np.arange(values.shape[d], dtype=float))
        for d, name in zip(long, names, strict=True)
        if not any(d in span for span in spans)
    }
    if any(len(span) > 1 for span in spans) or (len(long) == 1 and spans.count(long) > 1):
        listed = [(axis.name, axis.values.reshape([-1 if k == d else 1 for k in range(values.ndim)]), "")
                  for d, axis in counted.items()]  # fmt: skip
        listed += [(column.name, column.values, column.unit) for column in columns]
        points = [Axis(name, np.broadcast_to(stored, values.shape).ravel(), unit) for name, stored, unit in listed]
        values, axes = grid_points(values.ravel(), points)
    else:
        given = {
            span[0]: Axis(column.name, column.values.ravel(), column.unit)
            for column, span in zip(columns[::-1], spans[::-1], strict=True)
            if span
        }
        values = unmirror(values.squeeze())
        axes = [(counted | given)[d] for d in long]
    if values.ndim == 1:
        values, axes = drop_unvisited(values, axes)
        return _split_traces(values, axes[0])
    return values, axes


def _split_traces(values: Floats, axis: Axis) -> tuple[Floats, list[Axis]]:
    """Make a row of each trace where a time axis starts again: averaging would wipe out their events."""
    if is_time(axis.name) and (restarts := axis.values[1:] < axis.values[:-1]).any():
        raster = find_raster(np.r_[0.0, np.cumsum(restarts)], axis.values)
        if raster and len(raster.fast) >= _SHORTEST_TRACE:
            return raster.fold(values), [Axis("shot", raster.slow), replace(axis, values=raster.fast)]
    return values, [axis]


def _oriented(values: Floats, axes: list[Axis]) -> tuple[Floats, list[Axis]]:
    """Swap the axes of a map whose names say that it is stored the other way round."""
    if values.ndim == 2:
        slow, fast = (axis.name for axis in axes)
        if (
            (is_x(slow) and fast != _INDEX_NAMES[2][1])
            or is_y(fast)
            or (is_time(slow) and (is_shot(fast) or is_repeat(fast)))
        ):
            return np.ascontiguousarray(values.T), axes[::-1]
    return values, axes


def _without_repeats(values: Floats, axes: list[Axis], dimension: int) -> tuple[Floats, Axis]:
    """Average the readings that share a setting, which leaves the axis monotonic."""
    axis = axes[dimension]
    known = np.isfinite(axis.values)
    if not known.any():
        return values, Axis(axis.name, np.arange(len(axis)))
    if not known.all():
        values, axis = np.compress(known, values, dimension), replace(axis, values=axis.values[known])
    shots = dimension < values.ndim - 1 and is_time(axes[-1].name)
    if values.ndim > 1 and is_repeat(axis.name) and not shots and _counts(axis.values):
        axis = replace(axis, values=np.zeros(len(axis)))
    if is_monotonic(axis.values):
        return values, axis
    if shots:
        return values, axis if np.ptp(axis.values) else Axis("shot", np.arange(len(axis)))
    if is_time(axis.name) and np.ptp(axis.values) and (steps := np.diff(axis.values)).min() >= 0:
        # Too few digits give several samples one time.
        even = np.linspace(axis.values[0], axis.values[-1], len(axis))
        if len(axis) >= _SHORTEST_TRACE and np.abs(even - axis.values).max() <= 2 * np.median(steps[steps > 0]):
            return values, replace(axis, values=even)
    levels, labels = find_levels(axis.values)
    order = np.argsort(labels, kind="stable")
    starts = np.searchsorted(labels[order], np.arange(len(levels)))
    grouped = np.take(values, order, dimension)
    taken = np.isfinite(grouped)
    totals = np.add.reduceat(np.where(taken, grouped, 0.0), starts, dimension)
    counts = np.add.reduceat(taken, starts, dimension, dtype=float)
    return totals / np.where(counts, counts, np.nan), replace(axis, values=levels)


def _counts(setpoints: Floats) -> bool:
    """Tell a counter or a direction from a voltage that happens to be called "sweep"."""
    return bool(
        np.all(setpoints == np.round(setpoints)) and abs(setpoints[0]) <= 1 and np.ptp(setpoints) <= len(setpoints)
    )


def _trimmed(values: Floats, axes: list[Axis]) -> tuple[Floats, list[Axis]]:
    """Cut off the ends that hold no reading, and drop the axes that are left with one setting."""
    taken = np.isfinite(values)
    if not taken.any():
        raise InputError("has no reading with a setpoint. Check that the scan had started.")
    window = []
    for dimension in range(values.ndim):
        used = np.ravel(taken.any(axis=tuple(d for d in range(values.ndim) if d != dimension)))
        window.append(slice(int(used.argmax()), len(used) - int(used[::-1].argmax())))
    axes = [replace(axis, values=axis.values[part]) for axis, part in zip(axes, window, strict=True)]
    return np.asarray(values[tuple(window)]).squeeze(), [axis for axis in axes if len(axis) > 1]
