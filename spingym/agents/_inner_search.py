"""Let a search agent solve one stage of a tune-up."""

from numpy.random import Generator

from spingym.devices import NotTunable, Plan
from spingym.envs import Claim, Goal
from spingym.envs.search import Search, action_space, observation_space

from .protocol import Agent


def search(goal: Goal, agent: Agent, rng: Generator, *, confirm: bool = True) -> Plan[Claim | None]:
    """Play a goal with a search agent, which sees what the point interface would show it.

    Args:
        goal: the box of controls, the probe and the test for "done".
        agent: any agent of the point interface. It is reset here.
        rng: the agent's only source of randomness.
        confirm: whether a point must pass the goal's test a second time before it is claimed.

    Returns:
        A plan whose result is the claim, or None if the goal's steps ran out.

    Examples:
        >>> import numpy as np
        >>> from spingym.agents import RandomAgent
        >>> from spingym.devices import Move, run_plan
        >>> from spingym.devices.simulators.donor import DonorSimulator
        >>> from spingym.envs import Reading
        >>> class Above(Goal):
        ...     def probe(self, point):
        ...         yield Move(at=point)
        ...         return Reading(score=1 - point["TG"], done=point["TG"] > 0.8)
        >>> plan = search(Above({"TG": (0.0, 1.0)}), RandomAgent(), np.random.default_rng(0))
        >>> run_plan(plan, DonorSimulator(0)).controls["TG"] > 0.8
        True
    """
    state = Search(goal, confirm)
    agent.reset(observation_space(goal), action_space(goal), rng)
    info = state.first_info()
    while not state.over:
        yield from state.step(agent.act(state.observation(), info))
        info = state.step_info()
    return state.claim


def search_or_give_up(goal: Goal, agent: Agent, rng: Generator) -> Plan[Claim]:
    """Play a goal that is a recipe's only stage. With no claim, raise `NotTunable`."""
    if claim := (yield from search(goal, agent, rng)):
        return claim
    raise NotTunable(f"No point passed the test in {goal.steps} steps.")
