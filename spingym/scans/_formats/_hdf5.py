"""Read HDF5 files: plain ones, Igor's, Labber's and legacy QCoDeS's. Those that are netCDF go to xarray."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from spingym.errors import InputError

from .._limits import MOST_CELLS, check_shape
from .._signal import Array, FileSignal
from .._units import as_text, name_and_unit, stated_unit
from ._labber import is_labber, labber_signals
from ._legacy import LegacyArray, legacy_signals
from ._named_arrays import Stored, container_signals, described
from ._numpy import PICKLE_REFUSAL, fields_of
from ._xarray import open_netcdf

# Igor's logs are often invalid as JSON, so the labels are picked out of the text.
_AXIS_LABELS = re.compile(r'"axis_labels"\s*:\s*\{(.{0,1000})', re.DOTALL)
_NETCDF_PLACEHOLDER = "This is a netCDF dimension but not a netCDF variable"
# A text of more bytes than this is a log, and no name or unit.
_LONGEST_NOTE = 4_096


@contextmanager
def open_hdf5(file: Path) -> Iterator[list[FileSignal]]:
    """Yield the signals of an HDF5 file."""
    with _opened(file) as root:
        if "pandas_type" in root.attrs or ("PYTABLES_FORMAT_VERSION" in root.attrs and _holds_pandas(root)):
            raise InputError(f"was written by pandas, and {PICKLE_REFUSAL}")
        datasets = _datasets(root)
        if is_labber(datasets):
            yield labber_signals(datasets, _fetch)
            return
        if not _is_netcdf(root, datasets):
            legacy = {key[12:]: dataset for key, dataset in datasets.items() if key.startswith("Data Arrays/")}
            yield _legacy_signals(legacy) if legacy else _plain_signals(root, datasets)
            return
        for key, dataset in datasets.items():
            # xarray reads the coordinates as it opens a file.
            check_shape(repr(key), dataset.chunks or ())
            check_shape(repr(key), dataset.shape if dataset.is_scale else ())
        check_shape("the axes", [sum(dataset.size for dataset in datasets.values() if dataset.is_scale)], MOST_CELLS)
    with open_netcdf(file, "h5netcdf") as signals:
        yield signals


@contextmanager
def _opened(file: Path) -> Iterator[Any]:
    import h5py

    # Through a stream, HDF5 takes no lock and heeds none, so a file that is still being written can be read.
    with file.open("rb") as stream:
        try:
            root = h5py.File(stream, "r")
        except OSError as error:
            if "already open for write" not in str(error):
                raise
            try:
                root = h5py.File(file, "r", swmr=True, locking=False)
            except OSError:
                raise InputError("is still open for writing. Close it there, or run h5clear -s on a copy.") from None
        with root:
            yield root


def _holds_pandas(root: Any) -> bool:
    import h5py

    hard = [key for key in root if isinstance(root.get(key, getlink=True), h5py.HardLink)]
    return any("pandas_type" in root[key].attrs for key in hard)


def _datasets(root: Any) -> dict[str, Any]:
    """Return every dataset by its path. Links to other files are not followed."""
    import h5py

    datasets = {}

    def collect(key: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset) and node.shape is not None:
            if node.external or node.is_virtual:
                raise InputError(f"keeps {key!r} in other files. Make it self-contained with h5repack.")
            datasets[as_text(key)] = node

    root.visititems(collect)
    return datasets


def _is_netcdf(root: Any, datasets: Mapping[str, Any]) -> bool:
    marked = "_NCProperties" in root.attrs or any("_Netcdf4Dimid" in dataset.attrs for dataset in datasets.values())
    return marked and any("/" not in key and not dataset.is_scale for key, dataset in datasets.items())


def _fetch(dataset: Any) -> Array:
    # A chunk is inflated whole, however little of it the dataset uses.
    for shape in (dataset.shape, dataset.chunks or ()):
        check_shape(repr(dataset.name), shape)
    values = np.asarray(dataset[()])
    fill = dataset.attrs.get("_FillValue")
    return values if fill is None or values.dtype.names else np.where(values == fill, np.nan, values)


def _attributes(node: Any) -> dict[str, Any]:
    """Return the attributes under lower-case names, without those of a type that h5py cannot read."""
    attributes = {}
    for key in node.attrs:
        try:
            attributes[as_text(key).lower()] = node.attrs[key]
        except (OSError, TypeError):
            continue
    return attributes


def _legacy_signals(datasets: Mapping[str, Any]) -> list[FileSignal]:
    arrays = {}
    for key, dataset in datasets.items():
        attributes = _attributes(dataset)
        shape = tuple(int(length) for length in np.ravel(attributes.get("shape", len(dataset))))
        set_arrays = [as_text(name) for name in np.ravel(attributes.get("set_arrays", ()))]
        arrays[key] = LegacyArray(attributes, shape, set_arrays, partial(_fetch, dataset))
    return legacy_signals(arrays)


def _plain_signals(root: Any, datasets: Mapping[str, Any]) -> list[FileSignal]:
    notes = _notes(root, datasets)
    arrays: dict[str, Stored] = {}
    for key, dataset in datasets.items():
        attributes = _attributes(dataset)
        if as_text(attributes.get("name")).startswith(_NETCDF_PLACEHOLDER):
            continue
        notes = {name: value for name, value in attributes.items() if np.size(value) == 1} | notes
        label = attributes.get("long_name", attributes.get("label"))
        units = attributes.get("units"), attributes.get("unit"), attributes.get("igorwaveunits")
        for array in _columns(key, dataset, attributes):
            if array.key == key:
                name, unit = name_and_unit(key.rpartition("/")[2], label, *units)
                array = replace(array, name=name, unit=unit)
            arrays[array.key] = described(array, notes)
    lengths = {array.shape[0] for array in arrays.values() if len(array.shape) == 1 and "array" in array.key}
    attached = [
        replace(array, axes=_attached_axes(datasets[key], arrays, lengths)) if key in datasets else array
        for key, array in arrays.items()
    ]
    return container_signals(attached, notes)


def _columns(key: str, dataset: Any, attributes: Mapping[str, Any]) -> list[Stored]:
    """Split a table whose column names stand in an attribute. Any other dataset is one array, or its fields."""
    names = [as_text(name) for name in np.ravel(attributes.get("columns", attributes.get("column_names", ())))]
    leaf = key.rpartition("/")[2]
    whole = fields_of(key.removesuffix(leaf), leaf, dataset.shape, dataset.dtype, partial(_fetch, dataset))
    if dataset.ndim != 2 or len(names) != dataset.shape[1] or len(whole) != 1 or len(names) < 2:
        return whole

    def column(index: int) -> Array:
        return whole[0].column.values.reshape(dataset.shape)[:, index]

    return [
        Stored(f"{key}/{name}", dataset.shape[:1], partial(column, index), folder=f"{key}/")
        for index, name in enumerate(names)
    ]


def _notes(root: Any, datasets: Mapping[str, Any]) -> dict[str, object]:
    """Collect the short texts and the scalars that may name an axis, a unit or a sample rate."""
    import h5py

    notes: dict[str, object] = {}
    groups = [root[key] for key in root if isinstance(root.get(key, getlink=True), h5py.HardLink)]
    for group in [*(group for group in groups if isinstance(group, h5py.Group)), root]:
        for key, value in _attributes(group).items():
            notes[key] = value
            if labels := _AXIS_LABELS.search(as_text(value)):
                for axis, label in re.findall(r'"([xy])"\s*:\s*"([^"]*)"', labels[1])[:2]:
                    notes[f"{axis}_label"] = label
    for key, dataset in datasets.items():
        if dataset.size == 1 and dataset.dtype.itemsize <= _LONGEST_NOTE and dataset.dtype.kind in "iufSO":
            notes[key.rpartition("/")[2]] = _fetch(dataset)
    return notes


def _attached_axes(dataset: Any, arrays: Mapping[str, Stored], listed_lengths: set[int]) -> dict[int, Stored]:
    """Return the dimension scales of a dataset, or Igor's scaling where the file has no `x_array` to use instead."""
    axes = {}
    if "DIMENSION_LIST" in dataset.attrs:
        for dimension, scales in enumerate(dataset.dims):
            if len(scales) and (scale := arrays.get(scales[0].name[1:])) and scale.shape == (dataset.shape[dimension],):
                axes[dimension] = scale
    scaling = np.asarray(dataset.attrs.get("IGORWaveScaling", ()))
    if scaling.shape == (dataset.ndim + 1, 2) and not listed_lengths & set(dataset.shape):
        units = np.ravel(dataset.attrs.get("IGORWaveUnits", ()))
        for dimension, ((step, start), length) in enumerate(zip(scaling[1:], dataset.shape, strict=True)):
            if step and (step, start) != (1, 0):
                name = "xyzt"[dataset.ndim - 1 - dimension]
                unit = stated_unit(*units[dimension + 1 : dimension + 2])
                fetch = partial(np.linspace, start, start + step * (length - 1), length)
                axes[dimension] = Stored(f"{dataset.name}:{name}", (length,), fetch, name, unit)
    return axes
