"""The Device protocol, which every backend meets, and the clocks that time it."""

import time
from typing import Protocol, runtime_checkable

from spingym.scans import Floats

from ._description import Description
from ._route import Route
from .requests import Request


class Clock(Protocol):
    """The time that a lab spends."""

    def now(self) -> float:
        """Return seconds since some fixed moment."""

    def wait(self, seconds: float) -> None:
        """Let this much time pass."""


class LabClock:
    """A simulated rack's clock. Waiting costs lab time and no real time.

    Args:
        seconds: what it shows at the start.
    """

    def __init__(self, seconds: float = 0.0) -> None:
        self._seconds = seconds

    def now(self) -> float:
        """Return the seconds charged so far."""
        return self._seconds

    def wait(self, seconds: float) -> None:
        """Charge this much time."""
        self._seconds += seconds


class WallClock:
    """A real rack's clock."""

    def now(self) -> float:
        """Return seconds since some fixed moment."""
        return time.perf_counter()

    def wait(self, seconds: float) -> None:
        """Sleep for at least this long."""
        end = self.now() + seconds
        while (left := end - self.now()) > 0:
            time.sleep(left)


@runtime_checkable
class Device(Protocol):
    """Something with controls that takes measurements. Drive it through a `Guard`, never directly."""

    @property
    def description(self) -> Description:
        """The controls, limits and signals."""

    @property
    def clock(self) -> Clock:
        """The clock that this device's work is charged to."""

    def position(self) -> Floats:
        """Return the present value of every control, read afresh."""

    def acquire(self, request: Request, route: Route) -> Floats:
        """Follow the route and return `route.size` readings, flat, in the order they were taken."""
