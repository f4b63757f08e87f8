"""`spingym train rl`."""

import dataclasses
import json
from pathlib import Path
from typing import Annotated, Any

import typer

from spingym.errors import InputError

from .._output import JsonFlag, chatter_to_stderr, print_json


def _setting(text: str) -> tuple[str, Any]:
    """Return the name and value of `NAME=VALUE`. A value that is no JSON, such as `auto_0.1`, is text."""
    name, equals, value = text.partition("=")
    if not (name and equals and value):
        raise InputError(f"Cannot read --set {text!r}. Write it as NAME=VALUE, such as n_epochs=4.")
    try:
        return name, json.loads(value.lower() if value in ("True", "False") else value)
    except ValueError:
        return name, value


def train(
    env: Annotated[str, typer.Option(metavar="ID", help="A search environment, with any options.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="For the policy and its learning curve.")] = Path("policy"),
    algorithm: Annotated[str, typer.Option(help="ppo or sac.")] = "ppo",
    steps: Annotated[int, typer.Option(help="Of reinforcement learning.")] = 20_000,
    imitation: Annotated[int, typer.Option(help="Steps before that, of imitating a teacher.")] = 0,
    reward: Annotated[str, typer.Option(help="measured, or truth for the judge's view.")] = "measured",
    probes: Annotated[int, typer.Option(help="The length of the policy's memory.")] = 3,
    width: Annotated[int, typer.Option(help="Of the hidden layers.")] = 128,
    learning_rate: Annotated[float, typer.Option(help="Of reinforcement learning.")] = 1e-3,
    envs: Annotated[int, typer.Option(help="How many environments step together.")] = 4,
    processes: Annotated[bool, typer.Option("--processes", help="Give each environment a process.")] = False,
    evaluation: Annotated[int, typer.Option(help="How many other seeds each checkpoint plays.")] = 50,
    seed: Annotated[int, typer.Option(help="Of the first weights and the training devices.")] = 0,
    resume: Annotated[bool, typer.Option("--resume", help="Go on from the checkpoint in the folder.")] = False,
    discount: Annotated[float, typer.Option(help="The worth of a reward that comes one step later.")] = 0.9,
    depth: Annotated[int, typer.Option(help="The number of hidden layers.")] = 3,
    controls: Annotated[str | None, typer.Option(metavar="A+B", help="Move only these of the box's.")] = None,
    difficulties: Annotated[
        str | None, typer.Option(metavar="A+B", help="Of the training environments, in turn.")
    ] = None,
    step_cost: Annotated[float, typer.Option(help="Is taken off every step's reward.")] = 0.0,
    visits: Annotated[int, typer.Option(help="For how many episodes a simulated device is kept.")] = 4,
    final_noise: Annotated[float | None, typer.Option(help="Force PPO's noise down to this by the end.")] = None,
    anneal: Annotated[bool, typer.Option("--anneal", help="Let the learning rate fall to zero.")] = False,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="A setting of Stable-Baselines3, as JSON. Repeat for more."),
    ] = None,
    processor: Annotated[str, typer.Option("--processor", "--device", help="cpu, cuda, mps or auto.")] = "cpu",
    checkpoints: Annotated[int, typer.Option(help="How many times the policy is scored and stored.")] = 4,
    time_cost: Annotated[float, typer.Option(help="Is taken off the reward for each second of lab time.")] = 0.0,
    false_claim_cost: Annotated[float, typer.Option(help="Is taken off the reward of a false claim.")] = 0.0,
    half_distance: Annotated[float | None, typer.Option(help="The judge's distance that costs one half.")] = None,
    trend: Annotated[bool, typer.Option("--trend", help="Remember a plane through all probes too.")] = False,
    reads: Annotated[str | None, typer.Option(metavar="A+B", help="Show the policy only these numbers.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Train a policy for the rl agent with Stable-Baselines3."""
    from spingym.experiments.training import rl

    learning: dict[str, Any] = {"algorithm": algorithm, "steps": steps, "imitation": imitation, "reward": reward}
    learning |= {"probes": probes, "width": width, "learning_rate": learning_rate, "envs": envs, "seed": seed}
    learning |= {"discount": discount, "depth": depth, "controls": controls, "difficulties": difficulties}
    learning |= {"step_cost": step_cost, "visits": visits, "final_noise": final_noise, "anneal": anneal}
    learning |= {"settings": dict(map(_setting, settings or ())), "processor": processor, "checkpoints": checkpoints}
    learning |= {"time_cost": time_cost, "false_claim_cost": false_claim_cost, "trend": trend}
    learning |= {"half_distance": half_distance, "reads": reads}
    with chatter_to_stderr():
        result = rl.train_rl(
            env, out, **learning, processes=processes, evaluation=evaluation, resume=resume, progress=print
        )
    if as_json:
        print_json(dataclasses.asdict(result))
    else:
        print(f"The kept checkpoint succeeds on {result.success_rate:.0%} of its test seeds. Play it as {result.agent}")
