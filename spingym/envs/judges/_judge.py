"""What every judge does."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar

if TYPE_CHECKING:
    from .._actions import Claim
    from .._task import Briefing


class Judge(ABC):
    """Grades a claim against a simulator's `truth`.

    Attributes:
        protocol: the runtime-checkable Protocol that a truth must meet. With None, every truth is read.
    """

    protocol: ClassVar[type | None] = None

    def reads(self, truth: Any) -> bool:
        """Say whether this is a kind of truth that the judge understands. If not, a measurement judges the claim."""
        return truth is not None and (self.protocol is None or isinstance(truth, self.protocol))

    def needs(self, truth: Any) -> str:
        """Return a sentence on what this truth lacks, which the judge could not read."""
        if self.protocol is None:
            return f"See {type(self).__name__}.reads for what it needs."
        members = {*dir(self.protocol), *getattr(self.protocol, "__annotations__", ())}
        lacking = sorted(name for name in members if not name.startswith("_") and not hasattr(truth, name))
        return f"It must meet the protocol {self.protocol.__name__}, and lacks: {', '.join(lacking) or 'nothing'}."

    @abstractmethod
    def met(self, truth: Any, briefing: "Briefing", claim: "Claim") -> bool:
        """Say whether the goal is truly met."""

    def score(self, truth: Any, briefing: "Briefing", claim: "Claim") -> float:
        """Return how far a claim is from the goal, from 0 to 1. Only `reward="truth"` uses it."""
        return float(not self.met(truth, briefing, claim))

    def tunable(self, truth: Any) -> bool:
        """Say whether the goal can be met on this device at all."""
        return True
