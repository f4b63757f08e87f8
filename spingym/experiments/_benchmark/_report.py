"""Write the page and the CSV files of a benchmark's folder."""

from pathlib import Path

from .._pages import PAGE
from ._csv import EPISODES_CSV, LEADERBOARD_CSV, write_csv_files
from ._files import replacing
from ._leaderboard import Row, leaderboard
from ._manifest import read_manifest
from ._results import read_results

REPORT_FILES = (PAGE, LEADERBOARD_CSV, EPISODES_CSV)


def write_benchmark_report(folder: Path) -> list[Row]:
    """Write the page and the CSV files for everything in a folder, and return their rows."""
    from .._pages._benchmark_page import benchmark_page

    manifest = read_manifest(folder)
    results = read_results(folder, manifest.entries)
    rows = leaderboard(results)
    with replacing(folder / PAGE) as file:
        file.write(benchmark_page(folder.resolve().name, manifest, rows, results))
    write_csv_files(folder, rows, results)
    return rows
