"""One signal's meter and array: readings at the chip, in SI units, checked against the signal's limit."""

import math
from collections.abc import Mapping

import numpy as np
from qcodes.parameters import ParameterBase

from spingym.errors import DeviceError, InputError
from spingym.scans import Floats, si_factor

from .._description import Signal
from .._device import Clock
from .._guard import check_readings
from . import _parameters as parameters
from ._tables import Input, SignalTable, tidy


def seconds_factor(parameter: ParameterBase, place: str) -> float:
    """Return the seconds that one unit of a settable time stands for."""
    factor, unit = si_factor(str(getattr(parameter, "unit", "")))
    if unit != "s" or not parameter.settable:
        raise InputError(f"{place}: {parameter.full_name} must be a time that can be set. Set its unit, such as s.")
    return factor


class Meter:
    """Reads one signal.

    Attributes:
        cost: how long (s) the last reading took.
        glance_cost: the same for the last one that only watched the limit.
        unwatched: for how long (s) controls have been on the move since that reading.
    """

    def __init__(
        self, signal: Signal, table: SignalTable, bound: Mapping[str, ParameterBase], integration: float, clock: Clock
    ) -> None:
        place = f"signals.{signal.name}"
        self.signal = signal
        self.parameter = bound[place]
        self.array = bound.get(f"{place}.array")
        self.cost = self.glance_cost = self.unwatched = 0.0
        self._clock = clock
        self._own_integration = integration
        self.factor = _factor(self.parameter, table, table, place)
        if self.array is not None and table.array:
            if table.gain is not None and table.array.gain is None:
                raise InputError(f"{place}.array: gain is missing. The meter has one, so give the array's too.")
            self._array_factor = _factor(self.array, table.array, table, f"{place}.array")
        self._timer = bound.get(f"{place}.integration_parameter")
        if self._timer is not None:
            self._timer_factor = seconds_factor(self._timer, f"{place}.integration_parameter")
            if (accepted := parameters.accepted_range(self._timer)) is None:
                raise InputError(
                    f"{place}.integration_parameter: {self._timer.full_name} must be the driver's own parameter, and "
                    "take any time in a range. Leave it out, and longer times are made up of several readings."
                )
            self._timer_range = accepted

    def prepare(self, integration: float) -> int:
        """Set the meter's averaging time where it has one, and return how many readings make up `integration`."""
        if self._timer is None:
            return max(1, round(integration / self._own_integration))
        shortest, longest = self._timer_range
        count = max(1, math.ceil(tidy(integration / self._timer_factor / longest)))
        setting = float(min(max(tidy(integration / self._timer_factor / count), shortest), longest))
        if self._timer.cache.get(get_if_invalid=False) != setting:
            parameters.put(self._timer, setting, f"the integration time of {self.signal.name}")
        return count

    def reading(self) -> float:
        """Return one reading, whatever its size."""
        began = self._clock.now()
        name = self.signal.name
        value = parameters.number(parameters.get(self.parameter, name), self.parameter, name) * self.factor
        self.cost = self._clock.now() - began
        self.unwatched = 0.0
        return value

    def checked_reading(self) -> float:
        """Return one reading, or raise if it is above the limit."""
        value = self.reading()
        if not abs(value) <= self.signal.limit:
            check_readings(self.signal, value)
        return value

    def shares_timer(self, other: "Meter") -> bool:
        """Say whether another signal has the same averaging time, as the outputs of a lock-in do."""
        return other is not self and other._timer is self._timer

    def glance(self, briefly: bool) -> None:
        """Raise if the signal is above its limit. `briefly` first sets the usual averaging time."""
        if briefly:
            self.prepare(self._own_integration)
        self.checked_reading()
        self.glance_cost = self.cost

    def record(self, shape: tuple[int, ...], *, is_trace: bool) -> Floats:
        """Return the array's values, flat. A trace may be taken again and cut to length; what was played may not."""
        assert self.array is not None
        name = self.array.full_name
        size = math.prod(shape)
        answer = parameters.get(self.array, self.signal.name, parameters.READ_ATTEMPTS if is_trace else 1)
        try:
            values = np.asarray(answer)
        except ValueError:
            values = np.asarray(None)
        if values.dtype.kind not in "fiu" or not np.all(np.abs(values) < parameters.OVERLOAD):
            raise DeviceError(f"{name} returned values that are no measured numbers. Check the instrument's range.")
        values = values.astype(float).squeeze() * self._array_factor
        check_readings(self.signal, values)
        if is_trace and values.ndim == 1:
            values = values[:size]
        if values.shape not in ((size,), tuple(length for length in shape if length > 1)):
            raise DeviceError(f"{name} returned the shape {values.shape} where {shape} is needed. Check its length.")
        self.unwatched = 0.0
        return values.ravel()


def _factor(parameter: ParameterBase, source: Input, table: SignalTable, place: str) -> float:
    if not parameters.has_getter(parameter):
        raise InputError(f"{place}: {parameter.full_name} cannot be read. Name the meter's reading.")
    factor, unit = parameters.unit_of(parameter, source.parameter_unit, table.unit, place)
    if source.gain is None and unit != table.si_unit:
        raise InputError(
            f"{place}: {parameter.full_name} is in {unit}, but the signal is in {table.si_unit}. "
            f"Give the amplifier's gain, in {unit}/{table.si_unit}."
        )
    return factor / (source.gain or 1.0)
