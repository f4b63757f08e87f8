"""The goal of the read level and window with the highest visibility."""

import math
from collections.abc import Mapping

from spingym.devices import Description, NotTunable, Plan
from spingym.procedures.readout.criteria import LEAST_VISIBILITY, TOLERANCE, loading_sign, read_gate, readout_box
from spingym.procedures.readout.shots import BlipTimes, PulseCycle
from spingym.procedures.readout.spin_fit import SpinFit

from .._actions import Claim
from .._goal import Goal, Reading
from .._task import Briefing

_PROBE_SHOTS = 200
_BRACKET_SHOTS = 50
# The share of shots with a blip falls from 1 to about a half where spin down sinks below the Fermi energy, and to 0
# where spin up does. These shares mark the two edges, which are bracketed to this share of the box.
_EDGE_SHARES = (0.75, 0.12)
_BRACKET = 1 / 36
# Around the best level, in kT: thermal blips set in on one side, and spin up is trapped on the other.
_FLANKS = (-2.0, 2.0, 0.0)
_MOST_ROUNDS = 4
# A probe's own visibility is this uncertain, so a point that much below the best seen may still be the best.
_PROBE_DOUBT = 0.2
# Shares of the tolerance: what a fit may be unsure of, and what a point may give away by that fit.
_SURE = 0.5
_NEAR = 0.7


class ReadoutGoal(Goal):
    """A read level and a window whose visibility is within 0.03 of the best.

    The probe takes 200 shots of empty, load and read. Either spin loads equally often, so the visibility is twice the
    chance of a blip within the window, less twice that for spin down. The score is 1 less that. No single point can
    tell what the best is, so the goal fits the spin's rates to all shots so far, and a point passes by that fit.

    Args:
        description: the device's. It may give the scales `read_reach` (V) and `carrier_charge` (1 for holes).
        centre: a point near the charge transition.
        tunnel_rate: roughly (Hz). It sets the length of every stage.
    """

    step = 0.1
    features = ("blip_share", "dark_share", "stage_share")

    def __init__(self, description: Description, centre: Mapping[str, float], tunnel_rate: float) -> None:
        super().__init__(readout_box(description, centre), {"log_tunnel_rate": math.log10(tunnel_rate)})
        self._gate = read_gate(description)
        self._tunnel_rate = tunnel_rate
        low, high = self.box[self._gate]
        self._ends = (low, high) if loading_sign(description) > 0 else (high, low)
        self._cycle = PulseCycle(description, centre, tunnel_rate)
        self._tallies: list[BlipTimes] = []
        self._fit: SpinFit | None = None
        self._highest = 0.0

    @classmethod
    def of(cls, briefing: Briefing) -> "ReadoutGoal":
        """Return the goal of a `SpinReadout` episode."""
        return cls(briefing.description, briefing.start, 10 ** briefing.hints["log_tunnel_rate"])

    def _take(self, level: float, count: int) -> Plan[BlipTimes | None]:
        tally = yield from self._cycle.tally(level, count)
        if tally is not None:
            self._tallies.append(tally)
            self._fit = None
        return tally

    def _fitted(self) -> SpinFit:
        if not self._tallies:
            raise NotTunable("The sensor shows no step at the read level. Tune the sensor to a steeper flank.")
        self._fit = self._fit or SpinFit(self._tallies, self._ends, self.box["log_window"], self._tunnel_rate)
        return self._fit

    def probe(self, point: Mapping[str, float]) -> Plan[Reading]:
        """Take shots at the point's read level, and count the blips within its window."""
        level = point[self._gate]
        window = 10 ** point["log_window"]
        tally = yield from self._take(level, _PROBE_SHOTS)
        if tally is None:
            return Reading(1.0, features=(0.0, 0.0, 0.0))
        loaded, dark = tally.shares(window)
        visibility = min(max(2 * (loaded - dark), 0.0), 1.0)
        self._highest = max(self._highest, visibility)
        promising = visibility >= max(self._highest - _PROBE_DOUBT, LEAST_VISIBILITY)
        done = promising and self._fitted().shortfall(level, window)[0] < TOLERANCE
        return Reading(1 - visibility, done, (loaded, dark, tally.blip_share))

    def bracket(self) -> Plan[None]:
        """Find by bisection where each spin level crosses the Fermi energy. Levels already probed are not repeated."""
        emptier, fuller = self._ends
        for share in _EDGE_SHARES:
            known = [((t.level - emptier) / (fuller - emptier), t.blip_share > share) for t in self._tallies]
            high = min((place for place, blips in known if not blips), default=1.0)
            low = max((place for place, blips in known if blips and place < high), default=0.0)
            while high - low > _BRACKET:
                middle = (low + high) / 2
                tally = yield from self._take(emptier + middle * (fuller - emptier), _BRACKET_SHOTS)
                low, high = (middle, high) if tally and tally.blip_share > share else (low, middle)

    def close_in(self) -> Plan[dict[str, float]]:
        """Take shots around the fit's best point until it is sure, and return that point."""
        low, high = self.box[self._gate]
        for flank in _FLANKS * _MOST_ROUNDS:
            fit = self._fitted()
            level, window = fit.best()
            enough = sum(len(tally.first_blips) >= _PROBE_SHOTS for tally in self._tallies) >= len(_FLANKS)
            if enough and fit.shortfall(level, window)[1] < _SURE * TOLERANCE:
                break
            yield from self._take(min(max(level + flank * fit.thermal_width, low), high), _PROBE_SHOTS)
        level, window = self._fitted().best()
        return {self._gate: level, "log_window": math.log10(window)}

    def confirm(self, point: Mapping[str, float], tolerance: float = _NEAR * TOLERANCE) -> Plan[bool]:
        """Measure until the best visibility is known, and say whether the point comes within `tolerance` of it."""
        level = point[self._gate]
        window = 10 ** point["log_window"]
        yield from self.bracket()
        if not (yield from self._take(level, _PROBE_SHOTS)):
            return False
        yield from self.close_in()
        fit = self._fitted()
        return fit.visibility(level, window) >= LEAST_VISIBILITY and fit.shortfall(level, window)[0] < tolerance

    def claim(self, point: Mapping[str, float]) -> Claim:
        """Claim the read level, with the `window` (s) and the fit's `visibility` and `tunnel_rate` as values."""
        level = point[self._gate]
        values = {"window": 10 ** point["log_window"]}
        if self._fit:
            values |= {
                "visibility": self._fit.visibility(level, values["window"]),
                "tunnel_rate": self._fit.tunnel_rate,
            }
        return Claim({self._gate: level}, values)
