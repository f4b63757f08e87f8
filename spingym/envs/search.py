"""A search through a goal's box, as a search agent sees it. The point interface and the tune-ups both run it."""

from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from spingym.devices import Plan
from spingym.errors import LimitError
from spingym.scans import Floats

from ._actions import Claim
from ._goal import Goal, Reading

Observation = dict[str, NDArray[np.float32]]

# Features and hints are of order one. Gymnasium wants a finite bound all the same.
_BOUND = 1e3
# An action that float32 rounding pushed past the box by this much is taken as on its edge.
_ROUNDING = 1e-6


def action_space(goal: Goal) -> spaces.Box:
    """Return the space of points in the goal's box."""
    return spaces.Box(-1, 1, (len(goal.box),), np.float32)


def observation_space(goal: Goal) -> spaces.Dict:
    """Return the flat space of what a search agent sees."""
    boxes: dict[str, spaces.Space] = {name: action_space(goal) for name in ("point", "best_point")}
    boxes |= {name: spaces.Box(0, goal.worst, (1,), np.float32) for name in ("score", "best_score")}
    boxes |= {name: spaces.Box(-_BOUND, _BOUND, (1,), np.float32) for name in (*goal.features, *goal.hints)}
    return spaces.Dict(boxes | {"steps_left": spaces.Box(0, 1, (1,), np.float32)})


class Search:
    """The state of one search. With `confirm`, a point is claimed only once a repeat confirms it."""

    def __init__(self, goal: Goal, confirm: bool = True) -> None:
        self.goal = goal
        self.steps = 0
        self.claim: Claim | None = None
        self.reading = Reading(goal.worst, features=(0.0,) * len(goal.features))
        self._confirm = confirm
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
        self.action = self._checked(action)
        self.steps += 1
        point = self.point
        try:
            self.reading = yield from self.goal.probe(point)
        except LimitError:
            # A corner of the box may break a limit between gates. That costs the step, and not the episode.
            self.reading = Reading(self.goal.worst, features=(0.0,) * len(self.goal.features))
        if self.reading.score < self._best_score:
            self._best_action, self._best_score = self.action, self.reading.score
        if self.reading.done and (not self._confirm or (yield from self.goal.confirm(point))):
            self.claim = self.goal.claim(point)

    def first_info(self) -> dict[str, Any]:
        """Return what the agent is told of the goal before its first step."""
        return {"box": dict(self.goal.box), "step": self.goal.step}

    def observation(self) -> Observation:
        """Return what the agent sees now."""
        goal = self.goal
        scalars = dict(zip(goal.features, self.reading.features, strict=True)) | goal.hints
        scalars = {name: min(max(value, -_BOUND), _BOUND) for name, value in scalars.items()}
        scalars |= {"score": self.reading.score, "best_score": self._best_score}
        scalars["steps_left"] = 1 - self.steps / goal.steps
        points = {"point": self.action.astype(np.float32), "best_point": self._best_action.astype(np.float32)}
        return points | {name: np.array([value], np.float32) for name, value in scalars.items()}

    def _checked(self, action: Any) -> Floats:
        try:
            values = np.asarray(action, dtype=float)
        except (TypeError, ValueError):
            values = np.empty(0)
        if values.shape != self.action.shape or not np.abs(values).max() <= 1 + _ROUNDING:
            raise LimitError(
                f"An action must be {len(self.action)} numbers from -1 to 1, not {action!r}. Nothing was moved."
            )
        return np.minimum(np.maximum(values, -1.0), 1.0)
