"""Move the sources of a device together: along a checked route, or to the safe state."""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from spingym.errors import LimitError
from spingym.scans import Floats

from .._description import Description
from .._device import Clock
from .._route import Route
from . import _parameters as parameters
from ._source import IDLE_SECONDS, Source, SourceError

# Two gates under a difference limit leapfrog towards the safe state, one limit a round.
_MOST_ROUNDS = 100_000
# The safe state is tried for this many times before it is reported as not reached.
_SAFE_ROUNDS = 3


class Ramps:
    """The sources of one device by role, in the order of its description.

    Args:
        trusted_points: within a sweep, a source that is written is read back after this many points at the latest.
    """

    def __init__(self, description: Description, sources: Sequence[Source], clock: Clock, trusted_points: int) -> None:
        self._description = description
        self.sources = {source.control.name: source for source in sources}
        self._clock = clock
        self.trusted_points = trusted_points
        # On the way to the safe state: the fault of each source that has failed, by role.
        self._lost: dict[str, str] = {}
        self._low = np.array([control.low for control in description.controls])
        self._high = np.array([control.high for control in description.controls])
        self._neighbours: dict[str, list[tuple[Source, float]]] = {role: [] for role in self.sources}
        for pair in description.differences:
            self._neighbours[pair.first].append((self.sources[pair.second], pair.limit))
            self._neighbours[pair.second].append((self.sources[pair.first], pair.limit))

    def position(self, sources: Iterable[Source] | None = None) -> Floats:
        """Read these sources, or all, and return where every control stands."""
        surprised = False
        for source in self.sources.values() if sources is None else sources:
            before = source.value
            surprised |= source.read() != before
        if surprised and sources is not None:
            # What moved one source, such as a reset, may have moved the others.
            return self.position()
        # Two gates that were left at their difference limit may read a little beyond it.
        for pair in self._description.differences:
            lower, upper = sorted((self.sources[pair.first], self.sources[pair.second]), key=lambda s: s.value)
            excess = upper.value - lower.value - pair.limit
            both = lower.precision + upper.precision
            if pair.limit * 1e-12 < excess <= both:
                lower.value = max(min(lower.value + excess * lower.precision / both, lower.control.high), lower.value)
                upper.value = min(max(lower.value + pair.limit, upper.control.low), upper.value)
                for source in (lower, upper):
                    source.span = (source.value, source.value)
        return self.known()

    def known(self) -> Floats:
        """Return where every control was last written or read."""
        return np.array([source.value for source in self.sources.values()])

    def concerned(self, names: Iterable[str], take_turn: bool) -> list[Source]:
        """Return the sources to read before a single point at these controls.

        They are those controls, their neighbours under a difference limit, and any source in doubt. `take_turn` adds
        the one that has gone unread for longest.
        """
        named = {self._description.control(name).name for name in names}
        named |= {other.control.name for role in named for other, _ in self._neighbours[role]}
        sources = self.sources.items()
        chosen = [s for role, s in sources if role in named or not s.is_confirmed or s.was_set_elsewhere()]
        resting = [source for _, source in sources if take_turn and source.has_getter and source not in chosen]
        return chosen + [s for s in sorted(resting, key=lambda s: s.read_at)[:1] if self._is_unread(s)]

    def prepare(self, route: Route, *, just_read: bool = False) -> tuple[Route, list[Source]]:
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
            value = source.read() if moves[i] and not just_read else source.value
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

    def follow(
        self, route: Route, index: int, before_step: Callable[[Mapping[str, float]], None], every_step: bool = True
    ) -> None:
        """Ramp to one setpoint from the one before. `before_step` is told how far each control is about to go."""
        for step in route.steps(index):
            before_step({role: abs(value - self.sources[role].value) for role, value in step.writes})
            for role, value in step.writes:
                self._step(self.sources[role], value, every_step)

    def _step(self, source: Source, value: float, every_step: bool) -> None:
        if source.points_unread >= self.trusted_points:
            source.confirm()
        source.get_ready(value, every_step)
        for other, limit in self._neighbours[source.control.name]:
            # The neighbour may be anywhere in its span. Only where that matters is it waited for.
            if other.control.name not in self._lost and (other.is_idle or self._widens(source, value, other, limit)):
                other.confirm()
            if self._widens(source, value, other, limit + source.precision + other.precision):
                raise source.fault(f"{source.name} cannot go on: it is at its difference limit from {other.name}.")
        source.step_to(value, every_step)

    @staticmethod
    def _widens(source: Source, value: float, other: Source, limit: float) -> bool:
        """Say whether a write may take two gates beyond their limit, or further beyond it than they are."""
        return any(abs(value - end) > max(limit, abs(source.value - end)) * (1 + 1e-9) for end in other.span)

    def _is_unread(self, source: Source) -> bool:
        return self._clock.now() - source.read_at > IDLE_SECONDS

    def make_safe(self, safe_state: Mapping[str, float], try_again: Callable[[], None]) -> list[str]:
        """Ramp as near to the safe state as the sources that work allow. Return what stood in the way.

        An instrument that failed may have come back once the others are down, so there are a few rounds.
        `try_again` is called before each.
        """
        try:
            for _ in range(_SAFE_ROUNDS):
                try_again()
                self._lost = {}
                for source in self.sources.values():
                    with self._noting_faults():
                        source.begin_request(moves=source.control.name in safe_state)
                        source.read()
                        # A source meter whose output is off, or at its compliance, must still have its level lowered.
                        with contextlib.suppress(SourceError):
                            source.confirm_output()
                        source.heeds_level_only = True
                # Each approach that ends early has lost one more source, and the next plans around it.
                while not self._approach(safe_state):
                    continue
                if not (faults := self._shortfalls(safe_state)):
                    break
            return faults
        finally:
            self._lost = {}
            for source in self.sources.values():
                source.heeds_level_only = False

    @contextlib.contextmanager
    def _noting_faults(self) -> Iterator[None]:
        try:
            yield
        except SourceError as error:
            self._lost.setdefault(error.role, str(error))

    def _approach(self, safe_state: Mapping[str, float]) -> bool:
        lost = len(self._lost)
        goals = {role: value for role, value in safe_state.items() if role not in self._lost}
        start = np.nan_to_num(self.known())
        stop = self._description.vector(self._nearest_allowed(goals), start)
        route = Route(self._stepping(), start, stop[np.newaxis], np.zeros(1), None, (0,), 0.0)
        with self._noting_faults():
            self.follow(route, 0, lambda _: None)
        return len(self._lost) == lost

    def _shortfalls(self, safe_state: Mapping[str, float]) -> list[str]:
        """Verify each control of the safe state, and return a sentence for each that is not there."""
        faults = []
        for role, value in safe_state.items():
            source = self.sources[role]
            source.heeds_level_only = False
            if role not in self._lost:
                with self._noting_faults():
                    source.confirm()
                    # A source that reads as safe may still be programmed to another level, or be on its way there.
                    source.pin(always=True)
                    source.confirm()
            if role in self._lost:
                faults.append(self._lost[role])
            elif abs(source.value - value) > source.precision:
                faults.append(
                    f"{source.name} stopped at {source.value:.6g} {source.control.unit}, at its difference limit from "
                    "a gate that stays."
                )
        return faults

    def _nearest_allowed(self, goals: Mapping[str, float]) -> dict[str, float]:
        """Return how near each control can come to its goal without opening a difference beyond its limit."""
        values = {role: self.sources[role].value for role in goals}
        for _ in range(_MOST_ROUNDS):
            before = dict(values)
            for role, goal in goals.items():
                here = values[role]
                for other, limit in self._neighbours[role]:
                    neighbour = other.control.name
                    low, high = (values[neighbour], values[neighbour]) if neighbour in goals else other.span
                    goal = here if math.isnan(low) else min(max(goal, min(high - limit, here)), max(low + limit, here))
                values[role] = goal
            if values == before:
                break
        return values

    def _stepping(self) -> Description:
        controls = tuple(replace(source.control, max_step=source.largest_step) for source in self.sources.values())
        return replace(self._description, controls=controls)

    def _ask_drivers(self, route: Route, moving: Sequence[Source]) -> None:
        """Find a value that a driver would refuse now, and not halfway through the route."""
        if not moving:
            return
        indices = range(len(route.setpoints))
        if all(parameters.accepts_an_interval(source.output.parameter) for source in moving):
            # A ramp's values lie between its first step and its end. The start itself is not written.
            writes = [write for step in itertools.islice(route.steps(0), 1) for write in step.writes]
            for source in moving:
                role = source.control.name
                column = route.setpoints[:, self._description.index(role)]
                writes += [(role, float(column.min())), (role, float(column.max()))]
            candidates: Iterable[tuple[str, float]] = writes
        else:
            candidates = (write for index in indices for step in route.steps(index) for write in step.writes)
        for role, value in candidates:
            self.sources[role].output.require_accepted(value)
