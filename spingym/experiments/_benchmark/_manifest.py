"""The list of what a benchmark folder holds: `benchmark.json`."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

import pydantic

from spingym.errors import InputError

from ._files import replacing

MANIFEST = "benchmark.json"
# Covers the lines of the episodes file too.
_VERSION_KEY, _VERSION = "spingym_benchmark", 1

Key = tuple[str, str]


@dataclass(frozen=True)
class Entry:
    """One agent on one environment, which makes one row of the leaderboard.

    Attributes:
        env_digest: of the environment's options and of any code of the user's behind it.
        agent_digest: likewise.
        seeds: the ranges that were asked for, as ascending and separate (start, stop).
    """

    env: str
    agent: str
    interface: str
    difficulty: str | None
    simulated: bool
    note: str | None
    env_digest: str
    agent_digest: str
    time_limit: float | None
    seeds: tuple[tuple[int, int], ...]

    @property
    def key(self) -> Key:
        """What an episode names its entry by."""
        return self.env, self.agent

    @property
    def planned(self) -> int:
        """The number of episodes that were asked for."""
        return sum(stop - start for start, stop in self.seeds)

    def asks_for(self, seed: int) -> bool:
        """Say whether this is one of the entry's seeds."""
        return any(start <= seed < stop for start, stop in self.seeds)


@dataclass(frozen=True)
class Manifest:
    """The spingym that played a folder's episodes, and their entries."""

    spingym: str
    entries: tuple[Entry, ...]


def read_manifest(folder: Path) -> Manifest:
    """Return a folder's manifest."""
    file = folder / MANIFEST
    try:
        content = json.loads(file.read_bytes())
        if (version := content[_VERSION_KEY]) == _VERSION:
            return pydantic.TypeAdapter(Manifest).validate_python(content)
    except OSError as error:
        raise InputError(f"{file}: cannot be read ({error.strerror}). Check its permissions.") from None
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{file}: is damaged, or spingym did not write it. Use another folder.") from None
    raise InputError(f"{file}: is in format {version}, and this spingym reads format {_VERSION}. Upgrade spingym.")


def write_manifest(folder: Path, manifest: Manifest) -> None:
    """Replace a folder's manifest."""
    with replacing(folder / MANIFEST) as file:
        json.dump({_VERSION_KEY: _VERSION, **asdict(manifest)}, file, indent=1)
