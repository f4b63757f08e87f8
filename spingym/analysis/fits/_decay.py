"""Fit a decay in time: relaxation (T1), an echo, or the envelope of Ramsey fringes."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.ndimage import median_filter

from spingym.scans import Floats, Scan

from ..result import Result, shown_with
from ._least_squares import (
    FEWEST_POINTS,
    Curve,
    Fit,
    Model,
    best_template,
    block_means,
    check_positive,
    fit_model,
    fit_polynomial,
    joined,
    lenient_verdict,
    margin_below,
    without_spikes,
    without_wild_readings,
    wrong_axis,
)
from .marks import mark_decay

# The SI units of axes that cannot be a wait.
NOT_TIMES = ("V", "Hz", "T", "A", "K", "eV", "W", "S")
# A spread of rates stretches a decay to an exponent of about 0.5.
_LEAST_EXPONENT = 0.3
# An echo under noise with a sharp cut-off reaches 4.
_MOST_EXPONENT = 6.0
# The first search runs on this many block means.
_SEARCHED_POINTS = 250
# Evidence for the decay over a constant. The best of all times and exponents reaches about 12 on white noise.
_SURE_DECAY = 18.0
# A slow misfit above this share of the fall means that the scan has another shape.
_MOST_MISFIT = 0.05
# A decay time with a larger relative error is too loose, and the fit tries to do with fewer parameters.
_LOOSE = 0.2
# A parameter may be held if that raises chi-squared by less than this, which is two standard errors.
_CONSISTENT = 4.0
# A decay time with a larger relative error than this has not been measured.
_MOST_ERROR = 0.5
# With the exponent held, a decay has three parameters, and two more readings measure the noise.
_FEWEST_WAITS = 5
# The first reading is wrong if it raises chi-squared by this much, which is five standard deviations.
_FIRST_RULED_OUT = 25.0

_OTHER_SHAPE = "the signal does not have the shape of one decay"


@dataclass(frozen=True)
class DecayFit(Result):
    """A decay, offset + amplitude * exp(-(t / decay_time) ** exponent).

    Each `_error` is a standard error. Without `found`, `reason` says why and the numbers are None.

    Attributes:
        found: Whether the scan shows a decay, and enough of it to give its time.
        decay_time: The time to 1/e, in the axis's unit.
        exponent: 1 for relaxation, and 2 for a Gaussian decay.
        amplitude: The signal at time zero less the offset, in the signal's unit. It is negative for a recovery.
        offset: The signal after a long wait.
        confidence: From 0 to 1. It ranks fits, and is no probability. Below 0.5, `note` says what is in doubt.
        reason: Why nothing was found.
        note: Which parameters were held because the readings do not fix them, if any.
        curve: The fitted model.
    """

    found: bool
    decay_time: float | None = None
    decay_time_error: float | None = None
    exponent: float | None = None
    exponent_error: float | None = None
    amplitude: float | None = None
    amplitude_error: float | None = None
    offset: float | None = None
    offset_error: float | None = None
    confidence: float = 0.0
    reason: str | None = None
    note: str | None = None
    curve: Scan | None = field(default=None, repr=False, compare=False)


@shown_with(mark_decay)
def fit_decay(scan: Scan, *, exponent: float | None = None) -> DecayFit:
    """Fit a decay or a recovery, with its exponent.

    A scan that stops early cannot fix the time, the offset and the exponent at once. If the time is uncertain by more
    than 20%, the offset is held at zero, and then the exponent at 1, each only if the readings agree with that.

    Args:
        scan: A signal against the wait, which counts from zero. The waits may be spaced in any way.
        exponent: Hold the exponent at this value.

    Returns:
        The decay time and the exponent, with their standard errors.

    Examples:
        >>> from spingym.scans import Axis
        >>> wait = np.geomspace(0.1, 100, 30)
        >>> decay = fit_decay(Scan(0.1 + 0.4 * np.exp(-wait / 12), (Axis("wait", wait, "ms"),)))
        >>> round(decay.decay_time, 2), round(decay.exponent, 2)
        (12.0, 1.0)
    """
    check_positive("The exponent", exponent, "")
    curve = Curve.of(scan, "decay")
    is_short = _FEWEST_WAITS <= len(curve.x) < FEWEST_POINTS and curve.scale > 0
    if reason := (None if is_short else curve.fault) or wrong_axis(scan.x, NOT_TIMES, "a wait"):
        return DecayFit(False, reason=reason)
    assumed = ["the exponent was held at 1"] if is_short and exponent is None else []
    exponent = 1.0 if assumed else exponent
    longest = float(np.abs(curve.x).max())
    times = curve.x / longest
    # Zero stays zero, so that the offset can be held there.
    readings = curve.y + curve.mean / curve.scale
    fit, held = _simplified(_free_fit(*without_wild_readings(times, readings), exponent), exponent)
    held += assumed
    constant = fit_polynomial(0, fit.x, fit.y)
    fall = float(np.ptp(fit.y - fit.residuals))
    over_drift = fit.margin_over_drift(constant)
    decay_time = decay_time_of(fit.shape[0])
    early = np.count_nonzero(np.abs(fit.x) < np.abs(fit.x).min() + 2 * decay_time)
    margins = {
        "no decay stands out from the noise": min(fit.evidence_over(constant) / _SURE_DECAY, over_drift),
        _OTHER_SHAPE: margin_below(fit.slow_misfit, _MOST_MISFIT * fall),
        "the decay is over within the first readings; use shorter waits": early / 2.5,
        "the scan shows too little of the decay to give its time": margin_below(fit.error(0), _MOST_ERROR),
        "the signal falls in a step, and not as a decay": math.inf
        if exponent or exponent_of(fit.shape[1]) < _MOST_EXPONENT
        else 0.0,
    }
    confidence, reason, doubt = lenient_verdict(margins, [_OTHER_SHAPE])
    if reason:
        return DecayFit(False, reason=reason)
    power = exponent or exponent_of(fit.shape[1])
    has_offset = len(fit.amplitudes) > 1
    drawn = np.unique(np.r_[np.linspace(times[0], times[-1], 500), block_means(times, 500)])
    return DecayFit(
        True,
        decay_time=longest * decay_time,
        decay_time_error=longest * decay_time * fit.error(0),
        exponent=power,
        exponent_error=None if exponent else power * fit.error(1),
        amplitude=float(curve.scale * fit.amplitudes[0]),
        amplitude_error=curve.scale * fit.error(len(fit.shape)),
        offset=float(curve.scale * fit.amplitudes[1]) if has_offset else 0.0,
        offset_error=curve.scale * fit.error(len(fit.shape) + 1) if has_offset else None,
        confidence=confidence,
        note=joined(doubt, f"the readings do not fix every parameter, so {' and '.join(held)}" if held else None),
        curve=curve.as_scan(longest * drawn, fit.at(drawn) - curve.mean / curve.scale, scan),
    )


def decay_time_of(logarithm: float) -> float:
    """Return a decay time, in units of the longest wait, kept within what a scan can show."""
    return math.exp(min(max(logarithm, -20.0), 5.0))


def exponent_of(logarithm: float) -> float:
    """Return an exponent, kept within what a decay can have."""
    return min(max(math.exp(min(logarithm, 10.0)), _LEAST_EXPONENT), _MOST_EXPONENT)


def _model(exponent: float | None, *, offset: bool) -> Model:
    """Return the model whose shape is the logarithm of the time and, unless it is held, that of the exponent."""

    def columns(times: Floats, shape: Floats) -> list[Floats]:
        decay = np.exp(-((np.abs(times) / decay_time_of(shape[0])) ** (exponent or exponent_of(shape[1]))))
        return [decay, np.ones(len(times))] if offset else [decay]

    return columns


def _free_fit(times: Floats, readings: Floats, exponent: float | None) -> Fit:
    """Fit every parameter. The first reading is left out if the others rule it out, as when an amplifier settles."""
    whole, rest = (
        without_spikes(fit_model(_model(exponent, offset=True), _search(x, y, exponent), x, y))
        for x, y in ((times, readings), (times[1:], readings[1:]))
    )
    # A decay can bend to pass through its first reading, so that reading's own residual never shows a fault.
    gain = (whole.cost - rest.cost) / (rest.variance * rest.correlation_length)
    return rest if len(rest.x) >= FEWEST_POINTS and gain > _FIRST_RULED_OUT else whole


def _search(times: Floats, readings: Floats, exponent: float | None) -> list[float]:
    """Return the best shape on a grid."""
    readings = block_means(median_filter(readings, 3, mode="mirror"), _SEARCHED_POINTS)
    times = block_means(np.abs(times), _SEARCHED_POINTS)
    decay_times = np.geomspace(max(np.sort(times)[1], 1e-8), 2, 30)
    exponents = np.array([exponent] if exponent else [1.0, 2.0])
    templates = np.exp(-((times / decay_times[:, None]) ** exponents[:, None, None]))
    best = best_template(templates.reshape(-1, len(times)), np.ones((1, len(times))), readings)
    row, column = divmod(best, len(decay_times))
    return [math.log(decay_times[column]), *([] if exponent else [math.log(exponents[row])])]


def _simplified(free: Fit, exponent: float | None) -> tuple[Fit, list[str]]:
    """Hold the offset and then the exponent, while the decay time is loose and the readings allow it."""
    fit = free
    held = []
    start = np.minimum(free.shape, 0.5)
    if fit.error(0) > _LOOSE:
        to_zero = fit_model(_model(exponent, offset=False), start, fit.x, fit.y)
        # With a decay time past this, the readings are nearly a straight line and say nothing of where they end.
        if free.gain_over(to_zero) < _CONSISTENT and decay_time_of(to_zero.shape[0]) < 3:
            fit = to_zero
            held.append("the offset was held at zero")
    if exponent is None and (fit.error(0) > _LOOSE or (held and fit.shape[1] < 0)):
        offset = not held
        plain = fit_model(_model(1.0, offset=offset), start[:1], fit.x, fit.y)
        if fit.gain_over(plain) < _CONSISTENT:
            # The errors still allow for other exponents.
            fit = Fit(_model(None, offset=offset), np.array([plain.shape[0], 0.0]), fit.x, fit.y)
            held.append("the exponent was held at 1")
    return fit, held
