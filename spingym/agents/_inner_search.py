"""Let a search agent solve one stage of a tune-up."""

from numpy.random import Generator

from spingym.devices import NotTunable, Plan
from spingym.envs import Claim, Goal
from spingym.envs.search import Search, action_space, observation_space

from .protocol import Agent


def search(goal: Goal, agent: Agent, rng: Generator, *, confirm: bool = True) -> Plan[Claim | None]:
    """Play a goal with a search agent, which sees what the point interface would show it. Return its claim, if any.

    Without `confirm`, the first point that passes the goal's test is claimed.
    """
    state = Search(goal, confirm)
    agent.reset(observation_space(goal), action_space(goal), rng)
    info = state.first_info()
    while not state.over:
        yield from state.step(agent.act(state.observation(), info))
        info = {}
    return state.claim


def search_or_give_up(goal: Goal, agent: Agent, rng: Generator) -> Plan[Claim]:
    """Play a goal that is a recipe's only stage. With no claim, raise `NotTunable`."""
    if claim := (yield from search(goal, agent, rng)):
        return claim
    raise NotTunable(f"No point passed the test in {goal.steps} steps.")
