"""Carry the files that an agent's options name, such as weights, between machines that share no disk."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from spingym.errors import InputError

from ._messages import Attachment

# Attachments are held in memory and sent to every worker.
MOST_BYTES = 256 * 2**20
_MOST_FILES = 10_000
_OPTION_VALUE = re.compile(r"(?<==)[^,]+")


def named_paths(agent: str) -> list[str]:
    """Return those option values of an agent's text that name a file or a folder."""
    return [value for value in map(str.strip, _OPTION_VALUE.findall(agent)) if _is_path(value)]


def _is_path(value: str) -> bool:
    # A plain word, as in search=bayes, is a choice even where a folder happens to have that name.
    if value.isidentifier() or not os.path.exists(value):  # noqa: PTH110  Path.exists raises on a long name.
        return False
    return not Path.cwd().is_relative_to(Path(value).resolve())


def files_in(path: Path) -> dict[str, Path]:
    """Return the files of a folder by their names within it. A file alone has the name `.`."""
    files = sorted(file for file in path.rglob("*") if file.is_file()) if path.is_dir() else [path] * path.is_file()
    return {file.relative_to(path).as_posix(): file for file in files}


def attach(path: str) -> Attachment:
    """Read a file or a folder."""
    files = files_in(Path(path))
    if len(files) > _MOST_FILES or sum(file.stat().st_size for file in files.values()) > MOST_BYTES:
        raise InputError(
            f"{path}: is over {MOST_BYTES // 2**20} MiB or {_MOST_FILES:,} files, the limit for what is sent between "
            "workers and the driver. Keep only what the agent needs there."
        )
    return Attachment(path, {name: file.read_bytes() for name, file in files.items()})


def unpack(attachment: Attachment, path: Path) -> None:
    """Write a file or a folder at this path."""
    if "." not in attachment.files:
        path.mkdir(parents=True, exist_ok=True)
    for name, content in attachment.files.items():
        (path / name).parent.mkdir(parents=True, exist_ok=True)
        (path / name).write_bytes(content)


def unpack_all(attachments: Iterable[Attachment], folder: Path) -> dict[str, str]:
    """Write attachments into a folder, each under its own last name, and return the new path for each old one."""
    places = {}
    for number, attachment in enumerate(attachments):
        path = folder / str(number) / re.split(r"[/\\]", attachment.path.rstrip("/\\"))[-1]
        unpack(attachment, path)
        places[attachment.path] = str(path)
    return places


def relocated(agent: str, places: dict[str, str]) -> str:
    """Return an agent's text with new paths in place of old ones."""
    return _OPTION_VALUE.sub(lambda value: places.get(value[0].strip(), value[0]), agent)
