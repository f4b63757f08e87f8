"""A Python process that exchanges messages with its parent, and learns when the parent has gone.

Unlike `multiprocessing`, this never imports the user's main script, so scripts and notebooks need no guard.
"""

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from typing import IO, Any

from ._messages import Site

# The pipes are moved aside before anything is imported, so that no `print` or `input` can get at them.
_BOOT = """
import importlib, os, sys
pipes = open(os.dup(0), "rb"), open(os.dup(1), "wb")
os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
os.dup2(2, 1)
sys.stdout = sys.stderr
importlib.import_module(sys.argv.pop()).serve(*pipes)
"""
_EXIT_SECONDS = 2.0


class Gone(Exception):
    """The process at the other end has ended."""


class Inbox:
    """Reads a pipe in the background, because Windows cannot wait on one with a time limit."""

    def __init__(self, pipe: IO[bytes], on_end: Callable[[], None] = lambda: None) -> None:
        self._messages: queue.SimpleQueue[Any] = queue.SimpleQueue()
        threading.Thread(target=self._read, args=(pipe, on_end), daemon=True).start()

    def _read(self, pipe: IO[bytes], on_end: Callable[[], None]) -> None:
        try:
            with pipe, contextlib.suppress(EOFError, pickle.UnpicklingError, OSError):
                while True:
                    self._messages.put(pickle.load(pipe))
        finally:
            self._messages.put(Gone)
            on_end()

    def receive(self, seconds: float | None = None) -> Any:
        """Return the next message, or None if none comes in time. Raise `Gone` after the last."""
        try:
            message = self._messages.get(timeout=seconds)
        except queue.Empty:
            return None
        if message is Gone:
            self._messages.put(Gone)
            raise Gone
        return message


def send(pipe: IO[bytes], message: object) -> None:
    """Write one message."""
    pipe.write(pickle.dumps(message))
    pipe.flush()


class Child:
    """Runs `serve(incoming, outgoing)` of a module in a new process, whose standard output goes to standard error."""

    def __init__(self, module: str, site: Site) -> None:
        path = os.pathsep.join(filter(None, sys.path if site.path is None else site.path))
        # Ctrl-C must reach the driver alone, which then ends its children in order.
        apart: dict[str, Any] = {"start_new_session": True}
        if sys.platform == "win32":
            apart = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _BOOT, module],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            cwd=site.folder,
            env={**(os.environ if site.environment is None else site.environment), "PYTHONPATH": path},
            **apart,
        )
        assert self._process.stdin and self._process.stdout
        self._inbox = Inbox(self._process.stdout)
        self._outbox: queue.SimpleQueue[object] = queue.SimpleQueue()
        threading.Thread(target=self._write, args=(self._process.stdin,), daemon=True).start()

    def _write(self, pipe: IO[bytes]) -> None:
        with contextlib.suppress(OSError), pipe:
            while (message := self._outbox.get()) is not Gone:
                send(pipe, message)

    def send(self, message: object) -> None:
        """Queue a message. This never waits, not even for a child that hangs."""
        self._outbox.put(message)

    def receive(self, seconds: float) -> Any:
        """Return the next message, or None if none comes in time. Raise `Gone` after the last."""
        message = self._inbox.receive(seconds)
        if message is None and self._process.poll() is not None:
            # Something that the child forked may still hold the pipe open.
            self._kill()
        return message

    def close(self, seconds: float = _EXIT_SECONDS) -> int:
        """Ask the child to end, kill it and its own children after this long, and return its exit code."""
        self._outbox.put(Gone)
        try:
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(seconds)
        finally:
            self._kill()
        return self._process.wait()

    def _kill(self) -> None:
        with contextlib.suppress(OSError):
            if sys.platform == "win32":
                self._process.kill()
            else:
                os.killpg(self._process.pid, signal.SIGKILL)
