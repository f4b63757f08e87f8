"""Move the sources of a device together: along a checked route, or to the safe state."""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from spingym.errors import DeviceError, LimitError
from spingym.scans import Floats

from .._description import Description
from .._route import Route
from . import _parameters as parameters
from ._source import Source

# Two gates under a difference limit leapfrog towards the safe state, one limit a round.
_MOST_ROUNDS = 100_000


class Ramps:
    """The sources of one device, in the order of its description."""

    def __init__(self, description: Description, sources: Sequence[Source]) -> None:
        self._description = description
        self.sources = {source.name: source for source in sources}
        self._low = np.array([control.low for control in description.controls])
        self._high = np.array([control.high for control in description.controls])

    def position(self) -> Floats:
        """Read every source."""
        for source in self.sources.values():
            source.read()
        # Two gates that were left at their difference limit may read a little beyond it.
        for pair in self._description.differences:
            lower, upper = sorted((self.sources[pair.first], self.sources[pair.second]), key=lambda s: s.value)
            excess = upper.value - lower.value - pair.limit
            both = lower.resolution + upper.resolution
            if pair.limit * 1e-12 < excess <= both:
                lower.value = max(min(lower.value + excess * lower.resolution / both, lower.control.high), lower.value)
                upper.value = min(max(lower.value + pair.limit, upper.control.low), upper.value)
        return self._known()

    def prepare(self, route: Route) -> tuple[Route, list[Source]]:
        """Return the route in the steps that these sources take, and those that move. This writes nothing."""
        if route.description != self._description:
            raise LimitError("This route was planned for another device. Nothing was moved.")
        # The guard has done this. A route made by hand, or changed since, must still not reach a source.
        if not ((route.setpoints >= self._low) & (route.setpoints <= self._high)).all():
            raise LimitError("This route leaves the limits. Send requests through a Guard. Nothing was moved.")
        moves = (route.setpoints != route.start).any(axis=0)
        start = route.start.copy()
        for i, source in enumerate(self.sources.values()):
            # The route is safe only from where it was planned, and time may have passed since.
            value = source.read() if moves[i] else source.value
            if not source.is_near(start[i]):
                raise LimitError(
                    f"{source.name} has moved from {start[i]:.6g} to {value:.6g} {source.control.unit} since this "
                    "request was checked. Nothing was moved. Send the request again."
                )
            if moves[i]:
                start[i] = min(max(value, min(self._low[i], start[i])), max(self._high[i], start[i]))
        route = replace(route, description=self._stepping(), start=start)
        moving = [source for i, source in enumerate(self.sources.values()) if moves[i]]
        self._ask_drivers(route, moving)
        return route, moving

    def follow(self, route: Route, index: int, between_steps: Callable[[float], None]) -> None:
        """Ramp to one setpoint. After each step but the last, `between_steps` is given its duration."""
        seconds = None
        for step in route.steps(index):
            if seconds is not None:
                between_steps(seconds)
            for name, value in step.writes:
                self.sources[name].step_to(value)
            seconds = step.seconds

    def end_doubts(self) -> None:
        """Write anew each source with no getter whose last write did not return."""
        for source in self.sources.values():
            if source.doubt and not source.has_getter:
                source.step_to(source.value)

    def make_safe(self, safe_state: Mapping[str, float]) -> list[str]:
        """Ramp as near to the safe state as the sources that work allow. Return what stood in the way."""
        failed: dict[str, str] = {}
        for source in self.sources.values():
            try:
                source.read()
            except DeviceError as error:
                failed[source.name] = str(error)
        # Each round that ends early has lost one more source, and plans around it.
        while not self._approach(safe_state, failed):
            continue
        faults = [fault for name, fault in failed.items() if name in safe_state]
        for name, value in safe_state.items():
            if name not in failed and not (source := self.sources[name]).is_near(value):
                faults.append(
                    f"{name} stopped at {source.value:.6g} {source.control.unit}, at its difference limit from a gate "
                    "that stays."
                )
        return faults

    def _approach(self, safe_state: Mapping[str, float], failed: dict[str, str]) -> bool:
        goals = {name: value for name, value in safe_state.items() if name not in failed}
        start = np.nan_to_num(self._known())
        stop = self._description.vector(self._nearest_allowed(goals), start)
        route = Route(self._stepping(), start, stop[np.newaxis], np.zeros(1), None, (0,), 0.0)
        name = ""
        try:
            for step in route.steps(0):
                for name, value in step.writes:
                    self.sources[name].step_to(value)
            for name in goals:
                if self.sources[name].doubt:
                    self.sources[name].step_to(self.sources[name].value)
                self.sources[name].verify()
        except DeviceError as error:
            failed[name] = str(error)
            with contextlib.suppress(DeviceError):
                self.sources[name].read()
            return False
        return True

    def _nearest_allowed(self, goals: Mapping[str, float]) -> dict[str, float]:
        """Return how near each control can come to its goal without opening a difference beyond its limit."""
        values = {name: source.value for name, source in self.sources.items()}
        for _ in range(_MOST_ROUNDS):
            before = dict(values)
            for name, goal in goals.items():
                here = values[name]
                for pair in self._description.differences:
                    if name in (pair.first, pair.second):
                        other = pair.second if name == pair.first else pair.first
                        room = pair.limit - (0.0 if other in goals else self.sources[other].doubt)
                        if math.isnan(values[other]):
                            goal = here
                        else:
                            goal = min(max(goal, min(values[other] - room, here)), max(values[other] + room, here))
                values[name] = goal
            if all(values[name] == before[name] for name in goals):
                break
        return {name: values[name] for name in goals}

    def _known(self) -> Floats:
        return np.array([source.value for source in self.sources.values()])

    def _stepping(self) -> Description:
        controls = tuple(replace(source.control, max_step=source.largest_step) for source in self.sources.values())
        return replace(self._description, controls=controls)

    def _ask_drivers(self, route: Route, moving: Sequence[Source]) -> None:
        """Find a value that a driver would refuse now, and not halfway through the route."""
        if not moving:
            return
        indices = range(len(route.setpoints))
        if all(parameters.accepts_an_interval(source.parameter) for source in moving):
            # A ramp's values lie between its first step and its end. The start itself is not written.
            writes = [write for step in itertools.islice(route.steps(0), 1) for write in step.writes]
            for source in moving:
                column = route.setpoints[:, self._description.index(source.name)]
                writes += [(source.name, float(column.min())), (source.name, float(column.max()))]
            candidates: Iterable[tuple[str, float]] = writes
        else:
            candidates = (write for index in indices for step in route.steps(index) for write in step.writes)
        for name, value in candidates:
            parameters.require_accepted(self.sources[name].parameter, self.sources[name].raw(value), name)
