"""End a process whose episode runs over its time limit, on a clock that stands still while numba compiles."""

import faulthandler
import threading
import time
from typing import IO

from numba.core import event

# A timer of no length is refused.
_SHORTEST_SECONDS = 1e-3
# Each timer starts a thread, which costs up to a millisecond on busy cores. A timer may be this much too long, so that
# one serves many short episodes.
_SLACK = 1.01


class Watchdog(event.Listener):
    """Keeps the time without compilation. With a `log`, it can end the process and write there where it hung.

    The timer is faulthandler's, which needs no signal and no GIL, so it works on Windows and inside C code.
    """

    def __init__(self, log: IO[bytes] | None = None) -> None:
        self._log = log
        self._deadline: float | None = None
        self._lock = threading.RLock()
        self._depth = 0
        self._paused_at = 0.0
        self._paused_seconds = 0.0

    def __enter__(self) -> "Watchdog":
        event.register("numba:compiler_lock", self)
        return self

    def __exit__(self, *_: object) -> None:
        self.allow(None)
        event.unregister("numba:compiler_lock", self)

    def now(self) -> float:
        """Return the seconds since some fixed moment, less those spent compiling and loading kernels."""
        return (self._paused_at if self._depth else time.perf_counter()) - self._paused_seconds

    def allow(self, seconds: float | None) -> None:
        """End the process after this long, or never."""
        with self._lock:
            if seconds is None or self._deadline is None or not 1 <= (self._deadline - self.now()) / seconds <= _SLACK:
                self._deadline = None if seconds is None else self.now() + _SLACK * seconds
                self._set_timer()

    def on_start(self, _: event.Event) -> None:
        """Stop the clock."""
        with self._lock:
            self._depth += 1
            if self._depth == 1:
                self._paused_at = time.perf_counter()
                self._set_timer()

    def on_end(self, _: event.Event) -> None:
        """Start the clock again."""
        with self._lock:
            self._depth -= 1
            if not self._depth:
                self._paused_seconds += time.perf_counter() - self._paused_at
                self._set_timer()

    def _set_timer(self) -> None:
        if self._log is None:
            return
        if self._depth or self._deadline is None:
            faulthandler.cancel_dump_traceback_later()
        else:
            seconds = max(self._deadline - self.now(), _SHORTEST_SECONDS)
            faulthandler.dump_traceback_later(seconds, exit=True, file=self._log)
