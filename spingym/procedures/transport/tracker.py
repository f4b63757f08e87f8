"""Learn how the barriers move a pair of bias triangles, and scan for it only as widely as that leaves uncertain."""

from collections.abc import Mapping

import numpy as np

from spingym.devices import Description, Move, Plan
from spingym.scans import Floats

from .layout import BARRIERS, PLUNGERS, at_barriers, at_plungers, pair_window, values_of, with_scales
from .sighting import PAIR_REACH, Sighting, find_pair, sight, sight_wide

# Lengths are in windows. All gates fill a dot in the same sense, and a barrier does so less than a plunger.
_TYPICAL_PULL = -0.3
# The standard deviation of that pull, from one barrier and chip to the next.
_PULL_UNCERTAINTY = 0.25
# That of the pair's place at the start.
_START_UNCERTAINTY = 0.1
# That of a centre that was read from a map.
_CENTRE_UNCERTAINTY = 0.025
# Beyond this, the next pair could be mistaken for ours, so a move is made in legs.
_MOST_UNCERTAINTY = 0.17
# Each leg teaches the pull, so so many reach across any box.
_MOST_LEGS = 4
# A scan reaches this many standard deviations beyond one window.
_MARGIN = 2.0
# Pixels to a window that are enough to find a centre.
COARSE = 11
# A pair that lies further than this from where it was expected is another one, or has jumped.
_ASTRAY = 0.45


class Tracker:
    """Follows one pair of bias triangles, by Bayesian linear regression of its plunger voltages on the barriers'.

    Args:
        description: the device's, with a `pair_window` that suits the pair.
        start: the barriers and the plungers (V), with the plungers on the pair.

    Attributes:
        description: with the window as it is now.
    """

    def __init__(self, description: Description, start: Mapping[str, float]) -> None:
        self.description = description
        self._window = pair_window(description)
        self._origin = self._last = values_of(BARRIERS, start)
        self._weights = np.vstack((values_of(PLUNGERS, start) / self._window, np.full((3, 2), _TYPICAL_PULL)))
        self._covariance = np.diag([_START_UNCERTAINTY, *[_PULL_UNCERTAINTY] * 3]) ** 2

    def centre(self, barriers: Floats) -> Floats:
        """Return the plunger voltages at which the pair is expected."""
        return self._row(barriers) @ self._weights * self._window

    def uncertainty(self, barriers: Floats) -> float:
        """Return the standard deviation of that, in windows."""
        row = self._row(barriers)
        return float(np.sqrt(row @ self._covariance @ row))

    def find(self, barriers: Floats, pixels: int = COARSE) -> Plan[Sighting | None]:
        """Scan the pair at so many pixels to a window, and learn from where it is."""
        for _ in range(_MOST_LEGS):
            if self.uncertainty(barriers) <= _MOST_UNCERTAINTY:
                break
            legs = self._last + np.outer(np.linspace(0.9, 0.1, 9), barriers - self._last)
            leg = next((leg for leg in legs if self.uncertainty(leg) <= _MOST_UNCERTAINTY), legs[-1])
            if not (yield from self._scan(leg, COARSE)):
                return None
        return (yield from self._scan(barriers, pixels))

    def resize(self, window: float) -> None:
        """Scan with a window of this side (V) from now on."""
        ratio = self._window / window
        rescaled = np.array([ratio, 1, 1, 1])
        self._weights *= rescaled[:, np.newaxis]
        self._covariance *= np.outer(rescaled, rescaled)
        self._window = window
        self.description = with_scales(self.description, pair_window=window)

    def learn(self, barriers: Floats, centre: Floats) -> None:
        """Take note of where the pair was seen."""
        row = self._row(barriers)
        miss = (centre - self.centre(barriers)) / self._window
        self._last = barriers
        if np.abs(miss).max() > _ASTRAY + _MARGIN * self.uncertainty(barriers):
            # Every pair moves alike, so only the offset is lost.
            self._weights[0] += miss
            self._covariance[0, 0] += _START_UNCERTAINTY**2
            miss = np.zeros(2)
        gain = self._covariance @ row / (row @ self._covariance @ row + _CENTRE_UNCERTAINTY**2)
        self._weights += np.outer(gain, miss)
        self._covariance -= np.outer(gain, row @ self._covariance)

    def _row(self, barriers: Floats) -> Floats:
        return np.append(1.0, (barriers - self._origin) / self._window)

    def _scan(self, barriers: Floats, pixels: int) -> Plan[Sighting | None]:
        at = at_barriers(barriers)
        expected = self.centre(barriers)
        windows = 1 + 2 * _MARGIN * min(self.uncertainty(barriers), _MOST_UNCERTAINTY)
        sighting = yield from sight(self.description, at, expected, windows, round(windows * pixels))
        # A pair that the frame cuts has a false centre.
        if sighting is None or np.abs(sighting.centre - expected).max() > (windows / 2 - PAIR_REACH) * self._window:
            if (rough := sighting or (yield from sight_wide(self.description, at, expected))) is None:
                return None
            sighting = yield from sight(self.description, at, rough.centre, 1.2, round(1.2 * pixels))
        if sighting:
            self.learn(barriers, sighting.centre)
        return sighting


def start_tracking(
    description: Description, start: Mapping[str, float], pixels: int
) -> Plan[tuple[Sighting, Description, Tracker]]:
    """Find the pair at the start. Return it, the description with its measured window, and a tracker that is on it."""
    yield Move(at=at_barriers(values_of(BARRIERS, start)))
    sighting, window = yield from find_pair(description, start, pixels=pixels)
    description = with_scales(description, pair_window=window)
    tracker = Tracker(description, {**start, **at_plungers(sighting.centre)})
    tracker.learn(values_of(BARRIERS, start), sighting.centre)
    return sighting, description, tracker
