"""A search through a goal's box, as a search agent sees it. The point interface and the tune-ups both run it."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from spingym.devices import Plan
from spingym.errors import InputError, LimitError
from spingym.scans import Floats, Scan

from ._actions import Claim
from ._goal import Goal, Reading
from .picture import scan_observation, scan_spaces

Observation = dict[str, NDArray]
# What a search agent is shown of a probe: the numbers that the goal read from it, or the measurement itself.
Observe = Literal["features", "scan"]

# Features and hints are of order one. Gymnasium wants a finite bound all the same.
FEATURE_BOUND = 1e3
# An action that float32 rounding pushed past the box by this much is taken as on its edge.
_ROUNDING = 1e-6
# What `reward="truth"` adds at the end of an episode.
VERDICT_REWARDS = {"success": 1.0, "false_claim": -1.0, "no_claim": 0.0}


def refuse_reset_options(options: Mapping[str, Any] | None) -> None:
    """Refuse any option of `reset`: one that was dropped in silence would look as if it had worked."""
    if options:
        raise InputError(
            f"reset() takes no options, but got {', '.join(map(repr, options))}. Give options such as the difficulty "
            "when you make the environment."
        )


def checked_action(action: Any, *shape: int) -> Floats:
    """Return an action as an array of this shape from -1 to 1. Raise `LimitError` if it is none."""
    try:
        values = np.asarray(action, dtype=float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.shape != shape or not np.abs(values).max() <= 1 + _ROUNDING:
        count = " x ".join(map(str, shape))
        raise LimitError(f"An action must be {count} numbers from -1 to 1, not {action!r}. Nothing was moved.")
    return np.minimum(np.maximum(values, -1.0), 1.0)


def action_space(goal: Goal) -> spaces.Box:
    """Return the space of points in the goal's box."""
    return spaces.Box(-1, 1, (len(goal.box),), np.float32)


def observation_space(goal: Goal, observe: Observe = "features") -> spaces.Dict:
    """Return the flat space of what a search agent sees."""
    boxes: dict[str, spaces.Space] = {name: action_space(goal) for name in ("point", "best_point")}
    boxes |= {name: spaces.Box(0, goal.worst, (1,), np.float32) for name in ("score", "best_score")}
    if observe == "scan":
        boxes |= scan_spaces()
    else:
        names = (*goal.features, *goal.hints)
        boxes |= {name: spaces.Box(-FEATURE_BOUND, FEATURE_BOUND, (1,), np.float32) for name in names}
    return spaces.Dict(boxes | {"steps_left": spaces.Box(0, 1, (1,), np.float32)})


class Search:
    """The state of one search.

    Args:
        goal: what to search for.
        confirm: whether a point is claimed only once a repeat confirms it.
        observe: whether the agent sees the goal's `features`, or the probe's `scan`.

    Attributes:
        scan: the latest probe's last map. If it took no map, its last line or trace.
    """

    def __init__(self, goal: Goal, confirm: bool = True, observe: Observe = "features") -> None:
        self.goal = goal
        self.steps = 0
        self.claim: Claim | None = None
        self.reading = Reading(goal.worst, features=(0.0,) * len(goal.features))
        self._new_part = False
        self._confirm = confirm
        self._observe = observe
        self.scan: Scan | None = None
        self.action: Floats = np.zeros(len(goal.box))
        self._best_action: Floats = self.action
        self._best_score = goal.worst

    @property
    def over(self) -> bool:
        """Whether there is a claim, or no step is left."""
        return self.claim is not None or self.steps >= self.goal.steps

    @property
    def point(self) -> dict[str, float]:
        """The latest point."""
        return self.goal.point(self.action)

    @property
    def best_point(self) -> dict[str, float]:
        """The point with the lowest score so far; the centre of the box while every score is the worst."""
        return self.goal.point(self._best_action)

    def step(self, action: Any) -> Plan[None]:
        """Probe the point that an action stands for. An action outside the space raises before anything moves."""
        try:
            self.action = checked_action(action, len(self.action))
        except LimitError as error:
            # A recipe takes a LimitError for the device's refusal, and would go on, or blame the device's limits.
            raise InputError(f"The search agent's action is invalid. {error}") from None
        self.steps += 1
        point = self.point
        part = self.reading.part
        try:
            self.reading = yield from self._keeping_scan(self.goal.probe(point))
        except LimitError:
            # A corner of the box may break a limit between gates. That costs the step, and not the episode.
            self.reading = Reading(self.goal.worst, features=(0.0,) * len(self.goal.features), part=part)
        self._new_part = self.reading.part != part
        if self.reading.score < self._best_score:
            self._best_action, self._best_score = self.action, self.reading.score
        if self.reading.done and (not self._confirm or (yield from self.goal.confirm(point))):
            self.claim = self.goal.claim(point)

    def _keeping_scan(self, probe: Plan[Reading]) -> Plan[Reading]:
        """Run a probe, and keep its last map. If it takes no map, keep its last line or trace."""
        self.scan = None
        try:
            message = next(probe)
            while True:
                try:
                    scan = yield message
                except LimitError as refusal:
                    message = probe.throw(refusal)
                    continue
                if scan is not None and scan.values.size and (self.scan is None or scan.ndim >= self.scan.ndim):
                    self.scan = scan
                message = probe.send(scan)
        except StopIteration as end:
            return end.value
        finally:
            probe.close()

    def first_info(self) -> dict[str, Any]:
        """Return what the agent is told of the goal before its first step."""
        return {"box": dict(self.goal.box), "step": self.goal.step}

    def step_info(self) -> dict[str, Any]:
        """Return what the agent is told after a step: nothing, unless a new part of the goal begins."""
        return self.first_info() | {"new_part": True} if self._new_part else {}

    def observation(self) -> Observation:
        """Return what the agent sees now."""
        goal = self.goal
        arrays = {"point": self.action.astype(np.float32), "best_point": self._best_action.astype(np.float32)}
        scalars = {}
        if self._observe == "scan":
            arrays |= scan_observation(None if self.scan is None else self.scan.values)
        else:
            told = dict(zip(goal.features, self.reading.features, strict=True)) | goal.hints
            scalars = {name: min(max(value, -FEATURE_BOUND), FEATURE_BOUND) for name, value in told.items()}
        scalars |= {"score": self.reading.score, "best_score": self._best_score}
        scalars["steps_left"] = 1 - self.steps / goal.steps
        return arrays | {name: np.array([value], np.float32) for name, value in scalars.items()}
