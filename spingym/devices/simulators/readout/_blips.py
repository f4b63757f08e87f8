"""The synthetic blips of Struck et al. (2021), and white noise at their signal-to-noise ratio r."""

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray

from spingym.errors import InputError


def draw_blips(
    rng: Generator, spin_up: ArrayLike, samples: int, out_time: ArrayLike, in_time: ArrayLike
) -> NDArray[np.float32]:
    """Draw one noiseless read stage for each spin.

    Args:
        rng: the source of the tunnel times.
        spin_up: for each shot, whether its spin is up.
        samples: the length of the read stage.
        out_time: the mean wait for the blip (samples), for all shots or for each.
        in_time: the blip's mean length (samples), likewise.

    Returns:
        One row a shot: 1 during the blip of a spin up, and -1 elsewhere.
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
    """Convert the signal-to-noise ratio of Struck et al. into the size of white noise.

    Args:
        r: that ratio. The mean over one blip's usual length has the variance 1/r.
        in_time: that length (samples).

    Returns:
        The standard deviation of one sample, in half-steps.

    Examples:
        >>> float(white_sigma(r=400, in_time=100))
        0.5
    """
    if not np.all(np.asarray(r) > 0):
        raise InputError(f"The signal-to-noise ratio r must be above zero, not {r!r}.")
    return np.sqrt(np.divide(in_time, r))
