"""Keep standard output for the result alone."""

import contextlib
import json
import os
import sys
from collections.abc import Iterator
from typing import Annotated

import typer

from spingym.experiments.wording import one_line

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON value and nothing else.")]


def chatter_to_stderr() -> contextlib.AbstractContextManager[object]:
    """Send whatever a library, a driver or a user's agent prints to standard error."""
    return contextlib.redirect_stdout(sys.stderr)


def print_json(value: object) -> None:
    """Print strict JSON, which has no NaN."""
    print(json.dumps(value, indent=2, allow_nan=False))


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
