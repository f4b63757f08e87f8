"""Tune spin readout by bracketing both spin levels and fitting their rates."""

from dataclasses import dataclass

from numpy.random import Generator

from spingym.devices import Plan
from spingym.envs import Briefing, Claim
from spingym.envs.readout.goal import ReadoutGoal, setting_claim, surveyed_rates
from spingym.procedures.readout.read_level import tune_readout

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
        if self.search is not None:
            return (yield from search_or_give_up(ReadoutGoal.of(briefing), self.search, rng))
        setting = yield from tune_readout(briefing.description, briefing.start, surveyed_rates(briefing))
        return setting_claim(briefing.description, setting)
