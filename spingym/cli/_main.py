"""The table of commands, and the exit codes."""

import sys
from collections.abc import Sequence
from typing import Annotated

import typer

import spingym
from spingym.errors import InputError, SpingymError

from . import _analyse, _bench, _check, _init, _list, _report, _stress, _sweep, _train, _tune

app = typer.Typer(
    help="Tune semiconductor spin-qubit devices.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command("list")(_list.list_names)
app.command("bench")(_bench.bench)
app.command("stress")(_stress.stress)
app.command("sweep")(_sweep.sweep)
app.command("tune")(_tune.tune)
app.command("init")(_init.init)
app.command("check")(_check.check)
app.command("report")(_report.report)
app.command("analyse")(_analyse.analyse)
app.command("analyze", hidden=True)(_analyse.analyse)
app.add_typer(_train.app, name="train")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"spingym {spingym.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Take the options that come before any command."""


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command and exit: with 0 if it ran, 2 for bad input, and 1 if the run failed.

    Args:
        arguments: the words after `spingym`. By default, those of the process.
    """
    try:
        app(args=arguments, prog_name="spingym")
    except SpingymError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
