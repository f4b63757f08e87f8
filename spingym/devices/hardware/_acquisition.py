"""Answer one request on instruments: ramp, settle, read, and watch the limits on the way."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from qcodes.parameters import ParameterBase

from spingym.errors import DeviceError, InputError, LimitError
from spingym.scans import Floats

from .._device import Clock
from .._route import Route
from ..progress import SweepProgress
from ..requests import Move, Point, Request, Shots, Trace
from . import _parameters as parameters
from ._averaging import seconds_factor
from ._buffered import BufferedSweeps
from ._bus import Buses
from ._meter import Meter
from ._points import PointTaker
from ._ramps import Ramps
from ._source import Source
from ._tables import tidy
from ._watch import LimitWatch
from ._wiring import Wiring

Function = Callable[..., Any]


class Acquisition:
    """The meters, the digitiser and the waveform generators of one device.

    Attributes:
        meters: by role.
        watch: reads the signals that have limits.
        buffered: None unless the device file asks for buffered sweeps.
    """

    def __init__(
        self,
        wiring: Wiring,
        bound: Mapping[str, ParameterBase],
        functions: Mapping[str, Function],
        ramps: Ramps,
        buses: Buses,
        clock: Clock,
    ) -> None:
        self._description = description = wiring.description()
        self._functions = functions
        self._ramps = ramps
        self._buses = buses
        self._clock = clock
        named = {
            name: Meter(name, table, bound, wiring.integration, buses, clock) for name, table in wiring.signals.items()
        }
        self.meters = {meter.signal.name: meter for meter in named.values()}
        self.watch = LimitWatch(description, named.values(), wiring.watch, clock)
        self.buffered = None
        if wiring.buffered_sweeps:
            ports = {named[name]: port for name, port in wiring.buffered_sweeps.triggers.items()}
            self.buffered = BufferedSweeps(description, ports, ramps, self.watch, clock)
        self._generators_rest = False
        self._samples = bound.get("digitiser.samples_parameter")
        self._duration = bound.get("digitiser.duration_parameter")
        if self._samples is not None and not self._samples.settable:
            raise InputError(f"digitiser.samples_parameter: {self._samples.full_name} cannot be set. Name another.")
        if self._duration is not None:
            self._duration_factor = seconds_factor(self._duration, "digitiser.duration_parameter")

    def acquire(
        self, request: Request, route: Route, checkpoint: Callable[[], None], progress: SweepProgress
    ) -> Floats:
        """Follow the route and return its readings. Whatever can be refused is refused before the first write."""
        meter = self.meters[self._description.signal(request.signal).name]
        recorded = isinstance(request, Trace | Shots) or route.offsets is not None
        if recorded and meter.array is None:
            raise LimitError(f"The {meter.signal.title} has no array, so it is read point by point. Nothing was moved.")
        settings = self._record_length(route) if isinstance(request, Trace) else []
        for parameter, value in settings:
            parameters.require_accepted(parameter, value, "The trace")
        route, moving = self._ramps.prepare(route, just_read=isinstance(request, Point))
        for source in moving:
            if source.output.is_off():
                raise source.fault(f"The output of {source.name} is off, so nothing was moved. Switch it on.")
        reads_points = not (recorded or isinstance(request, Move))
        retreats = isinstance(request, Move) and self._is_retreat(route)
        self.watch.begin(meter if reads_points else None, checkpoint, active=not retreats)
        checkpoint()
        with self._watching(moving, checks_outputs=not isinstance(request, Point)):
            if reads_points:
                taker = PointTaker(request, route, moving, meter, self._ramps, self.watch, self._clock, self.buffered)
                values = taker.take(progress, checkpoint)
            else:
                self._ramps.follow(route, 0, self.watch.before_step)
                for source in moving:
                    if not source.is_confirmed:
                        source.confirm()
                values = np.empty(0)
            if recorded:
                self._settle()
                for parameter, value in settings:
                    if parameter.cache.get(get_if_invalid=False) != value:
                        self._buses.of(parameter).put(parameter, value, "the trace's length")
                with self._playing(request, route):
                    values = meter.record(route.shape, is_trace=isinstance(request, Trace))
                self.watch.note_reading(meter)
            if not isinstance(request, Point):
                self.watch.finish()
        return values

    @contextlib.contextmanager
    def _watching(self, moving: list[Source], checks_outputs: bool) -> Iterator[None]:
        """Bring every source and generator to a known state, and have the sources' waits watched in this block."""
        sources = self._ramps.sources.values()
        try:
            for source in sources:
                source.begin_request(moves=source in moving)
                if checks_outputs:
                    source.confirm_output()
            self._rest_generators()
            for source in sources:
                source.pin()
                source.wait = self.watch.wait
            yield
        finally:
            for source in sources:
                source.wait = self._clock.wait

    def stop_generators(self) -> list[str]:
        """Bring every waveform generator to rest. Return what failed."""
        faults = self.buffered.stop_lists() if self.buffered else []
        for place in ("fast_sweeps.stop", "pulses.stop"):
            try:
                self._call(place)
            except DeviceError as error:
                faults.append(str(error))
        return faults

    def _rest_generators(self) -> None:
        """Stop what a killed run, or a stop that failed, may have left playing: it would add to every DC value."""
        faults = self.buffered.rest() if self.buffered else []
        if faults or (not self._generators_rest and (faults := self.stop_generators())):
            raise DeviceError(" ".join(faults))
        self._generators_rest = True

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
            self.watch.wait(left)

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
                # It may have met a time-out on any instrument.
                self._buses.suspect_all()
                raise DeviceError(f"The function in {place} failed ({parameters.cause(error)}).") from error
