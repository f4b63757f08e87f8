"""Find the foot of a pinch-off curve: the gate voltage at which current starts to flow."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.optimize import isotonic_regression

from spingym.scans import Floats, Scan

from ._marks import mark_pinch_off
from .axes import VOLTAGE
from .confidence import above, axes_allow
from .line import clean_line, crossing, is_constant, roughness, spread
from .result import Result, shown_with

# Labs read the foot at 1 to 5% of the swing from closed to open.
_FOOT = 0.02
# The midpoint is at this share of the swing, as in qtt.
_MIDPOINT = 0.3
# A closed reading beyond this share of the swing is current that still flows, not an amplifier's offset.
_LARGEST_OFFSET = 1 / 3
# No leftover current runs against the bias, so an offset of that sign may be larger.
_LARGEST_OPPOSED_OFFSET = 2 / 3
# Within this share of the swing a reading is zero.
_NEAR_ZERO = 0.05
# A floor at zero is proof enough if it is this long. A length of 1 is that of the rise from the foot to the midpoint.
_SHORTEST_FLOOR_AT_ZERO = 0.2
# A floor above zero could be a conductance plateau, so it must be longer.
_SHORTEST_FLOOR_AT_OFFSET = 1.0
# An exponential tail falls tenfold over about one rise, so a longer floor is no tail.
_LONGEST_TAIL = 1.0
# The floor is read this many rises below the foot at most, so that a slow leak or drift does not move the foot.
_FLOOR_REACH = 6.0
# Current against the bias is a leak if the channel is at zero for this share of the sweep before it.
_FLOOR_BEFORE_LEAK = 0.2
# A reading this many sigma above the floor is surely current.
_SURE_CURRENT = 4.5
# A swing of this many sigma is surely no wander of the noise.
_SURE_SWING = 10.0
# Drift is measured between readings this share of the sweep apart.
_DRIFT_LAG = 0.05
# Such readings that differ by this many times the noise do drift.
_DRIFT_OVER_NOISE = 1.5
# A random walk seldom swings this many times as far.
_SURE_SWING_OVER_DRIFT = 20.0
# The share of its largest current that an open channel keeps, on average, up to the end of the sweep.
_STAYS_OPEN = 0.4
# With less than this share of the swing left at the open end, the sweep may as well be a row of peaks.
_OPEN_AT_END = 0.15
# A sweep with no floor must bend away from a straight line by this share of its swing, as a resistor's does not.
_LEAST_BEND = 0.05
# With no floor in view, nothing shows that the channel stays closed.
_CONFIDENCE_WITHOUT_FLOOR = 0.7
# Two readings on the floor and some on the rise.
_FEWEST_POINTS = 5
# With this many readings, neighbours lie close enough to vouch for an end point and to be averaged.
_DENSE = 64
# In a sweep this long, a glitch may last for up to three readings, and no feature is that short.
_VERY_DENSE = 2_000


@dataclass(frozen=True)
class PinchOff(Result):
    """Where a gate closes its channel. Positions are in the axis's unit and readings in the signal's.

    Without `found`, `reason` says why and all else is None.

    Attributes:
        found: Whether the sweep runs from a closed channel to an open one.
        pinch_off: Where current starts to flow: 2% of the way from the closed reading to the open one.
        midpoint: Where the current is 30% of that way.
        closed_signal: The reading of the closed channel, which is the amplifier's offset.
        open_signal: The reading at the open end of the sweep.
        reason: Why nothing was found.
        confidence: From 0 to 1. It is low for a swing near the noise, and for current that is gone at the open end.
    """

    found: bool
    pinch_off: float | None = None
    midpoint: float | None = None
    closed_signal: float | None = None
    open_signal: float | None = None
    reason: str | None = None
    confidence: float = 0.0


_NO_CHANGE = PinchOff(False, reason="the signal does not change by more than its noise")
_FALLS_BACK = PinchOff(False, reason="the signal rises and falls back, as at a peak")
_NEVER_CLOSES = PinchOff(False, reason="the current does not level off near zero within the sweep")
_FAR_FROM_ZERO = PinchOff(False, reason="the signal levels off far from zero: if that is an offset, subtract it")


@shown_with(mark_pinch_off)
def find_pinch_off(scan: Scan) -> PinchOff:
    """Find the foot of a sweep of current against gate voltage, without assuming a shape for the curve.

    The points may come in any order and spacing, and repeats are averaged. Where Coulomb oscillations or hysteresis
    give several feet, the result is the one beyond which the channel stays closed.

    Args:
        scan: Current, of either sign, against a gate of either polarity. The sweep may stop as soon as the current
            has reached zero.

    Returns:
        The foot and the midpoint in the axis's unit, or the reason why the channel does not close.

    Examples:
        >>> from spingym.scans import Axis
        >>> gate = np.linspace(-800, 0, 200)
        >>> current = 1 / (1 + np.exp(-(gate + 400) / 25))
        >>> round(find_pinch_off(Scan(current, (Axis("barrier", gate, "mV"),))).pinch_off)
        -497
    """
    x, y = clean_line(scan, "Finding a pinch-off")
    if len(x) < _FEWEST_POINTS:
        return PinchOff(False, reason=f"the sweep has fewer than {_FEWEST_POINTS} distinct points")
    if is_constant(y):
        return _NO_CHANGE
    noise = roughness(x, y)
    y = _without_glitches(y)
    end = max(1, len(y) // 20)
    low, high = float(y[:end].mean()), float(y[-end:].mean())
    # The end that reads nearer zero is tried first as the closed one.
    results = []
    for polarity in (1, -1) if abs(low) <= abs(high) else (-1, 1):
        sign = polarity if high > low else -polarity
        result = _foot_of_rise(polarity * x[::polarity], sign * y[::polarity], noise)
        if result.found:
            confidence = min(result.confidence, axes_allow(scan.axes, VOLTAGE))
            return replace(_mirrored(result, polarity, sign), confidence=confidence)
        results.append(result)
    return results[0]


def _without_glitches(y: Floats) -> Floats:
    """Take a running median, which drops glitches and leaves a monotonic curve as it is."""
    clean = median_filter(y, 3 if len(y) < _VERY_DENSE else 7, mode="nearest")
    if len(y) >= _DENSE:
        clean[0] = np.median(y[:3])
        clean[-1] = np.median(y[-3:])
    return clean


def _mirrored(result: PinchOff, polarity: int, sign: int) -> PinchOff:
    """Undo the mirroring that made the curve rise to the right."""
    factors = {"pinch_off": polarity, "midpoint": polarity, "closed_signal": sign, "open_signal": sign}
    return replace(result, **{name: factor * getattr(result, name) for name, factor in factors.items()})


def _foot_of_rise(x: Floats, y: Floats, noise: float) -> PinchOff:
    """Analyse a curve that is closed on the left, with positive current."""
    x, y = _without_leak(x, y, noise)
    window = _averaging_window(y, noise)
    if window > 1:
        y = uniform_filter1d(y, window, mode="reflect")
    rising = isotonic_regression(y).x
    floor = float(rising[0])
    top = float(rising[-1])
    scatter = noise / np.sqrt(window)
    if top - floor <= _SURE_CURRENT * scatter:
        return _NO_CHANGE
    cells = np.gradient(x)
    # The floor and the foot define each other. Starting from the lower flank of the rise, a few rounds settle both.
    foot = _first_passage(x, rising, floor + _MIDPOINT / 2 * (top - floor))
    rise = x[-1] - x[0]
    for _ in range(3):
        closed = x <= max(foot, x[0])
        near = closed & (x >= foot - _FLOOR_REACH * rise)
        near = near if near.sum() >= max(_FEWEST_POINTS, 4 * window) else closed
        floor = float(np.quantile(y[near], 0.5, weights=cells[near], method="inverted_cdf"))
        swing = top - floor
        if swing <= 0:
            return _NO_CHANGE
        # Current only ever adds to the floor, so the readings below it show the noise alone.
        below = y[closed & (y < floor)] - floor
        wander = max(spread(below), scatter if len(x) >= _DENSE else 0.0)
        sure = min(max(_FOOT, _SURE_CURRENT * wander / swing), _MIDPOINT)
        foot = _foot(x, np.divide(y - floor, swing), sure)
        midpoint = max(foot, _first_passage(x, rising, floor + _MIDPOINT * swing))
        rise = midpoint - _first_passage(x, rising, floor + _FOOT * swing)
    if swing <= _SURE_SWING * max(wander, scatter / 2):
        return _NO_CHANGE
    # A channel that has opened stays mostly open, whereas noise and lone peaks come back down.
    if swing < _STAYS_OPEN * (y.max() - floor):
        return _FALLS_BACK
    drift = roughness(x, y, lag=round(_DRIFT_LAG * len(x))) if len(x) >= _DENSE else 0.0
    if drift > _DRIFT_OVER_NOISE * scatter and swing <= _SURE_SWING_OVER_DRIFT * drift:
        return _NO_CHANGE
    offset = floor / swing
    shortest = _SHORTEST_FLOOR_AT_ZERO if abs(offset) <= _NEAR_ZERO else _SHORTEST_FLOOR_AT_OFFSET
    # On a plain slope, noise alone would hide the current over this length.
    hidden = (sure - _FOOT / 2) / _MIDPOINT
    open_end = float(np.mean(y[-max(1, len(y) // 20) :])) - floor
    confidence = min(above(swing, 1.5 * _SURE_SWING * max(wander, scatter / 2)), above(open_end / swing, _OPEN_AT_END))
    if foot - x[0] <= (shortest + hidden) * rise:
        return _foot_without_floor(x, rising, scatter, confidence)
    # A short floor that still falls towards zero is the tail of the curve itself.
    is_tail = foot - x[0] < _LONGEST_TAIL * rise and floor - rising[0] > _FOOT / 4 * swing + 2 * scatter
    if is_tail and rising[0] > 0 and (without_floor := _foot_without_floor(x, rising, scatter, confidence)).found:
        return without_floor
    if not -_LARGEST_OPPOSED_OFFSET <= offset <= _LARGEST_OFFSET:
        return _FAR_FROM_ZERO
    return PinchOff(True, foot, midpoint, floor, top, confidence=confidence)


def _without_leak(x: Floats, y: Floats, noise: float) -> tuple[Floats, Floats]:
    """Leave out the far end of a sweep where, after a long floor at zero, a leaking gate drives the current back."""
    at_zero = np.abs(y) < max(_FOOT * y.max(), 2 * noise)
    if y[0] > -_NEAR_ZERO * y.max() or np.gradient(x)[at_zero].sum() < _FLOOR_BEFORE_LEAK * np.ptp(x):
        return x, y
    start = min(int(np.argmax(at_zero)), len(x) - _FEWEST_POINTS)
    return x[start:], y[start:]


def _foot_without_floor(x: Floats, rising: Floats, noise: float, confidence: float) -> PinchOff:
    """Analyse a sweep that was stopped as the current reached zero. Zero itself then stands in for the floor."""
    last = float(rising[0])
    top = float(rising[-1])
    if abs(last) + noise > _NEAR_ZERO * top:
        return _NEVER_CLOSES
    straight = np.interp(x, x[[0, -1]], [last, top])
    if np.abs(rising - straight).max() < _LEAST_BEND * top + _SURE_CURRENT * noise:
        return PinchOff(False, reason="the signal follows a straight line, and does not level off near zero")
    floor = min(last, 0.0)
    foot, midpoint = (_first_passage(x, rising, floor + share * (top - floor)) for share in (_FOOT, _MIDPOINT))
    return PinchOff(True, foot, midpoint, floor, top, confidence=min(confidence, _CONFIDENCE_WITHOUT_FLOOR))


def _averaging_window(y: Floats, noise: float) -> int:
    """Return the odd number of samples to average so that the foot clears the noise, without blurring the rise."""
    if len(y) < _DENSE:
        return 1
    rising = isotonic_regression(y).x
    low, high = np.quantile(rising, [0.03, 0.97])
    if high <= low:
        return 1
    wanted = (_SURE_CURRENT * noise / (_FOOT * (high - low))) ** 2
    on_flank = np.count_nonzero((rising > low + 0.1 * (high - low)) & (rising < (low + high) / 2))
    return int(min(wanted, on_flank, len(y) / 16)) // 2 * 2 + 1


def _first_passage(x: Floats, rising: Floats, level: float) -> float:
    """Return where a curve that never falls reaches `level`."""
    return crossing(x, rising, int(np.clip(np.searchsorted(rising, level) - 1, 0, len(x) - 2)), level)


def _foot(x: Floats, share: Floats, sure: float) -> float:
    """Go up to the first reading that is surely current, then back down its flank to the foot."""
    has_closed = np.maximum.accumulate(share < _FOOT)
    flowing = int(np.argmax((share >= sure) & has_closed))
    closed = np.flatnonzero(share[:flowing] < _FOOT)
    return crossing(x, share, int(closed[-1]), _FOOT) if len(closed) else float(x[0])
