"""Find the user's own classes and functions by name."""

import contextlib
import importlib
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from spingym.errors import InputError, UnknownNameError


@contextlib.contextmanager
def modules_beside(file: Path | None) -> Iterator[None]:
    """Let modules be imported from the working folder, and from the folder of a benchmark or sweep file."""
    folders = [Path.cwd(), *([file.parent] if file else [])]
    added = [folder for folder in dict.fromkeys(map(str, folders)) if folder not in sys.path]
    sys.path.extend(added)
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.path[:] = [entry for entry in sys.path if entry not in added]


def load_named(path: str, kind: str) -> Any:
    """Return the class or function that `package.module:name` stands for."""
    module_name, _, name = (part.strip() for part in path.partition(":"))
    if not all(part.isidentifier() for part in (*module_name.split("."), name)):
        raise InputError(f"Cannot read the {kind} {path!r}. Write your own as package.module:name.")
    try:
        module = importlib.import_module(module_name)
    except (Exception, SystemExit) as error:
        raise InputError(
            f"Cannot import {module_name!r} for the {kind} {path!r}: {type(error).__name__}: {error}. "
            "Install it, or run from the folder that holds it."
        ) from error
    if not callable(found := getattr(module, name, None)):
        valid = [key for key, value in vars(module).items() if callable(value) and not key.startswith("_")]
        raise UnknownNameError.among(f"{kind} in {module_name}", name, valid)
    return found
