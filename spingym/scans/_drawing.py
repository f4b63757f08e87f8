"""Draw a Scan with matplotlib, without pyplot's global state."""

from typing import TYPE_CHECKING

import numpy as np

from ._scan import Axis, Scan

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# More samples than this cannot be told apart on a page, and only slow the drawing.
_MOST_SAMPLES = 20_000
_MOST_PIXELS = 1_000


def axis_label(quantity: Axis | Scan) -> str:
    """Return `name (unit)`, with dollar signs escaped so that matplotlib shows it as it is."""
    text = f"{quantity.name} ({quantity.unit})" if quantity.unit else quantity.name
    return text.replace("$", r"\$")


def draw_scan(scan: Scan, axes: "Axes") -> None:
    """Draw a point as its value, a line or trace as a curve, and a map or shots as an image."""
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
