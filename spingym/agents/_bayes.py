"""Bayesian optimisation."""

from typing import Any

import numpy as np
from gymnasium import Space
from numpy.random import Generator
from numpy.typing import NDArray

from spingym.errors import InputError
from spingym.scans import Floats

from ._gaussian_process import GaussianProcess, expected_improvement

# Candidates near a point lie at least this far from it, in units of half the box, which is finer than a goal needs.
_NEAREST = 0.003
# They lie at most this far. Beyond it, the uniform candidates serve as well.
_FURTHEST = 0.5
# Candidates gather around this many of the best points, so that one lucky score does not draw them all.
_BEST_POINTS = 3
# Inside a published recipe, the length scales stay near the size of the box, where the optimiser of Severin et al.
# starts them. The defaults were chosen by experiments/sweeps/bayes.toml, and do better than that optimiser does.
AS_PUBLISHED: dict[str, Any] = {"length": 1.0, "prior": 1.0}


class BayesAgent:
    """A Gaussian process (Matérn 5/2, a length scale per control) and expected improvement, as in Severin et al.

    Args:
        initial: random samples before the first fit.
        xi: the least improvement of the score that counts. More explores more.
        length: a typical length scale, in units of half the box.
        prior: how far length scales may stray from it, in natural logarithms.
        candidates: points at which the expected improvement is compared in each of its three rounds.
    """

    def __init__(
        self, initial: int = 10, xi: float = 0.01, length: float = 0.23, prior: float = 2.3, candidates: int = 200
    ) -> None:
        if min(initial, candidates) < 1 or min(length, prior) <= 0 or xi < 0:
            raise InputError("For bayes, initial, candidates, length and prior must be above 0, and xi at least 0.")
        self._initial = initial
        self._xi = xi
        self._length = length
        self._prior = prior
        self._candidates = candidates

    def reset(self, observation_space: Space, action_space: Space, rng: Generator) -> None:
        """Start a search."""
        self._rng = rng
        self._points: list[Floats] = []
        self._scores: list[float] = []

    def act(self, observation: dict[str, Any], info: dict[str, Any]) -> NDArray[np.float32]:
        """Learn from the last score, and return the point that promises most."""
        dimensions = len(observation["point"])
        if info.get("new_part"):
            self._points.clear()
            self._scores.clear()
        if self._points:
            self._scores.append(float(observation["score"][0]))
        else:
            self._process = GaussianProcess(dimensions, self._length, self._prior)
        # Equal scores say nothing about where to go.
        if len(self._scores) < self._initial or min(self._scores) == max(self._scores):
            point: Floats = self._rng.uniform(-1, 1, dimensions)
        else:
            point = self._most_promising(np.array(self._points), np.array(self._scores))
        self._points.append(point)
        return point.astype(np.float32)

    def _most_promising(self, points: Floats, scores: Floats) -> Floats:
        self._process.fit(points, scores)
        anywhere = self._rng.uniform(-1, 1, (self._candidates, points.shape[1]))
        candidates = np.vstack((anywhere, self._near(points[np.argsort(scores)[:_BEST_POINTS]])))
        for _ in range(2):
            best = candidates[np.argsort(-self._improvement(candidates, scores.min()))[:_BEST_POINTS]]
            candidates = np.vstack((best, self._near(best)))
        return candidates[np.argmax(self._improvement(candidates, scores.min()))]

    def _near(self, centres: Floats) -> Floats:
        chosen = centres[self._rng.integers(len(centres), size=self._candidates)]
        distances = np.exp(self._rng.uniform(np.log(_NEAREST), np.log(_FURTHEST), (self._candidates, 1)))
        return np.clip(chosen + distances * self._rng.standard_normal(chosen.shape), -1, 1)

    def _improvement(self, points: Floats, best: float) -> Floats:
        mean, deviation = self._process.predict(points)
        return expected_improvement(best - self._xi - mean, deviation)
