"""Stationary Gaussian noise of any spectrum, as an autoregressive process fitted by Burg's method."""

import math
from dataclasses import dataclass

import numba
import numpy as np

from spingym.scans import Floats

# Hum and wander need a long memory, but each further lag costs a pass over all shots.
_MOST_LAGS = 160
# The fit stops once this many lags in a row have not paid for themselves.
_PATIENCE = 24


@numba.njit(cache=True, nogil=True, fastmath=True)
def _burg(rows: Floats, most: int) -> Floats:
    """Return the reflection coefficients of all rows together, up to the order that Akaike's criterion picks."""
    forward = rows.copy()
    backward = rows.copy()
    count, length = rows.shape
    reflections = np.zeros(most)
    order = 0
    gain = 0.0
    best = 0.0
    for lag in range(1, most + 1):
        cross = power = 0.0
        for row in range(count):
            ahead = forward[row, lag:]
            behind = backward[row, : length - lag]
            for t in range(length - lag):
                cross += ahead[t] * behind[t]
                power += ahead[t] * ahead[t] + behind[t] * behind[t]
        reflections[lag - 1] = reflection = -2 * cross / power
        gain -= count * (length - lag) / 2 * math.log(1 - reflection * reflection) + 1
        if gain > best:
            order = lag
            best = gain
        elif lag > order + _PATIENCE:
            break
        for row in range(count):
            ahead = forward[row, lag:]
            behind = backward[row, : length - lag]
            for t in range(length - lag):
                ahead[t], behind[t] = ahead[t] + reflection * behind[t], behind[t] + reflection * ahead[t]
    return reflections[:order]


@numba.njit(cache=True, nogil=True)
def _whitener(reflections: Floats, variance: float, length: int) -> Floats:
    """Levinson's recursion: row t forecasts sample t from those before it, and scales the miss to unit variance."""
    matrix = np.zeros((length, length))
    taps: Floats = np.ones(1)
    for t in range(length):
        if 0 < t <= len(reflections):
            taps = np.append(taps, 0.0)
            taps = taps + reflections[t - 1] * taps[::-1]
            variance *= 1 - reflections[t - 1] ** 2
        matrix[t, t + 1 - len(taps) : t + 1] = taps[::-1] / math.sqrt(variance)
    return matrix


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """Noise about zero: its variance, and its reflection coefficients, of which white noise has none."""

    variance: float
    reflections: Floats

    @classmethod
    def fit(cls, rows: Floats) -> "NoiseModel":
        """Fit rows of noise that is not free of a white part."""
        return cls(float(np.mean(rows**2)), _burg(rows, min(_MOST_LAGS, rows.shape[1] * 3 // 4)))

    def whitener(self, length: int) -> Floats:
        """Return the lower triangular matrix that turns `length` samples of this noise into white noise."""
        return _whitener(self.reflections, self.variance, length)

    def precision(self, length: int, offset: float) -> tuple[Floats, float]:
        """Return the inverse covariance and its log determinant, where each row also has an offset of this spread."""
        whitener = self.whitener(length)
        precision = whitener.T @ whitener
        pull = precision.sum(axis=1)
        widening = 1 + offset**2 * pull.sum()
        log_determinant = 2 * np.log(whitener.diagonal()).sum() - math.log(widening)
        return precision - np.outer(pull, pull * (offset**2 / widening)), float(log_determinant)
