"""What amplifiers, filters and lock-ins do to a diagram."""

import math

import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter

from spingym.devices.simulators.ranges import log_uniform
from spingym.scans import Floats


def telegraph(rng: Generator, length: int, switches: float) -> Floats:
    """Draw a signal that jumps between -1/2 and 1/2 about this many times."""
    jumps = np.bincount(rng.integers(length, size=rng.poisson(switches)), minlength=length)
    return (np.cumsum(jumps) & 1) - 0.5


def _low_pass(values: Floats, pixels: float) -> Floats:
    memory = math.exp(-1 / pixels)
    flat = values.ravel()
    return (lfilter([1 - memory], [1, -memory], flat - flat[0]) + flat[0]).reshape(values.shape)


def _noise(rng: Generator, rows: int, columns: int) -> Floats:
    """Draw white noise of spread 1, with at random slow noise, offsets between rows and mains pick-up."""
    noise = rng.standard_normal((rows, columns))
    if rng.random() < 0.4:
        pixels = log_uniform(rng, 3, 300)
        slow = rng.standard_normal((rows, columns))
        slow[0, 0] = 0
        noise += _low_pass(slow, pixels) * math.sqrt(2 * pixels) * log_uniform(rng, 0.2, 1)
    if rng.random() < 0.3:
        noise += rng.standard_normal((rows, 1)) * log_uniform(rng, 0.3, 2.5)
    if rng.random() < 0.12:
        phases = rng.uniform(0.3, 3) * np.arange(columns) + rng.uniform(0, 6) * np.arange(rows)[:, np.newaxis]
        noise += np.sin(phases + rng.choice((0, 3)) * rng.standard_normal((rows, 1))) * rng.uniform(0.3, 1.5)
    return noise


def spoil(rng: Generator, signal: Floats, noise: float, step: float) -> Floats:
    """Return a sensor's signal as a rack might record it. `step` is the size of a transition in it."""
    rows, columns = signal.shape
    derivative = rng.random() < 0.2
    lock_in = rng.random() < 0.5
    if not (derivative and lock_in):
        signal = signal + _noise(rng, rows, columns) * noise * (0.4 if derivative else 1)
    if derivative:
        along_y, along_x = np.gradient(gaussian_filter(signal, rng.uniform(0, 1)))
        angle = rng.choice((0, np.pi / 2, rng.uniform(0, np.pi / 2)), p=(0.3, 0.2, 0.5))
        signal = np.cos(angle) * along_x + np.sin(angle) * along_y
        if rng.random() < 0.2:
            signal = np.hypot(along_x, along_y)
        if lock_in:
            signal = signal + _noise(rng, rows, columns) * noise * 0.25
    if rng.random() < 0.2:
        signal = _low_pass(signal, log_uniform(rng, 0.4, 1.5))
    if rng.random() < 0.1:
        signal = gaussian_filter(signal, rng.uniform(0.4, 1.2))
    if rng.random() < 0.15:
        # The first pixels of a row still remember the end of the row before.
        memory = (signal[:, -1:] - signal[:, :1]) * rng.uniform(0, 0.6) + rng.normal(0, 2 * step)
        signal = signal + memory * np.exp(-np.arange(columns) / rng.uniform(0.3, 2))
    if rng.random() < 0.06:
        signal = np.minimum(signal, np.quantile(signal[::4, ::4], rng.uniform(0.9, 1)))
    if rng.random() < 0.06:
        signal = signal + rng.normal(0, 5 * step, signal.shape) * (rng.random(signal.shape) < 0.002)
    return signal


def texture(rng: Generator, rows: int, columns: int) -> Floats:
    """Draw a map of noise alone: white, blurred or wandering."""
    noise = _noise(rng, rows, columns)
    match rng.integers(4):
        case 0:
            return noise
        case 1:
            return gaussian_filter(noise, rng.uniform(0.3, 6, 2)) + log_uniform(rng, 1e-3, 0.1) * noise
        case 2:
            return np.cumsum(noise).reshape(rows, columns)
        case _:
            return noise + telegraph(rng, noise.size, log_uniform(rng, 3, 1000)).reshape(noise.shape) * 10
