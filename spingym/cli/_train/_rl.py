"""`spingym train rl`."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

import typer

from .._output import JsonFlag, chatter_to_stderr, print_json


def train(
    env: Annotated[str, typer.Option(metavar="ID", help="A search environment, with any options.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="For the policy and its learning curve.")] = Path("policy"),
    algorithm: Annotated[str, typer.Option(help="ppo or sac.")] = "ppo",
    steps: Annotated[int, typer.Option(help="Of reinforcement learning.")] = 20_000,
    imitation: Annotated[int, typer.Option(help="Steps before that, of imitating a teacher.")] = 0,
    reward: Annotated[str, typer.Option(help="measured, or truth for the judge's view.")] = "measured",
    probes: Annotated[int, typer.Option(help="The length of the policy's memory.")] = 3,
    width: Annotated[int, typer.Option(help="Of the three hidden layers.")] = 128,
    learning_rate: Annotated[float, typer.Option(help="Of reinforcement learning.")] = 1e-3,
    envs: Annotated[int, typer.Option(help="How many environments step together.")] = 4,
    processes: Annotated[bool, typer.Option("--processes", help="Give each environment a process.")] = False,
    evaluation: Annotated[int, typer.Option(help="How many other seeds each checkpoint plays.")] = 50,
    seed: Annotated[int, typer.Option(help="Of the first weights and the training devices.")] = 0,
    resume: Annotated[bool, typer.Option("--resume", help="Go on from the checkpoint in the folder.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Train a policy for the rl agent with Stable-Baselines3."""
    from spingym.experiments.training import rl

    learning: dict[str, Any] = {"algorithm": algorithm, "steps": steps, "imitation": imitation, "reward": reward}
    learning |= {"probes": probes, "width": width, "learning_rate": learning_rate, "envs": envs, "seed": seed}
    with chatter_to_stderr():
        result = rl.train_rl(
            env, out, **learning, processes=processes, evaluation=evaluation, resume=resume, progress=print
        )
    if as_json:
        print_json(dataclasses.asdict(result))
    else:
        print(f"The best checkpoint succeeds on {result.success_rate:.0%} of its test seeds. Play it as {result.agent}")
