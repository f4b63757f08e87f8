"""One process at a time for each instrument. The operating system frees the lock of a process that is killed."""

import contextlib
import hashlib
import os
import re
import sys
from collections.abc import Iterable
from pathlib import Path

import filelock
from pyvisa import rname

from spingym.errors import InputError

# Every user of a lab computer must meet the same locks.
_OPEN_FOLDER = 0o777
# And must be able to take over a lock file that another user has left.
_OPEN_FILE = 0o666


class DeviceInUseError(InputError):
    """Another process, or another device in this one, drives an instrument."""


def state_folder() -> Path | None:
    """Return the folder that the user chose for locks and notes, if any."""
    return Path(folder) if (folder := os.environ.get("SPINGYM_STATE_DIR")) else None


def file_name(key: str) -> str:
    """Return a name that any file system takes and that still shows the key."""
    return f"{re.sub(r'[^A-Za-z0-9]+', '-', key)[-60:]}-{hashlib.sha256(key.encode()).hexdigest()[:12]}".lstrip("-")


def address_key(address: str, port: object = None, simulation: str | None = None) -> str:
    """Return one spelling for all those of an address: `GPIB::1` and `gpib0::1::INSTR` are one instrument."""
    if simulation:
        # Each file of pyvisa-sim is a bus of its own.
        file = re.split(r"[:/\\]", simulation.removesuffix("@sim"))[-1]
        return f"{address_key(address, port)} simulated by {file}"
    address = address.strip().upper()
    if serial := re.fullmatch(r"COM(\d+)", address):
        address = f"ASRL{serial[1]}"
    try:
        return rname.to_canonical_name(address).upper()
    except ValueError:
        return f"TCPIP0::{address}::{port}::SOCKET" if port else address


class InstrumentLocks:
    """The locks that one device holds."""

    def __init__(self) -> None:
        self._held: dict[str, filelock.BaseFileLock] = {}

    def acquire(self, keys: Iterable[str]) -> None:
        """Lock these instruments too, or say who has one of them."""
        for key in sorted(set(keys) - self._held.keys()):
            _refuse_ray_worker(key)
            path = _folder() / f"{file_name(key)}.lock"
            lock = filelock.FileLock(path, mode=_OPEN_FILE, thread_local=False)
            try:
                _share(path.parent)
                lock.acquire(blocking=False)
            except filelock.Timeout:
                raise DeviceInUseError(_in_use(key, path.with_suffix(".owner"))) from None
            except OSError as error:
                raise InputError(f"Cannot lock {key} ({error}). Set SPINGYM_STATE_DIR to a shared folder.") from None
            self._held[key] = lock
            with contextlib.suppress(OSError):
                path.with_suffix(".owner").unlink(missing_ok=True)
                with path.with_suffix(".owner").open("x", encoding="utf-8") as owner:
                    owner.write(str(os.getpid()))

    def release(self) -> None:
        """Free every lock."""
        while self._held:
            lock = self._held.popitem()[1]
            with contextlib.suppress(OSError):
                Path(lock.lock_file).with_suffix(".owner").unlink()
            lock.release()


def _refuse_ray_worker(key: str) -> None:
    ray = sys.modules.get("ray")
    if ray and ray.is_initialized() and ray.get_runtime_context().worker.mode == ray.WORKER_MODE:
        raise InputError(
            f"A Ray worker must not drive {key}: Ray kills workers and repeats their tasks. Open the device in the "
            "main process."
        )


def _folder() -> Path:
    # Not the temporary folder of `tempfile`, which differs from user to user and from shell to shell.
    shared = os.environ.get("PROGRAMDATA", "C:/ProgramData") if sys.platform == "win32" else "/tmp"
    return state_folder() or Path(shared) / "spingym-locks"


def _share(folder: Path) -> None:
    with contextlib.suppress(FileExistsError):
        folder.mkdir(parents=True)
        folder.chmod(_OPEN_FOLDER)


def _in_use(key: str, owner_file: Path) -> str:
    try:
        owner = owner_file.read_text(encoding="utf-8")
    except (OSError, ValueError):
        owner = ""
    if owner == str(os.getpid()):
        return f"The device is in use: this process already has {key} open. Close the device that holds it."
    process = f" (process id {owner})" if owner.isdigit() else ""
    return f"The device is in use by another process{process}, which holds {key}. Wait for it to end, or stop it."
