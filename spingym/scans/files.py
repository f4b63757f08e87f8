"""Open a user's file for reading, with a plain message for each way in which that fails."""

import os
import stat
from pathlib import Path

from spingym.errors import InputError

PathLike = str | os.PathLike[str]


def existing_file(path: PathLike) -> Path:
    """Return the path, once it is known to name a readable, ordinary file."""
    file = Path(os.path.expanduser(path))  # noqa: PTH111  Path.expanduser raises on a name such as "~$scan.csv".
    try:
        mode = file.stat().st_mode
        if stat.S_ISREG(mode):
            file.open("rb").close()
            return file
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{file}: no such file. Check the path.") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{file}: cannot be read ({cause}). Check the path and its permissions.") from None
    if stat.S_ISDIR(mode):
        raise InputError(f"{file}: is a folder. Name a file in it.")
    raise InputError(f"{file}: is a pipe or a device. Save its content to a file, and name that.")


def first_bytes(file: Path, count: int) -> bytes:
    """Return the start of the file."""
    with file.open("rb") as stream:
        return stream.read(count)
