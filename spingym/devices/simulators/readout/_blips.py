"""The synthetic blips of Struck et al. (2021), and white noise at their signal-to-noise ratio r."""

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray

from spingym.errors import InputError


def draw_blips(
    rng: Generator, spin_up: ArrayLike, samples: int, out_time: ArrayLike, in_time: ArrayLike
) -> NDArray[np.float32]:
    """Return one noiseless read stage for each spin: 1 during the blip of a spin up, and -1 elsewhere.

    `out_time` is the mean wait for the blip and `in_time` its mean length, both in samples, for all shots or for each.
    """
    up = np.asarray(spin_up, dtype=bool)
    if not (np.all(np.asarray(out_time) > 0) and np.all(np.asarray(in_time) > 0)):
        raise InputError("The mean times to tunnel out and in must be above zero.")
    starts = np.where(up, rng.standard_exponential(len(up)) * np.asarray(out_time), np.inf)
    stops = starts + rng.standard_exponential(len(up)) * np.asarray(in_time)
    times = np.arange(samples) + 0.5
    empty = (times >= starts[:, np.newaxis]) & (times < stops[:, np.newaxis])
    return empty * np.float32(2) - np.float32(1)


def white_sigma(r: ArrayLike, in_time: ArrayLike) -> NDArray[np.float64]:
    """Return the noise of one sample (half-steps) at which the mean of `in_time` samples has variance 1/r."""
    if not np.all(np.asarray(r) > 0):
        raise InputError(f"The signal-to-noise ratio r must be above zero, not {r!r}.")
    return np.sqrt(np.divide(in_time, r))
