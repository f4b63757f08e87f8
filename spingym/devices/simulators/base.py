"""The base of every simulator: it keeps the controls and the lab clock, and leaves the physics to a subclass."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from spingym.errors import UnknownNameError
from spingym.scans import Floats

from .._description import Description
from .._device import LabClock
from .._route import Route
from ..requests import Move, Request, Shots, Trace
from ._rack import Rack

DIFFICULTIES = ("easy", "lab", "hard")


def check_difficulty(difficulty: str) -> None:
    """Refuse a difficulty that does not exist."""
    if difficulty not in DIFFICULTIES:
        raise UnknownNameError.among("difficulty", difficulty, DIFFICULTIES)


class Simulator(ABC):
    """A simulated device. A subclass gives `average`, and `record` if its description has a digitiser.

    Every control starts at zero, or at the limit nearest to zero.
    """

    def __init__(self, description: Description, rack: Rack) -> None:
        self.description = description
        self.rack = rack
        self.clock = LabClock()
        self._position = np.array([min(max(0.0, control.low), control.high) for control in description.controls])

    @property
    def truth(self) -> Any:
        """The hidden state at this moment, for the judge alone. With None, a measurement judges the claim."""
        return None

    def position(self) -> Floats:
        """Return the present value of every control."""
        return self._position.copy()

    def place(self, position: Floats) -> None:
        """Put the controls here at once and at no cost. This sets a scene; agents move through the guard."""
        self._position = np.array(position, dtype=float)

    def acquire(self, request: Request, route: Route) -> Floats:
        """Answer a request and charge it to the clock."""
        values: Floats
        if isinstance(request, Move):
            values = np.empty(0)
            seconds = route.least_seconds
        else:
            waits = self.rack.waits(request, route)
            seconds = float(waits.sum()) + route.size * route.integration
            if isinstance(request, Trace | Shots):
                values = self.record(request, route, self.clock.now() + float(waits[0]))
            else:
                starts = self.clock.now() + np.cumsum(waits + route.integration) - route.integration
                signal = self.description.signal(request.signal).name
                values = self.average(route.voltages, starts, route.integration, signal)
        self.place(route.setpoints[-1])
        self.clock.wait(seconds)
        return values

    @abstractmethod
    def average(self, controls: Floats, starts: Floats, integration: float, signal: str) -> Floats:
        """Return one reading for each row of `controls`, averaged for `integration` seconds from its lab time."""

    def record(self, request: Trace | Shots, route: Route, start: float) -> Floats:
        """Return the `route.size` samples of a trace or of shots that begin at lab time `start`."""
        raise NotImplementedError(f"{type(self).__name__} describes a digitiser, so it must define record().")
