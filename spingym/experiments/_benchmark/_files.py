"""Replace a file whole or not at all."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from spingym.errors import SpingymError

# Marks the files that spingym needs only while it runs.
PRIVATE_PREFIX = ".spingym-"


@contextlib.contextmanager
def replacing(file: Path, encoding: str | None = "utf-8") -> Iterator[IO[Any]]:
    """Open a file that takes the place of this one once it is complete. Without an encoding it takes bytes."""
    partial = file.with_name(f"{PRIVATE_PREFIX}{os.getpid()}-{file.name}")
    try:
        text: dict[str, Any] = {"encoding": encoding, "errors": "replace", "newline": ""} if encoding else {}
        with partial.open("w" if encoding else "wb", **text) as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(file)
    except OSError as error:
        raise SpingymError(
            f"{file}: cannot be written ({error.strerror}). Close any program that has it open, check the disk, and "
            "repeat the command."
        ) from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()
