"""Learn how the barriers move a pair of bias triangles, and scan for it only as widely as that leaves in doubt."""

from collections.abc import Mapping

import numpy as np

from spingym.devices import Description, Plan
from spingym.scans import Floats

from .layout import BARRIERS, PLUNGERS, at_barriers, values_of
from .sighting import Sighting, sight, sight_wide

# Lengths are in windows. All gates fill a dot in the same sense, and a barrier does so less than a plunger.
_TYPICAL_PULL = -0.3
_PULL_DOUBT = 0.25
# The doubt about the pair's place at the start, and about a centre that was read from a map.
_START_DOUBT = 0.1
_CENTRE_DOUBT = 0.025
# With more doubt than this, the next pair could be mistaken for ours, so a move is made in legs.
_MOST_DOUBT = 0.17
_MOST_LEGS = 4
# A scan reaches this many times the doubt beyond one window.
_MARGIN = 2.0
# Pixels to a window that are enough to find a centre.
COARSE = 11
# A pair that lies further than this from where it was expected is another one, or has jumped.
_ASTRAY = 0.45


class Tracker:
    """Bayesian linear regression of a pair's plunger voltages on the barrier voltages."""

    def __init__(self, description: Description, start: Mapping[str, float]) -> None:
        self._description = description
        self._window = description.scales["pair_window"]
        self._origin = self._last = values_of(BARRIERS, start)
        self._weights = np.vstack((values_of(PLUNGERS, start) / self._window, np.full((3, 2), _TYPICAL_PULL)))
        self._covariance = np.diag([_START_DOUBT, *[_PULL_DOUBT] * 3]) ** 2

    def centre(self, barriers: Floats) -> Floats:
        """Return the plunger voltages at which the pair is expected."""
        return self._row(barriers) @ self._weights * self._window

    def doubt(self, barriers: Floats) -> float:
        """Return the standard deviation of that, in windows."""
        row = self._row(barriers)
        return float(np.sqrt(row @ self._covariance @ row))

    def find(self, barriers: Floats, pixels: int = COARSE) -> Plan[Sighting | None]:
        """Scan the pair at so many pixels to a window, and learn from where it is."""
        for _ in range(_MOST_LEGS):
            if self.doubt(barriers) <= _MOST_DOUBT:
                break
            legs = self._last + np.outer(np.linspace(0.9, 0.1, 9), barriers - self._last)
            leg = next((leg for leg in legs if self.doubt(leg) <= _MOST_DOUBT), legs[-1])
            if not (yield from self._scan(leg, COARSE)):
                return None
        return (yield from self._scan(barriers, pixels))

    def learn(self, barriers: Floats, centre: Floats) -> None:
        """Take note of where the pair was seen."""
        row = self._row(barriers)
        miss = (centre - self.centre(barriers)) / self._window
        self._last = barriers
        if np.abs(miss).max() > _ASTRAY + _MARGIN * self.doubt(barriers):
            # Every pair moves alike, so only the offset is lost.
            self._weights[0] += miss
            self._covariance[0, 0] += _START_DOUBT**2
            miss = np.zeros(2)
        gain = self._covariance @ row / (row @ self._covariance @ row + _CENTRE_DOUBT**2)
        self._weights += np.outer(gain, miss)
        self._covariance -= np.outer(gain, row @ self._covariance)

    def _row(self, barriers: Floats) -> Floats:
        return np.append(1.0, (barriers - self._origin) / self._window)

    def _scan(self, barriers: Floats, pixels: int) -> Plan[Sighting | None]:
        at = at_barriers(barriers)
        expected = self.centre(barriers)
        windows = 1 + 2 * _MARGIN * min(self.doubt(barriers), _MOST_DOUBT)
        sighting = yield from sight(self._description, at, expected, windows, round(windows * pixels))
        # A pair that the frame cuts has a false centre.
        if sighting is None or np.abs(sighting.centre - expected).max() > (windows / 2 - 0.3) * self._window:
            if (rough := sighting or (yield from sight_wide(self._description, at, expected))) is None:
                return None
            sighting = yield from sight(self._description, at, rough.centre, 1.2, round(1.2 * pixels))
        if sighting:
            self.learn(barriers, sighting.centre)
        return sighting
