"""Take mains hum and other narrow spectral lines out of a trace."""

import numpy as np
from scipy import fft
from scipy.ndimage import label, median_filter

from spingym.scans import Floats

# Noise passes 40 times its median power in one bin of 10^12.
_LINE = 40.0
# A line's skirt ends where it sinks to this many times the median power.
_SKIRT = 4.0
# Where the spectrum is steep, in its first bins, its floor is a running median over this many.
_RUNNING_BINS = 31
# Beyond them it is the median of blocks of this many bins, which is quicker.
_BLOCK_BINS = 256
# Slower changes than this many cycles a trace are drift, which the level fit follows.
_FEWEST_CYCLES = 4


def without_hum(y: Floats) -> Floats:
    """Return the trace with its spectral lines cut out, or the trace itself if it has none."""
    mean = y.mean()
    length = fft.next_fast_len(len(y), real=True)
    spectrum = fft.rfft(y - mean, length)
    power = np.abs(spectrum) ** 2
    floor = np.empty(len(power))
    steep = 4 * _BLOCK_BINS + len(power) % _BLOCK_BINS
    floor[:steep] = median_filter(power[:steep], _RUNNING_BINS, mode="mirror")
    floor[:_RUNNING_BINS] = np.maximum(floor[:_RUNNING_BINS], _falling_floor(power[:_RUNNING_BINS]))
    if len(power) > steep:
        floor[steep:] = np.repeat(np.median(power[steep:].reshape(-1, _BLOCK_BINS), axis=1), _BLOCK_BINS)
    lines = power > _LINE * floor
    lines[:_FEWEST_CYCLES] = False
    if not lines.any():
        return y
    skirts, _ = label(power > _SKIRT * floor)
    spectrum[np.isin(skirts, np.unique(skirts[lines]))] = 0
    return fft.irfft(spectrum, length)[: len(y)] + mean


def _falling_floor(power: Floats) -> Floats:
    """Return the floor of the first bins if power falls with the square of frequency, as it does for drift."""
    squares = np.maximum(np.arange(len(power)), 1) ** 2
    return np.median(power * squares) / squares
