"""The `check` command: validate a device file and read its instruments."""

from pathlib import Path
from typing import Annotated

import typer

from ._output import JsonFlag, chatter_to_stderr, print_json


def check(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The device file.")],
    env: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Say what this environment lacks. Default: all of them.")
    ] = None,
    recover: Annotated[
        bool, typer.Option("--recover", help="Ramp controls that are outside their limits back in. This writes.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Validate a device file and read its instruments, without writing to them."""
    from spingym.experiments import checking

    with chatter_to_stderr():
        report = checking.check(file, env, recover=recover)
    if as_json:
        print_json(report.as_dict())
    else:
        print(report)
    if report.faults:
        raise typer.Exit(1)
