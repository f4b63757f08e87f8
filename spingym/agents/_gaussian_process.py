"""A small Gaussian process: Matérn 5/2 with a length scale for each coordinate, and fitted noise."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri
from scipy.optimize import minimize
from scipy.special import ndtr

from spingym.scans import Floats


class _Hyperparameter(NamedTuple):
    """Its bounds, its typical value, and the weight of the pull towards that: 1 / (spread of its logarithm)²."""

    low: float
    high: float
    typical: float
    pull: float


# Points run from -1 to 1, so these lengths go from a hundredth of the box to a control that does not matter.
_LENGTH_BOUNDS = (0.02, 200.0)
# Scores are scaled to a spread of 1, so the function's variance is about 1.
_VARIANCE = _Hyperparameter(low=0.01, high=100.0, typical=1.0, pull=0.25)
# The noise's variance is typically that of a tenth of the spread, and at most all of it.
_NOISE = _Hyperparameter(low=1e-6, high=1.0, typical=1e-2, pull=0.1)
# Each fit starts where the last one ended, so a few iterations keep up with one new point.
_ITERATIONS = 8
# A variance that keeps the covariance matrix invertible when two points coincide.
_JITTER = 1e-8


def _matern(squared: Floats) -> tuple[Floats, Floats]:
    """Return the kernel at squared scaled distances d², and its derivative by d², times -2.

    With r = √5 d, the kernel is k = (1 + r + r²/3) exp(-r). So dk/dr = -r (1 + r) exp(-r) / 3, and dr/d(d²) = 5 / 2r.
    """
    r = np.sqrt(5 * squared)
    decay = np.exp(-r)
    return (1 + r + r * r / 3) * decay, 5 / 3 * (1 + r) * decay


def expected_improvement(gain: Floats, deviation: Floats) -> Floats:
    """Return the mean of what lies above zero, for normal distributions of these means and standard deviations."""
    z = gain / deviation
    return deviation * (z * ndtr(z) + np.exp(-z * z / 2) / np.sqrt(2 * np.pi))


class GaussianProcess:
    """Regression whose hyperparameters maximise the likelihood, under a weak pull towards a typical `length`.

    `prior` is the spread of that pull, in natural logarithms.
    """

    def __init__(self, dimensions: int, length: float, prior: float) -> None:
        # `logs` holds the logarithms of these, in this order.
        parameters = [_Hyperparameter(*_LENGTH_BOUNDS, length, prior**-2)] * dimensions + [_VARIANCE, _NOISE]
        self._typical = np.log([each.typical for each in parameters])
        self._pull = np.array([each.pull for each in parameters])
        self._bounds = np.log([(each.low, each.high) for each in parameters])
        self.logs = self._typical.copy()

    def fit(self, points: Floats, values: Floats) -> None:
        """Fit to all the data so far."""
        self._points = points
        self._mean = values.mean()
        self._spread = values.std() or 1.0
        self._values = (values - self._mean) / self._spread
        self._gaps = (points[:, np.newaxis] - points) ** 2
        options = {"maxiter": _ITERATIONS, "ftol": 1e-4}
        self.logs = minimize(self.cost, self.logs, jac=True, method="L-BFGS-B", bounds=self._bounds, options=options).x
        self.cost(self.logs)

    def cost(self, logs: Floats) -> tuple[float, Floats]:
        """Return the negative log posterior of these hyperparameters and its gradient, and keep its factors.

        For values y with covariance K, the cost is yᵀK⁻¹y / 2 + log|K| / 2, plus the pull. Its derivative by any
        hyperparameter is the sum of `excess` times that of K, where `excess` = (K⁻¹ - wwᵀ) / 2 and w = K⁻¹y.
        """
        inverse_squares = np.exp(-2 * logs[:-2])
        variance, noise = np.exp(logs[-2:])
        kernel, slope = _matern(self._gaps @ inverse_squares)
        lower, _ = dpotrf(variance * kernel + (noise + _JITTER) * np.eye(len(kernel)), lower=True)
        self._whiten, _ = dtrtri(lower, lower=True)
        inverse = self._whiten.T @ self._whiten
        self._weights = inverse @ self._values
        excess = (inverse - np.outer(self._weights, self._weights)) / 2
        by_length = (excess * slope).ravel() @ self._gaps.reshape(kernel.size, -1) * inverse_squares * variance
        gradient = np.append(by_length, [variance * np.vdot(excess, kernel), noise * excess.trace()])
        offset = logs - self._typical
        cost = self._values @ self._weights / 2 + np.log(lower.diagonal()).sum() + self._pull @ offset**2 / 2
        return float(cost), gradient + self._pull * offset

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the mean and standard deviation of the noise-free function."""
        lengths = np.exp(self.logs[:-2])
        variance = np.exp(self.logs[-2])
        new = points / lengths
        known = self._points / lengths
        squared = (new * new).sum(axis=1)[:, np.newaxis] + (known * known).sum(axis=1) - 2 * new @ known.T
        covariance = variance * _matern(np.maximum(squared, 0.0))[0]
        explained = ((covariance @ self._whiten.T) ** 2).sum(axis=1)
        deviation = np.sqrt(np.maximum(variance - explained, _JITTER))
        return self._mean + self._spread * (covariance @ self._weights), self._spread * deviation
