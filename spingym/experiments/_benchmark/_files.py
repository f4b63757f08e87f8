"""Replace a file whole or not at all, and keep a dataclass in one."""

import contextlib
import dataclasses
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, TypeVar

import pydantic

from spingym.errors import InputError, SpingymError

# Marks the files that spingym needs only while it runs.
PRIVATE_PREFIX = ".spingym-"

_Stored = TypeVar("_Stored")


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


def write_stored(file: Path, version: tuple[str, int], content: Any) -> None:
    """Replace a JSON file with a dataclass, under the key and the number of its format's version."""
    with replacing(file) as stream:
        json.dump(dict([version]) | dataclasses.asdict(content), stream, indent=1)


def read_stored(file: Path, version: tuple[str, int], kind: type[_Stored]) -> _Stored:
    """Return the dataclass that `write_stored` wrote."""
    try:
        content = json.loads(file.read_bytes())
        if (found := content[version[0]]) == version[1]:
            return pydantic.TypeAdapter(kind).validate_python(content)
    except OSError as error:
        raise InputError(f"{file}: cannot be read ({error.strerror}). Check its permissions.") from None
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{file}: is damaged, or spingym did not write it. Use another folder.") from None
    raise InputError(f"{file}: is in format {found}, and this spingym reads format {version[1]}. Upgrade spingym.")
