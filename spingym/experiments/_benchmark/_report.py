"""Write the report of a folder."""

import os
from pathlib import Path

from spingym.errors import InputError

from ._csv import EPISODES_CSV, LEADERBOARD_CSV, write_csv_files
from ._files import replacing
from ._leaderboard import Row, leaderboard
from ._manifest import MANIFEST, read_manifest
from ._results import read_results

PAGE = "report.html"
REPORT_FILES = (PAGE, LEADERBOARD_CSV, EPISODES_CSV)


def report(folder: str | os.PathLike[str]) -> Path:
    """Write the report of the folder of a benchmark, a sweep or a run, finished or not. Return its page's path."""
    path = Path(os.path.expanduser(folder))  # noqa: PTH111  Path.expanduser raises on an unknown user.
    if os.path.isfile(path / MANIFEST):  # noqa: PTH113  Path.is_file raises on a name that is too long.
        write_benchmark_report(path)
        return path / PAGE
    if os.path.isfile(path / "sweep.json"):  # noqa: PTH113
        from .._sweep._page import write_sweep_report

        write_sweep_report(path)
        return path / PAGE
    if os.path.isfile(path / "run.json"):  # noqa: PTH113
        from ..runs import write_report

        return write_report(path)
    cause = f"holds no {MANIFEST}, sweep.json or run.json" if os.path.isdir(path) else "is not a folder"  # noqa: PTH112
    raise InputError(f"{path}: {cause}. Name a folder that `bench`, `sweep` or `tune` wrote.")


def write_benchmark_report(folder: Path) -> list[Row]:
    """Write the page and the CSV files for everything in a folder, and return their rows."""
    from ._page import benchmark_page

    manifest = read_manifest(folder)
    results = read_results(folder, manifest.entries)
    rows = leaderboard(results)
    with replacing(folder / PAGE) as file:
        file.write(benchmark_page(folder.resolve().name, manifest, rows, results))
    write_csv_files(folder, rows, results)
    return rows
