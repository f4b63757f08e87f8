"""The fast recipe for `TriangleShape`."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from spingym.devices import Found, NotTunable, Plan, Stage
from spingym.envs import Briefing, Claim, Reading
from spingym.envs.transport.shape_goal import STEP
from spingym.errors import InputError
from spingym.procedures.transport.layout import BARRIERS, at_barriers, values_of
from spingym.procedures.transport.sighting import Sighting
from spingym.procedures.transport.tracker import Tracker
from spingym.scans import Floats

from .._hill import HillAgent
from .._inner_search import search_or_give_up
from ..protocol import Agent, PlanAgent
from ._tracked_goals import TrackedShapeGoal

_MOST_MOVES = 16
# Until it is measured, a sensible small move is taken to change a rate by this many e-folds, give or take as much.
_EFOLDS_A_STEP = 0.5
# No barrier moves by more than this many such steps at once.
_LONGEST_MOVE = 4.0
# The VAE reads a rate to about this many e-folds near the targets, and worse by this share of its distance from them.
_READING_ERROR = 0.3
_FAR_ERROR = 0.3
# Within this many e-folds of the targets, a pair is worth a high-resolution scan.
_NEAR = 0.55
# A device unlike those of the targets may never score as they do. After this many tries its rates decide.
_TRIES = 3


@dataclass
class FastTriangleShape(PlanAgent):
    """Newton steps in the VAE's latent space, from coarse scans of a pair that is tracked.

    Attributes:
        search: an agent to search the box in place of those steps. With weights that were trained without a
            simulator's labels, no latent dimension is known to follow a barrier, and the default is `hill`.
        pixels: to a window, in the coarse scans.
    """

    search: Agent | None = None
    pixels: int = 16

    def __post_init__(self) -> None:
        if not 10 <= self.pixels <= 64:
            raise InputError(f"pixels must be from 10 to 64, not {self.pixels}.")

    def plan(self, briefing: Briefing, rng: Generator) -> Plan[Claim]:
        """Make the pair at the start look like the targets."""
        goal = TrackedShapeGoal(briefing.description, briefing.start, **briefing.terms)
        goal.tracker = Tracker(briefing.description, briefing.start)
        if self.search or not goal.scorer.anchored:
            return (yield from search_or_give_up(goal, self.search or HillAgent(), rng))
        low, high = np.array(list(goal.box.values())).T
        barriers = values_of(BARRIERS, briefing.start)
        # A gate that depletes at a positive voltage closes further as it rises. The readings correct this guess.
        opening = -np.sign(barriers.sum()) or 1.0
        visited: list[Floats] = []
        misses: list[Floats] = []
        tries = 0
        yield Stage("approach")
        for _ in range(_MOST_MOVES):
            sighting = yield from goal.tracker.find(barriers, self.pixels)
            if sighting is None:
                if not visited:
                    raise NotTunable("There are no bias triangles around the start.")
                barriers = (barriers + visited[-1]) / 2
                continue
            _, miss = yield from _read(goal, sighting)
            if np.abs(miss).max() < _NEAR:
                yield Stage("check")
                if sighting := (yield from goal.look(at_barriers(barriers))):
                    reading, miss = yield from _read(goal, sighting)
                    tries += 1
                    as_good_as_it_gets = tries >= _TRIES and goal.scorer.targets.simulated
                    if (reading.done or as_good_as_it_gets) and np.abs(miss).max() < _NEAR:
                        return Claim(goal.claim(at_barriers(barriers)).controls, {"vae_score": reading.score})
                yield Stage("approach")
            visited.append(barriers)
            misses.append(miss)
            move = _newton_step(np.array(visited), np.array(misses), opening)
            barriers = np.clip(barriers + np.clip(move, -_LONGEST_MOVE * STEP, _LONGEST_MOVE * STEP), low, high)
        raise NotTunable(f"In {_MOST_MOVES} moves within the box, the triangles never came to look like the targets.")


def _read(goal: TrackedShapeGoal, sighting: Sighting) -> Plan[tuple[Reading, Floats]]:
    reading = yield from goal.grade(sighting)
    miss = np.array(reading.features[-3:])
    yield Found("rates over the targets': " + ", ".join(f"{ratio:.2g}" for ratio in np.exp(miss)), *sighting.marks)
    return reading, miss


def _newton_step(visited: Floats, misses: Floats, opening: float) -> Floats:
    """Return the move from the last point to where a linear fit has each rate on target.

    Each barrier sets its own rate, and all three are about equally steep.
    """
    age = np.arange(len(visited))[::-1, np.newaxis]
    weights = 0.6**age / (_READING_ERROR**2 + _FAR_ERROR**2 * (misses**2).sum(axis=1, keepdims=True) / 3)
    steps = (visited - visited[-1]) / STEP
    middle, level = (np.average(values, axis=0, weights=weights[:, 0]) for values in (steps, misses))
    prior = _EFOLDS_A_STEP**-2
    slope = (weights * (steps - middle) * (misses - level)).sum() + prior * opening * _EFOLDS_A_STEP
    slope /= (weights * (steps - middle) ** 2).sum() + prior
    slope = np.copysign(max(abs(slope), _EFOLDS_A_STEP / 2), slope)
    return STEP * (middle - level / slope)
