"""Play a stream of episodes on a backend, holding only those in progress."""

import itertools
import os
import sys
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from ._attachments import attach, named_paths
from ._match import Match
from ._messages import Backend, Job, Parcel, Record, Site, Trained
from ._ray_backend import RayBackend
from ._training import Training
from ._worker import Worker

_Work = TypeVar("_Work", Match, Training)


def usable_cpus() -> int:
    """Return the number of CPUs that this process may use."""
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


class Pool:
    """Workers that stay warm from one call of `play` to the next. Close it to end them.

    Args:
        workers: 1 is one worker process and no Ray. None is every CPU of this machine, or of the cluster.
        address: of a Ray cluster. Without it, Ray is started on this machine.
        time_limit: the real time (s) that an episode may take.
    """

    def __init__(self, workers: int | None, address: str | None, time_limit: float | None) -> None:
        folder = str(Path.cwd())
        site = Site(folder, tuple(entry or folder for entry in sys.path), dict(os.environ))
        workers = workers if address else workers or usable_cpus()
        alone = workers == 1 and not address
        self._backend: Backend = Worker(time_limit, site) if alone else RayBackend(workers, address, time_limit, site)
        self._on_cluster = bool(address)
        self._room = 1
        self._numbers = itertools.count()

    def play(self, episodes: Iterable[tuple[Match, int]]) -> Iterator[tuple[Match, Record]]:
        """Yield one record for each match and seed, in the order they finish.

        `episodes` is read only as workers have room, so a generator may choose by the records that have come so far.
        """
        return self._run(episodes)

    def train(self, runs: Iterable[tuple[Training, int]]) -> Iterator[tuple[Training, Trained | Record]]:
        """Yield what each training run and seed made, or the record of its error, in the order they finish."""
        return self._run(runs)

    def _parcel(self, work: Match | Training) -> Parcel:
        if self._on_cluster and isinstance(work, Match) and isinstance(work.agent, str):
            return replace(work.parcel, attachments=tuple(map(attach, named_paths(work.agent))))
        return work.parcel

    def _run(self, work: Iterable[tuple[_Work, int]]) -> Iterator[tuple[_Work, Any]]:
        waiting = iter(work)
        numbers: dict[_Work, int] = {}
        matches: dict[int, _Work] = {}
        in_progress = 0
        while True:
            parcels = {}
            jobs = []
            for match, seed in itertools.islice(waiting, self._room if in_progress else max(self._room, 1)):
                if match not in numbers:
                    numbers[match] = number = next(self._numbers)
                    matches[number] = match
                    parcels[number] = self._parcel(match)
                jobs.append(Job(numbers[match], seed))
            in_progress += len(jobs)
            if not in_progress:
                return
            reply = self._backend.exchange(parcels, jobs)
            self._room = reply.room
            for job, record in reply.finished:
                # Any other job is left over from a call that was not read to its end.
                if job.parcel in matches:
                    in_progress -= 1
                    yield matches[job.parcel], record

    def close(self) -> None:
        """End the workers, and Ray if it was started for them."""
        self._backend.close()
