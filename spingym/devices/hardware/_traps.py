"""The table of drivers that do not do what their parameters suggest. Opening a device applies it, and so does `check`.

Drivers are matched by the names of their classes, so none has to be installed.
"""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from qcodes.parameters import ParameterBase

from ._parameters import chain

# Is given a parameter such as a range, and returns its value.
ReadSetting = Callable[[ParameterBase], Any]


@dataclass(frozen=True)
class Trap:
    """One habit of a driver, and what is done about it.

    The functions are given the parameter's channel, or its instrument if it has no channel. Their numbers are in the
    driver's own units.

    Attributes:
        driver: a pattern for the name of the instrument's class, or of a class that it derives from.
        parameter: a pattern for the parameter's name. None for what the driver does when it connects.
        habit: what it does, and what spingym does about it.
        remedy: if given, the parameter is refused as a control, and this says what to use.
        argument: the argument of the driver without which it connects harmlessly.
        readback: returns the parameter that tells where the output really is.
        level: asks for the programmed level, where the parameter's `get` is a measurement.
        reach: returns the largest size of a value that the present range allows.
        slew_rate: returns the rate (per second) at which the output follows a write.
        switch: the name of the parameter that switches the output on.
        unit: of a parameter that states none.
    """

    driver: str
    parameter: str | None
    habit: str
    remedy: str = ""
    argument: str = ""
    readback: Callable[[Any, str], ParameterBase] | None = None
    level: Callable[[Any], float] | None = None
    reach: Callable[[Any, ReadSetting], float] | None = None
    slew_rate: Callable[[Any, ReadSetting], float] | None = None
    switch: str = ""
    unit: str = ""


# A QDAC-II gives ±2 V on its low range (V).
_QDAC_LOW_RANGE = 2.0
# A Keithley 2600 sources up to 1% beyond the name of its range.
_OVERRANGE_2600 = 1.01
# A Keithley 2450 sources up to 5% beyond it.
_OVERRANGE_2450 = 1.05

# Habits that several drivers share.
_MEASURES = "is a measurement and not the level, so the level is asked for too, and both must arrive"
_RANGE = "cannot pass its present range, so a request beyond that is refused before it starts"

# Each was read in the driver's source, but for the SP1060, whose driver is not among those of QCoDeS.
TRAPS = (
    Trap("SP1060", None, "switches its outputs on when it connects"),
    Trap("Decadac", None, "puts every slot in coarse mode when it connects, which switches on outputs that were off"),
    Trap("QDevQDac", None, "takes every channel off its waveform generator when it connects"),
    Trap("RigolDP932", None, "resets the instrument when it connects"),
    Trap("ITest", None, "sets every channel to 0 V when it connects with init_start", argument="init_start"),
    Trap(
        "MercuryiPS",
        "([xyzr]|rho|theta|phi|field|current)_target",
        "only stores a target, and the field does not move",
        remedy="Use x_ramp, y_ramp or z_ramp.",
    ),
    Trap(
        "MercuryiPS",
        "[xyz]_ramp",
        "reads back its target, so the measured field is read in its place",
        readback=lambda magnet, name: magnet.submodules[f"GRP{name[0].upper()}"].field,
    ),
    Trap(
        "MercuryiPS",
        "(r|rho|theta|phi)_(simul)?ramp",
        "reads back its target, so the measured field is read in its place",
        readback=lambda magnet, name: magnet.parameters[f"{name.partition('_')[0]}_measured"],
    ),
    Trap("DynaCool", "field_target", "only stores a target, and the field does not move", remedy="Use field_ramp."),
    Trap(
        "DynaCool",
        "field_ramp",
        "reads back its target, so the measured field is read in its place",
        readback=lambda cryostat, _: cryostat.field_measured,
    ),
    Trap(
        "IPS120",
        "(field|current)_setpoint",
        "only stores a target, and the field does not move",
        remedy="Make a parameter whose set calls run_to_field_wait, and whose get reads field.",
    ),
    Trap(
        "Keithley_?2600",
        "volt",
        f"{_MEASURES}. It {_RANGE}",
        level=lambda smu: float(smu.ask(f"{smu.channel}.source.levelv")),
        switch="output",
        reach=lambda smu, read: (
            math.inf if read(smu.source_autorange_v_enabled) else _OVERRANGE_2600 * read(smu.sourcerange_v)
        ),
    ),
    Trap(
        "Keithley_?2600",
        "curr",
        _MEASURES,
        level=lambda smu: float(smu.ask(f"{smu.channel}.source.leveli")),
        switch="output",
    ),
    Trap("Keithley_?2400", "volt", _MEASURES, level=lambda smu: float(smu.ask(":SOUR:VOLT:LEV?")), switch="output"),
    Trap("Keithley_?2400", "curr", _MEASURES, level=lambda smu: float(smu.ask(":SOUR:CURR:LEV?")), switch="output"),
    Trap(
        "Keithley_?2450",
        "voltage|current",
        _RANGE,
        reach=lambda source, read: math.inf if read(source.auto_range) else _OVERRANGE_2450 * read(source.range),
        switch="output_enabled",
    ),
    Trap(
        "GS200",
        "voltage|current",
        _RANGE,
        reach=lambda source, read: math.inf if read(source.auto_range) else read(source.range),
        switch="output",
    ),
    Trap(
        "QDac2",
        "dc_constant_V",
        f"follows a write at its own slew rate, which is waited for. It {_RANGE}",
        reach=lambda channel, read: _QDAC_LOW_RANGE if "low" in str(read(channel.output_range)).lower() else math.inf,
        slew_rate=lambda channel, read: read(channel.dc_slew_rate_V_per_s),
    ),
    Trap("QDac2", "dc_next_V", "only stores the value for the next trigger", remedy="Use dc_constant_V."),
    Trap("Keysight_?344", "aperture_time", "states no unit, and is in seconds", unit="s"),
)


def is_driver(kind: type, pattern: str) -> bool:
    """Say whether a class, or one that it derives from, has a name that holds the pattern."""
    return any(re.search(pattern, base.__name__, re.IGNORECASE) for base in kind.__mro__)


def connecting_trap(driver: type, arguments: Mapping[str, Any]) -> Trap | None:
    """Return what this driver would write if it connected with these arguments."""
    for trap in TRAPS:
        # Some labs' drivers have the model in the name of their module only.
        named = is_driver(driver, trap.driver) or trap.driver.lower() in driver.__module__.lower()
        if trap.parameter is None and named and (not trap.argument or arguments.get(trap.argument)):
            return trap
    return None


def trap_of(parameter: ParameterBase) -> Trap | None:
    """Return the trap of the driver's parameter that this one finally stands for."""
    last = chain(parameter)[-1]
    for trap in TRAPS:
        named = trap.parameter and re.fullmatch(trap.parameter, last.short_name)
        if named and is_driver(type(last.root_instrument), trap.driver):
            return trap
    return None
