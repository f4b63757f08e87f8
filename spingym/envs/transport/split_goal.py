"""The goal of the widest gap between the base line and the first excited line."""

import math
from collections.abc import Mapping

from spingym.devices import Description, Plan
from spingym.procedures.transport.cut import Outline, take_cut, watch_for_switches
from spingym.procedures.transport.layout import BARRIERS

from .._goal import Reading
from .criteria import ENOUGH_SEPARATION
from .pair_goal import PairGoal

# The qubits of Schuff et al. lay within this distance (V) of their middle, on each barrier.
REACH = 0.075
# No measurement shows the best in the box. A point passes if it has this share of the best so far.
_NEAR_BEST = 0.95
# That best must not have grown by as much over this many points.
_STALLED_FOR = 8
# With fewer points than this, a search has not stalled but only begun.
_FEWEST_POINTS = 15
# It is confirmed if it also has this share of each neighbour's separation, which leaves room for their noise.
_NEAR_NEIGHBOURS = 0.9


class SplitGoal(PairGoal):
    """The widest base separation that is free of charge switches, on three barriers.

    The probe centres the pair, scans it at 32 x 32 pixels, cuts it along its detuning axis, and watches its base line
    for switches. The score is one over the separation, and 1 with a switch or with no triangles. A point passes if it
    is within 5% of the best so far, once at least 15 points have been probed and the last 8 have brought no gain of 5%.
    It is confirmed if it passes again, and has 90% of the separation at each of six points around it.

    Args:
        description, start, reach: as for every search that follows a pair.
    """

    features = ("found", "switch", "separation", "brightness")

    def __init__(self, description: Description, start: Mapping[str, float], reach: float = REACH) -> None:
        super().__init__(description, start, reach)
        self._separations: list[float] = []
        self._current = self._seen = description.scales.get("pair_current", 0.0)

    def separation(self, point: Mapping[str, float]) -> Plan[tuple[float, bool] | None]:
        """Return the separation at a point and whether a charge switches there, or None with no triangles."""
        sighting = yield from self.look(point)
        if sighting is None:
            return None
        self._seen = sighting.frame.current
        self._current = self._current or self._seen
        outline = Outline.of(sighting)
        cut = yield from take_cut(self._description, {}, sighting.centre, outline)
        if cut is None:
            return 1.0, False
        return cut.separation, (yield from watch_for_switches(self._description, cut, outline))

    def probe(self, point: Mapping[str, float]) -> Plan[Reading]:
        """Measure the separation, and compare it with those before."""
        measured = yield from self.separation(point)
        separation, switch = measured or (1.0, False)
        seen = self._separations
        seen.append(1.0 if switch else separation)
        stalled = len(seen) >= _FEWEST_POINTS and max(seen[:-_STALLED_FOR]) >= _NEAR_BEST * max(seen)
        done = stalled and seen[-1] > 1 and seen[-1] >= _NEAR_BEST * max(seen)
        if measured is None:
            return Reading(self.worst, features=(0.0,) * len(self.features))
        features = (1.0, float(switch), math.log(separation), math.log(self._seen / self._current))
        return Reading(1 / seen[-1], done, features)

    def confirm(self, point: Mapping[str, float]) -> Plan[bool]:
        """Repeat the probe, and look around: a search may have stalled on a slope."""
        if not (yield from super().confirm(point)):
            return False
        if better := (yield from self._better_neighbour(point, self._separations[-1] / _NEAR_NEIGHBOURS)):
            self._separations.append(better)
        return better is None

    def beats_neighbours(self, point: Mapping[str, float]) -> Plan[bool]:
        """Say whether a point is free of switches, and has enough of the best separation two steps around it."""
        own = yield from self.separation(point)
        if own is None or own[1] or own[0] <= 1:
            return False
        return (yield from self._better_neighbour(point, own[0] / ENOUGH_SEPARATION)) is None

    def _better_neighbour(self, point: Mapping[str, float], least: float) -> Plan[float | None]:
        """Return the first separation above `least` that is free of switches, two steps from a point."""
        for name in BARRIERS:
            low, high = self.box[name]
            for move in (-self.step * (high - low), self.step * (high - low)):
                if (moved := min(max(point[name] + move, low), high)) != point[name]:
                    other = yield from self.separation({**point, name: moved})
                    if other and not other[1] and other[0] > least:
                        return other[0]
        return None
