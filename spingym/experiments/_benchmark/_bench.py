"""Run a benchmark: every agent on every environment, over the same seeds."""

import contextlib
import hashlib
import os
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from spingym.agents._registry import AgentSource
from spingym.errors import InputError, SpingymError

from .._engine._fingerprint import spingym_build
from .._engine._in_process import play_in_process, play_on_device
from .._engine._match import Match
from .._engine._messages import Record
from .._engine._pool import Pool, usable_cpus
from .._engine._ray_settings import check_address
from ._folder import Folder, open_folder
from ._leaderboard import Row, leaderboard
from ._lineup import line_up
from ._manifest import Entry, read_manifest
from ._progress import showing_progress
from ._report import PAGE, REPORT_FILES, write_benchmark_report
from ._results import read_results
from ._settings import EnvSource, Settings, read_settings

_LONGEST_NAME = 40


@dataclass(frozen=True)
class BenchResult:
    """A finished benchmark: its leaderboard, environment by environment and the best first, and where it is stored."""

    rows: tuple[Row, ...]
    folder: Path
    report: Path


def bench(
    file: str | os.PathLike[str] | None = None,
    *,
    envs: EnvSource | Sequence[EnvSource] | None = None,
    agents: AgentSource | Sequence[AgentSource] | Mapping[str, AgentSource] | None = None,
    seeds: str | range | None = None,
    difficulty: str | None = None,
    workers: int | None = None,
    address: str | None = None,
    time_limit: float | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> BenchResult:
    """Play every agent on every environment, store each episode, and write the report.

    The same call resumes a benchmark that was interrupted, and more seeds or agents extend it.

    Args:
        file: a benchmark's TOML file. The other arguments override it.
        envs: names, tasks, or mappings of a `name`, an optional `label` and options of `make`. Default: DonorBalance.
        agents: names, classes or instances, or a mapping from labels to those. Default: the built-in agents.
        seeds: `"START:STOP"` or a range. Each seed draws one device, which every agent meets. Default: 0:20.
        difficulty: `easy`, `lab` (the default) or `hard`, for environments that do not name their own.
        workers: how many processes play. With 1 there is no Ray. Default: one for each CPU.
        address: of a Ray cluster to play on.
        time_limit: the real time (s) for an episode. Default: 300. With 0 there is none, and then one worker plays in
            this very process, where a debugger can follow it.
        out: the folder. Default: one under `runs`, named after the environments.
        progress: whether to show progress on standard error.
    """
    arguments = {"envs": envs, "agents": agents, "seeds": seeds, "difficulty": difficulty, "workers": workers}
    settings = read_settings(file, arguments | {"time_limit": time_limit, "out": out}, address is not None)
    in_process = settings.workers == 1 and settings.time_limit is None and address is None
    lineup = line_up(settings, for_workers=not in_process)
    entries = list(lineup.values())
    if address is not None:
        if all(match.drives_a_device for match in lineup):
            raise InputError("A device is driven from this process, never from a cluster. Leave --address out.")
        check_address(address)
    path = settings.out or _default_folder(entries)

    with open_folder(path, entries, settings.seeds, _say) as folder:
        total = len(entries) * len(settings.seeds)
        stored = sum(folder.stored(entry.key) for entry in entries)
        if progress:
            _say(f"{path}: {total:,} episodes" + (f", of which {stored:,} are stored already." if stored else "."))
        try:
            if stored < total:
                for name in REPORT_FILES:
                    with contextlib.suppress(OSError):
                        (path / name).unlink()
                _play(lineup, folder, settings, address, in_process, progress)
            rows = write_benchmark_report(path)
        except (KeyboardInterrupt, SpingymError):
            stored = sum(folder.stored(entry.key) for entry in entries)
            _say(
                f"Stopped with {stored:,} of {total:,} episodes stored. Repeat the same command to resume, or see them "
                f'with: spingym report "{path}"'
            )
            raise
        # The report shows all that the folder holds, and the result only what was asked for now.
        if list(read_manifest(path).entries) != entries:
            rows = leaderboard(read_results(path, entries))
    return BenchResult(tuple(rows), path, path / PAGE)


def _say(message: str) -> None:
    print(message, file=sys.stderr)


def _default_folder(entries: Sequence[Entry]) -> Path:
    """Name a folder after all that two benchmarks must share to be mixed: spingym and the environments."""
    envs = sorted({(entry.env, entry.env_digest) for entry in entries})
    digest = hashlib.sha256(ascii((spingym_build(), envs)).encode()).hexdigest()[:8]
    name = re.sub(r"[^A-Za-z0-9]+", "-", "-".join(env for env, _ in envs))[:_LONGEST_NAME].strip("-")
    return Path("runs", f"bench-{name}-{digest}")


def _play(
    lineup: Mapping[Match, Entry],
    folder: Folder,
    settings: Settings,
    address: str | None,
    in_process: bool,
    shown: bool,
) -> None:
    def missing(matches: Sequence[Match]) -> Iterator[tuple[Match, int]]:
        # Seed by seed, so that a benchmark that is cut short has still compared its agents on the same devices.
        return (
            (match, seed) for seed in settings.seeds for match in matches if not folder.has(lineup[match].key, seed)
        )

    stored = {entry.key: folder.stored(entry.key) for entry in lineup.values()}
    left = {match: len(settings.seeds) - stored[entry.key] for match, entry in lineup.items()}
    simulated = [match for match in lineup if left[match] and not match.drives_a_device]
    on_devices: dict[str, list[Match]] = {}
    for match, entry in lineup.items():
        if left[match] and match.drives_a_device:
            on_devices.setdefault(entry.env, []).append(match)

    with showing_progress(stored, len(settings.seeds), shown) as advance:

        def store(match: Match, record: Record) -> None:
            folder.store(lineup[match].key, record)
            advance(lineup[match].key, record)

        if in_process:
            play_in_process(missing(simulated), store)
        elif simulated:
            workers = settings.workers if address else settings.workers or usable_cpus()
            workers = workers and min(workers, sum(left[match] for match in simulated))
            with contextlib.closing(Pool(workers, address, settings.time_limit)) as pool:
                for match, record in pool.play(missing(simulated)):
                    store(match, record)
        for matches in on_devices.values():
            play_on_device(matches[0].options["device"], missing(matches), store, _say)
