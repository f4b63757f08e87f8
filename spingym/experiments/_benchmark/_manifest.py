"""The list of what a benchmark folder holds: `benchmark.json`."""

from dataclasses import dataclass
from pathlib import Path

from ._files import read_stored, write_stored

MANIFEST = "benchmark.json"
# Covers the lines of the episodes file too.
_VERSION = "spingym_benchmark", 1

Key = tuple[str, str]


@dataclass(frozen=True)
class BenchEntry:
    """One agent on one environment, which makes one row of the leaderboard.

    Attributes:
        env_digest: of the environment's options and of any code of the user's behind it.
        agent_digest: likewise.
        seeds: the ranges that were asked for, as ascending and separate (start, stop).
        observe: what the agent saw. A folder may lack it.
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
    observe: str | None = None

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
    entries: tuple[BenchEntry, ...]


def read_manifest(folder: Path) -> Manifest:
    """Return a folder's manifest."""
    return read_stored(folder / MANIFEST, _VERSION, Manifest)


def write_manifest(folder: Path, manifest: Manifest) -> None:
    """Replace a folder's manifest."""
    write_stored(folder / MANIFEST, _VERSION, manifest)
