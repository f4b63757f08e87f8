"""Find a spin resonance: a peak or a dip against field or frequency, in noise that a lock-in has filtered."""

import math
from dataclasses import dataclass, replace

import numpy as np

from spingym.scans import Floats, Scan

from ..axes import FIELD, FREQUENCY, TIME, VOLTAGE, quantity, swept_along_x, transposed
from ..confidence import WORTH_REPORTING, WRONG_AXIS, above, axes_allow
from ..line import clean_line, is_constant, roughness, without_glitches
from ..result import Result, shown_with
from ..transport.picture import picture_of
from ._chevron import symmetry_confidence
from ._danon_gap import find_danon_gap
from ._lines import LEAST_SIGNIFICANCE, significant_lines
from .marks import mark_resonance

# A line on a slope has five parameters.
_FEWEST_POINTS = 10
# Longer sweeps are averaged down to this many points.
_MOST_POINTS = 20_000
# A glitch is large from this share of the range of the other readings.
_LARGE_GLITCH = 0.7


@dataclass(frozen=True)
class SpectralLine:
    """One line of a spectrum, in the scan's own units.

    Attributes:
        position: of its centre.
        width: the full width at half height.
        height: above the background, and negative for a dip.
        significance: the height over its standard error.
        confidence: from 0 to 1.
    """

    position: float
    width: float
    height: float
    significance: float
    confidence: float


@dataclass(frozen=True)
class Resonance(Result):
    """The strongest line, in the scan's own units.

    Attributes:
        found: whether the scan shows a line.
        position: of its centre.
        width: the full width at half height.
        height: above the background, and negative for a dip.
        significance: the height over its standard error.
        others: the positions of any further lines, such as that of a second spin.
        reason: why there is none.
        lines: every line of a sweep, the strongest first.
        confidence: of the strongest, from 0 to 1. It is low near the noise, and if much else goes on in the sweep.
    """

    found: bool = False
    position: float | None = None
    width: float | None = None
    height: float | None = None
    significance: float | None = None
    others: tuple[float, ...] = ()
    reason: str | None = None
    lines: tuple[SpectralLine, ...] = ()
    confidence: float = 0.0


@shown_with(mark_resonance)
def find_resonance(scan: Scan) -> Resonance:
    """Find a peak or a dip in a line against field or frequency, on a background that may slope or bend.

    Args:
        scan: a sweep with up to 16 lines. A chevron is averaged over its burst times, and a map of detuning against
            field gives its Danon gap.

    Returns:
        The strongest line and any others, in the units of the axis and the signal, or the reason for none.

    Examples:
        >>> from spingym.scans import Axis
        >>> drive = np.linspace(5500, 5600, 200)
        >>> signal = 1 / (1 + (drive - 5553) ** 2) + np.random.default_rng(0).normal(0, 0.03, 200)
        >>> round(find_resonance(Scan(signal, (Axis("drive", drive, "MHz"),))).position)
        5553
    """
    if scan.ndim == 2:
        return _in_map(scan)
    x, y = clean_line(scan, "Finding a resonance")
    if len(x) < _FEWEST_POINTS:
        return Resonance(reason=f"there are fewer than {_FEWEST_POINTS} readings")
    if is_constant(y):
        return Resonance(reason="the signal is constant")
    if (group := math.ceil(len(x) / _MOST_POINTS)) > 1:
        x, y = (values[: len(x) // group * group].reshape(-1, group).mean(axis=1) for values in (x, y))
    if is_constant(y := _without_large_glitches(x, y)):
        return Resonance(reason="the signal is constant but for lone readings")
    swing = float(np.ptp(y))
    step = float(np.ptp(x)) / (len(x) - 1)
    found = significant_lines((x - x[0]) / step, (y - y.mean()) / swing)
    if not found:
        return Resonance(reason="no peak or dip stands out from the noise and the background")
    most = axes_allow(scan.axes, FIELD, FREQUENCY)
    lines = tuple(
        SpectralLine(
            position=float(x[0]) + step * line.place,
            width=step * line.width,
            height=swing * line.height,
            significance=line.significance,
            confidence=min(above(line.significance, 1.1 * LEAST_SIGNIFICANCE), line.isolation, most),
        )
        for line in found
        if line.height * found[0].height > 0
    )
    best, *others = lines
    positions = tuple(line.position for line in others)
    return Resonance(
        True, best.position, best.width, best.height, best.significance, positions, None, lines, best.confidence
    )


def _without_large_glitches(x: Floats, y: Floats) -> Floats:
    """Replace the lone readings that would dwarf a line. Smaller ones may be the tops of narrow lines."""
    clean = without_glitches(y, roughness(x, y))
    return np.where(np.abs(y - clean) > _LARGE_GLITCH * np.ptp(clean), clean, y)


def _in_map(scan: Scan) -> Resonance:
    if quantity(scan.x) == quantity(scan.y) == VOLTAGE:
        return Resonance(reason="both axes are voltages, and neither is a field or a frequency")
    if quantity(scan.x) is None and quantity(scan.y) is None:
        return max(map(_along_y, (scan, transposed(scan))), key=lambda resonance: resonance.confidence)
    is_turned = swept_along_x(scan) or (quantity(scan.x) is None and quantity(scan.y) in (TIME, VOLTAGE))
    return _along_y(transposed(scan) if is_turned else scan)


def _along_y(scan: Scan) -> Resonance:
    """Find the resonance in a map whose y is the field or the frequency."""
    if quantity(scan.x) in (FIELD, FREQUENCY):
        return Resonance(reason="the resonance moves across a map of field and frequency: take one line of it")
    if isinstance(picture := picture_of(scan), str):
        return Resonance(reason=picture)
    if quantity(scan.x) != TIME and quantity(scan.y) != FREQUENCY and picture.y[0] < 0 < picture.y[-1]:
        gap = find_danon_gap(scan)
        if not gap.found:
            return Resonance(reason=gap.reason)
        found = Resonance(True, gap.position, gap.width, confidence=min(gap.confidence, axes_allow([scan.y], FIELD)))
    else:
        found = find_resonance(Scan(picture.sign * picture.values.mean(axis=1), (replace(scan.y, values=picture.y),)))
    if found.position is None:
        return found
    symmetric = symmetry_confidence(picture, found.position)
    if symmetric < WORTH_REPORTING:
        return Resonance(reason="the map is not the same on both sides of its strongest line")
    # Any patch of current is a peak once it is averaged along one axis, so only labels can vouch for a map.
    most = symmetric if quantity(scan.x) or quantity(scan.y) else min(symmetric, WRONG_AXIS)
    lines = tuple(replace(line, confidence=min(line.confidence, most)) for line in found.lines)
    return replace(found, lines=lines, confidence=min(found.confidence, most))
