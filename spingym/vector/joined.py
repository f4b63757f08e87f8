"""Step several batches of one task as one, so that a policy can train on several difficulties at once."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv
from gymnasium.vector.utils import batch_space

from ._batched import BatchedSearch


class Joined(VectorEnv):
    """The copies of each batch in turn. The batches must have the same spaces."""

    def __init__(self, batches: Sequence[BatchedSearch]) -> None:
        first = batches[0]
        self._batches = batches
        ends = np.cumsum([batch.num_envs for batch in batches])
        self._rows = [slice(end - batch.num_envs, end) for batch, end in zip(batches, ends, strict=True)]
        self.num_envs = int(ends[-1])
        self.goal = first.goal
        self.metadata = first.metadata
        self.single_observation_space = first.single_observation_space
        self.single_action_space = first.single_action_space
        self.observation_space = batch_space(first.single_observation_space, self.num_envs)
        self.action_space = batch_space(first.single_action_space, self.num_envs)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Start episodes, as `BatchedSearch.reset` does."""
        seeds = range(seed, seed + self.num_envs) if isinstance(seed, int) else seed
        results = []
        for batch, rows in zip(self._batches, self._rows, strict=True):
            own = {key: value[rows] if key == "reset_mask" else value for key, value in (options or {}).items()}
            results.append(batch.reset(seed=None if seeds is None else seeds[rows], options=own))
        observations, infos = zip(*results, strict=True)
        return self._join(observations), self._join(infos)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        """Probe one point in each environment."""
        results = (batch.step(actions[rows]) for batch, rows in zip(self._batches, self._rows, strict=True))
        observations, rewards, terminated, truncated, infos = zip(*results, strict=True)
        ends = (np.concatenate(terminated), np.concatenate(truncated))
        return self._join(observations), np.concatenate(rewards), *ends, self._join(infos)

    def _join(self, parts: Sequence[dict[str, Any]]) -> dict[str, Any]:
        """Join dicts of arrays key by key. Where a batch lacks a key its rows are zero, and so is their mask."""
        joined: dict[str, Any] = {}
        for part, rows in zip(parts, self._rows, strict=True):
            for key, values in part.items():
                if key not in joined:
                    joined[key] = np.zeros((self.num_envs, *values.shape[1:]), values.dtype)
                joined[key][rows] = values
        return joined
