"""Keep standard output for the result alone."""

import contextlib
import json
import sys
from typing import Annotated

import typer

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON value and nothing else.")]


def chatter_to_stderr() -> contextlib.AbstractContextManager[object]:
    """Send whatever a library, a driver or a user's agent prints to standard error."""
    return contextlib.redirect_stdout(sys.stderr)


def print_json(value: object) -> None:
    """Print strict JSON, which has no NaN."""
    print(json.dumps(value, indent=2, allow_nan=False))
