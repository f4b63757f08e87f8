"""A Scan: measured values on named axes, with units."""

from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spingym.errors import InputError

Floats: TypeAlias = NDArray[np.floating]


@dataclass(frozen=True, eq=False, init=False)
class Axis:
    """One swept quantity: its name, its setpoints and their unit (empty where unknown)."""

    name: str
    values: Floats
    unit: str

    def __init__(self, name: str, values: ArrayLike, unit: str = "") -> None:
        setpoints = np.asarray(values, dtype=float)
        if setpoints.ndim != 1:
            raise InputError(f"Axis {name!r} must be one-dimensional, but has shape {setpoints.shape}.")
        vars(self).update(name=name, values=setpoints, unit=unit)

    def __len__(self) -> int:
        return len(self.values)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Axis) and _same(self, other)


@dataclass(frozen=True, eq=False, init=False)
class Scan:
    """Values of one signal on named axes.

    Axes follow the array's dimensions, slowest first. A point has none, a line or a trace has `(x,)`, and a map has
    `(y, x)`, so that `values[row, column]` lies at `x.values[column]`, `y.values[row]`. Shots have `(shot, time)`.
    NaN marks a reading that was not taken.
    """

    values: Floats
    axes: tuple[Axis, ...]
    name: str
    unit: str

    def __init__(self, values: ArrayLike, axes: tuple[Axis, ...] = (), name: str = "signal", unit: str = "") -> None:
        readings = np.asarray(values, dtype=float)
        lengths = tuple(len(axis) for axis in axes)
        if readings.shape != lengths:
            raise InputError(f"Signal {name!r} has shape {readings.shape}, but its axes have lengths {lengths}.")
        vars(self).update(values=readings, axes=tuple(axes), name=name, unit=unit)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scan) and self.axes == other.axes and _same(self, other)

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.axes)

    @property
    def x(self) -> Axis:
        """The fastest axis."""
        return self.axes[-1]

    @property
    def y(self) -> Axis:
        """The slow axis of a map."""
        return self.axes[-2]

    def ascending(self) -> "Scan":
        """Return the same data with every axis in ascending order."""
        values = self.values
        axes = list(self.axes)
        for dimension, axis in enumerate(self.axes):
            if np.any(axis.values[1:] < axis.values[:-1]):
                order = np.argsort(axis.values, kind="stable")
                values = np.take(values, order, axis=dimension)
                axes[dimension] = replace(axis, values=axis.values[order])
        return replace(self, values=values, axes=tuple(axes))


def _same(first: Axis | Scan, second: Axis | Scan) -> bool:
    same_labels = (first.name, first.unit) == (second.name, second.unit)
    return same_labels and np.array_equal(first.values, second.values, equal_nan=True)
