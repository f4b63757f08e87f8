"""Fit Ramsey fringes: their frequency, and the time in which they fade."""

import math
import re
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.fft import next_fast_len, rfft

from spingym.scans import Floats, Scan

from ..confidence import WRONG_AXIS
from ..result import Result, shown_with
from ._decay import NOT_TIMES, decay_time_of, exponent_of
from ._least_squares import (
    NEEDED_TERM,
    Curve,
    Fit,
    check_positive,
    fit_model,
    fit_polynomial,
    margin_below,
    verdict,
    without_spikes,
    wrong_axis,
)
from .marks import mark_ramsey

# The decay times that the search for a frequency tries, as shares of the scan.
_SEARCHED_DECAYS = (1.5, 0.4, 0.15, 0.05)
# The search puts the readings on an even grid of at most this many points, which bounds its time.
_LONGEST_GRID = 2**16
# Evidence for fringes over a parabola, beyond the 2 ln(N) that the best of N frequencies reaches on white noise.
_SURE_FRINGES = 14.0
# With fewer periods than this before the fringes fade, a frequency cannot be told from the shape of a decay.
_FEWEST_PERIODS = 1.0
# Two bumps of any origin pass for two periods that do not fade.
_FEWEST_STEADY_PERIODS = 2.5
# A slow misfit above this share of the first fringe's amplitude means that the scan has another shape.
_MOST_MISFIT = 0.2
# Quasi-static noise makes the envelope Gaussian, so an exponential one must be better by this much in chi-squared.
_PREFER_GAUSSIAN = 1.0
# A T2* with a larger relative error than this has not been measured.
_MOST_ERROR = 0.5
# A gap of this many usual steps separates two clusters of waits.
_CLUSTER_GAP = 8.0
# A drifting phase is followed at the first number of times, and then at the second if that fits far better still.
_KNOT_COUNTS = (5, 16)
# More clusters than this are too slow to fit one by one.
_MOST_CLUSTERS = 40
# Rabi oscillations have the same form as Ramsey fringes. Only the name of the axis tells them apart.
_DRIVE_TIME = re.compile(r"burst|rabi|(pulse|drive|mw)[ _]?(duration|length|width|time)", re.IGNORECASE)


@dataclass(frozen=True)
class RamseyFit(Result):
    """Fringes, offset + amplitude * exp(-(t / t2_star) ** exponent) * cos(2 pi frequency t + phase).

    Each `_error` is a standard error. Without `found`, `reason` says why and the numbers are None.

    Attributes:
        found: Whether the scan shows fringes.
        frequency: In cycles per unit of the axis. Fringes faster than half the sampling rate show as their alias.
        t2_star: The time in which the fringes fade to 1/e, in the axis's unit. None if the scan is too short for it.
        exponent: 2 or 1, whichever fits better. It is fitted, and has an error, only if neither suits.
        amplitude: Of the fringes at the shortest wait, in the signal's unit.
        confidence: From 0.5 to 1 if found, and otherwise 0; or 0.25 if the axis is named as a burst time. It ranks
            fits, and is no probability.
        reason: Why nothing was found.
        note: What was assumed or left out, if anything.
        curve: The fitted model.
    """

    found: bool
    frequency: float | None = None
    frequency_error: float | None = None
    t2_star: float | None = None
    t2_star_error: float | None = None
    exponent: float | None = None
    exponent_error: float | None = None
    amplitude: float | None = None
    amplitude_error: float | None = None
    confidence: float = 0.0
    reason: str | None = None
    note: str | None = None
    curve: Scan | None = field(default=None, repr=False, compare=False)


@dataclass(frozen=True, eq=False)
class _Fringes:
    """The model, on waits in units of the longest.

    Its shape is the frequency and the logarithm of T2*, then the logarithm of the exponent if that is None, and then
    the phase at each of `knots` but the first.
    """

    first_wait: float
    exponent: float | None = 2.0
    moving_offset: bool = False
    knots: tuple[float, ...] = ()

    def power(self, shape: Floats) -> float:
        """Return the exponent of the envelope."""
        return self.exponent or exponent_of(shape[2])

    def __call__(self, times: Floats, shape: Floats) -> list[Floats]:
        t2_star = decay_time_of(shape[1])
        power = self.power(shape)
        # Taken relative to the first wait, so that it cannot underflow everywhere.
        envelope = np.exp(np.minimum((self.first_wait / t2_star) ** power - (np.abs(times) / t2_star) ** power, 0))
        phase = 2 * np.pi * shape[0] * times
        if self.knots:
            phase = phase + np.interp(times, self.knots, np.r_[0, shape[1 - len(self.knots) :]])
        background = [times, times**2] if self.moving_offset else []
        return [envelope * np.cos(phase), envelope * np.sin(phase), np.ones(len(times)), *background]


@shown_with(mark_ramsey)
def fit_ramsey(scan: Scan, *, exponent: float | None = None) -> RamseyFit:
    """Fit the frequency and T2* of Ramsey fringes.

    The offset may drift. So may the phase, as when the qubit's frequency wanders during the scan: T2* is then that of
    the fringes' amplitude, which a single damped cosine would underrate.

    Args:
        scan: A signal against the wait, which counts from zero. The waits may be uneven, or come in clusters.
        exponent: Hold the envelope's exponent at this value.

    Returns:
        The frequency and T2*, with their standard errors.

    Examples:
        >>> from spingym.scans import Axis
        >>> wait = np.linspace(0, 10, 101)
        >>> signal = 0.5 + 0.4 * np.exp(-((wait / 4) ** 2)) * np.cos(2 * np.pi * 1.5 * wait)
        >>> fringes = fit_ramsey(Scan(signal, (Axis("wait", wait, "us"),)))
        >>> round(fringes.frequency, 3), round(fringes.t2_star, 3)
        (1.5, 4.0)
    """
    check_positive("The exponent", exponent, "")
    curve = Curve.of(scan, "ramsey")
    if reason := curve.fault or wrong_axis(scan.x, NOT_TIMES, "a wait"):
        return RamseyFit(False, reason=reason)
    longest = float(np.abs(curve.x).max())
    times = curve.x / longest
    model = _Fringes(float(np.abs(times).min()), exponent or 2.0)
    fit, model = _fit_offset(model, times, curve.y)
    fit, model = _fit_phase_drift(fit, model)
    if exponent is None:
        fit, model = _fit_exponent(fit, model)
    margins = _margins(fit, model)
    confidence, reason = verdict(margins)
    if reason:
        return RamseyFit(False, reason=reason)

    notes = ["the phase drifts during the scan, so T2* is that of the amplitude alone"] if model.knots else []
    t2_star = longest * decay_time_of(fit.shape[1])
    fades = fit.error(1) < _MOST_ERROR
    if not fades:
        notes.append("the fringes fade too little to give T2*; use longer waits")
    if _DRIVE_TIME.search(scan.x.name):
        notes.append(f"the axis is called {scan.x.name!r}, so these may be Rabi oscillations")
        confidence = WRONG_AXIS
    frequency, frequency_error = _mean_frequency(fit, model)
    amplitude = float(np.hypot(*fit.amplitudes[:2]))
    if alias_error := _alias_error(fit, amplitude):
        frequency_error = max(frequency_error, alias_error)
        notes.append("the count of periods between the clusters of waits is unsure, and the error allows for that")
    direction = fit.amplitudes[:2] / amplitude
    quadratures = slice(len(fit.shape), len(fit.shape) + 2)
    drawn = np.linspace(times[0], times[-1], int(np.clip(20 * frequency, 500, 20_000)))
    return RamseyFit(
        True,
        frequency=frequency / longest,
        frequency_error=frequency_error / longest,
        t2_star=t2_star if fades else None,
        t2_star_error=t2_star * fit.error(1) if fades else None,
        exponent=model.power(fit.shape) if fades else None,
        exponent_error=model.power(fit.shape) * fit.error(2) if fades and model.exponent is None else None,
        amplitude=curve.scale * amplitude,
        amplitude_error=curve.scale * math.sqrt(direction @ fit.covariance[quadratures, quadratures] @ direction),
        confidence=confidence,
        note="; ".join(notes) or None,
        curve=curve.as_scan(longest * drawn, fit.at(drawn), scan),
    )


def _usual_step(times: Floats) -> float:
    """Return the spacing that limits the frequency. Where waits are uneven, the closer ones set it."""
    return float(np.quantile(np.diff(times), 0.25))


def _starts(times: Floats, readings: Floats) -> list[list[float]]:
    """Return the strongest frequency under each of several envelopes, with that envelope's decay time."""
    span = float(np.ptp(times))
    usual = _usual_step(times)
    even = np.ptp(np.diff(times)) < 0.01 * usual
    # Rounding a wait to an eighth of the usual step shifts the fastest fringe by a thirty-second of a period at most.
    step = max(usual if even else usual / 8, span / _LONGEST_GRID)
    places = np.rint((times - times[0]) / step).astype(int)
    length = next_fast_len(4 * (int(places[-1]) + 1), real=True)
    frequencies = np.arange(length // 2 + 1) / (length * step)
    waited = np.abs(times) - np.abs(times).min()
    starts = []
    for share in _SEARCHED_DECAYS:
        weights = np.exp(-((waited / (share * span)) ** 2))
        centred = readings - np.average(readings, weights=weights)
        spectrum = np.abs(rfft(np.bincount(places, weights * centred), length))
        allowed = (frequencies > 0.5 / (min(share, 0.6) * span)) & (frequencies < 0.499 / usual)
        if allowed.any():
            frequency = frequencies[allowed][spectrum[allowed].argmax()]
            starts.append([float(frequency), math.log(share * span + np.abs(times).min())])
    return starts or [[1 / span, 0.0]]


def _fit_offset(model: _Fringes, times: Floats, readings: Floats) -> tuple[Fit, _Fringes]:
    """Fit the fringes on a steady offset, or on a moving one if the readings call for it."""
    moving = replace(model, moving_offset=True)
    starts = _starts(times, fit_polynomial(2, times, readings).residuals)
    starts.sort(key=lambda start: Fit(moving, np.array(start), times, readings).cost)
    loose = without_spikes(
        min((fit_model(moving, start, times, readings) for start in starts[:2]), key=lambda fit: fit.cost)
    )
    steady = fit_model(model, loose.shape, loose.x, loose.y)
    return (loose, moving) if loose.gain_over(steady) > NEEDED_TERM else (steady, model)


def _clusters(times: Floats) -> list[Floats]:
    """Return the clusters in which the waits come, or none."""
    clusters = np.split(times, np.flatnonzero(np.diff(times) > _CLUSTER_GAP * _usual_step(times)) + 1)
    return clusters if 2 < len(clusters) <= _MOST_CLUSTERS and min(map(len, clusters)) >= 4 else []


def _fit_phase_drift(steady: Fit, model: _Fringes) -> tuple[Fit, _Fringes]:
    """Let the phase wander if that fits far better: from cluster to cluster, or else every few periods."""
    times = steady.x
    if clusters := _clusters(times):
        return _fit_knots(steady, model, np.array([cluster.mean() for cluster in clusters]))
    # Each stretch between two knots needs two periods and ten readings to fix its phase.
    most = int(min(abs(steady.shape[0]) * np.ptp(times) / 2, len(times) / 10))
    best = steady, model
    for count in sorted({min(count, most) for count in _KNOT_COUNTS}):
        fit, drifting = _fit_knots(steady, model, np.linspace(times[0], times[-1], count))
        if fit.gain_over(best[0]) > NEEDED_TERM + 3 * (count - len(best[1].knots)):
            best = fit, drifting
    return best


def _fit_knots(fit: Fit, model: _Fringes, knots: Floats) -> tuple[Fit, _Fringes]:
    """Return the fit with a phase of its own at each knot if that is far better, or else the same fit."""
    if len(knots) < 3:
        return fit, model
    # Each row weighs the readings near one knot, where the fringes get their own amplitude and phase.
    tents = np.array([np.interp(fit.x, knots, row) for row in np.eye(len(knots))])
    phase = 2 * np.pi * fit.shape[0] * fit.x
    columns = [*(tents * np.cos(phase)), *(tents * np.sin(phase)), *fit.columns[2:]]
    local = Fit(lambda _times, _shape: columns, np.empty(0), fit.x, fit.y)
    needed = NEEDED_TERM + 3 * len(knots)
    if (fit.cost - local.cost) / local.variance < needed:
        return fit, model
    # An envelope of another shape gains as much from the knots, and needs no search for phases.
    fringes = tents * (fit.amplitudes[0] * np.cos(phase) + fit.amplitudes[1] * np.sin(phase))
    in_phase = Fit(lambda _times, _shape: [*fringes, *fit.columns[2:]], np.empty(0), fit.x, fit.y)
    # A negative amplitude is a phase of pi.
    flipped = np.minimum(in_phase.amplitudes[: len(knots)], 0) @ fringes
    if (in_phase.cost + flipped @ flipped - local.cost) / local.variance < needed:
        return fit, model
    cosines, sines = local.amplitudes[: 2 * len(knots)].reshape(2, -1)
    phases = np.unwrap(np.arctan2(-sines, cosines))
    drifting = replace(model, knots=tuple(knots))
    # A phase that drifts mimics a fast decay, so the search starts from a slower one.
    start = np.r_[fit.shape[0], min(fit.shape[1] + 0.5, 0.5), phases[1:] - phases[0]]
    better = fit_model(drifting, start, fit.x, fit.y)
    return (better, drifting) if better.gain_over(fit) > needed else (fit, model)


def _fit_exponent(gaussian: Fit, model: _Fringes) -> tuple[Fit, _Fringes]:
    """Choose between a Gaussian and an exponential envelope, and free the exponent if neither suits."""
    fit = gaussian
    plain = replace(model, exponent=1.0)
    exponential = fit_model(plain, fit.shape, fit.x, fit.y)
    if exponential.gain_over(gaussian) > _PREFER_GAUSSIAN:
        fit = exponential
        model = plain
    stretched = replace(model, exponent=None)
    free = fit_model(stretched, np.insert(fit.shape, 2, math.log(model.power(fit.shape))), fit.x, fit.y)
    return (free, stretched) if free.gain_over(fit) > NEEDED_TERM and free.error(2) < _MOST_ERROR else (fit, model)


def _mean_frequency(fit: Fit, model: _Fringes) -> tuple[float, float]:
    """Return the frequency and its error. With a drifting phase, it is the slope of a line through the phases."""
    if not model.knots:
        return _lowest_alias(fit.shape[0], fit.x), fit.error(0)
    cycles = np.r_[0, fit.shape[1 - len(model.knots) :]] / (2 * np.pi)
    strength = np.hypot(*model(np.array(model.knots), fit.shape)[:2])
    line, covariance = np.polyfit(model.knots, cycles, 1, w=strength + 1e-6, cov=True)
    return _lowest_alias(fit.shape[0] + line[0], fit.x), math.sqrt(covariance[0, 0])


def _alias_error(fit: Fit, amplitude: float) -> float:
    """Return the frequency's error from within clusters of waits, if that leaves the periods between them unsure."""
    clusters = _clusters(fit.x)
    if not clusters:
        return 0.0
    from_middle = np.concatenate([cluster - cluster.mean() for cluster in clusters])
    slopes = 2 * np.pi * from_middle * amplitude * np.hypot(*fit.columns[:2])
    error = math.sqrt(2 * fit.variance * fit.correlation_length / max(slopes @ slopes, 1e-300))
    between_aliases = 1 / np.median(np.diff([cluster.mean() for cluster in clusters]))
    # The nearest alias is ruled out if half the way to it is three standard errors.
    return error if 6 * error > between_aliases else 0.0


def _lowest_alias(frequency: float, times: Floats) -> float:
    """Fold back a frequency that the search carried past half the rate of even sampling."""
    steps = np.diff(times) / _usual_step(times)
    if np.abs(steps - np.rint(steps)).max() > 0.01:
        return abs(float(frequency))
    return abs(math.remainder(frequency, 1 / _usual_step(times)))


def _margins(fit: Fit, model: _Fringes) -> dict[str, float]:
    """Return the margin of each test, under the reason to give if it is failed."""
    parabola = fit_polynomial(2, fit.x, fit.y)
    needed = _SURE_FRINGES + 2 * math.log(len(fit.x)) + 2 * len(model.knots)
    over_drift = fit.margin_over_drift(parabola)
    # Fringes count as visible down to a tenth of their first amplitude.
    visible = fit.x[np.hypot(*fit.columns[:2]) > 0.1]
    periods = _mean_frequency(fit, model)[0] * float(np.ptp(visible)) if len(visible) else 0.0
    amplitude = float(np.ptp(fit.amplitudes[:2] @ fit.columns[:2])) / 2
    fewest = _FEWEST_PERIODS if fit.error(1) < _MOST_ERROR else _FEWEST_STEADY_PERIODS
    return {
        "no fringes stand out from the noise": min(fit.evidence_over(parabola) / needed, over_drift),
        "the scan shows too few periods; if it only fades, try the kind 'decay'": min(
            periods / fewest, len(visible) / 6
        ),
        "the signal does not have the shape of fading fringes": margin_below(fit.slow_misfit, _MOST_MISFIT * amplitude),
    }
