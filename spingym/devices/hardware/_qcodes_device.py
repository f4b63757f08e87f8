"""A chip on QCoDeS instruments, behind the Device protocol."""

import contextlib
import hashlib
import itertools
import json
import math
import warnings
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, NoReturn, Self

from qcodes.parameters import ParameterBase
from qcodes.station import Station

from spingym.errors import DeviceError, InputError
from spingym.scans import Floats

from .._description import Description
from .._device import Clock, WallClock
from .._guard import Guard
from .._route import Route
from ..progress import SweepProgress
from ..requests import Point, Request
from ..virtual._rack import VirtualRack
from ._acquisition import Acquisition
from ._bus import Buses
from ._instruments import Connection, instrument_key, lock_keys, parameter_key
from ._last_written import LastWritten
from ._output import Output
from ._parameters import chain, instrument_of
from ._points import AUDIT_SECONDS
from ._ramps import Ramps
from ._snapshot import Snapshots
from ._source import Source
from ._validation import validated
from ._wiring import Wiring


class QcodesDevice:
    """A chip on QCoDeS instruments. Drive it through an environment or a `Guard`.

    The arguments are the tables of a device file, and pass the same checks, with parameters and functions in place of
    their names. Opening and closing write nothing. The instruments are locked until `close`, which leaves them open.

    Args:
        chip: the chip's name.
        controls: by name, such as
            `{"TG": {"parameter": dac.ch1, "unit": "V", "limits": (0, 2), "max_step": 0.01, "ramp_rate": 0.2}}`.
        signals: by name, such as `{"current": {"parameter": dmm.volt, "gain": 1e8, "unit": "nA", "limit": 10}}`.
        station: gives the snapshot. By default, the instruments in use do.
        tables: any of `integration`, `differences`, `safe_state`, `watch`, `buffered_sweeps`, `digitiser`,
            `fast_sweeps`, `pulses`, `drive` and `scales`.

    Attributes:
        description: the controls, limits and signals: at the chip, in SI units.
        clock: the wall clock, or the lab clock of a virtual rack.
        simulated: whether the only instruments are a virtual rack or emulated ones.
        safe_state: where `make_safe` ramps to, by role, in SI units. Controls that it does not name hold.
        identity: the same for the same chip and wiring, whatever the limits and the files' names.
        checkpoint: is called between the steps of a ramp and between points. Raise in it to stop cleanly.
        progress: if set, the next DC line or map goes on after its points, and adds to it as it goes.

    Examples:
        >>> from qcodes.parameters import Parameter
        >>> from spingym.devices import Guard, Point, QcodesDevice
        >>> gate = Parameter("gate", unit="V", set_cmd=None, initial_value=0.0)
        >>> meter = Parameter("meter", unit="A", get_cmd=lambda: gate() / 1e8)
        >>> limits = {"unit": "V", "limits": (0, 1), "max_step": 0.01, "ramp_rate": 10}
        >>> controls = {"SDP": {"parameter": gate, "role": "S", **limits}}
        >>> signals = {"current": {"parameter": meter, "unit": "nA", "limit": 10}}
        >>> with QcodesDevice(chip="resistor", controls=controls, signals=signals) as device:
        ...     float(Guard(device).measure(Point(at={"S": 0.1})).values)
        1e-09
    """

    description: Description
    clock: Clock
    simulated: bool
    safe_state: Mapping[str, float]
    identity: str
    checkpoint: Callable[[], None]
    progress: SweepProgress | None = None

    def __init__(
        self,
        *,
        chip: str,
        controls: Mapping[str, Mapping[str, Any]],
        signals: Mapping[str, Mapping[str, Any]],
        station: Station | None = None,
        **tables: Any,
    ) -> None:
        wiring = validated(Wiring, {"chip": chip, "controls": controls, "signals": signals, **tables}, "QcodesDevice")
        connection = Connection(station, parameters=wiring.parameters(), functions=wiring.functions())
        try:
            self._connect(wiring, connection)
        except BaseException:
            connection.close()
            raise

    @classmethod
    def _on(cls, wiring: Wiring, connection: Connection) -> Self:
        device = cls.__new__(cls)
        device._connect(wiring, connection)
        return device

    def _connect(self, wiring: Wiring, connection: Connection) -> None:
        _check_roles(wiring, connection)
        bound = connection.parameters
        instruments = connection.instruments()
        if not connection.emulation:
            connection.locks.acquire(lock_keys(instruments))
        self._wiring = wiring
        self._connection = connection
        self._closed = False
        self.description = wiring.description()
        self.safe_state = MappingProxyType(wiring.si_safe_state())
        self.checkpoint = lambda: None
        # One real instrument beside a virtual rack means real ramps, which must really wait.
        rack = instruments[0] if len(instruments) == 1 and isinstance(instruments[0], VirtualRack) else None
        simulation = connection.emulation.chip if connection.emulation else rack
        self.simulated = simulation is not None
        self.clock = simulation.clock if simulation else WallClock()
        self._buses = buses = Buses()
        sources = []
        for name, table in wiring.controls.items():
            output = Output(name, table, bound[f"controls.{name}"], bound.get(f"controls.{name}.readback"), buses)
            sources.append(Source(name, table, output, self.clock))
        self._ramps = Ramps(self.description, sources, self.clock, wiring.watch.points)
        self._acquisition = Acquisition(wiring, bound, connection.functions, self._ramps, buses, self.clock)
        self._snapshots = Snapshots(connection, buses)
        for source in sources:
            if not source.has_getter:
                source.start_as_declared(LastWritten(parameter_key(source.output.parameter)), not connection.opened)
            # A source that does not answer is reported when it is needed, so that the others can still be made safe.
            with contextlib.suppress(DeviceError):
                source.read()
                source.output.read_settings()
        for meter in self._acquisition.meters.values():
            with contextlib.suppress(DeviceError):
                meter.bus.get_in_step(f"Opening {meter.bus.name}")
                meter.point_seconds(wiring.integration, 0.0, None)
        self._audited_at = self.clock.now()
        self.identity = self._identity_at({})

    def position(self) -> Floats:
        """Return the present value of every control, read afresh, in SI units and in the description's order."""
        self._require_open()
        self._buses.begin_job()
        return self._ramps.position()

    def recalled_position(self) -> Floats:
        """Return where the controls were last found, to plan a single point from. Any that is in doubt is read."""
        self._require_open()
        known = self._ramps.known()
        return self.position() if math.isnan(known.sum()) or self._uncertainties() else known

    def last_known(self) -> dict[str, float]:
        """Return where each control was last written or read, by role, without asking any instrument."""
        return {role: source.value for role, source in self._ramps.sources.items() if not math.isnan(source.value)}

    def _uncertainties(self) -> dict[str, float]:
        """Return how far off `last_known` may be, for each control whose last write did not return."""
        return {role: source.uncertainty for role, source in self._ramps.sources.items() if source.uncertainty}

    def _unverified(self) -> list[str]:
        """Return the names of the safe state's controls that cannot be read back."""
        return [source.name for role in self.safe_state if not (source := self._ramps.sources[role]).has_getter]

    def acquire(self, request: Request, route: Route) -> Floats:
        """Follow a route that the guard has just planned, and return its readings, flat, in SI units."""
        self._require_open()
        # A single point goes by the ranges and time constants that the request before it found.
        self._buses.begin_job(reread_settings=not isinstance(request, Point))
        progress = self.progress or SweepProgress()
        self.progress = None
        if isinstance(request, Point):
            route = self._checked_for_a_point(request, route)
        return self._acquisition.acquire(request, route, self.checkpoint, progress)

    def _checked_for_a_point(self, request: Point, route: Route) -> Route:
        """Read the sources that a point depends on, and plan it anew if they are not where it was planned from."""
        now = self.clock.now()
        meter = self._acquisition.meters[self.description.signal(request.signal).name]
        # A point does one chore besides: it tests the meter's bus, watches a limit, or reads a source at rest.
        tests_bus = now - self._audited_at > AUDIT_SECONDS
        if tests_bus:
            self._audited_at = now
            meter.bus.is_in_step()
        if any(s.has_getter and now - s.read_at > AUDIT_SECONDS for s in self._ramps.sources.values()):
            position = self.position()
        else:
            moving = itertools.compress(self.description.names, route.setpoints[0] != route.start)
            is_free = not tests_bus and all(other is meter for other in self._acquisition.watch.overdue())
            position = self._ramps.position(self._ramps.concerned([*request.at, *moving], take_turn=is_free))
        return route if (position == route.start).all() else Guard(self)._route_from(request, position)

    def make_safe(self) -> None:
        """Stop the waveform generators, ramp to the safe state within every limit, and verify that it is reached.

        No signal is read and `checkpoint` is not called. A source that cannot be read back gives a warning.

        Raises:
            DeviceError: an instrument failed. The others have gone as far as they can, and it says what is left.
        """
        self._require_open()
        self._buses.begin_job(reread_settings=True)
        faults = self._acquisition.stop_generators()
        if self.safe_state:
            faults += self._ramps.make_safe(self.safe_state, lambda: self._buses.begin_job(reread_settings=True))
        if self._acquisition.buffered:
            # A meter that has failed must neither delay the safe state nor cast doubt on it.
            self._acquisition.buffered.rest()
        if faults:
            raise DeviceError(f"The safe state was not reached in full. {' '.join(faults)}")
        if blind := self._unverified():
            warnings.warn(f"The safe state is not verified: {', '.join(blind)} cannot be read back.", stacklevel=2)

    def snapshot(self) -> dict[str, Any]:
        """Return the station's snapshot, in types that JSON holds."""
        self._require_open()
        return self._snapshots.take()

    def _addresses(self) -> dict[str, str]:
        """Return where each instrument is found, by its name. A virtual rack has no address."""
        real = (owner for owner in self._connection.instruments() if owner and not isinstance(owner, VirtualRack))
        return {owner.name: instrument_key(owner) for owner in real}

    def _identity_at(self, addresses: Mapping[str, str]) -> str:
        """Return the identity that this device would have if these instruments were at these addresses."""
        ends = [(role, source.output.parameter, source.output.gain) for role, source in self._ramps.sources.items()]
        ends += [(role, meter.parameter, meter.factor) for role, meter in self._acquisition.meters.items()]
        lines = []
        for role, parameter, gain in ends:
            conversions = [(link.scale, link.offset) for link in chain(parameter) if link.scale or link.offset]
            lines.append(f"{role} {parameter_key(parameter, addresses)} {gain:.9g} {conversions}")
        if emulation := self._connection.emulation:
            lines.append(f"emulated {emulation.chip.name}")
        return f"{self._wiring.chip} (wiring {hashlib.sha256(json.dumps(sorted(lines)).encode()).hexdigest()[:12]})"

    def close(self) -> None:
        """Free the instruments, and close those that a device file opened. Every control stays where it is."""
        self._closed = True
        self._connection.close()

    def _require_open(self) -> None:
        if self._closed:
            raise DeviceError("The device is closed. Open it again.")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, _: object) -> Self:
        # Gymnasium copies an environment's arguments, but there is only one chip.
        return self

    def __reduce__(self) -> NoReturn:
        raise InputError("A device on instruments cannot be sent to another process. Run its episodes in this one.")

    def __repr__(self) -> str:
        return f"<QcodesDevice {self._wiring.chip!r}: {', '.join(self.description.names)}>"


def _check_roles(wiring: Wiring, connection: Connection) -> None:
    for place, parameter in connection.parameters.items():
        if not isinstance(parameter, ParameterBase):
            raise InputError(f"{place}: {parameter!r} is not a QCoDeS parameter. Pass the parameter itself.")
    for place, function in connection.functions.items():
        if not callable(function) or isinstance(function, ParameterBase):
            raise InputError(f"{place}: {function!r} is not a function. Pass the function itself.")
    # Aliases, delegates and an instrument that is opened twice all hide that two names are one output.
    outputs = {
        place: parameter_key(parameter) if instrument_of(parameter) else id(chain(parameter)[-1])
        for place, parameter in connection.parameters.items()
    }
    controls = {f"controls.{name}": outputs.pop(f"controls.{name}") for name in wiring.controls}
    wiring.refuse_shared(controls | {f"signals.{name}": outputs[f"signals.{name}"] for name in wiring.signals})
    for place, output in outputs.items():
        # A control may name its own parameter as its readback, but no other's.
        wiring.refuse_shared(
            {key: each for key, each in controls.items() if place != f"{key}.readback"} | {place: output}
        )
