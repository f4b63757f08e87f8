"""The contract of a task, and of its goal."""

import warnings
from typing import Any

import numpy as np
from gymnasium.utils.env_checker import check_env

from spingym.agents import RandomAgent
from spingym.envs import Claim, GiveUp, PointEnv, RequestEnv, SearchTask, Task
from spingym.envs.building import read_environment

from .._benchmark._statistics import rate_interval
from ._promises import OWN_GENERATOR, Transcript, doing, require, require_simulated, shipped
from ._simulator import check_simulator

# A goal that is met by chance more often than this cannot tell good agents from lucky ones.
_MOST_GUESSED = 0.05


def check_task(task: str | Task | type[Task], *, guesses: int = 100, **options: Any) -> None:
    """Raise `ContractError` at the first promise that a task, its goal or its simulator breaks.

    The simulator passes `check_simulator`. The task can be sent to a worker, gives the hints that it names, and passes
    Gymnasium's checker on each interface. A goal's scores lie from 0 to its `worst`, and a seed repeats a search.
    Claiming the start or a random point does not succeed clearly more than 5% of the time.

    Args:
        task: an id, a task or its class.
        guesses: on how many seeds to try such claims.
        **options: passed to `make`.

    Examples:
        >>> check_task("DonorBalance", guesses=5)
    """
    built, options = read_environment(task, **options)
    require_simulated(options)
    del options["interface"]
    built = shipped(built, "The task")
    check_simulator(options.get("device") or built.simulator)
    transcript = Transcript()
    with doing(f"{built.name} cannot start an episode"):
        env = RequestEnv(built, recorder=transcript, **options)
        hints = env.reset(seed=0)[1]["briefing"].hints
    require(
        set(hints) == set(built.hints),
        f"The task names the hints {list(built.hints)}, but gives {list(hints)}. Make `hints` agree with its survey.",
    )
    interfaces: list[RequestEnv | PointEnv] = [env]
    if isinstance(built, SearchTask):
        with doing("The goal cannot be built"):
            interfaces.append(points := PointEnv(env))
        first = _search(points, transcript, 0, 0)
        _search(points, transcript, 1, 0)
        require(
            _search(points, transcript, 0, 1) == first,
            f"A seed does not repeat a search. Keep nothing in the task from one episode to the next. {OWN_GENERATOR}",
        )
    for each in interfaces:
        with doing(f"Gymnasium's checker refuses the {each.interface} interface"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            check_env(each, skip_render_check=True, skip_close_check=True)
    for kind in ("the start", "a random point") if guesses > 0 else ():
        with doing(f"Claiming {kind} fails"):
            hits = sum(_guess(env, seed, kind == "the start") for seed in range(guesses))
        require(
            (rate_interval(hits, guesses) or (0, 0))[0] <= _MOST_GUESSED,
            f"Claiming {kind} succeeds on {hits} of {guesses} seeds, so the goal can be guessed. Narrow the goal, "
            "widen the box, or draw the answer afresh for each seed.",
        )


def _search(env: PointEnv, transcript: Transcript, seed: int, global_seed: int) -> object:
    agent = RandomAgent()
    observations = []
    over = False
    with doing(f"A random search fails on seed {seed}", global_seed):
        observation, info = env.reset(seed=seed)
        before = len(transcript.events)
        agent.reset(env.observation_space, env.action_space, np.random.default_rng(seed))
        while not over:
            observation, _, terminated, truncated, info = env.step(agent.act(observation, info))
            observations.append({key: value.tolist() for key, value in observation.items()})
            for key, space in env.observation_space.items():  # type: ignore[attr-defined]
                require(
                    observation[key] in space,
                    f"The probe gave {key} = {observation[key]}. A score must lie from 0 to the goal's `worst`, and a "
                    "feature must be a finite number.",
                )
            over = terminated or truncated
    require(
        len(transcript.events) > before,
        "The guard refused every probe of a random search. Keep the goal's box within the device's limits.",
    )
    return observations, transcript.events, env.outcome()


def _guess(env: RequestEnv, seed: int, at_start: bool) -> bool:
    briefing = env.reset(seed=seed)[1]["briefing"]
    rng = np.random.default_rng(seed)
    if isinstance(env.task, SearchTask):
        goal = env.task.goal(briefing)
        claim = goal.claim(goal.point(rng.uniform(-1, 1, len(goal.box))))
    else:
        claim = Claim({control.name: rng.uniform(control.low, control.high) for control in env.description.controls})
    if "refused" in env.step(Claim(briefing.start) if at_start else claim)[-1]:
        env.step(GiveUp("The guess is outside the limits."))
    return env.outcome().verdict == "success"
