"""Play one episode."""

import time
from dataclasses import dataclass

import numpy as np

from spingym.agents import Agent
from spingym.agents.minimize import stopping_optimisers
from spingym.envs import Outcome, PointEnv, RequestEnv

# Keeps an agent's random numbers apart from those that drew the device.
_AGENT_STREAM = 1


@dataclass(frozen=True)
class Episode:
    """A finished episode.

    Attributes:
        outcome: the verdict, the claimed controls and the lab time (s).
        interface: the one that it was played on, such as `points` or `requests`.
        compute_seconds: the real time (s) that the agent took to choose its actions.
    """

    outcome: Outcome
    interface: str
    compute_seconds: float


def play(env: PointEnv | RequestEnv, agent: Agent, seed: int = 0) -> Episode:
    """Let an agent play an environment to its end.

    Args:
        env: the environment, on the interface that the agent plays. `pair` gives the two.
        agent: the agent.
        seed: fixes the device and the agent's randomness.

    Returns:
        The verdict and the lab time (s) as its `outcome`, and the agent's own compute time (s).

    Examples:
        >>> from spingym.experiments import pair
        >>> play(*pair("DonorBalance", "staged"), seed=0).outcome.judged_by
        'truth'
    """
    observation, info = env.reset(seed=seed)
    with stopping_optimisers():
        started = time.perf_counter()
        agent.reset(env.observation_space, env.action_space, np.random.default_rng([seed, _AGENT_STREAM]))
        compute_seconds = time.perf_counter() - started
        over = False
        while not over:
            started = time.perf_counter()
            action = agent.act(observation, info)
            compute_seconds += time.perf_counter() - started
            observation, _, terminated, truncated, info = env.step(action)
            over = terminated or truncated
    return Episode(env.outcome(), env.interface, compute_seconds)
