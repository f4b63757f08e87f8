"""Start what plays the simulated episodes of a benchmark or a sweep, once, when it is first needed."""

from .._engine._in_process import InProcess
from .._engine._pool import Pool, usable_cpus
from ._settings import Settings


def plays_in_process(settings: Settings, address: str | None) -> bool:
    """Say whether episodes are played in this very process."""
    return settings.workers == 1 and settings.time_limit is None and address is None


class Workers:
    """The workers that the settings ask for, but no more than the `most` that can be kept busy."""

    def __init__(self, settings: Settings, address: str | None, most: int) -> None:
        self._settings = settings
        self._address = address
        self._most = most
        self._started: Pool | InProcess | None = None

    def started(self) -> Pool | InProcess:
        """Return them, running."""
        settings = self._settings
        address = self._address
        if self._started is None:
            count = settings.workers if address else settings.workers or usable_cpus()
            self._started = (
                InProcess()
                if plays_in_process(settings, address)
                else Pool(count and min(count, self._most), address, settings.time_limit)
            )
        return self._started

    def close(self) -> None:
        """End them, if they run."""
        started = self._started
        self._started = None
        if started:
            started.close()
