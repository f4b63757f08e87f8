"""Play the episodes that a folder lacks, on workers that start when they are first needed."""

from collections.abc import Mapping

from .._engine._in_process import InProcess, play_on_device
from .._engine._pool import OneWorker, RayPool, in_ray_session
from .._engine._work import Match, Record
from ._folder import Folder
from ._manifest import BenchEntry
from ._progress import say, showing_progress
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

    def play(self, lineup: Mapping[Match, BenchEntry], folder: Folder, shown: bool) -> None:
        """Play and store the missing episodes: those on simulators first, and then those on each given device."""
        stored = {entry.key: folder.stored(entry.key) for entry in lineup.values()}
        simulated: dict[Match, BenchEntry] = {}
        on_devices: dict[str, dict[Match, BenchEntry]] = {}
        for match, entry in lineup.items():
            if stored[entry.key] < len(folder.seeds):
                (on_devices.setdefault(entry.env, {}) if match.drives_a_device else simulated)[match] = entry

        with showing_progress(stored, len(folder.seeds), shown) as advance:

            def store(match: Match, record: Record) -> None:
                folder.store(lineup[match].key, record)
                advance(lineup[match].key, record)

            if simulated:
                for match, record in self.started().run(folder.missing(simulated)):
                    store(match, record)
            for matches in on_devices.values():
                play_on_device(next(iter(matches)).options["device"], folder.missing(matches), store, say)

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
