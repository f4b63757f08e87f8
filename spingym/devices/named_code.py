"""Find a class or a function by its name, `package.module:name`."""

import importlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from spingym.errors import InputError, UnknownNameError


def load_named(path: str, kind: str, suits: Callable[[Any], bool] = callable) -> Any:
    """Return what a name stands for. For an unknown one, a message lists those of the module that suit this `kind`."""
    module_name, _, name = (part.strip() for part in path.partition(":"))
    if not all(part.isidentifier() for part in (*module_name.split("."), name)):
        raise InputError(f"Cannot read the {kind} {path!r}. Write your own as package.module:name.")
    # A console script does not look in the working folder, where a user's own module usually is.
    if not module_name.startswith("spingym.") and str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        module = importlib.import_module(module_name)
    except (Exception, SystemExit) as error:
        raise InputError(
            f"Cannot import {module_name!r} for the {kind} {path!r}: {type(error).__name__}: {error}. "
            "Install it, or run from the folder that holds it."
        ) from error
    if not callable(found := getattr(module, name, None)):
        valid = [key for key, value in vars(module).items() if suits(value) and not key.startswith("_")]
        raise UnknownNameError.among(f"{kind} in {module_name}", name, valid)
    return found
