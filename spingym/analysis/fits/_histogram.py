"""Fit the two levels of single-shot readout, from the shots or from their histogram."""

import math
import re
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from spingym.scans import Axis, Floats, Scan, si_factor

from ..line import clean_line
from ..result import Result, shown_with
from ._least_squares import FEWEST_POINTS, NEEDED_TERM, joined, lenient_verdict, margin_below, wrong_axis
from ._mixture import Counts, Mixture, fit_one_level, fit_two_levels
from .marks import mark_histogram

# Fewer shots cannot show two levels beyond doubt.
_FEWEST_SHOTS = 30
# Shots are counted in this many bins, which is several to a sigma up to a signal-to-noise ratio of 50.
_BINS = 200
# A longer line is a list of shots or a trace, and no histogram.
_MOST_BINS = 5_000
# Gain in deviance of two levels over one. Shots from one level reach about 15.
_SURE_LEVELS = 25.0
# Below this ratio two equal peaks merge into one, and could be any lopsided distribution.
_LEAST_SNR = 2.0
# A level holds at least this many shots. Fewer could be glitches.
_FEWEST_IN_A_LEVEL = 8
# Both levels have the sensor's noise, so a peak this many times wider than the other is a background.
_MOST_WIDTH_RATIO = 5.0
# The share of the shots that the model may misplace, if the histogram has a clear valley between its peaks.
_MOST_MISFIT = 0.12
# Without such a valley only the model speaks for two levels, so it must fit closely.
_MOST_MISFIT_UNRESOLVED = 0.015
# A valley is clear if it is below this share of the lower peak.
_CLEAR_VALLEY = 0.6
# Shots are independent. Neighbouring readings that correlate more than this lie on a curve.
_SMOOTH = 0.5
# A histogram ends below this share of its highest bin.
_HIGHEST_END = 0.3
# Once a background is subtracted, noise takes a bin below zero by up to this share of the highest.
_MOST_NEGATIVE = 0.15
# Up to this share of the shots at each end may be wild.
_MOST_WILD = 0.02
# The levels lie within this many times the range of the other shots, since a level may hold under that share.
_FURTHEST_LEVEL = 2.5
# The SI units of what a meter reads. Counts and densities have none of them.
_MEASURED = ("A", "V", "S", "Ohm", "W", "F")
_COUNTED = re.compile(r"count|hist|occurr|densit|events", re.IGNORECASE)
_QUADRATURE = re.compile(r"(?<![a-z])(i|q|re|im|real|imag)(?![a-z])", re.IGNORECASE)
_OTHER_SHAPE = "the histogram does not have the shape of two peaks"
_NUMBERED = re.compile(r"shot|rep|row|column|sample|index|state|prep|iter", re.IGNORECASE)


@dataclass(frozen=True)
class HistogramFit(Result):
    """Two Gaussian levels of a readout signal. Levels, widths and the threshold are in that signal's unit.

    Each `_error` is a standard error. Without `found`, `reason` says why, and the numbers are None or empty.

    Attributes:
        found: Whether there are two levels.
        levels: Their centres, ascending.
        widths: Their standard deviations.
        populations: The share of the shots that start in each level.
        threshold: The reading that separates the levels with the highest fidelity.
        snr: The distance between the levels over the r.m.s. of their two widths.
        fidelity: 1 less the mean of the two levels' chances to be read on the wrong side of the threshold. It covers
            noise and any relaxation that shows between the peaks, and not errors of preparation or of spin-to-charge
            conversion.
        confidence: From 0 to 1. It ranks fits, and is no probability. Below 0.5, `note` says what is in doubt.
        reason: Why nothing was found.
        note: What was assumed, if anything.
        histogram: The counts that were fitted.
        curve: The fitted counts.
    """

    found: bool
    levels: tuple[float, ...] = ()
    levels_error: tuple[float, ...] = ()
    widths: tuple[float, ...] = ()
    widths_error: tuple[float, ...] = ()
    populations: tuple[float, ...] = ()
    populations_error: tuple[float, ...] = ()
    threshold: float | None = None
    threshold_error: float | None = None
    snr: float | None = None
    snr_error: float | None = None
    fidelity: float | None = None
    fidelity_error: float | None = None
    confidence: float = 0.0
    reason: str | None = None
    note: str | None = None
    histogram: Scan | None = field(default=None, repr=False, compare=False)
    curve: Scan | None = field(default=None, repr=False, compare=False)


@shown_with(mark_histogram)
def fit_histogram(scan: Scan) -> HistogramFit:
    """Fit two levels to single shots, and give the threshold and the fidelity of telling them apart.

    Args:
        scan: One reading for each shot, in a line or in rows; or a histogram of them, as counts or as a density; or a
            map of counts against I and Q. `load` projects shots of I and Q on the line through their two clouds.

    Returns:
        The levels, their populations, the threshold, the signal-to-noise ratio and the fidelity, with their errors.

    Examples:
        >>> rng = np.random.default_rng(0)
        >>> shots = 5.0 * (np.arange(20_000) % 10 < 3) + rng.normal(size=20_000)
        >>> readout = fit_histogram(Scan(shots, (Axis("shot", np.arange(20_000)),)))
        >>> round(readout.snr, 1), round(readout.populations[1], 2), round(readout.fidelity, 3)
        (5.0, 0.3, 0.994)
    """
    histogram = _histogram_of(scan)
    if isinstance(histogram, str):
        return HistogramFit(False, reason=histogram)
    counts = Counts.of(histogram.x.values, histogram.values)
    two = fit_two_levels(counts, NEEDED_TERM)
    margins = _margins(two, counts)
    confidence, reason, doubt = lenient_verdict(margins, [_OTHER_SHAPE])
    if reason:
        return HistogramFit(False, reason=reason, histogram=histogram)
    values, errors = two.figures()
    relaxing = {0: None, -1: "lower", 1: "upper"}[two.relaxing]
    return HistogramFit(
        True,
        levels=tuple(counts.origin + counts.scale * level for level in (values.low, values.high)),
        levels_error=(counts.scale * errors.low, counts.scale * errors.high),
        widths=(counts.scale * values.low_width, counts.scale * values.high_width),
        widths_error=(counts.scale * errors.low_width, counts.scale * errors.high_width),
        populations=(1 - values.high_population, values.high_population),
        populations_error=(errors.high_population,) * 2,
        threshold=counts.origin + counts.scale * values.threshold,
        threshold_error=counts.scale * errors.threshold,
        snr=values.snr,
        snr_error=errors.snr,
        fidelity=values.fidelity,
        fidelity_error=errors.fidelity,
        confidence=confidence,
        note=joined(
            doubt, relaxing and f"the shots between the peaks were taken for relaxation of the {relaxing} level"
        ),
        histogram=histogram,
        curve=replace(histogram, values=two.expected * counts.unit),
    )


def _margins(two: Mixture, counts: Counts) -> dict[str, float]:
    """Return the margin of each test, under the reason to give if it is failed."""
    values = two.figures()[0]
    widths = sorted((values.low_width, values.high_width))
    smaller = min(values.high_population, 1 - values.high_population)
    gain = (fit_one_level(counts) - two.deviance) / two.dispersion
    inside = counts.centres[0] <= values.low and values.high <= counts.centres[-1]
    smooth = gaussian_filter1d(counts.counts, max(widths[0] / np.diff(counts.edges).mean() / 2, 0.3))
    between = smooth[(counts.centres > values.low) & (counts.centres < values.high)]
    lower_peak = np.interp([values.low, values.high], counts.centres, smooth).min()
    resolved = len(between) > 0 and between.min() < _CLEAR_VALLEY * lower_peak
    return {
        "the readings have one level": min(gain / _SURE_LEVELS, math.inf if inside else 0.0),
        "the readings do not part into two levels": values.snr / _LEAST_SNR,
        "too few shots lie in a second level": smaller * counts.counts.sum() / two.dispersion / _FEWEST_IN_A_LEVEL,
        "the readings have one level on a broad background": margin_below(widths[1] / widths[0], _MOST_WIDTH_RATIO),
        _OTHER_SHAPE: margin_below(two.misfit, _MOST_MISFIT if resolved else _MOST_MISFIT_UNRESOLVED),
    }


def _histogram_of(scan: Scan) -> Scan | str:
    """Return the histogram that the scan holds or whose shots it holds, or else the reason why it is neither."""
    if scan.ndim == 2:
        named = _COUNTED.search(scan.name) or all(_QUADRATURE.search(axis.name) for axis in scan.axes)
        if named and min(scan.values.shape) >= FEWEST_POINTS and _is_histogram(scan.values):
            return _projected(scan)
        rows = scan.values if len(scan.x) > len(scan.y) else scan.values.T
        # Rows of shots may each have their own prepared state, but within a row the shots are independent.
        within_rows = (rows - np.nanmean(rows, axis=1, keepdims=True)).ravel()
        smooth = _neighbour_correlation(within_rows[np.isfinite(within_rows)]) > _SMOOTH / 2
        if smooth or not all(_NUMBERED.search(axis.name) for axis in scan.axes):
            return "the map is neither counts against I and Q, nor rows of shots"
        return _count_shots(scan, rows.ravel())
    x, y = clean_line(scan, "histogram")
    if _could_be_counts(scan) and FEWEST_POINTS <= len(x) <= _MOST_BINS and (_is_histogram(y) or _are_counts(scan, y)):
        reason = wrong_axis(scan.x, ("Hz", "T", "s"), "a readout signal")
        return reason or Scan(np.maximum(y, 0), (replace(scan.x, values=x),), scan.name, scan.unit)
    if reason := wrong_axis(scan.x, ("V", "Hz", "T", "A", "eV"), "a count of shots"):
        return f"the signal is no histogram, and {reason}"
    if si_factor(scan.x.unit)[1] == "s" and _neighbour_correlation(y) > _SMOOTH / 2:
        return "neighbouring readings are alike, so this is a trace and not single shots; try the kind 'telegraph'"
    return _count_shots(scan, scan.values)


def _could_be_counts(scan: Scan) -> bool:
    return si_factor(scan.unit)[1] not in _MEASURED or _COUNTED.search(scan.name) is not None


def _are_counts(scan: Scan, values: Floats) -> bool:
    """Say whether a smooth curve is named as counts. Its range may cut the peaks, or a background be subtracted."""
    is_named = _COUNTED.search(scan.name) and not _NUMBERED.search(scan.x.name)
    return bool(is_named and values.min() > -_MOST_NEGATIVE * values.max() and _neighbour_correlation(values) > _SMOOTH)


def _is_histogram(values: Floats) -> bool:
    """Say whether the values are not negative, fall off at every end, and vary smoothly."""
    values = np.nan_to_num(values)
    if values.max() <= 0 or values.min() < -0.01 * values.max():
        return False
    profiles = [values] if values.ndim == 1 else [values.sum(axis=0), values.sum(axis=1)]
    for profile in profiles:
        # Shots are no smoother than their shuffle, whereas even narrow peaks stand on empty ground.
        empty = np.quantile(profile, 0.1) < 0.1 * profile.max()
        smooth = _neighbour_correlation(np.sqrt(np.maximum(profile, 0))) > _SMOOTH
        if not (empty and smooth and max(profile[0], profile[-1]) < _HIGHEST_END * profile.max()):
            return False
    return True


def _neighbour_correlation(values: Floats) -> float:
    """Return 1 for a smooth curve, and about 0 for independent readings."""
    return float(1 - np.mean(np.diff(values) ** 2) / (2 * values.var())) if len(values) > 2 and values.var() else 0.0


def _count_shots(scan: Scan, shots: Floats) -> Scan | str:
    shots = shots[np.isfinite(shots)]
    if len(shots) < _FEWEST_SHOTS:
        return f"the scan has {len(shots)} shots, and the fit needs {_FEWEST_SHOTS}"
    distinct = np.unique(shots)
    if len(distinct) < FEWEST_POINTS:
        return "the readings take only a few values, as if they were already thresholded"
    # Shots may be sorted by the prepared state, so each side of the mean is judged alone.
    upper = shots > shots.mean()
    if min(_neighbour_correlation(shots[upper]), _neighbour_correlation(shots[~upper])) > _SMOOTH:
        return "neighbouring readings are alike, so this is a curve and not single shots"
    # A few wild readings must not squeeze all the others into one bin.
    rank = max(len(shots) // 500, 2)
    low, high = np.partition(shots, [rank, -rank - 1])[[rank, -rank - 1]]
    bulk = np.quantile(shots, [_MOST_WILD, 1 - _MOST_WILD])
    low, high = np.clip([low, high], *(bulk + _FURTHEST_LEVEL * np.ptp(bulk) * np.array([-1, 1])))
    reach = (high - low) / 4
    distinct = distinct[(distinct >= low - reach) & (distinct <= high + reach)]
    if len(distinct) < FEWEST_POINTS:
        return "nearly all of the readings are the same"
    width = float(np.ptp(distinct)) / _BINS
    start = distinct[0] - width / 2
    digit = float(np.median(np.diff(distinct)))
    if 2 * len(distinct) < len(shots) and digit > width / 20:
        # Each bin holds the same number of a digitiser's steps, or the counts would alternate.
        digit = float(np.ptp(distinct)) / round(np.ptp(distinct) / digit)
        width = digit * math.ceil(width / digit)
        start = distinct[0] - digit / 2
    # Empty bins at each end show the fit that the tails end there.
    edges = start + width * np.arange(-5, math.ceil((distinct[-1] - start) / width) + 6)
    centres = Axis(scan.name, (edges[1:] + edges[:-1]) / 2, scan.unit)
    return Scan(np.histogram(shots, edges)[0], (centres,), "shots")


def _projected(scan: Scan) -> Scan | str:
    """Return the histogram along the long axis of a map of counts against I and Q."""
    if si_factor(scan.x.unit)[1] != si_factor(scan.y.unit)[1]:
        return "the two axes of the map differ in unit, so they are not I and Q"
    weights = np.maximum(np.nan_to_num(scan.values), 0)
    q = scan.y.values * si_factor(scan.y.unit)[0] / si_factor(scan.x.unit)[0]
    points = scan.x.values + 1j * q[:, None]
    # The mean square of a complex cloud points along twice the angle of its long axis.
    angle = np.angle(np.average((points - np.average(points, weights=weights)) ** 2, weights=weights)) / 2
    along = (points * np.exp(-1j * angle)).real
    width = max(
        np.ptp(scan.x.values) / (len(scan.x) - 1) * abs(np.cos(angle)), np.ptp(q) / (len(q) - 1) * abs(np.sin(angle))
    )
    place = ((along - along.min()) / width).ravel()
    below = place.astype(int)
    # Each cell is shared between the two nearest bins, or the grid of cells would beat against that of the bins.
    shared = np.r_[weights.ravel() * (1 - place + below), weights.ravel() * (place - below)]
    counts = np.bincount(np.r_[below, below + 1], shared)
    axis = Axis(f"{scan.x.name}+{scan.y.name}", along.min() + width * np.arange(len(counts)), scan.x.unit)
    return Scan(counts, (axis,), scan.name, scan.unit)
