"""Keep one worker process playing, and replace it when an episode hangs or kills it."""

import os
import shutil
import signal
import tempfile
import time
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from spingym.errors import SpingymError

from ._child import Child, Gone
from ._messages import EXCHANGE_SECONDS, Job, Parcel, Record, Reply, Site, Trained
from ._tally import last_tally

READY = "ready"
LOG_FILE = "fault"
TALLY_FILE = "tally"

# Sums come out the same, bit for bit, only with the same number of threads and the same order of sets.
REPEATABLE = {
    "PYTHONHASHSEED": "0",
    "VECLIB_MAXIMUM_THREADS": "1",
    **{f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA", "NUMEXPR", "RAYON")},
}
# A worker holds this much work, so that it never waits for the driver. Long episodes are held two at a time.
_HELD_SECONDS = 3 * EXCHANGE_SECONDS
_MOST_HELD = 500
# The weight of the latest episode in the running mean of their durations.
_RECENT = 0.1
_MOST_FAILED_STARTS = 3


class Worker:
    """A backend of one process. It serves the driver directly, or as a Ray actor.

    An episode during which the process dies is played once more, since the cause may lie outside it.
    """

    def __init__(self, time_limit: float | None, site: Site) -> None:
        inherited = os.environ if site.environment is None else site.environment
        self._time_limit = time_limit
        self._site = replace(site, environment={**inherited, **REPEATABLE})
        self._parcels: dict[int, Parcel] = {}
        self._held: deque[Job] = deque()
        self._mean_seconds: float | None = None
        self._suspect: Job | None = None
        self._failed_starts = 0
        self._child: Child | None = None

    def exchange(self, parcels: Mapping[int, Parcel], jobs: Sequence[Job]) -> Reply:
        """Take new jobs, and return those that finish within a moment."""
        self._parcels.update(parcels)
        self._held.extend(jobs)
        if self._child and (parcels or jobs):
            self._child.send((parcels, jobs))
        finished: list[tuple[Job, Record | Trained]] = []
        deadline = time.monotonic() + EXCHANGE_SECONDS
        while self._held and (left := deadline - time.monotonic()) > 0:
            if record := self._next_record(left):
                finished.append((self._held.popleft(), record))
                if len(self._held) <= self._capacity() // 2:
                    break
        return Reply(finished, max(self._capacity() - len(self._held), 0))

    def close(self) -> None:
        """End the process."""
        if self._child:
            child = self._child
            self._child = None
            child.close(0)
            shutil.rmtree(self._scratch, ignore_errors=True)

    def _capacity(self) -> int:
        if self._mean_seconds is None:
            return 1
        return min(max(2, int(_HELD_SECONDS / max(self._mean_seconds, 1e-6))), _MOST_HELD)

    def _start(self) -> Child:
        self._scratch = Path(tempfile.mkdtemp(prefix="spingym-worker-"))
        self._ready = False
        self._child = child = Child(f"{__package__}._worker_process", self._site)
        child.send((self._scratch, self._time_limit))
        child.send((dict(self._parcels), list(self._held)))
        return child

    def _next_record(self, seconds: float) -> Record | Trained | None:
        child = self._child or self._start()
        try:
            message = child.receive(seconds)
        except Gone:
            try:
                return self._after_death(child.close())
            finally:
                self._child = None
                shutil.rmtree(self._scratch, ignore_errors=True)
        if message == READY:
            self._ready = True
            self._failed_starts = 0
        elif message:
            record, took = message
            if self._parcels[self._held[0].parcel].trains:
                return record
            # The first episode loads the kernels, and the mean must not remember that for long.
            mean = min(took, _HELD_SECONDS) if self._mean_seconds is None else self._mean_seconds
            self._mean_seconds = mean + _RECENT * (took - mean)
            return record
        return None

    def _after_death(self, code: int) -> Record | None:
        if not self._ready:
            self._failed_starts += 1
            if self._failed_starts < _MOST_FAILED_STARTS:
                return None
            raise SpingymError(f"A worker process cannot start ({_cause(code)}). What it printed is above.")
        job = self._held[0]
        tally = last_tally(self._scratch / TALLY_FILE)
        log = self._scratch / LOG_FILE
        fault = log.read_text(encoding="utf-8", errors="replace") if log.exists() else ""
        if fault.startswith("Timeout"):
            message = f"The episode ran over its time limit of {self._time_limit:g} s."
            return tally.failed(job.seed, "timed_out", message, _innermost(fault))
        if self._suspect != job:
            self._suspect = job
            return None
        what = "training run" if self._parcels[job.parcel].trains else "episode"
        message = f"The {what} ended its process ({_cause(code)}), and did so again when it was repeated."
        return tally.failed(job.seed, "died", message, _innermost(fault))


def _cause(code: int) -> str:
    return f"signal {signal.Signals(-code).name}" if -code in set(signal.Signals) else f"exit code {code}"


def _innermost(fault: str) -> str:
    """Return the last calls of the main thread, which faulthandler lists last, innermost first."""
    frames = [line for line in fault.rpartition("most recent call first")[2].splitlines() if line.startswith("  File")]
    return "\n".join(reversed(frames[:5]))
