"""The two kinds of work, an agent on a task and a training run, and the parcel in which each travels."""

import os
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

import cloudpickle

from spingym.agents.registry import AgentSource
from spingym.devices import Device
from spingym.envs import Task
from spingym.errors import SpingymError

from ._shipping import Attachment, ModuleSource, attach, named_paths

# The number of a parcel, and a seed.
Job = tuple[int, int]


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
class Trained:
    """A finished training run: the text of its agent, and the folder that this text refers to."""

    agent: str
    folder: Attachment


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
            return Trained(agent.replace(out.as_posix(), str(out)), attach(str(out)))


Work = TypeVar("Work", Match, TrainerCall)


@dataclass(frozen=True)
class Parcel:
    """Pickled work, with the modules and files that it takes to unpickle and do it."""

    payload: bytes
    sources: tuple[ModuleSource, ...]
    attachments: tuple[Attachment, ...]


def pack(work: Match | TrainerCall, with_files: bool = False) -> Parcel:
    """Return work as bytes, `with_files` that its agent names. Classes from a script or a notebook travel whole."""
    if isinstance(work, Match) and work.drives_a_device:
        raise SpingymError("A device is driven only from the process that opened it, never from a worker.")
    paths = named_paths(work.agent) if with_files and isinstance(work, Match) and isinstance(work.agent, str) else []
    return Parcel(cloudpickle.dumps(replace(work, sources=())), work.sources, tuple(map(attach, paths)))
