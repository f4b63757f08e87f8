"""One control's source: where it stands, writes that keep to its step and its rate, and proof that it has arrived.

A write is not an arrival. Until a reading confirms it, the output may be anywhere between the last confirmed value and
the values written since. That interval is the source's `span`.
"""

import contextlib
import math
import statistics
from collections.abc import Callable, Iterator

from spingym.errors import DeviceError, InputError

from .._device import Clock
from . import _parameters as parameters
from ._last_written import LastWritten
from ._output import Output
from ._tables import LARGEST_RESOLUTION, ControlTable, tidy

# A source that has been left alone for this long (s) is read before it is written: it may have been reset or moved.
IDLE_SECONDS = 1.0
# Scales and changes of unit lose this much of a value, even on an exact source.
_ROUNDING = 1e-12
# One bit (V) of a 16-bit source of ±10 V. A miss this small is rounding, whatever resolution was declared.
_ONE_BIT = 20 / 65535
# A surprising value is believed when this many readings in a row agree.
_AGREEING_READINGS = 3
# Those readings are this far apart (s), so that a source which is still moving shows it.
_READING_GAP = 0.05
# A source that has not come to rest after this many of them is given up.
_MOST_READINGS = 100
# A source counts as stuck when it has come no nearer for this long (s), on top of the time of two steps.
_PATIENCE = 0.5
# While a source is on its way, it is read after this time (s) at first, and then less and less often.
_FIRST_POLL = 1e-3
# A source that was seen to follow a step at once is trusted with steps up to this many times as large.
_TRUSTED_FACTOR = 1.5
# A write to a magnet's supply often returns only when the ramp is over.
_BLOCKING_UNITS = ("T", "A")


class SourceError(DeviceError):
    """The source of the control `role` failed."""

    role = ""


class Source:
    """The only place where a control is written. Values are those at the chip, in SI units.

    Attributes:
        value: where the control is taken to stand; NaN before its first reading. A reading within the resolution
            leaves it alone, so that rounding and noise never add up.
        span: the lowest and the highest value at which the output may be.
        uncertainty: how far off `value` may be, after a write that did not return.
        lags: whether it has been late, or its bus in trouble, in this request. Each write is then confirmed.
        heeds_level_only: lets a source meter's level be ramped although its output does not follow.
        read_at: when it was last found at `value`.
        points_unread: how many points of a sweep were taken since then.
        points_unconfirmed: how many of those came after a write.
        points_in_doubt: how many of the latest points may have been taken elsewhere than planned.
        wait: lets time pass. A request replaces it with a function that watches the limits meanwhile.
    """

    def __init__(self, name: str, table: ControlTable, output: Output, clock: Clock) -> None:
        self.name = name
        self.control = control = table.control(name)
        self.output = output
        self.has_getter = output.readback is not None
        self.resolution = table.si_resolution
        self.value = math.nan
        self.span = (math.nan, math.nan)
        self.uncertainty = 0.0
        self.lags = self.heeds_level_only = False
        self.read_at = self._written_at = clock.now()
        self.points_unread = self.points_unconfirmed = self.points_in_doubt = 0
        self.wait: Callable[[float], None] = clock.wait
        self._table = table
        self._clock = clock
        self._last_written: LastWritten | None = None
        self._cached: float | None = None
        self._slew_rate = math.inf
        self._prompt_step = self._write_seconds = 0.0
        self._troubles = 0
        self._has_missed = False
        # The level that the source is programmed to may differ from `value`, as after a write that it did not follow.
        self._level_is_unknown = False
        # The most by which its readings have missed a value that it had reached.
        self._miss = 0.0
        self._exact = self.resolution + _ROUNDING * max(abs(control.low), abs(control.high))
        # A larger miss than this is neither rounding nor noise, even where no resolution was declared.
        self._tolerance = control.max_step * LARGEST_RESOLUTION
        self._rounding = min(_ONE_BIT / table.divider if control.unit == "V" else math.inf, self._tolerance)
        if self.has_getter and table.start is not None:
            raise InputError(
                f"controls.{name}: {output.parameter.full_name} can be read, so it takes no start. Remove start."
            )

    def start_as_declared(self, last_written: LastWritten, trust_cache: bool) -> None:
        """Take the declared start of a source with no getter, unless something says that it is elsewhere."""
        self._cached = self.output.cached()
        start = last_written.checked_start(self._table, self.output, self._exact, self._cached if trust_cache else None)
        self._stand_at(start)
        self._last_written = last_written
        if uncertainty := last_written.uncertainty() / abs(self.output.gain):
            self.uncertainty = uncertainty
            self.span = (start - uncertainty, start + uncertainty)
            self._level_is_unknown = True

    @property
    def precision(self) -> float:
        """The most by which a reading misses a value that the source has reached."""
        return max(self._exact, self._miss)

    @property
    def largest_step(self) -> float:
        """The step that stays within `max_step` when both its ends are off by the resolution, and within QCoDeS's."""
        own_step = parameters.own_step(self.output.parameter) / abs(self.output.gain)
        return min(self.control.max_step - 2 * max(self.resolution, self._miss), own_step)

    @property
    def settled_at(self) -> float:
        """The time from which a reading is no longer disturbed by the last write."""
        return self._written_at + self._table.settle

    @property
    def is_confirmed(self) -> bool:
        """Whether a reading has followed the last write."""
        return self.span[0] == self.span[1]

    def is_near(self, value: float) -> bool:
        """Say whether the control stands at this value, as far as any rounding or noise can tell."""
        return abs(self.value - value) <= self._tolerance

    def was_set_elsewhere(self) -> bool:
        """Say whether QCoDeS has seen another value than this source has, as when a notebook sets it."""
        return self.output.cached() != self._cached

    def begin_request(self, moves: bool) -> None:
        """Forget how promptly the source followed before, since its settings may have changed."""
        self.lags = False
        self._prompt_step = 0.0
        self.points_unread = self.points_unconfirmed = self.points_in_doubt = 0
        if moves:
            with self._blamed():
                self._slew_rate = self.output.slew_rate()

    def step_seconds(self, distance: float) -> tuple[float, float]:
        """Return the least time (s) between two steps of this size, and the time from one until it has settled."""
        return (
            distance + 2 * self.resolution
        ) / self.control.ramp_rate, distance / self._slew_rate + self._table.settle

    def read(self) -> float:
        """Read the source afresh and return where the control stands, which may be a surprise."""
        if self.has_getter:
            with self._blamed():
                self._find()
        elif self.was_set_elsewhere() and (cached := self.output.cached()) is not None:
            self._cached = cached
            self._level_is_unknown = False
            self._stand_at(tidy(cached / self.output.gain))
            if self._last_written:
                self._last_written.write(cached, 0.0)
        return self.value

    def confirm(self) -> None:
        """Wait until the source holds what was last written to it. Raise if it does not get there."""
        expected = self.value
        low, high = self.span
        if not self.has_getter:
            self.points_unread = 0
        if abs(self.read() - expected) <= self.precision:
            self.confirm_output()
            return
        found = self.value
        self._distrust(self.points_unread)
        if low - self._tolerance <= found <= high + self._tolerance:
            # It stayed behind. If its output is only switched off, the level must not be left waiting for the chip.
            with contextlib.suppress(DeviceError):
                self.pin()
        raise self._elsewhere(found, expected)

    def confirm_output(self) -> None:
        """Raise unless a source meter also measures the level that it is programmed to."""
        if self.output.has_level and not self.heeds_level_only:
            with self._blamed():
                found = self._follow(self.output.measured, self.output.measured(), self._tolerance)
                if abs(found - self.value) > self._tolerance:
                    self.span = (min(found, self.span[0]), max(found, self.span[1]))
                    self._distrust(self.points_unread)
                    raise self._elsewhere(found, self.value)

    def pin(self, *, always: bool = False) -> None:
        """Write the present value, if the source may be programmed to another. The chip sees no change."""
        if (always or self._level_is_unknown) and self.control.low <= self.value <= self.control.high:
            self._write(self.value, self.uncertainty)
            self._level_is_unknown = False

    @property
    def is_idle(self) -> bool:
        """Whether it has been left alone for so long that it may have been reset or moved."""
        return self._clock.now() - max(self.read_at, self._written_at) > IDLE_SECONDS

    def get_ready(self, target: float, every_step: bool) -> None:
        """Wait until the ramp rate allows a write of this value, and confirm the source first if that is due.

        With `every_step`, a write stays within a step of wherever the output may be, so a source that missed some
        writes makes no jump when it follows again.
        """
        if self.uncertainty:
            self.read()
        elif every_step and max(target - self.span[0], self.span[1] - target) > self.largest_step * (1 + 1e-9):
            self.confirm()
        self.pin()
        self._wait_for(min(abs(target - self.value), self.largest_step))
        if self.is_idle:
            self.confirm()

    def step_to(self, target: float, every_step: bool) -> None:
        """Take one step of a route, after `get_ready`."""
        # One write, unless a reading has just moved the start a little.
        start = self.value
        count = math.ceil(abs(target - start) / self.largest_step * (1 - 1e-9))
        for step in range(1, count + 1):
            value = target if step == count else start + (target - start) * step / count
            distance = abs(value - self.value)
            self._write(value, distance)
            untried = distance > _TRUSTED_FACTOR * self._prompt_step
            next_is_too_far = every_step and self.span[1] - self.span[0] + distance > self.largest_step
            if self.lags or untried or next_is_too_far or step < count:
                self.confirm()
                self._prompt_step = max(self._prompt_step, distance)

    @contextlib.contextmanager
    def moving_to(self, value: float, distance: float) -> Iterator[None]:
        """Keep the accounts of a write, or of a buffered sweep, that happens in this block."""
        if self._last_written:
            self._last_written.write(self.output.raw(self.value), distance * abs(self.output.gain))
        was_unknown = self._level_is_unknown
        self.span = (min(value, self.span[0]), max(value, self.span[1]))
        self.uncertainty = distance
        self._level_is_unknown = True
        try:
            yield
        finally:
            self._written_at = self._clock.now()
        self.value = value
        self.uncertainty = 0.0
        self._level_is_unknown = was_unknown
        self._cached = self.output.cached()
        if self._last_written:
            self.span = (value, value)
            self._last_written.write(self.output.raw(value), 0.0)

    def _write(self, value: float, distance: float) -> None:
        self._wait_for(distance)
        began = self._clock.now()
        self._write_seconds = 0.0
        with self._blamed(), self.moving_to(value, distance):
            self.output.write(value)
        if self.control.unit in _BLOCKING_UNITS:
            self._write_seconds = self._written_at - began
        if slewing := distance / self._slew_rate:
            # No stop may cut this short: a readback that only repeats the target would not show the rest of the way.
            self._clock.wait(slewing)
            self._write_seconds += slewing
            self._written_at = self._clock.now()

    def _wait_for(self, distance: float) -> None:
        due = self._written_at - self._write_seconds + self.step_seconds(distance)[0]
        if (left := due - self._clock.now()) > 0:
            self.wait(left)

    def _find(self) -> None:
        """Find the output: at `value` at once, there after a while, or at rest somewhere else."""
        read = self._reading
        low, high = self.span
        reading = read()
        if not self._is_at_value(reading):
            self._has_missed |= low < high
            self._distrust(self.points_unconfirmed)
            if not low - self._tolerance <= reading <= high + self._tolerance:
                reading = self._steady_reading(read, may_be_moving=low < high)
            if low < high and low - self._tolerance <= reading <= high + self._tolerance:
                reading = self._follow(read, reading, self.precision)
            if not self._is_near_enough(reading):
                reading = self._steady_reading(read, may_be_moving=False)
        if low < high:
            # The output may have got there only now, so rate and settling count from here. A magnet keeps its own rate.
            if self.control.unit in _BLOCKING_UNITS:
                self._write_seconds += self._clock.now() - self._written_at
            self._written_at = self._clock.now()
        if (troubles := self.output.bus.troubles + self.output.readback_bus.troubles) != self._troubles:
            # An instrument that stalled may have carried out its writes only now.
            self._troubles = troubles
            self._distrust(self.points_unconfirmed)
        if self._is_near_enough(reading):
            self._miss = max(self._miss, 0.0 if self._is_at_value(reading) else abs(reading - self.value))
            self.span = (self.value, self.value)
            self.uncertainty = 0.0
            self.points_unread = self.points_unconfirmed = 0
        else:
            self._distrust(self.points_unread)
            self._level_is_unknown |= low < high
            self._stand_at(reading)
        self.read_at = self._clock.now()
        self._cached = self.output.cached()

    def _reading(self) -> float:
        """Read the level or the output. Where good news could be a garbled reply, it has to repeat.

        A reply that is cut short reads as zero, and a source that has missed before may be missing again.
        """
        read = self.output.level if self.output.has_level else self.output.measured
        reading = read()
        wary = self._has_missed or self._troubles or abs(self.value) <= self.precision
        return read() if wary and not self.is_confirmed and self._is_near_enough(reading) else reading

    def _is_near_enough(self, reading: float) -> bool:
        return self._is_at_value(reading) or self._is_rounding(reading)

    def _is_at_value(self, reading: float) -> bool:
        return abs(reading - self.value) <= self.precision

    def _is_rounding(self, reading: float) -> bool:
        """Say whether a small miss is the source's own coarseness or offset, and no sign that it is stuck."""
        miss = abs(reading - self.value)
        asked = max(self.value - self.span[0], self.span[1] - self.value)
        return miss <= self._rounding or miss <= min(self._tolerance, asked / 2)

    def _follow(self, read: Callable[[], float], reading: float, near: float) -> float:
        """Read until the output is this near to `value`, or has stopped coming nearer. Return the last reading."""
        patience = _PATIENCE + 2 * self.control.max_step / self.control.ramp_rate + self._table.settle
        nearest = abs(reading - self.value)
        began = nearer_at = self._clock.now()
        while abs(reading - self.value) > near and self._clock.now() - nearer_at < patience:
            self.wait(min(max(_FIRST_POLL, (self._clock.now() - began) / 4), _PATIENCE / 2))
            reading = read()
            if abs(reading - self.value) < nearest - near / 4:
                nearest = abs(reading - self.value)
                nearer_at = self._clock.now()
        return reading

    def _steady_reading(self, read: Callable[[], float], may_be_moving: bool) -> float:
        """Believe a surprise only on a bus that is proved to be in step, and only when it repeats."""
        first_time = math.isnan(self.value)
        if not first_time:
            self.output.bus.suspect()
            self.output.readback_bus.suspect()
        readings: list[float] = []
        while len(readings) < _MOST_READINGS:
            readings.append(reading := read())
            if may_be_moving and self.span[0] <= reading <= self.span[1]:
                return reading
            if len(readings) > 1 and all(map(self._is_at_value, readings[-2:])):
                return reading
            latest = readings[-_AGREEING_READINGS:]
            spread = max(latest) - min(latest)
            drifts = len(set(latest)) == len(latest) and latest in (sorted(latest), sorted(latest, reverse=True))
            if len(latest) == _AGREEING_READINGS and spread <= (self.precision / 4 if drifts else self._tolerance):
                if len(set(latest)) == len(latest):
                    # No two alike: that is the noise of its readback.
                    self._miss = max(self._miss, spread if spread > 2 * self._exact else 0.0)
                return statistics.median(latest)
            if not first_time or len(readings) >= _AGREEING_READINGS:
                self._clock.wait(_READING_GAP)
        raise DeviceError(
            f"{self.name} does not read the same twice from {self.output.parameter.full_name}, so no ramp can start. "
            "Wait until it has stopped moving, and check that nothing else sets it."
        )

    def _stand_at(self, reading: float) -> None:
        """Take a value that this process did not write. It may have been written just now, so the rate counts anew."""
        inside = min(max(reading, self.control.low), self.control.high)
        if abs(inside - reading) <= max(self.precision, self._rounding):
            self._miss = max(self._miss, 0.0 if abs(inside - reading) <= self._exact else abs(inside - reading))
            reading = inside
        self.value = reading
        self.span = (reading, reading)
        self.uncertainty = self._write_seconds = 0.0
        self._written_at = self._clock.now()

    def fault(self, message: str) -> SourceError:
        """Return an error that names this source as the one that failed."""
        error = SourceError(message)
        error.role = self.control.name
        return error

    def _distrust(self, points: int) -> None:
        self.lags = True
        self.points_in_doubt = max(self.points_in_doubt, points)

    def _elsewhere(self, found: float, expected: float) -> SourceError:
        unit = self.control.unit
        return self.fault(
            f"{self.name} reads {found:.6g} {unit} where {expected:.6g} {unit} was written. Check that the output "
            f"of {self.output.parameter.full_name} is on, within its compliance, and set by nothing else. If it only "
            "rounds, raise its resolution."
        )

    @contextlib.contextmanager
    def _blamed(self) -> Iterator[None]:
        """Name this source in any fault of its instrument. A limit that is passed meanwhile is no such fault."""
        try:
            yield
        except DeviceError as error:
            if type(error) is not DeviceError:
                raise
            self._distrust(self.points_unconfirmed)
            raise self.fault(str(error)) from error.__cause__
