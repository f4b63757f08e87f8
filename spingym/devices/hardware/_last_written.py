"""A note of where a source with no getter was left, so that a declared start that has gone stale is noticed."""

import json
from pathlib import Path

from spingym.errors import DeviceError, InputError

from ._output import Output
from ._tables import ControlTable
from .locks import file_name, state_folder

# Of the note's format.
_VERSION = 1


class LastWritten:
    """The last value of one parameter, in its own unit, and how far a write that was under way may have taken it."""

    def __init__(self, key: str) -> None:
        self.path = (state_folder() or Path.home() / ".spingym") / f"{file_name(key)}.json"

    def read(self) -> float | None:
        """Return the value, or None if the parameter was never written."""
        return self._load("value")

    def uncertainty(self) -> float:
        """Return the size of the write that was under way, or zero."""
        return self._load("doubt") or 0.0

    def checked_start(self, table: ControlTable, output: Output, precision: float, cached: float | None) -> float:
        """Return the declared start (SI), unless this note or QCoDeS's cache is more than `precision` from it."""
        place = f"controls.{output.name}"
        name = output.parameter.full_name
        if table.start is None:
            raise InputError(
                f"{place}: {name} cannot be read back, so a ramp would not know where to begin. "
                f"Find out what the chip has on it now, and give that as start, in {table.unit}."
            )
        start = table.si(table.start)
        for value, witness, remedy in (
            (cached, "QCoDeS last set it to", f"correct the cache of {name}"),
            (self.read(), "an earlier run left it at", f"delete {self.path}"),
        ):
            if value is not None and not abs(value / output.gain - start) <= precision + abs(start) * 1e-9:
                raise InputError(
                    f"{place}: start is {table.start:g} {table.unit}, but {witness} "
                    f"{value / output.gain / table.si(1):.10g} {table.unit}. Give that as start or, if the source was "
                    f"changed since, {remedy}."
                )
        return start

    def write(self, value: float, uncertainty: float) -> None:
        """Replace the note. A process that is killed leaves the old one or the new one."""
        draft = self.path.with_suffix(".draft")
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            draft.write_text(json.dumps({"version": _VERSION, "value": value, "doubt": uncertainty}), encoding="utf-8")
            draft.replace(self.path)
        except OSError as error:
            raise DeviceError(f"Cannot write {self.path} ({error}). Set SPINGYM_STATE_DIR to a folder.") from error

    def _load(self, key: str) -> float | None:
        try:
            return float(json.loads(self.path.read_text(encoding="utf-8"))[key])
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(f"Cannot read {self.path} ({error}). Check the gate's start, then delete it.") from None
