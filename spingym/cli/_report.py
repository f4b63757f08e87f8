"""The `report` command: write a folder's report again."""

from pathlib import Path
from typing import Annotated

import typer

from spingym import experiments

from ._output import JsonFlag, chatter_to_stderr, print_json


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder that bench, sweep or tune wrote.")],
    as_json: JsonFlag = False,
) -> None:
    """Write the report of a benchmark, a sweep or a run, finished or not."""
    with chatter_to_stderr():
        page = experiments.report(folder)
    if as_json:
        print_json({"report": str(page)})
    else:
        print(page)
