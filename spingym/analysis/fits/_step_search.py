"""Find one step of a given profile on a sloping background, and judge whether it is real."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from scipy.ndimage import median_filter

from spingym.scans import Floats, Scan

from ._least_squares import (
    FEWEST_POINTS,
    NEEDED_TERM,
    Curve,
    Fit,
    Model,
    best_template,
    block_means,
    fit_model,
    fit_polynomial,
    margin_below,
    verdict,
    without_spikes,
)

# Takes the distance from the centre and a width, and returns the charge, from -1/2 to 1/2.
_Profile: TypeAlias = Callable[[Floats, float], Floats]
# The first search runs on this many block means, and tries a centre at every second one.
_SEARCHED_POINTS = 200
# The widths that it tries, as shares of the sweep: from one block to a step that fills the sweep.
_SEARCHED_WIDTHS = np.geomspace(0.003, 0.15, 7)
# Evidence for the step over a parabola. The best of all centres and widths reaches about 15 on white noise.
_SURE_STEP = 20.0
# A step is this many standard errors high. A lower one trades its height against the background.
_SURE_HEIGHT = 4.0
# The sweep must go this many widths past the centre, where 92% of the charge has moved, to show both levels.
_LEVELS_SEEN = 2.5
# Readings within this many widths of the centre are on the step's flank, and measure its width.
_FLANK = 4.0
# A slow misfit above this share of the step's height means that the scan has another shape.
_MOST_MISFIT = 0.05
# A level within this share of the height from zero, and as flat, may be a closed channel.
_CLOSED = 0.02
# A channel opens less evenly than a level fills, and misses the Fermi function by more than this share of its height.
_MOST_MISFIT_FROM_CLOSED = 0.002
# A sensor's slope shows on both sides of a step: the gentler one has at least this share of the steeper one's.
_ALIKE = 0.25
# Without that, a signal that takes back this share of the step is a peak.
_MOST_FALL_BACK = 0.2
# Where other features spoil the fit, it is tried again within this many widths of the centre.
_WINDOW = 12.0


@dataclass(frozen=True)
class JudgedStep:
    """A fit on setpoints that run from 0 to 1. Its shape is the centre and the logarithm of the width."""

    fit: Fit
    confidence: float
    reason: str | None
    note: str | None = None

    def place(self, curve: Curve) -> dict[str, Any]:
        """Return the centre and the height with their errors, in the scan's units."""
        span = float(np.ptp(curve.x))
        return {
            "centre": float(curve.x[0] + span * self.fit.shape[0]),
            "centre_error": span * self.fit.error(0),
            "height": float(curve.scale * self.fit.amplitudes[0]),
            "height_error": curve.scale * self.fit.error(2),
        }

    def drawn(self, curve: Curve, scan: Scan) -> Scan:
        """Return the model in the scan's units."""
        shares = np.linspace(self.fit.x[0], self.fit.x[-1], 1000)
        return curve.as_scan(curve.x[0] + np.ptp(curve.x) * shares, self.fit.at(shares), scan)


def find_step(curve: Curve, profile: _Profile, fermi_width: Callable[[float], float]) -> JudgedStep:
    x = (curve.x - curve.x[0]) / np.ptp(curve.x)
    start = _search(x, curve.y)
    whole = _judge(_fit_background(profile, start, x, curve.y), curve, fermi_width)
    if whole.fit.slow_misfit < _MOST_MISFIT / 2 * abs(whole.fit.amplitudes[0]) and (
        not whole.reason or whole.fit.correlation_length == 1
    ):
        return whole
    # The sweep may also hold a second step, a charge jump or the top of the sensor's peak.
    near = np.abs(x - whole.fit.shape[0]) < _WINDOW * fermi_width(width_of(whole.fit.shape))
    if not 4 * FEWEST_POINTS <= near.sum() < 0.75 * len(x):
        return whole
    part = _judge(_fit_background(profile, whole.fit.shape, x[near], curve.y[near]), curve, fermi_width)
    # Among many windows one may suit by chance, so this one must leave white noise and a far surer step.
    if (
        part.reason
        or part.fit.correlation_length > 2
        or abs(part.fit.amplitudes[0]) < 3 * _SURE_HEIGHT * part.fit.error(2)
    ):
        return whole
    return replace(part, note="the scan has other features, so only the readings near its clearest step were fitted")


def _search(x: Floats, y: Floats) -> Floats:
    """Return the best centre and width on a grid."""
    y = block_means(median_filter(y, 3, mode="mirror"), _SEARCHED_POINTS)
    x = block_means(x, _SEARCHED_POINTS)
    centres = ((x[1:] + x[:-1]) / 2)[1 : -1 : 1 + 2 * len(x) // _SEARCHED_POINTS]
    templates = np.tanh((x - centres[:, None]) / (2 * _SEARCHED_WIDTHS[:, None, None]))
    best = best_template(templates.reshape(-1, len(x)), np.array([x**0, x, x**2]), y)
    width, centre = divmod(best, len(centres))
    return np.array([centres[centre], math.log(max(_SEARCHED_WIDTHS[width], 0.5 / len(x)))])


def _fit_background(profile: _Profile, start: Floats, x: Floats, y: Floats) -> Fit:
    """Fit the step on a straight background, or on a richer one if the readings call for it."""

    def model(*, two_slopes: bool = False, degree: int = 1) -> Model:
        def columns(x: Floats, shape: Floats) -> list[Floats]:
            distance = x - shape[0]
            charge = profile(distance, width_of(shape))
            # The charge moves the sensor along its own peak, so the slope may differ on the two sides.
            change_of_slope = [charge * distance] if two_slopes else []
            return [charge, np.ones(len(x)), *(distance**power for power in range(1, degree + 1)), *change_of_slope]

        return columns

    best = without_spikes(fit_model(model(), start, x, y))
    richer = [
        fit_model(model(two_slopes=True), start, best.x, best.y),
        fit_model(model(degree=2), start, best.x, best.y),
    ]
    better = min(richer, key=lambda fit: fit.cost)
    if better.gain_over(best) > NEEDED_TERM:
        best = without_spikes(better)
    if best.correlation_length > 1:
        curved = fit_model(model(two_slopes=True, degree=3), best.shape, best.x, best.y)
        # A cubic can stand in for a broad step, so it is allowed only beside a narrow one.
        if curved.gain_over(best) > 2 * NEEDED_TERM and _WINDOW * width_of(curved.shape) < np.ptp(x) / 2:
            return curved
    return best


def _judge(fit: Fit, curve: Curve, fermi_width: Callable[[float], float]) -> JudgedStep:
    centre = float(fit.shape[0])
    width = fermi_width(width_of(fit.shape))
    height = abs(float(fit.amplitudes[0]))
    parabola = fit_polynomial(2, fit.x, fit.y)
    over_drift = fit.margin_over_drift(parabola)
    room = min(centre - fit.x[0], fit.x[-1] - centre)
    on_flank = np.count_nonzero(np.abs(fit.x - centre) < _FLANK * width)
    beside = min(np.count_nonzero(fit.x < centre), np.count_nonzero(fit.x > centre))
    from_closed = margin_below(_misfit_from_closed(fit, curve), _MOST_MISFIT_FROM_CLOSED * height)
    margins = {
        "no step stands out from the noise and the background": min(
            fit.evidence_over(parabola) / _SURE_STEP, over_drift, height / fit.error(2) / _SURE_HEIGHT
        ),
        "the sweep does not reach the level on both sides of a step": min(
            2 * room / (_LEVELS_SEEN * width) - 1, beside / 3
        ),
        "the signal does not have the shape of one step": margin_below(fit.slow_misfit, _MOST_MISFIT * height),
        "the signal jumps between two readings, so there is no width to fit": math.inf if on_flank >= 2 else 0.0,
        "the signal rises unevenly from zero, as at a pinch-off": from_closed,
        "the signal rises and falls back, as at a peak": margin_below(_fall_back(fit, width), _MOST_FALL_BACK),
    }
    return JudgedStep(fit, *verdict(margins))


def _misfit_from_closed(fit: Fit, curve: Curve) -> float:
    """Return what the model misses beyond the noise, if the readings at one end lie flat at zero; or else 0."""
    readings = fit.y + curve.mean / curve.scale
    count = max(len(readings) // 20, 3)
    for end in (readings[: 2 * count], readings[-2 * count :]):
        if np.abs(end.reshape(2, -1).mean(axis=1)).max() < _CLOSED * np.ptp(readings):
            # So few readings may by chance scatter several times less than the others.
            return max(fit.slow_misfit, math.sqrt(fit.variance) - 4 * float(end.std()))
    return 0.0


def _fall_back(fit: Fit, width: float) -> float:
    """Return the share of the step that the signal takes back on one side, if the other side is flat."""
    reach = _LEVELS_SEEN * width
    places = np.array([fit.x[0], fit.shape[0] - reach, fit.shape[0] + reach, fit.x[-1]])
    if np.any(np.diff(places) <= 0):
        return 0.0
    rises = np.diff(fit.at(places)) / fit.amplitudes[0]
    slopes = (rises / np.diff(places))[::2]
    return max(-float(rises[::2].min()), 0) if abs(slopes.max()) < -_ALIKE * slopes.min() else 0.0


def width_of(shape: Floats) -> float:
    """Return the width from its logarithm, kept within what a sweep of length 1 can show."""
    return math.exp(min(max(shape[1], -14.0), 1.0))
