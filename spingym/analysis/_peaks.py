"""Find the Coulomb peaks of a gate sweep, with their heights and widths."""

from dataclasses import dataclass, replace

import numpy as np

from spingym.scans import Floats, Scan

from ._marks import mark_peaks
from ._peak_search import Bump, find_bumps, local_ripple, smoothed
from .axes import VOLTAGE
from .confidence import CONFIDENT, above, axes_allow, below
from .line import clean_line, crossing, is_constant, roughness, without_glitches
from .result import Result, shown_with

# A top with a flank on each side.
_FEWEST_POINTS = 7
# Noise is taken to be at least this share of the range, so that rounding and interpolation make no peaks.
_LEAST_NOISE = 1e-4
# The background is read within this many widths of a peak, where even a Lorentzian has fallen below 3%.
_REACH = 3.0
# Beyond this many times the width that the search saw, the ground is background and not the flank of a peak.
_MOST_WIDENING = 2.0
# The position is the vertex of a parabola through this top share of the peak.
_TOP_SHARE = 0.15
# In noise the parabola reaches further down, by this many sigma.
_TOP_SIGMAS = 6.0
# Charge noise and interference grow with the current, and ripple it by a few per cent. Blockade cuts deeper.
_LEAST_DEPTH = 0.1
# A peak with this share of the tallest one's prominence is one of its kind, whatever it stands on.
_PEER = 0.25
# The tallest peak vouches for its peers if it has this share of the sweep's range.
_LEAST_RANGE = 0.06
# From trough to crest, filtered noise seldom swings by this many sigma.
_OVER_RIPPLE = 8.0
# A small peak is in step with the tall ones if its distance to the next matches their spacing within this share.
_IN_STEP = 0.25
# A lone bump is broad if it is wider than this share of the sweep.
_BROAD = 0.1
# The gaps between random events scatter by their own mean, and those between Coulomb peaks by much less than this.
_RANDOM_SPACING = 0.55
# With fewer peaks than this, a missing one would make the spacing look random.
_FEWEST_FOR_SPACING = 12


@dataclass(frozen=True)
class Peak:
    """One peak. Positions and widths are in the axis's unit, and the rest in the signal's.

    Attributes:
        position: Where the top is.
        height: How far the top stands out from the background. Always positive.
        width: The full width at half height. If a neighbour or the scan's edge hides one flank, twice the other's.
        value: The reading at the top, background included.
        flanks: Where the peak passes half its height, below and above `position`.
        confidence: From 0 to 1. It is low for a peak near the noise, and for a shallow one on a raised background.
    """

    position: float
    height: float
    width: float
    value: float
    flanks: tuple[float, float]
    confidence: float = 1.0


@dataclass(frozen=True)
class Peaks(Result):
    """The peaks of a sweep.

    Attributes:
        peaks: By ascending position.
        sign: 1 if they point up, -1 if down, and None without any.
        confidence: That of the surest peak.
        reason: Why there are none.
    """

    peaks: tuple[Peak, ...] = ()
    sign: int | None = None
    confidence: float = 0.0
    reason: str | None = None


@shown_with(mark_peaks)
def find_peaks(scan: Scan) -> Peaks:
    """Find the peaks that stand out from noise and background. One whose top the scan's edge cuts is left out.

    Args:
        scan: A signal against a gate voltage. The peaks may point either way, on a background that slopes or bends.

    Returns:
        Each peak's position and width in the axis's unit and its height in the signal's, or the reason for none.

    Examples:
        >>> from spingym.scans import Axis
        >>> gate = np.linspace(0, 100, 500)
        >>> current = 1 / np.cosh((gate - 30) / 2) ** 2 + 0.5 / np.cosh((gate - 70) / 2) ** 2
        >>> [round(peak.position) for peak in find_peaks(Scan(current, (Axis("plunger", gate, "mV"),))).peaks]
        [30, 70]
    """
    x, y = clean_line(scan, "Finding peaks")
    if len(x) < _FEWEST_POINTS:
        return Peaks(reason=f"the sweep has fewer than {_FEWEST_POINTS} distinct points")
    if is_constant(y):
        return Peaks(reason="the signal is constant")
    # A digitiser that mostly repeats one code hides its noise, which is then about half a code.
    code = float(np.diff(np.unique(y)).min())
    noise = max(roughness(x, y), _LEAST_NOISE * float(np.ptp(y)), code / 2)
    y = without_glitches(y, noise)
    sign, bumps = find_bumps(x, y, noise)
    if not bumps:
        return Peaks(reason="no peak stands out from the noise and the drift")
    own = _ripple_confidences(x, sign * y, bumps)
    bumps = [bump for bump in bumps if own[bump] >= CONFIDENT]
    if not bumps:
        return Peaks(reason="the signal only ripples or bends, by little beside its background")
    most = min(axes_allow(scan.axes, VOLTAGE), _spacing_confidence(x[[bump.index for bump in bumps]]))
    tops = [0, *(bump.index for bump in bumps), len(x) - 1]
    peaks = []
    for bump, before, after in zip(bumps, tops, tops[2:], strict=False):
        confidence = min(above(bump.clearance, 1.0), own[bump], most)
        peaks.append(replace(_measure(x, y, sign, noise, bump, before, after), confidence=confidence))
    return Peaks(tuple(peaks), sign, max(peak.confidence for peak in peaks))


def _ripple_confidences(x: Floats, y: Floats, bumps: list[Bump]) -> dict[Bump, float]:
    """Return for each bump the confidence that it is more than a ripple on its background."""
    floor = y.min()
    swing = float(np.ptp(y))
    tallest = max(bump.fall for bump in bumps)
    places = x[[bump.index for bump in bumps]]
    peers = places[[bump.fall > _PEER * tallest for bump in bumps]]
    period = np.median(np.diff(peers)) if len(peers) > 1 else np.inf
    gaps = np.diff(places, prepend=-np.inf, append=np.inf)
    confidences = {}
    for bump, gap in zip(bumps, np.minimum(gaps[1:], gaps[:-1]), strict=True):
        peer = above(bump.fall, _PEER * tallest)
        deep = max(
            above(bump.fall, _LEAST_DEPTH * (y[bump.index] - floor)), min(peer, above(tallest, _LEAST_RANGE * swing))
        )
        # The noise of the whole sweep is that of its quietest part, so a small bump must clear its own neighbourhood.
        in_step = np.isfinite(period) and abs(gap / period - 1) < _IN_STEP
        clear = 1.0 if in_step or peer > CONFIDENT else above(bump.prominence, _OVER_RIPPLE * local_ripple(y, bump))
        # A broad hump that hardly falls on one side is the corner of a step on a slope.
        is_broad = bump.width > _BROAD * len(y) and len(bumps) == 1
        confidences[bump] = min(deep, clear, above(bump.fall, _PEER * swing) if is_broad else 1.0)
    return confidences


def _spacing_confidence(positions: Floats) -> float:
    """Return the confidence that many peaks follow each other as a dot's do, and not at random."""
    if len(positions) < _FEWEST_FOR_SPACING:
        return 1.0
    gaps = np.diff(positions)
    # Neighbouring gaps are compared, since a dot's spacing changes slowly as it fills.
    return below(float(np.median(np.abs(np.diff(gaps)) / (gaps[1:] + gaps[:-1]))) * 2, _RANDOM_SPACING)


def _measure(x: Floats, y: Floats, sign: int, noise: float, bump: Bump, first: int, last: int) -> Peak:
    """Measure the peak between the samples `first` and `last`, which are its neighbours' tops or the scan's ends."""
    width = bump.width
    # The search's width is that above the higher valley, which may be less than the true one.
    for _ in range(3):
        reach = int(_REACH * width) + 2
        part = slice(max(first, bump.index - reach), min(last, bump.index + reach) + 1)
        u = x[part]
        v = sign * y[part]
        top = bump.index - part.start
        background = _background(u, v, top, width, bump.slope)
        raised = v - background
        # Smoothing by a tenth of the width widens a peak by under 3%.
        curve = smoothed(raised, width / 10 if raised[top] < 50 * noise else 0)
        position, height = _summit(u, raised, curve, top, noise)
        left, right = _half_height(u, curve, top, position, height)
        samples = np.ptp(np.interp([left, right], x, np.arange(len(x))))
        width = float(np.clip(samples, 1, _MOST_WIDENING * bump.width))
    value = sign * (height + float(np.interp(position, u, background)))
    return Peak(position, height, right - left, value, (left, right))


def _background(x: Floats, y: Floats, top: int, width: float, slope: float) -> Floats:
    """Return the line through the feet of both flanks, or, if one is cut short, the sweep's slope through the lower."""
    level = smoothed(y - slope * (x - x[top]), width / 4 if width > 4 else 0)
    valleys = [int(np.argmin(level[: top + 1])), top + int(np.argmin(level[top:]))]
    foot = max(1, int(width / 2))
    if min(top, len(x) - 1 - top) >= _REACH * width:
        ends = [slice(0, foot), slice(-foot, None)]
        (x0, y0), (x1, y1) = ((x[end].mean(), y[end].mean()) for end in ends)
        line = y0 + (y1 - y0) / (x1 - x0) * (x - x0)
        # The ends are feet only if no neighbour's flank lifts them above the valleys.
        sag = max(line[valley] - slope * (x[valley] - x[top]) - level[valley] for valley in valleys)
        if sag < _TOP_SHARE * (y[top] - line[top]):
            return line
    tilt = slope * (x - x[top])
    # However the sweep slopes, the ground under a peak is no lower than both valleys.
    return max(level[valleys].min(), (level + tilt)[valleys].min()) + tilt


def _summit(x: Floats, y: Floats, curve: Floats, top: int, noise: float) -> tuple[float, float]:
    """Return the position and height of a parabola through the top of the peak."""
    depth = min(max(_TOP_SHARE * curve[top], _TOP_SIGMAS * noise), curve[top] / 2)
    low = np.flatnonzero(curve < curve[top] - depth)
    start = min(low[low < top].max(initial=-1) + 1, max(top - 1, 0))
    stop = max(low[low > top].min(initial=len(x)), top + 2)
    u = x[start:stop]
    v = y[start:stop]
    if len(u) >= 3:
        parabola = np.polynomial.Polynomial.fit(u, v, 2)
        if parabola.coef[2] < 0 and u[0] < (vertex := parabola.deriv().roots()[0]) < u[-1]:
            return float(vertex), float(parabola(vertex))
    return float(x[top]), float(curve[top])


def _half_height(x: Floats, curve: Floats, top: int, position: float, height: float) -> tuple[float, float]:
    """Return where the flanks pass half the height. A flank that does not get there mirrors the other."""
    low = np.flatnonzero(curve < height / 2)
    before = low[low < top]
    after = low[low > top]
    left = position - crossing(x, curve, int(before[-1]), height / 2) if len(before) else None
    right = crossing(x, curve, int(after[0]) - 1, height / 2) - position if len(after) else None
    fallback = left or right or float(x[-1] - x[0]) / 2
    return position - (left or fallback), position + (right or fallback)
