"""Lab procedures for a dot array that work from the graph of TRACS."""

from abc import abstractmethod

import numpy as np
from numpy.random import Generator

from spingym.devices import NotTunable, Plan, Stage
from spingym.envs import Briefing, Claim, Goal
from spingym.envs.dots.goals import ChargeStateGoal, DriftLockGoal, VirtualGatesGoal
from spingym.errors import InputError
from spingym.procedures.dots import load_charge_state, measure_cross_talk
from spingym.procedures.dots.layout import plungers
from spingym.procedures.dots.lock import Lock

from .._inner_search import search_or_give_up
from ..protocol import Agent, PlanAgent

# Each look moves the estimate of the drift by this share of what it had missed.
_LEARNING = 0.5
_MOST_BLIND_LOOKS = 4


def _target(briefing: Briefing) -> np.ndarray:
    return np.array([briefing.hints[f"target_{dot + 1}"] for dot in range(len(plungers(briefing.description)))])


class DotRecipe(PlanAgent):
    """A procedure, or with `search` an agent that plays the environment's goal in its place.

    To write your own, subclass one of the three recipes and override `procedure`.

    Args:
        search: an agent of the point interface.
    """

    def __init__(self, search: Agent | None = None) -> None:
        self._search = search

    @abstractmethod
    def goal(self, briefing: Briefing) -> Goal:
        """Return the goal that `search` plays."""

    @abstractmethod
    def procedure(self, briefing: Briefing) -> Plan[Claim]:
        """Measure until there is a claim to return, or raise `NotTunable` with the reason."""

    def plan(self, briefing: Briefing, rng: Generator) -> Plan[Claim]:
        """Run the procedure, or let the search agent play the goal."""
        if self._search is None:
            return (yield from self.procedure(briefing))
        return (yield from search_or_give_up(self.goal(briefing), self._search, rng))


class FastVirtualGates(DotRecipe):
    """Measure each pair's slopes in ever better virtual gates, with the other dots empty."""

    def goal(self, briefing: Briefing) -> Goal:
        """Return the environment's goal."""
        return VirtualGatesGoal(briefing.description, briefing.start)

    def procedure(self, briefing: Briefing) -> Plan[Claim]:
        """Return to the start, and claim the terms of every pair."""
        return Claim({}, (yield from measure_cross_talk(briefing.description, briefing.start)))


class FastChargeState(DotRecipe):
    """Walk down each pair's honeycomb to its empty corner, and count from there."""

    def goal(self, briefing: Briefing) -> Goal:
        """Return the environment's goal."""
        return ChargeStateGoal(briefing.description, briefing.start, _target(briefing))

    def procedure(self, briefing: Briefing) -> Plan[Claim]:
        """Claim the centre of the target's cell."""
        state = _target(briefing).astype(int).tolist()
        return Claim((yield from load_charge_state(briefing.description, briefing.start, state)))


class FastDriftLock(DotRecipe):
    """Look at the cell's anticrossings at even intervals, and move ahead of their drift.

    Args:
        looks: how many, over the horizon. The cell must move by well under half its size between two.
    """

    def __init__(self, looks: int = 36, search: Agent | None = None) -> None:
        super().__init__(search)
        if not 1 <= looks <= 100_000:
            raise InputError(f"staged takes from 1 to 100,000 looks, not {looks}.")
        self._looks = looks

    def goal(self, briefing: Briefing) -> Goal:
        """Return the environment's goal."""
        return DriftLockGoal(briefing.description, briefing.start, briefing.hints["horizon"])

    def procedure(self, briefing: Briefing) -> Plan[Claim]:
        """Claim once the horizon is over."""
        lock = Lock(briefing.description, briefing.start)
        seconds = briefing.hints["horizon"] / self._looks
        yield Stage("lock")
        blind = int(not (yield from lock.look()))
        drift = np.zeros_like(lock.offsets)
        held = 0
        for _ in range(self._looks):
            # The drift is to carry the array through the centre halfway between two looks.
            yield from lock.hold(-lock.offsets - drift / 2, seconds)
            lock.expect(drift)
            blind = 0 if (yield from lock.look()) else blind + 1
            if blind == _MOST_BLIND_LOOKS:
                raise NotTunable(
                    "The cell's anticrossings cannot be seen. Start in a double dot that the sensor feels."
                )
            drift += _LEARNING * (lock.offsets - drift / 2)
            held += lock.inside
        return Claim(lock.controls, {"held_seconds": held * seconds})
