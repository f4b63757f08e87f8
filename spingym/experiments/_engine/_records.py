"""What an episode leaves behind: its costs so far, and its record once it has ended."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

Failure = Literal["raised", "timed_out", "died"]

# Enough characters for any message that is meant to be read, and few enough for 100,000 episodes to fail alike.
_LONGEST_MESSAGE = 500
# About five calls, with their lines of source.
_LONGEST_TRACEBACK = 2000


@dataclass(frozen=True)
class Record:
    """One finished episode.

    Attributes:
        verdict: `success`, `false_claim` or `no_claim`, or `error` if the episode did not reach its end.
        reason: why there is no claim, or the error's message.
        failure, traceback: how and where an error came about.
    """

    seed: int
    verdict: str
    lab_seconds: float
    stage_seconds: Mapping[str, float]
    steps: int
    compute_seconds: float
    judged_by: str | None = None
    tunable: bool | None = None
    controls: Mapping[str, float] | None = None
    reason: str | None = None
    failure: Failure | None = None
    traceback: str | None = None
    trained_by: str | None = None


@dataclass
class Costs:
    """The lab time (s) by stage, the steps and the agent's compute time (s) of an episode in progress."""

    stage_seconds: dict[str, float] = field(default_factory=dict)
    steps: int = 0
    compute_seconds: float = 0.0

    def failed(self, seed: int, failure: Failure, message: str, traceback: str = "") -> Record:
        """Return the record of an episode that ended here in an error."""
        return Record(
            seed=seed,
            verdict="error",
            lab_seconds=sum(self.stage_seconds.values(), 0.0),
            stage_seconds={stage: seconds for stage, seconds in self.stage_seconds.items() if seconds},
            steps=self.steps,
            compute_seconds=self.compute_seconds,
            reason=message[:_LONGEST_MESSAGE],
            failure=failure,
            traceback=traceback[-_LONGEST_TRACEBACK:] or None,
        )
