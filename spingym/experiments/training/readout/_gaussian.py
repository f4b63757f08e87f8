"""The lesson of the paper's network B: synthetic blips in white noise."""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.special import expit

from spingym.analysis.readout.forward import white_log_ratios
from spingym.devices.simulators.ranges import log_uniform
from spingym.devices.simulators.readout import draw_blips, white_sigma
from spingym.learned.readout.network import SAMPLES
from spingym.scans import Floats

# The paper's window holds eight mean dwell times.
DWELLS_IN_WINDOW = 8
# A little beyond the paper's range of r, so that its ends are not the edge of what the network has seen.
_R = (0.7, 1200.0)
# This share of the batches has other lengths and dwell times than the paper's.
_VARIED = 0.2
# The range of those lengths, in samples.
_LENGTHS = (60, SAMPLES)
# The range of those dwell times, as shares of the length.
_DWELLS = (0.03, 0.4)
# The size of the baseline's offsets, in half-steps.
_OFFSET = 0.9
# Offsets are taught only above this r. Below it, not trusting the baseline would cost accuracy.
_OFFSET_FROM_R = 70.0


def gaussian_lesson(rng: Generator, count: int) -> tuple[NDArray[np.float32], Floats]:
    """Draw shots, each with the exact filter's probability for its true parameters.

    That probability is the mean of the true label, so it teaches the same network with far less noise.
    """
    samples = SAMPLES
    out_time, in_time = np.full((2, count), SAMPLES / DWELLS_IN_WINDOW)
    if rng.random() < _VARIED:
        samples = int(rng.integers(*_LENGTHS)) if rng.random() < 0.6 else SAMPLES
        out_time, in_time = (samples * log_uniform(rng, *_DWELLS, count) for _ in range(2))
    r = log_uniform(rng, *_R, count)
    sigma = white_sigma(r, SAMPLES / DWELLS_IN_WINDOW)
    offsets = rng.uniform(-_OFFSET, _OFFSET, count) * (r > _OFFSET_FROM_R) * (rng.random(count) < 0.5)
    shots = draw_blips(rng, rng.random(count) < 0.5, samples, out_time, in_time)
    shots += sigma[:, np.newaxis] * rng.standard_normal(shots.shape, np.float32) + offsets[:, np.newaxis]
    return shots, expit(white_log_ratios(shots, offsets, 2 / sigma**2, 1 / out_time, 1 / in_time))
