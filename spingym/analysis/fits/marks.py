"""Draw each fit on the drawing of its scan."""

import textwrap
from typing import TYPE_CHECKING

from spingym.scans import Scan, axis_label

from ..captions import caption, frequency_caption

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ._decay import DecayFit
    from ._diamonds import DiamondsFit
    from ._histogram import HistogramFit
    from ._ramsey import RamseyFit
    from ._steps import PolarisationFit, TransitionFit

# The characters that fit across a panel.
_TITLE_WIDTH = 75


def mark_transition(result: "TransitionFit", scan: Scan, axes: "Axes") -> None:
    """Draw the fitted step and its centre."""
    if result.centre is not None:
        axes.axvline(result.centre, color="C3", linestyle=":", label="centre")
    if scan.ndim == 1:
        _draw_curve(result.curve, axes)
    centre = caption("centre", result.centre, scan.x.unit, error=result.centre_error)
    width = caption("width", result.width, scan.x.unit, error=result.width_error)
    temperature = caption("T", result.temperature, "K", error=result.temperature_error)
    _title(axes, result.reason, centre, width, temperature)


def mark_polarisation(result: "PolarisationFit", scan: Scan, axes: "Axes") -> None:
    """Draw the fitted step and its centre."""
    if result.centre is not None:
        axes.axvline(result.centre, color="C3", linestyle=":", label="centre")
    _draw_curve(result.curve, axes)
    centre = caption("centre", result.centre, scan.x.unit, error=result.centre_error)
    coupling = caption("t", result.tunnel_coupling, "eV", error=result.tunnel_coupling_error)
    _title(axes, result.reason, centre, coupling)


def mark_ramsey(result: "RamseyFit", scan: Scan, axes: "Axes") -> None:
    """Draw the fitted fringes."""
    _draw_curve(result.curve, axes)
    frequency = frequency_caption("frequency", result.frequency, scan.x.unit, result.frequency_error)
    _title(axes, result.reason, frequency, caption("T2*", result.t2_star, scan.x.unit, error=result.t2_star_error))


def mark_decay(result: "DecayFit", scan: Scan, axes: "Axes") -> None:
    """Draw the fitted decay."""
    _draw_curve(result.curve, axes)
    time = caption("decay time", result.decay_time, scan.x.unit, error=result.decay_time_error)
    _title(axes, result.reason, time, caption("exponent", result.exponent, error=result.exponent_error))


def mark_histogram(result: "HistogramFit", scan: Scan, axes: "Axes") -> None:
    """Draw the histogram in place of the shots, with the fitted peaks and the threshold."""
    if result.histogram is not None:
        for mesh in axes.collections:
            if mesh.colorbar:
                mesh.colorbar.remove()
        axes.clear()
        axes.fill_between(result.histogram.x.values, result.histogram.values, step="mid", alpha=0.5)
        axes.set(xlabel=axis_label(result.histogram.x), ylabel=axis_label(result.histogram))
    if result.curve is not None and result.threshold is not None:
        axes.plot(result.curve.x.values, result.curve.values, color="C3")
        axes.axvline(result.threshold, color="C3", linestyle=":", label="threshold")
    fidelity = caption("fidelity", result.fidelity, error=result.fidelity_error and max(result.fidelity_error, 1e-6))
    _title(axes, result.reason, caption("SNR", result.snr, error=result.snr_error), fidelity)


def mark_diamonds(result: "DiamondsFit", scan: Scan, axes: "Axes") -> None:
    """Outline each whole diamond."""
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
    for corners in () if result.corners is None else result.corners:
        axes.fill(*corners.T, fill=False, edgecolor="C3")
    gate = scan.y if result.bias_axis == "x" else scan.x
    width = caption("addition voltage", result.addition_voltage, gate.unit, error=result.addition_voltage_error)
    energy = caption("charging energy", result.charging_energy, "eV", error=result.charging_energy_error)
    _title(
        axes, result.reason, width, energy, caption("lever arm", result.lever_arm, "eV/V", error=result.lever_arm_error)
    )


def _draw_curve(curve: Scan | None, axes: "Axes") -> None:
    if curve is not None:
        axes.lines[0].set(linestyle="none", marker=".", markersize=4, zorder=3)
        axes.plot(curve.x.values, curve.values, color="C3", linewidth=1, zorder=4)


def _title(axes: "Axes", reason: str | None, *captions: str) -> None:
    if reason:
        axes.set_title(textwrap.fill(f"Not found: {reason}", _TITLE_WIDTH).replace("$", r"\$"))
        return
    *first, last = filter(None, captions)
    fits = len(", ".join([*first, last])) <= _TITLE_WIDTH
    axes.set_title(", ".join([*first, last]) if fits else f"{', '.join(first)},\n{last}")
    if axes.get_legend_handles_labels()[0]:
        axes.legend()
