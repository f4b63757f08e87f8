"""Start what plays the simulated episodes of a benchmark or a sweep, once, when it is first needed."""

from .._engine._in_process import InProcess
from .._engine._pool import OneWorker, RayPool, in_ray_session
from ._settings import BenchSettings, usable_cpus


def plays_in_process(settings: BenchSettings, address: str | None) -> bool:
    """Say whether episodes are played in this very process."""
    return settings.workers == 1 and settings.time_limit is None and address is None


class Workers:
    """The workers that the settings ask for, but no more than the `most` that can be kept busy."""

    def __init__(self, settings: BenchSettings, address: str | None, most: int) -> None:
        self._settings = settings
        self._address = address
        self._most = most
        self._started: InProcess | OneWorker | RayPool | None = None

    def started(self) -> InProcess | OneWorker | RayPool:
        """Return them, running."""
        self._started = self._started or self._start()
        return self._started

    def _start(self) -> InProcess | OneWorker | RayPool:
        settings = self._settings
        if plays_in_process(settings, self._address):
            return InProcess()
        if self._address or (in_ray_session() and settings.workers != 1):
            return RayPool(settings.workers, self._address, settings.time_limit)
        count = min(settings.workers or usable_cpus(), self._most)
        return OneWorker(settings.time_limit) if count == 1 else RayPool(count, None, settings.time_limit)

    def close(self) -> None:
        """End them, if they run."""
        started = self._started
        self._started = None
        if started:
            started.close()
