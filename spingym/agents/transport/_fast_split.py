"""The fast recipe for `BarrierSplit`."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from spingym.devices import NotTunable, Plan, Stage
from spingym.envs import Briefing, Claim
from spingym.envs.transport.pair_goal import surveyed
from spingym.errors import InputError
from spingym.procedures.transport.layout import at_barriers, at_plungers
from spingym.procedures.transport.separation import OUTLINE_PIXELS, Cutter
from spingym.procedures.transport.tracker import start_tracking
from spingym.scans import Floats

from .._gaussian_process import GaussianProcess, expected_improvement
from .._inner_search import search_or_give_up
from ..protocol import Agent, PlanAgent
from ._tracked_goals import TrackedSplitGoal

# The first points, in halves of the box: the start, and then the corners, since the best often lies on an edge.
_OPENING = np.array(
    [[0, 0, 0], [1, 1, 1], [1, 1, -1], [1, -1, -1], [1, -1, 1], [-1, -1, 1], [-1, -1, -1], [-1, 1, -1], [-1, 1, 1]]
)
# So many points are compared for each cut.
_CANDIDATES = 1500
# The separation ripples with the dots' level spacings, over about this length (halves of the box).
_LENGTH = 0.9
# So many of the best points are measured again.
_FINALISTS = 4
# A finalist must repeat this share of its separation.
_REPEATS = 0.85
# The search ends when no point promises this many e-folds of separation.
_WORTHWHILE = 0.003
# Unless `cuts` is fewer, it does not end before so many, since an early model knows only one hill.
_ENOUGH_CUTS = 35
# Fewer cuts than this cannot cover three barriers.
_FEWEST_CUTS = 18
# A point within this distance (halves of the box) of a charge switch is likely to switch as well.
_SWITCH_REACH = 0.25
# A cut with less than this share of the best separation is not watched for switches. It will not be claimed.
_CONTENDER = 0.7
# The last climb takes steps of this size (halves of the box), which find a crest that the model has smoothed away.
_POLISH = (0.2,)


@dataclass
class FastBarrierSplit(PlanAgent):
    """Bayesian optimisation of cuts along the detuning axis of a pair that is tracked, with few maps.

    Attributes:
        search: an agent to search the box with the goal's own probe, in place of that.
        cuts: the most points to try, before a last short climb from the best.
    """

    search: Agent | None = None
    cuts: int = 90

    def __post_init__(self) -> None:
        if not _FEWEST_CUTS <= self.cuts <= 500:
            raise InputError(f"cuts must be from {_FEWEST_CUTS} to 500, not {self.cuts}.")

    def plan(self, briefing: Briefing, rng: Generator) -> Plan[Claim]:
        """Widen the base separation of the pair at the start."""
        yield Stage("outline")
        sighting, description, tracker = yield from start_tracking(surveyed(briefing), briefing.start, OUTLINE_PIXELS)
        goal = TrackedSplitGoal(description, briefing.start, **briefing.terms)
        goal.tracker = tracker
        if self.search:
            return (yield from search_or_give_up(goal, self.search, rng))
        cutter = Cutter(tracker, sighting, goal.box)
        landscape = _Landscape(rng)
        yield Stage("search")
        for count in range(self.cuts):
            point = _OPENING[count] if count < len(_OPENING) else landscape.propose()
            if point is None:
                break
            landscape.add(point, (yield from cutter.separation(point, _CONTENDER * landscape.best)))
        ranking = landscape.ranking()
        if ranking:
            ranking = [(yield from cutter.climb(*ranking[0], _POLISH)), *ranking]
        yield Stage("check")
        repeats = []
        for point, separation in ranking[:_FINALISTS]:
            repeats.append(((yield from cutter.separation(point, deciding=True)), cutter.barriers(point)))
            # A finalist that fell short of its own first cut may still beat those after it.
            widest, barriers = max(repeats, key=lambda repeat: repeat[0])
            if widest > max(_REPEATS * separation, 1.0):
                return Claim(at_barriers(barriers) | at_plungers(tracker.centre(barriers)), {"separation": widest})
        raise NotTunable(
            f"The best cut had a base separation of {landscape.best:.2g}, and {landscape.switches} cuts met a charge "
            f"switch. None of the best {_FINALISTS} repeated its separation without one. With a separation near 1, the "
            "lines are too wide or too faint: try another pair, or a larger `reach`. Otherwise the pair is unsteady."
        )


class _Landscape:
    """A Gaussian process of the logarithm of the separation, which keeps clear of charge switches."""

    def __init__(self, rng: Generator) -> None:
        self._rng = rng
        self._process = GaussianProcess(3, length=_LENGTH, prior=0.3)
        self._points: Floats = np.empty((0, 3))
        self._logs: Floats = np.empty(0)
        self._switches: Floats = np.empty((0, 3))

    def add(self, point: Floats, separation: float) -> None:
        if not separation:
            self._switches = np.vstack((self._switches, point))
        else:
            self._points, self._logs = np.vstack((self._points, point)), np.append(self._logs, math.log(separation))

    @property
    def switches(self) -> int:
        return len(self._switches)

    @property
    def best(self) -> float:
        return math.exp(self._logs.max(initial=0.0))

    def ranking(self) -> list[tuple[Floats, float]]:
        return [(self._points[i], math.exp(self._logs[i])) for i in np.argsort(-self._logs)]

    def propose(self) -> Floats | None:
        """Return the point of most expected improvement, or None if that is not worth a cut."""
        if len(self._logs) < 2:
            return self._rng.uniform(-1, 1, 3)
        self._process.fit(self._points, self._logs)
        near = self._points[self._logs.argmax()] + self._rng.normal(0, 0.3, (_CANDIDATES // 2, 3))
        # Clipping puts many candidates on the faces of the box, where a barrier that helps all the way is best.
        candidates = np.clip(np.vstack((near, self._rng.uniform(-1.3, 1.3, (_CANDIDATES // 2, 3)))), -1, 1)
        mean, deviation = self._process.predict(candidates)
        gain = expected_improvement(mean - self._logs.max(), deviation)
        distances = np.linalg.norm(candidates[:, np.newaxis] - self._switches, axis=2)
        gain *= (1 - np.exp(-((distances / _SWITCH_REACH) ** 4))).prod(axis=1)
        return candidates[gain.argmax()] if gain.max() > _WORTHWHILE or len(self._logs) < _ENOUGH_CUTS else None
