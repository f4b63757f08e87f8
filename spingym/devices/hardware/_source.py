"""One control's source: where it stands, and writes that keep to its step and its rate."""

import math

from qcodes.parameters import ParameterBase

from spingym.errors import DeviceError, InputError

from .._device import Clock
from . import _parameters as parameters
from ._last_written import LastWritten
from ._tables import LARGEST_RESOLUTION, ControlTable, tidy

# A source that is being written is read back this often (s), in case it was reset or another hand moved it.
_READ_BACK_EVERY = 1.0
# Scales and changes of unit lose this much of a value, even on an exact source.
_ROUNDING = 1e-12


class Source:
    """The only place where a control is written. Values are those at the chip, in SI units.

    Attributes:
        value: where the control is taken to stand; NaN before its first reading. A reading within the resolution
            leaves it alone, so that rounding and noise never add up.
        doubt: how far off that may be, after a write that did not return.
    """

    def __init__(self, name: str, table: ControlTable, parameter: ParameterBase, clock: Clock) -> None:
        self.name = name
        self.control = table.control(name)
        self.parameter = parameter
        self.resolution = table.si_resolution
        self._unnoticed = self.resolution + _ROUNDING * max(abs(self.control.low), abs(self.control.high))
        self.value = math.nan
        self.doubt = 0.0
        self._table = table
        self._clock = clock
        self._place = f"controls.{name}"
        self._written_at = self._read_at = clock.now()
        self._last_written: LastWritten | None = None
        self._cached: float | None = None
        # A larger miss than this is neither rounding nor noise, even where no resolution was declared.
        self._tolerance = self.control.max_step * LARGEST_RESOLUTION
        if not parameter.settable:
            raise InputError(f"{self._place}: {parameter.full_name} cannot be set. Name the source's setpoint.")
        factor, unit = parameters.unit_of(parameter, table.parameter_unit, table.unit, self._place)
        if unit != self.control.unit:
            raise InputError(
                f"{self._place}: the limits are in {table.unit}, but {parameter.full_name} is in {unit}. "
                "Correct the unit or the parameter."
            )
        self.gain = table.polarity * table.divider / factor
        self.has_getter = parameters.has_getter(parameter)
        if self.has_getter and table.start is not None:
            raise InputError(f"{self._place}: {parameter.full_name} can be read, so it takes no start. Remove start.")

    def start_as_declared(self, last_written: LastWritten, trust_cache: bool) -> None:
        """Take the declared start of a source with no getter, unless something says that it is elsewhere."""
        table = self._table
        name = self.parameter.full_name
        if table.start is None:
            raise InputError(
                f"{self._place}: {name} cannot be read back, so a ramp would not know where to begin. "
                f"Find out what the chip has on it now, and give that as start, in {table.unit}."
            )
        start = table.si(table.start)
        self._cached = self._cache()
        for value, witness, remedy in (
            (self._cached if trust_cache else None, "QCoDeS last set it to", f"correct the cache of {name}"),
            (last_written.read(), "an earlier run left it at", f"delete {last_written.path}"),
        ):
            if value is not None and not abs(value / self.gain - start) <= self._unnoticed + abs(start) * 1e-9:
                raise InputError(
                    f"{self._place}: start is {table.start:g} {table.unit}, but {witness} "
                    f"{value / self.gain / table.si(1):.10g} {table.unit}. Give that as start or, if the source was "
                    f"changed since, {remedy}."
                )
        self.value = start
        self._last_written = last_written
        self.doubt = last_written.doubt() / abs(self.gain)

    @property
    def largest_step(self) -> float:
        """The step that stays within `max_step` when both its ends are off by the resolution, and within QCoDeS's."""
        return min(self.control.max_step - 2 * self.resolution, parameters.own_step(self.parameter) / abs(self.gain))

    @property
    def settled_at(self) -> float:
        """The time from which a reading is no longer disturbed by the last write."""
        return self._written_at + self._table.settle

    def raw(self, value: float) -> float:
        """Return what the parameter is set to for this value at the chip."""
        return tidy(value * self.gain)

    def is_near(self, value: float) -> bool:
        """Say whether the control stands at this value, as far as any rounding or noise can tell."""
        return abs(self.value - value) <= self._tolerance

    def read(self) -> float:
        """Read the source afresh and return where the control stands."""
        if self.has_getter:
            reading = self._steady_reading()
            if self.doubt or not abs(reading - self.value) <= self._unnoticed:
                self._stand_at(reading)
            self.doubt = 0.0
        elif (cached := self._cache()) != self._cached and cached is not None:
            self._cached = cached
            self.doubt = 0.0
            self._stand_at(tidy(cached / self.gain))
            if self._last_written:
                self._last_written.write(cached, 0.0)
        return self.value

    def verify(self) -> None:
        """Raise unless the source holds what was last written to it."""
        expected = self.value
        if abs(self.read() - expected) <= self._tolerance:
            return
        # A source that slews, or a magnet, may only be late.
        self._clock.wait(self.control.max_step / self.control.ramp_rate + self._table.settle)
        found = self.value
        self.value = expected
        try:
            found = self.read()
        finally:
            self.value = found
        if abs(found - expected) > self._tolerance:
            unit = self.control.unit
            raise DeviceError(
                f"{self.name} reads {found:.6g} {unit} where {expected:.6g} {unit} was written. Check that the output "
                f"of {self.parameter.full_name} is on and that nothing else sets it, or raise its resolution."
            )

    def step_to(self, target: float) -> None:
        """Take one step of a route, once the ramp rate allows it."""
        if self.doubt and not self.has_getter:
            # It stands at one end of the step that failed, so this is at most that step again, and ends the doubt.
            self._write(self.value, self.doubt)
        elif self.doubt or self._clock.now() - self._read_at > _READ_BACK_EVERY:
            self._wait_for(abs(target - self.value))
            self.verify()
        # One write, unless a reading has just moved the start a little.
        start = self.value
        count = math.ceil(abs(target - start) / self.largest_step * (1 - 1e-9))
        for step in range(1, count + 1):
            value = target if step == count else start + (target - start) * step / count
            self._write(value, abs(value - self.value))

    def _wait_for(self, distance: float) -> None:
        seconds = (distance + 2 * self.resolution) / self.control.ramp_rate
        if (left := self._written_at + seconds - self._clock.now()) > 0:
            self._clock.wait(left)

    def _write(self, value: float, distance: float) -> None:
        self._wait_for(distance)
        raw = self.raw(value)
        if self._last_written:
            self._last_written.write(self.raw(self.value), distance * abs(self.gain))
        self.doubt = distance
        try:
            with parameters.single_write(self.parameter):
                parameters.put(self.parameter, raw, self.name)
        finally:
            self._written_at = self._clock.now()
        self.value = value
        self.doubt = 0.0
        if self._last_written:
            self._cached = self._cache()
            self._last_written.write(raw, 0.0)

    def _stand_at(self, reading: float) -> None:
        """Take a value that this process did not write. It may have been written just now, so the rate counts anew."""
        inside = min(max(reading, self.control.low), self.control.high)
        self.value = inside if abs(inside - reading) <= self._unnoticed else reading
        self._written_at = self._clock.now()

    def _steady_reading(self) -> float:
        """Believe a surprise only when it is repeated: one garbled or late reply would start a ramp with a jump."""
        before = self.value
        for _ in range(parameters.READ_ATTEMPTS):
            raw = parameters.number(parameters.get(self.parameter, self.name), self.parameter, self.name)
            reading = tidy(raw / self.gain)
            self._read_at = self._clock.now()
            if abs(reading - self.value) <= self._unnoticed or abs(reading - before) <= 2 * self._tolerance:
                return reading
            before = reading
        raise DeviceError(
            f"{self.name} does not read the same twice from {self.parameter.full_name}, so no ramp can start. "
            "Wait until it has stopped moving, and check that nothing else sets it."
        )

    def _cache(self) -> float | None:
        cached = self.parameter.cache.get(get_if_invalid=False)
        return None if cached is None else parameters.number(cached, self.parameter, self.name)
