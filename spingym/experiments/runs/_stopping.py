"""Stop a run: hear the request to, bring the device to its safe state, and say where it stands."""

import contextlib
import math
import signal
import threading
import traceback
import warnings
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from spingym.devices import Device
from spingym.errors import SpingymError

Say = Callable[[str], None]

# SIGHUP is a closed terminal, and SIGBREAK is Ctrl-Break on Windows.
_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]


class RunStopped(SpingymError):
    """A run was interrupted or failed. Its `__cause__` is what stopped it.

    Args:
        message: what stopped the run, and where the controls were left.
        folder: to resume from.
        controls: where each control stands, by role, in SI units. NaN where that is unknown.
        safe: whether the device was read back in its safe state.
    """

    def __init__(
        self, message: str, folder: Path | None = None, controls: Mapping[str, float] | None = None, safe: bool = False
    ) -> None:
        super().__init__(message)
        self.folder = folder
        self.controls = dict(controls or {})
        self.safe = safe


class StopRequested(BaseException):
    """Unwinds a run at a clean point. It is no Exception, so no agent's or driver's handler takes it for a fault."""


class Stopper:
    """Turns signals, and an event from another thread, into a stop at the next checkpoint.

    Attributes:
        at_once: a second Ctrl-C has asked for nothing more to be written.
    """

    def __init__(self, event: threading.Event | None, say: Say) -> None:
        self.at_once = False
        self._event = event
        self._say = say
        self._signal: str | None = None
        self._stopping = self._interruptible = False

    @contextlib.contextmanager
    def listening(self, device: Device | None) -> Iterator[None]:
        """Take over the signals, where this thread can, and the device's checkpoint. Both are given back afterwards."""
        with contextlib.ExitStack() as undo:
            for number in _SIGNALS if threading.current_thread() is threading.main_thread() else ():
                before = signal.getsignal(number)
                # Under nohup a hang-up is meant to be ignored. None is a handler from C, which cannot be put back.
                if before is not None and not (number.name == "SIGHUP" and before is signal.SIG_IGN):
                    undo.callback(signal.signal, number, before)
                    signal.signal(number, self._heard)
            if hasattr(device, "checkpoint"):
                theirs = getattr(device, "checkpoint", None)
                undo.callback(setattr, device, "checkpoint", theirs)
                setattr(device, "checkpoint", lambda: self._device_checkpoint(theirs))  # noqa: B010
            yield

    def checkpoint(self) -> None:
        """Raise if a stop was asked for. The ramp to the safe state passes, unless it was to stop at once."""
        if self.at_once:
            raise KeyboardInterrupt
        if not self._stopping and (self._signal or (self._event and self._event.is_set())):
            raise StopRequested(self._signal or "request")

    @contextlib.contextmanager
    def interruptible(self) -> Iterator[None]:
        """Let a signal stop the run anywhere in this block, which must not touch the device."""
        self._interruptible = True
        try:
            self.checkpoint()
            yield
        finally:
            self._interruptible = False

    def begin_stopping(self) -> None:
        """From here on, only a second Ctrl-C interrupts."""
        self._stopping = True
        self._interruptible = False

    def _device_checkpoint(self, theirs: Callable[[], None] | None) -> None:
        self.checkpoint()
        if theirs and not self._stopping:
            theirs()

    def _heard(self, number: int, frame: Any) -> None:
        if self._signal:
            # Shells and service managers repeat their signals. Only a person may cut the safe ramp short.
            if number == signal.SIGINT and not (self.at_once and self._stopping):
                self.at_once = True
                raise KeyboardInterrupt
            return
        self._signal = "Ctrl-C" if number == signal.SIGINT else signal.Signals(number).name
        self._say(f"{self._signal}: stopping safely. A Ctrl-C now stops at once, wherever the gates are.")
        if self._interruptible:
            self.checkpoint()


def stop_safely(device: Device | None, stopper: Stopper, cause: BaseException, folder: Path | None) -> RunStopped:
    """Bring the device to its safe state, and return the error that says what happened and where the gates are."""
    safe = False
    controls = None
    state = "A second Ctrl-C stopped everything at once, so the device may NOT be in its safe state."
    try:
        stopper.begin_stopping()
        if device is not None and not stopper.at_once:
            safe, state = _make_safe(device)
            with contextlib.suppress(Exception):
                controls = _named(device, device.position())
            if safe and not getattr(device, "safe_state", None) and controls is None:
                safe = False
                state = "The device has no safe state, and it could NOT be verified that it holds its voltages."
    except KeyboardInterrupt:
        pass
    lines = [f"The run was stopped by {cause}." if isinstance(cause, StopRequested) else _told(cause)]
    if device is not None:
        lines += [state, "Its controls read:" if controls else "Its controls were last known at:"]
        controls = controls or _last_known(device)
        uncertainties: dict[str, float] = getattr(device, "_uncertainties", dict)()
        for control in device.description.controls:
            value = controls[control.name]
            lines.append(_whereabouts(control.title, value, control.unit, uncertainties.get(control.name)))
    if folder:
        lines.append(f'To go on, repeat the command with --out "{folder}" --resume (in Python, out= and resume=True).')
    return RunStopped("\n".join(lines), folder, controls, safe)


def _make_safe(device: Device) -> tuple[bool, str]:
    """Ramp to the safe state. Return whether it is verified, and a sentence that says so."""
    make_safe = getattr(device, "make_safe", None)
    try:
        if make_safe:
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                make_safe()
    except Exception as failure:
        return False, f"The device is NOT in its safe state, because the ramp there failed: {_told(failure)}"
    blind: list[str] = getattr(device, "_unverified", list)()
    if blind:
        return False, f"The safe state was written, but is NOT verified: {', '.join(blind)} cannot be read back."
    ramped = make_safe and getattr(device, "safe_state", None)
    return True, "The device is in its safe state." if ramped else "The device holds its voltages."


def _whereabouts(name: str, value: float, unit: str, uncertainty: float | None) -> str:
    if not math.isfinite(value):
        return f"  {name} unknown"
    cut_short = f", give or take {uncertainty:.3g} {unit}: its last write did not return" if uncertainty else ""
    return f"  {name} = {value:.6g} {unit}{cut_short}"


def _told(error: BaseException) -> str:
    if isinstance(error, KeyboardInterrupt):
        return "The run was stopped by Ctrl-C."
    if isinstance(error, SpingymError):
        return str(error)
    frames = traceback.extract_tb(error.__traceback__)
    return f"{type(error).__name__}: {error}" + (
        f" ({frames[-1].filename}, line {frames[-1].lineno})" if frames else ""
    )


def _named(device: Device, values: Any) -> dict[str, float]:
    names = device.description.names
    known = values if isinstance(values, Mapping) else dict(zip(names, values, strict=True))
    return {name: math.nan if known.get(name) is None else float(known[name]) for name in names}


def _last_known(device: Device) -> dict[str, float]:
    try:
        return _named(device, getattr(device, "last_known", device.position)())
    except Exception:
        return _named(device, {})
