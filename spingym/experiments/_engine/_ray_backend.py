"""The driver's handle on Ray, which runs in a process of its own.

There its settings cannot touch the user's environment, signal handlers or own Ray session, and it can still shut down
in good order after the driver was killed.
"""

import os
import shutil
import sys
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from spingym.errors import SpingymError

from ._child import Child, Gone
from ._messages import EXCHANGE_SECONDS, Job, Parcel, Reply, Site
from ._ray_settings import cluster_environment, local_environment, local_options
from ._worker import REPEATABLE

# Ray adds some 70 characters for its sockets, whose paths may have 103.
_LONGEST_TEMPORARY_FOLDER = 15
# Ray may have to finish starting before it can stop.
_SHUTDOWN_SECONDS = 60.0


@dataclass(frozen=True)
class RayOrder:
    """What the Ray process is to do. `home` is its private folder, and `workers=None` takes every CPU."""

    options: Mapping[str, Any]
    home: Path | None
    workers: int | None
    time_limit: float | None
    site: Site


class RayBackend:
    """A backend of many workers: on a Ray of its own, or on the cluster at `address`."""

    def __init__(self, workers: int | None, address: str | None, time_limit: float | None, site: Site) -> None:
        self._home: Path | None = None
        if address:
            environment = cluster_environment(os.environ, address)
            order = RayOrder({"address": address}, None, workers, time_limit, Site())
        else:
            short = sys.platform == "win32" or len(tempfile.gettempdir()) <= _LONGEST_TEMPORARY_FOLDER
            self._home = home = Path(tempfile.mkdtemp(prefix="spingym-", dir=None if short else "/tmp"))
            environment = local_environment(os.environ, home)
            order = RayOrder(local_options(workers or 1, home), home, workers, time_limit, site)
        self._child = Child(f"{__package__}._ray_process", replace(site, environment=environment | REPEATABLE))
        self._child.send(order)

    def exchange(self, parcels: Mapping[int, Parcel], jobs: Sequence[Job]) -> Reply:
        """Pass jobs on to Ray, and return its answer."""
        self._child.send((parcels, jobs))
        try:
            while (reply := self._child.receive(EXCHANGE_SECONDS)) is None:
                pass
        except Gone:
            raise SpingymError("Ray stopped unexpectedly. What it printed is above.") from None
        if isinstance(reply, SpingymError):
            raise reply
        return reply

    def close(self) -> None:
        """Stop our own Ray, or leave the cluster."""
        try:
            self._child.close(_SHUTDOWN_SECONDS)
        finally:
            if self._home:
                shutil.rmtree(self._home, ignore_errors=True)
