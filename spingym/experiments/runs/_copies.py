"""Copy new journal entries to the QCoDeS database and the HTML report. If either fails, the run goes on."""

import contextlib
import json
import time
from typing import TYPE_CHECKING, Any

import numpy as np

from spingym.devices import Device

from ._folder import RunFolder
from ._header import Header
from ._journal import History
from ._reading import write_page
from ._result import TuneResult
from ._stopping import Say

if TYPE_CHECKING:
    from ._database import RunDatabase

# The page is drawn at most this often (s).
_LEAST_PAGE_INTERVAL = 3.0
# Drawing it takes at most this share of the run's wall time.
_PAGE_SHARE = 0.05
# A database that failed is tried again after this long (s).
_DATABASE_RETRY = 60.0


def take_snapshot(device: Device | None) -> dict[str, Any]:
    """Return the station's snapshot as JSON values, in the form that a QCoDeS dataset holds."""
    try:
        snapshot: Any = getattr(device, "snapshot", dict)()
        plain = json.loads(json.dumps(snapshot, default=_plain, skipkeys=True))
        return plain if "station" in plain else {"station": plain}
    except Exception as error:
        return {"station": {}, "error": f"{type(error).__name__}: {error}"}


def _plain(value: object) -> object:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


class Copies:
    """The records that follow from the journal, and so can be made again from it."""

    def __init__(self, folder: RunFolder, header: Header, history: History, device: Device | None, say: Say) -> None:
        self._folder = folder
        self._header = header
        self._history = history
        self._device = device
        self._say = say
        self._database: RunDatabase | None = None
        self._database_due = self._page_due = 0.0
        self._warned: set[str] = set()

    def refresh(self) -> None:
        """Copy the latest entry, and draw the page if it is due."""
        if time.monotonic() >= self._database_due:
            self._copy(live=True)
        if time.monotonic() >= self._page_due:
            self.draw(None, running=True)

    def close_database(self) -> None:
        """Complete the database, and let go of it."""
        self._copy()
        database = self._database
        self._database = None
        if database:
            try:
                database.close()
            except Exception as error:
                self._warn_of_database(error)

    def abandon(self) -> None:
        """Let go of the database as it is."""
        database = self._database
        self._database = None
        if database:
            with contextlib.suppress(Exception):
                database.close(whole=False)

    def draw(self, result: TuneResult | None, running: bool = False) -> None:
        """Write the page."""
        started = time.monotonic()
        try:
            write_page(self._folder, self._header, self._history, result, running)
        except Exception as error:
            self._warn("the report", error, f'`spingym report "{self._folder.path}"` writes it afresh')
        ended = time.monotonic()
        # The first page of a run is empty, and its time goes to imports.
        cost = ended - started if self._page_due else 0.0
        self._page_due = ended + max(_LEAST_PAGE_INTERVAL, cost / _PAGE_SHARE)

    def _copy(self, live: bool = False) -> None:
        if (at_start := self._header.snapshot) is None:
            return
        try:
            if self._database is None:
                from ._database import RunDatabase

                self._database = RunDatabase(self._folder.database, self._header)
            # The station's present state belongs only to the measurement that has just been taken.
            entries = self._history.entries
            self._database.catch_up(entries[:-1] if live else entries, lambda: at_start)
            self._database.catch_up(entries, lambda: take_snapshot(self._device))
        except Exception as error:
            self.abandon()
            self._database_due = time.monotonic() + _DATABASE_RETRY
            self._warn_of_database(error)

    def _warn_of_database(self, error: Exception) -> None:
        remedy = f"--resume completes {self._folder.database.name}, and rebuilds it if you delete it"
        self._warn("the database", error, remedy)

    def _warn(self, what: str, error: BaseException, remedy: str) -> None:
        while error.__cause__:
            error = error.__cause__
        if what not in self._warned:
            self._warned.add(what)
            self._say(f"Warning: {what} failed ({type(error).__name__}: {error}). The journal is whole; {remedy}.")
