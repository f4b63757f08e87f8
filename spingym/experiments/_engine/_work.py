"""What goes to a worker, an agent on a task or a training run, and what comes back."""

import os
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, TypeVar

import cloudpickle

from spingym.agents.registry import AgentSource
from spingym.devices import Device
from spingym.envs import Task
from spingym.errors import SpingymError

from ._shipping import Files, ModuleSource, named_paths, read_files

Failure = Literal["raised", "timed_out", "died"]
# Stands for a trainer's folder in the text of its agent, so that the folder may be moved.
OWN_FOLDER = "<folder>"

# Enough characters for any message that is meant to be read, and few enough for 100,000 episodes to fail alike.
_LONGEST_MESSAGE = 500
# About five calls, with their lines of source.
_LONGEST_TRACEBACK = 2000


@dataclass(frozen=True, eq=False)
class Match:
    """The arguments of `pair`, the user's modules behind them, and the recipes that the user has registered."""

    task: Task
    options: Mapping[str, Any]
    agent: AgentSource
    sources: tuple[ModuleSource, ...] = ()
    recipes: Mapping[str, dict[str, type]] = field(default_factory=dict)

    @property
    def drives_a_device(self) -> bool:
        """Whether there is one given device, which may be hardware, and not a new simulator for each seed."""
        return isinstance(self.options.get("device"), str | os.PathLike | Device)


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


@dataclass(frozen=True)
class Trained:
    """A finished training run: the text of its agent, and the files of the `OWN_FOLDER` that this text refers to."""

    agent: str
    files: Files


@dataclass(frozen=True, eq=False)
class TrainerCall:
    """The call `trainer(env, out=FOLDER, **settings)`, and the user's modules behind it."""

    trainer: Callable[..., Any]
    env: str | Task
    settings: Mapping[str, Any]
    sources: tuple[ModuleSource, ...] = ()

    def run(self, scratch: Path | None) -> Trained:
        """Train in a temporary folder, whose files travel back with the result, so that no disk need be shared."""
        with tempfile.TemporaryDirectory(prefix="spingym-", dir=scratch, ignore_cleanup_errors=True) as temporary:
            out = Path(temporary).resolve() / "trained"
            out.mkdir()
            result = self.trainer(self.env, out=out, **self.settings)
            if not isinstance(agent := getattr(result, "agent", result), str):
                raise TypeError(f"a trainer must return an agent's text, or have it as `.agent`, not {result!r}")
            return Trained(agent.replace(out.as_posix(), OWN_FOLDER).replace(str(out), OWN_FOLDER), read_files(out))


Work = TypeVar("Work", Match, TrainerCall)
Result = Record | Trained
# The number of a parcel, and a seed.
Job = tuple[int, int]


@dataclass(frozen=True)
class Parcel:
    """Pickled work, the modules that it takes to unpickle it, and the files at each path that its agent names."""

    payload: bytes
    sources: tuple[ModuleSource, ...]
    attached: Mapping[str, Files]


def pack(work: Match | TrainerCall, with_files: bool = False) -> Parcel:
    """Return work as bytes, `with_files` that its agent names. Classes from a script or a notebook travel whole."""
    if isinstance(work, Match) and work.drives_a_device:
        raise SpingymError("A device is driven only from the process that opened it, never from a worker.")
    paths = named_paths(work.agent) if with_files and isinstance(work, Match) and isinstance(work.agent, str) else []
    attached = {path: read_files(Path(path)) for path in paths}
    return Parcel(cloudpickle.dumps(replace(work, sources=())), work.sources, attached)
