"""The fast recipe for both donor environments."""

import itertools
import math
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.random import Generator

from spingym.devices import Description, NotTunable, Plan, Stage
from spingym.envs import Briefing, Claim
from spingym.envs.donor import BalanceGoal
from spingym.errors import InputError
from spingym.procedures.donor.balancing import Thoroughness, balance_transition
from spingym.procedures.donor.channel import OpenChannel, turn_on
from spingym.procedures.donor.conditions import bias
from spingym.procedures.donor.confirmation import confirm_balance
from spingym.procedures.donor.criteria import REACH
from spingym.procedures.donor.island import Island, form_island, measure_peaks, raise_bias, retune_barriers
from spingym.procedures.donor.layout import Site
from spingym.procedures.donor.locating import (
    donor_gate_settings,
    find_again,
    locate_donors,
    locate_weak_donors,
    measure_fast_gains,
    on_same_line,
    repeated_breaks,
)
from spingym.procedures.donor.obstacles import NotBalanced, Obstacle
from spingym.procedures.donor.traces import measure_background

from .._bayes import AS_PUBLISHED, BayesAgent
from .._inner_search import search
from ..protocol import Agent, PlanAgent
from ._stages import runs

# A donor that clears the limits of resolution by less than this factor waits until no better one is left.
_COMFORTABLE = 1.15
# The locator needs a Coulomb peak to be this many pixels wide.
_PEAK_PIXELS = 1.75
# Barriers are set again for a further diagram whose peaks have fallen below this share of their first height.
_FADED = 0.7
# A donor near a limit waits for this many diagrams, since each further one is less likely to hold a better donor.
_MOST_WAITING = 3
# After this many breaks of one diagram have come to nothing, it is taken again to tell breaks from streaks.
_FAILURES_TO_REPEAT = 2
# No more breaks than this are tried in one diagram, which holds only a few donors.
_MOST_VISITS = 10
# If no break leads to a donor, this many diagrams with unbroken peaks are searched for donors that move them less.
_WEAK_DIAGRAMS = 5
# A sensor that spreads by this share of a peak's height, with no donor near, can hide one.
_LOUD_SENSOR = 0.2
# What a reason calls a diagram that shows nothing,
_NO_PEAKS = "a diagram with no Coulomb peaks"
# and one that shows no donor.
_NO_BREAKS = "a diagram with no break in its peaks"
# The search along the peak cannot tell what is wrong in these cases, so the published search gets a try.
_UNEXPLAINED = (Obstacle.NO_EDGE, Obstacle.RESTLESS)


def _balance(description: Description, site: Site, slope: float, reach: float, how: Thoroughness) -> Plan[Claim]:
    donor = yield from balance_transition(description, site, slope, reach, how)
    return Claim(donor.controls, {"switching_rate": donor.rate, "imbalance": donor.imbalance})


def _search_box(
    description: Description, site: Site, slope: float, agent: Agent | None, rng: Generator
) -> Plan[Claim | None]:
    """Search all seven gates around a site: with an agent, or as the paper does, but with a confirmation."""
    claim = yield from search(BalanceGoal(description, site, slope), agent or BayesAgent(**AS_PUBLISHED), rng)
    if agent or claim is None:
        return claim
    # The recipe comes here on unruly chips, where a trap beside a transition can pass the goal's own test.
    return claim if (yield from confirm_balance(description, {**site, **claim.controls})) else None


@dataclass
class FastBalance(PlanAgent):
    """Sweeps along the Coulomb peak, a control on either side of the transition, and a few traces.

    Attributes:
        search: an agent to search the box in place of that.
        spacing: of the sweeps (V). The fast lines take three pixels for each.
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
        """Balance the transition at the start, and return the claim."""
        description = briefing.description
        site = briefing.start
        slope = briefing.hints["peak_slope"]
        reason = ""
        if not self.search:
            try:
                return (yield from _balance(description, site, slope, REACH, self._how))
            except NotBalanced as failure:
                # A charge may have jumped meanwhile, so there is a second try. With no step in sight, the slope may
                # have been that of the donor's own line, and DFL alone crosses that.
                second_slope = 0.0 if failure.obstacle is Obstacle.NO_EDGE else slope
            try:
                return (yield from _balance(description, site, second_slope, REACH, self._how))
            except NotBalanced as failure:
                if failure.obstacle not in _UNEXPLAINED:
                    raise
                reason = f"{failure} "
                site = failure.site
        if claim := (yield from _search_box(description, site, slope, self.search, rng)):
            return claim
        raise NotTunable(f"{reason}A search of seven gates within ±{REACH * 1e3:g} mV found no balanced point.")


@dataclass
class _Findings:
    """What a tune-up has seen so far.

    Attributes:
        gains: of the fast lines, where they are miscalibrated.
        diagrams: the centre of each.
        unbroken: the centres of those that showed peaks, and no break in them.
        seen: how often each kind of failure was met, in words.
        obstacles: how often each obstacle was.
        empty: the sites at which no step was found.
        marginal, restless: the sites that wait for another try, each with the peaks' slope there.
    """

    gains: Site
    diagrams: list[Site] = field(default_factory=list)
    unbroken: list[Site] = field(default_factory=list)
    seen: Counter[str] = field(default_factory=Counter)
    obstacles: Counter[Obstacle] = field(default_factory=Counter)
    empty: list[Site] = field(default_factory=list)
    marginal: list[tuple[Site, float]] = field(default_factory=list)
    restless: list[tuple[Site, float]] = field(default_factory=list)

    def add(self, failure: NotBalanced, slope: float) -> None:
        """Note a site's failure, and keep the site if it is worth another try."""
        self.seen[failure.obstacle.value[0]] += 1
        self.obstacles[failure.obstacle] += 1
        if failure.obstacle is Obstacle.NO_EDGE:
            self.empty.append(failure.site)
        if failure.obstacle is Obstacle.MARGINAL:
            self.marginal.append((failure.site, slope))
        if failure.obstacle is Obstacle.RESTLESS:
            self.restless.append((failure.site, slope))

    def _advice(self) -> str:
        """Return what to do about the commonest obstacle. One that was met at a donor says more than an empty site."""
        if self.obstacles:
            obstacle = max(self.obstacles, key=lambda seen: (seen is not Obstacle.NO_EDGE, self.obstacles[seen]))
            return obstacle.value[1]
        if 2 * self.seen[_NO_PEAKS] > len(self.diagrams):
            return "Set the barriers by hand for clear Coulomb peaks, and enter at the stage `diagram`."
        return "The donors may lie further out or move the peaks too little, or the donor gates may be disconnected."

    def reason(self, description: Description, peak_height: float) -> Plan[str]:
        """Say what was tried and seen, and what a user can do. Breaks that came to nothing get a control first."""
        fronts = [centre["DFL"] for centre in self.diagrams]
        told = "; ".join(f"{seen} ({count})" for seen, count in self.seen.most_common())
        advice = self._advice()
        spreads = [0.0]
        for site in self.empty[:_MOST_VISITS]:
            spreads.append((yield from measure_background(description, site)).slow_noise / peak_height)
        if sorted(spreads)[len(spreads) * 2 // 3] > _LOUD_SENSOR:
            advice = (
                f"At breaks with no transition, the current switches by itself, by up to {2 * max(spreads):.0%} of a "
                f"peak's height, which may have hidden donors or made them seem fast. {Obstacle.LOUD.value[1]}"
            )
        return (
            f"No donor was balanced in {len(fronts)} diagrams, centred on DFL from {min(fronts):.2g} to "
            f"{max(fronts):.2g} V. The search met {told}. {advice} A larger `explore` looks further."
        )


def _retry_marginal(description: Description, findings: _Findings) -> Plan[Claim | None]:
    """Watch the donors near a limit for as long as it takes to tell on which side of it they are."""
    while findings.marginal:
        site, slope = findings.marginal.pop(0)
        with suppress(NotBalanced):
            return (yield from _balance(description, site, slope, REACH, Thoroughness()))
    return None


@dataclass
class FastTuneUp(PlanAgent):
    """Adaptive sweeps, barriers set on the Coulomb peaks, a coarse diagram, and a search along the peak at each donor.

    Attributes:
        search: an agent to search each site's box, in place of the search along the peak.
        pixel: of the diagrams (V). Narrow Coulomb peaks get finer ones, down to half of this.
        explore: how many further diagrams to take, if the first holds no donor that can be resolved.
    """

    search: Agent | None = None
    pixel: float = 0.004
    explore: int = 12

    def __post_init__(self) -> None:
        if not 1e-4 <= self.pixel <= 0.03 or self.explore < 0:
            raise InputError(
                f"pixel must be 0.0001 to 0.03 V and explore at least 0, not {self.pixel} and {self.explore}."
            )

    def plan(self, briefing: Briefing, rng: Generator) -> Plan[Claim]:
        """Take a grounded donor device to a transition with equal tunnel rates, and return the claim."""
        description = briefing.description
        channel, first = yield from self._tune_set(briefing)
        pixel = min(max(first.width / _PEAK_PIXELS, self.pixel / 2), self.pixel)
        findings = _Findings((yield from measure_fast_gains(description, first.controls)))
        further = itertools.islice(donor_gate_settings(description, first.controls), self.explore)
        for setting in itertools.chain([{}], further):
            yield Stage("diagram")
            centre = {**first.controls, **setting}
            if channel and setting:
                # The donor gates pull on the barriers too.
                island = yield from measure_peaks(description, centre, channel)
                if island.merit < _FADED * first.merit:
                    centre = dict((yield from retune_barriers(description, channel, island)).controls)
            if claim := (yield from self._visit(description, centre, pixel, findings, rng)):
                return claim
            if len(findings.diagrams) >= _MOST_WAITING and (
                claim := (yield from _retry_marginal(description, findings))
            ):
                return claim

        if claim := (yield from _retry_marginal(description, findings)):
            return claim
        for unbroken in findings.unbroken[:_WEAK_DIAGRAMS]:
            yield Stage("diagram")
            if claim := (yield from self._visit(description, unbroken, pixel, findings, rng, weak=True)):
                return claim
        if claim := (yield from _retry_marginal(description, findings)):
            return claim
        for site, slope in findings.restless[:2]:
            if claim := (yield from _search_box(description, site, slope, None, rng)):
                return claim
        raise NotTunable((yield from findings.reason(description, first.height or math.inf)))

    def _tune_set(self, briefing: Briefing) -> Plan[tuple[OpenChannel | None, Island]]:
        """Bring the SET into Coulomb blockade. A tune-up that is entered at the diagram leaves it alone."""
        description = briefing.description
        applied = bias(description, briefing.start)
        if not runs(briefing, "pinch-off"):
            yield Stage("diagram")
            return None, (yield from measure_peaks(description, {**briefing.start, **applied}))
        yield Stage("turn-on" if runs(briefing, "turn-on") else "pinch-off")
        channel = yield from turn_on(description, briefing.start)
        yield Stage("pinch-off")
        island = yield from form_island(description, channel)
        if applied:
            island = yield from raise_bias(description, channel, island)
        return channel, island

    def _visit(
        self,
        description: Description,
        centre: Site,
        pixel: float,
        findings: _Findings,
        rng: Generator,
        weak: bool = False,
    ) -> Plan[Claim | None]:
        """Try the breaks of one diagram, clearest first, and skip the other breaks of a donor that is of no use.

        With `weak`, the steps on the peaks' flanks stand in for breaks.
        """
        locate = partial(locate_weak_donors if weak else locate_donors, description, centre, pixel, findings.gains)
        found = yield from locate()
        findings.diagrams.append(centre)
        if found.slope is None or not found.transitions:
            findings.seen[_NO_PEAKS if found.slope is None else _NO_BREAKS] += 1
            if found.slope is not None:
                findings.unbroken.append(centre)
            return None
        yield Stage("fine")
        points = np.array(found.transitions)
        untried = np.ones(len(points), bool)
        visits = 0
        empty_sites = 0
        for i, (x, y) in enumerate(found.transitions):
            if not untried[i] or visits == _MOST_VISITS:
                continue
            visits += 1
            site = {**centre, "DFL": x, "PL": y}
            if self.search:
                if claim := (yield from _search_box(description, site, found.slope, self.search, rng)):
                    return claim
                findings.seen["a box in which the search found no balanced point"] += 1
                continue
            try:
                return (yield from self._balance_near(description, site, found.slope))
            except NotBalanced as failure:
                findings.add(failure, found.slope)
                if failure.obstacle in (Obstacle.TOO_FAST, Obstacle.TOO_SLOW, Obstacle.MARGINAL):
                    untried &= ~on_same_line(points, i, found.slope, self.pixel)
                if failure.obstacle in (Obstacle.NO_EDGE, Obstacle.TOO_SLOW):
                    empty_sites += 1
                    if empty_sites == _FAILURES_TO_REPEAT and untried[i + 1 :].any():
                        untried &= repeated_breaks(points, (yield from locate()), pixel)
        return None

    def _balance_near(self, description: Description, site: Site, slope: float) -> Plan[Claim]:
        how = Thoroughness(spare=_COMFORTABLE)
        reach = max(REACH, 1.5 * self.pixel)
        try:
            return (yield from _balance(description, site, slope, reach, how))
        except NotBalanced as failure:
            if failure.obstacle is not Obstacle.NO_EDGE or not (moved := (yield from find_again(description, site))):
                raise
        return (yield from _balance(description, moved, slope, reach, how))
