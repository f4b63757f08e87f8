"""Write the leaderboard and the episodes for a spreadsheet."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from spingym.scans import spreadsheet_text

from ._episodes_file import EPISODES, read_line
from ._files import replacing
from ._leaderboard import Row
from ._results import Results

LEADERBOARD_CSV = "leaderboard.csv"
EPISODES_CSV = "episodes.csv"
_EPISODE_FIELDS = ("seed", "verdict", "judged_by", "tunable", "lab_seconds", "steps", "compute_seconds", "reason")
EPISODE_COLUMNS = ("env", "agent", *_EPISODE_FIELDS)


def write_csv_files(folder: Path, rows: Sequence[Row], results: Sequence[Results]) -> None:
    """Write both files."""
    flat = [flat_row(row) for row in rows]
    write_table(folder / LEADERBOARD_CSV, list(flat[0]) if flat else [], (row.values() for row in flat))
    write_table(folder / EPISODES_CSV, EPISODE_COLUMNS, episode_rows(folder, results))


def flat_row(row: Row) -> dict[str, object]:
    """Return a row as single values, with two columns for each interval."""
    flat: dict[str, object] = {}
    for key, value in row.as_dict().items():
        if key.endswith("_interval"):
            name = key.removesuffix("_interval")
            flat[f"{name}_low"], flat[f"{name}_high"] = value or (None, None)
        elif not isinstance(value, dict):
            flat[key] = value
    return flat


def episode_rows(folder: Path, results: Sequence[Results]) -> Iterator[Iterable[object]]:
    """Yield the values of `EPISODE_COLUMNS` for each episode."""
    if not any(len(each.columns) for each in results):
        return
    with (folder / EPISODES).open("rb") as file:
        for each in results:
            for offset in each.columns["offset"]:
                file.seek(int(offset))
                if episode := read_line(file.readline()):
                    yield *episode[0], *(getattr(episode[1], name) for name in _EPISODE_FIELDS)


def write_table(file: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Replace a CSV file. No text in it can run as a formula."""
    with replacing(file) as stream:
        writer = csv.writer(stream)
        writer.writerow(header)
        writer.writerows([spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
