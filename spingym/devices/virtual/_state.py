"""The file in which a virtual rack outlives its process.

It holds one line of JSON that names the chip, then a record of three little-endian doubles for each event: the lab
time, the index of the control that was written (-1 for a reading), and its value. Records are only appended, so a
kill costs at most the one being written.
"""

import json
import struct
from pathlib import Path

import numpy as np

from spingym.errors import DeviceError, InputError
from spingym.scans import Floats

from ..hardware.locks import InstrumentLocks

# Of the file's format.
_VERSION = 1
# Lab time, control and value.
_RECORD = struct.Struct("<3d")
# Stands in place of a control's index where only time has passed.
READING = -1


class RackState:
    """The writes that brought a rack to its state.

    Attributes:
        seconds: the lab time at which the rack was left.
        writes: rows of time, control and value. Only the turning points are kept, as hysteresis depends on those alone.
    """

    def __init__(self, path: Path, chip: str, controls: tuple[str, ...]) -> None:
        self._path = path = path.resolve()
        self._locks = InstrumentLocks()
        self._locks.acquire([f"the virtual rack in {path}"])
        header = json.dumps({"virtual_rack": _VERSION, "chip": chip, "controls": controls}).encode() + b"\n"
        try:
            records = self._load(header, len(controls))
            self.seconds = float(records[-1, 0]) if len(records) else 0.0
            self.writes = _turning_points(records, len(controls))
            draft = path.with_name(f"{path.name}.draft")
            path.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(header + self.writes.astype("<f8").tobytes() + _RECORD.pack(self.seconds, READING, 0))
            draft.replace(path)
            self._file = path.open("ab", buffering=0)
        except BaseException as error:
            self._locks.release()
            if isinstance(error, OSError):
                raise InputError(f"Cannot keep the rack's state in {path} ({error}). Choose another place.") from None
            raise

    def append(self, seconds: float, control: int = READING, value: float = 0.0) -> None:
        """Note a write, or the time at the end of a reading."""
        try:
            self._file.write(_RECORD.pack(seconds, control, value))
        except OSError as error:
            raise DeviceError(f"Cannot keep the rack's state in {self._path} ({error}).") from error

    def close(self) -> None:
        """Let another process have the rack."""
        self._file.close()
        self._locks.release()

    def _load(self, header: bytes, controls: int) -> Floats:
        content = self._path.read_bytes() if self._path.exists() else header
        if content.startswith(header):
            count = (len(content) - len(header)) // _RECORD.size
            records = np.frombuffer(content, "<f8", 3 * count, len(header)).reshape(count, 3)
            if np.isfinite(records).all() and np.isin(records[:, 1], np.arange(READING, controls)).all():
                return records
        raise InputError(
            f"{self._path} is not the state of this virtual rack: it is damaged, or from another simulator, seed or "
            "difficulty. Name another file or folder, or delete it to start afresh."
        )


def _turning_points(records: Floats, controls: int) -> Floats:
    keep = np.zeros(len(records), dtype=bool)
    for control in range(controls):
        rows = np.flatnonzero(records[:, 1] == control)
        direction = np.sign(np.diff(records[rows, 2]))
        turns = np.ones(len(rows), dtype=bool)
        turns[1:-1] = direction[1:] != direction[:-1]
        keep[rows[turns]] = True
    return records[keep]
