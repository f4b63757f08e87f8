"""Check that an exported policy acts as its model does, on made-up episodes that touch no device."""

import copy
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv

from spingym.agents import PolicyAgent
from spingym.envs import Remember
from spingym.errors import InputError
from spingym.learned.policies import Policy
from spingym.vector import BatchedSearch, RememberVector

# Numbers of each of these sizes are tried. Large ones alone would drive both networks to the edge of the box, where
# they agree, and small ones alone would miss a wrapper that clips.
_SIZES = (0.01, 0.1, 0.3, 1.0, 3.0, 30.0)
# Enough steps to fill most memories.
_STEPS = 12


class _MadeUp(gymnasium.Env):
    """Stands in for a search environment. It answers with random observations, and keeps the latest and its action."""

    def __init__(self, like: gymnasium.Env) -> None:
        self.observation_space = like.observation_space
        self.action_space = like.action_space
        self.size = 1.0
        self._rng = np.random.default_rng(0)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        self._steps = 0
        self.action = np.zeros(self.action_space.shape or ())
        return self._observe(), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        self._steps += 1
        self.action = np.asarray(action, dtype=float)
        return self._observe(), 0.0, False, False, {}

    def _observe(self) -> dict[str, Any]:
        self.observation = {}
        for key, space in self.observation_space.items():  # type: ignore[attr-defined]
            size = 255 * min(self.size, 1) if key == "scan" else self.size
            values = size * self._rng.standard_normal(space.shape)
            self.observation[key] = np.clip(values, space.low, space.high).astype(space.dtype)
        self.observation["steps_left"] = np.array([1 - self._steps / (_STEPS + 1)], np.float32)
        return dict(self.observation)


def wrappers_of(env: gymnasium.Env) -> list[Any]:
    """Return the wrappers around an environment, outermost first."""
    return [env, *wrappers_of(env.env)] if isinstance(env, gymnasium.Wrapper) else []


def single_environment(env: Any) -> gymnasium.Env:
    """Return one copy of the environment in a vector of either library, with its wrappers. `env` may be single."""
    from stable_baselines3.common import vec_env

    if isinstance(env, gymnasium.Env):
        return env
    if isinstance(env, BatchedSearch):
        return env.ordinary
    if isinstance(env, RememberVector):
        inner = single_environment(env.env)
        box = list(inner.get_wrapper_attr("goal").box)
        controls = None if env.memory.moved is None else [box[index] for index in env.memory.moved]
        return Remember(inner, env.memory.probes, controls, env.memory.trend, env.memory.keys)
    if isinstance(env, vec_env.DummyVecEnv | gymnasium.vector.SyncVectorEnv):
        return env.envs[0]
    if isinstance(env, vec_env.VecNormalize | vec_env.VecMonitor | vec_env.VecTransposeImage | vec_env.VecCheckNan):
        return single_environment(env.venv)
    if isinstance(env, gymnasium.wrappers.vector.RecordEpisodeStatistics | gymnasium.wrappers.vector.NormalizeReward):
        return single_environment(env.env)
    if isinstance(getattr(env, "vector", None), VectorEnv):
        return single_environment(env.vector)
    raise InputError(
        f"A policy cannot be exported from a {type(env).__name__}. If that leaves observations and actions as they "
        "are, give one environment of the kind that it holds, with its wrappers."
    )


def largest_difference(policy: Policy, model: Any, env: gymnasium.Env, vec_normalize: Any) -> float:
    """Return the largest distance between a point of the policy and that of the model, through the model's wrappers."""
    from stable_baselines3.common.monitor import Monitor

    made_up = _MadeUp(env.unwrapped)
    wrapped: gymnasium.Env = made_up
    for wrapper in reversed(wrappers_of(env)):
        # These only keep records, which may be open files.
        if isinstance(wrapper, Monitor | gymnasium.wrappers.RecordVideo | gymnasium.wrappers.PassiveEnvChecker):
            continue
        wrapped = copy.deepcopy(wrapper, {id(wrapper.env): wrapped})
        if isinstance(wrapped, gymnasium.wrappers.NormalizeObservation):
            wrapped.update_running_mean = False
    agent = PolicyAgent(policy)
    differences = []
    for made_up.size in _SIZES:
        shown, _ = wrapped.reset()
        try:
            agent.reset(made_up.observation_space, made_up.action_space, np.random.default_rng(0))
        except InputError:
            # A wrapper has changed the number of inputs or of outputs.
            return np.inf
        for _ in range(_STEPS):
            point = agent.act(made_up.observation, {})
            shown = shown if vec_normalize is None else vec_normalize.normalize_obs(shown)
            shown = wrapped.step(model.predict(shown, deterministic=True)[0])[0]
            differences.append(np.abs(point - made_up.action).max())
    return float(np.max(differences))
