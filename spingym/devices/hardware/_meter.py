"""One signal's meter and array: readings at the chip, in SI units, checked against the signal's limit."""

import math
from collections.abc import Callable, Mapping

import numpy as np
from qcodes.parameters import ParameterBase

from spingym.errors import DeviceError, InputError
from spingym.scans import Floats

from .._device import Clock
from .._guard import check_readings
from . import _parameters as parameters
from ._averaging import Averaging
from ._bus import READ_ATTEMPTS, Buses
from ._tables import Input, SignalTable


class Meter:
    """Reads one signal.

    Attributes:
        factor: the signal, in SI units, for one unit of the parameter.
        component: what it takes from a complex reading.
        is_complex: whether its last reading was complex.
        read_at: when its last reading ended.
    """

    def __init__(
        self,
        name: str,
        table: SignalTable,
        bound: Mapping[str, ParameterBase],
        integration: float,
        buses: Buses,
        clock: Clock,
    ) -> None:
        place = f"signals.{name}"
        self.signal = table.signal(name)
        self.parameter = bound[place]
        self.bus = buses.of(self.parameter)
        self.array = bound.get(f"{place}.array")
        self.read_at = clock.now()
        self._names_component = table.component is not None
        self.is_complex = False
        self._buses = buses
        self._clock = clock
        self._own_integration = integration
        self._integration = math.inf
        self._retimed_at = -math.inf
        quadrature = self.signal.name.rpartition("_")[2]
        self.component = table.component or (quadrature if quadrature in ("x", "y") else "magnitude")
        self.factor = signal_factor(self.parameter, table, table, place)
        if self.array is not None and table.array:
            if table.gain is not None and table.array.gain is None:
                raise InputError(f"{place}.array: gain is missing. The meter has one, so give the array's too.")
            self._array_factor = signal_factor(self.array, table.array, table, f"{place}.array")
        self.averaging = Averaging(table, self.parameter, bound.get(f"{place}.integration_parameter"), buses, place)

    def prepare(self, integration: float) -> tuple[float | None, int]:
        """Set the meter's averaging time where it has one. Return that setting, and the readings for `integration`."""
        if self.averaging.timer is None:
            return None, max(1, round(integration / self._own_integration))
        self._integration = integration
        setting, count = self.averaging.choose(integration)
        if self.averaging.set(setting, self.signal.title):
            self._retimed_at = self._clock.now()
        return setting, count

    def average(self, integration: float, still_since: float, wait: Callable[[float], None]) -> float:
        """Return the mean over `integration` seconds. The controls have been still since the time `still_since`.

        All waiting is done by `wait`, which is also called between two readings.
        """
        setting, count = self.prepare(integration)
        if self.averaging.is_filter:
            return self._filtered(integration, still_since, wait)
        total = 0.0
        for index in range(count):
            if index:
                wait(0.0)
            began = self._clock.now()
            total += self.checked_reading()
            if setting is not None and self.averaging.reveals_filter(setting, self.read_at - began):
                return self._filtered(integration, still_since, wait)
        return total / count

    def _filtered(self, integration: float, still_since: float, wait: Callable[[float], None]) -> float:
        """Wait until the filter has forgotten the point before, and let the integration time really pass."""
        settling = self.averaging.settling_seconds()
        # Readings closer than the settling time are nearly the same reading.
        count = max(1, int(integration / settling)) if settling else 1
        due = max(max(still_since, self._retimed_at) + settling, self._clock.now() + integration / count)
        total = 0.0
        for _ in range(count):
            wait(due - self._clock.now())
            total += self.checked_reading()
            due += integration / count
        return total / count

    def point_seconds(self, integration: float, read_seconds: float, bus_seconds: float | None) -> float:
        """Return how long (s) the readings of one point will take.

        As the meter is set now, one takes `read_seconds`. Its bus takes `bus_seconds` for any query, if that is known.
        """
        averaging = self.averaging
        if averaging.timer is None:
            readings = read_seconds * (1 if averaging.is_filter else max(1, round(integration / self._own_integration)))
            return readings + (max(averaging.settling_seconds(), integration) if averaging.is_filter else 0.0)
        setting, count = averaging.choose(integration)
        if averaging.is_filter:
            return read_seconds + max(averaging.settling_seconds(setting), integration)
        overhead = max(read_seconds - averaging.present_seconds(), 0.0) if bus_seconds is None else bus_seconds
        return count * (averaging.seconds(setting) + overhead)

    def reading(self) -> float:
        """Return one reading, whatever its size."""
        name = self.signal.title
        answer = self.bus.get(self.parameter, name)
        self.is_complex = isinstance(answer, complex | Mapping)
        value = parameters.number(answer, self.parameter, name, self.component)
        self.read_at = self._clock.now()
        return value * self.factor

    def checked_reading(self) -> float:
        """Return one reading, or raise if it is above the limit."""
        value = self.reading()
        if not abs(value) <= self.signal.limit:
            check_readings(self.signal, value)
        return value

    def glance(self, briefly: bool) -> None:
        """Raise if the signal is above its limit. `briefly` first cuts a long averaging time to the usual one."""
        if briefly and self._integration > self._own_integration:
            self.prepare(self._own_integration)
        self.checked_reading()

    def record(self, shape: tuple[int, ...], *, is_trace: bool) -> Floats:
        """Return the array's values, flat. A trace may be taken again and cut to length; what was played may not."""
        assert self.array is not None
        name = self.array.full_name
        size = math.prod(shape)
        answer = self._buses.of(self.array).get(self.array, self.signal.title, READ_ATTEMPTS if is_trace else 1)
        try:
            values = np.asarray(answer)
        except ValueError:
            values = np.asarray(None)
        if values.dtype.kind == "c" and self._names_component:
            values = parameters.COMPONENTS[self.component](values)
        if values.dtype.kind not in "fiu" or not np.all(np.abs(values) < parameters.OVERLOAD):
            raise DeviceError(f"{name} returned values that are no measured numbers. Check the instrument's range.")
        values = values.astype(float).squeeze() * self._array_factor
        check_readings(self.signal, values)
        if is_trace and values.ndim == 1:
            values = values[:size]
        if values.shape not in ((size,), tuple(length for length in shape if length > 1)):
            raise DeviceError(f"{name} returned the shape {values.shape} where {shape} is needed. Check its length.")
        return values.ravel()


def signal_factor(parameter: ParameterBase, source: Input, table: SignalTable, place: str) -> float:
    """Return the signal, in SI units, that one unit of a meter's parameter stands for."""
    if not parameters.has_getter(parameter):
        raise InputError(f"{place}: {parameter.full_name} cannot be read. Name the meter's reading.")
    factor, unit = parameters.unit_of(parameter, source.parameter_unit, table.unit, place)
    if source.gain is None and unit != table.si_unit:
        raise InputError(
            f"{place}: {parameter.full_name} is in {unit}, but the signal is in {table.si_unit}. "
            f"Give the amplifier's gain, in {unit}/{table.si_unit}."
        )
    return factor / (source.gain or 1.0)
