"""A benchmark's folder: take it for one process, learn what is done already, and store each new episode at once."""

import contextlib
import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import IO, TypeVar

import filelock

from spingym.errors import InputError, SpingymError

from .._engine._fingerprint import spingym_build
from .._engine._work import Match, Record
from ._episodes_file import EPISODES, episode_line, episode_lines, read_line
from ._files import PRIVATE_PREFIX, replacing
from ._manifest import MANIFEST, BenchEntry, Key, Manifest, read_manifest, write_manifest

SET_ASIDE = "set-aside.jsonl"
# Every episode reaches the operating system at once. Only a power cut can lose this last stretch (s).
_SYNC_SECONDS = 1.0
_ELSEWHERE = "Give this benchmark another folder with --out."

_Stored = TypeVar("_Stored")


class Folder:
    """The open episodes file, and which of the wanted episodes are in it: one byte each."""

    def __init__(self, file: IO[bytes], seeds: range, done: dict[Key, bytearray]) -> None:
        self._file = file
        self.seeds = seeds
        self._done = done
        self._synced = time.monotonic()

    def missing(self, lineup: Mapping[Match, BenchEntry]) -> Iterator[tuple[Match, int]]:
        """Yield the episodes to play, seed by seed, so that agents have met the same devices wherever it stops."""
        for index, seed in enumerate(self.seeds):
            yield from ((match, seed) for match, entry in lineup.items() if not self._done[entry.key][index])

    def stored(self, key: Key) -> int:
        """Return how many of an entry's wanted episodes are stored."""
        return self._done[key].count(1)

    def store(self, key: Key, record: Record) -> None:
        """Append an episode."""
        line = episode_line(key, record)
        try:
            while line:
                line = line[self._file.write(line) :]
            self._done[key][record.seed - self.seeds.start] = 1
            if time.monotonic() - self._synced > _SYNC_SECONDS:
                os.fsync(self._file.fileno())
                self._synced = time.monotonic()
        except OSError as error:
            raise SpingymError(f"{self._file.name}: cannot be written ({error.strerror}). Check the disk.") from None


@contextlib.contextmanager
def holding(path: Path, kind: str, marker: str, read: Callable[[], _Stored]) -> Iterator[_Stored | None]:
    """Hold a folder against other processes. Yield what `read` finds if it has the `marker` file, or None if empty."""
    elsewhere = f"Give this {kind} another folder with --out."

    def stored() -> _Stored | None:
        if (path / marker).exists():
            return read()
        if path.exists() and any(not each.name.startswith((PRIVATE_PREFIX, ".DS_Store")) for each in path.iterdir()):
            raise InputError(f"{path}: is not empty, and holds no {kind}. {elsewhere}")
        return None

    with contextlib.ExitStack() as stack:
        try:
            # Before the lock too, so that a folder that is refused is left as it was.
            stored()
            path.mkdir(parents=True, exist_ok=True)
            stack.enter_context(filelock.FileLock(path / f"{PRIVATE_PREFIX}lock", timeout=0))
            found = stored()
        except filelock.Timeout:
            raise InputError(f"{path}: another {kind} is writing there. Wait for it. Or: {elsewhere}") from None
        except OSError as error:
            raise InputError(f"{path}: cannot be used as a folder ({error.strerror}). {elsewhere}") from None
        yield found


@contextlib.contextmanager
def open_folder(path: Path, wanted: Sequence[BenchEntry], seeds: range, say: Callable[[str], None]) -> Iterator[Folder]:
    """Create or extend a folder, and hold it against other processes. Nothing stored is ever deleted."""
    with holding(path, "benchmark", MANIFEST, lambda: _stored_entries(path, wanted)) as found:
        try:
            stored = found or {}
            done = _sift(path, stored, {entry.key: entry for entry in wanted}, seeds, say)
            entries = stored | {entry.key: _extended(stored.get(entry.key), entry) for entry in wanted}
            write_manifest(path, Manifest(spingym_build(), tuple(entries.values())))
            file = (path / EPISODES).open("ab", buffering=0)
        except OSError as error:
            raise InputError(f"{path / EPISODES}: cannot be used ({error.strerror}). {_ELSEWHERE}") from None
        with file:
            yield Folder(file, seeds, done)
            os.fsync(file.fileno())


def _stored_entries(path: Path, wanted: Sequence[BenchEntry]) -> dict[Key, BenchEntry]:
    manifest = read_manifest(path)
    if manifest.spingym != spingym_build():
        raise InputError(
            f"{path}: holds results of spingym {manifest.spingym}, and this is {spingym_build()}. {_ELSEWHERE}"
        )
    envs = {entry.env: entry for entry in manifest.entries}
    for entry in wanted:
        if (old := envs.get(entry.env)) and old.env_digest != entry.env_digest:
            other = "with other options, code or device"
            if old.difficulty != entry.difficulty:
                other = f"at difficulty {old.difficulty}, not {entry.difficulty}"
            raise InputError(f"{path}: holds results for {entry.env} {other}. {_ELSEWHERE}")
    return {entry.key: entry for entry in manifest.entries}


def _extended(old: BenchEntry | None, new: BenchEntry) -> BenchEntry:
    if old is None or old.agent_digest != new.agent_digest:
        return new
    merged: list[tuple[int, int]] = []
    for start, stop in sorted((*old.seeds, *new.seeds)):
        if merged and start <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(stop, merged[-1][1]))
        else:
            merged.append((start, stop))
    return replace(new, seeds=tuple(merged))


def _sift(
    path: Path, stored: dict[Key, BenchEntry], wanted: dict[Key, BenchEntry], seeds: range, say: Callable[[str], None]
) -> dict[Key, bytearray]:
    """Return which wanted episodes are done, after setting aside every line that cannot stand."""
    done = {key: bytearray(len(seeds)) for key in wanted}
    unfit: dict[str, set[int]] = {}
    for number, line in enumerate(episode_lines(path)):
        why = None
        if (episode := read_line(line)) is None or episode[0] not in stored:
            why = "They are torn or damaged"
        elif (key := episode[0]) in wanted:
            seed = episode[1].seed
            why = _outdated(episode[1], stored[key], wanted[key])
            if not why and seed in seeds:
                why = "They are repeats" if done[key][seed - seeds.start] else None
                done[key][seed - seeds.start] = 1
        if why:
            unfit.setdefault(why, set()).add(number)
    if unfit:
        numbers = set().union(*unfit.values())
        with replacing(path / EPISODES, None) as kept, (path / SET_ASIDE).open("ab") as aside:
            for number, line in enumerate(episode_lines(path)):
                (aside if number in numbers else kept).write(line.rstrip(b"\n") + b"\n")
        for why, lines in unfit.items():
            say(f"Stored episodes moved to {path / SET_ASIDE}: {len(lines)}. {why}.")
    return done


def _outdated(record: Record, old: BenchEntry, new: BenchEntry) -> str | None:
    if old.agent_digest != new.agent_digest:
        return f"The agent {new.agent} has changed, so it plays {new.env} again"
    if record.failure == "timed_out" and old.time_limit and (new.time_limit or float("inf")) > old.time_limit:
        return "They ran over a shorter time limit, so they are played again"
    return None
