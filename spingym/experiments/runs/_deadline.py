"""Hold a run to `--max-lab-time`. The environment counts on ramps and integration alone, and instruments add more."""

from typing import Any

from spingym.devices import Device, Request, Route
from spingym.devices.simulators.base import Simulator
from spingym.envs.session import BudgetSpent
from spingym.scans import Floats


def acquire_in_time(device: Device, request: Request, route: Route, spent: float, limit: float) -> Floats:
    """Answer a request, or raise `BudgetSpent` as soon as it is plain that the run would pass its limit (s).

    A simulator knows its overheads beforehand. Instruments are stopped between two points or two steps of a ramp.
    """
    deadline = device.clock.now() + limit - spent

    def require_time(seconds: float) -> None:
        if device.clock.now() + seconds > deadline:
            raise BudgetSpent(f"The budget of {limit:g} s of lab time is spent.")

    if isinstance(device, Simulator):
        require_time(float(device.rack.waits(request, route).sum()) + route.size * route.integration)
    if not hasattr(device, "checkpoint"):
        return device.acquire(request, route)
    stoppable: Any = device
    theirs = stoppable.checkpoint

    def checkpoint() -> None:
        theirs()
        require_time(0.0)

    stoppable.checkpoint = checkpoint
    try:
        return device.acquire(request, route)
    finally:
        stoppable.checkpoint = theirs
