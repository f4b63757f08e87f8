"""Answer one request on instruments: ramp, settle, read, and watch the current on the way."""

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from qcodes.parameters import ParameterBase

from spingym.errors import DeviceError, InputError, LimitError
from spingym.scans import Floats

from .._device import Clock
from .._route import Route
from ..requests import Move, Request, Shots, Trace
from . import _parameters as parameters
from ._meter import Meter, seconds_factor
from ._ramps import Ramps
from ._tables import tidy
from ._wiring import Wiring

# A signal with a limit is read whenever controls have moved for this long (s) without it, or for this many times
# what its reading takes if that is longer. Watching then adds at most a tenth to a ramp.
_WATCH_EVERY = 0.25
_WATCH_RATIO = 10

Function = Callable[..., Any]


class Acquisition:
    """The meters, the digitiser and the waveform generators of one device."""

    def __init__(
        self,
        wiring: Wiring,
        bound: Mapping[str, ParameterBase],
        functions: Mapping[str, Function],
        ramps: Ramps,
        clock: Clock,
    ) -> None:
        self._description = description = wiring.description()
        self._functions = functions
        self._ramps = ramps
        self._clock = clock
        self.meters = {
            signal.name: Meter(signal, wiring.signals[signal.name], bound, wiring.integration, clock)
            for signal in description.signals
        }
        self._generators_rest = False
        self._first = self._measuring = next(iter(self.meters.values()))
        self._watched = [meter for meter in self.meters.values() if math.isfinite(meter.signal.limit)]
        self._samples = bound.get("digitiser.samples_parameter")
        self._duration = bound.get("digitiser.duration_parameter")
        if self._samples is not None and not self._samples.settable:
            raise InputError(f"digitiser.samples_parameter: {self._samples.full_name} cannot be set. Name another.")
        if self._duration is not None:
            self._duration_factor = seconds_factor(self._duration, "digitiser.duration_parameter")

    def acquire(self, request: Request, route: Route, checkpoint: Callable[[], None]) -> Floats:
        """Follow the route and return its readings. Whatever can be refused is refused before the first write."""
        meter = self._measuring = self.meters[self._description.signal(request.signal).name]
        recorded = isinstance(request, Trace | Shots) or route.offsets is not None
        if recorded and meter.array is None:
            raise LimitError(f"The {meter.signal.name} has no array, so it is read point by point. Nothing was moved.")
        settings = self._record_length(route) if isinstance(request, Trace) else []
        for parameter, value in settings:
            parameters.require_accepted(parameter, value, "The trace")
        route, moving = self._ramps.prepare(route)
        watching = not (isinstance(request, Move) and self._is_retreat(route))

        def between_steps(seconds: float) -> None:
            checkpoint()
            if watching:
                self._watch(seconds)

        checkpoint()
        self._rest_generators()
        self._ramps.end_doubts()
        if isinstance(request, Move) or recorded:
            self._ramps.follow(route, 0, between_steps)
            values: Floats = np.empty(0)
        else:
            values = self._points(meter, route, between_steps, checkpoint)
        for source in moving:
            source.verify()
        if recorded:
            self._settle()
            for parameter, value in settings:
                if parameter.cache.get(get_if_invalid=False) != value:
                    parameters.put(parameter, value, "the trace's length")
            with self._playing(request, route):
                values = meter.record(route.shape, is_trace=isinstance(request, Trace))
        elif watching and moving and isinstance(request, Move):
            self._watch(float(route.ramp_seconds[0]) / route.step_count(0))
        return values

    def stop_generators(self) -> list[str]:
        """Bring every waveform generator to rest. Return what failed."""
        faults = []
        for place in ("fast_sweeps.stop", "pulses.stop"):
            try:
                self._call(place)
            except DeviceError as error:
                faults.append(str(error))
        return faults

    def _rest_generators(self) -> None:
        """Stop what a killed run, or a stop that failed, may have left playing: it would add to every DC value."""
        if not self._generators_rest and (faults := self.stop_generators()):
            raise DeviceError(" ".join(faults))
        self._generators_rest = True

    def _points(
        self, meter: Meter, route: Route, between_steps: Callable[[float], None], checkpoint: Callable[[], None]
    ) -> Floats:
        values = np.empty(route.size)
        for index in range(route.size):
            checkpoint()
            self._ramps.follow(route, index, between_steps)
            self._settle()
            count = meter.prepare(route.integration)
            total = 0.0
            for _ in range(count):
                checkpoint()
                total += meter.checked_reading()
            values[index] = total / count
            if meter is not self._first and self._first in self._watched:
                self._glance(self._first)
            self._watch(meter.cost * count, but=(meter, self._first))
        return values

    def _watch(self, seconds: float, but: tuple[Meter, ...] = ()) -> None:
        for meter in self._watched:
            if meter not in but:
                meter.unwatched += seconds
                if meter.unwatched >= max(_WATCH_EVERY, _WATCH_RATIO * meter.glance_cost):
                    self._glance(meter)

    def _glance(self, meter: Meter) -> None:
        # A long averaging time would blind the watch on the main signal, but a lock-in's filter must be left alone.
        meter.glance(briefly=meter is self._first and not meter.shares_timer(self._measuring))

    def _is_retreat(self, route: Route) -> bool:
        """Say whether a move grounds the device or brings it back within limits. An over-current must not bar those."""
        description = self._description
        start = self._description.named(route.start)
        voltages = [(c, end) for c, end in zip(description.controls, route.setpoints[0], strict=True) if c.unit == "V"]
        grounds = all(end == min(max(0.0, c.low), c.high) for c, end in voltages) and any(
            end != start[c.name] for c, end in voltages
        )
        return (
            grounds
            or any(not c.low <= start[c.name] <= c.high for c in description.controls)
            or any(tidy(abs(start[pair.first] - start[pair.second])) > pair.limit for pair in description.differences)
        )

    def _settle(self) -> None:
        if (left := max(source.settled_at for source in self._ramps.sources.values()) - self._clock.now()) > 0:
            self._clock.wait(left)

    def _record_length(self, route: Route) -> list[tuple[ParameterBase, float]]:
        settings: list[tuple[ParameterBase, float]] = []
        if self._samples is not None:
            settings.append((self._samples, route.size))
        if self._duration is not None:
            settings.append((self._duration, tidy(route.size * route.integration / self._duration_factor)))
        return settings

    @contextlib.contextmanager
    def _playing(self, request: Request, route: Route) -> Iterator[None]:
        if route.offsets is None:
            yield
            return
        generator = "pulses" if isinstance(request, Shots) else "fast_sweeps"
        self._generators_rest = False
        try:
            if isinstance(request, Shots):
                self._call("pulses.play", request)
            else:
                columns = zip(self._description.controls, route.offsets.T, strict=True)
                offsets = {gate.name: column.reshape(route.shape).copy() for gate, column in columns if gate.fast}
                self._call("fast_sweeps.play", offsets, route.integration)
            yield
        finally:
            self._call(f"{generator}.stop")
            self._generators_rest = True

    def _call(self, place: str, *arguments: object) -> None:
        if function := self._functions.get(place):
            try:
                function(*arguments)
            except Exception as error:
                raise DeviceError(f"The function in {place} failed ({parameters.cause(error)}).") from error
