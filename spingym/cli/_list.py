"""The `list` command: the environments and agents that there are."""

import inspect
from typing import Annotated

import typer

from spingym import agents, envs
from spingym.envs.registry import gymnasium_id
from spingym.experiments.wording import summary

from ._leaderboard import print_table
from ._output import JsonFlag, chatter_to_stderr, print_json, printable


def list_names(
    env: Annotated[
        str | None, typer.Argument(metavar="[ENV]", help="Describe this one, with its imperfections.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """List the environments and the agents, or describe one environment and its imperfections."""
    if env is not None:
        _describe(env, as_json)
        return
    with chatter_to_stderr():
        tasks = {name: envs.task_class(name) for name in envs.task_names(every_version=True)}
        environments = [
            {
                "name": name,
                "id": gymnasium_id(name),
                "kind": "search" if issubclass(task, envs.SearchTask) else "tune-up",
                "summary": summary(task),
            }
            for name, task in tasks.items()
        ]
        players = [{"name": name, "summary": words} for name, words in agents.agent_summaries().items()]
    if as_json:
        print_json({"environments": environments, "agents": players})
        return
    width = max(len(each["name"]) for each in (*environments, *players))
    print("Environments")
    for each in environments:
        print(f"  {each['name']:{width}}  {each['kind']:7}  {each['summary']}")
    print("\nAgents")
    for each in players:
        print(f"  {each['name']:{width}}  {each['summary']}")
    print("\nOptions follow a name, as in staged:recipe=published. An agent of your own is package.module:Class.")


def _describe(env: str, as_json: bool) -> None:
    from spingym.envs.building import read_environment

    with chatter_to_stderr():
        task = read_environment(env)[0]
        kinds = task.imperfection_classes()
    description = inspect.cleandoc(task.__doc__ or "")
    if as_json:
        listed = [
            {"name": kind.name, "largest": kind.largest, "unit": kind.unit, "summary": summary(kind)} for kind in kinds
        ]
        print_json({"description": description, "imperfections": listed})
        return
    print(*map(printable, description.splitlines()), "", sep="\n")
    cells = [(kind.name, f"{kind.largest:g} {kind.unit}".strip(), summary(kind)) for kind in kinds]
    print_table(f"Imperfections of {env}", (("name", False), ("largest", True), ("effect", False)), cells)
