"""A small Gaussian process: Matérn 5/2 with a length scale for each coordinate, and fitted noise."""

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri
from scipy.optimize import minimize
from scipy.special import ndtr

from spingym.scans import Floats

# Logarithms of a length scale, the variance and the noise variance, for points from -1 to 1 and scores of spread 1.
_BOUNDS = np.log([(0.02, 200.0), (0.01, 100.0), (1e-6, 1.0)])
# Each fit starts where the last one ended, so a few iterations keep up with one new point.
_ITERATIONS = 8
_JITTER = 1e-8


def _matern(squared: Floats) -> tuple[Floats, Floats]:
    """Return the kernel at squared scaled distances, and its derivative by them, times -2."""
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
        self._typical = np.log(np.append(np.full(dimensions, length), [1.0, 1e-2]))
        self._pull = np.append(np.full(dimensions, prior**-2), [0.25, 0.1])
        self._bounds = np.vstack((np.tile(_BOUNDS[0], (dimensions, 1)), _BOUNDS[1:]))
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
        """Return the negative log posterior of these hyperparameters and its gradient, and keep its factors."""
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
