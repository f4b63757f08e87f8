"""Show a benchmark's progress on standard error."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator, Mapping

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from .._engine._work import Record
from ..wording import one_line, without_numbers
from ._manifest import Key

# Where bars cannot be redrawn, as in a log file, a line is written this often (s).
_LINE_SECONDS = 15.0
# An agent whose every error is worded differently must not flood the terminal.
_MOST_ERRORS_SHOWN = 20


def say(message: str) -> None:
    """Write a line to standard error."""
    print(one_line(message), file=sys.stderr)


@contextlib.contextmanager
def showing_progress(stored: Mapping[Key, int], seeds: int, shown: bool) -> Iterator[Callable[[Key, Record], None]]:
    """Show one bar for each entry, and yield the function to tell of a finished episode."""
    console = Console(stderr=True, markup=False, highlight=False, emoji=False, quiet=not shown)
    live = shown and (console.is_interactive or console.is_jupyter)
    label = TextColumn("{task.description}", markup=False)
    columns = label, BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    bars = Progress(*columns, console=console, transient=True, disable=not live, refresh_per_second=4)
    tasks = {key: bars.add_task(one_line("  ".join(key)), total=seeds, completed=done) for key, done in stored.items()}
    shown_errors: set[str] = set()
    count = sum(stored.values())
    last_line = time.monotonic()

    def advance(key: Key, record: Record) -> None:
        nonlocal count, last_line
        count += 1
        if record.failure and len(shown_errors) < _MOST_ERRORS_SHOWN:
            words = without_numbers(record.reason or "")
            if words not in shown_errors:
                shown_errors.add(words)
                console.print(one_line(f"{key[1]} on {key[0]}, seed {record.seed}: {record.reason}"), soft_wrap=True)
        if live:
            bars.advance(tasks[key])
        elif time.monotonic() - last_line > _LINE_SECONDS:
            last_line = time.monotonic()
            console.print(f"{count} of {seeds * len(stored)} episodes")

    with bars if live else contextlib.nullcontext():
        yield advance
