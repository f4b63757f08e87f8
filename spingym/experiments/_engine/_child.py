"""A Python process that answers its parent's messages, and learns when the parent has gone.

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
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import IO, Any

# The pipes are moved aside before anything is imported, so that no `print` or `input` can get at them.
_BOOT = """
import importlib, os, sys
pipes = open(os.dup(0), "rb"), open(os.dup(1), "wb")
os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
os.dup2(2, 1)
sys.stdout = sys.stderr
importlib.import_module(sys.argv.pop()).serve(*pipes)
"""


def listen(pipe: IO[bytes], on_end: Callable[[], None] = lambda: None) -> queue.SimpleQueue[Any]:
    """Return a pipe's messages, and None after the last. A thread reads them, since Windows cannot poll a pipe."""
    messages: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def read() -> None:
        with pipe, contextlib.suppress(Exception):
            while True:
                messages.put(pickle.load(pipe))
        messages.put(None)
        on_end()

    threading.Thread(target=read, daemon=True).start()
    return messages


def send(pipe: IO[bytes], message: object) -> None:
    """Write one message. If the other end has gone, whoever listens to it will find out."""
    with contextlib.suppress(OSError):
        pipe.write(pickle.dumps(message))
        pipe.flush()


def kill_family(pid: int) -> None:
    """Kill a child, with every process that it has started."""
    with contextlib.suppress(OSError):
        if sys.platform == "win32":
            os.kill(pid, signal.SIGTERM)
        else:
            os.killpg(pid, signal.SIGKILL)


class Child:
    """Runs `serve(incoming, outgoing)` of a module in a new process, whose standard output goes to standard error."""

    def __init__(self, module: str, environment: Mapping[str, str]) -> None:
        self._process: Any = subprocess.Popen(
            [sys.executable, "-P", "-c", _BOOT, module],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**environment, "PYTHONPATH": os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)},
            # Ctrl-C must reach the driver alone, which then ends its children in order.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        assert self._process.stdout
        self._answers = listen(self._process.stdout)

    def tell(self, message: object) -> None:
        """Send a message."""
        send(self._process.stdin, message)

    def answer(self) -> Any:
        """Return the child's next message, or None if it ends first."""
        while True:
            with contextlib.suppress(queue.Empty):
                return self._answers.get(timeout=0.5)
            if self._process.poll() is not None:
                # Something that the child forked may still hold the pipe open.
                kill_family(self._process.pid)

    def close(self, seconds: float = 0) -> int:
        """Ask the child to end, kill it and its own children after this long, and return its exit code."""
        try:
            with contextlib.suppress(OSError):
                self._process.stdin.close()
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(seconds)
        finally:
            kill_family(self._process.pid)
        return self._process.wait()
