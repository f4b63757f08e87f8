"""Lab procedures for a dot array that `staged` plays."""

from abc import abstractmethod

import numpy as np
from numpy.random import Generator

from spingym.devices import NotTunable, Plan, Stage
from spingym.envs import Briefing, Claim, Goal
from spingym.envs.dots.goals import ChargeStateGoal, DriftLockGoal, VirtualGatesGoal, surveyed
from spingym.errors import InputError
from spingym.procedures.dots import DotSurvey, load_charge_state, measure_cross_talk
from spingym.procedures.dots.criteria import LEAST_HELD
from spingym.procedures.dots.cuts import LineCutter
from spingym.procedures.dots.following import CellFollower
from spingym.procedures.dots.landmarks import Landmarks, note_landmarks
from spingym.procedures.dots.layout import plunger, plungers
from spingym.procedures.dots.scanner import Scanner

from .._inner_search import search_or_give_up
from ..protocol import Agent, PlanAgent

# Each look moves the estimate of the drift by this share of what it had missed.
_LEARNING = 0.5
# After this many looks in a row that miss a dot's lines, the cell may be any.
_MOST_BLIND_LOOKS = 3
# The first wait is split into these shares.
_FIRST_WAITS = (0.1, 0.3, 0.6)


def _target(briefing: Briefing) -> np.ndarray:
    return np.array([briefing.hints[f"target_{dot + 1}"] for dot in range(len(plungers(briefing.description)))])


def _weights(briefing: Briefing) -> str | None:
    return briefing.terms.get("weights")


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
    """Find each dot's lines, and follow one of them for three cells with the other dots empty."""

    def goal(self, briefing: Briefing) -> Goal:
        """Return the environment's goal."""
        return VirtualGatesGoal(surveyed(briefing), briefing.start, _weights(briefing))

    def procedure(self, briefing: Briefing) -> Plan[Claim]:
        """Return to the start, and claim the terms of every pair."""
        survey = DotSurvey.from_hints(briefing.hints)
        plan = measure_cross_talk(briefing.description, briefing.start, survey=survey, weights=_weights(briefing))
        return Claim({}, (yield from plan))


class FastChargeState(DotRecipe):
    """Find the empty corner, show by slow sweeps that nothing lies below it, and count the lines from there."""

    def goal(self, briefing: Briefing) -> Goal:
        """Return the environment's goal."""
        return ChargeStateGoal(surveyed(briefing), briefing.start, _target(briefing), _weights(briefing))

    def procedure(self, briefing: Briefing) -> Plan[Claim]:
        """Claim the centre of the target's cell."""
        state = _target(briefing).astype(int).tolist()
        survey = DotSurvey.from_hints(briefing.hints)
        plan = load_charge_state(briefing.description, briefing.start, state, survey=survey, weights=_weights(briefing))
        return Claim((yield from plan))


class FastDriftLock(DotRecipe):
    """Cut through the cell at even intervals, and move ahead of the drift of its lines.

    Args:
        looks: how many, over the horizon. The cell must move by under 0.3 of its size between two.
    """

    def __init__(self, looks: int = 36, search: Agent | None = None) -> None:
        super().__init__(search)
        if not 1 <= looks <= 100_000:
            raise InputError(f"staged takes from 1 to 100,000 looks, not {looks}.")
        self._looks = looks

    def goal(self, briefing: Briefing) -> Goal:
        """Return the environment's goal."""
        return DriftLockGoal(surveyed(briefing), briefing.start, briefing.hints["horizon"], _weights(briefing))

    def procedure(self, briefing: Briefing) -> Plan[Claim]:
        """Claim once the horizon is over."""
        yield Stage("lock")
        cell = yield from _starting_cell(briefing)
        horizon = briefing.hints["horizon"]
        # The drift's speed is unknown at first, so the first wait is split into ever longer ones.
        waits = horizon / self._looks * np.append(_FIRST_WAITS, np.ones(self._looks - 1))
        speeds = np.zeros_like(cell.offsets)
        blind = np.zeros_like(speeds)
        held = 0.0
        yield from cell.look(speeds)
        for look, wait in enumerate(waits.tolist()):
            seconds = wait + cell.look_seconds
            # The drift is to carry the array through the centre halfway between two looks.
            yield from cell.hold(-speeds * seconds / 2, wait)
            further = yield from cell.look(speeds * seconds)
            blind = (blind + 1) * np.isnan(further)
            if blind.max() == _MOST_BLIND_LOOKS:
                raise NotTunable(
                    f"After {waits[: look + 1].sum():.3g} s, {_MOST_BLIND_LOOKS} looks in a row did not show the lines "
                    f"of {plunger(int(blind.argmax()))} where they were expected. A charge may have jumped, the steps "
                    "may have faded, or the drift may be too fast. For the last, give staged more looks."
                )
            speeds += _LEARNING * np.nan_to_num(further) / seconds
            held += wait * cell.inside
        if held < LEAST_HELD * horizon:
            raise NotTunable(
                f"The array was seen in its cell for only {held:.3g} of {horizon:g} s. The drift may be too fast, or "
                "charges may jump. Give staged more looks."
            )
        yield from cell.hold(np.zeros_like(speeds), briefing.description.integration)
        return Claim(cell.controls, {"held_seconds": held})


def _starting_cell(briefing: Briefing) -> Plan[CellFollower]:
    """Return the follower of the starting cell. Its lines are measured, unless a survey has just done that."""
    cutter = LineCutter(Scanner(surveyed(briefing), briefing.start))
    landmarks = Landmarks.from_hints(briefing.hints) or (yield from note_landmarks(cutter))
    if landmarks is None:
        raise NotTunable(
            "Cuts through the start on the fast lines, at three speeds, do not show two lines of every dot. Either "
            "the start is not in a honeycomb, or the sensor does not feel it, or the carriers are too slow for the "
            "fast lines. Run ChargeState first, which says more."
        )
    return CellFollower(cutter, landmarks.axes / cutter.scanner.layout.unit, landmarks.lines)
