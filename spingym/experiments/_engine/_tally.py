"""What an episode has cost so far, kept where it outlives the process that plays it."""

import marshal
import mmap
from dataclasses import dataclass, field
from pathlib import Path
from traceback import format_exception, format_exception_only

from ._messages import Failure, Record

_BYTES = 2**16
# Enough for any message that is meant to be read, and little enough for 100,000 episodes to fail alike.
_LONGEST_MESSAGE = 500
_LONGEST_TRACEBACK = 2000


@dataclass
class Tally:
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

    def raised(self, seed: int, error: BaseException) -> Record:
        """Return the record of an episode that ended here in an exception."""
        message = "".join(format_exception_only(error)).strip()
        return self.failed(seed, "raised", message, "".join(format_exception(error, limit=-5)))


class TallyFile:
    """A tally in a memory-mapped file, which costs microseconds to write."""

    def __init__(self, file: Path) -> None:
        with file.open("w+b") as stream:
            stream.truncate(_BYTES)
            self._memory = mmap.mmap(stream.fileno(), _BYTES)

    def write(self, tally: Tally) -> None:
        """Replace the tally."""
        if len(content := marshal.dumps(vars(tally))) <= _BYTES:
            self._memory[: len(content)] = content

    def close(self) -> None:
        """Let go of the file, so that Windows can delete it."""
        self._memory.close()


def last_tally(file: Path) -> Tally:
    """Return what a process that has ended wrote last."""
    try:
        return Tally(**marshal.loads(file.read_bytes()))
    except (OSError, ValueError, EOFError, TypeError):
        return Tally()
