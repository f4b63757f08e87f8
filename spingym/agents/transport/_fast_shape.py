"""The fast recipe for `TriangleShape`."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from spingym.devices import NotTunable, Plan, Stage
from spingym.envs import Briefing, Claim
from spingym.envs.transport.pair_goal import surveyed
from spingym.envs.transport.shape_goal import STEP
from spingym.errors import InputError
from spingym.procedures.transport.layout import BARRIERS, at_barriers, values_of
from spingym.procedures.transport.sighting import Sighting
from spingym.procedures.transport.tracker import start_tracking
from spingym.scans import Floats

from .._hill import HillAgent
from .._inner_search import search_or_give_up
from ..protocol import Agent, PlanAgent
from ._rate_model import RateModel
from ._rate_reader import MOST_NOISE, RateReader
from ._tracked_goals import TrackedShapeGoal

# A rebound in each of three barriers can take this many moves to cross.
_MOST_MOVES = 40
# A pair that has failed so many high-resolution scans with its rates near the targets will not pass.
_MOST_CHECKS = 14
# After so many full scans that are too noisy at the longest readings, the search ends.
_NOISY_SCANS = 2
# The test move, in sensible small moves. It changes the current by half, which no noise hides.
_TEST_MOVE = 0.8
# A pair this many sigma above the noise cannot fade from sight in that move.
_BRIGHT_SIGMAS = 30.0
# Within this many e-folds of the targets, a pair has a clean outline, so the reader is calibrated on it.
_CLEAN = 1.0
# Within this many, it is worth a high-resolution scan.
_NEAR = 0.55
# Triangles whose edges are too soft to pass are claimed only if so many such scans in a row show the right rates.
_SOFT_SCANS = 2
# Those rates must be within this many e-folds.
_VERY_NEAR = 0.4


@dataclass
class FastTriangleShape(PlanAgent):
    """Steer the three rates to the targets', as the VAE reads them in coarse scans of a pair that is tracked.

    Attributes:
        search: an agent to search the box in place of that. With weights that were trained without a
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
        yield Stage("approach")
        first, description, tracker = yield from start_tracking(surveyed(briefing), briefing.start, self.pixels)
        offset = briefing.hints.get("bias_offset", 0.0)
        goal = TrackedShapeGoal(description, briefing.start, **briefing.terms, bias_offset=offset)
        goal.tracker = tracker
        if self.search or not goal.scorer.anchored:
            return (yield from search_or_give_up(goal, self.search or HillAgent(), rng))
        reader = RateReader(goal, briefing.start.get("bias", 0.0), offset)
        return (yield from self._steer(goal, reader, first, values_of(BARRIERS, briefing.start), rng))

    def _steer(
        self, goal: TrackedShapeGoal, reader: RateReader, first: Sighting, start: Floats, rng: Generator
    ) -> Plan[Claim]:
        box = np.array(list(goal.box.values())).T
        first = (yield from reader.make_up_for_offset(start)) or first
        first = (yield from reader.allow_for_noise(first, start)) or first
        miss = yield from reader.read(first, start)
        model = RateModel((yield from _opening_sign(goal, first, start, box)), (box - start) / STEP)
        barriers = start
        sighting: Sighting | None = None
        nearest: Floats = np.full(3, np.inf)
        lost = soft_scans = noisy_scans = checks = 0
        for _ in range(_MOST_MOVES):
            if sighting and miss is not None and np.abs(miss).max() < _CLEAN:
                model.shift(change := (yield from reader.calibrate(sighting, barriers)))
                miss = miss + change
            if miss is not None and np.abs(miss).max() < _NEAR:
                yield Stage("check")
                if sighting := (yield from goal.look(at_barriers(barriers))):
                    model.shift(reader.allow_for_softness(sighting))
                    miss = yield from reader.read(sighting, barriers)
                    noisy_scans += reader.noise > MOST_NOISE and not reader.quieten(reader.noise)
                    if noisy_scans == _NOISY_SCANS:
                        yield from reader.restore_bias()
                        raise NotTunable(_too_noisy(reader.noise))
                    worst = math.inf if miss is None or reader.noise > MOST_NOISE else np.abs(miss).max()
                    sound = miss is not None and worst < _VERY_NEAR and reader.passes_if_sharp(sighting, miss)
                    soft_scans = soft_scans + 1 if sound else 0
                    if (reader.passed and worst < _NEAR) or soft_scans >= _SOFT_SCANS:
                        score = yield from reader.finish(barriers)
                        return Claim(goal.claim(at_barriers(barriers)).controls, {"vae_score": score})
                if (checks := checks + 1) == _MOST_CHECKS:
                    break
                yield Stage("approach")
            lost += miss is None
            nearest = nearest if miss is None else min(nearest, miss, key=lambda each: np.abs(each).max())
            model.add((barriers - start) / STEP, miss)
            barriers = np.clip(start + STEP * model.propose(rng), *box)
            sighting = yield from goal.tracker.find(barriers, self.pixels)
            miss = (yield from reader.read(sighting, barriers)) if sighting else None
        yield from reader.restore_bias()
        raise NotTunable(
            f"Within the box no scan passed, and {checks} were near enough to check. At best the VAE read the rates as "
            f"{', '.join(f'{ratio:.2g}' for ratio in np.exp(nearest))} times the targets', and {lost} scans showed no "
            "pair. Rates far from 1 may lie outside the box: start nearer. If they are near 1, the triangles differ "
            "from the targets in a way that the barriers do not set: give your own `targets`."
        )


def _too_noisy(share: float) -> str:
    return (
        f"The scans are too noisy for the VAE: their readings scatter by {share:.1%} of a good pair's current, and it "
        f"needs less than {MOST_NOISE:.1%}. Look for pick-up and for a switching charge, or raise the integration time."
    )


def _opening_sign(goal: TrackedShapeGoal, first: Sighting, start: Floats, box: Floats) -> Plan[float]:
    """Move all barriers a little, and return 1 if the pair brightens as they rise, or else -1."""
    side = 1.0 if (box[1] - start).min() >= _TEST_MOVE * STEP else -1.0
    moved = yield from goal.tracker.find(np.clip(start + side * _TEST_MOVE * STEP, *box))
    # A pair vanishes into the noise if it was faint, and into the open channel if it was bright.
    if moved is None:
        return side if first.frame.current > _BRIGHT_SIGMAS * first.picture.noise else -side
    # Near the open channel the floor rises, which hides part of the gain.
    risen = first.picture.sign * (moved.picture.background - first.picture.background)
    brighter = moved.frame.current + risen > first.frame.current
    return side if brighter else -side
