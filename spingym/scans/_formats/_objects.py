"""Read measurements that are already in memory: arrays, tuples and dicts of them, and pandas or QCoDeS objects."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from spingym.errors import InputError

from .._signal import Array, Column, FileSignal, RawReadings, is_numeric
from .._units import name_and_unit
from ._matrix import matrix_signal
from ._named_arrays import Stored, container_signals, described
from ._numpy import fields_of
from ._table import table_signals
from ._text_layout import MISSING
from ._xarray import xarray_signals

# Measurements sit a few levels down. The limit ends the search in a dict that contains itself.
_DEEPEST_NESTING = 8
# A record that is one row of a map holds its y, its x, and one or two signals.
_MOST_FIELDS_OF_A_ROW = 4


def object_signals(source: Any) -> list[FileSignal]:
    """Return the signals of a Python object."""
    # Going by the class's module spares the import of libraries that the caller does not use.
    libraries = {kind.__module__.partition(".")[0] for kind in type(source).__mro__}
    if "xarray" in libraries:
        return xarray_signals(source)
    if "qcodes" in libraries and hasattr(source, "cache") and hasattr(source, "description"):
        return _qcodes_signals(source)
    if "pandas" in libraries and hasattr(source, "reset_index"):
        return _pandas_signals(source)
    if isinstance(source, tuple) and len(source) in (2, 3) and np.ndim(source[0]):
        return _tuple_signals(source)
    if _is_records(source):
        source = _records_by_key(source)
    if not isinstance(source, Mapping):
        if _numbers(source) is None:
            raise InputError(
                f"Cannot load a {type(source).__name__} that holds no array of numbers. Pass a path, a Scan, an xarray "
                "or pandas object, a QCoDeS dataset, an array, or a tuple (x, values) or (x, y, values)."
            )
        source = {"signal": source}
    notes: dict[str, object] = {}
    arrays = list(_arrays_in(source, "", notes))
    return container_signals([described(array, notes) for array in arrays], notes)


def _arrays_in(source: Mapping[Any, Any], folder: str, notes: dict[str, object]) -> Iterator[Stored]:
    for key, value in source.items():
        if _is_records(value):
            value = _records_by_key(value)
        if isinstance(value, Mapping):
            if folder.count("/") < _DEEPEST_NESTING:
                yield from _arrays_in(value, f"{folder}{key}/", notes)
            continue
        if np.isscalar(value):
            notes[str(key)] = value
        if (array := _numbers(value)) is not None:
            yield from fields_of(folder, str(key), array.shape, array.dtype, array.copy)


def _is_records(value: object) -> bool:
    return isinstance(value, list | tuple) and len(value) > 0 and all(isinstance(item, Mapping) for item in value)


def _records_by_key(records: Sequence[Mapping[Any, Any]]) -> Mapping[Any, Any]:
    """Return a list of records as columns if they are the points or rows of one scan, or else by their index."""
    keys = dict.fromkeys(key for record in records for key in record)
    nested = {key for record in records for key, value in record.items() if _holds_array(value)}
    if not nested:
        return _columns_of(records)
    if len(records) > 2 and len(keys) <= _MOST_FIELDS_OF_A_ROW:
        columns = {key: _numbers([record.get(key) for record in records]) for key in keys}
        if all(column is not None for column in columns.values()):
            # An axis that every row repeats is one axis.
            return {key: _without_copies(column) for key, column in columns.items() if column is not None}
    return dict(enumerate(records))


def _holds_array(value: object) -> bool:
    if isinstance(value, Mapping):
        return any(map(_holds_array, value.values()))
    return isinstance(value, list | tuple | np.ndarray) and len(value) > 1


def _columns_of(records: Sequence[Any]) -> dict[Any, Any]:
    rows = [record if isinstance(record, Mapping) else {} for record in records]
    return {key: [row.get(key) for row in rows] for key in dict.fromkeys(key for row in rows for key in row)}


def _without_copies(rows: Array) -> Array:
    return rows[0] if rows.ndim == 2 and (rows == rows[0]).all() else rows


def _numbers(value: Any) -> Array | None:
    try:
        if np.ma.isMaskedArray(value):
            return np.where(np.ma.getmaskarray(value), np.nan, value.data)
        array = np.asarray(value)
        if array.dtype.kind in "UO" and array.ndim == 1 and isinstance(value, list):
            # JSON may hold numbers as text, and a word such as "N/A" for a reading that is missing.
            array = np.array([np.nan if isinstance(item, str) and item in MISSING else item for item in value], float)
            return array if np.isfinite(array).any() or None in value else None
        if array.dtype.hasobject and array.ndim:
            return array.astype(float)
    except (TypeError, ValueError):
        return None
    return array if is_numeric(array.dtype) or array.dtype.names else None


def _tuple_signals(source: tuple[Any, ...]) -> list[FileSignal]:
    arrays = [_numbers(part) for part in source]
    shapes = [array.shape for array in arrays if array is not None]
    if len(shapes) == len(source):
        *axes, values = (np.array(array) for array in arrays)
        columns = [Column(key, axis) for key, axis in zip("xy", axes, strict=False)]
        if len(set(shapes)) == 1:
            return [FileSignal("signal", "", len(axes), partial(RawReadings, values, columns[::-1]))]
        lengths = tuple(length for shape in shapes[:-1] for length in shape)
        if values.ndim == 2 and all(axis.ndim == 1 for axis in axes):
            if lengths == values.shape[::-1][: len(axes)]:
                return [matrix_signal(values, [columns[1] if len(axes) > 1 else None, columns[0]])]
            if lengths == values.shape:
                return [matrix_signal(values.T, [columns[1], columns[0]])]
    raise InputError(
        f"Arrays of shapes {shapes} do not fit. Pass (x, values), or (x, y, values) with a row for each y."
    )


def _pandas_signals(source: Any) -> list[FileSignal]:
    frame = source.to_frame(source.name or "signal") if source.ndim == 1 else source
    if frame.shape[1] > 3 and frame.columns.dtype.kind in "if" and frame.index.dtype.kind in "if":
        axes = zip(("y", "x"), (frame.index, frame.columns), strict=True)
        return [matrix_signal(frame.to_numpy(copy=True), [_column(index.name or key, index) for key, index in axes])]
    index = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    listed = [(level.name or "index", level) for level in index] + list(frame.items())
    return table_signals([_column(label, values) for label, values in listed if values.dtype.kind in "biufc"])


def _column(label: object, values: Any) -> Column:
    name, unit = name_and_unit(str(label))
    return Column(name, np.array(values), unit)


def _qcodes_signals(dataset: Any) -> list[FileSignal]:
    """Use the raw setpoints: QCoDeS's own export mirrors the rows of a snake scan."""
    specs = {spec.name: spec for spec in dataset.description.interdeps.paramspecs}
    axes_of = {spec.name: axes for spec, axes in dataset.description.interdeps.dependencies.items()}

    def column(key: str, tree: Mapping[str, Array]) -> Column:
        stored = tree[key]
        ragged = stored.dtype.hasobject and stored.size
        values = np.concatenate([np.ravel(row) for row in stored.ravel()]) if ragged else stored.copy()
        name, unit = name_and_unit(key, specs[key].label, specs[key].unit)
        return Column(name, values, unit)

    def read(key: str, tree: Mapping[str, Array]) -> RawReadings:
        setpoints = [column(axis.name, tree) for axis in axes_of.get(key, ()) if axis.type != "text"]
        return RawReadings(column(key, tree).values, setpoints)

    signals = []
    for key, tree in dataset.cache.data().items():
        if specs[key].type != "text" and np.size(tree.get(key, ())):
            name, unit = name_and_unit(key, specs[key].label, specs[key].unit)
            ndim = len(axes_of.get(key, ())) or int(tree[key].size > 1)
            minor = bool(axes_of) and key not in axes_of
            signals.append(FileSignal(name, unit, ndim, partial(read, key, tree), (key, specs[key].label), minor))
    return signals
