"""A trained policy as a search agent."""

from typing import Any

import numpy as np
from gymnasium import Space, spaces
from numpy.random import Generator
from numpy.typing import NDArray

from spingym.envs.memory import Memory
from spingym.errors import InputError
from spingym.learned.policies import Policy, load_policy
from spingym.learned.policies.policy import shipped_policies

# The shipped policies learnt in boxes that show something nearly everywhere, and stall where nothing shows. Once so
# many probes have all read as the reset did, points are drawn at random until one shows something.
_BLANK_PROBES = 3


class PolicyAgent:
    """A Stable-Baselines3 policy, run without torch. A trained one ships for every search environment.

    Args:
        policy: a policy, its file, or the folder of a training run. By default, the shipped policy that fits the goal's
            box and observation, so that it also serves where that goal is a stage of a tune-up.
    """

    def __init__(self, policy: str | Policy | None = None) -> None:
        self._given = policy if policy is None or isinstance(policy, Policy) else load_policy(policy)

    def reset(self, observation_space: Space, action_space: Space, rng: Generator) -> None:
        """Start a search. The policy is chosen at its first step, which names the box."""
        choices = [self._given] if self._given else shipped_policies().values()
        if not (fitting := [policy for policy in choices if _fits(policy, observation_space, action_space)]):
            which = f"The policy, which reads {', '.join(self._given.keys)}," if self._given else "No shipped policy"
            raise InputError(
                f"{which} {'does not fit' if self._given else 'fits'} this goal. Train one with "
                "`spingym train rl --env ENV --out DIR`, and play it as rl:policy=DIR."
            )
        self._fitting = fitting
        self._rng = rng
        self._readings: list[list[float]] = []

    def act(self, observation: dict[str, Any], info: dict[str, Any]) -> NDArray[np.float32]:
        """Return the policy's most likely point, or a random one where a shipped policy has nothing to go by."""
        if self._fitting:
            box = list(info.get("box", ()))
            self._policy = policy = max(self._fitting, key=lambda each: (each.card.get("box") == box, len(each.keys)))
            self._memory = None if policy.probes is None else Memory(policy.keys, policy.probes)
            self._fitting = []
        point = self._likeliest(observation)
        self._readings.append([observation[key][0] for key in self._policy.keys if key != "steps_left"])
        blank = len(self._readings) > _BLANK_PROBES and all(each == self._readings[0] for each in self._readings)
        return self._rng.uniform(-1, 1, len(point)).astype(np.float32) if blank and not self._given else point

    def _likeliest(self, observation: dict[str, Any]) -> NDArray[np.float32]:
        if self._memory is None:
            return self._policy(np.concatenate([observation[key] for key in self._policy.keys])).astype(np.float32)
        return self._memory.point(self._policy(self._memory.vector(observation)))


def _fits(policy: Policy, observations: Space, actions: Space) -> bool:
    if not (isinstance(observations, spaces.Dict) and set(policy.keys) <= set(observations.keys())):
        return False
    dimensions = spaces.flatdim(actions)
    if policy.probes is None:
        inputs = sum(spaces.flatdim(observations[key]) for key in policy.keys)
    else:
        inputs = Memory(policy.keys, policy.probes).size(dimensions)
    return (policy.layers[0][0].shape[1], len(policy.layers[-1][1])) == (inputs, dimensions)
