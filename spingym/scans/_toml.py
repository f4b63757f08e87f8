"""Read a TOML file, also one that was saved on Windows."""

import logging
import re
import tomllib
from collections.abc import Iterator
from typing import Any

from spingym.errors import InputError

from .encoding import decode, is_guessed
from .files import PathLike, existing_file, first_bytes

_log = logging.getLogger("spingym.scans")

# A device or benchmark file is a few kilobytes, typed by a person.
_MOST_BYTES = 2**20
_POSITION = re.compile(r"at line (\d+)")
# Comments and the other kinds of string are matched only so that a quote inside them starts nothing.
_TOKEN = re.compile(r'''#.*|\'\'\'(?s:.*?)\'\'\'|'.*?'|"""(?s:.*?)"""|"(?P<basic>(?:[^"\\\n]|\\.)*)"''')
# "C:\new\table.db" is valid TOML, but holds a line feed and a tab.
_WINDOWS_PATH = re.compile(r"[A-Za-z]:\\|\.{1,2}\\|[\w\\. -]+\.[A-Za-z]\w{1,5}$")
_PATH_REMEDY = "A backslash in double quotes starts an escape. Put a Windows path in single quotes: 'C:\\lab\\scan.db'."


def read_toml(path: PathLike) -> dict[str, Any]:
    """Read a TOML file.

    Args:
        path: Of a file in UTF-8, UTF-16 or the Windows code page, with any line ends.

    Returns:
        Its tables and values.

    Raises:
        InputError: If the file is unreadable, invalid or over 1 MiB. The message names the line and the cause.
    """
    file = existing_file(path)
    content = first_bytes(file, _MOST_BYTES + 1)
    if len(content) > _MOST_BYTES:
        raise InputError(f"{file}: is over 1 MiB, the limit for a TOML file. Check that it is the file you mean.")
    text = re.sub(r"\r+\n|\r", "\n", decode(content)).rstrip("\x1a")
    if "\0" in text:
        raise InputError(f"{file}: is not text. Name a TOML file.")
    try:
        document = tomllib.loads(text)
    except ValueError as error:
        raise InputError(f"{file}: is not valid TOML: {error}. {_remedy(text, error)}") from None
    except RecursionError:
        raise InputError(f"{file}: its arrays or tables nest too deeply. Flatten them.") from None
    for line, string in _mangled_paths(text):
        raise InputError(f'{file}, line {line}: "{string}" would not be read as written. {_PATH_REMEDY}')
    if is_guessed(content):
        _log.warning("%s is not UTF-8, so its accented letters are a guess. Save it as UTF-8 if one is wrong.", file)
    return document


def _mangled_paths(text: str) -> Iterator[tuple[int, str]]:
    for token in _TOKEN.finditer(text):
        string = token["basic"] or ""
        if re.search(r"\\[btnfr]", string.replace("\\\\", "")) and _WINDOWS_PATH.match(string):
            yield text.count("\n", 0, token.start()) + 1, string


def _remedy(text: str, error: ValueError) -> str:
    position = _POSITION.search(str(error))
    line = text.split("\n")[int(position[1]) - 1] if position else text.rstrip().rpartition("\n")[2]
    if re.search(r'"[^"]*\\', line):
        return _PATH_REMEDY
    if re.search("[\u2018\u2019\u201c\u201d\u201e]", line):
        return "Replace the curly quotes on that line with straight ones."
    if re.search(r"=\s*[-+]?\d+,\d", line):
        return "Write decimals with a point, not a comma."
    if "\N{NO-BREAK SPACE}" in line:
        return "Replace the no-break spaces on that line with plain ones."
    return f"Correct this line: {line.strip()[:80]}"
