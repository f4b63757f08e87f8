"""The version and the marks of the files that `save` writes."""

import re

from spingym.errors import InputError

VERSION = 1
VERSION_KEY = "spingym_format"
CSV_TITLE = re.compile(rf'"?# {VERSION_KEY}=(?P<version>\d+) shape=(?P<shape>[\dx]*)')
CSV_LABEL = re.compile(r"(?P<name>.*) \[(?P<unit>[^\[\]]*)\]", re.DOTALL)


def csv_title(shape: tuple[int, ...]) -> str:
    """Return the first line of a CSV file."""
    return f"# {VERSION_KEY}={VERSION} shape={'x'.join(map(str, shape))}"


def csv_label(name: str, unit: str) -> str:
    """Return the heading of a column. Empty brackets keep the end of a name from passing for a unit."""
    return f"{name} [{unit}]" if unit or not name.isidentifier() else name


def check_version(version: object) -> None:
    """Refuse a file that a later release wrote."""
    if str(version) not in map(str, range(1, VERSION + 1)):
        raise InputError(f"is in format {version}, and this spingym reads up to format {VERSION}. Upgrade spingym.")
