"""A Scan: measured values on named axes, with units, and its drawing."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spingym.errors import InputError

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes

Floats: TypeAlias = NDArray[np.floating]

# More samples than this cannot be told apart on a page, and only slow the drawing.
_MOST_SAMPLES = 20_000
# A page has no more pixels than this along one side of a map.
_MOST_PIXELS = 1_000


@dataclass(frozen=True, eq=False, init=False)
class Axis:
    """One swept quantity.

    Args:
        name: Such as that of a gate.
        values: The setpoints, in the order of the readings.
        unit: Of the setpoints. It is empty where unknown.
    """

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

    Args:
        values: The readings. NaN marks one that was not taken.
        axes: One for each dimension of the readings.
        name: Of the signal.
        unit: Of the readings. It is empty where unknown.

    Examples:
        >>> scan = Scan([[1, 2, 3], [4, 5, 6]], (Axis("P2", [0, 5], "mV"), Axis("P1", [30, 20, 10], "mV")))
        >>> scan.x.name, scan.ascending().values[0].tolist()
        ('P1', [3.0, 2.0, 1.0])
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

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        """Draw a line as a curve, and a map or shots as an image.

        Args:
            axes: The matplotlib axes to draw on. The default is a new pyplot figure, which a notebook shows.

        Returns:
            The axes.
        """
        if self.ndim > 2:
            raise InputError(f"{self.name!r} has {self.ndim} axes. Plot one map of it, such as to_xarray()[0].")
        if axes is None:
            from matplotlib import pyplot

            axes = pyplot.subplots(layout="constrained")[1]
        draw_scan(self, axes)
        return axes

    def to_xarray(self) -> "xarray.DataArray":
        """Return a copy as an xarray DataArray, with each unit in a `units` attribute.

        Examples:
            >>> line = Scan([1, 2, 4], (Axis("P1", [0, 10, 20], "mV"),), "current", "nA").to_xarray()
            >>> float(line.sel(P1=20)), line.P1.units
            (4.0, 'mV')
        """
        import xarray

        # Dimensions need names of their own.
        names = [axis.name for axis in self.axes]
        names = [name if name and names.count(name) == 1 else f"{name or 'axis'}_{n}" for n, name in enumerate(names)]
        coordinates = {
            name: (name, axis.values.copy(), {"units": axis.unit}) for name, axis in zip(names, self.axes, strict=True)
        }
        return xarray.DataArray(self.values.copy(), coordinates, names, self.name, {"units": self.unit})


def _same(first: Axis | Scan, second: Axis | Scan) -> bool:
    same_labels = (first.name, first.unit) == (second.name, second.unit)
    return same_labels and np.array_equal(first.values, second.values, equal_nan=True)


def axis_label(quantity: Axis | Scan) -> str:
    """Write the label for a plot.

    Args:
        quantity: An axis, or a scan for the label of its signal.

    Returns:
        `name (unit)`, with dollar signs escaped so that matplotlib shows it as it is.
    """
    text = f"{quantity.name} ({quantity.unit})" if quantity.unit else quantity.name
    return text.replace("$", r"\$")


def draw_scan(scan: Scan, axes: "Axes") -> None:
    """Draw a point as its value, a line or trace as a curve, and a map or shots as an image.

    Args:
        scan: What to draw, in its own units.
        axes: The matplotlib axes to draw on.

    Examples:
        >>> from matplotlib.figure import Figure
        >>> axes = Figure().subplots()
        >>> draw_scan(Scan([1, 2, 4], (Axis("P1", [0, 10, 20], "mV"),), "current", "nA"), axes)
        >>> axes.get_xlabel(), axes.get_ylabel()
        ('P1 (mV)', 'current (nA)')
    """
    if scan.ndim == 0:
        axes.text(0.5, 0.5, f"{axis_label(scan)}: {float(scan.values):.4g}", ha="center", transform=axes.transAxes)
        axes.set_axis_off()
        return
    axes.set_xlabel(axis_label(scan.x))
    if scan.ndim == 1:
        stride = 1 + len(scan.x) // _MOST_SAMPLES
        marker = "." if len(scan.x) <= 100 else None
        axes.plot(scan.x.values[::stride], scan.values[::stride], marker=marker, linewidth=0.8)
        axes.set_ylabel(axis_label(scan))
        return
    scan = scan.ascending()
    rows, columns = (slice(None, None, 1 + len(axis) // _MOST_PIXELS) for axis in (scan.y, scan.x))
    shown = scan.values[rows, columns]
    finite = shown[np.isfinite(shown)]
    low, high = np.percentile(finite, [0.1, 99.9]) if finite.size else (0.0, 1.0)
    mesh = axes.pcolormesh(scan.x.values[columns], scan.y.values[rows], shown, shading="nearest", vmin=low, vmax=high)
    axes.set_ylabel(axis_label(scan.y))
    axes.figure.colorbar(mesh, ax=axes, label=axis_label(scan))
