"""A vector environment that keeps the searches' accounts in arrays, and leaves the physics to a task's probes."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.random import Generator

from spingym.envs.picture import SIDE, grey_images
from spingym.envs.search import FEATURE_BOUND, VERDICT_REWARDS, Observation, checked_action, refuse_reset_options
from spingym.errors import InputError
from spingym.scans import Floats

from ._probes import Flags, Probed, Probes, Rows


class BatchedSearch(VectorEnv):
    """Many copies of a search environment, stepped together. `gymnasium.make_vec` and `make_vec` build it.

    Spaces, rewards and ends are those of the point interface. An episode that has ended is reset by the next step,
    which ignores its action, or at once by `reset(options={"reset_mask": mask})`. `info` holds the `lab_seconds`, and
    `verdict` and `is_success` for the episodes that have just ended.

    It takes short cuts that keep the distributions of observations and verdicts, but not each seed's episode. So train
    on this, and score on the ordinary environment.

    Args:
        probes: the task's probe, on as many devices as there are copies.
        reward: `measured` or `truth`, as for `spingym.make`.
        visits: for how many episodes in a row a copy keeps its device.

    Attributes:
        ordinary: an ordinary environment with the same options.
        goal: one with the names of the box, the features and the hints.
    """

    def __init__(self, probes: Probes, reward: str = "measured", visits: int = 1) -> None:
        env = probes.env
        self.metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP}
        self.num_envs = count = len(probes.hints)
        self.ordinary = env
        self.goal = env.goal
        self.single_action_space = env.action_space
        self.single_observation_space = env.observation_space
        self.action_space = batch_space(env.action_space, count)
        self.observation_space = batch_space(env.observation_space, count)
        self._probes = probes
        self._reward = reward
        self._visits = visits
        self._shows_scans = env.observe == "scan"
        self._generators: list[Generator] = []
        self._waiting_starts: list[list[Any]] = [[] for _ in range(count)]
        self._points = np.zeros((count, len(self.goal.box)))
        self._best_points = self._points.copy()
        self._scores = np.zeros(count)
        self._best_scores = np.zeros(count)
        self._features = np.zeros((count, len(self.goal.features)))
        self._images = np.zeros((count if self._shows_scans else 0, SIDE, SIDE, 1), np.uint8)
        self._spans = np.zeros((len(self._images), 1), np.float32)
        self._steps = np.zeros(count, int)
        self._seconds = np.zeros(count)
        self._over = np.zeros(count, bool)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Start every episode, or those in `options["reset_mask"]`. One `seed` gives copy i the seed `seed + i`."""
        options = dict(options or {})
        mask = np.asarray(options.pop("reset_mask", np.ones(self.num_envs, bool)))
        refuse_reset_options(options)
        if mask.shape != (self.num_envs,) or mask.dtype != bool:
            raise InputError(f"The reset_mask must be an array of {self.num_envs} truth values, not {mask!r}.")
        if not (self._generators or mask.all()):
            raise gymnasium.error.ResetNeeded("Reset every environment once, before you reset some of them.")
        self._generators = self._generators or self.np_random.spawn(self.num_envs)
        if seed is not None:
            self._seed(range(int(seed), int(seed) + self.num_envs) if np.ndim(seed) == 0 else seed, mask)  # type: ignore[arg-type]
        self._begin(np.flatnonzero(mask))
        return self._observation(), {"lab_seconds": self._seconds.copy(), "_lab_seconds": mask.copy()}

    def _seed(self, seeds: Sequence[int | None], mask: Flags) -> None:
        if len(seeds) != self.num_envs:
            raise InputError(f"Give one seed, or one for each of the {self.num_envs} environments, not {len(seeds)}.")
        given = {row: seed for row, seed in enumerate(seeds) if seed is not None and mask[row]}
        for row, seed in given.items():
            self._generators[row] = seeding.np_random(seed)[0]
            self._waiting_starts[row] = []
        if given:
            # All copies share one generator of noise, which must differ from those that draw their devices.
            self.np_random = np.random.default_rng(list(given.values())).spawn(1)[0]

    def _begin(self, rows: Rows) -> None:
        for row in rows:
            if not self._waiting_starts[row]:
                # As the ordinary environment does it, so that a seed draws the same chip in both.
                rng = np.random.default_rng(self._generators[row].integers(2**63))
                self._waiting_starts[row] = self._probes.draw(rng, self._visits)
            self._probes.begin(int(row), self._waiting_starts[row].pop())
        for counts in (self._points, self._best_points, self._features, self._steps, self._seconds, self._over):
            counts[rows] = 0
        self._scores[rows] = self._best_scores[rows] = self.goal.worst
        if self._shows_scans:
            self._images[rows] = self._spans[rows] = 0

    def step(self, actions: Any) -> tuple[Observation, Floats, Flags, Flags, dict[str, Any]]:
        """Probe one point in each environment. If any action is outside its space, `LimitError` is raised first."""
        if not self._generators:
            raise gymnasium.error.ResetNeeded("Call reset() before using the environment.")
        points = checked_action(actions, *self._points.shape)
        rows = np.flatnonzero(~self._over)
        self._begin(np.flatnonzero(self._over))
        rewards = np.zeros(self.num_envs)
        terminated = np.zeros(self.num_envs, bool)
        succeeded = np.zeros(self.num_envs, bool)
        if len(rows):
            probed = self._probes.probe(self.np_random, rows, points[rows])
            self._take_in(rows, points[rows], probed)
            rewards[rows] = self._rewards(probed)
            terminated[rows] = probed.claimed
            succeeded[rows] = probed.claimed & probed.met
        truncated = ~terminated & ((self._steps >= self.goal.steps) | (self._seconds >= self.ordinary.task.budget))
        self._over = over = terminated | truncated
        info: dict[str, Any] = {"lab_seconds": self._seconds.copy(), "_lab_seconds": np.ones(self.num_envs, bool)}
        if over.any():
            verdicts = np.full(self.num_envs, None, object)
            verdicts[truncated] = "no_claim"
            verdicts[terminated] = "false_claim"
            verdicts[succeeded] = "success"
            info |= {"verdict": verdicts, "_verdict": over.copy(), "is_success": succeeded, "_is_success": over.copy()}
        return self._observation(), rewards, terminated, truncated, info

    def _take_in(self, rows: Rows, points: Floats, probed: Probed) -> None:
        self._points[rows] = points
        self._scores[rows] = probed.scores
        self._features[rows] = probed.features
        self._steps[rows] += 1
        self._seconds[rows] += probed.seconds
        better = self._scores < self._best_scores
        self._best_points[better] = self._points[better]
        self._best_scores[better] = self._scores[better]
        if self._shows_scans and probed.maps is not None:
            self._images[rows], self._spans[rows] = grey_images(probed.maps)

    def _rewards(self, probed: Probed) -> Floats:
        if self._reward != "truth":
            return -probed.scores / self.goal.worst
        verdicts = np.where(probed.met, VERDICT_REWARDS["success"], VERDICT_REWARDS["false_claim"])
        return probed.claimed * verdicts - probed.distances

    def _observation(self) -> Observation:
        numbers = {"score": self._scores, "best_score": self._best_scores}
        numbers["steps_left"] = 1 - self._steps / self.goal.steps
        arrays: Observation = {
            "point": self._points.astype(np.float32),
            "best_point": self._best_points.astype(np.float32),
        }
        if self._shows_scans:
            arrays |= {"scan": self._images.copy(), "scan_span": self._spans.copy()}
        else:
            told = np.hstack((self._features, self._probes.hints)).clip(-FEATURE_BOUND, FEATURE_BOUND)
            numbers |= dict(zip((*self.goal.features, *self.goal.hints), told.T, strict=True))
        return arrays | {name: column.astype(np.float32)[:, np.newaxis] for name, column in numbers.items()}
