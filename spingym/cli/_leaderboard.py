"""Print a leaderboard on the terminal."""

import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING

from spingym.experiments.wording import duration, percent

from ._output import printable

if TYPE_CHECKING:
    from spingym.experiments import Row

_MOST_ERRORS_SHOWN = 3
# Output to a file or a pipe has no width of its own, and must not be cut.
_UNBOUNDED_WIDTH = 1000


def print_leaderboard(rows: Sequence["Row"]) -> None:
    """Print the rows of one environment as a table."""
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table

    console = Console(
        markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else _UNBOUNDED_WIDTH
    )

    first = rows[0]
    kind = ["simulated" if first.simulated else "measured", first.difficulty, f"{first.planned} seeds"]
    console.print(printable(f"{first.env} ({', '.join(filter(None, kind))})"), style="bold")
    headings = ("lab time\n/ success", "95%\ninterval", "success", "false\nclaims", "errors")
    numbers = (Column(heading, justify="right", no_wrap=True) for heading in headings)
    table = Table(Column("agent", overflow="fold"), "interface", *numbers, box=box.SIMPLE_HEAD, show_edge=False)
    table.pad_edge = False
    table.padding = (0, 0, 0, 1)
    notes: dict[str, None] = {}
    for row in rows:
        low, high = row.lab_seconds_per_success_interval or (None, None)
        interval = (
            "" if low is None else f"over {duration(low)}" if high is None else f"{duration(low)} to {duration(high)}"
        )
        cells = (
            duration(row.lab_seconds_per_success),
            interval,
            percent(row.success_rate),
            percent(row.false_claim_rate),
        )
        name = row.agent + " *" * bool(row.note) + " !" * row.flagged
        table.add_row(*map(printable, (name, row.interface, *cells, str(row.errors))))
        if row.note:
            notes[f"* {row.note}"] = None
        if row.flagged:
            notes["! over 10% false claims, so ranked last"] = None
    console.print(table)
    for note in notes:
        console.print(note)
    for row in rows:
        for message, count in list(row.error_messages.items())[:_MOST_ERRORS_SHOWN]:
            console.print(printable(f"{row.agent}, {count} of {row.episodes}: {message}"), soft_wrap=True)
    console.print()
