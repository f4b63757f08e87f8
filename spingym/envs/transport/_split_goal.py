"""The goal of the widest gap between the base line and the first excited line."""

from collections.abc import Mapping

import numpy as np

from spingym.analysis.transport._shape import shape_of
from spingym.devices import Description, Found, Line, Plan, Sweep
from spingym.scans import Floats

from .._goal import Reading
from ._criteria import ENOUGH_SEPARATION
from ._layout import BARRIERS, PLUNGERS, limits_of
from ._pair_goal import PairGoal

# The qubits of Schuff et al. lay within this distance (V) of their middle, on each barrier.
REACH = 0.075
# No measurement shows the best in the box. A point passes if it is this near the best so far, and that has not grown
# by as much over the last few of at least so many points.
_NEAR_BEST, _STALLED_FOR, _FEWEST_POINTS = 0.95, 8, 15
# A watch for charge switches takes this many readings at each of two places, which outlasts a few dwell times.
_WATCH_POINTS = 32
# Its second place is this share of the detuning axis outside the base line, on the line's flank.
_FLANK = 0.04
# A switch changes the current there by this share of the pair's, on top of this many sigma of noise.
_JUMP_SHARE, _JUMP_SIGMAS = 0.2, 6.0


def watch_for_switches(description: Description, axis: Floats, current: float, noise: float) -> Plan[bool]:
    """Rest on the base line and on its flank, and say whether the current jumps. `axis` is the detuning axis."""
    low, high = limits_of(PLUNGERS, description)
    # A line too short to change the current is a record against time that any rack can take.
    length = 1e-4 * description.scales["pair_window"]
    for place in np.clip([axis[0], axis[0] - _FLANK * (axis[1] - axis[0])], low, high - length).tolist():
        scan = yield Line(Sweep("LP", place[0], place[0] + length, _WATCH_POINTS), at={"RP": place[1]})
        if np.ptp(scan.values) > _JUMP_SHARE * current + _JUMP_SIGMAS * noise:
            yield Found("charge switch", y=[scan.values.min(), scan.values.max()])
            return True
    return False


class SplitGoal(PairGoal):
    """The widest base separation that is free of charge switches, on three barriers.

    The probe centres the pair, scans it at 32 x 32 pixels, and watches its base line for switches. The score is one
    over the separation, and 1 with a switch or with no triangles. A point passes if it is within 5% of the best so far,
    once at least 15 points have been probed and the last 8 have brought no gain of 5%.

    Args:
        description, start, reach: as for every search that follows a pair.
    """

    features = ("found", "switch")

    def __init__(self, description: Description, start: Mapping[str, float], reach: float = REACH) -> None:
        super().__init__(description, start, reach)
        self._separations: list[float] = []

    def separation(self, point: Mapping[str, float]) -> Plan[tuple[float, bool] | None]:
        """Return the separation at a point and whether a charge switches there, or None with no triangles."""
        sighting = yield from self.look(point)
        if sighting is None:
            return None
        shape = shape_of(sighting.picture, sighting.frame)
        yield Found(f"base line, separation {shape.separation:.2f}", *shape.lines[0].T)
        current, noise = sighting.frame.current, sighting.picture.noise
        return shape.separation, (yield from watch_for_switches(self._description, shape.axis, current, noise))

    def probe(self, point: Mapping[str, float]) -> Plan[Reading]:
        """Measure the separation, and compare it with those before."""
        measured = yield from self.separation(point)
        separation, switch = measured or (1.0, False)
        seen = self._separations
        seen.append(1.0 if switch else separation)
        stalled = len(seen) >= _FEWEST_POINTS and max(seen[:-_STALLED_FOR]) >= _NEAR_BEST * max(seen)
        done = stalled and seen[-1] > 1 and seen[-1] >= _NEAR_BEST * max(seen)
        return Reading(1 / seen[-1], done, (float(measured is not None), float(switch)))

    def beats_neighbours(self, point: Mapping[str, float]) -> Plan[bool]:
        """Say whether a point is free of switches, and has enough of the best separation two steps around it."""
        own = yield from self.separation(point)
        if own is None or own[1] or own[0] <= 1:
            return False
        for name in BARRIERS:
            low, high = self.box[name]
            for move in (-self.step * (high - low), self.step * (high - low)):
                other = yield from self.separation({**point, name: min(max(point[name] + move, low), high)})
                if other and not other[1] and own[0] < ENOUGH_SEPARATION * other[0]:
                    return False
        return True
