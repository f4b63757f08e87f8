"""Measure a tracked pair's base separation anywhere in a box of barrier voltages, with few maps."""

import contextlib
import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from spingym.devices import Description, Found, NotTunable, Plan
from spingym.scans import Floats

from .cut import Cut, Outline, take_cut, watch_for_switches
from .layout import BARRIERS, at_barriers, values_of
from .sighting import Sighting
from .tracker import Tracker, start_tracking

# Pixels to a window in the one map that gives the pair's outline.
OUTLINE_PIXELS = 22
# The readings in a watch for charge switches that decides a claim.
VIGIL = 96
# Those in a watch after any other cut. A switch in the middle of a cut makes false lines.
_GLANCE = 24
# If the pair's place is known to this many windows, a cut is sure to cross it, and no map is needed.
_SURE = 0.035
# A step uphill counts if it gains this factor, which is about the noise of a cut.
_GAIN = 1.02
# A climb makes at most this many rounds of the barriers with each size of step.
_MOST_ROUNDS = 3
# The grid over the box has this many points a side.
_GRID = 4
# Climbs start from this many of its best points.
_CLIMBS = 2
# Their steps (halves of the box) are a half and a quarter of the grid's.
_CLIMB_STEPS = (0.33, 0.16)


class Cutter:
    """Cuts one pair along its detuning axis. Points run from -1 to 1 across the box.

    Args:
        tracker: on the pair.
        pair: a map of it, which gives its outline.
        box: the lowest and the highest voltage of each barrier.
    """

    def __init__(self, tracker: Tracker, pair: Sighting, box: Mapping[str, tuple[float, float]]) -> None:
        self._tracker = tracker
        self._outline = Outline.of(pair)
        self._low, self._high = np.array([box[name] for name in BARRIERS]).T

    def barriers(self, point: Floats) -> Floats:
        """Return the voltages of a point."""
        return np.minimum(self._low + (point + 1) / 2 * (self._high - self._low), self._high)

    def point(self, barriers: Floats) -> Floats:
        """Return the point of some voltages."""
        return 2 * (barriers - self._low) / np.maximum(self._high - self._low, 1e-12) - 1

    def separation(self, point: Floats, least: float = 0.0, readings: int = _GLANCE) -> Plan[float]:
        """Return the separation: 1 with no valley, and 0 if a watch of so many readings meets a charge switch.

        A separation of `least` or less is not watched.
        """
        if (cut := (yield from self._cut(self.barriers(point)))) is None:
            return 1.0
        description = self._tracker.description
        if cut.separation > least and (yield from watch_for_switches(description, cut, self._outline, readings)):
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
        at = at_barriers(barriers)
        tracker = self._tracker
        sure = tracker.uncertainty(barriers) < _SURE
        if sure and (cut := (yield from take_cut(tracker.description, at, tracker.centre(barriers), self._outline))):
            return cut
        if (sighting := (yield from tracker.find(barriers))) is None:
            return None
        return (yield from take_cut(tracker.description, at, sighting.centre, self._outline))


def share_of_best(
    description: Description, at: Mapping[str, float], box: Mapping[str, tuple[float, float]]
) -> Plan[float]:
    """Compare a pair's base separation with the best that a grid over the box, and climbs from it, can find.

    Args:
        description: the device's.
        at: the barriers and the plungers (V), with the plungers on the pair. The bias must be on.
        box: the lowest and the highest voltage of each barrier.

    Returns:
        The separation at `at` over that best. It is 0 with no pair, no valley or a charge switch.
    """
    with contextlib.suppress(NotTunable):
        pair, _, tracker = yield from start_tracking(description, at, OUTLINE_PIXELS)
        cutter = Cutter(tracker, pair, box)
        here = cutter.point(values_of(BARRIERS, at))
        own = [(yield from cutter.separation(here, readings=VIGIL)), (yield from cutter.separation(here))]
        if min(own) <= 1:
            return 0.0
        separation = float(np.mean(own))
        seen = []
        for point in np.array(list(itertools.product(np.linspace(-1, 1, _GRID), repeat=3))):
            seen.append((point, (yield from cutter.separation(point, separation / 2))))
        best = separation
        for start in [(here, separation), *sorted(seen, key=lambda each: -each[1])[:_CLIMBS]]:
            top, _ = yield from cutter.climb(*start, _CLIMB_STEPS)
            # The highest of many noisy cuts is too high, so a fresh one counts.
            best = max(best, (yield from cutter.separation(top, readings=VIGIL)))
        yield Found(f"base separation {separation:.2f}, and at best {best:.2f}")
        return separation / best
    return 0.0
