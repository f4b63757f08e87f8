"""Plans: generators that yield requests, receive Scans and return a result.

A plan does no I/O and draws randomness only from a generator that it is given, so it runs alike on a simulator, on
hardware and on a journal. Plans compose with `yield from`.
"""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from spingym.errors import LimitError, SpingymError
from spingym.scans import Scan

from ._device import Device
from ._guard import Guard
from .requests import Request

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Stage:
    """A note that the plan enters a stage. Reports add up lab time by stage.

    Args:
        name: what reports call the stage.
        node: in a search tree, the rank of each candidate from the root down to this one.
        verdict: how that node ended. A second note gives it.
    """

    name: str
    node: tuple[int, ...] = ()
    verdict: str = ""


@dataclass(frozen=True)
class Found:
    """A note of what the plan saw in its latest scan, for reports to mark.

    Args:
        label: what the marks are, for the legend.
        x, y: positions in that scan's coordinates. With both they are points, and with only one of them, lines.
    """

    label: str
    x: Sequence[float] = ()
    y: Sequence[float] = ()

    def __post_init__(self) -> None:
        vars(self).update(x=tuple(map(float, self.x)), y=tuple(map(float, self.y)))


Note = Stage | Found

# A request is answered with a Scan, and a note with None.
Plan = Generator[Request | Note, Any, _Result]


class NotTunable(SpingymError):
    """Raised by a plan that has found why the device cannot reach its goal. The episode ends with no claim."""


def drive(plan: Plan[_Result], answer: Callable[[Request | Note], Scan | None]) -> _Result:
    """Run a plan to its end. A refusal is raised inside the plan, which may catch it."""
    try:
        message = next(plan)
        while True:
            try:
                scan = answer(message)
            except LimitError as refusal:
                message = plan.throw(refusal)
            else:
                message = plan.send(scan)
    except StopIteration as end:
        return end.value
    finally:
        plan.close()


def run_plan(plan: Plan[_Result], device: Device) -> _Result:
    """Run a plan on a device, through the guard.

    Args:
        plan: a generator that yields requests and is sent their Scans.
        device: a simulator, instruments or a recording.

    Returns:
        What the plan returns.

    Examples:
        >>> from spingym.devices import Line, Sweep
        >>> from spingym.devices.simulators.donor import DonorSimulator
        >>> def count_points():
        ...     scan = yield Line(Sweep("TG", 0.0, 0.1, 5))
        ...     return scan.values.size
        >>> run_plan(count_points(), DonorSimulator(0))
        5
    """
    guard = Guard(device)
    return drive(plan, lambda message: None if isinstance(message, Note) else guard.measure(message))
