"""Learn how the three barriers set their tunnel rates, and choose the move that is likeliest to hit the targets."""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr

from spingym.scans import Floats

# Places are in sensible small moves. The VAE reads a rate to about this many e-folds near the targets.
_READING_ERROR = 0.2
# Further away, it is worse by this share of its distance from them.
_FAR_ERROR = 0.25
# The e-folds that one small move may change a rate by, and the odds of each.
_SLOPES = {0.2: 0.15, 0.45: 0.7, 1.0: 0.15}
# The shares of its own gate's pull that a neighbour may have on a barrier, and the odds of each.
_PULLS = {0.07: 0.6, 0.28: 0.4}
# The e-folds by which a pinch-off curve may wander from a straight line, and the odds of each. A rebound is the second.
_ROUGHNESS = {0.25: 0.8, 2.0: 0.2}
# It wanders over the move that changes a rate by this many e-folds.
_ROUGH_LENGTH = 1.1
# Each slope is in doubt by this share of the common one.
_SLOPE_DOUBT = 0.15
# The level of each curve is free, to this many e-folds.
_LEVEL_DOUBT = 5.0
# The odds that a test move has shown the right sign. On a rebound's flank it shows the wrong one.
_RIGHT_SIGN = 0.9
# A move aims to bring every rate within this many e-folds.
_AIM = 0.35
# No barrier moves by more than this many small moves at once.
_LONGEST_MOVE = 4.5
# After a move that lost the pair, the next one is shorter by this factor.
_SHORTER = 0.6
# A place where the pair was lost is shunned to this many small moves.
_LOST_REACH = 1.5
# So many places are compared in each round of choosing a move.
_CANDIDATES = 1500
# Each round draws its candidates within this share of the longest move, around the best so far.
_ROUNDS = (1.0, 0.25, 0.06)
# How many gates lie between each barrier and each other one.
_APART = np.abs(np.subtract.outer(np.arange(3), np.arange(3)))


@dataclass(frozen=True)
class _Hypothesis:
    """A Gaussian process for the logarithm of each rate: a straight line in the gates, and a wander about it."""

    slope: float
    pull: float
    roughness: float
    odds: float

    def predict(self, barrier: int, known: Floats, misses: Floats, places: Floats) -> tuple[Floats, Floats, float]:
        """Return one rate's mean and standard deviation at some places, and the log likelihood of the readings."""
        weights = self.slope * self.pull ** _APART[barrier]

        def covariance(one: Floats, other: Floats) -> Floats:
            gaps = np.subtract.outer(one @ weights, other @ weights) / _ROUGH_LENGTH
            straight = _LEVEL_DOUBT**2 + (_SLOPE_DOUBT * self.slope) ** 2 * one @ other.T
            return straight + self.roughness**2 * np.exp(-(gaps**2) / 2)

        errors = _READING_ERROR**2 + _FAR_ERROR**2 * (misses**2).mean(axis=1)
        inverse = np.linalg.inv(covariance(known, known) + np.diag(errors))
        left = misses[:, barrier] - known @ weights
        across = covariance(places, known)
        prior = _LEVEL_DOUBT**2 + (_SLOPE_DOUBT * self.slope) ** 2 * (places**2).sum(axis=1) + self.roughness**2
        deviation = np.sqrt(np.maximum(prior - ((across @ inverse) * across).sum(axis=1), 0.01))
        likelihood = (np.linalg.slogdet(inverse)[1] - left @ inverse @ left) / 2
        return places @ weights + across @ inverse @ left, deviation, float(likelihood)


class RateModel:
    """The readings so far. Places are small moves from the start, and misses are e-folds over the targets' rates.

    Args:
        opening: 1 if a barrier is thought to open as its gate rises, and -1 if not. The readings correct this.
        box: the lowest place and the highest.
    """

    def __init__(self, opening: float, box: Floats) -> None:
        self._box = box
        self._places: list[Floats] = []
        self._misses: list[Floats] = []
        self._lost: list[Floats] = []
        self._reach = _LONGEST_MOVE
        self._lost_in_a_row = 0
        signs = {opening: _RIGHT_SIGN, -opening: 1 - _RIGHT_SIGN}
        self._hypotheses = [
            _Hypothesis(sign * slope, pull, rough, signs[sign] * _SLOPES[slope] * _PULLS[pull] * _ROUGHNESS[rough])
            for sign, slope, pull, rough in itertools.product(signs, _SLOPES, _PULLS, _ROUGHNESS)
        ]

    def add(self, place: Floats, misses: Floats | None) -> None:
        """Take note of a reading, or with None, that no pair showed there."""
        if misses is None:
            self._lost.append(place)
            self._reach *= _SHORTER
            self._lost_in_a_row += 1
        else:
            self._places.append(place)
            self._misses.append(misses)
            self._lost_in_a_row = 0
            self._reach = min(self._reach / _SHORTER, _LONGEST_MOVE)

    def shift(self, e_folds: Floats) -> None:
        """Add to every reading so far, once it is known that they were off."""
        self._misses = [misses + e_folds for misses in self._misses]

    def propose(self, rng: Generator) -> Floats:
        """Return the place, one move from the latest reading, at which all three rates are likeliest to be right."""
        known = np.array(self._places)
        misses = np.array(self._misses)
        if self._lost_in_a_row % 3 == 2:
            # The model keeps leading to where there is no pair, so see what the opposite move does.
            back = known[-1] - np.mean(self._lost[-2:], axis=0)
            return np.clip(known[-1] + _LONGEST_MOVE * back / max(np.abs(back).max(), 1e-9), *self._box)

        def evidence(each: _Hypothesis) -> float:
            return np.log(each.odds) + sum(each.predict(barrier, known, misses, known[:1])[2] for barrier in range(3))

        hypothesis = max(self._hypotheses, key=evidence)
        low, high = np.clip(known[-1] + np.array([[-self._reach], [self._reach]]), *self._box)
        best = known[-1]
        for share in _ROUNDS:
            moves = np.vstack((np.zeros(3), rng.uniform(-share, share, (_CANDIDATES, 3))))
            places = np.clip(best + self._reach * moves, low, high)
            merit = np.zeros(len(places))
            for barrier in range(3):
                mean, deviation, _ = hypothesis.predict(barrier, known, misses, places)
                chance = ndtr((_AIM - np.abs(mean)) / deviation) - ndtr((-_AIM - np.abs(mean)) / deviation)
                # Where no place within one move has a chance, the nearest miss leads the way.
                merit += np.log(chance + 1e-4) - 0.1 * np.abs(mean)
            for lost in self._lost:
                merit += np.log1p(1e-9 - np.exp(-(((places - lost) / _LOST_REACH) ** 2).sum(axis=1)))
            best = places[merit.argmax()]
        return best
