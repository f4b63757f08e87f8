"""The base of every simulator: it keeps the controls and the lab clock, and leaves the physics to a subclass."""

import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from spingym.errors import UnknownNameError
from spingym.scans import Floats

from .._description import Description
from .._device import LabClock
from .._route import Route
from ..requests import Move, Request, Shots, Trace
from ._rack import Rack
from .imperfection import Imperfection, WrongScales

DIFFICULTIES = ("easy", "lab", "hard", "wild")

# Takes readings, their lab times (s) and the name of their signal, and returns the readings as the meter gives them.
Distortion = Callable[[Floats, Floats, str], Floats]


def check_difficulty(difficulty: str) -> None:
    """Refuse a difficulty that does not exist."""
    if difficulty not in DIFFICULTIES:
        raise UnknownNameError.among("difficulty", difficulty, DIFFICULTIES)


def imperfection_rng(seed: int, name: str) -> Generator:
    """Return an imperfection's own generator, so that it is drawn alike whichever others a chip has."""
    return np.random.default_rng([seed, zlib.crc32(name.encode())])


class Simulator(ABC):
    """A simulated device. A subclass gives `average`, and `record` if its description has a digitiser.

    Every control starts at zero, or at the limit nearest to zero.

    Args:
        description: the controls, limits and rough scales, which agents are told.
        rack: what each kind of request costs in lab time.

    Attributes:
        known_imperfections: the kinds that can be added by name, and that a wild chip draws from.
        imperfections: those that have been added, in order.
    """

    known_imperfections: ClassVar[tuple[type[Imperfection], ...]] = ()
    imperfections: tuple[Imperfection, ...] = ()
    _distortions: tuple[Distortion, ...] = ()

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

    @classmethod
    def imperfection_classes(cls) -> tuple[type[Imperfection], ...]:
        """Return the kinds of imperfection that this simulator knows, and last the one that every simulator does."""
        return (*(kind for kind in cls.known_imperfections if kind is not WrongScales), WrongScales)

    def add_imperfection(self, imperfection: Imperfection, rng: Generator) -> None:
        """Give this chip an imperfection, before it is measured. `rng` draws its details, such as its sign."""
        imperfection.apply(self, rng)
        self.imperfections = (*self.imperfections, imperfection)

    def add_wild_imperfections(self, rng: Generator) -> None:
        """Make this a chip that nobody has measured: draw from `rng` which imperfections it has, and their sizes."""
        seed = int(rng.integers(2**63))
        for kind in self.imperfection_classes():
            own_rng = imperfection_rng(seed, kind.name)
            if own_rng.random() < kind.chance:
                self.add_imperfection(kind.draw(own_rng), own_rng)

    def add_distortion(self, distortion: Distortion) -> None:
        """Pass every reading through `distortion(values, lab_times, signal)`, as a flawed amplifier would.

        The chip stays as it is, and so does its truth.
        """
        self._distortions = (*self._distortions, distortion)

    def acquire(self, request: Request, route: Route) -> Floats:
        """Answer a request and charge it to the clock."""
        values: Floats
        if isinstance(request, Move):
            values = np.empty(0)
            seconds = route.least_seconds
        else:
            waits = self.rack.waits(request, route)
            seconds = float(waits.sum()) + route.size * route.integration
            signal = self.description.signal(request.signal).name
            if isinstance(request, Trace | Shots):
                start = self.clock.now() + float(waits[0])
                values = self.record(request, route, start)
                starts = start + route.integration * np.arange(route.size if self._distortions else 0)
            else:
                starts = self.clock.now() + np.cumsum(waits + route.integration) - route.integration
                values = self.average(route.voltages, starts, route.integration, signal)
            for distortion in self._distortions:
                values = distortion(values, starts, signal)
        self.place(route.setpoints[-1])
        self.clock.wait(seconds)
        return values

    @abstractmethod
    def average(self, controls: Floats, starts: Floats, integration: float, signal: str) -> Floats:
        """Return one reading for each row of `controls`, averaged for `integration` seconds from its lab time."""

    def record(self, request: Trace | Shots, route: Route, start: float) -> Floats:
        """Return the `route.size` samples of a trace or of shots that begin at lab time `start`."""
        raise NotImplementedError(f"{type(self).__name__} describes a digitiser, so it must define record().")
