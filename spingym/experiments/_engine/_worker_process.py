"""The main loop of a worker process: play each job that arrives, and send back its record."""

import contextlib
import faulthandler
import functools
import os
import pickle
import shutil
import signal
import sys
import time
from pathlib import Path
from typing import IO

from ._child import Gone, Inbox, send
from ._messages import Parcel
from ._player import Player
from ._sources import SourceImporter
from ._tally import TallyFile
from ._watchdog import Watchdog
from ._worker import LOG_FILE, READY, TALLY_FILE


def serve(incoming: IO[bytes], outgoing: IO[bytes]) -> None:
    """Play jobs until the parent has gone."""
    scratch, time_limit = pickle.load(incoming)
    inbox = Inbox(incoming, on_end=lambda: _leave(scratch))
    importer = SourceImporter()
    sys.meta_path.insert(0, importer)
    parcels: dict[int, Parcel] = {}
    tally = TallyFile(scratch / TALLY_FILE)
    with (scratch / LOG_FILE).open("wb") as log, Watchdog(log) as watchdog, contextlib.suppress(Gone, OSError):
        faulthandler.enable(log)
        send(outgoing, READY)
        while True:
            new, jobs = inbox.receive()
            parcels.update(new)
            for parcel in new.values():
                importer.add(parcel.sources)
            for job in jobs:
                player, started = Player(watchdog, tally.write), time.perf_counter()
                # Unpickled afresh, an agent carries nothing over from the episodes that this process happened to get.
                players = functools.partial(pickle.loads, parcels[job.parcel].payload)
                try:
                    record = player.run(players, job.seed, time_limit)
                except BaseException as error:
                    record = player.failed(job.seed, error)
                send(outgoing, (record, time.perf_counter() - started))
    _leave(scratch)


def _leave(scratch: Path) -> None:
    """End at once, in the middle of an episode too, and with every process that an agent has started."""
    shutil.rmtree(scratch, ignore_errors=True)
    if sys.platform != "win32":
        os.killpg(os.getpid(), signal.SIGKILL)
    os._exit(0)
