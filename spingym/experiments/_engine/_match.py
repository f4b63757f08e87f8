"""An agent on a task, ready to be sent to workers."""

import functools
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import cloudpickle

from spingym.agents.registry import AgentSource
from spingym.devices import Device
from spingym.envs import Task
from spingym.errors import SpingymError

from ._messages import Parcel, Source


@dataclass(frozen=True, eq=False)
class Match:
    """The arguments of `pair`, and the user's modules behind them."""

    task: Task
    options: Mapping[str, Any]
    agent: AgentSource
    sources: tuple[Source, ...] = ()

    @property
    def drives_a_device(self) -> bool:
        """Whether there is one given device, which may be hardware, and not a new simulator for each seed."""
        return isinstance(self.options.get("device"), str | os.PathLike | Device)

    @functools.cached_property
    def parcel(self) -> Parcel:
        """This match as bytes. Classes from a script or a notebook travel whole."""
        if self.drives_a_device:
            raise SpingymError("A device is driven only from the process that opened it, never from a worker.")
        return Parcel(cloudpickle.dumps((self.task, dict(self.options), self.agent)), self.sources)
