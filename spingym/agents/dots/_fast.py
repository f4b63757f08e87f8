"""Lab procedures for a dot array that work from the graph of TRACS."""

import numpy as np
from numpy.random import Generator

from spingym.devices import NotTunable, Plan, Stage
from spingym.envs import Briefing, Claim
from spingym.envs.dots._camera import Camera
from spingym.envs.dots._counting import chart_array, load
from spingym.envs.dots._cross_talk import PairViews
from spingym.envs.dots._layout import cross_talk_names
from spingym.envs.dots._lock import Lock
from spingym.errors import InputError

from .._agent import PlanAgent

# Each look moves the estimate of the drift by this share of what it had missed.
_LEARNING = 0.5
_MOST_BLIND_LOOKS = 4


class FastVirtualGates(PlanAgent):
    """Measure each pair's slopes in ever better virtual gates, with the other dots empty."""

    def plan(self, briefing: Briefing, rng: Generator) -> Plan[Claim]:
        """Return to the start, and claim the terms of every pair."""
        camera = Camera(briefing.description, briefing.start)
        start = camera.layout.position(briefing.start)
        views, values = PairViews(camera, start), dict[str, float]()
        for first in range(len(start) - 1):
            names = cross_talk_names(first)
            if (terms := (yield from views.average(first))) is None:
                raise NotTunable(f"The lines that give {' and '.join(names)} are too faint to follow.")
            values.update(zip(names, terms, strict=True))
        return Claim((yield from camera.settle(start)), values)


class FastChargeState(PlanAgent):
    """Walk down each pair's honeycomb to its empty corner, and count from there."""

    def plan(self, briefing: Briefing, rng: Generator) -> Plan[Claim]:
        """Claim the centre of the target's cell."""
        camera = Camera(briefing.description, briefing.start)
        start = camera.layout.position(briefing.start)
        state = np.array([briefing.hints[f"target_{dot + 1}"] for dot in range(len(start))])
        chart = yield from chart_array(camera, start)
        centre = yield from load(camera, chart, state)
        if (centre < camera.layout.low).any() or (centre > camera.layout.high).any():
            raise NotTunable("The centre of the target's cell lies outside the plungers' limits.")
        return Claim((yield from camera.settle(centre)))


class FastDriftLock(PlanAgent):
    """Look at the cell's anticrossings at even intervals, and move ahead of their drift.

    Args:
        looks: how many, over the horizon. The cell must move by well under half its size between two.
    """

    def __init__(self, looks: int = 36) -> None:
        if not 1 <= looks <= 100_000:
            raise InputError(f"staged takes from 1 to 100,000 looks, not {looks}.")
        self._looks = looks

    def plan(self, briefing: Briefing, rng: Generator) -> Plan[Claim]:
        """Claim once the horizon is over."""
        lock, seconds = Lock(briefing.description, briefing.start), briefing.hints["horizon"] / self._looks
        yield Stage("lock")
        blind = int(not (yield from lock.look()))
        drift, held = np.zeros_like(lock.offsets), 0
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
