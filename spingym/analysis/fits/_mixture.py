"""Fit two Gaussian peaks to counts by maximum likelihood, with relaxation from one to the other if it shows."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import leastsq
from scipy.special import expit, logit, ndtr, xlogy

from spingym.scans import Floats

from ._least_squares import derivatives, inverse_curvature

# A density is scaled to this many shots. The true number then follows from the scatter about the fit.
_NOMINAL_SHOTS = 10_000
# This share of the shots is expected anywhere at all, so that a stray one cannot pull a peak towards itself.
_STRAY = 1e-4
# The moments within the read time at which a shot may relax, as shares of that time.
_MOMENTS = (np.arange(24) + 0.5) / 24
# The first guesses cut the shots in two at these quantiles, so that a rare level is found too.
_CUTS = (0.02, 0.15, 0.5, 0.85, 0.98)
# Rounds of expectation and maximisation that improve each guess. The best guess is then fitted in full.
_ROUNDS = 12
# The threshold is sought on this many points between the levels, and then between the best three.
_THRESHOLDS = 101


@dataclass(frozen=True, eq=False)
class Counts:
    """A histogram. A reading is `origin + scale * centres`, and a bin's stored value is `unit * counts`."""

    centres: Floats
    edges: Floats
    counts: Floats
    origin: float
    scale: float
    unit: float

    @classmethod
    def of(cls, readings: Floats, values: Floats) -> "Counts":
        """Return the histogram on readings of mean 0 and standard deviation 1."""
        origin = float(np.average(readings, weights=values))
        scale = max(math.sqrt(np.average((readings - origin) ** 2, weights=values)), float(np.diff(readings).min()))
        centres = (readings - origin) / scale
        middles = (centres[1:] + centres[:-1]) / 2
        edges = np.r_[2 * centres[0] - middles[0], middles, 2 * centres[-1] - middles[-1]]
        unit = 1.0 if np.array_equal(values, np.rint(values)) else float(values.sum()) / _NOMINAL_SHOTS
        return cls(centres, edges, values / unit, origin, scale, unit)

    def expected(self, cumulative: Floats) -> Floats:
        """Return the counts for a distribution, given by its cumulative share at each edge."""
        shares = np.maximum(np.diff(cumulative), 0) + _STRAY / len(self.counts)
        return self.counts.sum() * shares / shares.sum()

    def deviations(self, expected: Floats) -> Floats:
        """Return Poisson residuals, whose squares add up to the deviance."""
        deviance = 2 * (xlogy(self.counts, self.counts / expected) - self.counts + expected)
        return np.sign(self.counts - expected) * np.sqrt(np.maximum(deviance, 0))


class Figures(NamedTuple):
    """What a mixture says of the readout, on the scaled readings of its Counts."""

    low: float
    high: float
    low_width: float
    high_width: float
    high_population: float
    threshold: float
    snr: float
    fidelity: float


@dataclass(frozen=True, eq=False)
class Mixture:
    """Two peaks over a histogram.

    `parameters` holds the two levels, the logarithms of their widths and the logit of the second one's population.
    `relaxing` is 1 if the upper level relaxes during the read, -1 if the lower one does, and otherwise 0. With
    relaxation, a last parameter is the logarithm of the read time over T1.
    """

    counts: Counts
    parameters: Floats
    relaxing: int = 0

    @cached_property
    def expected(self) -> Floats:
        """The counts that the model expects in each bin."""
        low, high = self._cumulative(self.counts.edges)
        return self.counts.expected(low + expit(self.parameters[4]) * (high - low))

    @cached_property
    def deviance(self) -> float:
        """Twice the log-likelihood that the model loses against a perfect one."""
        return float(np.sum(self.counts.deviations(self.expected) ** 2))

    @cached_property
    def dispersion(self) -> float:
        """The variance of a count over its mean. It is 1 for true counts that the model suits."""
        full = self.expected > max(2, 0.02 * self.expected.max())
        freedom = max(int(full.sum()) - len(self.parameters), 1)
        pearson = float(np.sum((self.counts.counts - self.expected)[full] ** 2 / self.expected[full])) / freedom
        if self.counts.unit != 1:
            return max(pearson, 1e-6)
        return pearson if pearson > 1 + 3 * math.sqrt(2 / freedom) else 1.0

    @property
    def misfit(self) -> float:
        """The share of the shots that lie in other places than the model says, beyond what counting explains."""
        starts = np.arange(0, len(self.expected), max(len(self.expected) // 30, 1))
        expected = np.add.reduceat(self.expected, starts)
        missed = np.add.reduceat(self.counts.counts, starts) - expected
        # Counting noise moves a bin by sqrt(2 / pi) of its sigma on average.
        noise = np.sqrt(2 / np.pi * expected * min(self.dispersion, 1 if self.counts.unit == 1 else 10))
        return max(float(np.abs(missed).sum() - 1.3 * noise.sum()), 0) / (2 * float(expected.sum()))

    def figures(self) -> tuple[Figures, Figures]:
        """Return the figures of the readout, and their standard errors."""
        return self._figures_and_errors

    @cached_property
    def _figures_and_errors(self) -> tuple[Figures, Figures]:
        # The square root of a count has a standard deviation of 1/2, whatever its mean.
        slopes = derivatives(lambda moved: 2 * np.sqrt(replace(self, parameters=moved).expected), self.parameters)
        covariance = inverse_curvature(slopes) * self.dispersion
        gradient = derivatives(lambda moved: np.array(replace(self, parameters=moved)._figures()), self.parameters)
        variances = np.einsum("if,ij,jf->f", gradient, covariance, gradient)
        return self._figures(), Figures(*map(float, np.sqrt(np.abs(variances))))

    def _figures(self) -> Figures:
        low, high = map(float, self.parameters[:2])
        low_width, high_width = map(float, self._widths)
        trials, step = np.linspace(low, high, _THRESHOLDS, retstep=True)
        errors = self._error_at(trials)
        best = int(np.clip(errors.argmin(), 1, _THRESHOLDS - 2))
        before, here, after = np.log(errors[best - 1 : best + 2] + 1e-300)
        curvature = before - 2 * here + after
        threshold = (
            float(trials[best] + step * np.clip((before - after) / (2 * curvature), -1, 1))
            if curvature > 0
            else (low * high_width + high * low_width) / (low_width + high_width)
        )
        snr = (high - low) / math.sqrt((low_width**2 + high_width**2) / 2)
        fidelity = 1 - float(self._error_at(np.array([threshold]))[0])
        return Figures(low, high, low_width, high_width, float(expit(self.parameters[4])), threshold, snr, fidelity)

    def _error_at(self, thresholds: Floats) -> Floats:
        """Return the mean chance of a wrong reading. The lower level's is taken from its own tail, to keep digits."""
        return (self._cumulative(thresholds, sign=-1)[0] + self._cumulative(thresholds)[1]) / 2

    @property
    def _widths(self) -> Floats:
        return np.exp(np.clip(self.parameters[2:4], -9, 2))

    def _cumulative(self, readings: Floats, sign: int = 1) -> Floats:
        """Return, for shots that start in each level, the share below each reading; or above it, for a sign of -1."""
        levels = self.parameters[:2]
        shares = ndtr(sign * (readings - levels[:, None]) / self._widths[:, None])
        if self.relaxing:
            excited = int(self.relaxing > 0)
            rate = math.exp(min(max(self.parameters[5], -12), 1))
            # A shot that relaxes part of the way through reads the mean of the two levels, weighted by time.
            means = levels[1 - excited] + _MOMENTS * (levels[excited] - levels[1 - excited])
            width = max(self._widths.mean(), abs(levels[1] - levels[0]) / len(_MOMENTS) / 2)
            chances = np.exp(-rate * _MOMENTS)
            relaxed = chances @ ndtr(sign * (readings - means[:, None]) / width) / chances.sum()
            shares[excited] += -math.expm1(-rate) * (relaxed - shares[excited])
        return shares


def fit_one_level(counts: Counts) -> float:
    """Return the deviance of the best single Gaussian."""

    def deviations(moved: Floats) -> Floats:
        width = math.exp(min(max(moved[1] - 1, -9), 2))
        return counts.deviations(counts.expected(ndtr((counts.edges - (moved[0] - 1)) / width)))

    return float(np.sum(deviations(leastsq(deviations, np.ones(2), full_output=True, ftol=1e-5)[0]) ** 2))


def fit_two_levels(counts: Counts, needed_gain: float) -> Mixture:
    """Return the best two peaks, with relaxation if that lowers the deviance by `needed_gain`."""
    plain = _fitted(min(_guesses(counts), key=lambda guess: guess.deviance))
    start = np.r_[plain.parameters, math.log(0.05)]
    hints = [Mixture(counts, np.r_[plain.parameters, math.log(0.002)], relaxing) for relaxing in (1, -1)]
    if min(hint.deviance for hint in hints) >= plain.deviance:
        return plain
    relaxed = min((_fitted(Mixture(counts, start, relaxing)) for relaxing in (1, -1)), key=lambda fit: fit.deviance)
    return relaxed if plain.deviance - relaxed.deviance > needed_gain * relaxed.dispersion else plain


def _guesses(counts: Counts) -> list[Mixture]:
    x = counts.centres
    below = np.cumsum(counts.counts) / counts.counts.sum()
    upper = 0.001 + 0.998 * (below > np.array(_CUTS)[:, None])
    # The axes are the guess, the level and the bin.
    belonging = np.stack([1 - upper, upper], axis=1)
    for _ in range(_ROUNDS):
        weights = belonging * counts.counts + 1e-12
        totals = weights.sum(axis=2, keepdims=True)
        means = (weights * x).sum(axis=2, keepdims=True) / totals
        variances = (weights * (x - means) ** 2).sum(axis=2, keepdims=True) / totals + np.diff(x).min() ** 2 / 12
        density = totals * np.exp(-((x - means) ** 2) / (2 * variances)) / np.sqrt(variances) + 1e-300
        belonging = density / density.sum(axis=1, keepdims=True)
    shares = np.clip(totals[:, 1] / totals.sum(axis=1), 1e-6, 1 - 1e-6)
    return [Mixture(counts, row) for row in np.hstack([means[..., 0], np.log(variances[..., 0]) / 2, logit(shares)])]


def _fitted(guess: Mixture) -> Mixture:
    # MINPACK sizes its difference steps by each parameter's value, so the search runs on values near 1.
    origin = guess.parameters - 1

    def deviations(moved: Floats) -> Floats:
        return guess.counts.deviations(replace(guess, parameters=origin + moved).expected)

    moved = leastsq(deviations, np.ones(len(origin)), full_output=True, ftol=1e-6, maxfev=150, factor=0.3)[0]
    parameters = origin + moved
    if parameters[0] <= parameters[1]:
        return replace(guess, parameters=parameters)
    swapped = np.r_[parameters[[1, 0, 3, 2]], -parameters[4], parameters[5:]]
    return Mixture(guess.counts, swapped, -guess.relaxing)
