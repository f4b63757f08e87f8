"""What a real rack adds to a scan: uneven backgrounds, rows that jump, a slow filter, coloured noise and glitches."""

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from spingym.devices.simulators.ranges import log_uniform
from spingym.learned.images import blurred, resized
from spingym.scans import Floats


def frame(rows: int, columns: int) -> tuple[Floats, Floats]:
    """Return x as a row and y as a column, both from -0.5 to 0.5."""
    return np.linspace(-0.5, 0.5, columns, dtype=float)[np.newaxis], np.linspace(-0.5, 0.5, rows, dtype=float)[
        :, np.newaxis
    ]


def landscape(rng: Generator, rows: int, columns: int, bumps: int = 3) -> Floats:
    """Return a smooth random surface of about unit size, with up to so many hills along each side."""
    x, y = (np.cos(np.pi * np.outer(np.arange(bumps + 1), np.linspace(0, 1, n))) for n in (columns, rows))
    return y.T @ rng.normal(0, 2 / (bumps + 1), (bumps + 1, bumps + 1)) @ x


def telegraph(rng: Generator, count: int, dwell: float) -> Floats:
    """Return 0 or 1 for each of `count` readings, jumping after `dwell` of them on average."""
    return ((np.cumsum(rng.random(count) < 1 / dwell) + rng.integers(2)) % 2).astype(float)


def row_jumps(rng: Generator, rows: int, size: float) -> Floats:
    """Return how far charge noise has moved each row, as a column: a jitter, a rare switch, or mostly nothing."""
    jitter = rng.normal(0, size * rng.uniform(0, 0.25), rows) * (rng.random() < 0.3)
    switch = telegraph(rng, rows, rows * log_uniform(rng, 0.1, 1)) * rng.normal(0, size) * (rng.random() < 0.2)
    return (jitter + switch)[:, np.newaxis]


class Amplifier:
    """One way of spoiling a map whose largest feature is about 1, to be used for each scan of a set."""

    def __init__(self, rng: Generator, noise: float) -> None:
        self._rng = rng
        self.noise = noise
        self._memory = rng.uniform(0, 0.55) * (rng.random() < 0.3)
        self._colour = rng.uniform(0.4, 0.9) * (rng.random() < 0.25)
        self._rows = noise * log_uniform(rng, 0.2, 1.5) * (rng.random() < 0.4)
        self._hum = noise * rng.uniform(0.5, 1.5) * (rng.random() < 0.15), rng.uniform(0.5, 3, 2)
        self._glitches = rng.random() < 0.1

    def read(self, image: Floats) -> Floats:
        """Return the map as it would be measured, row by row."""
        rng = self._rng
        rows, columns = image.shape
        noise = rng.normal(0, self.noise, image.shape)
        if self._colour:
            noise = blurred(noise, self._colour) * 2 * self._colour
        if self._rows:
            wander = resized(rng.standard_normal((rows // 5 + 2, 1)), rows, 1)
            noise += self._rows * (rng.normal(0, 0.7, (rows, 1)) + rng.uniform() * wander)
        if self._hum[0]:
            phases = np.add.outer(self._hum[1][0] * np.arange(rows), self._hum[1][1] * np.arange(columns))
            noise += self._hum[0] * np.sin(phases + rng.uniform(0, 2 * np.pi))
        if self._glitches:
            noise[rng.integers(rows), rng.integers(columns)] += rng.normal(0, 10 * self.noise)
        image = image + noise
        if self._memory:
            image = lfilter([1 - self._memory], [1, -self._memory], image - image[:, :1]) + image[:, :1]
        return image
