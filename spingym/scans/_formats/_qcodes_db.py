"""Read the runs of a QCoDeS database of any schema, straight from its tables."""

import sqlite3
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from spingym.errors import InputError

from .._limits import MOST_CELLS, MOST_READINGS, check_bytes, check_shape
from .._signal import Array, Column, FileSignal, RawReadings, is_numeric
from .._units import name_and_unit
from .._vocabulary import is_time
from ._numpy import decode_blob
from ._sqlite import quoted, read_only
from ._table import table_signals

# Rows are converted in batches, because a Python tuple takes ten times the room of its numbers.
_BATCH_ROWS = 50_000
_RUN_FIELDS = ("run_id", "exp_id", "name", "result_table_name", "guid", "run_timestamp")


@dataclass(frozen=True)
class DatabaseRun:
    """One run of a QCoDeS database. What the file lacks is empty.

    Attributes:
        id: Its number in this database.
        guid: The identifier that it keeps when it is copied to another database.
        name: Of the run.
        experiment: The name of its experiment.
        sample: The name of the sample.
        started: An ISO 8601 time in UTC.
        signals: The names of what was measured.
    """

    id: int
    guid: str
    name: str
    experiment: str
    sample: str
    started: str
    signals: tuple[str, ...]


@dataclass(frozen=True)
class _Parameter:
    key: str
    kind: str
    label: str = ""
    unit: str = ""
    depends_on: tuple[str, ...] = ()

    def column(self, values: Array) -> Column:
        name, unit = name_and_unit(self.key, self.label, self.unit)
        return Column(name, values, unit)


def database_runs(file: Path) -> list[DatabaseRun]:
    """Return the runs, oldest first."""
    with read_only(file) as connection:
        database = _OpenDatabase(connection)
        experiments = {row["exp_id"]: row for row in database.rows("experiments", ("exp_id", "name", "sample_name"))}
        runs = []
        for row in database.runs:
            experiment = experiments.get(row["exp_id"], {})
            texts = (row["guid"], row["name"], experiment.get("name"), experiment.get("sample_name"))
            guid, name, title, sample = (str(text or "") for text in texts)
            signals = tuple(parameter.key for parameter in _measured(database.parameters(row)))
            runs.append(DatabaseRun(row["run_id"], guid, name, title, sample, _iso_time(row["run_timestamp"]), signals))
        return runs


@contextmanager
def open_database(file: Path, run: int | str | None) -> Iterator[list[FileSignal]]:
    """Yield the signals of the run with this id or GUID, or of the latest."""
    with read_only(file) as connection:
        database = _OpenDatabase(connection)
        row = _find_run(database.runs, run)
        signals = _signals(connection, row["result_table_name"], database.parameters(row))
        if not signals:
            raise InputError(
                f"run {row['run_id']} holds no readings. Choose another with --run; --list-runs shows them."
            )
        yield signals


class _OpenDatabase:
    """The tables that describe the runs. Early schemas lack some of them, and some columns."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection
        # A view or a virtual table could compute without end.
        listed = "SELECT name FROM sqlite_master WHERE type = 'table' AND rootpage > 0"
        self._tables = {name for (name,) in connection.execute(listed)}
        if not {"run_id", "result_table_name"} <= set(self._columns("runs")):
            raise InputError("is an SQLite database, but not one of QCoDeS. Export the measurement as CSV.")
        self.runs = sorted(self.rows("runs", _RUN_FIELDS), key=lambda row: row["run_id"])
        self._layouts = defaultdict(list)
        for layout in self.rows("layouts", ("layout_id", "run_id", "parameter", "label", "unit")):
            self._layouts[layout["run_id"]].append(layout)
        self._axes = defaultdict(list)
        links = self.rows("dependencies", ("dependent", "independent", "axis_num"))
        for link in sorted(links, key=lambda link: link["axis_num"] or 0):
            self._axes[link["dependent"]].append(link["independent"])

    def rows(self, table: str, fields: Sequence[str]) -> list[dict[str, Any]]:
        """Return these fields of each row, with None for those that the schema lacks."""
        if not (present := self._columns(table)):
            return []
        selected = ", ".join(field if field in present else "NULL" for field in fields)
        found = self._connection.execute(f"SELECT {selected} FROM {table}")
        return [dict(zip(fields, row, strict=True)) for row in found]

    def parameters(self, run: dict[str, Any]) -> dict[str, _Parameter]:
        """Return the parameters of a run that have a column of numbers."""
        kinds = self._columns(run["result_table_name"])
        found = {key: _Parameter(key, kind) for key, kind in kinds.items() if key != "id" and kind != "text"}
        keys = {layout["layout_id"]: layout["parameter"] for layout in self._layouts[run["run_id"]]}
        for layout in self._layouts[run["run_id"]]:
            if (key := layout["parameter"]) in found:
                axes = tuple(keys[axis] for axis in self._axes[layout["layout_id"]] if keys.get(axis) in found)
                found[key] = replace(
                    found[key], label=layout["label"] or "", unit=layout["unit"] or "", depends_on=axes
                )
        return found

    def _columns(self, table: str) -> dict[str, str]:
        if table not in self._tables:
            return {}
        return {row[1]: row[2].lower() for row in self._connection.execute(f"PRAGMA table_info({quoted(table)})")}


def _find_run(runs: Sequence[dict[str, Any]], wanted: int | str | None) -> dict[str, Any]:
    if not runs:
        raise InputError("is a QCoDeS database with no runs. Check that it is the one that the measurement used.")
    if wanted is None:
        return runs[-1]
    for row in runs:
        if str(wanted).strip().lower() in (str(row["run_id"]), str(row["guid"] or row["run_id"]).lower()):
            return row
    first, last = runs[0]["run_id"], runs[-1]["run_id"]
    raise InputError(
        f"has no run {wanted!r}. Give --run a GUID or an id from {first} to {last}; --list-runs shows them."
    )


def _iso_time(timestamp: Any) -> str:
    try:
        return datetime.fromtimestamp(timestamp, UTC).isoformat(timespec="seconds")
    except (TypeError, ValueError, OverflowError, OSError):
        return ""


def _measured(parameters: dict[str, _Parameter]) -> list[_Parameter]:
    axes = {axis for parameter in parameters.values() for axis in parameter.depends_on}
    return [parameter for key, parameter in parameters.items() if key not in axes]


def _signals(connection: sqlite3.Connection, table: str, parameters: dict[str, _Parameter]) -> list[FileSignal]:
    if not parameters:
        return []
    (rows,) = connection.execute(f"SELECT max(rowid) FROM {quoted(table)}").fetchone()
    check_shape("the run", [rows or 0], MOST_CELLS)

    def first_rows(parameter: _Parameter) -> int:
        found = f"SELECT 1 FROM {quoted(table)} WHERE {quoted(parameter.key)} IS NOT NULL LIMIT 2"
        return len(connection.execute(found).fetchall())

    counts = {parameter: count for parameter in _measured(parameters) if (count := first_rows(parameter))}
    declared = any(parameter.depends_on for parameter in counts)
    scalars = [parameter for parameter in counts if parameter.kind != "array" and counts[parameter] > 1]
    if not declared and len(scalars) == len(counts) > 1:
        # The earliest schema records no dependencies, so the run is a plain table.
        check_shape("the run", [rows, len(scalars)], MOST_CELLS)
        columns = _fetch(connection, table, scalars, "1")
        return table_signals([p.column(values.ravel()) for p, values in zip(scalars, columns, strict=True)])
    signals = []
    for parameter, count in counts.items():
        axes = [parameters[key] for key in parameter.depends_on]
        if not declared and parameter.kind == "array":
            axes = scalars[:1]
        unplaced = parameter.kind == "array" and not any(axis.kind == "array" for axis in axes)
        named = parameter.column(np.empty(0))
        read = partial(_read, connection, table, parameter, axes)
        minor = not axes and (declared or parameter.kind != "array")
        ndim = (len(axes) or int(count > 1)) + unplaced
        signals.append(FileSignal(named.name, named.unit, ndim, read, (parameter.key, parameter.label), minor))
    return signals


def _read(connection: sqlite3.Connection, table: str, signal: _Parameter, axes: Sequence[_Parameter]) -> RawReadings:
    values, *stored = _fetch(connection, table, [signal, *axes], f"{quoted(signal.key)} IS NOT NULL")
    setpoints = []
    for axis, column in zip(axes, stored, strict=True):
        # An axis that every row repeats is kept once. A time axis stays so even alone, which keeps its shots apart.
        shared = column.ndim == 2 and column.shape[1] > 1 and (len(axes) > 1 or is_time(axis.key))
        setpoints.append(axis.column(column[:1] if shared and np.all(column == column[:1]) else column))
    if values.ndim == 2 and len(setpoints) > 2:
        setpoints = [replace(column, values=np.broadcast_to(column.values, values.shape)) for column in setpoints]
    return RawReadings(values, setpoints)


def _fetch(connection: sqlite3.Connection, table: str, parameters: Sequence[_Parameter], where: str) -> list[Array]:
    """Return an array for each parameter. They broadcast together, as (row, sample) where rows hold arrays."""
    source = f"FROM {quoted(table)} WHERE {where}"
    names = [quoted(parameter.key) for parameter in parameters]
    if parameters[0].kind == "array":
        # SQLite knows the length of a blob without reading it.
        (size,) = connection.execute(f"SELECT total(length({names[0]})) {source}").fetchone()
        check_bytes("the arrays of one signal", int(size), MOST_READINGS * np.dtype(float).itemsize)
    cursor = connection.execute(f"SELECT {', '.join(names)} {source} ORDER BY rowid")
    batches = []
    count = 0
    while rows := cursor.fetchmany(_BATCH_ROWS):
        batches.append(_decode(rows))
        count += batches[-1][0].size
        check_shape(repr(parameters[0].key), [count])
    if len(batches) == 1:
        return batches[0]
    if len({tuple(column.shape[1:] for column in batch) for batch in batches}) > 1:
        batches = [[column.ravel() for column in np.broadcast_arrays(*batch)] for batch in batches]
    return [np.concatenate(columns) for columns in zip(*batches, strict=True)]


def _decode(rows: list[tuple[Any, ...]]) -> list[Array]:
    if not any(isinstance(cell, bytes) for cell in rows[0]):
        try:
            return list(np.array(rows, dtype=float).T)
        except ValueError:
            pass
    cells = [[_cell(cell) for cell in row] for row in rows]
    if len({tuple(cell.size for cell in row) for row in cells}) == 1 and all(cell.ndim < 2 for cell in cells[0]):
        return [np.stack([cell.ravel() for cell in column]) for column in zip(*cells, strict=True)]
    if len(cells) == 1 and all(cell.size == 1 for cell in cells[0][1:]):
        return [cells[0][0], *(cell.reshape((1,) * cells[0][0].ndim) for cell in cells[0][1:])]
    spread = [np.broadcast_arrays(*row) for row in cells]
    return [np.concatenate([cell.ravel() for cell in column]) for column in zip(*spread, strict=True)]


def _cell(cell: Any) -> Array:
    try:
        array = decode_blob(cell) if isinstance(cell, bytes) else np.array(cell, dtype=float)
    except InputError:
        raise
    except ValueError:
        if isinstance(cell, bytes):
            raise
        raise InputError(f"has the text {cell[:40]!r} among its readings. Choose another --signal.") from None
    if not is_numeric(array.dtype):
        raise InputError("has text among its readings. Choose another --signal.")
    return array


# The name under which the class was released.
Run = DatabaseRun
