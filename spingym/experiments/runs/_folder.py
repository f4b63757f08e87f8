"""A run's folder: its files, its lock, and the rule that nothing in it is overwritten by another run."""

import contextlib
import json
import os
import re
import secrets
import shutil
from collections.abc import Iterator
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import Any, TypeVar

from filelock import FileLock, Timeout
from pydantic import TypeAdapter

from spingym.errors import InputError

from ._header import Header
from ._result import TuneResult

# Of run.json and result.json.
FORMAT = 1

_Stored = TypeVar("_Stored")
# Ends the name of a file until it is whole.
_PARTIAL = ".partial"
# The files in which simulated chips keep their voltages.
_RACK_STATES = "*.state"


class LaterFormatError(InputError):
    """A file was written by a later release."""


def check_format(path: Path, found: object, known: int) -> None:
    """Refuse a file that a later release wrote."""
    if found not in range(1, known + 1):
        raise LaterFormatError(
            f"{path} is in format {found}, and this spingym reads up to format {known}. Upgrade spingym."
        )


def sync_directory(directory: Path) -> None:
    """Make a new or renamed file outlast a power cut, where the system has a way to."""
    try:
        descriptor = os.open(directory, os.O_RDONLY)
    except OSError:
        return
    try:
        os.fsync(descriptor)
    except OSError:
        pass
    finally:
        os.close(descriptor)


def replace_text(path: Path, text: str) -> None:
    """Write a file so that a reader, or a kill, meets the old text or the new one and never a part."""
    partial = path.with_name(path.name + _PARTIAL)
    with partial.open("w", encoding="utf-8", errors="backslashreplace") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
    partial.replace(path)
    sync_directory(path.parent)


class RunFolder:
    """The files of one run. Nothing is created before `claimed`."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(os.path.expanduser(path)).absolute()  # noqa: PTH111  Path.expanduser raises on "~$name".
        self.journal = self.path / "journal.jsonl"
        self.database = self.path / "measurements.db"
        self.report = self.path / "report.html"
        self.rack = self.path / "virtual-rack"
        self._header = self.path / "run.json"
        self._result = self.path / "result.json"
        self._stop = self.path / "stopped.txt"
        self._lock_file = self.path / "run.lock"

    @classmethod
    def named_after(cls, env: str) -> "RunFolder":
        """Return a folder under `runs` that no other run has, even one that starts in the same second."""
        name = re.sub(r"\W", "_", env)
        return cls(Path("runs", f"{datetime.now():%Y%m%d-%H%M%S}-{name}-{secrets.token_hex(2)}"))

    def holds_run(self) -> bool:
        """Say whether a run has begun here."""
        return os.path.isfile(self._header)  # noqa: PTH113  Path.is_file raises on a name that is too long.

    def require_free(self) -> None:
        """Refuse a folder that holds anything but what a run leaves when it is killed before it begins."""
        if self.holds_run():
            raise InputError(f"{self.path} holds a run already. Add --resume to go on with it, or name another folder.")
        try:
            found = {*self.path.iterdir(), *self.rack.glob("*")}
        except FileNotFoundError:
            return
        except (OSError, ValueError) as error:
            raise self._unusable(error) from None
        ours = {self._lock_file, self.path / (self._header.name + _PARTIAL), self.rack, *self._rack_files()}
        if others := sorted(path.name for path in found - ours):
            raise InputError(f"{self.path} holds no run, but other files, such as {others[0]}. Name an empty folder.")

    @contextlib.contextmanager
    def claimed(self) -> Iterator[None]:
        """Keep every other run out of the folder. If no run begins in it, what was created is removed again."""
        created = [path for path in (self.path, *self.path.parents) if not os.path.lexists(path)]
        lock = FileLock(self._lock_file, timeout=0)
        try:
            try:
                self.path.mkdir(parents=True, exist_ok=True)
                sync_directory(self.path.parent)
                lock.acquire()
            except Timeout:
                raise InputError(f"The run in {self.path} is still going. Stop it, or wait until it ends.") from None
            except (OSError, ValueError) as error:
                raise self._unusable(error) from None
            try:
                yield
            finally:
                if not self.holds_run():
                    with contextlib.suppress(OSError):
                        self._clear_rack()
                lock.release()
                if not self.holds_run():
                    with contextlib.suppress(OSError):
                        self._lock_file.unlink()
        finally:
            for path in created:
                # Only an empty folder can go this way.
                with contextlib.suppress(OSError, ValueError):
                    path.rmdir()

    def take_rack_from(self, origin: "RunFolder | None") -> None:
        """Set a virtual rack as that run left it, or else as new."""
        try:
            self._clear_rack()
            for state in origin.rack.glob(_RACK_STATES) if origin else ():
                self.rack.mkdir(exist_ok=True)
                shutil.copyfile(state, self.rack / state.name)
        except OSError as error:
            raise self._unusable(error) from None

    def _clear_rack(self) -> None:
        if self.rack.is_dir():
            for state in self._rack_files():
                state.unlink()
            self.rack.rmdir()

    def _rack_files(self) -> list[Path]:
        return [*self.rack.glob(_RACK_STATES), *self.rack.glob(f"{_RACK_STATES}.draft")]

    def _unusable(self, error: Exception) -> InputError:
        cause = getattr(error, "strerror", None) or error
        return InputError(f"{self.path} cannot hold a run ({cause}). Name a folder that you can write to.")

    def header(self) -> Header:
        """Return what the run is."""
        if not self.holds_run():
            raise InputError(f"{self.path} is not a run's folder: it has no run.json. Name one that `tune` wrote.")
        return _read(self._header, Header, {})

    def write_header(self, header: Header) -> None:
        """Store what the run is."""
        try:
            replace_text(self._header, json.dumps({"format": FORMAT} | asdict(header), indent=1))
        except OSError as error:
            raise self._unusable(error) from None

    def result(self) -> TuneResult | None:
        """Return the result, if the run has ended."""
        return _read(self._result, TuneResult, {"folder": self.path}) if self._result.exists() else None

    def write_result(self, result: TuneResult) -> None:
        """Store the result, which marks the run as ended."""
        replace_text(self._result, json.dumps({"format": FORMAT} | result.as_dict(), indent=1))

    def withdraw_result(self) -> None:
        """Mark the run as going on."""
        self._result.unlink(missing_ok=True)
        self._stop.unlink(missing_ok=True)
        sync_directory(self.path)

    def write_stop(self, message: str) -> None:
        """Store why the run stopped, and where it left the device."""
        replace_text(self._stop, f"{message}\n")

    def stop_message(self) -> str | None:
        """Return why the run stopped, unless it has gone on since, or was killed."""
        try:
            return self._stop.read_text(encoding="utf-8", errors="replace")
        except OSError:
            return None


def _read(path: Path, kind: type[_Stored], known: dict[str, Any]) -> _Stored:
    try:
        stored = json.loads(path.read_text(encoding="utf-8"))
        check_format(path, stored.pop("format"), FORMAT)
        return TypeAdapter(kind).validate_python(stored | known)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check its permissions.") from None
    except (AttributeError, KeyError, TypeError, ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged, or not from spingym. Restore it, or name another folder.") from error
