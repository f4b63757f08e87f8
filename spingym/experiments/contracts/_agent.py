"""The contract of an agent."""

from typing import Any

from spingym.agents import Agent
from spingym.agents.registry import AgentSource
from spingym.envs import Task
from spingym.envs.building import read_environment

from .._episode import play
from .._pairing import pair
from ._promises import OWN_GENERATOR, Transcript, doing, require, require_simulated, shipped


def check_agent(agent: AgentSource, env: str | Task = "DonorBalance", **options: Any) -> None:
    """Play a few simulated episodes, and raise `ContractError` at the first promise that the agent breaks.

    It can be sent to a worker, it plays to the end with valid actions, a seed repeats its episode, and `reset` makes it
    forget.

    Args:
        agent: its name, its class, or a function that returns one.
        env: the environment to play.
        **options: passed to `make`.

    Examples:
        >>> class Careless:
        ...     def reset(self, observation_space, action_space, rng):
        ...         self.action_space = action_space
        ...     def act(self, observation, info):
        ...         return "anywhere"
        >>> check_agent(Careless)
        Traceback (most recent call last):
        spingym.experiments.contracts._promises.ContractError: The agent does not play seed 0 of DonorBalance ...
    """
    task, options = read_environment(env, **options)
    require_simulated(options)
    transcript = Transcript()

    def fresh() -> Agent:
        return pair(task, shipped(agent, "The agent"), **options)[1]

    environment = pair(task, shipped(agent, "The agent"), **options | {"recorder": transcript})[0]

    def episode(player: Agent, seed: int, global_seed: int = 0) -> object:
        with doing(f"The agent does not play seed {seed} of {task.name} to its end", global_seed):
            outcome = play(environment, player, seed).outcome
        return outcome, transcript.events

    used = fresh()
    firsts = [episode(used, 0), episode(fresh(), 1)]
    for seed, first in enumerate(firsts):
        require(episode(fresh(), seed, 1) == first, f"A seed does not repeat the agent's episode. {OWN_GENERATOR}")
    require(
        episode(used, 1) == firsts[1],
        "The agent plays differently after another episode. Clear in `reset` all that it learns while it plays.",
    )
