"""Draw each fit on the drawing of its scan."""

import textwrap
from typing import TYPE_CHECKING

from spingym.scans import Scan, axis_label

from ._decay import DecayFit
from ._diamonds import DiamondsFit
from ._histogram import HistogramFit
from ._ramsey import RamseyFit
from ._steps import PolarisationFit, TransitionFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The characters that fit across a panel.
_TITLE_WIDTH = 75


def mark_transition(result: TransitionFit, scan: Scan, axes: "Axes") -> None:
    """Draw the fitted step and its centre."""
    if result.centre is not None:
        axes.axvline(result.centre, color="C3", linestyle=":")
    if scan.ndim == 1:
        _draw_curve(result.curve, axes)
    centre = _figure("centre", result.centre, result.centre_error, scan.x.unit)
    width = _figure("width", result.width, result.width_error, scan.x.unit)
    temperature = _figure("T", result.temperature, result.temperature_error, "mK", 1e3)
    _title(axes, result.reason, centre, width, temperature)


def mark_polarisation(result: PolarisationFit, scan: Scan, axes: "Axes") -> None:
    """Draw the fitted step and its centre."""
    if result.centre is not None:
        axes.axvline(result.centre, color="C3", linestyle=":")
    _draw_curve(result.curve, axes)
    centre = _figure("centre", result.centre, result.centre_error, scan.x.unit)
    coupling = _figure("t", result.tunnel_coupling, result.tunnel_coupling_error, "\N{MICRO SIGN}eV", 1e6)
    _title(axes, result.reason, centre, coupling)


def mark_ramsey(result: RamseyFit, scan: Scan, axes: "Axes") -> None:
    """Draw the fitted fringes."""
    _draw_curve(result.curve, axes)
    frequency = _figure("frequency", result.frequency, result.frequency_error, scan.x.unit and f"/{scan.x.unit}")
    _title(axes, result.reason, frequency, _figure("T2*", result.t2_star, result.t2_star_error, scan.x.unit))


def mark_decay(result: DecayFit, scan: Scan, axes: "Axes") -> None:
    """Draw the fitted decay."""
    _draw_curve(result.curve, axes)
    time = _figure("decay time", result.decay_time, result.decay_time_error, scan.x.unit)
    _title(axes, result.reason, time, _figure("exponent", result.exponent, result.exponent_error))


def mark_histogram(result: HistogramFit, scan: Scan, axes: "Axes") -> None:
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
        axes.axvline(result.threshold, color="C3", linestyle=":")
    fidelity = _figure("fidelity", result.fidelity, result.fidelity_error, "%", 100)
    _title(axes, result.reason, _figure("SNR", result.snr, result.snr_error), fidelity)


def mark_diamonds(result: DiamondsFit, scan: Scan, axes: "Axes") -> None:
    """DiamondOutline each whole diamond."""
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
    for corners in () if result.corners is None else result.corners:
        axes.fill(*corners.T, fill=False, edgecolor="C3")
    gate = scan.y if result.bias_axis == "x" else scan.x
    width = _figure("addition voltage", result.addition_voltage, result.addition_voltage_error, gate.unit)
    energy = _figure("charging energy", result.charging_energy, result.charging_energy_error, "meV", 1e3)
    _title(axes, result.reason, width, energy, _figure("lever arm", result.lever_arm, result.lever_arm_error, "eV/V"))


def _draw_curve(curve: Scan | None, axes: "Axes") -> None:
    if curve is not None:
        axes.lines[0].set(linestyle="none", marker=".", markersize=4, zorder=3)
        axes.plot(curve.x.values, curve.values, color="C3", linewidth=1, zorder=4)


def _figure(name: str, value: float | None, error: float | None, unit: str = "", factor: float = 1.0) -> str:
    if value is None:
        return ""
    uncertainty = "" if error is None else f" \N{PLUS-MINUS SIGN} {float(f'{factor * error:.2g}'):g}"
    return f"{name} {factor * value:.5g}{uncertainty} {unit}".strip()


def _title(axes: "Axes", reason: str | None, *figures: str) -> None:
    text = f"Not found: {reason}" if reason else ", ".join(filter(None, figures))
    axes.set_title(textwrap.fill(text, _TITLE_WIDTH).replace("$", r"\$"))
