"""Shots of an Elzerman cycle from the telegraph engine: empty the dot, load it, and read its spin."""

import math
from dataclasses import dataclass

import numba
import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray
from scipy.special import expit

from spingym.errors import InputError
from spingym.scans import Axis, Floats, Scan

from ...constants import BOLTZMANN
from .._telegraph import DOWN, EMPTY, UP, _tunnel, box_average
from .sensor_noise import SensorNoise

# While emptying and loading, both levels lie this many kT clear of the Fermi energy.
_CLEARANCE = 30.0
# One batch of shots holds at most this many samples, which take 800 MB.
_MOST_SAMPLES = 100_000_000


@numba.njit(cache=True)
def _cycles(
    rng: Generator,
    energies: Floats,
    samples: NDArray[np.int64],
    flips: Floats,
    rate: float,
    zeeman: float,
    relaxation: float,
) -> tuple[Floats, NDArray[np.bool_]]:
    """Return the share of each sample for which the dot is empty, and each spin at the start of the read stage.

    Times are in samples. Where `flips` is not NaN, a loaded spin is set to up with that probability.
    """
    empty = np.empty((len(flips), samples.sum()))
    spin_up = np.empty(len(flips), np.bool_)
    state = np.full(1, DOWN)
    rates = np.full(1, rate)
    no_wait = np.zeros(1)
    for shot, flip in enumerate(flips):
        first = 0
        for stage, count in enumerate(samples):
            if stage == 2:
                if state[0] != EMPTY and not math.isnan(flip):
                    state[0] = UP if rng.random() < flip else DOWN
                spin_up[shot] = state[0] == UP
            level = np.full((1, 1), energies[stage])
            duration = np.full(1, float(count))
            times, _, charges = _tunnel(
                rng, state, level, no_wait, duration, rates[np.newaxis], zeeman, relaxation, 1.0
            )
            empty[shot, first : first + count] = box_average(times, 1.0 - charges, 1.0, count)
            first += count
    return empty, spin_up


@dataclass(frozen=True)
class ElzermanCycle:
    """A dot and its pulse sequence. The defaults are the field, temperature and window of Struck et al. (2021).

    Attributes:
        tunnel_rate: the bare rate (Hz) between dot and reservoir.
        read_level: how far (eV) the Fermi energy lies above the middle of the two spin levels while reading.
        zeeman_energy: (eV).
        temperature: of the electrons (K).
        relaxation_rate: from spin up to spin down (Hz).
        empty_time, load_time, read_time: the three stages (s).
        sample_time: (s).
    """

    tunnel_rate: float = 1e3
    read_level: float = 0.0
    zeeman_energy: float = 77e-6
    temperature: float = 0.114
    relaxation_rate: float = 1.0
    empty_time: float = 5e-3
    load_time: float = 3e-3
    read_time: float = 8e-3
    sample_time: float = 8e-3 / 495

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            may_vanish = name in ("zeeman_energy", "relaxation_rate")
            if not math.isfinite(value) or (name != "read_level" and not (value > 0 or (may_vanish and value == 0))):
                raise InputError(f"The cycle's {name} is {value}, but must be finite and above zero.")

    @property
    def _samples(self) -> NDArray[np.int64]:
        stages = np.array([self.empty_time, self.load_time, self.read_time])
        return np.maximum(np.rint(stages / self.sample_time), 1).astype(np.int64)

    @property
    def window(self) -> tuple[float, float]:
        """When (s) the read stage starts and stops."""
        _, start, stop = (self._samples.cumsum() * self.sample_time).tolist()
        return start, stop

    def shots(
        self,
        count: int,
        rng: Generator | int | None = None,
        noise: SensorNoise | None = None,
        spin_up: ArrayLike | None = None,
    ) -> tuple[Scan, NDArray[np.bool_]]:
        """Return whole cycles, at -1 for an occupied dot and 1 for an empty one, and whether each spin was up.

        Either spin loads equally often. `spin_up` sets the probability of up instead, for all shots or for each, as a
        microwave burst would.
        """
        length = int(self._samples.sum())
        if not 0 < count * length <= _MOST_SAMPLES:
            raise InputError(f"Ask for 1 to {_MOST_SAMPLES // length:,} shots of this length at a time, not {count:,}.")
        if spin_up is not None:
            chances = np.asarray(spin_up, dtype=float)
            if chances.shape not in ((), (count,)) or not np.all((chances >= 0) & (chances <= 1)):
                raise InputError("Give spin_up as one probability from 0 to 1, or as one for each shot.")
        generator = np.random.default_rng(rng)
        kt = BOLTZMANN * self.temperature
        zeeman = self.zeeman_energy / kt
        down = -zeeman / 2 - self.read_level / kt
        flips = np.full(count, np.nan if spin_up is None else spin_up, dtype=float)
        energies = np.array([_CLEARANCE, -zeeman - _CLEARANCE, down])
        rate = self.tunnel_rate * self.sample_time
        relaxation = self.relaxation_rate * self.sample_time
        empty, spins = _cycles(generator, energies, self._samples, flips, rate, zeeman, relaxation)
        values = 2 * empty - 1
        if noise is not None:
            refill_rate = self.tunnel_rate * (expit(-down) + expit(-down - zeeman))
            values += noise.draw(generator, count, length, self.sample_time, 1 / max(refill_rate, 1 / self.read_time))
        axes = (Axis("shot", np.arange(count)), Axis("time", np.arange(length) * self.sample_time, "s"))
        return Scan(values, axes), spins
