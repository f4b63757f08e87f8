"""The point interface: an action is a point in the goal's box, and a step runs the goal's probe there."""

from dataclasses import replace
from typing import Any, cast, get_args

import gymnasium
import numpy as np
from numpy.typing import NDArray

from spingym.devices import Note, Request
from spingym.devices.plans import drive
from spingym.errors import LimitError, UnknownNameError
from spingym.scans import Floats, Scan

from ._actions import Action, GiveUp
from ._goal import Goal
from ._outcome import Outcome
from ._request_env import RequestEnv, StepResult
from ._task import Briefing, SearchTask
from .judges import Judge
from .search import Observation, Observe, Search, action_space, checked_action, observation_space


class _EpisodeOver(Exception):
    """The request interface ended the episode in the middle of a probe."""


class PointEnv(gymnasium.Env):
    """A search task, played by points. It wraps a `RequestEnv`, whose budget and judge it shares.

    An action is a float32 point from -1 to 1; anything else raises `LimitError` and moves nothing. The observation is
    a flat Dict: the latest `point` and its `score` (0 is best), `best_point`, `best_score`, the share of `steps_left`,
    and the goal's features and hints by name. The reward is minus the score, over the worst score. When a point passes
    the goal's test and a repeat confirms it, it is claimed and the episode terminates. The last `info` of an episode
    has its `verdict`, and `is_success`.

    Args:
        requests: the environment to wrap. `make` builds both.
        observe: with `scan`, the probe's own measurement takes the place of the features and hints: as a grey `scan`
            of 64 x 64 pixels, with log10 of its range in SI units as `scan_span`.

    Attributes:
        goal: that of the present episode. Before the first, one with the same names.
    """

    metadata = RequestEnv.metadata
    interface = "points"

    # This holds the inner environment and is no gymnasium.Wrapper, so that `unwrapped` still takes points.
    def __init__(self, requests: RequestEnv, observe: Observe = "features") -> None:
        if observe not in get_args(Observe):
            raise UnknownNameError.among("value of observe", observe, get_args(Observe))
        self._requests = requests
        self.observe = observe
        self.difficulty = requests.difficulty
        self.task = cast(SearchTask, requests.task)
        self.description = description = requests.description
        self.render_mode = requests.render_mode
        middle = {control.name: (control.low + control.high) / 2 for control in description.controls}
        briefing = Briefing(self.task.name, description, middle, dict.fromkeys(self.task.hints, 0.0))
        self.goal: Goal = self.task.goal(briefing)
        self.action_space = action_space(self.goal)
        self.observation_space = observation_space(self.goal, observe)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Start an episode. Nothing has been probed yet, so the score is the worst. There are no `options`."""
        super().reset(seed=seed)
        self._requests.np_random = self.np_random
        _, info = self._requests.reset(options=options)
        self.description = self._requests.description
        self.goal = self.task.goal(self._requests.briefing)
        self._search = Search(self.goal, observe=self.observe)
        self._truncated = False
        return self._search.observation(), info | self._search.first_info()

    def step(self, action: Any) -> StepResult:
        """Probe a point."""
        session = self._requests._episode
        if session.outcome:
            raise gymnasium.error.ResetNeeded("The episode is over. Call reset() to start another.")
        search = self._search
        action = checked_action(action, len(self.goal.box))
        try:
            drive(search.step(action), self._answer)
            if search.claim:
                self._send(search.claim)
            elif search.over:
                self._send(GiveUp(f"No point passed the test in {search.steps} steps."))
                self._truncated = True
        except _EpisodeOver:
            pass
        reward = -search.reading.score / search.goal.worst
        if self._requests.reward == "truth":
            reward = self._requests._verdict_reward() - self.true_distance(search.action)
        terminated = bool(session.outcome) and not self._truncated
        info = {"lab_seconds": session.seconds} | search.step_info() | self._requests._verdict_info()
        return search.observation(), float(reward), terminated, self._truncated, info

    @property
    def latest_scan(self) -> Scan | None:
        """The measurement behind the latest score: the probe's last map, or else its last line or trace.

        It is None before an episode's first step. It is for people to look at; an agent gets it by `observe="scan"`.
        """
        return self._search.scan if hasattr(self, "_search") else None

    def true_distance(self, action: Floats) -> float:
        """Return how far a claim of a point (-1 to 1) would be from the goal, from 0 to 1, by a simulator's truth.

        This is for rewards and teachers in training. An agent at play never gets it.
        """
        claim = self.goal.claim(self.goal.point(action))
        return cast(Judge, self.task.judge).score(self._requests._episode.truth, self._requests.briefing, claim)

    def _send(self, action: Action) -> Scan | None:
        *_, self._truncated, info = self._requests.step(action)
        if "refused" in info:
            raise LimitError(info["refused"])
        return info["scan"]

    def _answer(self, message: Request | Note) -> Scan | None:
        scan = self._send(message)
        if self._requests._episode.outcome:
            raise _EpisodeOver
        return scan

    def outcome(self) -> Outcome:
        """Return the verdict and accounts of the episode that has just ended. With no claim, it has the best point."""
        outcome = replace(self._requests.outcome(), steps=self._search.steps)
        if outcome.verdict != "no_claim":
            return outcome
        return replace(
            outcome, controls={**outcome.controls, **self._search.goal.claim(self._search.best_point).controls}
        )

    def render(self) -> NDArray[np.uint8] | None:
        """Return a picture of the latest scan."""
        return self._requests.render()

    def close(self) -> None:
        """Close the inner environment."""
        self._requests.close()
