"""Let a benchmark or a sweep import the user's own modules."""

import contextlib
import importlib
import sys
from collections.abc import Iterator
from pathlib import Path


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
