"""Run a benchmark: every agent on every environment, over the same seeds."""

import contextlib
import hashlib
import os
import re
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from spingym.agents.registry import AgentSource
from spingym.errors import InputError, SpingymError

from .._engine._fingerprint import spingym_build
from .._engine._ray_settings import check_address
from .._engine._work import Match
from .._pages import PAGE
from .._pages._html import render
from ..wording import counted
from ._csv import EPISODE_COLUMNS, episode_rows, flat_row
from ._folder import open_folder
from ._leaderboard import Row, leaderboard
from ._lineup import line_up
from ._manifest import BenchEntry, read_manifest
from ._own_code import modules_beside
from ._progress import say
from ._report import REPORT_FILES, write_benchmark_report
from ._results import read_results
from ._settings import EnvSource, read_settings
from ._workers import Workers, plays_in_process

if TYPE_CHECKING:
    import pandas as pd

# Keeps a folder's paths well within the 260 characters that Windows allows.
_LONGEST_NAME = 40


@dataclass(frozen=True)
class BenchResult:
    """A finished benchmark. A notebook shows it as a table.

    Attributes:
        rows: the leaderboard, environment by environment and the best first.
        folder: where the episodes are stored.
        report: the path of its page.
    """

    rows: tuple[Row, ...]
    folder: Path
    report: Path

    def to_dataframe(self) -> "pd.DataFrame":
        """Return the leaderboard, with the columns of `leaderboard.csv`. Times are in seconds."""
        import pandas as pd

        return pd.DataFrame(map(flat_row, self.rows))

    def episodes(self) -> "pd.DataFrame":
        """Return all episodes in the folder of these environments and agents, with the columns of `episodes.csv`."""
        import pandas as pd

        keys = {(row.env, row.agent) for row in self.rows}
        results = read_results(self.folder, [each for each in read_manifest(self.folder).entries if each.key in keys])
        return pd.DataFrame(map(tuple, episode_rows(self.folder, results)), columns=list(EPISODE_COLUMNS))

    def _repr_html_(self) -> str:
        return render("notebook.html", rows=self.rows, report=self.report)


def bench(
    file: str | os.PathLike[str] | None = None,
    *,
    envs: EnvSource | Sequence[EnvSource] | None = None,
    agents: AgentSource | Sequence[AgentSource] | Mapping[str, AgentSource] | None = None,
    seeds: int | str | Sequence[int] | None = None,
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
        envs: names, tasks, or mappings of a `name`, an optional `label` and options of `make`. `all` stands for
            every environment. Default: DonorBalance.
        agents: names, classes or instances, or a mapping from labels to those. Default: the built-in agents.
        seeds: how many from 0, `"START:STOP"`, or a range. Each draws one device, which every agent meets. Default: 20.
        difficulty: `easy`, `lab` (the default), `hard` or `wild`, for environments that do not name their own.
        workers: how many processes play. With 1 there is no Ray. Default: one for each CPU.
        address: of a Ray cluster to play on. Without it, a Ray session that is open in this process is used.
        time_limit: the real time (s) for an episode. Default: 300. With 0 there is none, and then one worker plays in
            this very process, where a debugger can follow it.
        out: the folder. Default: one under `runs`, named after the environments.
        progress: whether to show progress on standard error.

    Returns:
        The leaderboard, and the paths of the folder and its report.

    Examples:
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as out:
        ...     result = bench(agents=["staged", "random"], seeds=2, workers=1, time_limit=0, out=out, progress=False)
        >>> result.to_dataframe().episodes.tolist()
        [2, 2]
    """
    arguments = {"envs": envs, "agents": agents, "seeds": seeds, "difficulty": difficulty, "workers": workers}
    parts = read_settings(file, arguments | {"time_limit": time_limit, "out": out}, address is not None)
    with modules_beside(parts[0].file):
        lineups = [line_up(part, for_workers=not plays_in_process(part, address)) for part in parts]
        entries = list({entry.key: entry for lineup in lineups for entry in lineup.values()}.values())
        if address is not None:
            if all(match.drives_a_device for lineup in lineups for match in lineup):
                raise InputError(
                    "One given device is driven from this process, never from a cluster. Leave --address out, or give "
                    "a function of (rng, difficulty) that draws a simulator."
                )
            check_address(address)
        path = parts[0].out or _own_folder(entries)
        most = sum(len(lineup) * len(part.seeds) for part, lineup in zip(parts, lineups, strict=True))
        with contextlib.closing(Workers(parts[0], address, most)) as players:
            for part, lineup in zip(parts, lineups, strict=True):
                rows = _bench(lineup, path, part.seeds, players, progress, last=part is parts[-1])
    # The report shows all that the folder holds, and the result only what was asked for now.
    if list(read_manifest(path).entries) != entries:
        rows = leaderboard(read_results(path, entries))
    return BenchResult(tuple(rows), path, path / PAGE)


def _bench(
    lineup: Mapping[Match, BenchEntry], path: Path, seeds: range, workers: Workers, progress: bool, last: bool
) -> list[Row]:
    """Play one part of a benchmark. After the last, end the workers, write the report and return its rows."""
    entries = list(lineup.values())
    with open_folder(path, entries, seeds, say) as folder:
        total = len(entries) * len(seeds)
        stored = sum(folder.stored(entry.key) for entry in entries)
        if progress:
            say(
                f"{path}: {counted(total, 'episode')}"
                + (f", of which {stored:,} are stored already." if stored else ".")
            )
        try:
            if stored < total:
                for name in REPORT_FILES:
                    with contextlib.suppress(OSError):
                        (path / name).unlink()
                workers.play(lineup, folder, progress)
            if not last:
                return []
            # Ray takes over a second to end, mostly waiting, and the report is written meanwhile.
            with ThreadPoolExecutor() as meanwhile:
                meanwhile.submit(workers.close)
                return write_benchmark_report(path)
        except (KeyboardInterrupt, SpingymError):
            stored = sum(folder.stored(entry.key) for entry in entries)
            say(
                f"Stopped with {stored:,} of {total:,} episodes stored. Repeat the same command to resume, or see them "
                f'with: spingym report "{path}"'
            )
            raise


def _own_folder(entries: Sequence[BenchEntry]) -> Path:
    """Name a folder after all that two benchmarks must share to be mixed: spingym and the environments."""
    envs = sorted({(entry.env, entry.env_digest) for entry in entries})
    digest = hashlib.sha256(ascii((spingym_build(), envs)).encode()).hexdigest()
    return default_folder("bench", "-".join(env for env, _ in envs), digest)


def default_folder(command: str, words: str, digest: str) -> Path:
    """Return a folder under `runs` whose name any file system takes."""
    name = re.sub(r"[^A-Za-z0-9]+", "-", words)[:_LONGEST_NAME].strip("-")
    return Path("runs", f"{command}-{name}-{digest[:8]}")
