"""Do a parcel's work in this process, or in a child that is watched and replaced when it hangs or dies."""

import contextlib
import faulthandler
import marshal
import mmap
import os
import pickle
import shutil
import signal
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import IO

from spingym.errors import SpingymError

from ._child import Child, kill_family, listen, send
from ._player import Player
from ._shipping import make_importable, relocated
from ._watchdog import Watchdog
from ._work import Costs, Match, Parcel, Result, TrainerCall

WORKER_VARIABLES = {
    # Sums come out the same, bit for bit, only with the same number of threads and the same order of sets.
    "PYTHONHASHSEED": "0",
    "VECLIB_MAXIMUM_THREADS": "1",
    **{f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA", "NUMEXPR", "RAYON")},
    # Linux's allocator would give the memory of each scan back at once, and take thousands of page faults an episode.
    "MALLOC_MMAP_THRESHOLD_": str(32 * 2**20),
    "MALLOC_TRIM_THRESHOLD_": str(64 * 2**20),
}
# Room for the costs of an episode with a thousand stages.
_COSTS_BYTES = 2**16


def do_work(
    parcel: Parcel,
    seed: int,
    time_limit: float | None,
    scratch: Path | None,
    watchdog: Watchdog,
    publish: Callable[[Costs], None] = lambda costs: None,
) -> Result:
    """Return the result of a parcel's work. Past the time limit (s), the watchdog ends this process."""
    with contextlib.ExitStack() as files:

        def load() -> Match | TrainerCall:
            # Unpickled afresh, so that an agent carries nothing over from the episodes that this process had before.
            make_importable(parcel.sources)
            work = pickle.loads(parcel.payload)
            if not parcel.attached:
                return work
            folder = files.enter_context(tempfile.TemporaryDirectory(dir=scratch, ignore_cleanup_errors=True))
            return replace(work, agent=relocated(work.agent, parcel.attached, Path(folder)))

        player = Player(watchdog, publish)
        try:
            return player.run(load, seed, time_limit, scratch)
        except BaseException as error:
            return player.failed(seed, error)


class WatchedWorker:
    """A child process that leaves its costs so far, and where it stood, in files that outlive it."""

    def __init__(self, time_limit: float | None, scratch: Path | None = None) -> None:
        self._time_limit = time_limit
        self._parent_folder = scratch
        self._child: Child | None = None

    def do_work(self, parcel: Parcel, seed: int) -> Result:
        """Return the result of a parcel's work. If the child dies it is tried again, since the cause may be outside."""
        for _ in range(2):
            child = self._child or self._start()
            child.tell((parcel, seed))
            if result := child.answer():
                return result
            code = child.close(seconds=2)
            fault = (self._scratch / "fault").read_text(encoding="utf-8", errors="replace")
            costs = Costs()
            with contextlib.suppress(ValueError, EOFError, TypeError):
                costs = Costs(**marshal.loads((self._scratch / "costs").read_bytes()))
            self.close()
            if fault.startswith("Timeout"):
                message = f"The episode ran over its time limit of {self._time_limit:g} s."
                return costs.failed(seed, "timed_out", message, _innermost(fault))
        message = f"Its process ended ({_cause(code)}), and did so again when the work was repeated."
        return costs.failed(seed, "died", message, _innermost(fault))

    def _start(self) -> Child:
        for _ in range(3):
            self._scratch = Path(tempfile.mkdtemp(prefix="spingym-worker-", dir=self._parent_folder))
            self._child = child = Child(__name__, os.environ | WORKER_VARIABLES)
            child.tell((self._scratch, self._time_limit))
            if child.answer():
                return child
            self.close()
        raise SpingymError(f"A worker process cannot start ({_cause(child.close())}). What it printed is above.")

    def close(self) -> None:
        """End the child."""
        if self._child:
            self._child.close()
            self._child = None
            shutil.rmtree(self._scratch, ignore_errors=True)


def _cause(code: int) -> str:
    return f"signal {signal.Signals(-code).name}" if -code in set(signal.Signals) else f"exit code {code}"


def _innermost(fault: str) -> str:
    """Return the last calls of the main thread, which faulthandler lists last, innermost first."""
    frames = [line for line in fault.rpartition("most recent call first")[2].splitlines() if line.startswith("  File")]
    return "\n".join(reversed(frames[:5]))


def serve(incoming: IO[bytes], outgoing: IO[bytes]) -> None:
    """Be the child of a `WatchedWorker`. Once the parent has gone, end at once, in the middle of an episode too."""
    scratch, time_limit = pickle.load(incoming)

    def leave() -> None:
        shutil.rmtree(scratch, ignore_errors=True)
        kill_family(os.getpid())

    def publish(costs: Costs) -> None:
        # A memory-mapped file costs microseconds to write, so this can follow every measurement.
        if len(content := marshal.dumps(vars(costs))) <= _COSTS_BYTES:
            memory[: len(content)] = content

    with (scratch / "fault").open("wb") as log, (scratch / "costs").open("w+b") as file:
        file.truncate(_COSTS_BYTES)
        memory = mmap.mmap(file.fileno(), _COSTS_BYTES)
        faulthandler.enable(log)
        jobs = listen(incoming, on_end=leave)
        send(outgoing, "ready")
        for parcel, seed in iter(jobs.get, None):
            with Watchdog(log) as watchdog:
                result = do_work(parcel, seed, time_limit, scratch, watchdog, publish)
            send(outgoing, result)
    leave()
