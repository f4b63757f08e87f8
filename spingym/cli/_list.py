"""The `list` command: the environments and agents that there are."""

from spingym import agents, envs

from ._output import JsonFlag, chatter_to_stderr, print_json


def list_names(as_json: JsonFlag = False) -> None:
    """List the environments and the agents."""
    with chatter_to_stderr():
        tasks = {name: envs.task_class(name) for name in envs.task_names()}
        environments = [
            {
                "name": name,
                "id": f"spingym/{name}-v0",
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
