"""Read the arrays of a legacy QCoDeS data set, which its HDF5 and JSON formats share."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from spingym.errors import InputError

from .._limits import check_shape
from .._signal import Array, Column, FileSignal, RawReadings
from .._units import as_text, name_and_unit


@dataclass(frozen=True)
class LegacyArray:
    """One array with its attributes. `fetch` gives the values, which an abort may have left short of `shape`."""

    attributes: Mapping[str, Any]
    shape: tuple[int, ...]
    set_arrays: Sequence[str]
    fetch: Callable[[], Array]


def legacy_signals(arrays: Mapping[str, LegacyArray]) -> list[FileSignal]:
    """Return a signal for each array, by its id, that is not a setpoint."""
    signals = []
    for key, array in arrays.items():
        flag = array.attributes.get("is_setpoint")
        if (as_text(flag) or str(flag)).lower() not in ("true", "1"):
            name, unit = legacy_name(key, array.attributes)
            aliases = (key, as_text(array.attributes.get("name")), as_text(array.attributes.get("label")))
            signals.append(FileSignal(name, unit, len(array.shape), partial(_read, key, arrays), aliases))
    return signals


def legacy_name(key: str, attributes: Mapping[str, Any]) -> tuple[str, str]:
    """Return the name and the unit of the array with this id."""
    units = attributes.get("unit"), attributes.get("units")
    return name_and_unit(key.removesuffix("_set"), attributes.get("label"), *units)


def _read(key: str, arrays: Mapping[str, LegacyArray]) -> RawReadings:
    values = _values(key, arrays[key])
    setpoints = []
    for dimension, axis_key in enumerate(arrays[key].set_arrays):
        if axis_key not in arrays:
            raise InputError(f"lacks the setpoints {axis_key!r} of {key!r}. Save the data set again.")
        name, unit = legacy_name(axis_key, arrays[axis_key].attributes)
        stored = _values(axis_key, arrays[axis_key])
        # Fast scans fill in only the first row of the inner setpoints.
        if stored.ndim == 2 and np.isnan(stored[1:]).all():
            stored = stored[0]
        if stored.shape == values.shape[: dimension + 1]:
            setpoints.append(Column(name, stored.reshape(stored.shape + (1,) * (values.ndim - stored.ndim)), unit))
        elif stored.shape == values.shape[dimension : dimension + 1]:
            setpoints.append(Column(name, stored, unit).along(dimension, values.ndim))
        else:
            raise InputError(f"the setpoints {axis_key!r} do not fit the shape of {key!r}. Save the data set again.")
    return RawReadings(values, setpoints)


def _values(key: str, array: LegacyArray) -> Array:
    check_shape(repr(key), array.shape)
    stored = array.fetch().ravel()
    missing = int(np.prod(array.shape)) - stored.size
    return (np.r_[stored, np.full(missing, np.nan)] if missing > 0 else stored).reshape(array.shape)
