"""A Route: the checked path that a device follows to answer one request."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spingym.scans import Floats

from ._description import Description


class RampStep(NamedTuple):
    """One step of a ramp: wait `seconds`, then write each `(control, value)` in this order."""

    seconds: float
    writes: tuple[tuple[str, float], ...]


@dataclass(frozen=True, eq=False)
class Route:
    """Where a device goes for one request. Only the guard makes routes, and everything in one is within limits.

    Attributes:
        description: the limits that the route was planned for.
        start: the controls before the request.
        setpoints: the DC values to visit, one row each, in order.
        ramp_seconds: the least time that the ramp to each setpoint takes.
        offsets: what the fast lines add to the single setpoint, one row a pixel or segment; None if they rest.
        shape: the answer's shape. The device returns that many values, flat, in the order it took them.
        integration: the time (s) for each value.
    """

    description: Description
    start: Floats
    setpoints: Floats
    ramp_seconds: Floats
    offsets: Floats | None
    shape: tuple[int, ...]
    integration: float

    @property
    def size(self) -> int:
        """The number of values in the answer."""
        return math.prod(self.shape)

    @property
    def voltages(self) -> Floats:
        """The sum of DC sources and fast lines, one row a point, pixel or segment."""
        return self.setpoints if self.offsets is None else self.setpoints + self.offsets

    @property
    def least_seconds(self) -> float:
        """The time that ramps and integration take, with no instrument overhead."""
        return float(self.ramp_seconds.sum()) + self.size * self.integration

    def step_count(self, index: int) -> int:
        """Return the number of equal steps in the ramp to setpoint `index`: at least one."""
        description = self.description
        distance = np.abs(self.setpoints[index] - (self.setpoints[index - 1] if index else self.start))
        # Stepping by no more than the tightest difference limit keeps a gate from overtaking its neighbour by more.
        tightest = min((pair.limit for pair in description.differences), default=math.inf)
        paired = {name for pair in description.differences for name in (pair.first, pair.second)}
        largest = [min(c.max_step, tightest) if c.name in paired else c.max_step for c in description.controls]
        return max(1, math.ceil((distance / largest).max() * (1 - 1e-12)))

    def steps(self, index: int) -> Iterator[RampStep]:
        """Yield the writes that ramp to setpoint `index` from the one before it.

        All controls move together along a straight line, which stays within limits because both its ends do.
        """
        description = self.description
        start, stop = self.setpoints[index - 1] if index else self.start, self.setpoints[index]
        moving = np.flatnonzero(start != stop)
        if not moving.size:
            return
        count = self.step_count(index)
        rising = stop > start
        low, high = np.minimum(start, stop), np.maximum(start, stop)
        before = start
        for step in range(1, count + 1):
            after = stop if step == count else np.clip(start + (stop - start) * (step / count), low, high)
            # Of two gates that move the same way, the one behind goes first, so that their difference shrinks first.
            order = moving[np.argsort(np.where(rising, before, -before)[moving], kind="stable")]
            writes = tuple((description.names[i], float(after[i])) for i in order)
            yield RampStep(float(self.ramp_seconds[index]) / count, writes)
            before = after
