"""What the driver of one source can be asked and told, with its traps taken into account. It keeps no position."""

import contextlib
import math
from collections.abc import Callable
from typing import Any

from qcodes.parameters import ParameterBase

from spingym.errors import DeviceError, InputError, LimitError

from . import _parameters as parameters
from ._bus import Buses
from ._tables import ControlTable, tidy
from ._traps import ReadSetting, Trap, trap_of


class Output:
    """One output of an instrument. Values are those at the chip, in SI units.

    Attributes:
        gain: the parameter's value for one SI unit at the chip.
        bus: that of the parameter which is written.
        readback: the parameter that tells where the output is. None if there is none.
        has_level: whether the programmed level can be asked for, apart from that.
    """

    def __init__(
        self, name: str, table: ControlTable, parameter: ParameterBase, readback: ParameterBase | None, buses: Buses
    ) -> None:
        place = f"controls.{name}"
        self.name = name
        self.parameter = parameter
        self.bus = buses.of(parameter)
        self._table = table
        self._last = last = parameters.chain(parameter)[-1]
        self._trap = trap = trap_of(parameter) or Trap("", "", "")
        if trap.remedy:
            raise InputError(f"{place}: {last.full_name} {trap.habit}. {trap.remedy}")
        if not parameter.settable:
            raise InputError(f"{place}: {parameter.full_name} cannot be set. Name the source's setpoint.")
        self.gain = self._readback_gain = source_gain(parameter, table, table.parameter_unit, place)
        self._readback_is_raw = readback is None and trap.readback is not None
        if readback is not None:
            if not parameters.has_getter(readback):
                raise InputError(f"{place}.readback: {readback.full_name} cannot be read. Name a measured value.")
            unit = None if getattr(readback, "unit", "") else table.parameter_unit
            self._readback_gain = source_gain(readback, table, unit, f"{place}.readback")
        elif trap.readback:
            readback = trap.readback(last.instrument, last.short_name)
        elif parameters.has_getter(parameter):
            readback = parameter
        self.readback = readback
        self.readback_bus = self.bus if readback is None else buses.of(readback)
        # The instruments of pyvisa-sim know none of the further queries.
        self._answers_more = getattr(self.bus.instrument, "visabackend", None) != "sim"
        self.has_level = trap.level is not None and self._answers_more

    def raw(self, value: float) -> float:
        """Return what the parameter is set to for this value at the chip."""
        return tidy(value * self.gain)

    def write(self, value: float) -> None:
        """Set the parameter, in one write."""
        with parameters.single_write(self.parameter):
            self.bus.put(self.parameter, self.raw(value), self.name)

    def measured(self) -> float:
        """Return one reading of where the output is."""
        assert self.readback is not None
        if self.has_level and self.is_off():
            # Some source meters refuse to measure then.
            return tidy(parameters.from_instrument(self.parameter, 0.0) / self.gain)
        reading = parameters.number(self.readback_bus.get(self.readback, self.name), self.readback, self.name)
        if self._readback_is_raw:
            reading = parameters.from_instrument(self.parameter, reading)
        return tidy(reading / self._readback_gain)

    def level(self) -> float:
        """Return one reading of what the source is programmed to give."""
        ask = self._trap.level
        assert ask is not None
        answer = self.bus.ask(lambda: ask(self._last.instrument), f"Reading the level of {self.name}")
        raw = parameters.number(answer, self.parameter, self.name)
        return tidy(parameters.from_instrument(self.parameter, raw) / self.gain)

    def is_off(self) -> bool:
        """Say whether the driver tells that the output is switched off."""
        switch = parameters.sibling(self.parameter, self._trap.switch)
        return switch is not None and self._answers_more and self.bus.setting(switch) in (False, "off")

    def cached(self) -> float | None:
        """Return what QCoDeS last wrote to the parameter or read from it, in its own unit. This asks no instrument."""
        cached = self.parameter.cache.get(get_if_invalid=False)
        with contextlib.suppress(DeviceError):
            return parameters.number(cached, self.parameter, self.name) if cached is not None else None
        return None

    def read_settings(self) -> None:
        """Ask for the range, the slew rate and the output switch now, so that a first request need not."""
        self._setting(self._trap.reach)
        self.slew_rate()
        self.is_off()

    def slew_rate(self) -> float:
        """Return the rate (SI units a second) at which the output is known to follow a write."""
        declared = self._table.si(self._table.slew_rate) if self._table.slew_rate else math.inf
        per_unit = parameters.to_instrument(self.parameter, self.gain) - parameters.to_instrument(self.parameter, 0.0)
        return min(declared, self._setting(self._trap.slew_rate) / abs(per_unit))

    def require_accepted(self, value: float, asker: str = "") -> None:
        """Refuse a value that the driver's validators, or the instrument's present range, would refuse."""
        asker = asker or self.name
        parameters.require_accepted(self.parameter, self.raw(value), asker)
        reach = self._setting(self._trap.reach)
        if abs(needed := parameters.to_instrument(self.parameter, self.raw(value))) > reach:
            raise LimitError(
                f"{asker} needs {self._last.full_name} at {needed:.6g}, but its present range ends at ±{reach:.6g}. "
                "Nothing was moved. Choose a larger range on the instrument, or narrower limits in the device file."
            )

    def _setting(self, find: Callable[[Any, ReadSetting], float] | None) -> float:
        """Return a range or a rate from the instrument's settings, or infinity if it has none."""
        if find is None or not self._answers_more:
            return math.inf
        found = float(find(self._last.instrument, self.bus.setting))
        return found if found > 0 else math.inf


def source_gain(parameter: ParameterBase, table: ControlTable, declared_unit: str | None, place: str) -> float:
    """Return a source's parameter for one SI unit at the chip."""
    factor, unit = parameters.unit_of(parameter, declared_unit, table.unit, place)
    if unit != table.si_unit:
        raise InputError(
            f"{place}: the limits are in {table.unit}, but {parameter.full_name} is in {unit}. "
            "Correct the unit or the parameter."
        )
    return table.polarity * table.divider / factor
