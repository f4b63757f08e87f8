"""Train a policy for a search environment."""

import json
import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from spingym.agents import PolicyAgent
from spingym.envs import Remember, SearchTask, Task, make
from spingym.envs.building import read_environment
from spingym.errors import InputError, UnknownNameError

from .._prerequisites import require_extra
from ._exporting import policy_of
from ._imitation import imitate
from ._progress import Evaluation, Progress
from ._replaying import SavedStart

if TYPE_CHECKING:
    from ._learner import Recipe

# Benchmarks report on the seeds below this one, so checkpoints are chosen on those from here up.
_EVALUATION_SEEDS = 10_000


@dataclass(frozen=True)
class TrainedPolicy:
    """The policy that a training run kept, and its scores on the evaluation seeds.

    Args:
        agent: the text that names the agent which plays it, for `bench` and `--agent`.
        path: its file.
        success_rate: the share of episodes with a true claim.
        false_claim_rate: the share with a false one.
        lab_seconds_per_success: all lab time (s) over the number of successes, or None if there is none.
    """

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
    discount: float = 0.9,
    depth: int = 3,
    controls: Sequence[str] | None = None,
    difficulties: Sequence[str] | None = None,
    step_cost: float = 0.0,
    visits: int = 4,
    final_noise: float | None = None,
    anneal: bool = False,
    settings: Mapping[str, Any] | None = None,
    processor: str = "cpu",
    checkpoints: int = 4,
    time_cost: float = 0.0,
    false_claim_cost: float = 0.0,
    half_distance: float | None = None,
    trend: bool = False,
    reads: Sequence[str] | None = None,
    **options: Any,
) -> TrainedPolicy:
    """Train with Stable-Baselines3, and keep the checkpoint that plays best on other seeds.

    Training is on a batched environment where there is one. Checkpoints are always scored on the ordinary one.

    Args:
        env: a search environment. With `observe="scan"` the policy is convolutional.
        out: the folder for `policy.npz`, `checkpoint.npz`, `curve.csv` and `curve.png`.
        algorithm: `ppo` or `sac`.
        steps: of reinforcement learning.
        imitation: steps before that, in which the policy imitates a teacher who may know the simulator's truth.
        reward: `truth` rewards by the judge. The policy itself sees measurements only.
        probes: the length of the policy's memory.
        width: of its hidden layers.
        learning_rate: of reinforcement learning. After imitation, 3% of it is used.
        envs: how many environments step together.
        processes: give each of them a process of its own. They are then ordinary ones, and not batched.
        evaluation: how many seeds, from 10,000 up, each checkpoint plays.
        seed: of the first weights and the training devices.
        resume: go on from the checkpoint in `out`, with a fresh optimiser and replay buffer. `steps` may be raised.
        progress: is told of each checkpoint.
        discount: the worth of a reward that comes one step later, from 0 to 1.
        depth: the number of hidden layers.
        controls: the names of the box's coordinates that the policy moves. By default, all.
        difficulties: those of the training environments, in turn: `["lab", "lab", "wild"]` makes a third of them wild.
            Checkpoints are scored at the difficulty of `env`.
        step_cost: is taken off every step's reward, so that the policy hurries even where its score is good.
        visits: for how many episodes in a row a simulated device is kept.
        final_noise: PPO's noise on its moves is forced down to this by the last step. A full move is 1.
        anneal: let the learning rate fall evenly to zero. The last checkpoint is then the one that is kept.
        settings: any further arguments of Stable-Baselines3's `PPO` or `SAC`, such as `{"n_epochs": 4}`.
        processor: torch's name for it: `cpu`, `cuda`, `cuda:1`, `mps` or `auto`.
        checkpoints: how many times the policy is scored and stored during reinforcement learning.
        time_cost: is taken off the reward for each second of lab time, so that slow repeats count too.
        false_claim_cost: is taken off the reward of a false claim, on top of the 1 that `reward="truth"` takes.
        half_distance: with `reward="truth"`, the judge's distance d costs d / (d + half_distance) in place of d. A
            small value makes the last steps towards the goal count as much as the first.
        trend: let the memory hold a plane through all of an episode's probes, as `Remember` explains.
        reads: the names of the observation's numbers that the policy is shown. By default, all.
        **options: go to `spingym.make`.

    Returns:
        The policy that was kept, with its scores.

    Examples:
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     result = train_rl("DonorBalance", folder, steps=64, evaluation=1, settings={"n_steps": 16})
        >>> result.agent.startswith("rl:policy=")
        True
    """
    require_extra("torch", "stable_baselines3")
    from ._learner import QuietingNoise, Recipe, check_settings, new_model, training_envs

    recipe = Recipe(
        algorithm=algorithm,
        steps=steps,
        imitation=imitation,
        probes=probes,
        width=width,
        learning_rate=learning_rate,
        seed=seed,
        discount=discount,
        depth=depth,
        controls=_names(controls),
        difficulties=_names(difficulties),
        step_cost=step_cost,
        time_cost=time_cost,
        false_claim_cost=false_claim_cost,
        half_distance=half_distance,
        trend=trend,
        reads=_names(reads),
        visits=visits,
        final_noise=final_noise,
        anneal=anneal,
        settings=dict(settings or {}),
    )
    _check_numbers(recipe, envs=envs, evaluation=evaluation, checkpoints=checkpoints)
    check_settings(recipe, processor)
    task, options = read_environment(env, **options, reward=reward)
    _check_task(task, options, recipe)
    options["interface"] = "points"
    plain = make(task, **options)
    wrapped = Remember(plain, **recipe.memory)
    about = {"env": env if isinstance(env, str) else task.name, "difficulty": plain.difficulty, "reward": reward}
    about |= {"observe": "scan"} if plain.observe == "scan" else {}
    run = Progress(Path(out), about | _stored(recipe), resume, keeps_last=anneal)
    done = run.steps(algorithm)
    vector = training_envs(task, options, recipe, envs, processes, done)

    def checkpoint(phase: str, steps_done: int) -> None:
        policy = policy_of(model, wrapped, {"box": list(plain.goal.box)})
        result = Evaluation.of(phase, steps_done, [start.play(PolicyAgent(policy)) for start in tests])
        run.add(result, policy, {name: value.cpu().numpy() for name, value in model.policy.state_dict().items()})
        run.write_curve()
        if progress:
            time = f", {result.lab_seconds_per_success:.3g} s each" if result.lab_seconds_per_success else ""
            progress(f"{phase}, {steps_done:,} steps: {result.success_rate:.0%} successes{time}")

    try:
        model = new_model(recipe, vector, processor, run.state, done)
        # A network that cannot be exported is refused now, and not at the first checkpoint.
        policy_of(model, wrapped)
        run.make_folder()
        tests = [SavedStart(plain, _EVALUATION_SEEDS + offset) for offset in range(evaluation)]
        if run.steps("imitation") < imitation:
            for played in imitate(model, plain, wrapped, recipe.seeds(0, 0), imitation, np.random.default_rng(seed)):
                checkpoint("imitation", played)
        while (left := steps - model.num_timesteps) > 0:
            model.learn(min(left, math.ceil(steps / checkpoints)), QuietingNoise(recipe), reset_num_timesteps=False)
            checkpoint(algorithm, model.num_timesteps)
    finally:
        vector.close()
    best = run.best
    path = str(run.policy_file.resolve())
    return TrainedPolicy(
        f"rl:policy={path}", path, best.success_rate, best.false_claim_rate, best.lab_seconds_per_success
    )


def _names(names: Sequence[str] | None) -> list[str] | None:
    """Return a list of names, which may be written as `a+b`."""
    return None if names is None else names.split("+") if isinstance(names, str) else list(names)


def _check_numbers(recipe: "Recipe", **counts: int) -> None:
    if recipe.algorithm not in ("ppo", "sac"):
        raise UnknownNameError.among("algorithm", recipe.algorithm, ("ppo", "sac"))
    if min(recipe.steps, recipe.imitation, recipe.seed) < 0 or not recipe.steps + recipe.imitation:
        raise InputError("steps, imitation and seed cannot be negative, and steps or imitation must be above 0.")
    for name, count in (counts | {"width": recipe.width, "depth": recipe.depth, "visits": recipe.visits}).items():
        if count < 1:
            raise InputError(f"{name} must be at least 1, not {count}.")
    if not 0 < recipe.learning_rate < math.inf:
        raise InputError(f"The learning rate must be above zero and finite, not {recipe.learning_rate}.")
    if not 0 <= recipe.discount <= 1:
        raise InputError(f"The discount must be from 0 to 1, not {recipe.discount}.")
    for name in ("step_cost", "time_cost", "false_claim_cost"):
        if not math.isfinite(cost := getattr(recipe, name)):
            raise InputError(f"The {name.replace('_', ' ')} must be finite, not {cost}.")
    if recipe.half_distance is not None and not 0 < recipe.half_distance < math.inf:
        raise InputError(f"half_distance must be above zero and finite, not {recipe.half_distance}.")
    if recipe.final_noise is not None and not (recipe.algorithm == "ppo" and 0 < recipe.final_noise < math.inf):
        raise InputError(f"final_noise is for PPO, and must be above zero and finite, not {recipe.final_noise}.")
    if recipe.difficulties is not None and not 0 < len(recipe.difficulties) <= counts["envs"]:
        raise InputError(f"Give from 1 to {counts['envs']} difficulties, as each needs an environment of its own.")


def _check_task(task: Task, options: Mapping[str, Any], recipe: "Recipe") -> None:
    if not isinstance(task, SearchTask):
        raise InputError(f"{task.name} is a tune-up. Train on the search environment of one of its stages.")
    if not (options.get("device") is None or callable(options["device"])):
        raise InputError(
            "Training plays thousands of episodes on simulators, and never on one given device. To train on a GPU, "
            "use the option processor."
        )
    if recipe.half_distance is not None and options["reward"] != "truth":
        raise InputError("half_distance shapes the judge's distance, so it needs the reward truth.")
    if recipe.imitation and not task.judge:
        raise InputError(f"{task.name} has no judge, so there is no teacher to imitate. Set imitation to 0.")
    if recipe.imitation and options.get("observe") == "scan":
        raise InputError("Imitation cannot teach a policy that reads scans. Set imitation to 0.")


def _stored(recipe: "Recipe") -> dict[str, Any]:
    """Return the settings as a run's files keep them. Those with their default are left out, as in older runs."""
    defaults: dict[str, Any] = {each.name: each.default for each in fields(recipe)}
    defaults["settings"] = {}
    changed = {name: value for name, value in asdict(recipe).items() if value != defaults[name]}
    return json.loads(json.dumps(changed, default=lambda value: getattr(value, "__name__", type(value).__name__)))
