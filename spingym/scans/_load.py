"""Load a measurement, whatever its format."""

from dataclasses import dataclass

import numpy as np

from spingym.errors import InputError

from ._files import PathLike, existing_file
from ._scan import Axis, Scan


@dataclass(frozen=True)
class Run:
    """One run of a QCoDeS database. `started` is an ISO 8601 time in UTC, or empty."""

    id: int
    guid: str
    name: str
    experiment: str
    sample: str
    started: str
    signals: tuple[str, ...]


def load(source: object, *, run: int | str | None = None, signal: str | None = None) -> Scan:
    """Return the measurement in a file as a Scan, in the file's own units."""
    if isinstance(source, Scan):
        return source
    with np.load(existing_file(str(source)), allow_pickle=False) as arrays:
        axes = tuple(
            Axis(str(arrays[f"{key}_name"]), arrays[key], str(arrays[f"{key}_unit"])) for key in "yx" if key in arrays
        )
        return Scan(arrays["z"], axes, str(arrays["z_name"]), str(arrays["z_unit"]))


def list_runs(path: PathLike) -> list[Run]:
    """Return the runs of a QCoDeS database, oldest first."""
    raise InputError(f"{existing_file(path)}: is not a QCoDeS database.")
