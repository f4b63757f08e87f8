"""Fit a charge step in a sensor's signal: to a reservoir (`transition`), or between two dots (`polarisation`)."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
from scipy.constants import physical_constants
from scipy.ndimage import median_filter

from spingym.errors import InputError
from spingym.scans import Axis, Floats, Scan, si_factor

from ..line import spread
from ._least_squares import (
    FEWEST_POINTS,
    NEEDED_TERM,
    Curve,
    Fit,
    Model,
    best_template,
    block_means,
    check_positive,
    fit_model,
    fit_polynomial,
    margin_below,
    verdict,
    without_spikes,
    wrong_axis,
)

# Takes the distance from the centre and a width, and returns the charge, from -1/2 to 1/2.
_Profile: TypeAlias = Callable[[Floats, float], Floats]

# In eV/K, since lever arms give energies in eV.
_BOLTZMANN = physical_constants["Boltzmann constant in eV/K"][0]
# The first search runs on this many block means, and tries a centre at every second one.
_SEARCHED_POINTS = 200
# The widths that it tries, as shares of the sweep: from one block to a step that fills the sweep.
_SEARCHED_WIDTHS = np.geomspace(0.003, 0.15, 7)
# Evidence for the step over a parabola. The best of all centres and widths reaches about 15 on white noise.
_SURE_STEP = 20.0
# A step is this many standard errors high. A lower one trades its height against the background.
_SURE_HEIGHT = 4.0
# The sweep must go this many widths past the centre, where 92% of the charge has moved, to show both levels.
_LEVELS_SEEN = 2.5
# Readings within this many widths of the centre are on the step's flank, and measure its width.
_FLANK = 4.0
# A slow misfit above this share of the step's height means that the scan has another shape.
_MOST_MISFIT = 0.05
# A level within this share of the height from zero, and as flat, may be a closed channel.
_CLOSED = 0.02
# A channel opens less evenly than a level fills, and misses the Fermi function by more than this share of its height.
_MOST_MISFIT_FROM_CLOSED = 0.002
# A sensor's slope shows on both sides of a step: the gentler one has at least this share of the steeper one's.
_ALIKE = 0.25
# Without that, a signal that takes back this share of the step is a peak.
_MOST_FALL_BACK = 0.2
# Where other features spoil the fit, it is tried again within this many widths of the centre.
_WINDOW = 12.0
# Repeated sweeps are fitted in at most this many groups, which bounds the time.
_MOST_SWEEPS = 24
# Centres that differ by more than this share of the sweep belong to a line in a map, and not to repeats.
_MOST_WANDER = 0.1


@dataclass(frozen=True)
class TransitionFit:
    """A charge step that follows the Fermi function, 1 / (1 + exp(-(x - centre) / width)), on a sloping background.

    Each `_error` is a standard error. Without `found`, `reason` says why and the numbers are None.

    Attributes:
        found: Whether the scan shows a step, with the level on each side of it.
        centre: Where half of the charge has moved, in the axis's unit.
        width: kT over the lever arm, in the axis's unit. The step takes 4.4 widths from 10% to 90%.
        height: The change of the signal across the step, with rising x, in the signal's unit.
        temperature: The electron temperature in K, if the lever arm is known. It is an upper bound if tunnelling or
            noise also widens the step.
        confidence: From 0.5 to 1 if found, and otherwise 0. It ranks fits, and is no probability.
        reason: Why nothing was found.
        note: What was assumed or left out, if anything.
        curve: The fitted model.
    """

    found: bool
    centre: float | None = None
    centre_error: float | None = None
    width: float | None = None
    width_error: float | None = None
    height: float | None = None
    height_error: float | None = None
    temperature: float | None = None
    temperature_error: float | None = None
    confidence: float = 0.0
    reason: str | None = None
    note: str | None = None
    curve: Scan | None = field(default=None, repr=False, compare=False)


@dataclass(frozen=True)
class PolarisationFit:
    """A charge moving between two dots, as (e / W) tanh(W / 2kT) with W = sqrt(e^2 + 4 t^2) at the detuning e.

    Each `_error` is a standard error. Without `found`, `reason` says why and the numbers are None.

    Attributes:
        found: Whether the scan shows a step, with the level on each side of it.
        centre: Zero detuning, in the axis's unit.
        tunnel_coupling: t in eV. The gap at zero detuning is 2t. Its error takes the lever arm and the temperature
            as exact.
        height: The change of the signal across the step, with rising x, in the signal's unit.
        confidence: From 0.5 to 1 if found, and otherwise 0. It ranks fits, and is no probability.
        reason: Why nothing was found.
        note: What was assumed or left out, if anything.
        curve: The fitted model.
    """

    found: bool
    centre: float | None = None
    centre_error: float | None = None
    tunnel_coupling: float | None = None
    tunnel_coupling_error: float | None = None
    height: float | None = None
    height_error: float | None = None
    confidence: float = 0.0
    reason: str | None = None
    note: str | None = None
    curve: Scan | None = field(default=None, repr=False, compare=False)


def fit_transition(scan: Scan, *, lever_arm: float | None = None) -> TransitionFit:
    """Fit one charge step, and give the electron temperature if the lever arm is known.

    Args:
        scan: A sensor's signal against a gate voltage. In a map, the rows are repeats of one sweep.
        lever_arm: Of the swept gate, in eV/V. An axis in eV needs none, and one with no unit is taken to be in volts.

    Returns:
        The step's centre and width, with their standard errors.

    Examples:
        >>> gate = np.linspace(-2, 2, 201)
        >>> scan = Scan(0.1 * gate - np.tanh((gate - 0.3) / 0.2), (Axis("P1", gate, "mV"),))
        >>> step = fit_transition(scan, lever_arm=0.1)
        >>> round(step.centre, 3), round(step.width, 3), round(step.temperature, 3)
        (0.3, 0.1, 0.116)
    """
    check_positive("The lever arm", lever_arm, "eV/V")
    result = _fit_repeats(scan) if scan.ndim == 2 else _fit_sweep(scan)
    if result.width is None or result.width_error is None:
        return result
    energy, assumed = _energy_per_unit(scan.x, lever_arm)
    if energy is None:
        return result
    kelvin = energy / _BOLTZMANN
    note = _joined(result.note, assumed)
    return replace(result, temperature=result.width * kelvin, temperature_error=result.width_error * kelvin, note=note)


def fit_polarisation(
    scan: Scan, *, lever_arm: float | None = None, temperature: float | None = None
) -> PolarisationFit:
    """Fit the tunnel coupling of two dots to a sweep of their detuning, with the model of DiCarlo et al. (2004).

    Args:
        scan: A sensor's signal against the detuning voltage.
        lever_arm: The detuning energy for each volt of the axis, in eV/V. An axis in eV needs none, and one with no
            unit is taken to be in volts.
        temperature: The electron temperature in K.

    Returns:
        The step's centre and the tunnel coupling, with their standard errors.

    Raises:
        InputError: If the lever arm or the temperature is missing, or is not positive.

    Examples:
        >>> detuning = np.linspace(-2, 2, 201)
        >>> gap = np.hypot(100 * detuning, 2 * 20)  # in microelectronvolts
        >>> scan = Scan(100 * detuning / gap * np.tanh(gap / (2 * 8.617)), (Axis("detuning", detuning, "mV"),))
        >>> round(1e6 * fit_polarisation(scan, lever_arm=0.1, temperature=0.1).tunnel_coupling, 1)
        20.0
    """
    check_positive("The lever arm", lever_arm, "eV/V")
    check_positive("The temperature", temperature, "K")
    curve = Curve.of(scan, "polarisation")
    energy, assumed = _energy_per_unit(scan.x, lever_arm)
    if temperature is None or (lever_arm is None and energy is None):
        raise InputError(
            "polarisation needs the lever arm in eV/V and the electron temperature in K. "
            "Give --lever-arm and --temperature (lever_arm= and temperature= in Python)."
        )
    reason = curve.fault or wrong_axis(scan.x, ("s", "Hz", "T", "K", "A"), "a detuning")
    if reason or energy is None:
        return PolarisationFit(False, reason=reason or assumed)
    span = float(np.ptp(curve.x))
    thermal = _BOLTZMANN * temperature / (energy * span)

    def profile(detuning: Floats, coupling: float) -> Floats:
        gap = np.sqrt(detuning**2 + 4 * coupling**2)
        return detuning / gap * np.tanh(gap / (2 * thermal)) / 2

    # The Fermi function of this width is as steep at the centre.
    step = _find_step(curve, profile, lambda coupling: coupling / math.tanh(coupling / thermal))
    if step.reason:
        return PolarisationFit(False, reason=step.reason)
    coupling = _width(step.fit.shape)
    error = coupling * step.fit.error(1)
    thermal_only = None
    if error > coupling / 2:
        # The model depends on t squared, so near zero it is the error of that square which stays finite.
        at_thermal = replace(step.fit, shape=np.array([step.fit.shape[0], math.log(max(coupling, thermal / 4))]))
        error = math.sqrt(coupling**2 + 2 * _width(at_thermal.shape) ** 2 * at_thermal.error(1)) - coupling
        thermal_only = "the temperature alone explains the width, so the tunnel coupling is only an upper bound"
    return PolarisationFit(
        True,
        **step.place(curve),
        tunnel_coupling=coupling * span * energy,
        tunnel_coupling_error=error * span * energy,
        confidence=step.confidence,
        note=_joined(step.note, assumed, thermal_only),
        curve=step.drawn(curve, scan),
    )


@dataclass(frozen=True)
class _JudgedStep:
    """A fit on setpoints that run from 0 to 1. Its shape is the centre and the logarithm of the width."""

    fit: Fit
    confidence: float
    reason: str | None
    note: str | None = None

    def place(self, curve: Curve) -> dict[str, Any]:
        """Return the centre and the height with their errors, in the scan's units."""
        span = float(np.ptp(curve.x))
        return {
            "centre": float(curve.x[0] + span * self.fit.shape[0]),
            "centre_error": span * self.fit.error(0),
            "height": float(curve.scale * self.fit.amplitudes[0]),
            "height_error": curve.scale * self.fit.error(2),
        }

    def drawn(self, curve: Curve, scan: Scan) -> Scan:
        """Return the model in the scan's units."""
        shares = np.linspace(self.fit.x[0], self.fit.x[-1], 1000)
        return curve.as_scan(curve.x[0] + np.ptp(curve.x) * shares, self.fit.at(shares), scan)


def _fit_sweep(scan: Scan) -> TransitionFit:
    curve = Curve.of(scan, "transition")
    if reason := curve.fault or wrong_axis(scan.x, ("Hz", "T", "K", "A"), "a gate voltage"):
        return TransitionFit(False, reason=reason)
    step = _find_step(curve, _fermi, lambda width: width)
    if step.reason:
        return TransitionFit(False, reason=step.reason)
    width = float(np.ptp(curve.x)) * _width(step.fit.shape)
    return TransitionFit(
        True,
        **step.place(curve),
        width=width,
        width_error=width * step.fit.error(1),
        confidence=step.confidence,
        note=step.note,
        curve=step.drawn(curve, scan),
    )


def _fit_repeats(scan: Scan) -> TransitionFit:
    """Fit the rows one by one where they allow it, because a centre that wanders widens the step in their mean."""
    if reason := wrong_axis(scan.y, ("Hz", "T"), "a count of repeats"):
        return TransitionFit(False, reason=reason)
    values = scan.values[np.isfinite(scan.values).mean(axis=1) > 0.5]
    if not len(values):
        return TransitionFit(False, reason="no row of the map is even half measured")
    rows = block_means(values, _MOST_SWEEPS)
    fits = (_fit_sweep(Scan(row, (scan.x,), scan.name, scan.unit)) for row in rows)
    steps: list[TransitionFit] = []
    for count, fit in enumerate(fits, 1):
        steps += [fit] if fit.found else []
        if count >= 4 and len(steps) < count / 4:
            break
    if len(steps) < max(0.75 * len(rows), 3):
        mean = _fit_sweep(Scan(values.mean(axis=0), (scan.x,), scan.name, scan.unit))
        scatter = values - np.nanmean(values, axis=1, keepdims=True)
        steps_along = np.diff(values)
        if mean.found and np.nanstd(scatter - scatter.mean(axis=0)) > 2 * spread(steps_along[np.isfinite(steps_along)]):
            return TransitionFit(False, reason="the rows of the map differ, so they are not repeats of one sweep")
        return replace(mean, note=_joined(mean.note, "the rows were averaged")) if mean.found else mean
    medians: dict[str, Any] = {}
    for key in ("centre", "width", "height"):
        each = np.array([getattr(step, key) for step in steps])
        if key == "centre" and np.ptp(np.quantile(each, [0.1, 0.9])) > _MOST_WANDER * np.ptp(scan.x.values):
            return TransitionFit(False, reason="the step moves from row to row, so they are not repeats of one sweep")
        medians[key] = float(np.median(each))
        # A median scatters sqrt(pi / 2) times as much as a mean.
        medians[f"{key}_error"] = spread(each - medians[key]) * math.sqrt(math.pi / 2 / len(each))
    confidence = float(np.median([step.confidence for step in steps]))
    return TransitionFit(True, **medians, confidence=confidence, note=f"medians of {len(steps)} fits to the rows")


def _find_step(curve: Curve, profile: _Profile, fermi_width: Callable[[float], float]) -> _JudgedStep:
    x = (curve.x - curve.x[0]) / np.ptp(curve.x)
    start = _search(x, curve.y)
    whole = _judge(_fit_background(profile, start, x, curve.y), curve, fermi_width)
    if whole.fit.slow_misfit < _MOST_MISFIT / 2 * abs(whole.fit.amplitudes[0]) and (
        not whole.reason or whole.fit.correlation_length == 1
    ):
        return whole
    # The sweep may also hold a second step, a charge jump or the top of the sensor's peak.
    near = np.abs(x - whole.fit.shape[0]) < _WINDOW * fermi_width(_width(whole.fit.shape))
    if not 4 * FEWEST_POINTS <= near.sum() < 0.75 * len(x):
        return whole
    part = _judge(_fit_background(profile, whole.fit.shape, x[near], curve.y[near]), curve, fermi_width)
    # Among many windows one may suit by chance, so this one must leave white noise and a far surer step.
    if (
        part.reason
        or part.fit.correlation_length > 2
        or abs(part.fit.amplitudes[0]) < 3 * _SURE_HEIGHT * part.fit.error(2)
    ):
        return whole
    return replace(part, note="the scan has other features, so only the readings near its clearest step were fitted")


def _search(x: Floats, y: Floats) -> Floats:
    """Return the best centre and width on a grid."""
    y = block_means(median_filter(y, 3, mode="mirror"), _SEARCHED_POINTS)
    x = block_means(x, _SEARCHED_POINTS)
    centres = ((x[1:] + x[:-1]) / 2)[1 : -1 : 1 + 2 * len(x) // _SEARCHED_POINTS]
    templates = np.tanh((x - centres[:, None]) / (2 * _SEARCHED_WIDTHS[:, None, None]))
    best = best_template(templates.reshape(-1, len(x)), np.array([x**0, x, x**2]), y)
    width, centre = divmod(best, len(centres))
    return np.array([centres[centre], math.log(max(_SEARCHED_WIDTHS[width], 0.5 / len(x)))])


def _fit_background(profile: _Profile, start: Floats, x: Floats, y: Floats) -> Fit:
    """Fit the step on a straight background, or on a richer one if the readings call for it."""

    def model(*, two_slopes: bool = False, degree: int = 1) -> Model:
        def columns(x: Floats, shape: Floats) -> list[Floats]:
            distance = x - shape[0]
            charge = profile(distance, _width(shape))
            # The charge moves the sensor along its own peak, so the slope may differ on the two sides.
            change_of_slope = [charge * distance] if two_slopes else []
            return [charge, np.ones(len(x)), *(distance**power for power in range(1, degree + 1)), *change_of_slope]

        return columns

    best = without_spikes(fit_model(model(), start, x, y))
    richer = [
        fit_model(model(two_slopes=True), start, best.x, best.y),
        fit_model(model(degree=2), start, best.x, best.y),
    ]
    better = min(richer, key=lambda fit: fit.cost)
    if better.gain_over(best) > NEEDED_TERM:
        best = without_spikes(better)
    if best.correlation_length > 1:
        curved = fit_model(model(two_slopes=True, degree=3), best.shape, best.x, best.y)
        # A cubic can stand in for a broad step, so it is allowed only beside a narrow one.
        if curved.gain_over(best) > 2 * NEEDED_TERM and _WINDOW * _width(curved.shape) < np.ptp(x) / 2:
            return curved
    return best


def _judge(fit: Fit, curve: Curve, fermi_width: Callable[[float], float]) -> _JudgedStep:
    centre = float(fit.shape[0])
    width = fermi_width(_width(fit.shape))
    height = abs(float(fit.amplitudes[0]))
    parabola = fit_polynomial(2, fit.x, fit.y)
    over_drift = fit.margin_over_drift(parabola)
    room = min(centre - fit.x[0], fit.x[-1] - centre)
    on_flank = np.count_nonzero(np.abs(fit.x - centre) < _FLANK * width)
    beside = min(np.count_nonzero(fit.x < centre), np.count_nonzero(fit.x > centre))
    from_closed = margin_below(_misfit_from_closed(fit, curve), _MOST_MISFIT_FROM_CLOSED * height)
    margins = {
        "no step stands out from the noise and the background": min(
            fit.evidence_over(parabola) / _SURE_STEP, over_drift, height / fit.error(2) / _SURE_HEIGHT
        ),
        "the sweep does not reach the level on both sides of a step": min(
            2 * room / (_LEVELS_SEEN * width) - 1, beside / 3
        ),
        "the signal does not have the shape of one step": margin_below(fit.slow_misfit, _MOST_MISFIT * height),
        "the signal jumps between two readings, so there is no width to fit": math.inf if on_flank >= 2 else 0.0,
        "the signal rises unevenly from zero, as at a pinch-off": from_closed,
        "the signal rises and falls back, as at a peak": margin_below(_fall_back(fit, width), _MOST_FALL_BACK),
    }
    return _JudgedStep(fit, *verdict(margins))


def _misfit_from_closed(fit: Fit, curve: Curve) -> float:
    """Return what the model misses beyond the noise, if the readings at one end lie flat at zero; or else 0."""
    readings = fit.y + curve.mean / curve.scale
    count = max(len(readings) // 20, 3)
    for end in (readings[: 2 * count], readings[-2 * count :]):
        if np.abs(end.reshape(2, -1).mean(axis=1)).max() < _CLOSED * np.ptp(readings):
            # So few readings may by chance scatter several times less than the others.
            return max(fit.slow_misfit, math.sqrt(fit.variance) - 4 * float(end.std()))
    return 0.0


def _fall_back(fit: Fit, width: float) -> float:
    """Return the share of the step that the signal takes back on one side, if the other side is flat."""
    reach = _LEVELS_SEEN * width
    places = np.array([fit.x[0], fit.shape[0] - reach, fit.shape[0] + reach, fit.x[-1]])
    if np.any(np.diff(places) <= 0):
        return 0.0
    rises = np.diff(fit.at(places)) / fit.amplitudes[0]
    slopes = (rises / np.diff(places))[::2]
    return max(-float(rises[::2].min()), 0) if abs(slopes.max()) < -_ALIKE * slopes.min() else 0.0


def _fermi(distance: Floats, width: float) -> Floats:
    return np.tanh(distance / (2 * width)) / 2


def _width(shape: Floats) -> float:
    """Return the width from its logarithm, kept within what a sweep of length 1 can show."""
    return math.exp(min(max(shape[1], -14.0), 1.0))


def _energy_per_unit(axis: Axis, lever_arm: float | None) -> tuple[float | None, str | None]:
    """Return the energy in eV of one unit of the axis, and what had to be assumed for it."""
    factor, unit = si_factor(axis.unit)
    if unit == "eV":
        return factor, None if lever_arm is None else "the axis is an energy already, so the lever arm was not used"
    if lever_arm is None:
        return None, None
    if unit == "V":
        return lever_arm * factor, None
    return (
        lever_arm,
        "the axis is not in a known unit of voltage, so the lever arm was taken as eV per unit of the axis",
    )


def _joined(*notes: str | None) -> str | None:
    return "; ".join(filter(None, notes)) or None
