"""The `bench` command: which agent is best."""

import contextlib
import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from spingym import experiments
from spingym.experiments._wording import duration, one_line, percent

from ._output import JsonFlag, chatter_to_stderr, print_json

if TYPE_CHECKING:
    from spingym.experiments import Row

_MOST_ERRORS_SHOWN = 3
# Output to a file or a pipe has no width of its own, and must not be cut.
_UNBOUNDED_WIDTH = 1000

WorkersOption = Annotated[int | None, typer.Option(metavar="N", help="1 needs no Ray. Default: one for each CPU.")]
AddressOption = Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Play on this Ray cluster.")]
OutOption = Annotated[Path | None, typer.Option(metavar="DIR", help="The folder. Default: one under runs/.")]


def bench(
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE.toml]", help="A benchmark. Options override it.")
    ] = None,
    env: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="An environment; repeat for more. Default: DonorBalance.")
    ] = None,
    agent: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="An agent or module:Class; repeat for more. Default: the built-in ones."),
    ] = None,
    seeds: Annotated[str | None, typer.Option(metavar="START:STOP", help="One device each. Default: 0:20.")] = None,
    difficulty: Annotated[str | None, typer.Option(metavar="LEVEL", help="easy, lab (the default) or hard.")] = None,
    workers: WorkersOption = None,
    address: AddressOption = None,
    time_limit: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Real time for one episode, or 0 for any. Default: 300.")
    ] = None,
    out: OutOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Compare agents on the same devices. The same command resumes."""
    with all_chatter_to_stderr():
        result = experiments.bench(
            file,
            envs=env or None,
            agents=agent or None,
            seeds=seeds,
            difficulty=difficulty,
            workers=workers,
            address=address,
            time_limit=time_limit,
            out=out,
        )
    if as_json:
        print_json([row.as_dict() for row in result.rows])
    else:
        for name in dict.fromkeys(row.env for row in result.rows):
            print_leaderboard([row for row in result.rows if row.env == name])
    print(printable(f"Report: {result.report}"), file=sys.stderr if as_json else sys.stdout)


@contextlib.contextmanager
def all_chatter_to_stderr() -> Iterator[None]:
    """Catch also what goes around `sys.stdout`: a C library, or a program that an agent's module runs."""
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with chatter_to_stderr():
            yield
    finally:
        if sys.__stdout__:
            sys.__stdout__.flush()
        os.dup2(saved, 1)
        os.close(saved)


def printable(text: str) -> str:
    """Return a user's text as one line that standard output can encode."""
    encoding = sys.stdout.encoding or "utf-8"
    return one_line(text).encode(encoding, "replace").decode(encoding)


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
    table.pad_edge, table.padding = False, (0, 0, 0, 1)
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
