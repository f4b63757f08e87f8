"""Print a leaderboard, or any other table of results, on the terminal."""

import sys
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from spingym.experiments.wording import counted, duration, percent, span, without_numbers

from ._output import printable

if TYPE_CHECKING:
    from spingym.experiments import Row

# Output to a file or a pipe has no width of its own, and must not be cut.
_UNBOUNDED_WIDTH = 1000
# More distinct errors than this would push the table off the screen. The report has them all.
_MOST_ERRORS_SHOWN = 20


def print_table(title: str, columns: Sequence[tuple[str, bool]], cells: Iterable[Sequence[str]]) -> None:
    """Print a table in which a user's text stays text.

    Args:
        title: the line above it.
        columns: each column's heading, and whether it holds numbers, which are set right and never wrapped.
        cells: the text of each row.
    """
    from rich import box
    from rich.console import Console
    from rich.table import Table

    width = None if sys.stdout.isatty() else _UNBOUNDED_WIDTH
    console = Console(markup=False, highlight=False, emoji=False, width=width)
    console.print(printable(title), style="bold")
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    for heading, numbers in columns:
        table.add_column(heading, justify="right" if numbers else "left", no_wrap=numbers, overflow="fold")
    for row in cells:
        table.add_row(*map(printable, row))
    console.print(table)


def print_errors(rows: Sequence["Row"]) -> None:
    """Print one line for each distinct error, with the agents that met it. An agent may have several rows."""
    episodes: Counter[str] = Counter()
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    examples: dict[str, str] = {}
    for row in rows:
        episodes[row.agent] += row.episodes
        for message, count in row.error_messages.items():
            counts[examples.setdefault(without_numbers(message), message)][row.agent] += count
    for message in list(counts)[:_MOST_ERRORS_SHOWN]:
        agents = (f"{agent}, {count} of {episodes[agent]}" for agent, count in counts[message].items())
        print(printable(f"{'; '.join(agents)}: {message}"))
    if len(counts) > _MOST_ERRORS_SHOWN:
        print(f"The report lists {counted(len(counts) - _MOST_ERRORS_SHOWN, 'more error')}.")


def print_leaderboard(rows: Sequence["Row"]) -> None:
    """Print the rows of one environment as a table, with its footnotes and errors."""
    first = rows[0]
    kind = ["simulated" if first.simulated else "measured", first.difficulty, counted(first.planned, "seed")]
    headings = ("lab time\n/ success", "95%\ninterval", "success", "false\nclaims", "errors")
    columns = [("agent", False), ("interface", False), *((heading, True) for heading in headings)]
    print_table(f"{first.env} ({', '.join(filter(None, kind))})", columns, map(_cells, rows))
    for mark, note in sorted({pair for row in rows for pair in _footnotes(row).items()}):
        print(mark, note)
    print_errors(rows)
    print()


def _cells(row: "Row") -> list[str]:
    return [
        " ".join([row.agent, *_footnotes(row)]),
        row.interface,
        duration(row.lab_seconds_per_success),
        span(row.lab_seconds_per_success_interval),
        percent(row.success_rate),
        percent(row.false_claim_rate),
        str(row.errors),
    ]


def _footnotes(row: "Row") -> dict[str, str]:
    notes = {
        "*": row.note,
        "!": row.flagged and "clearly over 10% false claims, so ranked below the others that succeed",
        "~": row.tied_with and "a paired test cannot tell it from the agent above; more seeds may",
    }
    return {mark: note for mark, note in notes.items() if note}
