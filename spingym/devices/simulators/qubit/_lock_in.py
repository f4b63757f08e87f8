"""A lock-in amplifier: two quadratures behind a first-order filter, with noise and glitches."""

import math

import numba
import numpy as np
from numpy.random import Generator

from spingym.scans import Floats

SIGNALS = ("lockin_x", "lockin_y", "lockin_r")
# The root-mean-square of the first harmonic of a square wave from 0 to 1.
_CHOPPED = math.sqrt(2) / math.pi
# A glitch throws the output this far (A), as the mean of an exponential law.
_GLITCH_SIZE = 1.5e-13


@numba.njit(cache=True)
def _filter(state: Floats, targets: Floats, memories: Floats, kicks: Floats) -> Floats:
    output = np.empty_like(targets)
    for i, memory in enumerate(memories):
        state[:] = memory * state + (1 - memory) * targets[i] + kicks[i]
        output[i] = state
    return output


class LockIn:
    """Demodulates the current that a chopped drive adds. A request's integration time is its time constant.

    Args:
        density: the white noise (A per root Hz) at the chopping frequency.
        glitch_rate: how often (1/s) a disturbance throws the output, which then looks like a narrow peak.
    """

    def __init__(self, rng: Generator, density: float, glitch_rate: float) -> None:
        self._rng = rng
        self._density = density
        self._glitch_rate = glitch_rate
        phase = rng.uniform(0, 2 * np.pi)
        self._phase = np.array([math.cos(phase), math.sin(phase)])
        self._state = np.zeros(2)
        self._time = -math.inf

    def read(self, currents: Floats, ends: Floats, time_constant: float, signal: str, pick_up: complex = 0j) -> Floats:
        """Return one signal at each of the lab times `ends`, where the drive added `currents` (A) since the last.

        `pick_up` (A) reaches the lock-in past the chip, as x + iy.
        """
        dwells = np.diff(ends, prepend=self._time)
        memories = np.exp(-dwells / time_constant)
        spread = self._density * np.sqrt((1 - memories**2) / (4 * time_constant))
        kicks = self._rng.normal(0, spread[:, np.newaxis], (len(ends), 2))
        glitches = self._rng.random(len(ends)) < self._glitch_rate * np.minimum(dwells, time_constant)
        kicks[glitches] += np.outer(self._rng.exponential(_GLITCH_SIZE, glitches.sum()), self._phase)
        x, y = _filter(self._state, np.outer(_CHOPPED * currents, self._phase), memories, kicks).T
        x = x + pick_up.real
        y = y + pick_up.imag
        self._time = float(ends[-1])
        return {"lockin_x": x, "lockin_y": y, "lockin_r": np.hypot(x, y)}[signal]
