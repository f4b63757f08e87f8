"""Noise sources that remember their state from one request to the next."""

import math

import numba
import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from spingym.scans import Floats

# One relaxation process a decade, from an hour to milliseconds, adds up to 1/f within a few per cent.
_CORNERS = 2 * np.pi * np.logspace(-4, 2, 7)


@numba.njit(cache=True)
def _relax(rng: Generator, state: Floats, rates: Floats, last: float, times: Floats) -> Floats:
    total = np.zeros((len(times), state.shape[0]))
    for j, rate in enumerate(rates):
        before = last
        for i, time in enumerate(times):
            # Between updates this close, a process moves by under 3% of its spread, so slow ones are held.
            if rate * (time - before) > 4e-4 or i == len(times) - 1:
                memory = math.exp(-rate * max(time - before, 0.0))
                kick = math.sqrt(1 - memory * memory)
                before = time
                for channel in range(state.shape[0]):
                    state[channel, j] = memory * state[channel, j] + kick * rng.standard_normal()
            for channel in range(state.shape[0]):
                total[i, channel] += state[channel, j]
    return total


@numba.njit(cache=True)
def _relax_once(kicks: Floats, state: Floats, rates: Floats, seconds: float) -> Floats:
    total = np.zeros((1, state.shape[0]))
    for j, rate in enumerate(rates):
        memory = math.exp(-rate * max(seconds, 0.0))
        for channel in range(state.shape[0]):
            state[channel, j] = memory * state[channel, j] + math.sqrt(1 - memory * memory) * kicks[j, channel]
            total[0, channel] += state[channel, j]
    return total


class PinkNoise:
    """Independent channels of 1/f noise. `densities` are their one-sided amplitudes at 1 Hz, per root hertz."""

    def __init__(self, rng: Generator, densities: ArrayLike) -> None:
        self._rng = rng
        # A spectrum of A^2 / f holds a variance of A^2 ln 10 in each decade.
        self._spread = np.atleast_1d(densities) * math.sqrt(math.log(10))
        self._state = rng.standard_normal((len(self._spread), len(_CORNERS)))
        self._time = 0.0

    @property
    def present(self) -> Floats:
        """Each channel's value at the last time asked for."""
        return self._state.sum(axis=1) * self._spread

    def at(self, times: Floats) -> Floats:
        """Return the noise at rising lab times: one row a time, one column a channel."""
        if len(times) == 1:
            # The same draws as below, where handing a generator to compiled code would take most of the time.
            kicks = self._rng.standard_normal(self._state.shape[::-1])
            values = _relax_once(kicks, self._state, _CORNERS, times[0] - self._time)
        else:
            values = _relax(self._rng, self._state, _CORNERS, self._time, times)
        self._time = float(times[-1])
        return values * self._spread


class Fluctuator:
    """A charge trap that switches between 0 and 1 after `dwell` seconds on average."""

    def __init__(self, rng: Generator, dwell: float) -> None:
        self._rng = rng
        self._dwell = dwell
        self.present = int(rng.integers(2))
        self._next_switch = rng.exponential(dwell)

    def at(self, times: Floats) -> Floats:
        """Return the state at rising lab times."""
        switches = []
        while self._next_switch <= times[-1]:
            switches.append(self._next_switch)
            self._next_switch += self._rng.exponential(self._dwell)
        states = (self.present + np.searchsorted(switches, times, side="right")) % 2
        self.present = int(states[-1])
        return states.astype(float)


@numba.njit(cache=True)
def amplify(rng: Generator, signal: Floats, density: float, bandwidth: float, step: float) -> Floats:
    """Add white noise of a one-sided `density` and apply a first-order low-pass filter, in place.

    The samples are `step` seconds apart, and the filter has settled on the first of them.
    """
    memory = math.exp(-2 * math.pi * bandwidth * step)
    spread = density * math.sqrt(math.pi / 2 * bandwidth)
    kick = spread * math.sqrt(1 - memory * memory)
    output = signal[0] + spread * rng.standard_normal()
    for i in range(len(signal)):
        output = memory * output + (1 - memory) * signal[i] + kick * rng.standard_normal()
        signal[i] = output
    return signal
