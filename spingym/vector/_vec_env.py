"""The `VecEnv` behind `to_stable_baselines`. Importing this imports torch."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from stable_baselines3.common.vec_env import VecEnv

from spingym.errors import InputError


class VectorAdapter(VecEnv):
    """Stable-Baselines3 wants an episode reset in the step that ends it, and one `info` for each copy."""

    def __init__(self, envs: VectorEnv) -> None:
        if not isinstance(envs, VectorEnv):
            raise InputError(f"Give a vector environment, such as gymnasium.make_vec returns, and not {envs!r}.")
        if envs.metadata.get("autoreset_mode") == AutoresetMode.SAME_STEP:
            raise InputError("The adapter resets each episode itself. Leave the vector's autoreset_mode as it is.")
        self.vector = envs
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)
        self._returns = np.zeros(self.num_envs)
        self._lengths = np.zeros(self.num_envs, int)

    def reset(self) -> Any:
        """Start every episode, with the seeds and options that were set since the last reset."""
        observations, _ = self.vector.reset(seed=list(self._seeds), options=self._options[0] or None)  # type: ignore[arg-type]
        self._reset_seeds()
        self._reset_options()
        self._returns[:] = self._lengths[:] = 0
        return observations

    def step_async(self, actions: Any) -> None:
        """Keep the actions for `step_wait`."""
        self._actions = actions

    def step_wait(self) -> Any:
        """Step every copy, and reset those that have ended."""
        observations, rewards, terminated, truncated, info = self.vector.step(self._actions)
        ended = terminated | truncated
        self._returns += rewards
        self._lengths += 1
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        for key, values in info.items():
            if isinstance(values, np.ndarray) and f"_{key}" in info:
                for row, value in zip(np.flatnonzero(info[f"_{key}"]), values[info[f"_{key}"]].tolist(), strict=True):
                    infos[row][key] = value
        for row in np.flatnonzero(ended):
            infos[row]["terminal_observation"] = _row_of(observations, row)
            infos[row]["TimeLimit.truncated"] = bool(truncated[row] and not terminated[row])
            infos[row]["episode"] = {"r": float(self._returns[row]), "l": int(self._lengths[row])}
        if ended.any():
            self._returns[ended] = self._lengths[ended] = 0
            observations, _ = self.vector.reset(options={"reset_mask": ended})
        return observations, rewards.astype(np.float32), ended, infos

    def close(self) -> None:
        """Close the vector environment."""
        self.vector.close()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        """Return an attribute of the vector environment, once for each copy: they are not objects of their own."""
        return [getattr(self.vector, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        """Set an attribute of the vector environment, and so of every copy."""
        setattr(self.vector, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> list[Any]:
        """Call a method of the vector environment once, and return its result for each copy."""
        result = getattr(self.vector, method_name)(*args, **kwargs)
        return [result for _ in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        """Say that no copy has a wrapper of its own."""
        return [False for _ in self._get_indices(indices)]

    def get_images(self) -> Sequence[Any]:
        """Return a picture of each copy, if the vector environment renders."""
        return self.vector.render() or []


def _row_of(observations: Any, row: Any) -> Any:
    if isinstance(observations, dict):
        return {key: values[row].copy() for key, values in observations.items()}
    return observations[row].copy()
