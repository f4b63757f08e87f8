"""Measure a tracked pair's base separation anywhere in a box of barrier voltages, with few maps."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from spingym.devices import Plan
from spingym.scans import Floats

from .cut import TRIANGLE_MIDDLE, Cut, Outline, take_cut, watch_for_switches
from .layout import BARRIERS, at_barriers
from .sighting import Sighting
from .tracker import Tracker

# Pixels to a window in the one map that gives the pair's outline.
OUTLINE_PIXELS = 20
# The readings in a watch for charge switches that decides a claim.
_VIGIL = 96
# Those in a watch after any other cut. A switch in the middle of a cut makes false lines.
_GLANCE = 24
# If the pair's place is known to this many windows, a cut is sure to cross it, and no map is needed.
_SURE = 0.035
# A step uphill counts if it gains this factor, which is about the noise of a cut.
_GAIN = 1.02
# A climb makes at most this many rounds of the barriers with each size of step.
_MOST_ROUNDS = 3
# A separation this many times the widest so far is measured twice.
_LEAP = 1.4
# Each cut moves the expected base line by this share of its miss, which averages over about five cuts.
_LEARNING = 0.2
# A cut reaches this share of the detuning axis past where a line is expected.
_PAST_LINE = 0.18
# States in the leads can make one triangle's separation as little as this share of the mean of both.
_LEAST_SHARE = 0.7
# The two triangles are compared at so many points or more.
_COMPARISONS = 5
# Only separations above this are compared, since a shallow valley shows no difference.
_CLEAR = 2.0
# Triangles whose separations differ by less than this many e-folds on average are alike, and then one cut serves.
_ALIKE = 0.06


class Cutter:
    """Cuts one pair along its detuning axis. Points run from -1 to 1 across the box.

    States in the leads draw stripes across a pair, which favour one triangle here and the other there. So both are cut,
    until they have proved alike.

    Args:
        tracker: on the pair.
        pair: a map of it, which gives its outline.
        box: the lowest and the highest voltage of each barrier.
    """

    def __init__(self, tracker: Tracker, pair: Sighting, box: Mapping[str, tuple[float, float]]) -> None:
        self._tracker = tracker
        self._triangles = [Outline.of(pair).beside_axis(side * TRIANGLE_MIDDLE) for side in (1, -1)]
        self._differences: list[float] = []
        self._far_enough = math.inf
        self._widest = 0.0
        self._low, self._high = np.array([box[name] for name in BARRIERS]).T

    def barriers(self, point: Floats) -> Floats:
        """Return the voltages of a point."""
        return np.minimum(self._low + (point + 1) / 2 * (self._high - self._low), self._high)

    def separation(self, point: Floats, least: float = 0.0, *, deciding: bool = False) -> Plan[float]:
        """Return the separation: 1 with no valley, and 0 if a watch on the base line meets a charge switch.

        A separation of `least` or less is not watched. A `deciding` one needs both triangles, and a long watch.
        """
        separation = yield from self._separation(self.barriers(point), least, deciding)
        # A glitch can pass for a line or deepen a valley, so a leap must repeat.
        if separation > _LEAP * self._widest > 0:
            separation = min(separation, (yield from self._separation(self.barriers(point), separation, deciding)))
        self._widest = max(self._widest, separation)
        return separation

    def _separation(self, barriers: Floats, least: float, deciding: bool) -> Plan[float]:
        if (cut := (yield from self._cut(barriers))) is None:
            return 1.0
        alike = len(self._differences) >= _COMPARISONS and np.mean(self._differences) < _ALIKE
        if cut.separation > max(_LEAST_SHARE * least, 1.0) and (deciding or not alike):
            both = yield from self._with_other_triangle(barriers, cut)
            if both is None and deciding:
                return 1.0
            cut = both or cut
        readings = _VIGIL if deciding else _GLANCE
        description = self._tracker.description
        if cut.separation > least and (yield from watch_for_switches(description, cut, self._triangles[0], readings)):
            # A false alarm must not hide the best point so far, so that gets a second and longer look.
            if cut.separation > self._widest > 0 and not deciding:
                return (yield from self._separation(barriers, least, deciding=True))
            return 0.0
        return cut.separation

    def climb(self, point: Floats, separation: float, steps: Sequence[float]) -> Plan[tuple[Floats, float]]:
        """Move one barrier at a time for as long as the separation grows. Return the point and its separation."""
        for step in steps:
            tried = {tuple(point)}
            for _ in range(_MOST_ROUNDS):
                before = separation
                for move in (side * step * axis for axis in np.eye(3) for side in (1, -1)):
                    other = np.clip(point + move, -1, 1).round(9)
                    if tuple(other) not in tried:
                        tried.add(tuple(other))
                        if (there := (yield from self.separation(other, _GAIN * separation))) > _GAIN * separation:
                            point = other
                            separation = there
                if separation == before:
                    break
        return point, separation

    def _cut(self, barriers: Floats) -> Plan[Cut | None]:
        """Cut where the pair is expected. Take a map first if that is uncertain, or afterwards if the cut misses."""
        tracker = self._tracker
        if tracker.uncertainty(barriers) < _SURE and (cut := (yield from self._cut_first_triangle(barriers))):
            return cut
        if (sighting := (yield from tracker.find(barriers))) is None:
            return None
        # The map also shows where the amplifier's zero is now.
        picture = replace(self._triangles[0].picture, background=sighting.picture.background)
        self._triangles = [replace(outline, picture=picture) for outline in self._triangles]
        return (yield from self._cut_first_triangle(barriers))

    def _cut_first_triangle(self, barriers: Floats) -> Plan[Cut | None]:
        centre = self._tracker.centre(barriers)
        span = (-math.inf, self._far_enough)
        cut = yield from take_cut(self._tracker.description, at_barriers(barriers), centre, self._triangles[0], span)
        if cut and len(cut.lines) > 1:
            # A map's outline misplaces the base line by up to a quarter of the axis, and the cuts correct that.
            shift = _LEARNING * cut.lines[0]
            self._triangles = [replace(each, base=each.base + shift * each.axis) for each in self._triangles]
            cut = replace(cut, lines=cut.lines - shift)
            self._far_enough = cut.lines[1] + _PAST_LINE
        return cut

    def _with_other_triangle(self, barriers: Floats, cut: Cut) -> Plan[Cut | None]:
        """Return the mean of a cut and one through the other triangle, or None if that shows no valley."""
        span = (cut.lines[0] - _PAST_LINE, cut.lines[1] + _PAST_LINE / 2)
        tracker = self._tracker
        other = yield from take_cut(tracker.description, {}, tracker.centre(barriers), self._triangles[1], span)
        if other is None or other.separation == 1:
            return None
        if cut.separation > _CLEAR:
            self._differences.append(abs(math.log(other.separation / cut.separation)))
        return replace(cut, levels=(cut.levels + other.levels) / 2)
