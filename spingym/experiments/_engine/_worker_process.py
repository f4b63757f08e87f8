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

from ._attachments import relocated, unpack_all
from ._child import Gone, Inbox, send
from ._messages import Parcel, Record, Trained
from ._player import Player, Players
from ._sources import SourceImporter
from ._tally import TallyFile
from ._training import train
from ._watchdog import Watchdog
from ._worker import LOG_FILE, READY, TALLY_FILE


def serve(incoming: IO[bytes], outgoing: IO[bytes]) -> None:
    """Play jobs until the parent has gone."""
    scratch, time_limit = pickle.load(incoming)
    inbox = Inbox(incoming, on_end=lambda: _leave(scratch))
    importer = SourceImporter()
    sys.meta_path.insert(0, importer)
    parcels: dict[int, Parcel] = {}
    places: dict[int, dict[str, str]] = {}
    tally = TallyFile(scratch / TALLY_FILE)
    with (scratch / LOG_FILE).open("wb") as log, Watchdog(log) as watchdog, contextlib.suppress(Gone, OSError):
        faulthandler.enable(log)
        send(outgoing, READY)
        while True:
            new, jobs = inbox.receive()
            parcels.update(new)
            for number, parcel in new.items():
                importer.add(parcel.sources)
                places[number] = unpack_all(parcel.attachments, scratch / str(number))
            for job in jobs:
                parcel = parcels[job.parcel]
                started = time.perf_counter()
                result: Record | Trained
                if parcel.trains:
                    result = train(functools.partial(pickle.loads, parcel.payload), job.seed, scratch)
                else:
                    player = Player(watchdog, tally.write)
                    try:
                        result = player.run(functools.partial(_fresh, parcel, places[job.parcel]), job.seed, time_limit)
                    except BaseException as error:
                        result = player.failed(job.seed, error)
                send(outgoing, (result, time.perf_counter() - started))
    _leave(scratch)


def _fresh(parcel: Parcel, places: dict[str, str]) -> Players:
    """Unpickle afresh, so that an agent carries nothing over from the episodes that this process happened to get."""
    task, options, agent = pickle.loads(parcel.payload)
    return task, options, relocated(agent, places) if places else agent


def _leave(scratch: Path) -> None:
    """End at once, in the middle of an episode too, and with every process that an agent has started."""
    shutil.rmtree(scratch, ignore_errors=True)
    if sys.platform != "win32":
        os.killpg(os.getpid(), signal.SIGKILL)
    os._exit(0)
