"""The `init` command: draft a device file from a station."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from ._output import chatter_to_stderr


def init(
    station: Annotated[str, typer.Argument(metavar="STATION", help="A Station YAML, or file.py:function.")],
    env: Annotated[
        str | None, typer.Option(metavar="NAME", help="Draft this environment's roles. Default: every output.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="A new file. Default: standard output.")] = None,
) -> None:
    """Draft a device file from a station, with a blank for every limit."""
    from spingym.experiments import checking

    with chatter_to_stderr():
        text = checking.draft(station, env, out=out)
    if out is None:
        print(text, end="")
    else:
        print(f'Wrote {out}. Fill in its blanks, then run: spingym check "{out}"', file=sys.stderr)
