"""Draw a random accumulation-mode array. docs/arrays.md gives the source of each range."""

import math

import numpy as np
from numpy.random import Generator

from spingym.scans import Floats

from ...constants import BOLTZMANN
from ..dots._model import Sensor
from ..dots.charges import Energies
from ..ranges import log_uniform
from ._model import ArrayModel, Constrictions, Resonator

# The gates that follow the plungers and barriers: the two reservoirs', then the sensor's.
OUTER_GATES = ("R1", "R2", "SB1", "S", "SB2")
# The mean voltage (V) at which a gate pinches off, with every other gate at its own threshold.
_THRESHOLD = 0.55
# One sigma (V) of those thresholds, as in arXiv 2605.12143 and 2412.07676.
_THRESHOLD_SPREAD = 0.07
# A gate's pull falls by this factor for each further dot that lies between.
_SCREENING = 0.3
# The largest step of a stray dot in the sensor's signal, as a share of that of the farthest real dot.
_STRAY = {"easy": 0.0, "lab": 0.3, "hard": 0.6}
# The farthest dot of a long row shifts the sensor by this share of what the nearest does.
_FARTHEST = 0.3


def _falling(rng: Generator, distances: Floats, low: float, high: float) -> Floats:
    """Draw pulls that lie from `low` to `high` at a distance of one dot or less, and are screened beyond."""
    return rng.uniform(low, high, distances.shape) * _SCREENING ** np.maximum(np.ceil(distances) - 1, 0)


def _electrostatics(rng: Generator, dots: int, places: Floats) -> tuple[Floats, Floats]:
    """Return the charging matrix (eV), and the lever arms (eV/V) of the gates at these places along the row."""
    # Capacitances are in e/V, so that the inverse of the Maxwell matrix is in eV.
    total = 1 / (rng.uniform(2.5e-3, 4.5e-3) * (1 + 0.12 * np.clip(rng.standard_normal(dots), -2, 2)))
    mutual = np.diag(rng.uniform(0.1, 0.2, dots - 1) * np.minimum(total[1:], total[:-1]), 1)
    charging = np.linalg.inv(np.diag(total) - mutual - mutual.T)
    distances = np.abs(places - np.arange(dots)[:, np.newaxis])
    plungers = np.where(distances[:, :dots] == 0, 1.0, _falling(rng, distances[:, :dots], 0.1, 0.25))
    barriers = _falling(rng, distances[:, dots:], 0.25, 0.45)
    outer = rng.uniform(0.005, 0.02, (dots, len(OUTER_GATES)))
    cells = rng.uniform(0.035, 0.055, (dots, 1))
    return charging, charging @ (np.hstack((plungers, barriers, outer)) / cells)


def _barrier_pulls(rng: Generator, dots: int, places: Floats) -> Floats:
    """Return the opening that a volt on each gate adds to each barrier of the row."""
    distances = np.abs(places - places[dots:, np.newaxis])
    plungers = _falling(rng, distances[:, :dots], 0.08, 0.15)
    barriers = np.where(distances[:, dots:] == 0, 1.0, _falling(rng, distances[:, dots:], 0.03, 0.08))
    # A decade of coupling is two of transmission.
    per_volt = 2 * math.log(10) / log_uniform(rng, 0.033, 0.11, dots + 1)
    return np.hstack((plungers, barriers, np.zeros((dots + 1, len(OUTER_GATES))))) * per_volt[:, np.newaxis]


def _sensor(rng: Generator, difficulty: str, dots: int, places: Floats, sign: float, idle: int) -> Sensor:
    """Draw a sensing dot beside one end of the row."""
    width = rng.uniform(0.14, 0.22)
    fall = max(_FARTHEST ** (1 / (dots - 1)), 0.6)
    nearness = np.cumprod([1.0, *fall ** rng.uniform(0.75, 1.25, dots - 1)])[:: rng.choice((-1, 1))]
    # As in measured diagrams, a cell of a plunger moves the sensor by more than the carrier that it adds.
    row = np.interp(places, np.arange(dots), nearness) * rng.uniform(0.08, 0.2, len(places))
    gates = np.array([*row, 0.02, 0.02, rng.uniform(0.2, 0.4), 1.0, rng.uniform(0.2, 0.4), *[0.0] * idle])
    couplings = nearness * width * rng.uniform(0.15, 0.25)
    stray = np.zeros(len(gates))
    stray[: len(places)] = rng.uniform(0, 3, len(places))
    return Sensor(
        gates=sign * gates / rng.uniform(0.048, 0.072),
        couplings=couplings,
        offset=rng.random(),
        width=width,
        height=rng.uniform(0.6, 1.4) * 1e-3,
        stray=sign * stray,
        stray_coupling=couplings.min() * rng.uniform(0, _STRAY[difficulty]),
    )


def draw_array(rng: Generator, difficulty: str, dots: int, sign: float, idle: int = 1) -> ArrayModel:
    """Draw a row of dots that is closed at 0 V, and that voltages of this `sign` open. It has no fault.

    After the gates come so many `idle` controls, such as the rf frequency, which pull on nothing.
    """
    # Along the row, in dots: the plungers, then the barriers, each half a dot before the plunger of its index.
    places = np.concatenate((np.arange(dots), np.arange(dots + 1) - 0.5))
    gates = len(places) + len(OUTER_GATES)
    thresholds = _THRESHOLD + _THRESHOLD_SPREAD * np.clip(rng.standard_normal(gates), -3, 3)

    def per_control(pulls: Floats) -> Floats:
        """Give pulls the carriers' sign, and columns for the idle controls."""
        return sign * np.pad(pulls, ((0, 0), (0, idle)))

    def constrictions(pulls: Floats) -> Constrictions:
        return Constrictions(per_control(pulls), -pulls @ thresholds)

    charging, lever_arms = _electrostatics(rng, dots, places)
    outer = np.eye(gates)[len(places) :]
    sensor_shares = np.array([[1.0, 0.08, 0.03], [0.3, 1.0, 0.3], [0.03, 0.08, 1.0]])
    kelvin = rng.uniform(0.075, 0.25 if difficulty == "hard" else 0.15)
    return ArrayModel(
        energies=Energies(charging, rng.uniform(4e-4, 8e-4, dots - 1), BOLTZMANN * kelvin),
        lever_arms=per_control(lever_arms),
        offsets=np.diag(charging) / 2 - lever_arms @ thresholds,
        # An open lead empties a level in about Planck's constant over the level spacing.
        rates=log_uniform(rng, 5e10, 2e11, 2),
        sensor=_sensor(rng, difficulty, dots, places, sign, idle),
        barriers=constrictions(_barrier_pulls(rng, dots, places)),
        reservoirs=constrictions(outer[:2] / rng.uniform(0.015, 0.03, (2, 1))),
        sensor_channel=constrictions(sensor_shares @ outer[2:] / rng.uniform(0.02, 0.04, (3, 1))),
        filling_gain=rng.uniform(1.1, 1.4),
        open_current=log_uniform(rng, 0.5e-9, 3e-9),
        resonator=Resonator(
            frequency=rng.uniform(110e6, 240e6),
            quality=rng.uniform(20, 60),
            phase=rng.uniform(0, 2 * np.pi),
            background=rng.uniform(8e-3, 12e-3),
            depth=rng.uniform(0.6, 0.9),
        ),
    )
