"""A note of where a source with no getter was left, so that a declared start that has gone stale is noticed."""

import json
from pathlib import Path

from spingym.errors import DeviceError, InputError

from .locks import file_name, state_folder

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
