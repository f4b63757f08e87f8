"""Play jobs as Ray tasks.

Ray places the tasks, starts workers in our runtime environment, stores the parcels, retries and cancels. Tests
show where it falls short, and only that is done here:

- A task costs some milliseconds, as much as a short episode. So one task plays many.
- Ray has no time limit, and `ray.cancel` would need the driver to know when each episode of a task began. So a worker
  ends itself at the limit.
- Of a lost worker, Ray tells neither the episode, nor its lab time so far, nor the exit code. So after a first loss,
  tasks play in a `WatchedWorker`, which tells all three.
"""

import contextlib
import functools
import logging
import os
import pickle
import shutil
import sys
import time
import uuid
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO, Any

import ray

from spingym.errors import InputError, SpingymError

from ._child import listen, send
from ._fingerprint import spingym_build
from ._watchdog import Watchdog
from ._work import Costs, Job, Parcel, Result
from ._worker import WORKER_VARIABLES, WatchedWorker, do_work

# A task starts no new job after this long (s), which bounds the delay in storing an episode.
_TASK_SECONDS = 1.0
# Enough to fill that time with episodes of a few milliseconds.
_MOST_JOBS_A_TASK = 200
# Watched work that takes Ray's worker with it this often is the likely cause, as by using up the node's memory.
_MOST_LOSSES = 3

_watched_worker = functools.cache(WatchedWorker)


def _play(jobs: Sequence[Job], parcels: Sequence[Parcel], watched: bool, build: str, **limits: Any) -> list[Result]:
    """Return the results of as many of the first jobs as there is time for."""
    if spingym_build() != build:
        raise SpingymError(f"A node has spingym {spingym_build()}, and the driver has {build}. Install one on all.")
    deadline = time.monotonic() + _TASK_SECONDS
    in_time = (job for job in jobs if time.monotonic() < deadline)
    if watched:
        return [_watched_worker(**limits).do_work(parcels[number], seed) for number, seed in in_time]
    with Path(os.devnull).open("wb") as log, Watchdog(log) as watchdog:
        return [do_work(parcels[number], seed, watchdog=watchdog, **limits) for number, seed in in_time]


class RayTasks:
    """Keeps one task running for each worker, in the Ray session of this process.

    Args:
        workers: None is one for each CPU of the cluster.
        time_limit: the real time (s) that an episode may take.
        variables: for the workers' environment.
        scratch: a folder for temporary files, if all workers are on this machine.
    """

    def __init__(
        self, workers: int | None, time_limit: float | None, variables: Mapping[str, str], scratch: Path | None = None
    ) -> None:
        self._workers = workers or max(int(ray.cluster_resources().get("CPU", 1)), 1)
        self._arguments = {"build": spingym_build(), "time_limit": time_limit, "scratch": scratch}
        # Ray reuses a worker for equal environments, and one from an earlier call may hold the user's old modules.
        environment = {"env_vars": {**variables, **WORKER_VARIABLES, "SPINGYM_CALL": uuid.uuid4().hex}}
        remote: Any = functools.partial(ray.remote, num_cpus=1, runtime_env=environment)
        self._play = remote(max_retries=0)(_play)
        self._play_watched = remote(max_retries=_MOST_LOSSES - 1)(_play)
        self._watched = False
        self._most_jobs = _MOST_JOBS_A_TASK
        self._running: dict[Any, tuple[list[Job], bool]] = {}
        if not scratch and not ray.available_resources().get("CPU"):
            print("Waiting for a free CPU on the Ray cluster.", file=sys.stderr, flush=True)

    def run(self, parcels: Sequence[Parcel], jobs: Sequence[Job]) -> Iterator[list[tuple[Job, Result]]]:
        """Yield the jobs that have just finished, each once, with their results. That is at least every second."""
        stored = ray.put(parcels)
        waiting = deque(jobs)
        self._submit(waiting, stored)
        while tasks := list(self._running):
            ray.wait(tasks, timeout=_TASK_SECONDS)
            finished: list[tuple[Job, Result]] = []
            for task in ray.wait(tasks, num_returns=len(tasks), timeout=0)[0]:
                taken, watched = self._running.pop(task)
                results = self._results(task, taken, watched)
                waiting.extendleft(reversed(taken[len(results) :]))
                finished += zip(taken, results, strict=False)
            self._submit(waiting, stored)
            yield finished

    def _submit(self, waiting: deque[Job], parcels: Any) -> None:
        while waiting and len(self._running) < self._workers:
            # Half of what waits is left to others, so that the last jobs are spread over all workers.
            size = min(len(waiting) // (2 * self._workers), self._most_jobs) or 1
            jobs = [waiting.popleft() for _ in range(size)]
            play = self._play_watched if self._watched else self._play
            self._running[play.remote(jobs, parcels, self._watched, **self._arguments)] = jobs, self._watched

    def _results(self, task: Any, jobs: Sequence[Job], watched: bool) -> list[Result]:
        try:
            return ray.get(task)
        except (ray.exceptions.RayTaskError, ray.exceptions.RuntimeEnvSetupError) as error:
            cause = getattr(error, "cause", error)
            raise SpingymError(f"A Ray worker cannot play. Is this spingym on every node? {cause}") from None
        except ray.exceptions.RayError as error:
            if not watched:
                self._watched = True
            elif len(jobs) > 1:
                # Only a task of one job tells which job is to blame.
                self._most_jobs = 1
            else:
                return [Costs().failed(jobs[0][1], "died", f"Ray lost its worker {_MOST_LOSSES} times.", str(error))]
            return []

    def close(self) -> None:
        """Cancel what is running, and leave the session as it is."""
        # Without a session, any call would make Ray start one with its defaults.
        while self._running and ray.is_initialized():
            ray.cancel(self._running.popitem()[0], force=True)


def serve(incoming: IO[bytes], outgoing: IO[bytes]) -> None:
    """Be the process that holds a session for the driver: start or join Ray, and answer until the driver has gone."""
    options, arguments = pickle.load(incoming)
    messages = listen(incoming)
    try:
        _connect(options)
        with contextlib.closing(RayTasks(*arguments)) as tasks:
            for message in iter(messages.get, None):
                for finished in tasks.run(*message):
                    send(outgoing, finished)
                    # The driver sends nothing before it has every result, so news before that is of its end.
                    if not messages.empty():
                        break
    except SpingymError as error:
        send(outgoing, error)
    finally:
        ray.shutdown()
        if "_temp_dir" in options:
            shutil.rmtree(options["_temp_dir"], ignore_errors=True)


def _connect(options: Mapping[str, Any]) -> None:
    try:
        ray.init(**options, logging_level=logging.ERROR)
    except Exception as error:
        if options["address"] == "local":
            raise SpingymError(f"Ray cannot start: {error} With --workers 1 it is not needed.") from None
        raise InputError(f"Cannot join the Ray cluster at {options['address']}: {error}") from None
