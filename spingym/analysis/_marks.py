"""Mark what each kind of analysis found on the drawing of its scan."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from spingym.scans import Scan, draw_scan

from .captions import caption

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ._peaks import Peaks
    from ._pinch_off import PinchOff
    from ._telegraph import Telegraph
    from .donor import Transitions

# More jumps than this merge into a band on a page.
_JUMPS_SHOWN = 60


def mark_pinch_off(result: "PinchOff", scan: Scan, axes: "Axes") -> None:
    """Mark the foot, the midpoint and the floor."""
    if result.pinch_off is None or result.midpoint is None or result.closed_signal is None:
        axes.set_title(f"No pinch-off: {result.reason}")
        return
    precision = float(np.nanstd(scan.x.values)) / 10
    foot = caption("pinch-off", result.pinch_off, scan.x.unit, precision=precision)
    midpoint = caption("midpoint (30%)", result.midpoint, scan.x.unit, precision=precision)
    axes.axvline(result.pinch_off, color="C3", label=foot)
    axes.axvline(result.midpoint, color="C1", linestyle="--", label=midpoint)
    axes.axhline(result.closed_signal, color="0.5", linestyle=":", label="closed")
    axes.legend()


def mark_peaks(result: "Peaks", scan: Scan, axes: "Axes") -> None:
    """Mark each peak's top, height and width."""
    axes.set_title(f"Peaks found: {len(result.peaks)}" if result.peaks else f"No peaks: {result.reason}")
    for peak in result.peaks:
        base = peak.value - (result.sign or 1) * peak.height
        axes.plot([peak.position] * 2, [base, peak.value], color="C3", linewidth=1, marker="o", markevery=[1])
        axes.plot(peak.flanks, [(base + peak.value) / 2] * 2, color="C1")


def mark_telegraph(result: "Telegraph", scan: Scan, axes: "Axes") -> None:
    """Draw the idealised trace, over as much of the scan as leaves its jumps visible."""
    if result.idealised is None:
        axes.set_title(f"No telegraph signal: {result.reason}", fontsize="small")
        return
    times = result.idealised.x.values
    levels = result.idealised.values
    jumps = np.flatnonzero(np.diff(levels)) + 1
    corners = np.r_[0, jumps[: _JUMPS_SHOWN + 1]] if len(jumps) > _JUMPS_SHOWN else np.r_[0, jumps, len(times) - 1]
    title = f"{len(result.levels)} levels, {result.jumps} jumps"
    if len(jumps) > _JUMPS_SHOWN:
        shown = scan.x.values <= times[corners[-1]]
        axes.clear()
        draw_scan(Scan(scan.values[shown], (replace(scan.x, values=scan.x.values[shown]),), scan.name, scan.unit), axes)
        title += f" (the first {_JUMPS_SHOWN} are shown)"
    axes.step(times[corners], levels[corners], where="post", color="C3", linewidth=1)
    axes.set_title(title)


def mark_transitions(result: "Transitions", scan: Scan, axes: "Axes") -> None:
    """Mark each break in the Coulomb peaks."""
    axes.plot(*result.coordinates, "o", color="white", markeredgecolor="black", markersize=7)
    slope = "" if result.slope is None else f", peak slope {result.slope:.3g}"
    axes.set_title(f"Transitions found: {len(result.transitions)}{slope}")
