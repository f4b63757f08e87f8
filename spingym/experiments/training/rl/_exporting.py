"""Turn a Stable-Baselines3 model into a policy of plain arrays."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from spingym.envs import Remember
from spingym.errors import InputError
from spingym.learned.policies import Policy
from spingym.learned.policies.policy import ACTIVATIONS
from spingym.learned.policies.scan_layers import ScanLayer, read_scans
from spingym.scans import Floats

from ._rehearsal import largest_difference, single_environment, wrappers_of

# The model computes in single precision, so the two may differ by this much, in a box from -1 to 1.
_TOLERANCE = 1e-3
_SUPPORTED = "Remember, FlattenObservation, NormalizeObservation, RescaleAction, ClipAction and VecNormalize"


def actor_of(model: Any) -> Any:
    """Return the layers from a model's features to its most likely action, as one torch module."""
    from torch import nn

    policy = model.policy
    if hasattr(policy, "action_net"):
        squash = [nn.Tanh()] if policy.squash_output else []
        return nn.Sequential(*policy.mlp_extractor.policy_net, policy.action_net, *squash)
    if hasattr(getattr(policy, "actor", None), "latent_pi"):
        return nn.Sequential(*policy.actor.latent_pi, *_leaves(policy.actor.mu), nn.Tanh())
    if hasattr(getattr(policy, "actor", None), "mu"):
        return policy.actor.mu
    raise InputError(f"Only policies of PPO, A2C, SAC, TD3 and DDPG can be exported, not a {type(policy).__name__}.")


def _leaves(module: Any) -> Iterator[Any]:
    """Yield the innermost layers of a torch module, in the order in which they were added."""
    return (each for each in module.modules() if not any(each.children()))


def _arrays(module: Any) -> tuple[Floats, Floats]:
    weights = module.weight.detach().cpu().numpy().astype(float)
    return weights, np.zeros(len(weights)) if module.bias is None else module.bias.detach().cpu().numpy().astype(float)


def _scan_layer(module: Any) -> ScanLayer:
    def pair(size: Any) -> tuple[int, int]:
        rows, columns = np.broadcast_to(size, 2)
        return int(rows), int(columns)

    match type(module).__name__:
        case "Conv2d" if not isinstance(module.padding, str) and module.groups == 1:
            return ScanLayer("convolution", *_arrays(module), stride=pair(module.stride), padding=pair(module.padding))
        case "Linear":
            return ScanLayer("dense", *_arrays(module))
        case "ReLU" | "Tanh" | "Flatten" as name:
            return ScanLayer(name.lower())
        case "AvgPool2d" | "MaxPool2d" as name:
            kind = "average_pool" if name == "AvgPool2d" else "max_pool"
            return ScanLayer(kind, window=pair(module.kernel_size), stride=pair(module.stride))
        case "AdaptiveAvgPool2d" if pair(module.output_size) == (1, 1):
            return ScanLayer("mean")
    raise InputError(
        f"The layer {module} cannot be exported. A scan may pass Conv2d, Linear, ReLU, Tanh, Flatten, AvgPool2d, "
        "MaxPool2d and AdaptiveAvgPool2d(1)."
    )


def _scan_layers(model: Any) -> tuple[ScanLayer, ...]:
    """Return the layers that read the scan. A model that gets no scan has none."""
    policy = model.policy
    extractor = policy.pi_features_extractor if hasattr(policy, "action_net") else policy.actor.features_extractor
    by_key = getattr(extractor, "extractors", None)
    plain = [extractor] if by_key is None else [part for key, part in by_key.items() if key != "scan"]
    if any(type(layer).__name__ != "Flatten" for part in plain for layer in _leaves(part)):
        raise InputError(
            "A feature extractor of your own can be exported only if it is a CombinedExtractor, and has layers for "
            "the scan alone."
        )
    return tuple(map(_scan_layer, _leaves(by_key["scan"]))) if by_key is not None and "scan" in by_key else ()


def _dense_part(model: Any) -> dict[str, Any]:
    """Return the fields of a `Policy` that come from the actor's dense layers."""
    modules = list(actor_of(model))
    last = max(index for index, module in enumerate(modules) if hasattr(module, "weight"))
    kinds = {type(module).__name__.lower() for module in modules[: last + 1]} - {"linear"}
    if len(kinds) > 1 or not kinds <= set(ACTIVATIONS):
        raise InputError(f"Only tanh or relu layers can be exported, and not {', '.join(sorted(kinds))}.")
    layers = [_arrays(module) for module in modules if hasattr(module, "weight")]
    after = {type(module).__name__: module for module in modules[last + 1 :]}
    actions = model.action_space
    if "Tanh" not in after and np.isfinite(actions.high - actions.low).all():
        # The model's actions are clipped to its own space, and RescaleAction maps that onto -1 to 1.
        weights, biases = layers[-1]
        half = (actions.high - actions.low) / 2
        layers[-1] = (weights / half[:, np.newaxis], (biases - actions.low) / half - 1)
    return {
        "layers": tuple(layers),
        "activation": kinds.pop() if kinds else "tanh",
        "squash": "Tanh" in after,
        "output_limit": after["Hardtanh"].max_val if "Hardtanh" in after else None,
    }


def _normalisation(policy: Policy, model: Any, wrappers: list[Any], vec_normalize: Any) -> Floats | None:
    """Return the mean, spread and limit of each input, through every wrapper that normalises, innermost first."""
    stages = [
        (each.obs_rms.mean, np.sqrt(each.obs_rms.var + each.epsilon), np.inf)
        for each in reversed(wrappers)
        if isinstance(each, gymnasium.wrappers.NormalizeObservation)
    ]
    if vec_normalize is not None and vec_normalize.norm_obs:
        stages.append(_vec_normalize_stage(policy, model, vec_normalize))
    if not stages:
        return None
    total = np.tile([[0.0], [1.0], [np.inf]], policy.layers[0][0].shape[1])
    for mean, spread, largest in stages:
        total[0] += mean * total[1]
        total[1] *= spread
        total[2] = largest
    return total


def _vec_normalize_stage(policy: Policy, model: Any, wrapper: Any) -> tuple[Any, Any, Any]:
    if not isinstance(wrapper.obs_rms, dict):
        return wrapper.obs_rms.mean, np.sqrt(wrapper.obs_rms.var + wrapper.epsilon), wrapper.clip_obs
    if "scan" in wrapper.obs_rms:
        raise InputError("VecNormalize must leave the scan an image. Give it norm_obs_keys without 'scan'.")
    columns = []
    for key, space in model.observation_space.items():
        if key in wrapper.obs_rms:
            seen = wrapper.obs_rms[key]
            columns.append([seen.mean, np.sqrt(seen.var + wrapper.epsilon), np.full(space.shape, wrapper.clip_obs)])
        else:
            blank = np.zeros((*space.shape[1:], 1))
            width = len(read_scans(policy.scan_layers, blank)) if key == "scan" else spaces.flatdim(space)
            columns.append(list(np.tile([[0.0], [1.0], [np.inf]], width)))
    mean, spread, largest = np.hstack(columns)
    return mean, spread, largest


def policy_of(
    model: Any, env: gymnasium.Env, card: Mapping[str, Any] | None = None, vec_normalize: Any = None
) -> Policy:
    """Return a model's policy, unchecked. `env` is the environment that it was trained on, with its wrappers."""
    wrappers = wrappers_of(env)
    points = env.unwrapped.observation_space
    if getattr(env.unwrapped, "interface", None) != "points" or not isinstance(points, spaces.Dict):
        raise InputError("Only a policy for a search environment on the point interface can be exported.")
    memory = next((each.memory for each in wrappers if isinstance(each, Remember)), None)
    policy = Policy(
        **_dense_part(model),
        keys=memory.keys if memory else tuple(points.spaces),
        probes=memory.probes if memory else None,
        moved=memory.moved if memory else None,
        trend=bool(memory and memory.trend),
        scan_layers=_scan_layers(model),
        card=dict(card or {}),
    )
    return replace(policy, normalisation=_normalisation(policy, model, wrappers, vec_normalize))


def export_policy(model: Any, env: Any, path: str | os.PathLike[str]) -> str:
    """Write your own Stable-Baselines3 model as a policy that plays without torch.

    The policy and `model.predict` are first shown the same made-up episodes, the model through copies of its wrappers.
    If the points that they choose differ, nothing is written. The environment itself is not stepped.

    Args:
        model: PPO, A2C, SAC, TD3 or DDPG, with dense tanh or ReLU layers, and convolutional ones for a scan.
        env: the search environment that it was trained on, with its wrappers, or the `VecEnv` around it. The policy
            takes in `Remember`, `FlattenObservation`, `NormalizeObservation`, `RescaleAction`, `ClipAction` and
            `VecNormalize`, with their statistics as they stand.
        path: the file to write.

    Returns:
        The text that names the agent which plays it, for `bench` and `--agent`.

    Examples:
        >>> import tempfile, spingym
        >>> from stable_baselines3 import PPO
        >>> env = spingym.make("DonorBalance")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     export_policy(PPO("MultiInputPolicy", env), env, f"{folder}/mine.npz").startswith("rl:policy=")
        True
    """
    from stable_baselines3.common.vec_env import VecEnv, unwrap_vec_normalize

    if not Path(path).parent.is_dir() or Path(path).is_dir():
        raise InputError(f"Cannot write a policy to {path}. Give a file in a folder that exists.")
    vec_normalize = (unwrap_vec_normalize(env) if isinstance(env, VecEnv) else None) or model.get_vec_normalize_env()
    single = single_environment(env)
    card = {"algorithm": type(model).__name__, "steps": model.num_timesteps}
    try:
        policy = policy_of(model, single, card, vec_normalize)
        difference = largest_difference(policy, model, single, vec_normalize)
    except InputError:
        raise
    except (ValueError, RuntimeError, KeyError, IndexError) as error:
        raise InputError(
            f"The model does not fit this environment ({error}). Give its own environment, with its wrappers."
        ) from error
    if not difference <= _TOLERANCE:
        found = ", ".join(type(each).__name__ for each in wrappers_of(single)) or "none"
        size = f"by up to {difference:.2g} in a box from -1 to 1" if np.isfinite(difference) else "in what they read"
        raise InputError(
            f"The policy would not act as the model does: they differ {size}. So nothing was written. Of the wrappers "
            f"that change observations or actions, only {_SUPPORTED} can be exported. This environment has: {found}."
        )
    policy.save(path)
    return f"rl:policy={os.fspath(path)}"
