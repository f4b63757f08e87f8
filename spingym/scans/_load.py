"""Load a measurement, whatever its format."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from spingym.errors import InputError

from ._choice import choose
from ._formats._detect import is_database, open_file
from ._formats._objects import object_signals
from ._formats._qcodes_db import DatabaseRun, database_runs
from ._scan import Scan
from ._tidying._tidy import tidy
from .files import PathLike, existing_file

# A library's own message is cut to this many characters, since it may quote the damaged bytes.
_LONGEST_CAUSE = 200


def load(source: object, *, run: int | str | None = None, signal: str | None = None, ndim: int | None = None) -> Scan:
    """Return a measurement as a Scan, in its own units.

    Maps come as (y, x) and shots as (shot, time). Repeated sweeps are averaged, complex or I/Q readings are projected
    on their principal axis, and readings that were never taken are NaN or cut off. The file is only read.

    Args:
        source: The path of a file, whose content tells its format. Or a Scan, an xarray or pandas object, a QCoDeS
            dataset, an array, a dict of arrays, or a tuple `(x, values)` or `(x, y, values)`.
        run: The id or the GUID of a run in a QCoDeS database. The default is the latest.
        signal: The name or the label of a signal, where there are several.
        ndim: Where there are several signals and none is named, prefer the one with this many axes.

    Returns:
        The readings on their axes, with the names and units that the source gives.

    Raises:
        InputError: If the source cannot be read, is past the size limit, or leaves the choice of signal unclear.

    Examples:
        >>> scan = load({"gate (mV)": [0, 10, 20, 30], "current (nA)": [0.1, 0.2, 1.4, 1.5]})
        >>> scan.x.name, scan.x.unit, scan.name, scan.unit
        ('gate', 'mV', 'current', 'nA')
    """
    if isinstance(source, str | os.PathLike):
        file = existing_file(source)
        with _blaming(file), open_file(file, run) as signals:
            return tidy(choose(signals, signal, ndim))
    if run is not None:
        raise InputError("Only the path of a QCoDeS database has runs to choose from. Leave out run=.")
    if isinstance(source, Scan):
        if signal not in (None, source.name):
            raise InputError(f"The Scan holds only the signal {source.name!r}, and no {signal!r}. Leave out signal=.")
        return source
    signals = object_signals(source)
    try:
        return tidy(choose(signals, signal, ndim))
    except InputError as error:
        raise InputError(f"The {type(source).__name__}: {error}") from None


def list_runs(path: PathLike) -> list[DatabaseRun]:
    """List what a QCoDeS database holds. The file is only read.

    Args:
        path: Of the database.

    Returns:
        Its runs, oldest first.

    Examples:
        >>> import sqlite3, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     database = sqlite3.connect(f"{folder}/cooldown.db")
        ...     _ = database.executescript(
        ...         "CREATE TABLE runs (run_id, name, result_table_name); INSERT INTO runs VALUES (1, 'pinch-off', 'a')"
        ...     )
        ...     database.close()
        ...     [(run.id, run.name) for run in list_runs(f"{folder}/cooldown.db")]
        [(1, 'pinch-off')]
    """
    file = existing_file(path)
    with _blaming(file):
        if not is_database(file):
            raise InputError("is not a QCoDeS database, so it has no runs. Load it without choosing one.")
        return database_runs(file)


@contextmanager
def _blaming(file: Path) -> Iterator[None]:
    """Turn whatever goes wrong in reading into one message that names the file."""
    try:
        # Damaged bytes make numbers that overflow, and numpy's warnings would bury the message.
        with np.errstate(all="ignore"):
            yield
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    except MemoryError:
        raise InputError(f"{file}: does not fit in this computer's memory. Save a part of it, and load that.") from None
    # The parsers of zip, HDF5, netCDF and SQLite share no base class for the errors that damage causes.
    except Exception as error:
        cause = " ".join(str(error).split())[:_LONGEST_CAUSE] or type(error).__name__
        raise InputError(f"{file}: is truncated or damaged ({cause}). Copy or export it again.") from error
