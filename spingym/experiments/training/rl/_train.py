"""Train a policy for a search environment."""

import functools
import math
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, cast

import numpy as np

from spingym.agents import PolicyAgent
from spingym.envs import PointEnv, Remember, SearchTask, Task, make
from spingym.envs.building import read_environment
from spingym.errors import InputError, UnknownNameError

from .._prerequisites import require_extra
from ._exporting import policy_of
from ._imitation import imitate
from ._progress import Evaluation, Progress
from ._scenes import Replaying, Scene

# Benchmarks report on seeds below 10,000. Checkpoints are chosen on the next ones, and training draws from far above.
_EVALUATION_SEEDS = 10_000
_TRAINING_SEEDS = 1_000_000
_SEEDS_A_STREAM = 100_000
_CHECKPOINTS = 4
_REPEATS = 4
_ROLLOUT = 1024
# After imitation, a policy explores with this much noise on its moves, and learns this much more slowly.
_CAREFUL_LOG_STD = -3.0
_CAREFUL_SHARE = 0.03


@dataclass(frozen=True)
class TrainedPolicy:
    """A training run's best policy: the `agent` that plays it, its file, and its scores on the evaluation seeds."""

    agent: str
    path: str
    success_rate: float
    false_claim_rate: float
    lab_seconds_per_success: float | None


def train_rl(
    env: str | Task,
    out: str | os.PathLike[str] = "policy",
    *,
    algorithm: Literal["ppo", "sac"] = "ppo",
    steps: int = 20_000,
    imitation: int = 0,
    reward: Literal["measured", "truth"] = "measured",
    probes: int = 3,
    width: int = 128,
    learning_rate: float = 1e-3,
    envs: int = 4,
    processes: bool = False,
    evaluation: int = 50,
    seed: int = 0,
    resume: bool = False,
    progress: Callable[[str], None] | None = None,
    **options: Any,
) -> TrainedPolicy:
    """Train with Stable-Baselines3, and keep the checkpoint that plays best on other seeds.

    Args:
        env: a search environment. Further `options` go to `make`.
        out: the folder for `policy.npz`, `checkpoint.npz`, `curve.csv` and `curve.png`.
        algorithm, steps: of reinforcement learning.
        imitation: steps before that, in which the policy imitates a teacher who may know the simulator's truth.
        reward: `truth` rewards by the judge. The policy itself sees measurements only.
        probes: the length of the policy's memory.
        width: of its three hidden layers.
        learning_rate: of reinforcement learning. After imitation, 3% of it is used.
        envs, processes: how many environments step together, and whether each has a process of its own.
        evaluation: how many seeds, from 10,000 up, each checkpoint plays.
        seed: of the first weights and the training devices.
        resume: go on from the checkpoint in `out`, with a fresh optimiser and replay buffer. `steps` may be raised.
        progress: is told of each checkpoint.
    """
    if algorithm not in ("ppo", "sac"):
        raise UnknownNameError.among("algorithm", algorithm, ("ppo", "sac"))
    if min(steps, imitation, seed) < 0 or not steps + imitation:
        raise InputError("steps, imitation and seed cannot be negative, and steps or imitation must be above 0.")
    if min(width, envs, evaluation) < 1:
        raise InputError(f"width, envs and evaluation must be at least 1, not {width}, {envs} and {evaluation}.")
    if not 0 < learning_rate < math.inf:
        raise InputError(f"The learning rate must be above zero and finite, not {learning_rate}.")
    task, options = read_environment(env, **options, reward=reward)
    if not isinstance(task, SearchTask):
        raise InputError(f"{task.name} is a tune-up. Train on the search environment of one of its stages.")
    if not (options.get("device") is None or callable(options["device"])):
        raise InputError("Training plays thousands of episodes on simulators, and never on one given device.")
    if imitation and not task.judge:
        raise InputError(f"{task.name} has no judge, so there is no teacher to imitate. Set imitation to 0.")
    require_extra("torch", "stable_baselines3")
    build = functools.partial(make, task, **options | {"interface": "points"})
    plain = cast(PointEnv, build())
    wrapped = Remember(plain, probes)
    settings = {"env": env if isinstance(env, str) else task.name, "difficulty": options.get("difficulty", "lab")}
    settings |= {"algorithm": algorithm, "steps": steps, "imitation": imitation, "reward": reward, "probes": probes}
    run = Progress(Path(out), settings | {"width": width, "learning_rate": learning_rate, "seed": seed}, resume)

    def seeds(stream: int) -> range:
        first = _TRAINING_SEEDS + _SEEDS_A_STREAM * (1000 * seed + stream)
        return range(first + run.steps(algorithm) % (_SEEDS_A_STREAM // 2), first + _SEEDS_A_STREAM)

    makers = [functools.partial(_training_env, build, seeds(1 + stream), probes) for stream in range(envs)]
    model = _model(algorithm, makers, processes, width, learning_rate, bool(imitation), seed, run.state)
    tests = [Scene(plain, _EVALUATION_SEEDS + offset) for offset in range(evaluation)]

    def checkpoint(phase: str, done: int) -> None:
        policy = policy_of(model, wrapped)
        result = Evaluation.of(phase, done, [scene.play(PolicyAgent(policy)) for scene in tests])
        policy = replace(policy, card={"box": list(tests[0].info["box"])})
        run.add(result, policy, {name: value.cpu().numpy() for name, value in model.policy.state_dict().items()})
        run.write_curve()
        if progress:
            time = f", {result.lab_seconds_per_success:.3g} s each" if result.lab_seconds_per_success else ""
            progress(f"{phase}, {done:,} steps: {result.success_rate:.0%} successes{time}")

    try:
        if run.steps("imitation") < imitation:
            for done in imitate(model, plain, wrapped, seeds(0), imitation, np.random.default_rng(seed)):
                checkpoint("imitation", done)
        model.num_timesteps = run.steps(algorithm)
        while (left := steps - model.num_timesteps) > 0:
            model.learn(min(left, math.ceil(steps / _CHECKPOINTS)), reset_num_timesteps=False)
            checkpoint(algorithm, model.num_timesteps)
    finally:
        model.env.close()
    best = run.best
    path = str(run.policy_file.resolve())
    return TrainedPolicy(
        f"rl:policy={path}", path, best.success_rate, best.false_claim_rate, best.lab_seconds_per_success
    )


def _training_env(build: Callable[[], Any], seeds: range, probes: int) -> Remember:
    return Remember(Replaying(build(), seeds, _REPEATS), probes)


def _model(
    algorithm: str,
    makers: list[Any],
    processes: bool,
    width: int,
    learning_rate: float,
    careful: bool,
    seed: int,
    state: dict[str, Any],
) -> Any:
    import torch
    from stable_baselines3 import PPO, SAC
    from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv

    # A process that is forked after QArray has run hangs.
    envs = SubprocVecEnv(makers, "spawn") if processes else DummyVecEnv(makers)
    network: dict[str, Any] = {"net_arch": [width] * 3, "activation_fn": torch.nn.ReLU}
    shared: dict[str, Any] = {"seed": seed, "device": "cpu", "gamma": 0.9, "policy_kwargs": network}
    shared["learning_rate"] = learning_rate * (_CAREFUL_SHARE if careful else 1)
    model: Any
    if algorithm == "ppo":
        network["log_std_init"] = _CAREFUL_LOG_STD if careful else -0.7
        rollout = max(_ROLLOUT // len(makers), 2)
        model = PPO("MlpPolicy", envs, n_steps=rollout, batch_size=rollout * len(makers) // 8, **shared)
    else:
        model = SAC("MlpPolicy", envs, buffer_size=200_000, ent_coef="auto_0.05", **shared)
    if state:
        model.policy.load_state_dict({name: torch.as_tensor(value) for name, value in state.items()})
    return model
