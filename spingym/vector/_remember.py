"""The memory of `spingym.envs.Remember`, for a vector environment."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from spingym.envs import Goal
from spingym.envs.memory import Memory
from spingym.errors import InputError


def goal_of(envs: VectorEnv) -> Goal | None:
    """Return a goal that names the box of a vector of searches, or None if they are no searches."""
    inner: Any = envs.unwrapped
    if hasattr(inner, "goal") or not hasattr(inner, "call"):
        return getattr(inner, "goal", None)
    return inner.call("get_wrapper_attr", "goal")[0] if inner.call("has_wrapper_attr", "goal")[0] else None


class RememberVector(VectorWrapper):
    """`spingym.envs.Remember` for every copy in a vector of search environments.

    Args:
        env: a vector environment on the point interface.
        probes: how many probes before the latest are remembered.
        controls: the names of the box's coordinates that the policy moves. By default, all.
        trend: add a plane through all of an episode's probes.
        reads: the names of the observation's numbers that are shown and remembered. By default, all.

    Examples:
        >>> from spingym.vector import make_vec
        >>> envs = RememberVector(make_vec("DonorBalance", 8), probes=2, controls=["PL", "DFL"])
        >>> envs.reset(seed=0)[0].shape
        (8, 56)
    """

    def __init__(
        self,
        env: VectorEnv,
        probes: int = 3,
        controls: Sequence[str] | None = None,
        trend: bool = False,
        reads: Sequence[str] | None = None,
    ) -> None:
        super().__init__(env)
        if env.metadata.get("autoreset_mode") == AutoresetMode.SAME_STEP:
            raise InputError("A memory cannot follow a vector that resets in the same step. Use Gymnasium's default.")
        goal = goal_of(env)
        self.memory = Memory.of(
            env.single_observation_space, probes, controls, list(goal.box) if goal else (), trend, reads
        )
        observations, moves = self.memory.wrapped_spaces(env.single_observation_space, env.single_action_space)
        self.single_observation_space = observations
        self.single_action_space = moves
        self.observation_space = batch_space(observations, self.num_envs)
        self.action_space = batch_space(moves, self.num_envs)
        self._vectors: Any = None

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Start episodes with an empty memory. Those outside a `reset_mask` keep theirs."""
        mask = (options or {}).get("reset_mask")
        observations, info = self.env.reset(seed=seed, options=options)
        if mask is None or self._vectors is None:
            return self._observe(observations), info
        vectors = np.where(mask[:, np.newaxis], self.memory.vector(observations, mask), self._vectors)
        return self._with_scans(vectors, observations), info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        """Move from each latest point, and probe there."""
        observations, rewards, terminated, truncated, info = self.env.step(self.memory.point(actions))
        return self._observe(observations), rewards, terminated, truncated, info

    def _observe(self, observations: dict[str, Any]) -> Any:
        return self._with_scans(self.memory.vector(observations), observations)

    def _with_scans(self, vectors: Any, observations: dict[str, Any]) -> Any:
        self._vectors = vectors
        return {"memory": vectors, "scan": observations["scan"]} if "scan" in observations else vectors
