"""Build an environment and an agent that fit each other."""

from typing import Any

from spingym.agents import Agent, make_agent
from spingym.agents.protocol import interface_of
from spingym.agents.registry import AgentSource
from spingym.envs import PointEnv, RequestEnv, Task, make
from spingym.envs.building import read_environment
from spingym.errors import InputError


def pair(env: str | Task, agent: AgentSource, **options: Any) -> tuple[PointEnv | RequestEnv, Agent]:
    """Build an environment and an agent that fit each other.

    Args:
        env: a name, which may carry options, or a task.
        agent: `NAME:key=value`, a class or an instance.
        options: those of `make`.

    Returns:
        The environment, on the interface that the agent plays, and the agent.

    Examples:
        >>> env, agent = pair("DonorBalance", "bayes", difficulty="easy")
        >>> env.interface
        'points'
    """
    task, options = read_environment(env, **options)
    player = make_agent(agent, task)
    interface = interface_of(player)
    if options["interface"] not in (None, interface):
        raise InputError(f"The agent {agent!r} plays interface={interface}, not {options['interface']}.")
    return make(task, **options | {"interface": interface}), player
