"""Match the arrays of a container that does not say which are axes: .npz, plain HDF5, JSON or a dict."""

import logging
import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from spingym.errors import InputError

from .._limits import MOST_CELLS, check_shape
from .._signal import Array, Column, FileSignal, RawReadings
from .._units import as_text, is_unit, name_and_unit, split_label, stated_unit
from .._vocabulary import is_inner, is_outer, is_reading, is_time, is_x, is_y
from ._matrix import WIDEST_TABLE, block_signals
from ._table import CLEAR_SWEEP_SCORE, LEAST_SWEEP_SCORE, sweep_score, table_signals

_log = logging.getLogger("spingym.scans")

_RATE = re.compile(r"fs|sampl(e|ing)_?(rate|freq(uency)?)(_hz)?", re.IGNORECASE)
_INTERVAL = re.compile(r"(dt|sampl(e|ing)_?(interval|period)|time_?step)(_s)?", re.IGNORECASE)
# An array this short beside a longer one holds settings, such as the ends of a sweep.
_MOST_SETTINGS = 8


@dataclass(frozen=True, eq=False)
class Stored:
    """An array in a container, which is read only when its values are asked for.

    `key` is its path, which starts with `folder`. `axes` holds the axes that the container attaches, by dimension.
    """

    key: str
    stored_shape: tuple[int, ...]
    fetch: Callable[[], Array]
    name: str = ""
    unit: str = ""
    folder: str = ""
    axes: Mapping[int, "Stored"] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape without its dimensions of length one."""
        return tuple(length for length in self.stored_shape if length != 1)

    @property
    def leaf(self) -> str:
        """The key within its group, without a unit."""
        return name_and_unit(self.key.removeprefix(self.folder))[0]

    @cached_property
    def column(self) -> Column:
        """The values, with their name and unit."""
        check_shape(repr(self.key), self.stored_shape)
        return Column(self.name or self.leaf, self.fetch().reshape(self.shape), self.unit)


def described(array: Stored, notes: Mapping[str, object]) -> Stored:
    """Return the array with the name and unit that notes such as `x_name` and `x_unit` give it."""
    key = array.key.removeprefix(array.folder)
    short = "x" if is_x(key) else "y" if is_y(key) else key

    def note(*kinds: str) -> list[object]:
        return [notes.get(f"{stem}{joint}{kind}") for stem in (key, short) for kind in kinds for joint in ("_", "")]

    given = [text for text in map(as_text, note("name", "label")) if text.lower() not in ("", "unknown", "null")]
    units = [array.unit, *note("unit", "units")]
    label = given[-1] if given else key
    name, unit = name_and_unit(given[0] if given else array.name or key, label, *units)
    # A name beside a note on the unit is already free of units, whatever its brackets hold.
    if given and any(stated is not None for stated in units[1:]) and not is_unit(split_label(given[0])[1] or "?"):
        name = given[0]
        unit = stated_unit(*units)
    return replace(array, name=name, unit=unit or name_and_unit(key)[1])


def container_signals(arrays: Sequence[Stored], notes: Mapping[str, object]) -> list[FileSignal]:
    """Return the signals among the arrays. `notes` holds the container's scalars and texts."""
    arrays = _fitted([array for array in arrays if 0 not in array.shape])
    attached = {axis.key for array in arrays for axis in array.axes.values()}
    lines = [array for array in arrays if len(array.shape) == 1 and array.key not in attached and not array.axes]
    by_length = defaultdict(list)
    for line in lines:
        by_length[line.shape[0]].append(line)
    found: list[tuple[Stored, FileSignal]] = []
    loose = defaultdict(list)
    for array in arrays:
        if array.key in attached or (len(array.shape) == 1 and not array.axes):
            continue
        axes = _axes_of(array, by_length)
        attached |= {axis.key for axis in axes if axis}
        if any(axes) or not array.shape:
            found.append((array, _signal(array, axes, notes)))
        else:
            loose[array.folder, array.shape].append(array)
    maps = [array for array, _ in found if len(array.shape) == 2]
    for line in lines:
        if line.key in attached:
            continue
        # A line beside a map, such as its latest row or its mean, runs along the map's own axis.
        shared = [axis for axis in by_length[line.shape[0]] if axis.key in attached and axis.folder == line.folder]
        if shared and maps:
            signal = _signal(line, [min(shared, key=lambda axis: not is_inner(axis.leaf))], notes)
            copy = any(_is_latest_row(line, array) for array in maps)
            found.append((line, replace(signal, minor=copy or sweep_score(line.column.values) > CLEAR_SWEEP_SCORE)))
        else:
            loose[line.folder, line.shape].append(line)
    for group in _with_shared_axes(list(loose.values())):
        found += _group_signals(group, notes)
    return _ranked(found)


def _fitted(arrays: list[Stored]) -> list[Stored]:
    """Reconcile the arrays x and y with the readings where their lengths differ, so that no axis is silently lost."""
    lines = [array for array in arrays if len(array.shape) == 1 and not array.axes]
    x = next((line for line in lines if is_x(line.leaf)), None)
    y = next((line for line in lines if is_y(line.leaf) and x and line.folder == x.folder), None)
    others = [array for array in arrays if x and array not in (x, y) and array.folder == x.folder and array.shape]
    if x is None or not others:
        return arrays
    data = max(others, key=lambda array: math.prod(array.shape))
    if y and data.shape == (y.shape[0] * x.shape[0],):
        return [replace(a, stored_shape=y.shape + x.shape) if a.shape == data.shape else a for a in arrays]
    for axis, length in [(x, data.shape[-1]), *([(y, data.shape[0])] if y and len(data.shape) == 2 else [])]:
        if any(axis.shape[0] in array.shape for array in [*others, *([y] if y and axis is x else [])]):
            continue
        if axis.shape[0] < length:
            raise InputError(
                f"{data.key!r} is {data.shape}, but {axis.key!r} has only {axis.shape[0]} values. Save them again."
            )
        _log.warning(
            "%r stops short of %r, as if aborted. The first %d setpoints are used.", data.key, axis.key, length
        )
        shortened = replace(axis, stored_shape=(length,), fetch=partial(np.take, axis.column.values, np.arange(length)))
        arrays = [shortened if array is axis else array for array in arrays]
    return arrays


def _with_shared_axes(groups: list[list[Stored]]) -> list[list[Stored]]:
    """Join lone lines of one length across groups, as in `setpoints/gate` and `data/current`."""
    lone = defaultdict(list)
    for group in groups:
        if len(group) == 1 and len(group[0].shape) == 1:
            lone[group[0].shape].append(group[0])
    return [group for group in groups if len(group) > 1 or len(group[0].shape) > 1] + list(lone.values())


def _axes_of(array: Stored, by_length: Mapping[int, list[Stored]]) -> list[Stored | None]:
    long = [dimension for dimension, length in enumerate(array.stored_shape) if length != 1]
    axes = [array.axes.get(dimension) for dimension in long]
    if len(long) == 2 and min(array.shape) <= 3 and not all(length in by_length for length in array.shape):
        by_length = {length: [a for a in by_length.get(length, []) if is_x(a.leaf)] for length in array.shape}
    for place in reversed(range(len(long))):
        if axes[place] is not None:
            continue
        fitting = [line for line in by_length.get(array.shape[place], []) if line not in axes]
        fitting = [line for line in fitting if line.folder == array.folder] or fitting
        fitting.sort(key=lambda line: not (is_x(line.leaf) or is_y(line.leaf)))
        fitting = [line for line in fitting[:WIDEST_TABLE] if _could_be_axis(line, array)]
        inner = place == len(long) - 1
        suits, unsuited = (is_inner, is_outer) if inner else (is_outer, is_inner)
        fitting.sort(key=partial(_unlikeliness, inner=inner))
        square = array.shape.count(array.shape[place]) > 1
        if square and len(fitting) == 1 and place and is_outer(fitting[0].leaf):
            continue
        axes[place] = fitting[0] if fitting else None
        if square and len(fitting) > 1 and not suits(fitting[0].leaf) and not unsuited(fitting[1].leaf):
            _log.warning("%r is square, so its rows are assumed to run along %r.", array.key, fitting[0].key)
        elif fitting and not square and _is_guess(fitting, inner):
            _log.warning("The file does not name the axes of %r. %r is assumed to be one.", array.key, fitting[0].key)
    return axes


def _unlikeliness(line: Stored, inner: bool) -> tuple[bool, ...]:
    """Return the marks against a line as the inner or an outer axis, the weightiest first."""
    named, suits, unsuited = (is_x, is_inner, is_outer) if inner else (is_y, is_outer, is_inner)
    uneven = sweep_score(line.column.values) <= CLEAR_SWEEP_SCORE
    return not named(line.leaf), unsuited(line.leaf), not suits(line.leaf), is_reading(line.leaf), uneven


def _is_guess(ranked: Sequence[Stored], inner: bool) -> bool:
    """Say whether the first of these lines has an equal rival, or has neither the name nor the steps of an axis."""
    first = ranked[0]
    marks = _unlikeliness(first, inner)
    rivals = [line for line in ranked[1:] if _unlikeliness(line, inner) == marks]
    if any(not np.array_equal(line.column.values, first.column.values) for line in rivals):
        return True
    named = is_x(first.leaf) or is_y(first.leaf) or is_time(first.leaf)
    return not named and first.shape[0] > 2 and sweep_score(first.column.values) <= CLEAR_SWEEP_SCORE


def _could_be_axis(line: Stored, array: Stored) -> bool:
    if is_x(line.leaf) or is_y(line.leaf) or is_time(line.leaf) or line.shape[0] < 3:
        return True
    if _is_latest_row(line, array):
        return False
    values = line.column.values
    score = sweep_score(values)
    if score > CLEAR_SWEEP_SCORE:
        return True
    # A name such as "FastScan" or "step_signal" may be that of a reading, but readings seldom repeat exactly.
    repeats = (is_inner(line.leaf) or is_outer(line.leaf)) and len(np.unique(values)) <= 0.75 * len(values)
    return (repeats or score >= LEAST_SWEEP_SCORE) and not is_reading(line.leaf) and not _copies_a_row(line, array)


def _is_latest_row(line: Stored, array: Stored) -> bool:
    """Say whether the names are as "current" and "current_2d", which some programs give a map and its latest row."""
    return re.fullmatch(rf"{re.escape(line.key)}_?2d", array.key, re.IGNORECASE) is not None


def _copies_a_row(line: Stored, array: Stored) -> bool:
    values = array.column.values
    rows = np.moveaxis(values, len(values.shape) - 1 - values.shape[::-1].index(line.shape[0]), -1)
    return bool((rows == line.column.values).all(axis=-1).any())


def _signal(array: Stored, axes: Sequence[Stored | None], notes: Mapping[str, object]) -> FileSignal:
    def read() -> RawReadings:
        values = array.column.values
        columns = [axis.column if axis else None for axis in axes]
        if len(axes) == 2 and ((axes[0] and is_x(axes[0].leaf)) or (axes[1] and is_y(axes[1].leaf))):
            values = values.T
            columns = columns[::-1]
        if columns and columns[-1] is None:
            columns[-1] = _sample_times(values.shape[-1], notes)
        return RawReadings.on_axes(values, columns)

    return FileSignal(array.name or array.leaf, array.unit, len(axes), read)


def _sample_times(count: int, notes: Mapping[str, object]) -> Column | None:
    for key, value in notes.items():
        stored = np.asarray(value)
        number = stored.ravel()[0] if stored.size == 1 else None
        if isinstance(number, np.integer | np.floating) and 0 < number < np.inf:
            if _RATE.fullmatch(key):
                return Column("time", np.arange(count) / float(number), "s")
            if _INTERVAL.fullmatch(key):
                return Column("time", np.arange(count) * float(number), as_text(notes.get(f"{key}_unit")) or "s")
    return None


def _group_signals(group: list[Stored], notes: Mapping[str, object]) -> list[tuple[Stored, FileSignal]]:
    """Read arrays of one shape as the columns of a table, which covers meshes of setpoints too."""
    shape = group[0].shape
    x = next((array for array in group if is_x(array.leaf)), None)
    y = next((array for array in group if is_y(array.leaf)), None)
    others = [array for array in group if array is not x and array is not y]
    if x and len(shape) == 1 and len(group) > 1 and not (y and others) and not x.leaf.isupper():
        return [(array, _signal(array, [x], notes)) for array in group if array is not x]
    if len(group) > len(shape):
        check_shape("the table", (len(group), *shape), MOST_CELLS)
        group = sorted(group, key=lambda array: (array is not x, is_reading(array.leaf)))
        # Keys stand in for the names, since they are unique and hold the container's hints about the roles.
        keyed = {array.leaf if len({a.leaf for a in group}) == len(group) else array.key: array for array in group}
        signals = table_signals([Column(key, a.column.values.ravel(), a.unit) for key, a in keyed.items()])
        if signals and len(signals[0].read().setpoints) >= len(shape):
            return [(keyed[signal.name], _renamed(signal, keyed)) for signal in signals]
    return [(array, signal) for array in group for signal in _bare_signals(array, notes)]


def _renamed(signal: FileSignal, keyed: Mapping[str, Stored]) -> FileSignal:
    readings = signal.read()
    setpoints = [replace(column, name=keyed[column.name].column.name) for column in readings.setpoints]
    return replace(signal, name=keyed[signal.name].column.name, read=partial(RawReadings, readings.values, setpoints))


def _bare_signals(array: Stored, notes: Mapping[str, object]) -> list[FileSignal]:
    plain = _signal(array, [None] * len(array.shape), notes)
    if len(array.shape) != 2 or _sample_times(1, notes):
        return [plain]
    if min(array.shape) <= WIDEST_TABLE:
        return block_signals(array.column.values, plain.name, plain.unit)
    return [replace(plain, read=lambda: block_signals(array.column.values)[0].read())]


def _ranked(found: Sequence[tuple[Stored, FileSignal]]) -> list[FileSignal]:
    """Mark the signals that are only settings or side notes, and make every name unique."""
    has_z = any(array.leaf == "z" for array, _ in found)
    counts = Counter(signal.name for _, signal in found)
    signals = []
    for array, signal in found:
        minor = signal.minor or math.prod(array.shape) <= _MOST_SETTINGS or (has_z and array.leaf != "z")
        own = signal.name == (array.name or array.leaf)
        name = signal.name if counts[signal.name] == 1 else array.key if own else f"{array.key}/{signal.name}"
        signals.append(replace(signal, name=name, aliases=(array.key, array.leaf) if own else (), minor=minor))
    return signals
