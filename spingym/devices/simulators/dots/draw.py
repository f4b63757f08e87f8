"""Draw a random dot array, or take one from a QArray model."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator

from spingym.errors import InputError, UnknownNameError
from spingym.scans import Floats

from ...constants import BOLTZMANN
from ..ranges import Range, log_uniform
from ._model import DotArrayModel, Sensor
from ._qarray import import_qarray
from .charges import Energies

# The judge tries every move of one carrier or none on each dot, and there are 3 ** dots of them.
MOST_DOTS = 8
# Positive voltages load the first, and negative ones the second.
CARRIERS = ("electrons", "holes")


@dataclass(frozen=True)
class Conditions:
    """What a difficulty sets. Ranges are (low, high); dots' energies are shares of the charging energy.

    Attributes:
        white: the noise of one 10 µs pixel, as a share of the sensor's peak.
        sensor_noise, level_noise: 1/f noise at 1 Hz per root hertz, on the sensor (peak widths) and on each dot.
        trap: the step (peak widths) of a fast trap beside the sensor.
        coupling: the step (peak widths) of a carrier on the dot nearest to the sensor.
        rates: of the reservoirs (Hz). Slow ones latch.
        tunnel: the coupling between neighbours.
        drift: the spread of each dot's drift, per second.
        switches: the number of slow traps that move the dots.
        stray: the largest step of a stray dot, beside that of the weakest real one.
        faults: the share of devices that cannot be tuned.
    """

    white: float
    sensor_noise: float
    level_noise: float
    trap: Range
    coupling: Range
    rates: Range
    tunnel: Range
    drift: float
    switches: int = 0
    stray: float = 0.0
    faults: float = 0.0


# Noise as in the measured diagrams: a carrier's step is 3 to 12 times that of one pixel.
_LAB = Conditions(
    white=0.014,
    sensor_noise=3e-3,
    level_noise=6e-4,
    trap=(0.005, 0.025),
    coupling=(0.08, 0.14),
    rates=(5e4, 5e5),
    tunnel=(0.003, 0.02),
    drift=2e-5,
)

# What each difficulty sets.
CONDITIONS = {
    "easy": Conditions(
        white=0.003,
        sensor_noise=5e-4,
        level_noise=1e-4,
        trap=(0.0, 0.0),
        coupling=(0.09, 0.13),
        rates=(2e6, 1e7),
        tunnel=(0.002, 0.01),
        drift=0.0,
    ),
    "lab": _LAB,
    "hard": Conditions(
        white=0.022,
        sensor_noise=6e-3,
        level_noise=2e-3,
        trap=(0.01, 0.04),
        coupling=(0.06, 0.12),
        rates=(2e4, 2e5),
        tunnel=(0.005, 0.04),
        drift=3e-4,
        switches=2,
        stray=0.7,
        faults=0.1,
    ),
    # A wild chip is one of `lab`, with imperfections on top.
    "wild": _LAB,
}


def check_array(dots: int, carrier: str = CARRIERS[0]) -> None:
    """Refuse an array that is too short or too long, or an unknown carrier."""
    if carrier not in CARRIERS:
        raise UnknownNameError.among("carrier", carrier, CARRIERS)
    if isinstance(dots, bool) or not isinstance(dots, int | np.integer) or not 2 <= dots <= MOST_DOTS:
        raise InputError(f"An array has from 2 to {MOST_DOTS} dots, not {dots!r}.")


def _draw_sensor(rng: Generator, conditions: Conditions, dots: int, cell: float, sign: float) -> Sensor:
    """Draw a sensor beside the row, for cells of about this many volts. Its own gate comes after the plungers."""
    width = rng.uniform(0.14, 0.22)
    nearness = 1 / np.hypot(1, (np.arange(dots) - rng.uniform(-1, dots)) / (0.4 + 0.45 * dots))
    nearness *= rng.uniform(0.75, 1, dots)
    nearness /= nearness.max()
    gates = sign * np.append(nearness * rng.uniform(0.1, 0.25, dots), 1) / (cell * rng.uniform(1.6, 2.4))
    couplings = nearness * width * rng.uniform(*conditions.coupling)
    sensor = Sensor(gates, couplings, rng.random(), width, rng.uniform(0.6, 1.4) * 1e-3)
    if not conditions.stray:
        return sensor
    stray = np.append(rng.uniform(0, 0.15, dots), 0) / cell
    return replace(sensor, stray=stray, stray_coupling=couplings.min() * rng.uniform(0, conditions.stray))


def draw_model(rng: Generator, conditions: Conditions, dots: int, carrier: str) -> DotArrayModel:
    """Draw a row of dots whose cells are about 30 mV wide, and which are all empty at 0 V."""
    sign = 1.0 if carrier == "electrons" else -1.0
    # Capacitances are in e/V. Charging energies of 2 to 3 meV, as in small Si, Ge and GaAs dots.
    total = 1 / (rng.uniform(2e-3, 3e-3) * rng.uniform(0.88, 1.12, dots))
    mutual = np.diag(rng.uniform(0.08, 0.2, dots - 1) * np.minimum(total[1:], total[:-1]), 1)
    distance = np.abs(np.arange(dots) - np.arange(dots)[:, np.newaxis])
    reach = np.where(distance > 0, rng.uniform(0.06, 0.38, (dots, dots)) * 0.3 ** (distance - 1.0), 1.0)
    gates = np.column_stack((reach, rng.uniform(0.01, 0.04, dots))) / rng.uniform(0.025, 0.036, (dots, 1))
    between = mutual + mutual.T
    between += np.diag(total - between.sum(axis=1) - gates.sum(axis=1))
    # The Maxwell matrix has each dot's total capacitance on its diagonal, and minus the mutual ones beside it.
    charging = np.linalg.inv(np.diag(between.sum(axis=1) + gates.sum(axis=1)) - mutual - mutual.T)
    lever_arms = charging @ (sign * gates)
    thresholds = np.append(sign * (rng.uniform(0.08, 0.2) + rng.uniform(-0.03, 0.03, dots)), 0)
    model = DotArrayModel(
        _energies(rng, conditions, charging, BOLTZMANN * rng.uniform(0.08, 0.2)),
        lever_arms,
        np.diag(charging) / 2 - lever_arms @ thresholds,
        log_uniform(rng, *conditions.rates, dots),
        _draw_sensor(rng, conditions, dots, 0.03, sign),
    )
    if rng.random() >= conditions.faults:
        return model
    if rng.random() < 0.5:
        return replace(model, sensor=replace(model.sensor, height=0.0), fault="the sensor has no Coulomb peaks")
    couplings = model.sensor.couplings * 1e-3
    return replace(model, sensor=replace(model.sensor, couplings=couplings), fault="the sensor does not feel the dots")


def _electrostatics(array: Any) -> tuple[Floats, Floats]:
    charging = np.array(array.cdd_inv, dtype=float)
    return charging, charging @ np.array(array.cgd, dtype=float)


def _energies(rng: Generator, conditions: Conditions, charging: Floats, thermal: float) -> Energies:
    tunnel = log_uniform(rng, *conditions.tunnel, len(charging) - 1) * np.diag(charging).min()
    return Energies(np.ascontiguousarray(charging), tunnel, thermal)


def adopt_model(rng: Generator, conditions: Conditions, array: Any) -> DotArrayModel:
    """Return a user's QArray model, with the tunnel couplings and rates that QArray has no place for."""
    qarray = import_qarray("A model of your own")
    if not isinstance(array, qarray.DotArray | qarray.ChargeSensedDotArray):
        raise InputError(f"The model must be QArray's DotArray or ChargeSensedDotArray, not {type(array).__name__}.")
    charging, lever_arms = _electrostatics(array)
    dots, gates = lever_arms.shape
    check_array(dots)
    if gates < dots or not np.all(np.abs(lever_arms[:, :dots]).argmax(axis=1) == np.arange(dots)):
        raise InputError(
            f"The model's first {dots} gates must be its plungers, each pulling hardest on its own dot. Reorder Cgd."
        )
    if isinstance(array, qarray.ChargeSensedDotArray):
        # A peak lies where the first sensor's next carrier costs nothing.
        row = np.array(array.cdd_inv_full, dtype=float)[dots]
        pull = row @ np.array(array.cgd_full, dtype=float) / row[dots]
        width = float(array.coulomb_peak_width) / row[dots]
        sensor = Sensor(pull, row[:dots] / row[dots], 0.5, width, math.pi * width / 2 / math.tanh(math.pi * width / 2))
    else:
        cell = float(np.mean(np.diag(charging) / np.abs(np.diag(lever_arms))))
        sensor = _draw_sensor(rng, replace(conditions, stray=0.0), dots, cell, float(np.sign(lever_arms[0, 0])))
        sensor = replace(sensor, gates=np.insert(sensor.gates, [dots] * (gates - dots), 0.0))
        lever_arms = np.column_stack((lever_arms, np.zeros(dots)))
    # QArray's energy is twice ours, and it weighs that against Boltzmann's constant times its T.
    energies = _energies(rng, conditions, charging, BOLTZMANN * float(array.T) / 2)
    return DotArrayModel(energies, lever_arms, np.zeros(dots), log_uniform(rng, *conditions.rates, dots), sensor)
