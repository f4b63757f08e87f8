"""What every reader hands over: the signals in a file, each read only if it is chosen."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._units import stated_unit

Array: TypeAlias = NDArray[Any]


@dataclass(frozen=True, eq=False)
class Column:
    """Stored numbers with a name and a unit: the setpoints of a quantity, or a column of a table."""

    name: str
    values: Array
    unit: str = ""

    def along(self, dimension: int, ndim: int) -> "Column":
        """Return these setpoints shaped to run along one dimension of an array."""
        return replace(self, values=self.values.reshape([-1 if d == dimension else 1 for d in range(ndim)]))


@dataclass(frozen=True, eq=False)
class RawReadings:
    """Real or complex values as stored, and setpoints that broadcast against them, the slowest first."""

    values: Array
    setpoints: Sequence[Column] = ()

    @classmethod
    def on_axes(cls, values: Array, axes: Sequence[Column | None]) -> "RawReadings":
        """Return readings with one axis for each dimension, or None where the file has none."""
        return cls(values, [axis.along(d, values.ndim) for d, axis in enumerate(axes) if axis is not None])


@dataclass(frozen=True, eq=False)
class FileSignal:
    """A signal that a file offers.

    `ndim` is the number of axes that the file declares. A `minor` signal is housekeeping, and is chosen only by name
    or for want of another. A `verbatim` one was written by `save`, and needs no tidying.
    """

    name: str
    unit: str
    ndim: int
    read: Callable[[], RawReadings]
    aliases: tuple[str, ...] = ()
    minor: bool = False
    verbatim: bool = False

    @classmethod
    def of(cls, column: Column, setpoints: Sequence[Column] = (), *, minor: bool = False) -> "FileSignal":
        """Return the signal for a column of a table that is already in memory."""
        readings = RawReadings(column.values, setpoints)
        ndim = max(len(setpoints), int(column.values.size > 1))
        return cls(column.name, stated_unit(column.unit), ndim, lambda: readings, minor=minor)


def is_numeric(dtype: np.dtype[Any]) -> bool:
    """Say whether an array of this type can hold readings."""
    return dtype.kind in "biufc"
