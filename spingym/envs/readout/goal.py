"""The goal of the read level and window with the highest visibility."""

import math
from collections.abc import Mapping

from spingym.devices import Description, Plan
from spingym.procedures.readout import criteria
from spingym.procedures.readout.criteria import LEAST_VISIBILITY, TOLERANCE, read_gate, readout_box
from spingym.procedures.readout.read_level import BATCH_SHOTS, ReadLevelSearch, ReadoutSetting
from spingym.procedures.readout.tunnel_rate import TunnelRates

from .._actions import Claim
from .._goal import Goal, Reading
from .._task import Briefing

# A probe's own visibility is this uncertain, so a point that much below the best seen may still be the best.
_PROBE_ERROR = 0.2
# A confirmed point may give away this share of the tolerance by the fit, which leaves room for the fit's own error.
_NEAR = 0.7


def surveyed_rates(briefing: Briefing) -> TunnelRates:
    """Return the rates that a `SpinReadout` episode's hints give. The sign is the expected one where they give none."""
    hints = briefing.hints
    rate = 10 ** hints["log_tunnel_rate"]
    emptying = 10 ** hints.get("log_emptying_rate", hints["log_tunnel_rate"])
    return TunnelRates(rate, emptying, hints.get("loading_sign") or criteria.loading_sign(briefing.description))


def setting_claim(description: Description, setting: ReadoutSetting) -> Claim:
    """Claim a setting's read level, with the rest of it as values."""
    values = {name: value for name, value in vars(setting).items() if name != "level"}
    return Claim({read_gate(description): setting.level}, values)


class ReadoutGoal(Goal):
    """A read level and a window whose visibility is within 0.03 of the best.

    The probe takes 200 shots of empty, load and read. Either spin loads about equally often, so the visibility is twice
    the chance of a blip within the window, less twice that for spin down. The score is 1 less that. No single point can
    tell what the best is, so the goal fits the spin's rates to all shots so far, and a point passes by that fit. Before
    the first probe, a control with no blips sets the blip detector.

    Args:
        description: the device's. It may give the scales `read_reach` (V) and `carrier_charge` (1 for holes).
        centre: a point near the charge transition.
        tunnel_rate: roughly (Hz), or all that `measure_tunnel_rates` found. It sets the length of every stage.
    """

    step = 0.1
    features = ("blip_share", "dark_share", "stage_share")

    def __init__(self, description: Description, centre: Mapping[str, float], tunnel_rate: float | TunnelRates) -> None:
        rates = tunnel_rate
        if not isinstance(rates, TunnelRates):
            rates = TunnelRates(rates, rates, criteria.loading_sign(description))
        super().__init__(readout_box(description, centre), {"log_tunnel_rate": math.log10(rates.rate)})
        self._description = description
        self._gate = read_gate(description)
        self._search = ReadLevelSearch(description, centre, rates)
        self._highest = 0.0

    @classmethod
    def of(cls, briefing: Briefing) -> "ReadoutGoal":
        """Return the goal of a `SpinReadout` episode."""
        return cls(briefing.description, briefing.start, surveyed_rates(briefing))

    def probe(self, point: Mapping[str, float]) -> Plan[Reading]:
        """Take shots at the point's read level, and count the blips within its window."""
        level = point[self._gate]
        window = 10 ** point["log_window"]
        blips = yield from self._search.take(level, BATCH_SHOTS)
        if blips is None:
            return Reading(1.0, features=(0.0, 0.0, 0.0))
        loaded, dark = blips.shares(window)
        visibility = min(max(2 * (loaded - dark), 0.0), 1.0)
        self._highest = max(self._highest, visibility)
        promising = visibility >= max(self._highest - _PROBE_ERROR, LEAST_VISIBILITY)
        done = promising and bool(self._search.fit.shortfalls(level, window)[0] < TOLERANCE)
        return Reading(1 - visibility, done, (loaded, dark, blips.blip_share))

    def bracket(self) -> Plan[None]:
        """Find by bisection where each spin level crosses the Fermi energy. Levels already probed are not repeated."""
        return self._search.bracket()

    def close_in(self) -> Plan[dict[str, float]]:
        """Take shots around the fit's best point until it is sure, and return that point."""
        level, window = yield from self._search.close_in()
        return {self._gate: level, "log_window": math.log10(window)}

    def confirm(self, point: Mapping[str, float], tolerance: float = _NEAR * TOLERANCE) -> Plan[bool]:
        """Measure until the best visibility is known, and say whether the point comes within `tolerance` of it."""
        level = point[self._gate]
        window = 10 ** point["log_window"]
        search = self._search
        yield from search.bracket()
        if not (yield from search.take(level, BATCH_SHOTS)):
            return False
        if search.objection(*(yield from search.close_in())):
            return False
        visible = search.setting(level, window).visibility >= LEAST_VISIBILITY
        shortfalls = search.fit.shortfalls(level, window)
        return visible and bool(shortfalls[0] < tolerance and shortfalls.max() < tolerance / _NEAR)

    def claim(self, point: Mapping[str, float]) -> Claim:
        """Claim the read level, with the `window` (s), and what the latest fit says of them, as values."""
        level = point[self._gate]
        window = 10 ** point["log_window"]
        if self._search.is_fitted:
            return setting_claim(self._description, self._search.setting(level, window))
        return Claim({self._gate: level}, {"window": window})
