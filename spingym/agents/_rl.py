"""A trained policy as a search agent."""

from pathlib import Path
from typing import Any

import numpy as np
from gymnasium import Space, spaces
from numpy.random import Generator
from numpy.typing import NDArray

from spingym.envs.memory import Memory
from spingym.errors import InputError
from spingym.learned.policies import Policy, load_policy
from spingym.learned.policies.policy import SHIPPED_FOLDERS, shipped_policies

# The imitation policies learnt in boxes that show something nearly everywhere, and stall where nothing shows. Once so
# many probes have all read as the reset did, points are drawn at random until one shows something.
_BLANK_PROBES = 3


class PolicyAgent:
    """A Stable-Baselines3 policy, run without torch. Trained ones ship for most search environments.

    Args:
        policy: a policy, its file, or the folder of a training run. By default, the shipped policy that fits the goal's
            box and observation, so that it also serves where that goal is a stage of a tune-up. Where two fit, that is
            the one that learnt from reward alone. `imitation` or `reinforcement` chooses among the shipped ones of that
            kind.

    Attributes:
        trained_by: `reinforcement` or `imitation`. A shipped policy is chosen at the first step, and until then this
            is None.

    Examples:
        >>> from spingym.experiments import pair, play
        >>> env, agent = pair("DonorBalance", "rl:policy=imitation")
        >>> play(env, agent, seed=0).outcome.verdict, agent.trained_by
        ('success', 'imitation')
    """

    def __init__(self, policy: str | Policy | None = None) -> None:
        self._kinds = tuple(SHIPPED_FOLDERS)
        if isinstance(policy, str) and policy in SHIPPED_FOLDERS and not (Path(policy) / "policy.npz").is_file():
            self._kinds = (policy,)
            policy = None
        self._given = policy if policy is None or isinstance(policy, Policy) else load_policy(policy)
        self.trained_by = self._given.trained_by if self._given else None

    def reset(self, observation_space: Space, action_space: Space, rng: Generator) -> None:
        """Start a search. The policy is chosen at its first step, which names the box."""
        shipped = (policy for kind in self._kinds for policy in shipped_policies(kind).values())
        choices = [self._given] if self._given else shipped
        if not (fitting := [policy for policy in choices if _fits(policy, observation_space, action_space)]):
            raise InputError(
                f"{self._misfit(observation_space)} Train one with `spingym train rl --env ENV --out DIR`, and play it "
                "as rl:policy=DIR."
            )
        self._fitting = fitting
        self._rng = rng
        self._readings: list[list[float]] = []

    def _misfit(self, observations: Space) -> str:
        if self._given is None:
            return "No shipped policy fits this goal and this value of observe."
        lacks_scan = self._given.scan_layers and "scan" not in getattr(observations, "spaces", ())
        advice = " It needs an environment with observe=scan." if lacks_scan else ""
        return f"The policy, which reads {', '.join(self._given.keys)}, does not fit this goal.{advice}"

    def act(self, observation: dict[str, Any], info: dict[str, Any]) -> NDArray[np.float32]:
        """Return the policy's most likely point, or a random one where an imitation policy has nothing to go by."""
        if self._fitting:
            self._choose(list(info.get("box", ())))
        point = self._likeliest(observation)
        if self._given or self.trained_by != "imitation":
            return point
        self._readings.append([observation[key][0] for key in self._policy.keys if key != "steps_left"])
        blank = len(self._readings) > _BLANK_PROBES and all(each == self._readings[0] for each in self._readings)
        return self._rng.uniform(-1, 1, len(point)).astype(np.float32) if blank else point

    def _choose(self, box: list[str]) -> None:
        # Of equally good ones the first is taken, and those from reinforcement come first.
        policy = max(self._fitting, key=lambda each: (each.card.get("box") == box, len(each.keys)))
        if not self._given and policy.scan_layers and box and policy.card.get("box") != box:
            # Every goal's scan has the same space, so only the box tells whether the policy has seen such scans.
            raise InputError(
                "No shipped policy reads the scans of this goal. Leave out observe=scan, or train one with "
                "`spingym train rl --env ENV:observe=scan --out DIR`, and play it as rl:policy=DIR."
            )
        self._policy = policy
        self._memory = _memory_of(policy)
        self._fitting = []
        self.trained_by = policy.trained_by

    def _likeliest(self, observation: dict[str, Any]) -> NDArray[np.float32]:
        action = self._policy(_inputs(self._policy, self._memory, observation))
        return action.astype(np.float32) if self._memory is None else self._memory.point(action)


def _memory_of(policy: Policy) -> Memory | None:
    return None if policy.probes is None else Memory(policy.keys, policy.probes, policy.moved, policy.trend)


def _inputs(policy: Policy, memory: Memory | None, observation: dict[str, Any]) -> Any:
    if memory is None:
        return policy.inputs({key: observation[key] for key in policy.keys})
    scan = {"scan": observation["scan"]} if policy.scan_layers else {}
    return policy.inputs({"memory": memory.vector(observation)} | scan)


def _fits(policy: Policy, observations: Space, actions: Space) -> bool:
    """Say whether a policy can read these observations, and gives actions of this length."""
    needed = {*policy.keys, *(["scan"] if policy.scan_layers else [])}
    if not (isinstance(observations, spaces.Dict) and needed <= set(observations.keys())):
        return False
    dimensions = spaces.flatdim(actions)
    memory = _memory_of(policy)
    blank = {key: np.zeros(space.shape or ()) for key, space in observations.items()}
    try:
        inputs = len(_inputs(policy, memory, blank))
    except (ValueError, IndexError, KeyError):
        return False
    outputs = dimensions if memory is None else memory.moves(dimensions)
    return (policy.layers[0][0].shape[1], len(policy.layers[-1][1])) == (inputs, outputs)
