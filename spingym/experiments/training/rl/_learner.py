"""Build the Stable-Baselines3 model of a training run, and the environments that it learns on."""

import functools
import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.torch_layers import CombinedExtractor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecEnv, VecEnvWrapper, VecNormalize
from torch import nn

from spingym.envs import Remember, Task, make
from spingym.envs.search import VERDICT_REWARDS
from spingym.errors import InputError, UnknownNameError
from spingym.vector import RememberVector, to_stable_baselines
from spingym.vector.building import batched_search
from spingym.vector.joined import Joined

from ._replaying import Replaying

# Benchmarks report on seeds below 10,000, and checkpoints play the next ones. Training draws from far above.
_TRAINING_SEEDS = 1_000_000
# Each environment of a run has a stream of so many seeds, and a run has room for 1,000 streams.
_SEEDS_A_STREAM = 100_000
# PPO collects this many steps, from all environments together, before each update.
_ROLLOUT = 1024
# It takes at least this many from each environment, so that a rollout holds whole episodes.
_SHORTEST_ROLLOUT = 2
# PPO explores with a noise of e to this power on its moves: about half of a full move.
_LOG_STD = -0.7
# After imitation it explores with much less noise, so that it stays near what it has learnt.
_CAREFUL_LOG_STD = -3.0
# For the same reason it then uses this share of the learning rate.
_CAREFUL_SHARE = 0.03
# The run sets these itself.
_OWN_SETTINGS = {"policy": "", "env": "", "seed": "seed", "device": "processor", "gamma": "discount"}
_OWN_SETTINGS |= {"learning_rate": "learning_rate", "_init_setup_model": ""}


@dataclass(frozen=True)
class Recipe:
    """The settings of `train_rl` that decide what is learnt. It explains them."""

    algorithm: str
    steps: int
    imitation: int
    probes: int
    width: int
    learning_rate: float
    seed: int
    discount: float = 0.9
    depth: int = 3
    controls: Sequence[str] | None = None
    difficulties: Sequence[str] | None = None
    step_cost: float = 0.0
    time_cost: float = 0.0
    false_claim_cost: float = 0.0
    half_distance: float | None = None
    trend: bool = False
    reads: Sequence[str] | None = None
    visits: int = 4
    final_noise: float | None = None
    anneal: bool = False
    settings: Mapping[str, Any] = field(default_factory=dict)

    @property
    def memory(self) -> dict[str, Any]:
        """The arguments of `Remember` and of `RememberVector`."""
        return {"probes": self.probes, "controls": self.controls, "trend": self.trend, "reads": self.reads}

    def seeds(self, stream: int, done: int) -> range:
        """Return the seeds of one environment's devices. A run that has `done` steps already goes on with new ones."""
        first = _TRAINING_SEEDS + _SEEDS_A_STREAM * (1000 * self.seed + stream)
        return range(first + done % (_SEEDS_A_STREAM // 2), first + _SEEDS_A_STREAM)


class ScanExtractor(CombinedExtractor):
    """Reads a scan with a network that is small enough to train on one core: half a million products an image.

    It takes the mean of each feature over the image, so it sees which way lines run but not where they are.
    """

    def __init__(self, observation_space: spaces.Dict) -> None:
        features = 32
        super().__init__(observation_space, cnn_output_dim=features)
        self.extractors["scan"] = nn.Sequential(
            nn.Conv2d(1, 16, kernel_size=8, stride=4),
            nn.ReLU(),
            nn.Conv2d(16, features, kernel_size=3, stride=2),
            nn.ReLU(),
            nn.AdaptiveAvgPool2d(1),
            nn.Flatten(),
        )

    def start_as_edge_filters(self) -> None:
        """Start the first layer as edge filters at even angles. Random ones would see mostly noise and level."""
        first: Any = self.extractors["scan"].get_submodule("0")
        count, _, side, _ = first.weight.shape
        y, x = torch.meshgrid(*[torch.arange(side) - (side - 1) / 2] * 2, indexing="ij")
        angles = torch.arange(count).reshape(-1, 1, 1, 1) * (2 * math.pi / count)
        across = x * angles.cos() + y * angles.sin()
        along = y * angles.cos() - x * angles.sin()
        # The slope of a Gaussian that is one pixel wide across the edge, and three along it.
        first.weight.data = across * torch.exp(-(across**2 + (along / 3) ** 2) / 2)


class Costs(VecEnvWrapper):
    """Shapes each reward by the recipe: the cost of the distance, of the step, of its lab time and of a false claim."""

    def __init__(self, venv: VecEnv, recipe: Recipe) -> None:
        super().__init__(venv)
        self._recipe = recipe
        self._seconds: np.ndarray = np.zeros(venv.num_envs)

    def reset(self) -> Any:
        """Start every episode, and its clock."""
        self._seconds[:] = 0
        return self.venv.reset()

    def step_wait(self) -> Any:
        """Step every copy, and charge it."""
        observations, rewards, ended, infos = self.venv.step_wait()
        recipe = self._recipe
        seconds = np.array([info["lab_seconds"] for info in infos])
        earned = np.array([VERDICT_REWARDS[info.get("verdict", "no_claim")] for info in infos])
        if recipe.half_distance is not None:
            distances = np.maximum(earned - rewards, 0.0)
            rewards = earned - distances / (distances + recipe.half_distance)
        false_claims = earned < 0
        costs = recipe.step_cost + recipe.time_cost * (seconds - self._seconds) + recipe.false_claim_cost * false_claims
        self._seconds = np.where(ended, 0.0, seconds)
        return observations, rewards - costs, ended, infos


class QuietingNoise(BaseCallback):
    """Holds PPO's noise under a limit that falls, evenly on a logarithmic scale, to `final_noise` at the last step."""

    def __init__(self, recipe: Recipe) -> None:
        super().__init__()
        self._recipe = recipe

    def _on_rollout_start(self) -> None:
        if self._recipe.final_noise is not None:
            first = self.model.policy_kwargs["log_std_init"]
            share = self.model.num_timesteps / self._recipe.steps
            log_std: Any = self.model.policy.log_std
            log_std.data.clamp_(max=first + share * (math.log(self._recipe.final_noise) - first))

    def _on_step(self) -> bool:
        return True


def check_settings(recipe: Recipe, processor: str) -> None:
    """Refuse a setting that the algorithm lacks, or a processor that torch cannot use."""
    names = set(inspect.signature(PPO if recipe.algorithm == "ppo" else SAC).parameters)
    for name in recipe.settings:
        if name in _OWN_SETTINGS:
            remedy = f" Use the option {_OWN_SETTINGS[name]}." if _OWN_SETTINGS[name] else ""
            raise InputError(f"{name} is set by the training run itself.{remedy}")
        if name not in names:
            raise UnknownNameError.among(f"setting of {recipe.algorithm.upper()}", name, names - set(_OWN_SETTINGS))
    try:
        if processor != "auto":
            torch.zeros(1, device=processor)
    except (RuntimeError, AssertionError) as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"torch cannot use the processor {processor!r}: {cause}. Try cpu, cuda or auto.") from None


def training_envs(
    task: Task, options: Mapping[str, Any], recipe: Recipe, count: int, processes: bool, done: int
) -> VecEnv:
    """Return `count` environments with a memory: batched where the task and its options allow it, and else ordinary."""
    difficulties = recipe.difficulties or [options.get("difficulty", "lab")]
    each_env = [difficulties[index % len(difficulties)] for index in range(count)]
    batches = [
        batched_search(task, each_env.count(difficulty), recipe.visits, {**options, "difficulty": difficulty})
        for difficulty in dict.fromkeys(each_env)
    ]
    envs: VecEnv
    if all(batches) and not processes:
        joined = Joined([batch for batch in batches if batch])
        envs = to_stable_baselines(RememberVector(joined, **recipe.memory))
    else:
        makers: list[Callable[[], Any]] = [
            functools.partial(_ordinary, task, {**options, "difficulty": name}, recipe, recipe.seeds(1 + index, done))
            for index, name in enumerate(each_env)
        ]
        # A process that is forked after QArray has run hangs.
        envs = SubprocVecEnv(makers, "spawn") if processes else DummyVecEnv(makers)
    envs = Costs(envs, recipe)
    # PPO clips the gradients of its actor and its critic together, so large returns would starve the actor.
    return VecNormalize(envs, norm_obs=False, gamma=recipe.discount) if recipe.algorithm == "ppo" else envs


def _ordinary(task: Task, options: Mapping[str, Any], recipe: Recipe, seeds: range) -> Remember:
    return Remember(Replaying(make(task, **options), seeds, recipe.visits), **recipe.memory)


def new_model(recipe: Recipe, envs: VecEnv, processor: str, state: Mapping[str, np.ndarray], done: int) -> Any:
    """Return the model on these environments, with the weights of `state` if it has `done` steps already."""
    sees_scans = isinstance(envs.observation_space, spaces.Dict)
    network: dict[str, Any] = {"net_arch": [recipe.width] * recipe.depth, "activation_fn": nn.ReLU}
    if sees_scans:
        network["features_extractor_class"] = ScanExtractor
    rate = recipe.learning_rate * (_CAREFUL_SHARE if recipe.imitation else 1)
    settings: dict[str, Any] = {"seed": recipe.seed, "device": processor, "gamma": recipe.discount}
    if recipe.algorithm == "ppo":
        network["log_std_init"] = _CAREFUL_LOG_STD if recipe.imitation else _LOG_STD
        rollout = recipe.settings.get("n_steps", max(_ROLLOUT // envs.num_envs, _SHORTEST_ROLLOUT))
        settings |= {"n_steps": rollout, "batch_size": max(rollout * envs.num_envs // 8, 2)}
    else:
        settings |= {"buffer_size": 200_000, "ent_coef": "auto_0.05"}
    settings |= recipe.settings
    algorithm: Any = PPO if recipe.algorithm == "ppo" else SAC
    try:
        settings["policy_kwargs"] = network | recipe.settings.get("policy_kwargs", {})
        model = algorithm("MultiInputPolicy" if sees_scans else "MlpPolicy", envs, rate, **settings)
    except (TypeError, ValueError, AssertionError) as error:
        raise InputError(f"Stable-Baselines3 refuses the settings {dict(recipe.settings)}: {error}") from error
    if recipe.anneal:
        # Stable-Baselines3's own schedule would start again at each checkpoint.
        model.lr_schedule = lambda _: rate * max(1 - model.num_timesteps / recipe.steps, 0.0)
    for module in model.policy.modules():
        if isinstance(module, ScanExtractor):
            module.start_as_edge_filters()
    if state:
        model.policy.load_state_dict({name: torch.as_tensor(value) for name, value in state.items()})
    model.num_timesteps = done
    # The model has seeded its environments with 0, 1, 2 and so on, which are the benchmarks' seeds.
    model.env.seed(recipe.seeds(1, done).start)
    return model
