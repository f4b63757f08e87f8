"""What both transport goals do at a point: find the pair again, centre it, and scan it."""

from collections.abc import Mapping

import numpy as np

from spingym.devices import Description, Plan
from spingym.procedures.transport.layout import BARRIERS, PLUNGERS, at_plungers, barrier_box, values_of, with_scales
from spingym.procedures.transport.sighting import PIXELS, Sighting, sight, sight_wide
from spingym.scans import Floats

from .._actions import Claim
from .._goal import Goal
from .._task import Briefing


def surveyed(briefing: Briefing) -> Description:
    """Return the device's description, with the window that the survey measured."""
    return with_scales(briefing.description, pair_window=briefing.hints.get("pair_window", 0.0))


class PairGoal(Goal):
    """A search over the three barriers, in which the plungers follow one pair of bias triangles.

    Args:
        description: the device's. Its scale `pair_window` (V) is the side of a scan that holds one pair.
        start: the controls, with the plungers on a pair.
        reach: how far (V) each barrier may move.
    """

    def __init__(self, description: Description, start: Mapping[str, float], reach: float) -> None:
        super().__init__(barrier_box(description, start, reach))
        self._description = description
        self._visited = [values_of(BARRIERS, start)]
        self._centres = [values_of(PLUNGERS, start)]

    def expected_centre(self, point: Mapping[str, float]) -> Floats:
        """Return where the pair was last seen at the nearest barrier voltages."""
        distances = np.linalg.norm(np.array(self._visited) - values_of(BARRIERS, point), axis=1)
        return self._centres[len(distances) - 1 - int(np.argmin(distances[::-1]))]

    def remember(self, point: Mapping[str, float], centre: Floats) -> None:
        """Note where the pair is at these barrier voltages."""
        self._visited.append(values_of(BARRIERS, point))
        self._centres.append(centre)

    def look(self, point: Mapping[str, float]) -> Plan[Sighting | None]:
        """Take the low-resolution scan, centre on its pair, and take the high-resolution scan."""
        barriers = {name: point[name] for name in BARRIERS}
        rough = yield from sight_wide(self._description, barriers, self.expected_centre(point))
        if rough is None:
            return None
        if sighting := (yield from sight(self._description, barriers, rough.centre, 1.0, PIXELS)):
            self.remember(point, sighting.centre)
        return sighting

    def claim(self, point: Mapping[str, float]) -> Claim:
        """Claim these barriers, with the plungers on the pair."""
        return Claim({**point, **at_plungers(self.expected_centre(point))})
