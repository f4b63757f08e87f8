"""The fast recipe for both donor environments."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from spingym.analysis.donor import find_transitions
from spingym.devices import Description, Found, Move, NotTunable, Plan, Stage
from spingym.envs import Briefing, Claim
from spingym.envs.donor import BalanceGoal
from spingym.envs.donor.goal import REACH
from spingym.errors import InputError
from spingym.procedures.donor.balancing import Balanced, Rejected, Thoroughness, balance
from spingym.procedures.donor.conditions import Site, bias, diagram_centres
from spingym.procedures.donor.criteria import LEAST_STEP
from spingym.procedures.donor.island import form_island, turn_on
from spingym.procedures.donor.layout import OTHER_DONOR_GATES, diagram
from spingym.scans import Floats

from .._inner_search import search
from ..protocol import Agent, PlanAgent
from ._stages import runs

# A site that clears the limits of resolution by less than this factor waits until no better one is left.
_COMFORTABLE = 1.15
# A donor's line runs at least this far (rad) from the peaks' direction.
_LEAST_ANGLE = 0.2
# From this separation on, a signal clears the goal's least step. A fainter one is tried this far (V) across the peak.
_CLEAR = 1.03 * LEAST_STEP / 2
_ACROSS_PEAK = 6e-4


def _claim(point: Balanced) -> Claim:
    return Claim(point.controls, {"switching_rate": point.rate, "imbalance": point.imbalance})


def _search(description: Description, site: Site, slope: float, agent: Agent, rng: Generator) -> Plan[Claim | Rejected]:
    claim = yield from search(BalanceGoal(description, site, slope), agent, rng)
    return claim or Rejected("the search found no balanced point")


@dataclass
class FastBalance(PlanAgent):
    """One line along the Coulomb peak, then a few traces.

    Attributes:
        search: an agent to search the box in place of that.
        spacing: of the line (V).
        trace: the shortest trace (s).
        margin: a claim lies inside the goal's imbalance by this many standard errors.
    """

    search: Agent | None = None
    spacing: float = Thoroughness.spacing
    trace: float = Thoroughness.trace
    margin: float = Thoroughness.margin

    def __post_init__(self) -> None:
        self._how = Thoroughness(self.spacing, self.trace, self.margin)

    def plan(self, briefing: Briefing, rng: Generator) -> Plan[Claim]:
        """Balance the transition at the start."""
        description = briefing.description
        site = briefing.start
        slope = briefing.hints["peak_slope"]
        result: Claim | Balanced | Rejected
        if self.search:
            result = yield from _search(description, site, slope, self.search, rng)
        else:
            result = yield from balance(description, site, slope, REACH, self._how)
            if isinstance(result, Balanced) and result.separation < _CLEAR:
                result = yield from self._brighten(description, result, slope)
        if isinstance(result, Rejected):
            raise NotTunable(f"Within ±{REACH * 1e3:g} mV of the start, {result.reason}.")
        return result if isinstance(result, Claim) else _claim(result)

    def _brighten(self, description: Description, faint: Balanced, slope: float) -> Plan[Balanced]:
        """The locator may have missed the peak's ridge. Balance again on either side, and keep the clearest signal."""
        best = faint
        for side in (_ACROSS_PEAK, -_ACROSS_PEAK):
            site = {**faint.controls, "PL": description.clip("PL", faint.controls["PL"] + side)}
            other = yield from balance(description, site, slope, REACH / 2, self._how)
            if isinstance(other, Balanced) and other.separation > best.separation:
                best = other
            if best.separation >= _CLEAR:
                break
        return best


@dataclass
class FastTuneUp(PlanAgent):
    """Adaptive sweeps, a coarse diagram, and a search along the peak at one site of each donor.

    Attributes:
        search: an agent to search each site's box, in place of the search along the peak.
        pixel: of the diagrams (V). Coulomb peaks should be at least two pixels wide.
        explore: how many further diagrams to take, if the first holds no donor that can be resolved.
    """

    search: Agent | None = None
    pixel: float = 0.004
    explore: int = 4

    def __post_init__(self) -> None:
        if not 1e-4 <= self.pixel <= 0.03 or self.explore < 0:
            raise InputError(
                f"pixel must be 0.0001 to 0.03 V and explore at least 0, not {self.pixel} and {self.explore}."
            )

    def plan(self, briefing: Briefing, rng: Generator) -> Plan[Claim]:
        """Take a grounded donor device to a transition with equal tunnel rates."""
        description = briefing.description
        centre = {**briefing.start, **bias(description, briefing.start)}
        yield Move(at=centre)
        opened = (yield from turn_on(description, briefing.start)) if runs(briefing, "turn-on") else {}
        if runs(briefing, "pinch-off"):
            centre |= yield from form_island(description, centre, opened)

        reasons: Counter[str] = Counter()
        reserves: list[tuple[float, Site, float]] = []
        for at in diagram_centres(description, centre, [("DFL",), OTHER_DONOR_GATES], self.explore):
            yield Stage("diagram")
            found = find_transitions((yield replace(diagram(description, at, self.pixel), snake=True)))
            yield Found("transition", *found.coordinates)
            if found.slope is None:
                reasons["the diagram shows no Coulomb peaks"] += 1
                continue
            yield Stage("fine")
            points = np.array(found.transitions).reshape(-1, 2)
            untried = np.ones(len(points), bool)
            for i, (x, y) in enumerate(found.transitions):
                if not untried[i]:
                    continue
                result = yield from self._try(description, {**at, "DFL": x, "PL": y}, found.slope, rng)
                if isinstance(result, Claim):
                    return result
                if isinstance(result, Balanced):
                    if (margin := result.margin(description)) >= _COMFORTABLE:
                        return _claim(result)
                    reserves.append((margin, result.controls, found.slope))
                    result = Rejected("the donor is at the limit of what can be resolved", same_donor=True)
                reasons[result.reason] += 1
                if result.same_donor:
                    untried &= ~_on_same_line(points, i, found.slope, self.pixel)

        for margin, site, slope in sorted(reserves, key=lambda reserve: -reserve[0]):
            # The device has had time to drift, so the site is balanced afresh.
            if margin > 1 and isinstance(again := (yield from balance(description, site, slope, REACH)), Balanced):
                return _claim(again)
        told = "; ".join(f"{reason} ({count})" for reason, count in reasons.most_common())
        raise NotTunable(f"No donor can be resolved: {told or 'no transition breaks the Coulomb peaks'}.")

    def _try(
        self, description: Description, site: Site, slope: float, rng: Generator
    ) -> Plan[Claim | Balanced | Rejected]:
        if self.search:
            return (yield from _search(description, site, slope, self.search, rng))
        return (yield from balance(description, site, slope, max(REACH, 2 * self.pixel)))


def _on_same_line(points: Floats, index: int, peak_slope: float, tolerance: float) -> np.ndarray:
    """Say which points lie on one donor's line with `points[index]`: the line across the peaks that holds most."""
    offsets = (points - points[index]) @ [1, 1j]
    directions = offsets[offsets != 0] / np.abs(offsets[offsets != 0])
    directions = directions[np.abs(np.sin(np.angle(directions) - np.arctan(peak_slope))) > np.sin(_LEAST_ANGLE)]
    near = np.abs((offsets / directions[:, np.newaxis]).imag) < tolerance
    counts = near.sum(axis=1)
    # Any two points make a line, so it takes a third to show a donor.
    return near[np.argmax(counts)] if counts.size and counts.max() >= 3 else offsets == 0
