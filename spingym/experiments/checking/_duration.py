"""Estimate how long a run takes: play it on a simulated chip, and price each request at the bus times of the rack."""

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from spingym.devices import Description, Device, Line, Map, Move, Point, Request, Route
from spingym.devices.hardware.inspection import Inspection
from spingym.envs import Task
from spingym.scans import Floats

from .._episode import play
from .._pairing import pair

# The rehearsal is cut off after this much of the computer's time (s).
_LONGEST_REHEARSAL = 30.0
# A single point reads its source before and after the write.
_EXCHANGES_OF_A_POINT = 3
# A buffered stretch takes about this many commands for each gate that moves, and as many again for the meter.
_COMMANDS_OF_A_STRETCH = 16


@dataclass(frozen=True)
class Estimate:
    """How long the default agent takes on this rack, if the chip is like one simulated chip.

    Attributes:
        seconds: the lab time.
        points: the number of DC points in it.
        complete: false if the rehearsal was cut off, so that the run takes longer.
    """

    seconds: float
    points: int
    complete: bool


class _CutOff(BaseException):
    """The rehearsal has taken too long."""


class _PricedRehearsal:
    """A simulator that offers no more than the rack does, hides its truth, and adds up the rack's time."""

    def __init__(self, simulator: Device, rack: Description, found: Inspection) -> None:
        self.seconds = 0.0
        self.points = 0
        self.clock = simulator.clock
        fast_integration = rack.fast_integration and simulator.description.fast_integration
        self.description = replace(
            simulator.description, integration=rack.integration, fast_integration=fast_integration
        )
        self._simulator = simulator
        self._rack = rack
        self._found = found
        self._deadline = time.monotonic() + _LONGEST_REHEARSAL

    def position(self) -> Floats:
        return self._simulator.position()

    def acquire(self, request: Request, route: Route) -> Floats:
        if time.monotonic() > self._deadline:
            raise _CutOff
        self.seconds += self._price(request, route)
        return self._simulator.acquire(request, route)

    def _price(self, request: Request, route: Route) -> float:
        """Return the time of ramps, writes, readings and the watch on limits. A write takes as long as a reading."""
        found = self._found
        shared = [role for role in self.description.names if role in found.controls]
        controls = [found.controls[role] for role in shared]
        columns = [self.description.index(role) for role in shared]
        moves = np.abs(np.diff(route.setpoints, axis=0, prepend=[route.start]))[:, columns]
        ramps = (moves / [control.ramp_rate for control in controls]).max(axis=1, initial=0.0)
        writes = np.ceil(moves / [control.max_step for control in controls]) @ [c.read_seconds for c in controls]
        exchange = max((control.read_seconds for control in controls), default=0.0)
        seconds = exchange * (_EXCHANGES_OF_A_POINT if isinstance(request, Point) else 2 * len(found.controls))
        volts = float(moves[:, [control.unit == "V" for control in controls]].max(axis=1, initial=0.0).sum())
        role = request.signal if request.signal in found.signals else next(iter(found.signals))
        reads_points = isinstance(request, Point | Line | Map) and route.offsets is None
        for name, signal in found.signals.items():
            if signal.limit is not None:
                unread = float(moves[0].max(initial=0.0)) if reads_points and name == role else volts
                seconds += unread / found.watch_volts * signal.read_seconds
        if not reads_points:
            recording = 0.0 if isinstance(request, Move) else route.size * route.integration + exchange
            return seconds + float((ramps + 2 * writes).sum()) + recording
        self.points += route.size
        signal = found.signals[role]
        further = route.integration - self._rack.integration
        reading = max(signal.point_seconds + signal.slope * further, route.integration)
        if role in found.buffered and isinstance(request, Line | Map):
            row = request.x.points
            spans = max(row * reading / found.watch_seconds, row * float(moves[1].max()) / found.watch_volts)
            stretches = route.size // row * math.ceil(spans)
            commands = _COMMANDS_OF_A_STRETCH * (1 + np.count_nonzero(moves[1]))
            return seconds + float(
                np.maximum(ramps, reading).sum() + writes[::row].sum() + stretches * commands * exchange
            )
        # A reading uses up the time that the ramp rate asks for before the next step.
        return seconds + float((np.maximum(ramps, reading) + writes).sum())


def estimate(task: Task, rack: Description, found: Inspection) -> Estimate:
    """Return how long `staged` would take for this task, on a rack with these limits and measured bus times."""
    rehearsal = _PricedRehearsal(task.scene(np.random.default_rng(0), "lab")[0], rack, found)
    try:
        play(*pair(task, "staged", device=rehearsal))
    except _CutOff:
        return Estimate(rehearsal.seconds, rehearsal.points, complete=False)
    return Estimate(rehearsal.seconds, rehearsal.points, complete=True)
