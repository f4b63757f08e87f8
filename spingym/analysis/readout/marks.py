"""Draw classified shots."""

from typing import TYPE_CHECKING

import numpy as np

from spingym.scans import Axis, Scan, axis_label, draw_scan

from ._filters import RobustFilter
from .rows import filled

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ._readout import Readout

# More rows than this cannot be told apart on a page.
_ROWS_SHOWN = 250


def mark_readout(result: "Readout", scan: Scan, axes: "Axes") -> None:
    """Mark the window and the start of each blip, and draw beside the shots the probability of spin up."""
    for end in result.window:
        axes.axvline(end, color="C1", linestyle="--", linewidth=1)
    if result.calibration is None:
        axes.set_title("No blips")
        return
    axes.set_title(
        f"Spin up in {result.spin_up_fraction:.1%} of {len(result.labels):,} shots, "
        f"estimated fidelity {result.fidelity:.1%}"
    )
    shown = np.arange(0, len(result.labels), -(-len(result.labels) // _ROWS_SHOWN))
    order = np.argsort(scan.x.values)
    half_step = result.calibration.sample_time / 2
    grid = np.linspace(scan.x.values.min(), scan.x.values.max(), len(order))
    inside = order[(grid > result.window[0] - half_step) & (grid < result.window[1] + half_step)]
    rows = np.atleast_2d(scan.values)[shown]
    times = scan.x.values[inside]
    empty = RobustFilter(result.calibration)._follow(filled(rows[:, inside])[0])[1]
    empty &= result.probabilities[shown, np.newaxis] > 0.5
    if scan.ndim == 1:
        axes.step(times, result.calibration.occupied + result.calibration.step * empty[0], where="mid", color="C3")
        return
    if len(shown) < len(result.labels):
        _redraw(Scan(rows, (Axis(scan.y.name, scan.y.values[shown], scan.y.unit), scan.x), scan.name, scan.unit), axes)
    places = scan.y.values[shown]
    shot, sample = np.nonzero(np.diff(empty.astype(int), prepend=0) > 0)
    axes.plot(times[sample], places[shot], ".", color="C3", markersize=3)
    side = axes.inset_axes((1.02, 0, 0.13, 1), sharey=axes)
    side.plot(result.probabilities[shown], places, ".", color="C3", markersize=3)
    side.set(xlim=(-0.15, 1.15), xlabel="P(up)")
    side.tick_params(labelleft=False)
    if result.half_occupied is not None:
        label = f"half occupied: {axis_label(scan.y)} = {result.half_occupied:.3g}"
        axes.axhline(result.half_occupied, color="C1", label=label)
        axes.legend(loc="lower right")


def _redraw(scan: Scan, axes: "Axes") -> None:
    """Swap the image for one of just the rows that are marked."""
    mesh = axes.collections[0]
    if mesh.colorbar:
        mesh.colorbar.remove()
    mesh.remove()
    draw_scan(scan, axes)
