"""Play a stream of episodes on a backend, holding only those in progress."""

import itertools
import os
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

from ._match import Match
from ._messages import Backend, Job, Record, Site
from ._ray_backend import RayBackend
from ._worker import Worker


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
        self._numbers = itertools.count()

    def play(self, episodes: Iterable[tuple[Match, int]]) -> Iterator[tuple[Match, Record]]:
        """Yield one record for each match and seed, in the order they finish.

        `episodes` is read only as workers have room, so a generator may choose by the records that have come so far.
        """
        waiting = iter(episodes)
        numbers: dict[Match, int] = {}
        matches: dict[int, Match] = {}
        room, in_progress = 1, 0
        while True:
            parcels, jobs = {}, []
            for match, seed in itertools.islice(waiting, room if in_progress else max(room, 1)):
                if match not in numbers:
                    numbers[match] = number = next(self._numbers)
                    matches[number], parcels[number] = match, match.parcel
                jobs.append(Job(numbers[match], seed))
            in_progress += len(jobs)
            if not in_progress:
                return
            reply = self._backend.exchange(parcels, jobs)
            room = reply.room
            for job, record in reply.finished:
                # Any other job is left over from a call that was not read to its end.
                if job.parcel in matches:
                    in_progress -= 1
                    yield matches[job.parcel], record

    def close(self) -> None:
        """End the workers, and Ray if it was started for them."""
        self._backend.close()
