"""What an agent is: two methods, which see the Gymnasium API and nothing else."""

from abc import ABC, abstractmethod
from typing import Any, Protocol, runtime_checkable

from gymnasium import Space
from numpy.random import Generator

from spingym.devices import NotTunable, Plan
from spingym.envs import Briefing, Claim, GiveUp
from spingym.errors import LimitError


@runtime_checkable
class Agent(Protocol):
    """A strategy. It plays the point interface, unless it has the attribute `interface = "requests"`."""

    def reset(self, observation_space: Space, action_space: Space, rng: Generator) -> None:
        """Forget the last episode. Draw all randomness from `rng`."""

    def act(self, observation: dict[str, Any], info: dict[str, Any]) -> Any:
        """Return the next action. The first call gets what the environment's `reset` returned."""


def interface_of(agent: Agent) -> str:
    """Return the interface that an agent plays."""
    return getattr(agent, "interface", "points")


def trained_by(agent: Agent) -> str | None:
    """Return how an agent was trained, or else the inner search that it holds, if either says so."""
    answers = (getattr(part, "trained_by", None) for part in (agent, *getattr(agent, "__dict__", {}).values()))
    return next((answer for answer in answers if isinstance(answer, str)), None)


class PlanAgent(ABC):
    """An agent that is written as one plan, and plays it on the request interface."""

    interface = "requests"

    @abstractmethod
    def plan(self, briefing: Briefing, rng: Generator) -> Plan[Claim]:
        """Measure until there is a claim to return, or raise `NotTunable` with the reason."""

    def reset(self, observation_space: Space, action_space: Space, rng: Generator) -> None:
        """Forget the last episode."""
        self._rng = rng
        self._running: Plan[Claim] | None = None

    def act(self, observation: dict[str, Any], info: dict[str, Any]) -> Any:
        """Hand the last answer to the plan, and return its next request."""
        if "halted" in info:
            return GiveUp(info["halted"])
        try:
            if self._running is None:
                self._running = self.plan(info["briefing"], self._rng)
                return next(self._running)
            if "refused" in info:
                return self._running.throw(LimitError(info["refused"]))
            return self._running.send(info["scan"])
        except StopIteration as end:
            return end.value
        except NotTunable as reason:
            return GiveUp(str(reason))
        except LimitError as refusal:
            return GiveUp(f"The plan needs more than the device's limits allow. {refusal}")
