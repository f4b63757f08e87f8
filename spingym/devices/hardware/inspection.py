"""Read each control and signal of a device, time its bus, and say what would stop a run. Nothing is written."""

import math
import statistics
from collections.abc import Callable
from dataclasses import dataclass

from spingym.errors import DeviceError, LimitError

from .._device import Clock
from ._meter import Meter
from ._qcodes_device import QcodesDevice
from ._source import Source
from ._tables import tidy
from ._traps import connecting_trap, trap_of

# A reading is timed this many times, and the median is taken.
_TIMINGS = 3
# One that takes longer than this (s) is timed once.
_SLOW = 0.3
# A point's time is also worked out for this many times the usual integration, to see how it grows.
_LONGER = 10


@dataclass(frozen=True)
class ControlState:
    """A control at the chip, in its SI `unit`, and its source, in `source_unit`. `value` is None if it was not read.

    `name` is the lab's own, and `read_seconds` the time that one reading of the source took.
    """

    parameter: str
    value: float | None
    unit: str
    low: float
    high: float
    max_step: float
    ramp_rate: float
    safe: float | None
    source_value: float | None
    source_limits: tuple[float, float]
    source_unit: str
    read_back: bool
    name: str = ""
    read_seconds: float = 0.0


@dataclass(frozen=True)
class SignalState:
    """A signal at the chip, in its SI `unit`. `value` is None if it was not read, and `limit` if there is none.

    `name` is the lab's own. `read_seconds` is the time that one reading took, and `point_seconds` what the readings of
    one DC point will take, with a filter's settling. Each further second of integration adds `slope` seconds to that.
    """

    parameter: str
    value: float | None
    unit: str
    limit: float | None
    name: str = ""
    read_seconds: float = 0.0
    point_seconds: float = 0.0
    slope: float = 1.0


@dataclass(frozen=True)
class Inspection:
    """What the instruments said.

    Attributes:
        controls, signals: by role.
        faults: readings that failed.
        problems: values that stop a run.
        notes: habits of the drivers that spingym works around, and what it cannot verify.
        watch_volts, watch_seconds: the most that a gate moves (V), and the time (s), between two readings of a limit.
        buffered: the roles of the signals whose sweeps are buffered.
    """

    chip: str
    controls: dict[str, ControlState]
    signals: dict[str, SignalState]
    faults: list[str]
    problems: list[str]
    notes: list[str]
    watch_volts: float
    watch_seconds: float
    buffered: tuple[str, ...]


def inspect_device(device: QcodesDevice) -> Inspection:
    """Read everything that can be read. One instrument's fault does not hide the others."""
    device._require_open()
    device._buses.begin_job(reread_settings=True)
    wiring = device._wiring
    triggers = wiring.buffered_sweeps.triggers if wiring.buffered_sweeps else ()
    buffered = tuple(wiring.signals[name].role or name for name in triggers)
    found = Inspection(wiring.chip, {}, {}, [], [], _notes(device), wiring.watch.volts, wiring.watch.seconds, buffered)
    sources = device._ramps.sources
    values: dict[str, float] = {}
    seconds: dict[str, float] = {}
    for role, source in sources.items():
        try:
            values[role] = source.read()
            seconds[role] = _timed(source.read, device.clock)
        except DeviceError as error:
            found.faults.append(str(error))
    if not found.faults:
        values = device.description.named(device._ramps.position(()))
    for role, source in sources.items():
        output = source.output
        if role in values:
            _find_problems(source, values[role], found)
        control = source.control
        low, high = sorted((output.raw(control.low), output.raw(control.high)))
        found.controls[role] = ControlState(
            parameter=output.parameter.full_name,
            value=values.get(role),
            unit=control.unit,
            low=control.low,
            high=control.high,
            max_step=control.max_step,
            ramp_rate=control.ramp_rate,
            safe=device.safe_state.get(role),
            source_value=output.raw(values[role]) if role in values else None,
            source_limits=(low, high),
            source_unit=wiring.controls[source.name].parameter_unit or str(getattr(output.parameter, "unit", "")),
            read_back=source.has_getter,
            name=source.name,
            read_seconds=seconds.get(role, 0.0),
        )
    for pair in device.description.differences:
        if (gap := abs(values.get(pair.first, math.nan) - values.get(pair.second, math.nan))) > pair.limit * (1 + 1e-9):
            found.problems.append(
                f"{sources[pair.first].name} and {sources[pair.second].name} are {gap:.6g} V apart, above their limit "
                f"of {pair.limit:.6g} V. Ramp them back in with --recover."
            )
    for role, meter in device._acquisition.meters.items():
        found.signals[role] = _signal(meter, wiring.integration, device.clock, found)
    return found


def _timed(read: Callable[[], object], clock: Clock) -> float:
    durations: list[float] = []
    while len(durations) < _TIMINGS and sum(durations) < _SLOW:
        began = clock.now()
        read()
        durations.append(clock.now() - began)
    return statistics.median(durations)


def _notes(device: QcodesDevice) -> list[str]:
    # The controls on one instrument share its habits.
    habits: dict[str, list[str]] = {}
    for source in device._ramps.sources.values():
        if trap := trap_of(source.output.parameter):
            habits.setdefault(f"the parameter {trap.habit}", []).append(source.name)
        if not source.has_getter:
            blind = "the source cannot be read back, so neither arrival nor the safe state is verified. Add readback"
            habits.setdefault(blind, []).append(source.name)
    for instrument in device._connection.instruments():
        if instrument and (trap := connecting_trap(type(instrument), {})):
            habits.setdefault(f"the driver {trap.habit}", []).append(instrument.name)
    return [f"{', '.join(names)}: {habit}." for habit, names in habits.items()]


def _find_problems(source: Source, value: float, found: Inspection) -> None:
    control = source.control
    if not control.low <= value <= control.high:
        noise = " If that is the source's offset or noise, raise its resolution."
        found.problems.append(
            f"{source.name} is at {value:.6g} {control.unit}, outside its limits of {control.low:.6g} to "
            f"{control.high:.6g} {control.unit}. Ramp it back in with --recover."
            + (noise if source.is_near(control.low) or source.is_near(control.high) else "")
        )
    try:
        if source.output.is_off():
            found.problems.append(f"The output of {source.name} is off. Switch it on, at a level that the chip stands.")
        for end in (control.low, control.high):
            source.output.require_accepted(end, f"A limit of {source.name}")
        source.confirm_output()
    except (LimitError, DeviceError) as refusal:
        found.problems.append(str(refusal).replace(" Nothing was moved.", ""))


def _signal(meter: Meter, integration: float, clock: Clock, found: Inspection) -> SignalState:
    signal = meter.signal
    value = None
    read_seconds = point_seconds = slope = 0.0
    try:
        value = tidy(meter.reading())
        read_seconds = _timed(meter.reading, clock)
        bus_seconds = _timed(meter.bus.is_in_step, clock) if meter.bus.identity else None
        point_seconds = meter.point_seconds(integration, read_seconds, bus_seconds)
        longer = meter.point_seconds(_LONGER * integration, read_seconds, bus_seconds)
        slope = (longer - point_seconds) / ((_LONGER - 1) * integration)
    except DeviceError as error:
        found.faults.append(str(error))
    if value is not None and abs(value) > signal.limit:
        found.problems.append(
            f"The {signal.title} is {value:.3g} {signal.unit}, above its limit of {signal.limit:.3g} {signal.unit}. "
            "Check the gain, and lower the bias."
        )
    if meter.is_complex:
        found.notes.append(
            f"{signal.title}: the reading is complex, and its {meter.component} is taken. See component."
        )
    limit = signal.limit if math.isfinite(signal.limit) else None
    return SignalState(
        meter.parameter.full_name, value, signal.unit, limit, signal.title, read_seconds, point_seconds, slope
    )
