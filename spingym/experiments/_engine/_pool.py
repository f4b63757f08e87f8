"""Choose what does the work, and feed it a stream of jobs."""

import functools
import itertools
import os
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from spingym.errors import SpingymError

from ._child import Child
from ._ray_settings import cluster_environment, local_environment, local_options, users_variables
from ._work import Job, Parcel, Work, pack
from ._worker import WatchedWorker

# Jobs that Ray's side is given at a time: so many that thousands of workers seldom wait for the last, in some 30 MB.
_MOST_HELD = 100_000
# Ray adds some 70 characters to this path for its sockets, whose paths may have 103.
_LONGEST_TEMPORARY_FOLDER = 15
# Ray may have to finish starting before it can stop (s).
_SHUTDOWN_SECONDS = 60.0


def in_ray_session() -> bool:
    """Say whether the user has a Ray session open in this process."""
    return "ray" in sys.modules and sys.modules["ray"].is_initialized()


class OneWorker(WatchedWorker):
    """One worker process, and no Ray."""

    def run(self, jobs: Iterable[tuple[Work, int]]) -> Iterator[tuple[Work, Any]]:
        """Yield the result of each piece of work on its seed."""
        packed = functools.cache(pack)
        return ((work, self.do_work(packed(work), seed)) for work, seed in jobs)


class RayPool:
    """Workers on the cluster at `address`, or else in the user's Ray session, or else on a Ray of our own."""

    def __init__(self, workers: int | None, address: str | None, time_limit: float | None) -> None:
        self._shares_disk = not (address or in_ray_session())
        if in_ray_session() and not address:
            from ._ray import RayTasks

            self._tasks: RayTasks | _RayProcess = RayTasks(workers, time_limit, variables={})
        else:
            self._tasks = _RayProcess(workers, address, time_limit)

    def run(self, jobs: Iterable[tuple[Work, int]]) -> Iterator[tuple[Work, Any]]:
        """Yield the result of each piece of work on its seed, in the order they finish."""
        waiting = iter(jobs)
        while held := list(itertools.islice(waiting, _MOST_HELD)):
            works = list(dict.fromkeys(work for work, _ in held))
            parcels = [pack(work, with_files=not self._shares_disk) for work in works]
            for finished in self._tasks.run(parcels, [(works.index(work), seed) for work, seed in held]):
                yield from ((works[number], result) for (number, _), result in finished)

    def close(self) -> None:
        """Drop all work, and stop Ray if it was started for this."""
        self._tasks.close()


class _RayProcess:
    """Stands for `RayTasks` in a process of their own.

    Ray reads its settings once, on import, and takes over the signal handlers. Here neither touches the user's
    process, and Ray's temporary files are still removed after the driver was killed.
    """

    def __init__(self, workers: int | None, address: str | None, time_limit: float | None) -> None:
        self._home: Path | None = None
        if address:
            environment = cluster_environment(os.environ, address)
            options: dict[str, Any] = {"address": address}
        else:
            short = sys.platform == "win32" or len(tempfile.gettempdir()) <= _LONGEST_TEMPORARY_FOLDER
            self._home = Path(tempfile.mkdtemp(prefix="spingym-", dir=None if short else "/tmp"))
            environment = local_environment(os.environ, self._home)
            options = local_options(workers or 1, self._home)
        variables = {} if address else users_variables(os.environ)
        self._child = Child(f"{__package__}._ray", environment)
        self._child.tell((options, (workers, time_limit, variables, self._home)))

    def run(self, parcels: Sequence[Parcel], jobs: Sequence[Job]) -> Iterator[Any]:
        self._child.tell((parcels, jobs))
        left = len(jobs)
        while left:
            finished = self._child.answer()
            if finished is None or isinstance(finished, SpingymError):
                raise finished or SpingymError("Ray stopped unexpectedly. What it printed is above.")
            left -= len(finished)
            yield finished

    def close(self) -> None:
        try:
            self._child.close(_SHUTDOWN_SECONDS)
        finally:
            if self._home:
                shutil.rmtree(self._home, ignore_errors=True)
