"""Tune spin readout by bracketing both spin levels and fitting their rates."""

from dataclasses import dataclass

from numpy.random import Generator

from spingym.devices import NotTunable, Plan, Stage
from spingym.envs import Briefing, Claim
from spingym.envs.readout import ReadoutGoal
from spingym.procedures.readout.criteria import LEAST_VISIBILITY

from .._inner_search import search_or_give_up
from ..protocol import Agent, PlanAgent


@dataclass
class FastSpinReadout(PlanAgent):
    """Bisect for where each spin level crosses the Fermi energy, then take shots around the best level of a rate fit.

    The window needs no search: the times of the blips give the visibility of every window at once.

    Attributes:
        search: a search agent that plays the goal in place of all that.
    """

    search: Agent | None = None

    def plan(self, briefing: Briefing, rng: Generator) -> Plan[Claim]:
        """Return the read level and window of the highest visibility."""
        goal = ReadoutGoal.of(briefing)
        if self.search is not None:
            return (yield from search_or_give_up(goal, self.search, rng))
        yield Stage("bracket")
        yield from goal.bracket()
        yield Stage("close in")
        claim = goal.claim((yield from goal.close_in()))
        if claim.values["visibility"] < LEAST_VISIBILITY:
            raise NotTunable(
                f"The best visibility is {claim.values['visibility']:.2f}. Raise the field, lower the tunnel rate or "
                "the temperature, or tune the sensor to a steeper flank."
            )
        return claim
