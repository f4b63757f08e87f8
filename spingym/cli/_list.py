"""The `list` command: the environments and agents that there are."""

import inspect
from typing import Annotated

import typer

from spingym import agents, envs
from spingym.envs.registry import gymnasium_id

from ._leaderboard import print_table
from ._output import JsonFlag, chatter_to_stderr, print_json


def list_names(
    env: Annotated[str | None, typer.Argument(metavar="[ENV]", help="List this one's imperfections.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """List the environments and the agents, or one environment's imperfections."""
    if env is not None:
        _list_imperfections(env, as_json)
        return
    with chatter_to_stderr():
        tasks = {name: envs.task_class(name) for name in envs.task_names(every_version=True)}
        environments = [
            {
                "name": name,
                "id": gymnasium_id(name),
                "kind": "search" if issubclass(task, envs.SearchTask) else "tune-up",
                "summary": (task.__doc__ or "").partition("\n")[0],
            }
            for name, task in tasks.items()
        ]
        players = [{"name": name, "summary": summary} for name, summary in agents.agent_summaries().items()]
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


def _list_imperfections(env: str, as_json: bool) -> None:
    from spingym.envs.building import read_environment

    with chatter_to_stderr():
        kinds = read_environment(env)[0].imperfection_classes()
    summaries = [" ".join((inspect.getdoc(kind) or "").partition("\n\n")[0].split()) for kind in kinds]
    if as_json:
        listed = [
            {"name": kind.name, "largest": kind.largest, "unit": kind.unit, "summary": summary}
            for kind, summary in zip(kinds, summaries, strict=True)
        ]
        print_json({"imperfections": listed})
        return
    cells = [
        (kind.name, f"{kind.largest:g} {kind.unit}".strip(), summary)
        for kind, summary in zip(kinds, summaries, strict=True)
    ]
    print_table(f"Imperfections of {env}", (("name", False), ("largest", True), ("effect", False)), cells)
