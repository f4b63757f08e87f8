"""Fit a charge step in a sensor's signal: to a reservoir (`transition`), or between two dots (`polarisation`)."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.constants import physical_constants

from spingym.errors import InputError
from spingym.scans import Axis, Floats, Scan, si_factor

from ..line import spread
from ..result import Result, shown_with
from ._least_squares import (
    Curve,
    block_means,
    check_positive,
    joined,
    wrong_axis,
)
from ._step_search import find_step, width_of
from .interdot_line import polarisation
from .marks import mark_polarisation, mark_transition

# In eV/K, since lever arms give energies in eV.
_BOLTZMANN = physical_constants["Boltzmann constant in eV/K"][0]
# Repeated sweeps are fitted in at most this many groups, which bounds the time.
_MOST_SWEEPS = 24
# Centres that differ by more than this share of the sweep belong to a line in a map, and not to repeats.
_MOST_WANDER = 0.1


@dataclass(frozen=True)
class TransitionFit(Result):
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
class PolarisationFit(Result):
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


@shown_with(mark_transition)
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
    note = joined(result.note, assumed)
    return replace(result, temperature=result.width * kelvin, temperature_error=result.width_error * kelvin, note=note)


@shown_with(mark_polarisation)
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
        return polarisation(detuning, coupling, thermal)

    # The Fermi function of this width is as steep at the centre.
    step = find_step(curve, profile, lambda coupling: coupling / math.tanh(coupling / thermal))
    if step.reason:
        return PolarisationFit(False, reason=step.reason)
    coupling = width_of(step.fit.shape)
    error = coupling * step.fit.error(1)
    thermal_only = None
    if error > coupling / 2:
        # The model depends on t squared, so near zero it is the error of that square which stays finite.
        at_thermal = replace(step.fit, shape=np.array([step.fit.shape[0], math.log(max(coupling, thermal / 4))]))
        error = math.sqrt(coupling**2 + 2 * width_of(at_thermal.shape) ** 2 * at_thermal.error(1)) - coupling
        thermal_only = "the temperature alone explains the width, so the tunnel coupling is only an upper bound"
    return PolarisationFit(
        True,
        **step.place(curve),
        tunnel_coupling=coupling * span * energy,
        tunnel_coupling_error=error * span * energy,
        confidence=step.confidence,
        note=joined(step.note, assumed, thermal_only),
        curve=step.drawn(curve, scan),
    )


def _fit_sweep(scan: Scan) -> TransitionFit:
    curve = Curve.of(scan, "transition")
    if reason := curve.fault or wrong_axis(scan.x, ("Hz", "T", "K", "A"), "a gate voltage"):
        return TransitionFit(False, reason=reason)
    step = find_step(curve, _fermi, lambda width: width)
    if step.reason:
        return TransitionFit(False, reason=step.reason)
    width = float(np.ptp(curve.x)) * width_of(step.fit.shape)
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
        return replace(mean, note=joined(mean.note, "the rows were averaged")) if mean.found else mean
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


def _fermi(distance: Floats, width: float) -> Floats:
    return np.tanh(distance / (2 * width)) / 2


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
