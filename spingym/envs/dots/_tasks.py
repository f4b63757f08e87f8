"""The three dot-array environments."""

import contextlib
import copy
import math
import os
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.random import Generator

from spingym.devices import Description, Device, NotTunable, Plan, Point, Stage, run_plan
from spingym.devices.simulators.dots import DotArraySimulator
from spingym.devices.simulators.dots.draw import check_array
from spingym.errors import InputError, LimitError
from spingym.learned.dots.tracs import check_weights
from spingym.procedures.dots import survey_dots
from spingym.procedures.dots.confirming import cancels_cross_talk, holds_state
from spingym.procedures.dots.criteria import LEAST_HELD
from spingym.procedures.dots.cuts import LineCutter
from spingym.procedures.dots.emptying import has_room
from spingym.procedures.dots.holding import is_steady, since_start
from spingym.procedures.dots.landmarks import Landmarks, in_same_cell, note_landmarks
from spingym.procedures.dots.layout import SENSOR, Layout, cross_talk_names, plunger, plungers
from spingym.procedures.dots.scanner import Scanner
from spingym.scans import Floats

from .._actions import Claim
from .._task import Briefing, SearchTask
from ..judges import ChargeStateJudge, DriftLockJudge, Judge, VirtualGatesJudge
from .goals import ChargeStateGoal, DriftLockGoal, VirtualGatesGoal, surveyed

# Up to this many carriers, the target's cell lies within the box of the point interface.
_MOST_CARRIERS = 5
# Over the horizon, each dot drifts by about this many cells.
_DRIFT = 3.0


class _DotTask(SearchTask):
    # Seconds are enough on fast lines. A DC rack takes a quarter of an hour for one window.
    budget = 4 * 3600.0

    def __init__(
        self,
        dots: int = 2,
        carrier: str = "electrons",
        model: Any = None,
        *,
        solver: str = "compiled",
        weights: str | os.PathLike[str] | None = None,
    ) -> None:
        check_array(dots, carrier)
        self.dots = dots if model is None else DotArraySimulator(0, model=model).truth.model.dots
        self._carrier = carrier
        self._model = model
        self._solver = solver
        self._weights = check_weights(weights)
        self._drift = 0.0
        self._told: dict[str, float] = {}

    @property
    def terms(self) -> Mapping[str, Any]:
        """The network that reads the maps, if it is not the shipped one."""
        return {"weights": self._weights} if self._weights else {}

    def simulator(self, rng: Generator, difficulty: str) -> DotArraySimulator:
        return DotArraySimulator(rng, difficulty, self.dots, self._carrier, self._model, self._drift, self._solver)

    @abstractmethod
    def _starting_charges(self, rng: Generator) -> Floats: ...

    def scene(self, rng: Generator, difficulty: str) -> tuple[Device, Mapping[str, float] | None]:
        simulator = self.draw(rng, difficulty)
        simulator.place(simulator.truth.centre(self._starting_charges(rng), simulator.position()))
        return simulator, dict(self._told)

    def survey(self, description: Description, start: Mapping[str, float]) -> Plan[Mapping[str, float]]:
        # A recipe tries harder than this, and gives the reason if it fails too.
        with contextlib.suppress(NotTunable, LimitError):
            if has_room(Layout(description)):
                return self._told | (yield from survey_dots(description, start)).hints
        return dict(self._told)

    def confirm(self, briefing: Briefing, claim: Claim) -> Plan[bool]:
        plan = self._confirm(briefing, claim)
        answer = None
        try:
            while True:
                message = plan.send(answer)
                # All of this is the stage `confirmation`, whatever the steps that it calls would name theirs.
                answer = None if isinstance(message, Stage) else (yield message)
        except StopIteration as end:
            return bool(end.value)
        except (NotTunable, LimitError):
            return False

    @abstractmethod
    def _confirm(self, briefing: Briefing, claim: Claim) -> Plan[bool]: ...

    def lacks(self, description: Description) -> list[str]:
        lacking = [
            f"a control called {plunger(dot)}" for dot in range(self.dots) if plunger(dot) not in description.names
        ]
        if (count := len(plungers(description))) > self.dots:
            lacking.append(f"the option dots={count}, since it has {count} plungers")
        scales = description.scales
        lacking += [
            f"a scale {name} above zero"
            for name in ("addition_voltage", "sensor_period")
            if not 0 < scales.get(name, 1) < math.inf
        ]
        if not 0 <= scales.get("cross_talk", 0) < 1:
            lacking.append("a scale cross_talk from 0 to below 1")
        return lacking + ([] if scales.get("polarity", 1) in (1, -1) else ["a scale polarity of 1 or -1"])


class VirtualGates(_DotTask):
    """Cancel the cross-talk between the plungers of neighbouring dots.

    Start: a few carriers on each dot, with the sensor untuned.

    Action: the terms `P1_P2` and `P2_P1` of the virtual-gate matrix, each within ±0.7. In an array they stand for each
    pair in turn, and the next pair comes up once one has passed.

    Observation: the `score` of the cross-talk that a map in those virtual gates still shows, whether a honeycomb was
    `seen`, the change of action (`move_x`, `move_y`) that would cancel it, and the share of `pairs_done`.

    Reward: minus the score.

    End: the last pair passes twice, 50 steps, or four hours of lab time.

    Success: for every neighbouring pair, each virtual gate moves the other dot by under 0.03 of its own. The claim's
    `values` hold the terms, and one that is left out counts as 0.

    Args:
        dots: how many there are in the row, from 2 to 8. With a `device`, it must be the number of its plungers.
        carrier: `electrons`, or `holes`, which negative voltages load.
        model: a QArray model of your own, which sets `dots` and `carrier` too.
        solver: what finds each pixel's charge state: `compiled`, which is ours, or `qarray`, which is slower.
        weights: a TRACS network from `spingym train tracs`, as its file or folder, in place of the shipped one.
    """

    def _starting_charges(self, rng: Generator) -> Floats:
        return rng.uniform(2.5, 4.5, self.dots)

    @property
    def judge(self) -> Judge:
        """The judge of the claimed terms."""
        return VirtualGatesJudge()

    def goal(self, briefing: Briefing) -> VirtualGatesGoal:
        """Return the goal at the start."""
        return VirtualGatesGoal(surveyed(briefing), briefing.start, self._weights)

    def _confirm(self, briefing: Briefing, claim: Claim) -> Plan[bool]:
        names = map(cross_talk_names, range(self.dots - 1))
        terms = [(claim.values.get(one, 0.0), claim.values.get(other, 0.0)) for one, other in names]
        return cancels_cross_talk(Scanner(briefing.description, claim.controls), terms)


class ChargeState(_DotTask):
    """Reach a named charge state from an unknown one.

    Start: up to about four carriers on each dot, with the sensor untuned.

    Action: the middle of the scan window on `P1` and `P2`, within 7 cells of the start. Once a window has shown the
    empty corner, it is the point to claim. An array is emptied first, and the action then stands for each pair in turn.

    Observation: the `score`, which is below 1/2 once the corners are known and then falls with the distance to the
    cell; whether a honeycomb was `seen`; the change of action (`move_x`, `move_y`) towards the corner, or later the
    cell; and the share of `pairs_done`.

    Reward: minus the score.

    End: a point is twice measured near the centre of the cell, 50 steps, or four hours of lab time.

    Success: the occupation is the target, a fifth of a cell from any edge.

    Args:
        dots, carrier, model, solver, weights: as for `VirtualGates`.
        target: one digit (0 to 5) for each dot, as in `target=20`. By default, one carrier on every dot. The briefing's
            hints hold it, as `target_1`, `target_2` and so on.
    """

    def __init__(
        self,
        dots: int = 2,
        carrier: str = "electrons",
        model: Any = None,
        target: str | Sequence[int] | None = None,
        *,
        solver: str = "compiled",
        weights: str | os.PathLike[str] | None = None,
    ) -> None:
        super().__init__(dots, carrier, model, solver=solver, weights=weights)
        dots = self.dots
        digits = ["1"] * dots if target is None else list(map(str, target)) if np.iterable(target) else []
        if len(digits) != dots or not set(digits) <= set(map(str, range(_MOST_CARRIERS + 1))):
            raise InputError(
                f"The target {target!r} must give each of the {dots} dots from 0 to {_MOST_CARRIERS} carriers, "
                f"as in target={'1' * dots} or target={(1,) * dots}."
            )
        self._state = np.array(digits, dtype=float)
        self._told = {f"target_{dot + 1}": float(count) for dot, count in enumerate(self._state)}

    def _starting_charges(self, rng: Generator) -> Floats:
        return rng.uniform(0.0, 4.5, self.dots)

    @property
    def judge(self) -> Judge:
        """The judge of the claimed voltages."""
        return ChargeStateJudge(self._state)

    def goal(self, briefing: Briefing) -> ChargeStateGoal:
        """Return the goal around the start."""
        return ChargeStateGoal(surveyed(briefing), briefing.start, self._state, self._weights)

    def _confirm(self, briefing: Briefing, claim: Claim) -> Plan[bool]:
        return holds_state(Scanner(surveyed(briefing), claim.controls), self._state)


class DriftLock(_DotTask):
    """Hold a charge state over a fixed horizon, while the dots' offsets drift by several cells.

    Start: near the centre of a cell, with the sensor untuned. Each dot then drifts by about three cells, unsteadily.

    Action: a correction of up to ±0.4 carriers on each dot, added to those before. It is held for a fiftieth of the
    horizon, and then the cell is measured on the fast lines.

    Observation: the `score` of the distance from the centre of the cell, whether its anticrossings were `seen`, and the
    action (`move_1`, `move_2`, ...) that would lead back to that centre.

    Reward: minus the score.

    End: after 50 steps, with a claim if the state was seen to hold.

    Success: at the DC voltages, the state was the starting one for 95% of the horizon. After an early claim the gates
    stay where they are, and the drift goes on.

    Args:
        dots, carrier, model, solver, weights: as for `VirtualGates`.
        horizon: for how long (s) the state must be held. It is also a hint in the briefing.
    """

    def __init__(
        self,
        dots: int = 2,
        carrier: str = "electrons",
        model: Any = None,
        horizon: float = 60.0,
        *,
        solver: str = "compiled",
        weights: str | os.PathLike[str] | None = None,
    ) -> None:
        super().__init__(dots, carrier, model, solver=solver, weights=weights)
        if not 10 <= horizon <= self.budget / 2:
            raise InputError(f"The horizon is {horizon} s, but must be from 10 to {self.budget / 2:g} s.")
        self._horizon = horizon
        self._drift = _DRIFT / horizon
        self._told = {"horizon": float(horizon)}

    def _starting_charges(self, rng: Generator) -> Floats:
        return rng.integers(1, 4, self.dots) + rng.uniform(-0.1, 0.1, self.dots)

    @property
    def judge(self) -> Judge:
        """The judge of the whole path."""
        return DriftLockJudge(self._horizon)

    def goal(self, briefing: Briefing) -> DriftLockGoal:
        """Return the goal of holding the starting cell."""
        return DriftLockGoal(surveyed(briefing), briefing.start, self._horizon, self._weights)

    def scene(self, rng: Generator, difficulty: str) -> tuple[Device, Mapping[str, float] | None]:
        """Draw an array near the centre of a cell. Its landmarks are measured on a copy, so no time passes for it."""
        simulator, _ = super().scene(rng, difficulty)
        if getattr(simulator, "imperfections", ()):
            return simulator, None
        survey = self.survey(simulator.description, simulator.description.named(simulator.position()))
        return simulator, run_plan(survey, copy.deepcopy(simulator))

    def survey(self, description: Description, start: Mapping[str, float]) -> Plan[Mapping[str, float]]:
        """Note the lines around the starting cell, by which the confirmation will know it."""
        with contextlib.suppress(NotTunable, LimitError):
            if landmarks := (yield from note_landmarks(LineCutter(Scanner(description, start)))):
                return self._told | landmarks.hints
        return dict(self._told)

    def _confirm(self, briefing: Briefing, claim: Claim) -> Plan[bool]:
        landmarks = Landmarks.from_hints(briefing.hints)
        # An agent that reports too short a time has not held the cell. One that reports more is not taken at its word.
        if landmarks is None or claim.values.get("held_seconds", math.inf) < LEAST_HELD * self._horizon:
            return False
        if briefing.path:
            description = briefing.description
            columns = [description.index(gate) for gate in plungers(description)]
            path = [(seconds, controls[columns]) for seconds, controls in briefing.path]
            start = description.vector(briefing.start)[columns]
            times, moves = since_start(path, start, briefing.hints["addition_voltage"])
            if not is_steady(times, moves @ np.linalg.inv(landmarks.axes), self._horizon):
                return False
            # After an early claim the gates stay where they are, and the drift goes on.
            if (left := LEAST_HELD * self._horizon - times[-1]) > description.integration:
                yield Point(integration=left)
        return (yield from in_same_cell(LineCutter(Scanner(surveyed(briefing), claim.controls)), landmarks))

    def lacks(self, description: Description) -> list[str]:
        """Return what the device still needs. A DC map would itself leave the state."""
        fast = description.can_sweep_fast(*plungers(description), *{SENSOR}.intersection(description.names))
        return super().lacks(description) + ([] if fast else ["fast lines on its plungers and its sensor's gate"])
