"""Copy the journal into a QCoDeS database, which `load_by_id` and plottr open."""

import inspect
import json
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
from qcodes.dataset import InterDependencies_, ParamSpec, connect, load_or_create_experiment
from qcodes.dataset.data_set import DataSet
from qcodes.dataset.sqlite.connection import AtomicConnection, atomic
from qcodes.dataset.sqlite.queries import mark_run_complete

from spingym.devices import Point

from ._folder import check_format
from ._header import Header
from ._journal import Entry, plain_request
from ._lab_terms import LabTerms

# Is kept in each dataset's metadata.
FORMAT = 1

Snapshot = Callable[[], Mapping[str, Any]]

# The database is only a copy, so the device does not wait long (ms) for somebody else's write lock.
_PATIENCE = 1000
# A dataset's metadata: how many of the journal's entries the database holds, up to this dataset's last.
_COPIED = "spingym_entries"


def _connect(path: Path) -> AtomicConnection:
    # Since QCoDeS has had `read_only`, it puts the name into a URI as it is, where a # or ? would cut it short.
    takes_uri = "read_only" in inspect.signature(connect).parameters
    connection = connect(path.as_uri().removeprefix("file:") if takes_uri else path)
    connection.execute(f"PRAGMA busy_timeout = {_PATIENCE}")
    return connection


def _create(path: Path, header: Header) -> None:
    """Build the tables under another name, since QCoDeS takes several transactions that a kill could part."""
    partial = path.with_name(path.name + ".partial")
    for stem in (partial, path):
        for suffix in ("", "-journal", "-wal", "-shm"):
            stem.with_name(stem.name + suffix).unlink(missing_ok=True)
    with closing(_connect(partial)) as connection:
        load_or_create_experiment(header.settings.env, str(header.device), conn=connection)
        # With a write-ahead log, readers and the writer never wait for each other.
        connection.execute("PRAGMA journal_mode = WAL")
    partial.replace(path)


class RunDatabase:
    """One dataset for each line, map, trace or batch of shots, and one for each series of points.

    An entry is copied in one transaction with the count of entries copied, so a kill neither halves nor doubles it.
    """

    def __init__(self, path: Path, header: Header) -> None:
        if not path.exists():
            _create(path, header)
        self._terms = LabTerms(header)
        self._units = self._terms.units
        self._series: tuple[tuple[str, str], DataSet] | None = None
        self._connection = connection = _connect(path)
        try:
            connection.execute("PRAGMA synchronous = NORMAL")
            self._copied = 0
            if any(column[1] == _COPIED for column in connection.execute("PRAGMA table_info(runs)").fetchall()):
                [(copied, found)] = connection.execute(f"SELECT MAX({_COPIED}), MAX(spingym_format) FROM runs")
                check_format(path, found or FORMAT, FORMAT)
                self._copied = int(copied or 0)
                unfinished = f"SELECT run_id FROM runs WHERE NOT is_completed AND {_COPIED} IS NOT NULL"
                for (run_id,) in connection.execute(unfinished).fetchall():
                    mark_run_complete(connection, run_id)
        except BaseException:
            connection.close()
            raise

    def catch_up(self, entries: Sequence[Entry], snapshot: Snapshot) -> None:
        """Copy the entries that the database lacks."""
        for count, entry in enumerate(entries[self._copied :], self._copied + 1):
            if entry.measurement.scan.values.size and entry.taken != 0:
                # A lock that is met here is one error. Within QCoDeS it is also pages of tracebacks in the log.
                self._connection.execute("BEGIN IMMEDIATE")
                self._connection.commit()
                with atomic(self._connection):
                    self._copy(entry, snapshot).add_metadata(_COPIED, count)
            self._copied = count

    def close(self, whole: bool = True) -> None:
        """Close the file. Unless the last copy failed, the open series of points is marked as completed."""
        with closing(self._connection):
            if whole:
                self._end_series()

    def _end_series(self) -> None:
        if self._series:
            self._series[1].mark_completed()
            self._series = None

    def _copy(self, entry: Entry, snapshot: Snapshot) -> DataSet:
        measurement = entry.measurement
        scan = self._terms.scan(entry)
        if isinstance(measurement.request, Point):
            axes = [("lab_time", "s")]
            readings = [(scan.name, scan.unit), *self._units.items()]
            values = [measurement.ended, float(scan.values), *entry.end]
            key = (measurement.stage, scan.name)
            if not self._series or self._series[0] != key:
                self._end_series()
                self._series = key, self._new(entry, "points", axes, readings, "numeric", snapshot)
            dataset = self._series[1]
            dataset.add_results([dict(zip(_columns([*axes, *readings]), values, strict=True))])
            return dataset
        self._end_series()
        axes = [(axis.name, axis.unit) for axis in scan.axes]
        voltages = self._terms.voltages(entry)
        readings = [(scan.name, scan.unit)]
        gates = [(name, unit) for name, (unit, _) in voltages.items()]
        dataset = self._new(entry, type(measurement.request).__name__.lower(), axes, readings, "array", snapshot, gates)
        arrays = [*np.meshgrid(*(axis.values for axis in scan.axes), indexing="ij"), np.ascontiguousarray(scan.values)]
        arrays += [values for _, values in voltages.values()]
        dataset.add_results([dict(zip(_columns([*axes, *readings, *gates]), arrays, strict=True))])
        dataset.mark_completed()
        return dataset

    def _new(
        self,
        entry: Entry,
        kind: str,
        axes: Sequence[tuple[str, str]],
        readings: Sequence[tuple[str, str]],
        storage: str,
        snapshot: Snapshot,
        gates: Sequence[tuple[str, str]] = (),
    ) -> DataSet:
        """Begin a dataset. Each quantity is a label and a unit. `gates` are the absolute values behind its axes."""
        measurement = entry.measurement
        quantities = [*axes, *readings, *gates]
        specs = [
            ParamSpec(column, storage, label, unit).base_version()
            for column, (label, unit) in zip(_columns(quantities), quantities, strict=True)
        ]
        metadata = {
            "spingym_format": FORMAT,
            "spingym_stage": str(measurement.stage),
            "spingym_request": json.dumps(plain_request(measurement.request)),
            "spingym_controls": json.dumps(dict(zip(self._units, entry.end, strict=True))),
        }
        if entry.taken is not None:
            metadata["spingym_stopped_after"] = entry.taken
        # QCoDeS builds a table's name from the dataset's.
        name = re.sub(r"[^\w -]", "_", f"{measurement.stage} {kind}")
        dataset = DataSet(conn=self._connection, exp_id=1, name=name, metadata=metadata, in_memory_cache=False)
        measured = specs[len(axes) : len(axes) + len(readings)]
        dependencies = dict.fromkeys(measured, tuple(specs[: len(axes)]))
        inferences = dict.fromkeys(measured, tuple(specs[-len(gates) :])) if gates else None
        dataset.prepare(snapshot=snapshot(), interdeps=InterDependencies_(dependencies, inferences))
        return dataset


def _columns(quantities: Sequence[tuple[str, str]]) -> list[str]:
    """Return a name for each quantity that is an identifier and, even ignoring case, differs from the others."""
    names = []
    taken = {"id"}
    for label, _ in quantities:
        name = re.sub(r"\W+", "_", label, flags=re.ASCII)
        name = name if name.isidentifier() else f"_{name}"
        while name.lower() in taken:
            name += "_"
        taken.add(name.lower())
        names.append(name)
    return names
