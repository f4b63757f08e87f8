"""The two transport goals with a tracker in place of the low-resolution scan, for an inner search."""

from collections.abc import Mapping

from spingym.devices import Plan
from spingym.envs.transport import ShapeGoal, SplitGoal
from spingym.envs.transport.pair_goal import PairGoal
from spingym.procedures.transport.layout import BARRIERS, values_of
from spingym.procedures.transport.sighting import PIXELS, Sighting, sight
from spingym.procedures.transport.tracker import Tracker

# With a standard deviation below this (windows), the pair is sure to lie within the high-resolution scan.
_SURE = 0.07


class _Tracked(PairGoal):
    tracker: Tracker

    def look(self, point: Mapping[str, float]) -> Plan[Sighting | None]:
        """Take the high-resolution scan, and look for the pair first only if its place is in doubt."""
        barriers = values_of(BARRIERS, point)
        at = {name: point[name] for name in BARRIERS}
        if self.tracker.uncertainty(barriers) > _SURE and not (yield from self.tracker.find(barriers)):
            return None
        if sighting := (yield from sight(self.tracker.description, at, self.tracker.centre(barriers), 1.0, PIXELS)):
            self.tracker.learn(barriers, sighting.centre)
            self.remember(point, sighting.centre)
        return sighting


class TrackedShapeGoal(_Tracked, ShapeGoal):
    """`ShapeGoal`, once it is given a `tracker`."""


class TrackedSplitGoal(_Tracked, SplitGoal):
    """`SplitGoal`, once it is given a `tracker`."""
