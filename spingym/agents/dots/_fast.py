"""Lab procedures for a dot array that work from the graph of TRACS."""

from abc import abstractmethod

import numpy as np
from numpy.random import Generator

from spingym.devices import NotTunable, Plan, Stage
from spingym.envs import Briefing, Claim, Goal
from spingym.envs.dots.camera import Camera
from spingym.envs.dots.counting import chart_array, load
from spingym.envs.dots.cross_talk import PairViews
from spingym.envs.dots.goals import ChargeStateGoal, DriftLockGoal, VirtualGatesGoal
from spingym.envs.dots.layout import cross_talk_names, plungers
from spingym.envs.dots.lock import Lock
from spingym.errors import InputError

from .._inner_search import search_or_give_up
from ..protocol import Agent, PlanAgent

# Each look moves the estimate of the drift by this share of what it had missed.
_LEARNING = 0.5
_MOST_BLIND_LOOKS = 4


def _target(briefing: Briefing) -> np.ndarray:
    return np.array([briefing.hints[f"target_{dot + 1}"] for dot in range(len(plungers(briefing.description)))])


class _Recipe(PlanAgent):
    """A procedure, or with `search` an agent that plays the environment's goal in its place."""

    def __init__(self, search: Agent | None = None) -> None:
        self._search = search

    @abstractmethod
    def _goal(self, briefing: Briefing) -> Goal: ...

    @abstractmethod
    def _procedure(self, briefing: Briefing) -> Plan[Claim]: ...

    def plan(self, briefing: Briefing, rng: Generator) -> Plan[Claim]:
        if self._search is None:
            return (yield from self._procedure(briefing))
        return (yield from search_or_give_up(self._goal(briefing), self._search, rng))


class FastVirtualGates(_Recipe):
    """Measure each pair's slopes in ever better virtual gates, with the other dots empty."""

    def _goal(self, briefing: Briefing) -> Goal:
        return VirtualGatesGoal(briefing.description, briefing.start)

    def _procedure(self, briefing: Briefing) -> Plan[Claim]:
        """Return to the start, and claim the terms of every pair."""
        camera = Camera(briefing.description, briefing.start)
        start = camera.layout.position(briefing.start)
        views = PairViews(camera, start)
        values = dict[str, float]()
        for first in range(len(start) - 1):
            names = cross_talk_names(first)
            if (terms := (yield from views.average(first))) is None:
                raise NotTunable(f"The lines that give {' and '.join(names)} are too faint to follow.")
            values.update(zip(names, terms, strict=True))
        return Claim((yield from camera.settle(start)), values)


class FastChargeState(_Recipe):
    """Walk down each pair's honeycomb to its empty corner, and count from there."""

    def _goal(self, briefing: Briefing) -> Goal:
        return ChargeStateGoal(briefing.description, briefing.start, _target(briefing))

    def _procedure(self, briefing: Briefing) -> Plan[Claim]:
        """Claim the centre of the target's cell."""
        camera = Camera(briefing.description, briefing.start)
        start = camera.layout.position(briefing.start)
        chart = yield from chart_array(camera, start)
        centre = yield from load(camera, chart, _target(briefing))
        if (centre < camera.layout.low).any() or (centre > camera.layout.high).any():
            raise NotTunable("The centre of the target's cell lies outside the plungers' limits.")
        return Claim((yield from camera.settle(centre)))


class FastDriftLock(_Recipe):
    """Look at the cell's anticrossings at even intervals, and move ahead of their drift.

    Args:
        looks: how many, over the horizon. The cell must move by well under half its size between two.
    """

    def __init__(self, looks: int = 36, search: Agent | None = None) -> None:
        super().__init__(search)
        if not 1 <= looks <= 100_000:
            raise InputError(f"staged takes from 1 to 100,000 looks, not {looks}.")
        self._looks = looks

    def _goal(self, briefing: Briefing) -> Goal:
        return DriftLockGoal(briefing.description, briefing.start, briefing.hints["horizon"])

    def _procedure(self, briefing: Briefing) -> Plan[Claim]:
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
