"""The published recipe: `donorsearch`, from Severin et al. (2025), with the settings of its supplement."""

from dataclasses import dataclass, field
from typing import Literal

from numpy.random import Generator

from spingym.analysis.donor import locate_transitions
from spingym.devices import Found, Move, NotTunable, Plan, Stage
from spingym.envs import Briefing, Claim
from spingym.envs.donor import BalanceGoal
from spingym.errors import InputError
from spingym.procedures.donor.conditions import bias
from spingym.procedures.donor.layout import diagram
from spingym.procedures.donor.published import (
    diagram_centres,
    handshake,
    open_voltages,
    pinch_off_barriers,
    raise_set_gates,
)

from .._bayes import AS_PUBLISHED, BayesAgent
from .._inner_search import search
from ..protocol import Agent, PlanAgent
from ._stages import runs


@dataclass
class PublishedTuneUp(PlanAgent):
    """Coarse tuning, the handshake, and a search of 50 samples at each transition.

    Attributes:
        search: the agent for fine tuning.
        visit: stop at the `first` claim, or visit `all` transitions and give the others as alternatives.
        explore: how many further diagrams to take, at other voltages of DFR, DBL and DBR.
        confirm: whether a longer look must confirm a point before it is claimed. The paper takes none.
    """

    search: Agent = field(default_factory=lambda: BayesAgent(**AS_PUBLISHED))
    visit: Literal["first", "all"] = "first"
    explore: int = 0
    confirm: bool = False

    def __post_init__(self) -> None:
        if self.explore < 0:
            raise InputError(f"explore is a number of diagrams, so it cannot be {self.explore}.")

    def plan(self, briefing: Briefing, rng: Generator) -> Plan[Claim]:
        """Take a grounded donor device to a transition with equal tunnel rates."""
        description = briefing.description
        centre = {**briefing.start, **bias(description, briefing.start)}
        yield Move(at=centre)
        if runs(briefing, "turn-on"):
            yield Stage("turn-on")
            yield from raise_set_gates(description, briefing.start)
        if runs(briefing, "pinch-off"):
            yield Stage("pinch-off")
            centre |= yield from pinch_off_barriers(description, open_voltages(description))
        claims = []
        visited = 0
        for at in diagram_centres(description, centre, self.explore):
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
                if claim := (yield from search(goal, self.search, rng, confirm=self.confirm)):
                    claims.append(claim.controls)
                    if self.visit == "first":
                        return claim
        if not claims:
            raise NotTunable(f"None of the {visited} transitions that were found gave a balanced telegraph signal.")
        return Claim(claims[0], {"transitions": visited}, tuple(claims[1:]))


@dataclass
class PublishedBalance(PlanAgent):
    """The handshake and the search of 50 samples, at the one transition of `DonorBalance`.

    Attributes:
        search: the agent for fine tuning.
        confirm: whether a longer look must confirm a point before it is claimed. The paper takes none.
    """

    search: Agent = field(default_factory=lambda: BayesAgent(**AS_PUBLISHED))
    confirm: bool = False

    def plan(self, briefing: Briefing, rng: Generator) -> Plan[Claim]:
        """Balance the transition at the start."""
        classifier = yield from handshake(briefing.description, [briefing.start], rng)
        yield Stage("fine")
        goal = BalanceGoal(briefing.description, briefing.start, briefing.hints["peak_slope"], classifier)
        if claim := (yield from search(goal, self.search, rng, confirm=self.confirm)):
            return claim
        raise NotTunable(f"None of {goal.steps} samples gave a balanced telegraph signal.")
