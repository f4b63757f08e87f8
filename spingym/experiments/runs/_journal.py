"""The journal: one checksummed line of JSON for each record, only ever appended to, and synced each time."""

import base64
import contextlib
import json
import os
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, BinaryIO, get_args

import numpy as np

from spingym.devices import Burst, Found, Map, Note, Request, Segment, Stage, Sweep
from spingym.envs import Measurement
from spingym.errors import InputError
from spingym.scans import Axis, Floats, Scan

from ._folder import LaterFormatError, check_format, sync_directory

# A journal begins in this format. Only the records of a sweep under way need the next, and they say so themselves.
_FIRST_FORMAT = 1
# The latest that can be read.
FORMAT = 2

Position = tuple[float, ...]

# Each kind of request, by the name that the journal gives it.
_REQUESTS = {kind.__name__: kind for kind in get_args(Request)}
# A line is {"crc":"1a2b3c4d","record":...}, and the checksum covers the record's own bytes.
_LINE = b'{"crc":"%08x","record":%b}\n'
# Where in a line the record begins.
_RECORD_STARTS = len(b'{"crc":"1a2b3c4d","record":')


@dataclass(frozen=True)
class Entry:
    """One answered request.

    Attributes:
        measurement: the request, its answer, its stage and its lab times.
        notes: what the plan noted since the entry before.
        positions: the controls as they were read since the entry before, in order. The last one holds from then on.
        end: the controls afterwards.
        planned: false for the ramps and the reference measurement of a resume, which are not replayed.
        taken: for a line or map that was stopped, how many points it got. The rest of its scan is NaN, its `end` is
            where it would have ended, and it is not `planned`.
    """

    measurement: Measurement
    notes: tuple[Note, ...]
    positions: tuple[Position, ...]
    end: Position
    planned: bool = True
    taken: int | None = None

    def as_taken(self) -> Floats:
        """Return the readings flat, in the order that the device gave them."""
        return _unsnaked(self.measurement.scan.values, self.measurement.request).ravel()[: self.taken]

    def with_points(self, values: Sequence[float] | Floats, ended: float) -> "Entry":
        """Return this line or map as one that was stopped after these readings, at this lab time (s)."""
        scan = self.measurement.scan
        padded = np.full(scan.values.size, np.nan)
        padded[: len(values)] = values
        scan = replace(scan, values=_unsnaked(padded.reshape(scan.values.shape), self.measurement.request))
        return replace(
            self, measurement=replace(self.measurement, scan=scan, ended=ended), planned=False, taken=len(values)
        )


def _unsnaked(values: Floats, request: Request) -> Floats:
    """Return a copy in which the alternate rows of a snaking map run the other way."""
    values = values.copy()
    if isinstance(request, Map) and request.snake:
        values[1::2] = values[1::2, ::-1]
    return values


@dataclass
class History:
    """What a journal holds.

    Attributes:
        start: the controls before the first move.
        entries: all of them, in order.
        kept: those that a resume replays.
        stale: how many of `kept` were taken before the device was last found to have moved.
        last_notes: what the plan noted after the last entry.
        size: the bytes that hold whole records.
        unfinished: the stopped line or map that follows `kept`, if a resume may go on with it.
        superseded: the places in `entries` of stopped sweeps whose points a later entry holds too.
    """

    start: Position | None = None
    entries: list[Entry] = field(default_factory=list)
    kept: list[Entry] = field(default_factory=list)
    stale: int = 0
    last_notes: tuple[Note, ...] = ()
    size: int = 0
    unfinished: Entry | None = None
    superseded: set[int] = field(default_factory=set)
    _sweep: Entry | None = None
    _points: list[float] = field(default_factory=list)
    _points_at: float = 0.0
    _goes_on: bool = False

    def begin_sweep(self, entry: Entry, goes_on: bool) -> None:
        """Take in a line or map that is under way. With `goes_on`, it starts with the points of `unfinished`."""
        self._sweep = entry
        self._goes_on = goes_on
        self._points = list(self.unfinished.as_taken()) if goes_on and self.unfinished else []
        self._points_at = entry.measurement.ended

    def add_points(self, first: int, values: Sequence[float], lab_seconds: float) -> None:
        """Replace the points of the sweep under way from this one on."""
        if self._sweep is None or not 0 <= first <= len(self._points):
            raise ValueError("points that belong to no sweep")
        self._points[first:] = values
        self._points_at = lab_seconds

    def under_way(self) -> Entry | None:
        """Return the sweep that has begun and has no entry yet: it is going on, or its process was killed."""
        return self._sweep and self._sweep.with_points(self._points, self._points_at)

    @property
    def lab_seconds(self) -> float:
        """The lab time up to the last reading."""
        if self._sweep:
            return self._points_at
        return self.entries[-1].measurement.ended if self.entries else 0.0

    def events(self) -> Iterator[Measurement | Note]:
        """Yield every measurement and note, in order."""
        for entry in self.shown():
            yield from entry.notes
            yield entry.measurement
        yield from self.last_notes

    def shown(self) -> list[Entry]:
        """Return the entries and any sweep under way, with each point once."""
        latest = self.under_way()
        entries = [entry for index, entry in enumerate(self.entries) if index not in self.superseded]
        if latest and self._goes_on:
            entries = [entry for entry in entries if entry is not self.unfinished]
        return [entry for entry in (*entries, latest) if entry and entry.taken != 0]

    def add(self, entry: Entry) -> None:
        """Take in an entry."""
        if self._sweep and self._goes_on:
            self.superseded |= {index for index, earlier in enumerate(self.entries) if earlier is self.unfinished}
        self._sweep = None
        self.entries.append(entry)
        self.last_notes = ()
        if entry.planned or entry.taken is not None:
            self.unfinished = entry if entry.taken else None
        if entry.planned:
            self.kept.append(entry)

    def rewind(self, keep: int, moved: bool) -> None:
        """Replay only the first `keep` entries from now on."""
        del self.kept[keep:]
        self.unfinished = None
        self.stale = keep if moved else min(self.stale, keep)


def count_measurements(entries: Sequence[Entry]) -> int:
    """Return how many of the entries read something."""
    return sum(1 for entry in entries if entry.measurement.scan.values.size)


def read_journal(path: Path) -> History:
    """Return what a journal holds. A torn last record is left out, and damage before that is refused."""
    history = History()
    torn = None
    if not path.exists():
        return history
    with path.open("rb") as lines:
        for number, line in enumerate(lines, 1):
            body = line[_RECORD_STARTS:-2]
            if line != _LINE % (zlib.crc32(body), body):
                torn = torn or number
                if not line.endswith(b"\n"):
                    # A run may be writing this line now, and its other half would pass for a line of its own.
                    break
                continue
            if torn:
                raise _damaged(path, torn)
            try:
                _take(history, json.loads(body), path)
            except (KeyError, TypeError, ValueError) as error:
                if isinstance(error, LaterFormatError):
                    raise
                raise _damaged(path, number) from error
            history.size += len(line)
    return history


def _damaged(path: Path, line: int) -> InputError:
    return InputError(
        f"{path} is damaged at line {line}. Restore it from a backup, or cut it off before that line to resume there."
    )


def _take(history: History, record: Mapping[str, Any], path: Path) -> None:
    if history.start is None or "format" in record:
        check_format(path, record["format"], FORMAT)
    if history.start is None:
        history.start = tuple(record["start"])
    elif record["kind"] == "rewind":
        history.rewind(record["keep"], record["moved"])
    elif record["kind"] == "sweep":
        history.begin_sweep(_entry(record), record["goes_on"])
    elif record["kind"] == "points":
        history.add_points(record["first"], list(_decoded(record["values"])), record["at"])
    elif record["kind"] == "notes":
        history.last_notes = _notes(record["notes"])
    else:
        history.add(_entry(record))


class Journal:
    """Appends to a journal and keeps its `History` up to date. Each record is on disk when the call returns."""

    def __init__(self, path: Path, history: History) -> None:
        self.history = history
        self._path = path
        self._file: BinaryIO | None = None

    def begin(self, start: Position) -> None:
        """Note where the device stood at first, unless the journal knows."""
        if self.history.start is None:
            self._append({"kind": "begin", "format": _FIRST_FORMAT, "start": start})
            self.history.start = start

    def add(self, entry: Entry) -> None:
        """Store an answered request."""
        self._append(_plain_entry(entry))
        self.history.add(entry)

    def begin_sweep(self, entry: Entry, goes_on: bool) -> None:
        """Store that a line or map is under way. `entry` has no points, and `goes_on` is as in `History`."""
        self._append(_plain_entry(entry) | {"kind": "sweep", "goes_on": goes_on})
        self.history.begin_sweep(entry, goes_on)

    def add_points(self, first: int, values: Sequence[float], lab_seconds: float) -> None:
        """Store the points of the sweep under way, from this one on."""
        self._append({"kind": "points", "first": first, "values": _encoded(np.array(values)), "at": lab_seconds})
        self.history.add_points(first, values, lab_seconds)

    def end_stopped_sweep(self) -> None:
        """Give the sweep under way, which has been stopped, its entry."""
        if entry := self.history.under_way():
            self.add(entry)

    def rewind(self, keep: int, moved: bool = False) -> None:
        """Set aside all but the first `keep` entries. They stay in the file."""
        self._append({"kind": "rewind", "keep": keep, "moved": moved})
        self.history.rewind(keep, moved)

    def add_last_notes(self, notes: Sequence[Note]) -> None:
        """Store the notes that no measurement followed."""
        if self.history.start is not None and tuple(notes) != self.history.last_notes:
            self._append({"kind": "notes", "notes": _plain_notes(notes)})
            self.history.last_notes = tuple(notes)

    def close(self) -> None:
        """Close the file. All that counts is on disk already."""
        file = self._file
        self._file = None
        if file:
            with contextlib.suppress(OSError):
                file.close()

    def _append(self, record: Mapping[str, Any]) -> None:
        body = json.dumps(record, separators=(",", ":")).encode("ascii")
        line = _LINE % (zlib.crc32(body), body)
        try:
            if self._file is None:
                self._file = self._path.open("ab")
                # Drops a torn record, which would otherwise end up in the middle.
                self._file.truncate(self.history.size)
                sync_directory(self._path.parent)
            self._file.write(line)
            self._file.flush()
            os.fsync(self._file.fileno())
            self.history.size += len(line)
        except BaseException:
            self.close()
            raise


def plain_request(request: Request) -> dict[str, Any]:
    """Return a request as JSON values."""
    kind = next(name for name, cls in _REQUESTS.items() if isinstance(request, cls))
    return {"kind": kind} | {k: v for k, v in asdict(request).items() if k in _REQUESTS[kind].__dataclass_fields__}


def _request(plain: Mapping[str, Any]) -> Request:
    values: dict[str, Any] = {k: Sweep(**v) if k in ("x", "y") else v for k, v in plain.items() if k != "kind"}
    if "segments" in values:
        values["segments"] = [
            Segment(part["levels"], part["duration"], part["burst"] and Burst(**part["burst"]))
            for part in values["segments"]
        ]
    return _REQUESTS[plain["kind"]](**values)


def _plain_notes(notes: Sequence[Note]) -> list[dict[str, Any]]:
    return [
        {"stage": str(note.name), "node": note.node, "verdict": str(note.verdict)}
        if isinstance(note, Stage)
        else {"found": str(note.label), "x": note.x, "y": note.y}
        for note in notes
    ]


def _notes(plain: Sequence[Mapping[str, Any]]) -> tuple[Note, ...]:
    return tuple(
        Stage(n["stage"], tuple(n["node"]), n["verdict"]) if "stage" in n else Found(n["found"], n["x"], n["y"])
        for n in plain
    )


def _plain_entry(entry: Entry) -> dict[str, Any]:
    measurement = entry.measurement
    scan = entry.measurement.scan
    return {
        "kind": "measurement",
        "planned": entry.planned,
        "stage": str(measurement.stage),
        "started": measurement.started,
        "ended": measurement.ended,
        "notes": _plain_notes(entry.notes),
        "request": plain_request(measurement.request),
        "positions": entry.positions,
        "end": entry.end,
        "signal": scan.name,
        "unit": scan.unit,
        # Every axis of a request is evenly spaced.
        "axes": [[a.name, a.unit, *_ends(a), len(a)] for a in scan.axes],
        "values": _encoded(scan.values if entry.taken is None else entry.as_taken()),
    } | ({} if entry.taken is None else {"format": FORMAT, "taken": entry.taken})


def _encoded(values: Floats) -> str:
    return base64.b64encode(values.astype("<f8").tobytes()).decode("ascii")


def _decoded(text: str) -> Floats:
    return np.frombuffer(base64.b64decode(text), "<f8")


def _ends(axis: Axis) -> tuple[float, float]:
    return (float(axis.values[0]), float(axis.values[-1])) if len(axis) else (0.0, 0.0)


def _entry(plain: Mapping[str, Any]) -> Entry:
    values = _decoded(plain["values"])
    shape = [axis[-1] for axis in plain["axes"]]
    is_whole = "taken" not in plain
    axes = tuple(Axis(name, np.linspace(first, last, count), unit) for name, unit, first, last, count in plain["axes"])
    scan = Scan(values.reshape(shape) if is_whole else np.zeros(shape), axes, plain["signal"], plain["unit"])
    measurement = Measurement(_request(plain["request"]), scan, plain["stage"], plain["started"], plain["ended"])
    positions = tuple(map(tuple, plain["positions"]))
    entry = Entry(measurement, _notes(plain["notes"]), positions, tuple(plain["end"]), plain["planned"])
    return entry if is_whole else entry.with_points(values, measurement.ended)
