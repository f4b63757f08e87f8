"""Keep simulated devices as they stood at a reset, since drawing one can cost a hundred steps."""

import copy
from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np

from spingym.agents import Agent
from spingym.envs import Outcome, PointEnv
from spingym.envs.search import Observation


class SavedStart:
    """The start of one seed's episode, which can be played any number of times."""

    def __init__(self, env: PointEnv, seed: int) -> None:
        self.observation, self.info = env.reset(seed=seed)
        self._env = self._copy(env)

    def start(self) -> tuple[PointEnv, Observation]:
        """Return an environment that has just been reset, and its first observation."""
        return self._copy(self._env), self.observation

    def play(self, agent: Agent) -> Outcome:
        """Play the episode with a policy, which draws no random numbers."""
        env, observation = self.start()
        info = self.info
        over = False
        agent.reset(env.observation_space, env.action_space, np.random.default_rng(0))
        while not over:
            observation, _, terminated, truncated, info = env.step(agent.act(observation, info))
            over = terminated or truncated
        return env.outcome()

    @staticmethod
    def _copy(env: PointEnv) -> PointEnv:
        inner = env._requests
        spaces = (space for each in (env, inner) for space in (each.observation_space, each.action_space))
        return copy.deepcopy(env, {id(fixed): fixed for fixed in (env.task, env.description, *spaces)})


class Replaying(gymnasium.Env):
    """Plays each of a run of seeds several times before it draws the next device."""

    def __init__(self, env: PointEnv, seeds: Sequence[int], repeats: int) -> None:
        self.observation_space = env.observation_space
        self.action_space = env.action_space
        self.goal = env.goal
        self._source = env
        self._seeds = seeds
        self._repeats = repeats
        self._episodes = 0

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Start the next episode. The seeds were fixed beforehand."""
        if self._episodes % self._repeats == 0:
            self._start = SavedStart(self._source, self._seeds[self._episodes // self._repeats % len(self._seeds)])
        self._episodes += 1
        self._playing, observation = self._start.start()
        return observation, {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Probe a point."""
        return self._playing.step(action)
