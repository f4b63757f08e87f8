"""The lessons of the paper's networks C and D: a lab's own shots, and synthetic blips in its own noise."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.linalg import solve_triangular
from scipy.special import expit, logit

from spingym.analysis.readout import Calibration, RobustFilter
from spingym.analysis.readout.network import between_levels
from spingym.analysis.readout.noise_model import NoiseModel
from spingym.devices.simulators.ranges import log_uniform
from spingym.devices.simulators.readout import draw_blips
from spingym.scans import Floats

from ._descent import Lesson
from ._gaussian import DWELLS_IN_WINDOW

# A network would learn few rows of noise by heart. Below this many, ever more is Gaussian noise of their spectrum.
_AMPLE_ROWS = 4000
# Some of the noise is Gaussian, however many rows there are.
_MOST_MEASURED_SHARE = 0.9
# A known step wanders from day to day by these factors.
_STEP_SPREAD = (0.85, 1.18)
# Known dwell times wander by these.
_TIME_SPREAD = (0.7, 1.4)
# Where the step is unknown: the range of r in the noise's white part.
_ANY_R = (15.0, 1500.0)
# Where the dwell times are unknown: the factors on the paper's.
_ANY_TIME = (0.3, 2.0)


@dataclass(frozen=True)
class Blips:
    """The lab's blips, as far as they are known: their height in the noise's unit, and mean times in samples."""

    step: float | None = None
    out_time: float | None = None
    in_time: float | None = None


def shots_lesson(rows: Floats, calibration: Calibration) -> Lesson:
    """Teach measured shots, with the robust filter's probabilities as their labels."""
    shots = between_levels(rows, calibration)
    odds = RobustFilter(calibration).log_odds(rows)
    # The network is to expect both spins equally often, so shots of the rarer one are drawn more often.
    weights = np.cumsum(expit(odds) / calibration.spin_up + expit(-odds) / (1 - calibration.spin_up))
    labels = expit(odds - logit(calibration.spin_up))

    def lesson(rng: Generator, count: int) -> tuple[Floats, Floats]:
        chosen = np.searchsorted(weights, rng.uniform(0, weights[-1], count))
        return shots[chosen], labels[chosen]

    return lesson


def noise_lesson(noise: Floats, blips: Blips) -> Lesson:
    """Teach synthetic blips in rows of measured noise about zero.

    The rows themselves carry what a spectrum cannot, such as a fluctuator's jumps.
    """
    samples = noise.shape[1]
    colour = solve_triangular(NoiseModel.fit(noise).whitener(samples), np.eye(samples), lower=True).T.astype(np.float32)
    measured_share = _MOST_MEASURED_SHARE * min(len(noise) / _AMPLE_ROWS, 1.0)
    white = math.sqrt(np.mean(np.diff(noise) ** 2) / 2)
    dwell = samples / DWELLS_IN_WINDOW

    def lesson(rng: Generator, count: int) -> tuple[Floats, Floats]:
        rows = noise[rng.integers(len(noise), size=count)] * rng.choice([-1, 1], (count, 1))
        backwards = rng.random(count) < 0.5
        gaussian = rng.random(count) >= measured_share
        rows[backwards] = rows[backwards, ::-1]
        rows[gaussian] = rng.standard_normal((np.count_nonzero(gaussian), samples), np.float32) @ colour
        if blips.step is None:
            half_steps = white * np.sqrt(log_uniform(rng, *_ANY_R, count) / (blips.in_time or dwell))
        else:
            half_steps = abs(blips.step) / 2 * log_uniform(rng, *_STEP_SPREAD, count)
        out_time, in_time = (
            (time or dwell) * log_uniform(rng, *(_TIME_SPREAD if time else _ANY_TIME), count)
            for time in (blips.out_time, blips.in_time)
        )
        spin_up = rng.random(count) < 0.5
        shots = draw_blips(rng, spin_up, samples, out_time, in_time) + rows / half_steps[:, np.newaxis]
        return shots, spin_up.astype(float)

    return lesson
