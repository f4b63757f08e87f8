"""Turn what was measured on an array into the `values` of a claim, and read those of an earlier run back."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from spingym.analysis.fits.interdot_line import Measured
from spingym.scans import Floats

from .barriers import virtual_barriers
from .couplings import FormedArray
from .layout import ArrayLayout, barrier_names, claimed_move, plunger_names, virtual_term
from .leads import LeadRate

# A matrix of virtual gates with a larger condition number than this comes from no real array.
_WORST_CONDITION = 1e3


def _with_error(name: str, measured: Measured) -> dict[str, float]:
    return {name: measured.value, f"{name}_error": measured.error}


def _read(values: Mapping[str, float], name: str) -> Measured:
    return Measured(values.get(name, math.nan), values.get(f"{name}_error", math.nan))


def coupling_values(array: FormedArray, couplings: Sequence[Measured | None]) -> dict[str, float]:
    """Return the temperature (K) and each coupling (eV) with their errors, by name, and the lever arms behind them."""
    fit = array.electrostatics
    values = _with_error("electron_temperature", array.broadening.temperature)
    for pair, coupling in enumerate(couplings):
        values |= _with_error(f"coupling_B{pair + 1}", coupling) if coupling else {}
    for dot, gate in enumerate(plunger_names(fit.dots)):
        if array.measured_lever_arms:
            values |= _with_error(f"measured_lever_arm_{gate}", array.measured_lever_arms[dot])
        else:
            values[f"given_lever_arm_{gate}"] = float(fit.lever_arms[dot, dot])
        values[f"charging_energy_{gate}"] = float(fit.charging[dot, dot])
    return values


def virtual_gate_values(array: FormedArray, pulls: Floats) -> dict[str, float]:
    """Return the terms of every virtual plunger and barrier, from each pair's d ln t / dV for each barrier."""
    fit = array.electrostatics
    layout = array.sensor.layout
    combinations = virtual_barriers(pulls)
    moves = [*map(fit.virtual_plunger, range(fit.dots)), *map(fit.virtual_barrier, combinations.T)]
    slopes = np.diag(pulls @ combinations[:, 1:-1])
    return {f"decade_B{pair + 1}": float(math.log(10) / slope) for pair, slope in enumerate(slopes)} | {
        virtual_term(virtual_gate, gate): layout.polarity * term
        for virtual_gate, move in zip(layout.gates, moves, strict=True)
        for gate, term in array.sensor.direction(move).items()
    }


def lead_values(rates: Mapping[int, LeadRate]) -> dict[str, float]:
    """Return each lead's rate (Hz) with its error, and the volts for a factor of ten in it, by name."""
    values: dict[str, float] = {}
    for lead, (rate, decade) in rates.items():
        values |= _with_error(f"lead_rate_B{lead}", rate) | {f"decade_B{lead}": decade}
    return values


@dataclass(frozen=True, eq=False)
class EarlierRun:
    """What an earlier tune-up measured on this array.

    Attributes:
        lever_arms: each gate's pull (eV/V) on each dot, one row a dot.
        barrier_pulls: d ln t / dV, with one row a pair and one column a barrier.
        lead_rates: by the index of the lead's barrier.
        measured_lever_arms: each plunger's pull (eV/V) on its own dot, unless the description gives them.
    """

    lever_arms: Floats
    barrier_pulls: Floats
    lead_rates: dict[int, LeadRate]
    measured_lever_arms: list[Measured] | None

    @classmethod
    def read(cls, layout: ArrayLayout, values: Mapping[str, float]) -> "EarlierRun | None":
        """Return what the `values` of a claim hold, or None if they are no whole tune-up of so many dots."""
        dots = layout.dots
        decades = np.array([values.get(f"decade_{gate}", math.nan) for gate in barrier_names(dots)])
        whole = all(virtual_term(first, second) in values for first in layout.gates for second in layout.gates)
        moves = np.array([claimed_move(values, gate, layout.gates) for gate in layout.gates]).T
        if not (whole and (decades[1:-1] > 0).all() and np.isfinite(moves).all()):
            return None
        if np.linalg.cond(moves) > _WORST_CONDITION:
            return None
        measured = None
        own = layout.lever_arms
        if not layout.has_lever_arms:
            measured = [_read(values, f"measured_lever_arm_{gate}") for gate in plunger_names(dots)]
            own = np.array(measured)[:, 0]
            if not (own > 0).all():
                return None
        # Each virtual gate changes one quantity, so the rows of the inverse are how the gates pull on those.
        effects = np.linalg.inv(moves)
        lever_arms = effects[:dots] * (own / np.diag(effects)[:dots])[:, np.newaxis]
        barrier_pulls = effects[dots + 1 : -1, dots:] * math.log(10) / decades[1:-1, np.newaxis]
        lead_rates = {}
        for lead in (0, dots):
            rate = _read(values, f"lead_rate_B{lead}")
            if all(0 < each < math.inf for each in (*rate, decades[lead])):
                lead_rates[lead] = LeadRate(rate, float(decades[lead]))
        return cls(lever_arms, barrier_pulls, lead_rates, measured)
