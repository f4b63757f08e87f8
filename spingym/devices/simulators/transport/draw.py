"""Draw a random transport double dot at one of the difficulties."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from spingym.scans import Floats

from ...constants import BOLTZMANN
from ..ranges import Range
from ._model import TRAP_CHARGES, TRAP_DWELL, TransportModel
from .platforms import Platform
from .rate_equation import BIAS, HBAR, LB, LP, MB, RB, RP

# The spectra of this many charges are drawn. Further ones repeat.
_CHARGES = 16
# Each has this many states, which fill any platform's bias window.
_STATES = 7
# Disorder ripples each dot's level spacings in this many waves.
_WAVES = 3
# At this size each, they make the spacings vary by about 15%.
_WAVE_SIZE = 0.12
# Their lengths, in barrier widths.
_WAVELENGTH = (8.0, 14.0)

NO_PINCH_OFF = "no pinch-off"
NO_CONDUCTION = "no conduction"
FAULTS = (NO_PINCH_OFF, NO_CONDUCTION)


@dataclass(frozen=True)
class TransportConditions:
    """What a difficulty sets.

    Attributes:
        current_noise: white, of the amplifier (A per root Hz).
        charge_noise: 1/f, on each dot (e per root Hz at 1 Hz).
        drift: the spread of each dot's steady drift (e/s).
        traps: the number of charge traps near the double-dot regime.
        backlash: how far a barrier lags behind its gate, in barrier widths.
        shoulder: the most that a shoulder flattens a pinch-off curve, from 0 to 1.
        stray_depth: the share of the current that a stray dot can block.
        untunable: the share of devices with a fault.
    """

    current_noise: float
    charge_noise: float
    drift: float = 0.0
    traps: int = 0
    backlash: float = 0.0
    shoulder: float = 0.0
    stray_depth: Range = (0.0, 0.0)
    untunable: float = 0.0


# 0.5 pA a point, as in the measured Ge/Si scans.
_LAB = TransportConditions(current_noise=1.6e-13, charge_noise=2e-4, traps=1, shoulder=0.6)
# What each difficulty sets.
CONDITIONS = {
    "easy": TransportConditions(current_noise=5e-14, charge_noise=5e-5),
    "lab": _LAB,
    "hard": TransportConditions(
        current_noise=4e-13,
        charge_noise=5e-4,
        drift=5e-6,
        traps=3,
        backlash=0.05,
        shoulder=0.9,
        stray_depth=(0.1, 0.4),
        untunable=0.15,
    ),
    # Its imperfections come on top of these.
    "wild": _LAB,
}


def _gating(rng: Generator, widths: Floats) -> Floats:
    """Each gate acts mostly on its own barrier, and on the others less the further away they are."""
    reach = np.array([[1, 0.1, 0.03, 0.06, 0.02], [0.1, 1, 0.1, 0.05, 0.05], [0.03, 0.1, 1, 0.02, 0.06]])
    return np.where(reach < 1, reach * rng.uniform(0.5, 1.4, reach.shape), 1) / widths[:, np.newaxis]


def _induced(rng: Generator, platform: Platform) -> Floats:
    induced = np.empty((2, BIAS))
    for dot, (own, other, near, far) in enumerate(((LP, RP, LB, RB), (RP, LP, RB, LB))):
        induced[dot, [own, other]] = 1, rng.uniform(*platform.cross_plunger) / 2
        induced[dot, [near, MB, far]] = rng.uniform([0.3, 0.25, 0.03], [0.65, 0.55, 0.15])
    return induced / rng.uniform(*platform.period, (2, 1))


def _spectra(rng: Generator, spacing: float) -> tuple[Floats, Floats]:
    """Return levels and their couplings. A dot keeps much of its spectrum from one charge to the next."""
    shape = (2, _CHARGES, _STATES)
    gaps = spacing * rng.uniform(0.6, 1.2, (2, 1, _STATES)) * rng.lognormal(0, 0.05, shape)
    gaps[..., 0] = 0.0
    gaps[..., 1] = spacing * rng.lognormal(0, 0.05, shape[:2])
    strengths = rng.lognormal(0, 0.3, (2, 1, _STATES)) * rng.lognormal(0, 0.1, shape)
    # Higher states reach further into the barrier.
    strengths *= 1 + rng.uniform(0.1, 0.4) * np.arange(_STATES)
    strengths[..., 0] = 1.0
    return gaps.cumsum(axis=2), strengths


def _directions(rng: Generator, *shape: int) -> Floats:
    vectors = rng.standard_normal(shape)
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def _disorder(rng: Generator, width: float) -> Floats:
    numbers = _directions(rng, 2, _WAVES, 3) * 2 * np.pi / (width * rng.uniform(*_WAVELENGTH, (2, _WAVES, 1)))
    return np.dstack((np.full((2, _WAVES), _WAVE_SIZE), rng.uniform(0, 2 * np.pi, (2, _WAVES)), numbers))


def _traps(rng: Generator, count: int, working: Floats, width: float) -> Floats:
    """Each trap switches within a slab of gate space, under a barrier width thick, that passes near `working`."""
    traps = np.empty((count, 9))
    for trap in traps:
        normal = np.append(_directions(rng, 3), rng.uniform(-0.15, 0.15, 2))
        half_thickness = width * rng.uniform(0.2, 0.4)
        trap[:BIAS] = normal / half_thickness
        trap[BIAS] = (width * rng.uniform(-4, 4) - normal @ working[:BIAS]) / half_thickness
        # A trap lies much nearer to one dot than to the other.
        trap[TRAP_CHARGES] = rng.choice([-1, 1]) * rng.uniform(0.025, 0.05) * rng.permutation([1, rng.uniform(0, 0.4)])
        trap[TRAP_DWELL] = rng.uniform(1.5, 5.0)
    return traps


def draw_model(rng: Generator, platform: Platform, conditions: TransportConditions) -> TransportModel:
    """Return a device with random parameters."""
    widths = rng.uniform(*platform.barrier_width, 3)
    charging = rng.uniform(*platform.charging, 2)
    # Coulomb blockade ends where a barrier's rate reaches the charging energy.
    attempt_energy = float(np.mean(platform.charging))
    spacing = rng.uniform(*platform.spacing)
    levels, strengths = _spectra(rng, spacing)
    thermal_energy = BOLTZMANN * rng.uniform(*platform.temperature)
    model = TransportModel(
        gating=platform.polarity * _gating(rng, widths),
        thresholds=rng.uniform(*platform.pinch_off, 3) / widths,
        shunts=np.zeros(3),
        shoulders=rng.uniform([0, -2], [conditions.shoulder, 0.5], (3, 2)),
        attempt_energy=attempt_energy,
        working_opacity=math.log(attempt_energy / (2 * math.pi * HBAR * platform.working_rate)),
        series_resistance=rng.uniform(1.0, 4.0),
        induced=-platform.polarity * _induced(rng, platform),
        charge_offsets=rng.uniform(0, _CHARGES, 2),
        charging=charging,
        mutual=rng.uniform(*platform.mutual),
        thermal_energy=thermal_energy,
        dephasing=thermal_energy * rng.uniform(*platform.dephasing),
        spacing=spacing,
        levels=levels,
        strengths=strengths,
        inelastic=math.exp(rng.uniform(*np.log(platform.inelastic))),
        disorder=_disorder(rng, widths.mean()),
        stray_dot=rng.uniform(-0.3, 0.3, BIAS) / np.mean(platform.period),
        stray_depth=rng.uniform(*conditions.stray_depth),
        traps=np.empty((0, 9)),
    )
    working = model.with_rates(np.zeros(BIAS + 1), [platform.working_rate] * 3)
    model = replace(model, traps=_traps(rng, conditions.traps, working, widths.mean()))
    if rng.random() >= conditions.untunable:
        return model
    broken = np.arange(3) == rng.integers(3)
    if rng.choice(FAULTS) == NO_PINCH_OFF:
        return replace(model, shunts=broken * rng.uniform(0.6, 0.9), fault=NO_PINCH_OFF)
    return replace(model, thresholds=np.where(broken, -20.0, model.thresholds), fault=NO_CONDUCTION)
