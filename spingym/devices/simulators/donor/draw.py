"""Draw a random donor device at one of the difficulties."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ...constants import BOLTZMANN, ZEEMAN
from ..ranges import Range, log_uniform
from ._model import BIAS, DBL, DBR, DFL, DFR, LB, PL, RB, TG, DonorModel

# That of Severin et al. (T).
_FIELD = 1.1
# Bare rates (Hz) are exponential in a donor's distance from the island, so they span decades.
_TUNNEL_RATES = (1e2, 1e6)
# Bare rates that the donor rack resolves, with a margin at both ends. A tunable device has a donor among them.
_RESOLVED_RATES = (500.0, 4e4)
# Bare rates (Hz) of a device whose donors are all too fast.
_UNRESOLVED_RATES = (1.5e5, 1e6)
# The range of each control's coupling to the SET's island, as a share of the plunger's.
_ISLAND_COUPLINGS = {
    "TG": (2.0, 4.0),
    "LB": (0.3, 0.7),
    "RB": (0.3, 0.7),
    "PL": (1.0, 1.0),
    "DFL": (0.3, 0.7),
    "DFR": (0.2, 0.6),
    "DBL": (0.1, 0.3),
    "DBR": (0.1, 0.3),
    "bias": (0.0, 0.0),
}


@dataclass(frozen=True)
class DonorConditions:
    """What a difficulty sets.

    Attributes:
        current: through the open channel at 1 mV (A).
        shift: of the Coulomb peaks by one donor, in periods.
        hysteresis: of the thresholds (V).
        shoulder: the most resistance that a barrier's shoulder adds, of the open channel's.
        stray_depth: the share of the current that a stray dot can block.
        resolved_near: whether a resolvable donor is sure to cross the diagram around 0 V, as in the paper's device.
        untunable: the share of devices with a fault.
        current_noise: white, of the amplifier (A per root Hz).
        level_noise: 1/f, of each donor's level (eV per root Hz at 1 Hz).
        island_noise: 1/f, of the island's charge (e per root Hz at 1 Hz).
        drift: the spread of the levels' steady drift (eV/s).
        switches: the number of slow charge traps.
    """

    current: Range
    shift: Range
    hysteresis: Range
    shoulder: float
    stray_depth: Range
    resolved_near: bool
    untunable: float
    current_noise: float
    level_noise: float
    island_noise: float
    drift: float
    switches: int


# What each difficulty sets.
CONDITIONS = {
    "easy": DonorConditions(
        current=(2.5e-9, 4e-9),
        shift=(0.3, 0.5),
        hysteresis=(0.0, 0.0),
        shoulder=0.0,
        stray_depth=(0.0, 0.0),
        resolved_near=True,
        untunable=0.0,
        current_noise=2e-14,
        level_noise=5e-8,
        island_noise=1e-4,
        drift=0.0,
        switches=0,
    ),
    # The paper's amplifier has 43 fA per root hertz, and its threshold of 73 pA puts the peaks near 150 pA.
    "lab": DonorConditions(
        current=(1.6e-9, 3e-9),
        shift=(0.2, 0.5),
        hysteresis=(0.002, 0.008),
        shoulder=0.3,
        stray_depth=(0.0, 0.0),
        resolved_near=True,
        untunable=0.0,
        current_noise=4.3e-14,
        level_noise=3e-7,
        island_noise=8e-4,
        drift=0.0,
        switches=0,
    ),
    "hard": DonorConditions(
        current=(1.2e-9, 2.4e-9),
        shift=(0.1, 0.4),
        hysteresis=(0.015, 0.04),
        shoulder=0.8,
        stray_depth=(0.1, 0.4),
        resolved_near=False,
        untunable=0.15,
        current_noise=5e-14,
        level_noise=6e-7,
        island_noise=2e-3,
        drift=2e-7,
        switches=2,
    ),
    # The chip beneath the imperfections spans `lab` and `hard`. Drift comes as an imperfection.
    "wild": DonorConditions(
        current=(1.2e-9, 3e-9),
        shift=(0.1, 0.5),
        hysteresis=(0.002, 0.04),
        shoulder=0.8,
        stray_depth=(0.0, 0.4),
        resolved_near=False,
        untunable=0.06,
        current_noise=5e-14,
        level_noise=4.5e-7,
        island_noise=1.4e-3,
        drift=0.0,
        switches=1,
    ),
}

NO_TURN_ON, NO_PINCH_OFF, NO_RESOLVABLE_DONOR = FAULTS = ("no turn-on", "no pinch-off", "no resolvable donor")


def _lever_arms(rng: Generator, count: int) -> np.ndarray:
    """Place donors in the implantation window: a gate acts more on those near it."""
    across, back = rng.uniform(-1, 1, (2, count))
    arms = np.zeros((count, BIAS + 1))
    for gate, side, depth in ((DFL, -1, -1), (DFR, 1, -1), (DBL, -1, 1), (DBR, 1, 1)):
        arms[:, gate] = 0.06 * np.exp(0.25 * (side * across + depth * back))
    arms[:, PL] = arms[:, DFL] * rng.uniform(0.25, 0.75, count)
    arms[:, [LB, RB]] = rng.uniform(0.004, 0.016, (count, 2))
    arms[:, TG] = rng.uniform(0.04, 0.1, count)
    return arms


def _tunnel_rates(rng: Generator, count: int, near: int, conditions: DonorConditions, fault: str | None) -> np.ndarray:
    if fault == NO_RESOLVABLE_DONOR:
        return log_uniform(rng, *_UNRESOLVED_RATES, count)
    while True:
        rates = log_uniform(rng, *_TUNNEL_RATES, count)
        pool = rates[:near] if conditions.resolved_near else rates
        if np.any((pool > _RESOLVED_RATES[0]) & (pool < _RESOLVED_RATES[1])):
            return rates


def draw_model(rng: Generator, conditions: DonorConditions) -> DonorModel:
    """Return a device with random parameters."""
    fault = str(rng.choice(FAULTS)) if rng.random() < conditions.untunable else None

    gating = np.zeros((3, BIAS + 1))
    gating[:, PL:BIAS] = rng.uniform(0.002, 0.02, (3, 5))
    gating[:, :PL] = np.eye(3) + (1 - np.eye(3)) * rng.uniform(0.005, 0.02, (3, 3))
    widths = np.append(rng.uniform(0.04, 0.08), rng.uniform(0.03, 0.07, 2))
    thresholds = np.append(rng.uniform(1.0, 1.5), rng.uniform(0.5, 1.2, 2))
    reference = np.zeros(BIAS + 1)
    reference[[TG, BIAS]] = 2.0, 1e-3
    # The paper's working point: each barrier alone passes 21% of the open channel's current.
    barriers = thresholds[1:] - 1.32 * widths[1:] - gating[1:] @ reference
    reference[[LB, RB]] = np.linalg.solve(gating[1:, [LB, RB]], barriers)
    if fault == NO_TURN_ON:
        thresholds[0] = rng.uniform(2.6, 3.5)
    shunts = np.zeros(2)
    if fault == NO_PINCH_OFF:
        shunts[rng.integers(2)] = rng.uniform(3, 10)

    least, most = np.transpose(list(_ISLAND_COUPLINGS.values()))
    island = rng.uniform(least, most)
    stray_dot = rng.uniform(-1, 1, BIAS + 1) * 6.0
    stray_dot[BIAS] = 0.0

    # Where each donor's transition crosses PL = 0: a few within the diagram around 0 V, and four beyond it.
    near = int(rng.integers(2, 4))
    crossings = np.append(rng.uniform(-0.14, 0.14, near), rng.uniform(0.2, 0.6, 4) * rng.choice([-1, 1], 4))
    lever_arms = _lever_arms(rng, len(crossings))

    return DonorModel(
        reference=reference,
        conductance=rng.uniform(*conditions.current) / reference[BIAS],
        gating=gating,
        thresholds=thresholds,
        widths=widths,
        shoulders=rng.uniform([0, 0.15], [conditions.shoulder, 0.45], (2, 2)),
        hysteresis=rng.uniform(*conditions.hysteresis, 3),
        shunts=shunts,
        island=np.divide(island, rng.uniform(0.07, 0.1)),
        island_offset=rng.random(),
        peak_width=rng.uniform(0.1, 0.14),
        stray_dot=stray_dot,
        stray_depth=rng.uniform(*conditions.stray_depth),
        lever_arms=lever_arms,
        levels=lever_arms[:, DFL] * crossings,
        tunnel_rates=_tunnel_rates(rng, len(crossings), near, conditions, fault),
        shifts=rng.uniform(*conditions.shift, len(crossings)),
        thermal_energy=BOLTZMANN * rng.uniform(0.1, 0.2),
        zeeman_energy=ZEEMAN * _FIELD,
        fault=fault,
    )
