"""Read xarray objects and netCDF files, among them those of Quantify, of QCoDeS's export and of `save`."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np

from spingym.errors import InputError

from .._limits import check_shape
from .._signal import Array, Column, FileSignal, RawReadings, is_numeric
from .._stored_format import VERSION_KEY, check_version
from .._units import as_text, name_and_unit
from .._vocabulary import is_row_number
from ._named_arrays import Stored, container_signals

_QUANTIFY_SETPOINT = re.compile(r"x\d+")
_QUANTIFY_KEY = re.compile(r"[xy]\d+")


@contextmanager
def open_netcdf(file: Path, engine: Literal["scipy", "h5netcdf"]) -> Iterator[list[FileSignal]]:
    """Yield the signals of a netCDF file: version 3 through scipy, or version 4 through h5netcdf."""
    import xarray

    # scipy maps a file that it is given by name, so a header that lies allocates nothing. HDF5 would lock one.
    with (
        file.open("rb") as stream,
        xarray.open_dataset(
            file if engine == "scipy" else stream, engine=engine, decode_times=False, decode_timedelta=False
        ) as dataset,
    ):
        saved = _saved_signal(dataset) if VERSION_KEY in dataset.attrs else None
        yield [saved] if saved else xarray_signals(dataset)


def xarray_signals(source: Any) -> list[FileSignal]:
    """Return the signals of a Dataset or a DataArray."""
    if not hasattr(source, "data_vars"):
        name = source.name if source.name is not None and source.name not in source.coords else "signal"
        source = source.to_dataset(name=name)
    # Early Quantify keeps its setpoints among the data, and so does QCoDeS when they repeat.
    declared = {axis for variable in source.data_vars.values() for axis in _depends_on(variable)}
    quantify = "tuid" in source.attrs or {"x0", "y0"} <= set(source.variables)
    source = source.set_coords(
        [key for key in source.data_vars if key in declared or (quantify and _QUANTIFY_SETPOINT.fullmatch(str(key)))]
    )
    signals = []
    loose = []
    for key, variable in source.data_vars.items():
        if not is_numeric(variable.dtype) or variable.size == 0:
            continue
        name, unit = _name(key, variable)
        coordinates = _coordinates(variable)
        if coordinates:
            ndim = max(len(coordinates), sum(length > 1 for length in variable.shape))
            aliases = (str(key), as_text(variable.attrs.get("long_name")))
            signals.append(FileSignal(name, unit, ndim, partial(_read, key, source, coordinates), aliases))
        else:
            loose.append(Stored(str(key), variable.shape, partial(_values, key, variable), name, unit))
    return signals + container_signals(loose, source.attrs)


def _depends_on(variable: Any) -> list[str]:
    listed = variable.attrs.get("depends_on", ())
    return re.findall(r"\w+", listed) if isinstance(listed, str) else [str(name) for name in np.ravel(listed)]


def _name(key: object, variable: Any) -> tuple[str, str]:
    attributes = variable.attrs
    name = as_text(attributes.get("name")) if _QUANTIFY_KEY.fullmatch(str(key)) else ""
    label = attributes.get("long_name") or attributes.get("label")
    units = ["s"] if variable.dtype.kind in "mM" else [attributes.get("units"), attributes.get("unit")]
    name, unit = name_and_unit(name or str(key), label, *units)
    return name, unit.partition(" since ")[0]


def _coordinates(variable: Any) -> list[Any]:
    """Return the keys of the coordinates that place the readings, the slowest first."""
    usable = {key: axis for key, axis in variable.coords.items() if axis.ndim and axis.dtype.kind in "biufmM"}
    keys: list[Any] = []
    for dimension in variable.dims:
        others = [key for key, axis in usable.items() if key != dimension and dimension in axis.dims]
        own = usable.get(dimension)
        counter = is_row_number(str(dimension)) or re.fullmatch(r"(\w*_)?dim_\d+|\w*index\w*", str(dimension))
        if own is not None and not (counter and "compress" not in own.attrs and (others or variable.ndim == 1)):
            keys.append(dimension)
        else:
            keys += sorted((key for key in others if key not in keys), key=str)
    return keys


def _values(key: object, variable: Any) -> Array:
    check_shape(repr(key), variable.shape)
    values = np.array(variable.values)
    if values.dtype.kind == "M":
        values = values - np.nanmin(values)
    return values / np.timedelta64(1, "s") if values.dtype.kind == "m" else values


def _read(key: Any, dataset: Any, coordinates: list[Any]) -> RawReadings:
    variable = dataset[key]
    values = _values(key, variable)
    setpoints = []
    for coordinate in coordinates:
        axis = dataset[coordinate]
        shape = [variable.sizes[dimension] if dimension in axis.dims else 1 for dimension in variable.dims]
        stored = _values(coordinate, axis.transpose(*(d for d in variable.dims if d in axis.dims))).reshape(shape)
        # QCoDeS stores an unfinished grid "compressed by gathering", in the words of the CF conventions.
        if gathered := as_text(axis.attrs.get("compress")).split():
            places = np.unravel_index(stored.astype(int), [dataset.sizes[dimension] for dimension in gathered])
            for dimension, place in zip(gathered, places, strict=True):
                name, unit = _name(dimension, dataset[dimension])
                setpoints.append(Column(name, _values(dimension, dataset[dimension])[place], unit))
        else:
            name, unit = _name(coordinate, axis)
            setpoints.append(Column(name, stored, unit))
    return RawReadings(values, setpoints)


def _saved_signal(dataset: Any) -> FileSignal | None:
    """Return the signal of a file that `save` wrote, or None if it has been added to since."""
    check_version(dataset.attrs[VERSION_KEY])
    if len(dataset.data_vars) != 1:
        return None
    ((key, variable),) = dataset.data_vars.items()

    def column(key: Any) -> Column:
        attributes = dataset[key].attrs
        name = as_text(attributes.get("long_name", key))
        unit = as_text(attributes.get("units"))
        return Column(name, _values(key, dataset[key]), unit)

    if not is_numeric(variable.dtype):
        raise InputError(f"its signal {key!r} is not numeric. Save the scan again.")
    signal = column(key)
    readings = RawReadings(signal.values, [column(dimension) for dimension in variable.dims])
    return FileSignal(signal.name, signal.unit, variable.ndim, lambda: readings, (str(key),), verbatim=True)
