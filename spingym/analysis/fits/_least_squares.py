"""Fit a curve by least squares, and judge how far the fit can be believed.

A model is a sum of columns, each times an amplitude. The columns depend on a few shape parameters, such as a centre
and a width. Only those are searched for: at each step the amplitudes follow from a linear solve (variable projection).
"""

import math
import numbers
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.optimize import leastsq

from spingym.errors import InputError
from spingym.scans import Axis, Floats, Scan, si_factor

from ..confidence import above
from ..line import clean_line, spread

# Takes the setpoints and the shape parameters, and returns one column for each amplitude.
Model: TypeAlias = Callable[[Floats, Floats], Sequence[Floats]]

# A term joins a model if it lowers chi-squared by this much. Noise does so in one fit of a thousand.
NEEDED_TERM = 11.0
# The evidence over drifting noise that each added parameter must bring. A random walk seldom gives more than 5.
_SURE_OVER_DRIFT = 6.0
# A curve has up to five parameters, and a few more readings must be left to measure the noise.
FEWEST_POINTS = 8
# A longer line is averaged in blocks. That loses nothing unless a feature spans under a thousandth of the line.
_MOST_POINTS = 20_000
# Readings are scaled to a standard deviation of 1. Residuals below this are rounding, as in a curve with no noise.
_LEAST_NOISE = 1e-5
# A lone reading this many sigma from its neighbours' residuals is a spike.
_SPIKE = 5.0
# A wild reading is off by this share of the whole curve's range.
_WILD = 0.5
# Residuals count as correlated once their correlation is this many standard errors above zero.
_CORRELATED = 2.5
# Slow misfit is measured after averaging over this share of the line, which removes the noise of a lock-in's filter.
_SLOW_SHARE = 0.04
# Shape parameters are scaled to about 1, so this step gives derivatives to six digits.
_DERIVATIVE_STEP = 1e-6
# A fit that starts near its answer needs about ten steps. One that needs more than this is wandering on noise.
_MOST_STEPS = 40
# A test is failed narrowly down to this margin.
_NARROWLY = 0.5


@dataclass(frozen=True, eq=False)
class Curve:
    """A line with ascending setpoints `x`. Its readings are `y * scale + mean`, so that `y` is of order 1."""

    x: Floats
    y: Floats
    mean: float
    scale: float

    @classmethod
    def of(cls, scan: Scan, purpose: str) -> "Curve":
        """Return the readings of a line that were taken."""
        x, y = clean_line(scan, purpose)
        if len(x) > _MOST_POINTS:
            x = block_means(x, _MOST_POINTS)
            y = block_means(y, _MOST_POINTS)
        mean = float(y.mean()) if len(y) else 0.0
        scale = float(y.std()) if len(y) and np.ptp(y) else 0.0
        return cls(x, (y - mean) / (scale or 1.0), mean, scale)

    @property
    def fault(self) -> str | None:
        """Why nothing can be fitted to this line, or None."""
        if len(self.x) < FEWEST_POINTS:
            return f"the scan has {len(self.x)} readings, and the fit needs {FEWEST_POINTS}"
        return None if self.scale else "the signal is constant"

    def as_scan(self, x: Floats, y: Floats, like: Scan) -> Scan:
        """Return scaled readings at the setpoints `x` as a Scan, with the names and units of another."""
        return Scan(y * self.scale + self.mean, (replace(like.x, values=x),), like.name, like.unit)


@dataclass(frozen=True, eq=False)
class Fit:
    """A model at the given shape parameters, with the amplitudes that suit the readings best."""

    model: Model
    shape: Floats
    x: Floats
    y: Floats

    @cached_property
    def columns(self) -> Floats:
        """The model's columns, one in each row."""
        return np.array(self.model(self.x, self.shape))

    @cached_property
    def amplitudes(self) -> Floats:
        """The factor of each column."""
        return _solve(self.columns, self.y)

    @cached_property
    def residuals(self) -> Floats:
        """The readings less the model."""
        return self.y - self.amplitudes @ self.columns

    @cached_property
    def cost(self) -> float:
        """The sum of the squared residuals."""
        return float(self.residuals @ self.residuals)

    @property
    def variance(self) -> float:
        """The variance of one reading about the model."""
        freedom = len(self.x) - len(self.shape) - len(self.amplitudes)
        return max(self.cost / freedom, _LEAST_NOISE**2) if freedom > 0 else math.inf

    @cached_property
    def correlation_length(self) -> float:
        """The number of neighbouring readings that are worth one independent reading."""
        return correlation_length(self.residuals)

    @cached_property
    def covariance(self) -> Floats:
        """The covariance of the shape parameters, then the amplitudes, with allowance for correlated noise."""
        slopes = derivatives(lambda shape: self.amplitudes @ np.array(self.model(self.x, shape)), self.shape)
        return inverse_curvature(np.vstack([slopes, self.columns])) * min(self.variance, 1e9) * self.correlation_length

    def error(self, index: int) -> float:
        """Return the standard error of a shape parameter, or of an amplitude if the index is past those."""
        return math.sqrt(self.covariance[index, index])

    def at(self, x: Floats) -> Floats:
        """Return the model at other setpoints."""
        return self.amplitudes @ np.array(self.model(x, self.shape))

    def gain_over(self, simpler: "Fit") -> float:
        """Return how much lower chi-squared is than for a simpler fit of the same readings."""
        return (simpler.cost - self.cost) / (self.variance * self.correlation_length)

    def evidence_over(self, simpler: "Fit") -> float:
        """Return the gain as twice a log-likelihood ratio, which few readings cannot inflate by a lucky variance."""
        independent = (len(self.x) - len(self.shape) - len(self.amplitudes)) / self.correlation_length
        return independent * math.log1p(max(self.gain_over(simpler), 0) / independent) if independent > 0 else 0.0

    def margin_over_drift(self, simpler: "Fit") -> float:
        """Return the margin by which the model beats a simpler one whose residuals are allowed to be drifting noise.

        Drift can mimic any smooth feature. But then what is new in each reading, given the ones before it, is hardly
        smaller with the feature than without it.
        """
        evidence = len(self.x) * math.log(_innovation(simpler.residuals) / _innovation(self.residuals))
        return evidence / (_SURE_OVER_DRIFT * (len(self.shape) + len(self.amplitudes) - len(simpler.amplitudes)))

    @property
    def slow_misfit(self) -> float:
        """The r.m.s. of what the model misses over long stretches, beyond what white noise would leave there."""
        if self.correlation_length == 1:
            return 0.0
        length = max(round(_SLOW_SHARE * len(self.x)), 2)
        white = np.mean(np.diff(self.residuals) ** 2) / 2
        return math.sqrt(max(np.mean(uniform_filter1d(self.residuals, length) ** 2) - white / length, 0))


def fit_model(model: Model, start: Sequence[float] | Floats, x: Floats, y: Floats) -> Fit:
    """Return the fit whose shape parameters, searched from `start`, leave the least squares."""
    # MINPACK sizes its difference steps by each parameter's value, so the search runs on values near 1.
    origin = np.asarray(start, dtype=float) - 1

    def residuals(moved: Floats) -> Floats:
        return Fit(model, origin + moved, x, y).residuals

    if len(x) <= len(origin):
        return Fit(model, origin + 1, x, y)
    steps = _MOST_STEPS * (len(origin) + 1)
    moved = leastsq(residuals, np.ones(len(origin)), full_output=True, ftol=1e-7, maxfev=steps, factor=0.5)[0]
    return Fit(model, origin + moved, x, y)


def fit_polynomial(degree: int, x: Floats, y: Floats) -> Fit:
    """Return the fit of a background alone, which a feature must beat."""
    return Fit(lambda x, _: [(x - x.mean()) ** power for power in range(degree + 1)], np.empty(0), x, y)


def without_spikes(fit: Fit) -> Fit:
    """Return the fit made again without the lone readings that lie far from it."""
    lone = fit.residuals - median_filter(fit.residuals, 5, mode="mirror")
    # Few readings give an uncertain sigma, so the limit is wider for them.
    limit = _SPIKE * (1 + FEWEST_POINTS / len(lone)) * max(spread(fit.residuals), _LEAST_NOISE)
    kept: NDArray[np.bool_] = np.minimum(np.abs(lone), np.abs(fit.residuals)) < limit
    if kept.all() or kept.sum() < FEWEST_POINTS:
        return fit
    return fit_model(fit.model, fit.shape, fit.x[kept], fit.y[kept])


def without_wild_readings(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Leave out runs of one or two readings that lie so far from their neighbours that they would lead a fit astray."""
    smooth = median_filter(y, 5, mode="nearest")
    # The median passes the ends as they are, so the ends' values say nothing about the range.
    limit = max(_WILD * np.ptp(smooth[1:-1]), _SPIKE * spread(np.diff(y)))
    kept = np.abs(y - smooth) <= limit
    return (x[kept], y[kept]) if kept.sum() >= FEWEST_POINTS else (x, y)


def best_template(templates: Floats, background: Floats, y: Floats) -> int:
    """Return the row of `templates` that, on top of the rows of `background`, explains the most of `y`."""
    basis = np.linalg.qr(background.T)[0]
    norms = np.einsum("ij,ij->i", templates, templates) - np.sum((templates @ basis) ** 2, axis=1)
    overlaps = templates @ (y - basis @ (y @ basis))
    return int(np.argmax(overlaps**2 / np.maximum(norms, 1e-9)))


def correlation_length(residuals: Floats) -> float:
    """Return the integrated autocorrelation time in samples, or 1 if the residuals pass for white noise."""
    count = len(residuals)
    power = np.abs(np.fft.rfft(residuals, 2 * count)) ** 2
    products = np.fft.irfft(power)[: max(count // 3, 2)]
    if products[0] <= count * _LEAST_NOISE**2:
        return 1.0
    correlation = products[1:] / products[0]
    # Weak but long-lived correlation, as from drift, shows only in the mean over several lags.
    several = correlation[: max(count // 20, 1)]
    if max(correlation[0], several.mean() * math.sqrt(len(several))) * math.sqrt(count) < _CORRELATED:
        return 1.0
    ended = np.flatnonzero(uniform_filter1d(correlation, 3) <= 0)
    return max(1 + 2 * float(correlation[: max(ended[0], 1) if len(ended) else None].sum()), 1.0)


def derivatives(function: Callable[[Floats], Floats], parameters: Floats) -> Floats:
    """Return the derivative of a function by each parameter, one in each row."""
    here = function(parameters)
    moved = [function(parameters + step) for step in _DERIVATIVE_STEP * np.eye(len(parameters))]
    return (np.reshape(moved, (len(parameters), len(here))) - here) / _DERIVATIVE_STEP


def inverse_curvature(jacobian: Floats) -> Floats:
    """Return the covariance for unit noise. A parameter that the readings do not fix gets a huge variance."""
    norms = np.maximum(np.linalg.norm(jacobian, axis=1), 1e-12)
    unit = jacobian / norms[:, None]
    return np.linalg.inv(unit @ unit.T + 1e-12 * np.eye(len(unit))) / np.outer(norms, norms)


def block_means(values: Floats, most: int) -> Floats:
    """Return at most `most` means of neighbouring values, along the first axis."""
    starts = np.arange(0, len(values), math.ceil(len(values) / most))
    return (np.add.reduceat(values, starts).T / np.diff(starts, append=len(values))).T


def verdict(margins: Mapping[str, float]) -> tuple[float, str | None]:
    """Return a confidence, or 0 and the reason for the first test that is failed.

    `margins` holds each test under that reason. A margin is 1 where its test is just passed, and grows from there.
    """
    reason = next((reason for reason, margin in margins.items() if not margin >= 1), None)
    return (0.0, reason) if reason else (above(min(margins.values()), 1), None)


def lenient_verdict(margins: Mapping[str, float], of_shape: Collection[str]) -> tuple[float, str | None, str | None]:
    """Return a confidence, the reason for a refusal, and the doubt about a fit that is reported all the same.

    Measured curves are seldom ideal. A fit that narrowly fails only tests in `of_shape` gets a confidence below 0.5.
    """
    eased = {test: margin / _NARROWLY if test in of_shape else margin for test, margin in margins.items()}
    if reason := verdict(eased)[1]:
        return 0.0, reason, None
    return above(min(margins.values()), 1), None, verdict(margins)[1]


def joined(*notes: str | None) -> str | None:
    """Return the notes as one, or None if there are none."""
    return "; ".join(filter(None, notes)) or None


def margin_below(value: float, limit: float) -> float:
    """Return the margin of a test that is passed while `value` is below `limit`."""
    return limit / value if value > 0 else math.inf


def wrong_axis(axis: Axis, units: Sequence[str], wanted: str) -> str | None:
    """Return a reason if the axis has one of these SI units, which rule out the kind of scan; or else None."""
    if si_factor(axis.unit)[1] in units:
        return f"the axis {axis.name!r} is in {axis.unit}, so it is not {wanted}"
    return None


def check_positive(name: str, value: object, unit: str) -> None:
    """Refuse an option that is given, but is not a positive number."""
    if value is not None and not (isinstance(value, numbers.Real) and 0 < float(value) < math.inf):
        raise InputError(f"{name} must be a positive number{unit and ' in '}{unit}, but is {value!r}.")


def _innovation(residuals: Floats) -> float:
    """Return the mean square of what the residual before each one does not predict."""
    before = residuals[:-1]
    memory = np.clip(residuals[1:] @ before / max(float(before @ before), 1e-300), 0, 1)
    # The first residual has none before it, so it counts by how far such noise strays.
    unpredicted = np.r_[residuals[0] * math.sqrt(1 - memory**2), residuals[1:] - memory * before]
    return max(float(np.mean(unpredicted**2)), _LEAST_NOISE**2)


def _solve(columns: Floats, y: Floats) -> Floats:
    """Solve the normal equations. The small ridge keeps them solvable when a column vanishes."""
    products = columns @ columns.T
    products.flat[:: len(products) + 1] *= 1 + 1e-13
    products.flat[:: len(products) + 1] += 1e-30
    return np.linalg.solve(products, columns @ y)
