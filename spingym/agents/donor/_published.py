"""The published recipe: `donorsearch`, from Severin et al. (2025), with the settings of its supplement."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.random import Generator

from spingym.analysis.donor import TraceClassifier, check_turn_on, fit_tanh_pinch_off, locate_transitions
from spingym.analysis.donor.coarse import TURN_ON_FACTOR, TURN_ON_RANGE
from spingym.devices import Description, Found, Line, Move, NotTunable, Plan, Stage, Sweep, Trace
from spingym.envs import Briefing, Claim
from spingym.envs.donor import BalanceGoal
from spingym.envs.donor.criteria import TRACE_SECONDS
from spingym.envs.donor.layout import BARRIERS, FINE_GATES, OTHER_DONOR_GATES, SET_GATES, diagram
from spingym.errors import InputError
from spingym.procedures.digitiser import digitiser
from spingym.scans import Axis, Scan

from .._bayes import AS_PUBLISHED, BayesAgent
from .._inner_search import search
from ..protocol import Agent, PlanAgent
from ._conditions import Site, bias, closed_voltage, diagram_centres, open_voltage, runs, turn_on_sweep

# The paper gives no step for its sweeps. These make the coarse stage take its 318 s.
_TURN_ON_POINTS = 401
_PINCH_OFF_POINTS = 501
_WALK_STEPS = 10
_WALK_SPREAD = 0.5e-3


def turn_on(briefing: Briefing) -> Plan[None]:
    """Raise the top gate and both barriers together, and stop if the SET does not conduct."""
    yield Stage("turn-on")
    if (sweep := turn_on_sweep(briefing, _TURN_ON_POINTS)) is None:
        raise NotTunable("The SET's gates are open already, so there is no turn-on to see. Enter at pinch-off.")
    result = check_turn_on((yield Line(sweep)))
    if result.voltage is None:
        raise NotTunable(
            f"The SET does not turn on: its current changed by a factor of {result.factor:.3g} and by "
            f"{result.range:.2g} A, where a factor of {TURN_ON_FACTOR:g} and {TURN_ON_RANGE:g} A are needed."
        )
    yield Found("turn-on", x=[result.voltage])


def pinch_off_barriers(briefing: Briefing) -> Plan[dict[str, float]]:
    """Sweep each barrier down and up with the rest of the SET open, and return the SET's gates at pinch-off."""
    yield Stage("pinch-off")
    voltages = {gate: open_voltage(briefing, gate) for gate in SET_GATES}
    yield Move(at=voltages)
    for gate in BARRIERS:
        high, low = open_voltage(briefing, gate), closed_voltage(briefing, gate)
        down = yield Line(Sweep(gate, high, low, _PINCH_OFF_POINTS))
        up = yield Line(Sweep(gate, low, high, _PINCH_OFF_POINTS))
        both = Scan(np.append(down.values, up.values), (Axis(gate, np.append(down.x.values, up.x.values)),))
        if (pinch_off := fit_tanh_pinch_off(both)) is None:
            raise NotTunable(f"Barrier {gate} does not pinch off between {high:g} and {low:g} V: the tanh fit failed.")
        yield Found("pinch-off", x=[pinch_off])
        voltages[gate] = pinch_off
    return voltages


def handshake(description: Description, sites: Sequence[Site], rng: Generator) -> Plan[TraceClassifier]:
    """Take a random walk of traces from each site, and learn from them what a telegraph signal looks like."""
    yield Stage("handshake")
    seconds = min(TRACE_SECONDS, digitiser(description).longest)
    traces = []
    for site in sites:
        for offsets in rng.normal(0, _WALK_SPREAD, (_WALK_STEPS, len(FINE_GATES))).cumsum(axis=0):
            at = {g: description.clip(g, site[g] + offset) for g, offset in zip(FINE_GATES, offsets, strict=True)}
            traces.append((yield Trace(seconds, at=at)))
    return TraceClassifier.learn(traces, rng)


@dataclass
class PublishedTuneUp(PlanAgent):
    """Coarse tuning, the handshake, and a search of 50 samples at each transition.

    Attributes:
        search: the agent for fine tuning.
        visit: stop at the `first` claim, or visit `all` transitions and give the others as alternatives.
        explore: how many further diagrams to take, at other voltages of DFR, DBL and DBR.
    """

    search: Agent = field(default_factory=lambda: BayesAgent(**AS_PUBLISHED))
    visit: Literal["first", "all"] = "first"
    explore: int = 0

    def __post_init__(self) -> None:
        if self.explore < 0:
            raise InputError(f"explore is a number of diagrams, so it cannot be {self.explore}.")

    def plan(self, briefing: Briefing, rng: Generator) -> Plan[Claim]:
        """Take a grounded donor device to a transition with equal tunnel rates."""
        description = briefing.description
        centre = {**briefing.start, **bias(briefing)}
        yield Move(at=centre)
        if runs(briefing, "turn-on"):
            yield from turn_on(briefing)
        if runs(briefing, "pinch-off"):
            centre |= yield from pinch_off_barriers(briefing)
        claims = []
        visited = 0
        for at in diagram_centres(description, centre, [OTHER_DONOR_GATES], self.explore):
            yield Stage("diagram")
            found = locate_transitions((yield diagram(description, at)))
            yield Found("transition", *found.coordinates)
            sites = [{**at, "DFL": x, "PL": y} for x, y in found.transitions]
            if not sites:
                continue
            classifier = yield from handshake(description, sites, rng)
            yield Stage("fine")
            for site in sites:
                visited += 1
                goal = BalanceGoal(description, site, found.slope or 0.0, classifier)
                if claim := (yield from search(goal, self.search, rng, confirm=False)):
                    claims.append(claim.controls)
                    if self.visit == "first":
                        return claim
        if not claims:
            raise NotTunable(f"None of the {visited} transitions that were found gave a balanced telegraph signal.")
        return Claim(claims[0], {"transitions": visited}, tuple(claims[1:]))


@dataclass
class PublishedBalance(PlanAgent):
    """The handshake and the search of 50 samples, at the one transition of `DonorBalance`."""

    search: Agent = field(default_factory=lambda: BayesAgent(**AS_PUBLISHED))

    def plan(self, briefing: Briefing, rng: Generator) -> Plan[Claim]:
        """Balance the transition at the start."""
        classifier = yield from handshake(briefing.description, [briefing.start], rng)
        yield Stage("fine")
        goal = BalanceGoal(briefing.description, briefing.start, briefing.hints["peak_slope"], classifier)
        if claim := (yield from search(goal, self.search, rng, confirm=False)):
            return claim
        raise NotTunable(f"None of {goal.steps} samples gave a balanced telegraph signal.")
