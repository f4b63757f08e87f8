"""The fast recipe for `BarrierSplit`."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from spingym.devices import Description, NotTunable, Plan, Stage
from spingym.envs import Briefing, Claim
from spingym.errors import InputError
from spingym.procedures.transport.cut import Cut, Outline, take_cut, watch_for_switches
from spingym.procedures.transport.layout import BARRIERS, at_barriers, at_plungers, values_of
from spingym.procedures.transport.tracker import Tracker
from spingym.scans import Floats

from .._gaussian_process import GaussianProcess, expected_improvement
from .._inner_search import search_or_give_up
from ..protocol import Agent, PlanAgent
from ._tracked_goals import TrackedSplitGoal

# Pixels to a window in the one map that gives the pair's outline.
_OUTLINE_PIXELS = 22
# With less doubt than this (windows), a cut is sure to cross the pair, and no map is needed.
_SURE = 0.035
# The first points, in halves of the box: a tetrahedron around the start.
_OPENING = 0.5 * np.array([[1, -1, 1], [-1, -1, -1], [1, 1, -1], [-1, 1, 1]])
_CANDIDATES = 1500
# So many of the best points are measured again, until one repeats this share of its separation.
_FINALISTS = 4
_REPEATS = 0.85
# The search ends when no point promises this many e-folds of separation, but not before so many cuts.
_WORTHWHILE = 0.003
_FEWEST_CUTS = 18
# A point within this distance (halves of the box) of a charge switch is likely to switch as well.
_SWITCH_REACH = 0.25
# The readings in a watch for charge switches: after each cut, and before a claim.
_GLANCE = 24
_VIGIL = 96


@dataclass
class FastBarrierSplit(PlanAgent):
    """Bayesian optimisation of cuts along the detuning axis of a pair that is tracked, with few maps.

    Attributes:
        search: an agent to search the box with the goal's own probe, in place of that.
        cuts: the most points to try.
    """

    search: Agent | None = None
    cuts: int = 45

    def __post_init__(self) -> None:
        if not _FEWEST_CUTS <= self.cuts <= 500:
            raise InputError(f"cuts must be from {_FEWEST_CUTS} to 500, not {self.cuts}.")

    def plan(self, briefing: Briefing, rng: Generator) -> Plan[Claim]:
        """Widen the base separation of the pair at the start."""
        goal = TrackedSplitGoal(briefing.description, briefing.start, **briefing.terms)
        goal.tracker = tracker = Tracker(briefing.description, briefing.start)
        if self.search:
            return (yield from search_or_give_up(goal, self.search, rng))
        yield Stage("outline")
        if (sighting := (yield from tracker.find(values_of(BARRIERS, briefing.start), _OUTLINE_PIXELS))) is None:
            raise NotTunable("There are no bias triangles around the start.")
        cutter = _Cutter(briefing.description, tracker, Outline.of(sighting))
        survey = _Survey(rng)
        yield Stage("search")
        for count in range(self.cuts):
            point = np.vstack((np.zeros(3), _OPENING))[count] if count <= len(_OPENING) else survey.propose()
            if point is None:
                break
            barriers = values_of(BARRIERS, goal.point(point))
            cut = yield from cutter.cut(barriers)
            # A switch in the middle of a cut makes false lines, which would mislead the search.
            switching = cut is not None and (yield from cutter.watch(cut, _GLANCE))
            survey.add(point, cut.separation if cut else 1.0, switching)
        yield Stage("check")
        for point, separation in survey.ranking()[:_FINALISTS]:
            barriers = values_of(BARRIERS, goal.point(point))
            cut = yield from cutter.cut(barriers)
            if cut and cut.separation > max(_REPEATS * separation, 1.0) and not (yield from cutter.watch(cut, _VIGIL)):
                plungers = at_plungers(tracker.centre(barriers))
                return Claim(at_barriers(barriers) | plungers, {"separation": cut.separation})
        raise NotTunable("Nowhere in the box does a base line stand apart, free of charge switches.")


@dataclass
class _Cutter:
    description: Description
    tracker: Tracker
    outline: Outline

    def cut(self, barriers: Floats) -> Plan[Cut | None]:
        """Cut where the pair is expected. Take a map first if that is in doubt, or afterwards if the cut misses."""
        at = at_barriers(barriers)
        tracker = self.tracker
        sure = tracker.doubt(barriers) < _SURE
        if sure and (cut := (yield from take_cut(self.description, at, tracker.centre(barriers), self.outline))):
            return cut
        if (sighting := (yield from tracker.find(barriers))) is None:
            return None
        return (yield from take_cut(self.description, at, sighting.centre, self.outline))

    def watch(self, cut: Cut, points: int) -> Plan[bool]:
        return watch_for_switches(self.description, cut, self.outline, points)


class _Survey:
    """A Gaussian process of the logarithm of the separation, which keeps clear of charge switches."""

    def __init__(self, rng: Generator) -> None:
        self._rng = rng
        self._process = GaussianProcess(3, length=1.5, prior=0.5)
        self._points: Floats = np.empty((0, 3))
        self._logs: Floats = np.empty(0)
        self._switches: Floats = np.empty((0, 3))

    def add(self, point: Floats, separation: float, switching: bool) -> None:
        if switching:
            self._switches = np.vstack((self._switches, point))
        else:
            self._points, self._logs = np.vstack((self._points, point)), np.append(self._logs, math.log(separation))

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
        return candidates[gain.argmax()] if gain.max() > _WORTHWHILE or len(self._logs) < _FEWEST_CUTS else None
