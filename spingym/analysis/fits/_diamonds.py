"""Measure Coulomb diamonds: the addition voltage, the charging energy and the lever arm of a dot."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import ndimage
from scipy.interpolate import make_interp_spline

from spingym.scans import Axis, Floats, Scan, si_factor
from spingym.scans.gaps import nearest_readings

from ..confidence import WRONG_AXIS
from ..line import require_axes, spread
from ..result import Result, shown_with
from ._diamond_outline import DiamondOutline, trace_outline
from ._least_squares import block_means, joined, lenient_verdict, margin_below, wrong_axis
from .marks import mark_diamonds

# A map with fewer points on an axis cannot show the slope of an edge.
_FEWEST_PIXELS = 12
# A longer axis is averaged in blocks, which still leaves 20 columns for each of 30 diamonds.
_MOST_PIXELS = 600
# The thresholds that are tried, as shares of the signal outside the diamonds.
_THRESHOLDS = (0.004, 0.01, 0.02, 0.04, 0.08, 0.14, 0.22, 0.33, 0.5)
# A threshold lies at least this many sigma above the noise.
_ABOVE_NOISE = 2.5
# The map is smoothed until its noise is below this share of the signal, by at most two pixels.
_QUIET = 0.03
# Straight edges may miss this share of the blockade's area. Rounded blobs leave more.
_MOST_MISMATCH = 0.16
# Edges may differ in slope by this share of the opening between them. Lever arms vary less from peak to peak.
_MOST_UNEVENNESS = 0.3
# Crossings may stray from one bias by this share of the height. Those of a double dot's lines stray further.
_MOST_MISALIGNMENT = 0.16
# The frame must hold this share of the diamonds' height, or their tips are too far to extrapolate to.
_LEAST_SEEN = 0.25
# Excited states strengthen an edge along its length, which tilts a contour of it. On simulated diamonds, that shifts
# the lever arm by this share, which no scatter among the edges shows.
_EDGE_TILT = 0.017
# Outlines that score this share of the best one are as good, and the result is their median.
_AS_GOOD = 0.88
# A diamond this many times wider than the usual one could be two.
_LIKE_TWO = 1.7
# A signal swings both ways if it reaches this share as far below the blockade as above.
_BOTH_SIGNS = 0.2
_BIAS = re.compile(r"bias|(^|[^a-z])v?_?(sd|ds)([^a-z]|$)|source|drain", re.IGNORECASE)


@dataclass(frozen=True)
class DiamondsFit(Result):
    """Coulomb diamonds. Gate voltages and biases are in their axes' units.

    Each `_error` is a standard error of the measurement, and not the spread among uneven diamonds. Without `found`,
    `reason` says why, and the numbers are None or empty.

    Attributes:
        found: Whether the map holds both zero-bias ends of at least one diamond.
        addition_voltage: The mean width of the diamonds along the gate.
        charging_energy: Their mean height from zero bias to the tip, in eV. That is the addition energy, which includes
            any level spacing. None if the unit of the bias is unknown.
        lever_arm: The charging energy over the addition voltage, in eV/V. None if either unit is unknown.
        bias_offset: The bias at which the diamonds touch.
        bias_axis: `x` or `y`.
        crossings: The gate voltages at which the diamonds touch, ascending.
        heights: The height of each diamond between them, as a bias.
        confidence: From 0 to 1. It ranks fits, and is no probability. Below 0.5, `note` says what is in doubt.
        reason: Why nothing was found.
        note: What was assumed or left out, if anything.
        corners: For each diamond, its four corners as (x, y).
    """

    found: bool
    addition_voltage: float | None = None
    addition_voltage_error: float | None = None
    charging_energy: float | None = None
    charging_energy_error: float | None = None
    lever_arm: float | None = None
    lever_arm_error: float | None = None
    bias_offset: float | None = None
    bias_offset_error: float | None = None
    bias_axis: str | None = None
    crossings: tuple[float, ...] = ()
    heights: tuple[float, ...] = ()
    confidence: float = 0.0
    reason: str | None = None
    note: str | None = None
    corners: Floats | None = field(default=None, repr=False, compare=False)


@shown_with(mark_diamonds)
def fit_diamonds(scan: Scan) -> DiamondsFit:
    """Find the Coulomb diamonds in a map of current or conductance against a gate and the bias.

    The height of a diamond comes from the slopes of its edges, so the frame may cut off its tips.

    Args:
        scan: The map, with the bias on either axis.

    Returns:
        The mean addition voltage, the charging energy and the lever arm, with their standard errors.

    Examples:
        >>> gate, bias = np.linspace(0, 100, 201), np.linspace(-4, 4, 101)
        >>> distance = np.abs(gate % 25 - 12.5)  # to the nearest crossing
        >>> current = np.sign(bias[:, None]) * (1 + np.tanh((np.abs(bias[:, None]) / 2 - 0.1 * distance) / 0.05))
        >>> dot = fit_diamonds(Scan(current, (Axis("bias", bias, "mV"), Axis("gate", gate, "mV"))))
        >>> round(dot.addition_voltage, 1), round(dot.lever_arm, 2), round(1e3 * dot.charging_energy, 1)
        (25.0, 0.1, 2.5)
    """
    require_axes(scan, 2, "diamonds")
    for axis in scan.axes:
        if reason := wrong_axis(axis, ("s", "Hz", "T", "K"), "a gate or the bias"):
            return DiamondsFit(False, reason=reason)
    grid = _on_even_grid(scan)
    if grid is None:
        return DiamondsFit(False, reason=f"the map is constant, or has fewer than {_FEWEST_PIXELS} points on an axis")
    views = {"y": grid, "x": Scan(grid.values.T, grid.axes[::-1])}
    named = {key: view for key, view in views.items() if _BIAS.search(view.y.name) and not _BIAS.search(view.x.name)}
    views = named or {key: view for key, view in views.items() if np.abs(view.y.values).min() < np.ptp(view.y.values)}
    if not views:
        return DiamondsFit(False, reason="neither axis comes near zero, so neither is a bias")
    outlines = [
        (key, outline)
        for key, view in views.items()
        for outline in _outlines(view)
        # Half diamonds are easily mimicked, so they count only if the axis says that it is the bias.
        if named or len(outline.signs) == 2
    ]
    if not outlines:
        return DiamondsFit(False, reason="no region of blockade closes at two gate voltages, as a whole diamond does")
    key, best = max(outlines, key=lambda pair: _score(pair[1]))
    margins = _margins(best)
    # An axis that is named as the bias vouches for the kind of scan, so rough diamonds are measured too.
    confidence, reason, doubt = lenient_verdict(margins, margins if named else ())
    if reason:
        return DiamondsFit(False, reason=reason)
    alike = [
        outline
        for other, outline in outlines
        if other == key and _same_crossings(outline, best) and _score(outline) >= _AS_GOOD * _score(best)
    ]
    result = _measured(alike, views[key], key)
    notes = [doubt, result.note]
    widths = np.diff(result.crossings)
    if widths.max() > _LIKE_TWO * np.median(widths):
        notes.append("one diamond is about twice as wide as the others, so a faint crossing may have been missed")
    if result.lever_arm and result.lever_arm > 1:
        notes.append("a lever arm cannot exceed 1, so the bias axis leaves out a divider, or is no bias")
        confidence = min(confidence, WRONG_AXIS)
    return replace(result, confidence=confidence, note=joined(*notes))


def _on_even_grid(scan: Scan) -> Scan | None:
    """Return the map on even, ascending axes, without gaps and with a standard deviation of 1."""
    scan = scan.ascending()
    values = scan.values
    axes = []
    for axis in scan.axes:
        taken = np.isfinite(values).any(axis=1) & np.isfinite(axis.values) & (np.diff(axis.values, prepend=-np.inf) > 0)
        values = values[taken].T
        axes.append(replace(axis, values=axis.values[taken]))
    if min(values.shape) < _FEWEST_PIXELS:
        return None
    values = nearest_readings(values, ~np.isfinite(values))
    for index, axis in enumerate(axes):
        setpoints = block_means(axis.values, _MOST_PIXELS)
        even = np.linspace(setpoints[0], setpoints[-1], len(setpoints))
        values = make_interp_spline(setpoints, block_means(values, _MOST_PIXELS), k=1)(even).T
        axes[index] = replace(axis, values=even)
    return Scan(values / values.std(), tuple(axes)) if values.std() > 1e-12 * np.abs(values).max() else None


def _outlines(view: Scan) -> Iterator[DiamondOutline]:
    """Yield the outline at each threshold that gives one, for a map with the bias along y."""
    from_zero = np.abs(view.y.values) / np.ptp(view.y.values)
    # An axis that starts at zero may only count the rows.
    if from_zero.min() > 0.1 or (min(from_zero[0], from_zero[-1]) == 0 and not _BIAS.search(view.y.name)):
        from_zero = np.zeros(len(from_zero))
    for activity, noise in _activities(view.values, from_zero):
        for threshold in np.quantile(activity, 0.9) * np.array(_THRESHOLDS):
            if threshold < _ABOVE_NOISE * noise:
                continue
            # The blockade is widest at zero bias. Lines that run on past the tips cross there too, so the axis votes.
            blocked = ndimage.gaussian_filter1d((activity < threshold).mean(axis=1), 1.0)
            widest = np.flatnonzero((merit := blocked - 0.5 * np.ptp(blocked) * from_zero) > merit.max() - 0.01)
            row = int(widest[len(widest) // 2])
            outline = trace_outline(activity, threshold, row)
            if outline and len(outline.signs) == 2 and 0 <= (better := round(np.median(outline.rows))) < len(blocked):
                outline = outline if better == row else trace_outline(activity, threshold, better)
            if outline:
                yield outline


def _activities(values: Floats, from_zero: Floats) -> Iterator[tuple[Floats, float]]:
    """Yield ways to see the map as zero in the blockade and positive outside, each with its noise."""
    noise = spread(np.diff(np.diff(values, axis=0), axis=1)[::2, ::2].ravel()) / 2
    medians = ndimage.median_filter(values, 3, mode="nearest")
    # A spike stands far above all of its neighbours, whereas a thin line has neighbours on it.
    ring = np.ones((3, 3), bool)
    ring[1, 1] = False
    reach = ndimage.maximum_filter(np.abs(values - medians), footprint=ring, mode="mirror")
    values = np.where(np.abs(values - medians) > 4 * reach + 4 * noise, medians, values)
    # Smoothing by s pixels lowers white noise by 2 sqrt(pi) s.
    blur = float(np.clip(noise / _QUIET / (2 * math.sqrt(math.pi)), 0.5, 2.0))
    values = ndimage.gaussian_filter(values, blur, mode="nearest")
    noise /= 2 * math.sqrt(math.pi) * blur
    row, sign = _blockade_row(values, from_zero)
    band = max(len(values) // 25, 1)
    low = max(row - band, 0)
    high = min(row + band, len(values) - 1)
    # Most columns are blocked near zero bias, so their median follows the amplifier's offset as it drifts.
    floor = _running_median(np.median(values[low : high + 1], axis=0))
    # A leak in parallel with the dot tilts the blockade.
    leak = float(np.median(values[high] - values[low])) / (high - low)
    tilts = [0.0, leak] if abs(leak) * len(values) / 2 > max(noise, 0.02) else [0.0]
    for tilt in tilts:
        signal = values - floor - tilt * (np.arange(len(values))[:, None] - row)
        activity = sign * signal if sign else np.abs(signal)
        yield activity, noise
        if sign and -np.quantile(activity, 0.02) > max(_BOTH_SIGNS * np.quantile(activity, 0.98), 4 * noise):
            # In the derivative along the gate, one edge of each wedge is positive and the other negative.
            yield np.abs(signal), noise
        if not sign:
            # A current that grows with the bias would tilt every contour, so each row is also set against its own.
            by_row = ndimage.gaussian_filter1d(np.quantile(activity, 0.97, axis=1), 2.0, mode="nearest")
            by_row = np.maximum(by_row, max(8 * noise, 1e-6))
            yield activity / by_row[:, None], noise / float(by_row.min())
        # The barriers open as the gate rises, so the signal may grow many times across the map.
        width = max(values.shape[1] // 8, 1)
        strength = ndimage.gaussian_filter1d(ndimage.maximum_filter1d(activity.max(axis=0), width), width / 2)
        strength = np.maximum(strength, max(20 * noise, 1e-6))
        if strength.max() > 2 * strength.min():
            yield activity / strength, noise / float(np.median(strength))


def _running_median(values: Floats) -> Floats:
    """Return the median over a third of the values. Their trend is set aside, so that it holds up to the ends."""
    half = len(values) // 2
    trend = (np.median(values[half:]) - np.median(values[:half])) / half * np.arange(len(values))
    return trend + ndimage.median_filter(values - trend, len(values) // 3 | 1, mode="mirror")


def _blockade_row(values: Floats, from_zero: Floats) -> tuple[int, int]:
    """Return a row near zero bias, and the way in which the signal leaves it: 1, -1, or 0 for both, as current does."""
    means = values.mean(axis=1)
    coarse = block_means(means, 12)
    if abs(coarse[-1] - coarse[0]) > max(0.75 * np.abs(np.diff(coarse)).sum(), 0.5):
        # No gate changes the current at zero bias. Nor may it where the current saturates, at the ends of its range.
        inner = np.minimum(means - means.min(), means.max() - means) > 0.03 * np.ptp(means)
        allowed = inner | ((from_zero < 0.05) & from_zero.any())
        ripple = np.abs(np.diff(block_means(values.T, 100), axis=0)).mean(axis=0)
        # Far outside the diamonds the ripple may vanish too, so the axis votes, or else the middle of the currents.
        distance = from_zero if from_zero.any() else np.abs(means - np.median(means)) / np.ptp(means)
        return int(np.argmin(np.where(allowed, ripple * (1 + 5 * distance), np.inf))), 0
    middle = int(from_zero.argmin()) if from_zero.any() else len(means) // 2
    centred = values - values.mean()
    sign = 1 if means.mean() - means[middle] + 0.2 * np.mean(centred**3) > 0 else -1
    return int(np.argmin(ndimage.gaussian_filter1d(sign * means, 2.0) + 2 * from_zero)), sign


def _margins(outline: DiamondOutline) -> dict[str, float]:
    """Return the margin of each test, under the reason to give if it is failed."""
    # The fewer the wedges, the more often they agree by chance. Two whole diamonds have six.
    strictness = min(len(outline.wedges) * len(outline.signs) / 6, 1) ** 1.5
    return {
        "the regions of blockade do not have straight edges": margin_below(
            outline.mismatch, strictness * _MOST_MISMATCH
        ),
        "the edges of the blockade are not parallel": margin_below(outline.unevenness, strictness * _MOST_UNEVENNESS),
        "the regions of blockade do not close at one bias": margin_below(outline.misalignment, _MOST_MISALIGNMENT),
        "the bias reaches too little of the way to the tips": max(outline.rooms)
        / outline.diamond_heights.mean()
        / _LEAST_SEEN,
    }


def _score(outline: DiamondOutline) -> float:
    """Prefer an outline that passes the tests, and then one with more crossings and cleaner edges."""
    flaws = 0.05 + outline.mismatch + outline.unevenness + outline.misalignment
    return len(outline.wedges) * len(outline.signs) / flaws * (1 if min(_margins(outline).values()) >= 1 else 1e-3)


def _same_crossings(outline: DiamondOutline, other: DiamondOutline) -> bool:
    if len(outline.columns) != len(other.columns) or outline.signs != other.signs:
        return False
    return bool(np.abs(outline.columns - other.columns).max() < np.diff(other.columns).min() / 4)


def _measured(outlines: list[DiamondOutline], view: Scan, bias_axis: str) -> DiamondsFit:
    """Return the medians over outlines of the same diamonds, in the units of a map with the bias along y."""

    def median(quantity: str) -> Floats:
        return np.median([outline.each(quantity) for outline in outlines], axis=0)

    gate_step = _step(view.x)
    bias_step = _step(view.y)
    signs = np.array(outlines[0].signs)
    columns = np.median([outline.columns for outline in outlines], axis=0)
    rows = np.median([outline.rows for outline in outlines], axis=0)
    crossings = view.x.values[0] + gate_step * columns
    heights = bias_step * np.median([outline.diamond_heights for outline in outlines], axis=0)
    offset = float(view.y.values[0] + bias_step * np.median(rows))
    width = float(np.diff(crossings).mean())
    height = float(heights.mean())

    # Each wedge measures the opening and the place of its crossing on its own, so their scatter gives the errors.
    openings = median("opening")
    opening_error = float(openings.std(ddof=1) / openings.mean() / math.sqrt(openings.size))
    between = np.std([outline.diamond_heights.mean() for outline in outlines]) * bias_step / height
    slope_error = math.hypot(opening_error, between, _EDGE_TILT)
    apexes = median("apex_column")
    sideways = np.std(apexes[:, 0] - apexes[:, -1], ddof=1) / 2 if len(signs) == 2 else np.std(rows) * openings.mean()
    width_error = gate_step * max(float(sideways), 0.02) * math.sqrt(2) / len(heights)

    lean = float((median("lean") * signs).mean()) * gate_step / bias_step
    middles = (crossings[1:] + crossings[:-1]) / 2
    gates = np.stack([crossings[:-1], middles + lean * heights, crossings[1:], middles - lean * heights], axis=1)
    corners = np.stack([gates, offset + heights[:, None] * [0, 1, 0, -1]], axis=2)
    result = DiamondsFit(
        True,
        addition_voltage=width,
        addition_voltage_error=width_error,
        bias_offset=offset,
        bias_offset_error=bias_step * float(rows.std(ddof=1)) / math.sqrt(len(rows)),
        bias_axis=bias_axis,
        crossings=tuple(map(float, crossings)),
        heights=tuple(map(float, heights)),
        corners=corners if bias_axis == "y" else corners[..., ::-1],
    )
    bias_factor, bias_unit = si_factor(view.y.unit)
    gate_factor, gate_unit = si_factor(view.x.unit)
    if bias_unit not in ("V", "eV"):
        return replace(result, note="the unit of the bias is unknown, so there is no energy or lever arm")
    energy = height * bias_factor
    result = replace(
        result, charging_energy=energy, charging_energy_error=energy * math.hypot(slope_error, width_error / width)
    )
    if gate_unit != "V":
        return replace(result, note="the unit of the gate is unknown, so there is no lever arm")
    lever_arm = energy / (width * gate_factor)
    return replace(result, lever_arm=lever_arm, lever_arm_error=lever_arm * slope_error)


def _step(axis: Axis) -> float:
    return float(axis.values[1] - axis.values[0])
