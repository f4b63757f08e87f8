"""What every judge does."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .._actions import Claim
    from .._task import Briefing


class Judge(ABC):
    """Grades a claim against a simulator's `truth`."""

    def reads(self, truth: Any) -> bool:
        """Say whether this is a kind of truth that the judge understands. If not, a measurement judges the claim."""
        return truth is not None

    @abstractmethod
    def met(self, truth: Any, briefing: "Briefing", claim: "Claim") -> bool:
        """Say whether the goal is truly met."""

    def score(self, truth: Any, briefing: "Briefing", claim: "Claim") -> float:
        """Return how far a claim is from the goal, from 0 to 1. Only `reward="truth"` uses it."""
        return float(not self.met(truth, briefing, claim))

    def tunable(self, truth: Any) -> bool:
        """Say whether the goal can be met on this device at all."""
        return True
