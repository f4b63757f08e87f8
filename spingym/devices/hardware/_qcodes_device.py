"""A chip on QCoDeS instruments, behind the Device protocol."""

import contextlib
import hashlib
import json
import math
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, NoReturn, Self

from qcodes.parameters import ParameterBase
from qcodes.station import Station

from spingym.errors import DeviceError, InputError
from spingym.scans import Floats

from .._description import Description
from .._device import Clock, WallClock
from .._route import Route
from ..requests import Request
from ..virtual._rack import VirtualRack
from ._acquisition import Acquisition
from ._instruments import Connection, instrument_of, lock_keys, parameter_key
from ._last_written import LastWritten
from ._parameters import chain
from ._ramps import Ramps
from ._source import Source
from ._validation import validated
from ._wiring import Wiring, refuse_shared


class QcodesDevice:
    """A chip on QCoDeS instruments. Drive it through an environment or a `Guard`.

    The arguments are the tables of a device file, and pass the same checks, with parameters and functions in place of
    their names. Opening and closing write nothing. The instruments are locked until `close`, which leaves them open.

    Args:
        chip: the chip's name.
        controls: by role, such as
            `{"TG": {"parameter": dac.ch1, "unit": "V", "limits": (0, 2), "max_step": 0.01, "ramp_rate": 0.2}}`.
        signals: by role, such as `{"current": {"parameter": dmm.volt, "gain": 1e8, "unit": "nA", "limit": 10}}`.
        station: gives the snapshot. By default, the instruments in use do.
        tables: any of `integration`, `differences`, `safe_state`, `digitiser`, `fast_sweeps`, `pulses`, `drive` and
            `scales`.

    Attributes:
        description: the controls, limits and signals: at the chip, in SI units.
        clock: the wall clock, or the lab clock of a virtual rack.
        simulated: whether a virtual rack is the only instrument.
        safe_state: where `make_safe` ramps to, in SI units. Controls that it does not name hold.
        identity: the same for the same chip and wiring, whatever the limits and the files' names.
        checkpoint: is called between the steps of a ramp and between points. Raise in it to stop cleanly.
    """

    description: Description
    clock: Clock
    simulated: bool
    safe_state: Mapping[str, float]
    identity: str
    checkpoint: Callable[[], None]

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
        connection.locks.acquire(lock_keys(instruments))
        self._wiring = wiring
        self._connection = connection
        self._closed = False
        self.description = wiring.description()
        self.safe_state = MappingProxyType(wiring.si_safe_state())
        self.checkpoint = lambda: None
        # One real instrument beside a virtual rack means real ramps, which must really wait.
        rack = instruments[0] if len(instruments) == 1 and isinstance(instruments[0], VirtualRack) else None
        self.simulated = rack is not None
        self.clock = rack.clock if rack else WallClock()
        sources = [
            Source(name, table, bound[f"controls.{name}"], self.clock) for name, table in wiring.controls.items()
        ]
        self._ramps = Ramps(self.description, sources)
        self._acquisition = Acquisition(wiring, bound, connection.functions, self._ramps, self.clock)
        for source in sources:
            if not source.has_getter:
                source.start_as_declared(LastWritten(parameter_key(source.parameter)), not connection.opened)
            # A source that does not answer is reported when it is needed, so that the others can still be made safe.
            with contextlib.suppress(DeviceError):
                source.read()
        meters = self._acquisition.meters
        roles = [_role(source.name, source.parameter, source.gain) for source in sources]
        roles += [_role(name, meter.parameter, meter.factor) for name, meter in meters.items()]
        self.identity = f"{wiring.chip} (wiring {hashlib.sha256(json.dumps(sorted(roles)).encode()).hexdigest()[:12]})"

    def position(self) -> Floats:
        """Return the present value of every control, read afresh."""
        self._require_open()
        return self._ramps.position()

    def last_known(self) -> dict[str, float]:
        """Return where each control was last written or read, without asking any instrument."""
        return {name: source.value for name, source in self._ramps.sources.items() if not math.isnan(source.value)}

    def _doubts(self) -> dict[str, float]:
        """Return how far off `last_known` may be, for each control whose last write did not return."""
        return {name: source.doubt for name, source in self._ramps.sources.items() if source.doubt}

    def acquire(self, request: Request, route: Route) -> Floats:
        """Follow a route that the guard has just planned, and return its readings."""
        self._require_open()
        return self._acquisition.acquire(request, route, self.checkpoint)

    def make_safe(self) -> None:
        """Stop the waveform generators, and ramp to the safe state within steps, rates and difference limits.

        No signal is read and `checkpoint` is not called. If an instrument fails, the other controls go as far as they
        can, and a `DeviceError` then says what is left.
        """
        self._require_open()
        faults = self._acquisition.stop_generators()
        if self.safe_state:
            faults += self._ramps.make_safe(self.safe_state)
        if faults:
            raise DeviceError(f"The safe state was not reached in full. {' '.join(faults)}")

    def snapshot(self) -> dict[str, Any]:
        """Return the station's snapshot, in types that JSON holds."""
        self._require_open()
        return self._connection.snapshot()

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
    refuse_shared(controls | {f"signals.{name}": outputs[f"signals.{name}"] for name in wiring.signals})
    for place, output in outputs.items():
        refuse_shared(controls | {place: output})


def _role(name: str, parameter: ParameterBase, gain: float) -> str:
    conversions = [(link.scale, link.offset) for link in chain(parameter) if link.scale or link.offset]
    return f"{name} {parameter_key(parameter)} {gain:.9g} {conversions}"
