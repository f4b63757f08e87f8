"""What passes between the driver and its workers. Importing this loads no physics."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

Failure = Literal["raised", "timed_out", "died"]

# How long one side may wait before it answers, which bounds the delay in storing an episode and in stopping.
# An exchange through Ray costs a few milliseconds, however many episodes it carries.
EXCHANGE_SECONDS = 0.5


@dataclass(frozen=True)
class Record:
    """One finished episode.

    Attributes:
        verdict: `success`, `false_claim` or `no_claim`, or `error` if the episode did not reach its end.
        reason: why there is no claim, or the error's message.
        failure: how an error came about.
        traceback: where it came about.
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


@dataclass(frozen=True)
class Source:
    """A user's module, as it was when the benchmark began. A namespace package has no `file`."""

    name: str
    file: str | None
    folders: tuple[str, ...] | None
    text: bytes


@dataclass(frozen=True)
class Attachment:
    """A folder's files by their names within it, or one file under the name `.`, and the path that they came from."""

    path: str
    files: Mapping[str, bytes]


@dataclass(frozen=True)
class Trained:
    """A finished training run: the text of its agent, and the folder that this text refers to."""

    agent: str
    folder: Attachment


@dataclass(frozen=True)
class Parcel:
    """A pickled task, its options and an agent, with the modules and files that it takes to unpickle and play them.

    With `trains`, the payload is the call of a trainer instead.
    """

    payload: bytes
    sources: tuple[Source, ...]
    attachments: tuple[Attachment, ...] = ()
    trains: bool = False


@dataclass(frozen=True)
class Job:
    """One episode to play, or one training run: the number of a parcel, and a seed."""

    parcel: int
    seed: int


@dataclass(frozen=True)
class Reply:
    """The episodes that have finished since the last reply, and how many more jobs there is room for."""

    finished: Sequence[tuple[Job, Record | Trained]]
    room: int


@dataclass(frozen=True)
class Site:
    """Where a worker process runs. What is None is inherited, as it must be on another machine."""

    folder: str | None = None
    path: tuple[str, ...] | None = None
    environment: Mapping[str, str] | None = None


class Backend(Protocol):
    """Something that plays jobs, and reports each of them exactly once."""

    def exchange(self, parcels: Mapping[int, Parcel], jobs: Sequence[Job]) -> Reply:
        """Take new jobs, with the parcels not sent before, and answer soon."""

    def close(self) -> None:
        """Drop all work, and leave nothing running."""
