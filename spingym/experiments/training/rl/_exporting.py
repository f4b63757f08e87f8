"""Turn a Stable-Baselines3 model into a policy of plain arrays."""

import os
from collections.abc import Mapping
from typing import Any

import gymnasium
from gymnasium import spaces

from spingym.envs import Remember
from spingym.errors import InputError
from spingym.learned.policies import Policy
from spingym.learned.policies.policy import ACTIVATIONS


def actor_of(model: Any) -> Any:
    """Return the layers from a model's flat observation to its most likely action, as one torch module."""
    from torch import nn

    policy = model.policy
    if hasattr(policy, "action_net"):
        return nn.Sequential(*policy.mlp_extractor.policy_net, policy.action_net)
    if hasattr(getattr(policy, "actor", None), "latent_pi") and not policy.actor.use_sde:
        return nn.Sequential(*policy.actor.latent_pi, policy.actor.mu, nn.Tanh())
    raise InputError(f"Only the MLP policies of PPO, A2C and SAC can be exported, and not a {type(policy).__name__}.")


def policy_of(model: Any, env: gymnasium.Env, card: Mapping[str, Any] | None = None) -> Policy:
    """Return a model's policy. `env` is the environment that it was trained on, with its wrappers."""
    from stable_baselines3.common.torch_layers import CombinedExtractor, FlattenExtractor

    if model.get_vec_normalize_env() or model.policy.features_extractor_class not in (
        CombinedExtractor,
        FlattenExtractor,
    ):
        raise InputError("A model with VecNormalize or a feature extractor of its own cannot be exported.")
    if env.observation_space != model.observation_space:
        raise InputError("The model was trained on other observations. Give its own environment, with its wrappers.")
    modules = list(actor_of(model))
    squash = not hasattr(modules[-1], "weight")
    kinds = {type(module).__name__.lower() for module in modules[: len(modules) - squash]} - {"linear"}
    if len(kinds) > 1 or not kinds <= set(ACTIVATIONS):
        raise InputError(f"Only tanh or relu layers can be exported, and not {', '.join(sorted(kinds))}.")
    layers = tuple(
        (module.weight.detach().cpu().numpy().astype(float), module.bias.detach().cpu().numpy().astype(float))
        for module in modules
        if hasattr(module, "weight")
    )
    inner: Any = env
    while not isinstance(inner, Remember) and hasattr(inner, "env"):
        inner = inner.env
    if isinstance(inner, Remember):
        keys = inner.memory.keys
        probes = inner.memory.probes
    elif isinstance(env.observation_space, spaces.Dict):
        keys = tuple(env.observation_space.spaces)
        probes = None
    else:
        raise InputError("The environment must be a search environment as it is, or wrapped in spingym.envs.Remember.")
    return Policy(layers, kinds.pop() if kinds else "tanh", squash, keys, probes, dict(card or {}))


def export_policy(model: Any, env: gymnasium.Env, path: str | os.PathLike[str]) -> str:
    """Write your own PPO, A2C or SAC model as a policy, and return the agent that plays it.

    `env` is the search environment that it was trained on: as it is, or wrapped in `Remember`.
    """
    policy_of(model, env, {"algorithm": type(model).__name__, "steps": model.num_timesteps}).save(path)
    return f"rl:policy={os.fspath(path)}"
