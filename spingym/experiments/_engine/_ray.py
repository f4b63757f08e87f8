"""Play jobs as Ray tasks.

Ray places the tasks, starts workers in our runtime environment, stores the parcels, retries and cancels. The fault
tests show where it falls short, and only that is done here:

- A task costs some milliseconds, as much as a short episode. So one task plays many.
- Ray has no time limit, and of a lost worker it tells neither the episode, nor its lab time so far, nor the exit code.
  So a worker ends itself at the limit, and the jobs of a lost task are played again by a `WatchedWorker`.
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
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO, Any

import ray

from spingym.errors import InputError, SpingymError

from ._child import listen, send
from ._fingerprint import spingym_build
from ._records import Costs, Record
from ._work import Job, Parcel, Trained
from ._worker import REPEATABLE, WatchedWorker, do_work

# A task starts no new job after this long (s), which bounds the delay in storing an episode.
_TASK_SECONDS = 1.0
# Enough to fill that time with episodes of a few milliseconds.
_MOST_JOBS_A_TASK = 200
# Watched work that takes Ray's worker with it this often is the likely cause, as by using up the node's memory.
_MOST_LOSSES = 3

_watched_worker = functools.cache(WatchedWorker)


def _play(jobs: Sequence[Job], *parcels: Parcel, build: str, watched: bool, **limits: Any) -> list[Record | Trained]:
    """Return the results of as many of the first jobs as there is time for. Each has the index of its parcel."""
    if spingym_build() != build:
        raise SpingymError(f"A node has spingym {spingym_build()}, and the driver has {build}. Install one on all.")
    if watched:
        return [_watched_worker(**limits).do_work(parcels[index], seed) for index, seed in jobs]
    deadline = time.monotonic() + _TASK_SECONDS
    results: list[Record | Trained] = []
    with Path(os.devnull).open("wb") as log:
        while len(results) < len(jobs) and time.monotonic() < deadline:
            index, seed = jobs[len(results)]
            results.append(do_work(parcels[index], seed, log=log, **limits))
    return results


class RayTasks:
    """Keeps one task running for each worker, in the Ray session of this process. Each job is reported once.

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
        environment = {"env_vars": {**variables, **REPEATABLE, "SPINGYM_CALL": uuid.uuid4().hex}}
        remote: Any = functools.partial(ray.remote, num_cpus=1, runtime_env=environment)
        self._play = remote(max_retries=0)(_play)
        self._play_watched = remote(max_retries=_MOST_LOSSES - 1)(_play)
        self._parcels: dict[int, Any] = {}
        self._waiting: deque[Job] = deque()
        self._to_watch: deque[Job] = deque()
        # Parcels that have hung or died under watch. Their other jobs are watched at once, and so fail only once.
        self._suspects: set[int] = set()
        self._running: dict[Any, tuple[list[Job], bool]] = {}
        if not scratch and not ray.available_resources().get("CPU"):
            print("Waiting for a free CPU on the Ray cluster.", file=sys.stderr, flush=True)

    def exchange(self, parcels: Mapping[int, Parcel], jobs: Sequence[Job]) -> list[tuple[Job, Record | Trained]]:
        """Take new jobs, with the parcels not sent before, and return those that finish within a moment."""
        self._parcels |= {number: ray.put(parcel) for number, parcel in parcels.items()}
        self._waiting.extend(jobs)
        self._submit()
        tasks = list(self._running)
        ray.wait(tasks, timeout=_TASK_SECONDS)
        finished = [pair for task in ray.wait(tasks, num_returns=len(tasks), timeout=0)[0] for pair in self._take(task)]
        self._submit()
        return finished

    def _submit(self) -> None:
        while len(self._running) < self._workers and (self._to_watch or self._waiting):
            if watched := bool(self._to_watch):
                jobs = [self._to_watch.popleft()]
            else:
                # Half of what waits is left to others, so that the last jobs are spread over all workers.
                size = min(len(self._waiting) // (2 * self._workers), _MOST_JOBS_A_TASK) or 1
                taken = [self._waiting.popleft() for _ in range(size)]
                self._to_watch.extend(job for job in taken if job[0] in self._suspects)
                if not (jobs := [job for job in taken if job[0] not in self._suspects]):
                    continue
            numbers = list({number for number, _ in jobs})
            task = (self._play_watched if watched else self._play).remote(
                [(numbers.index(number), seed) for number, seed in jobs],
                *(self._parcels[number] for number in numbers),
                watched=watched,
                **self._arguments,
            )
            self._running[task] = jobs, watched

    def _take(self, task: Any) -> list[tuple[Job, Record | Trained]]:
        jobs, watched = self._running.pop(task)
        try:
            results = ray.get(task)
        except (ray.exceptions.RayTaskError, ray.exceptions.RuntimeEnvSetupError) as error:
            cause = getattr(error, "cause", error)
            raise SpingymError(f"A Ray worker cannot play. Is this spingym on every node? {cause}") from None
        except ray.exceptions.RayError as error:
            if not watched:
                self._to_watch.extend(jobs)
                return []
            results = [Costs().failed(jobs[0][1], "died", f"Ray lost its worker {_MOST_LOSSES} times.", str(error))]
        if watched and getattr(results[0], "failure", None) in ("timed_out", "died"):
            self._suspects.add(jobs[0][0])
        self._waiting.extendleft(reversed(jobs[len(results) :]))
        return list(zip(jobs, results, strict=False))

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
                send(outgoing, tasks.exchange(*message))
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
