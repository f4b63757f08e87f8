"""Read each control and signal of a device once, and say what would stop a run. Nothing is written."""

import math
from dataclasses import dataclass

from spingym.errors import DeviceError, LimitError

from . import _parameters as parameters
from ._meter import Meter
from ._qcodes_device import QcodesDevice
from ._source import Source
from ._tables import tidy


@dataclass(frozen=True)
class ControlState:
    """A control at the chip, in its SI `unit`, and its source, in `source_unit`. `value` is None if it was not read."""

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


@dataclass(frozen=True)
class SignalState:
    """A signal at the chip, in its SI `unit`. `value` is None if it was not read, and `limit` if there is none."""

    parameter: str
    value: float | None
    unit: str
    limit: float | None


@dataclass(frozen=True)
class Inspection:
    """What the instruments said: `faults` are readings that failed, and `problems` are values that stop a run."""

    chip: str
    controls: dict[str, ControlState]
    signals: dict[str, SignalState]
    faults: list[str]
    problems: list[str]


def inspect_device(device: QcodesDevice) -> Inspection:
    """Read everything that can be read. One instrument's fault does not hide the others."""
    device._require_open()
    found = Inspection(device._wiring.chip, {}, {}, [], [])
    values: dict[str, float] = {}
    for name, source in device._ramps.sources.items():
        try:
            values[name] = source.read()
        except DeviceError as error:
            found.faults.append(str(error))
    if not found.faults:
        values = device.description.named(device.position())
    for name, source in device._ramps.sources.items():
        unit = device._wiring.controls[name].parameter_unit or str(getattr(source.parameter, "unit", ""))
        found.controls[name] = _control(source, values.get(name), device.safe_state.get(name), unit, found.problems)
    for pair in device.description.differences:
        if (gap := abs(values.get(pair.first, math.nan) - values.get(pair.second, math.nan))) > pair.limit * (1 + 1e-9):
            found.problems.append(
                f"{pair.first} and {pair.second} are {gap:.6g} V apart, above their limit of {pair.limit:.6g} V. "
                "Ramp them back in with --recover."
            )
    for name, meter in device._acquisition.meters.items():
        found.signals[name] = _signal(meter, found)
    return found


def _control(source: Source, value: float | None, safe: float | None, unit: str, problems: list[str]) -> ControlState:
    control = source.control
    if value is not None and not control.low <= value <= control.high:
        noise = " If that is the source's offset or noise, raise its resolution."
        problems.append(
            f"{source.name} is at {value:.6g} {control.unit}, outside its limits of {control.low:.6g} to "
            f"{control.high:.6g} {control.unit}. Ramp it back in with --recover."
            + (noise if source.is_near(control.low) or source.is_near(control.high) else "")
        )
    low, high = sorted((source.raw(control.low), source.raw(control.high)))
    try:
        for end in (low, high):
            parameters.require_accepted(source.parameter, end, f"A limit of {source.name}")
    except LimitError as refusal:
        problems.append(str(refusal).replace(" Nothing was moved.", ""))
    return ControlState(
        parameter=source.parameter.full_name,
        value=value,
        unit=control.unit,
        low=control.low,
        high=control.high,
        max_step=control.max_step,
        ramp_rate=control.ramp_rate,
        safe=safe,
        source_value=None if value is None else source.raw(value),
        source_limits=(low, high),
        source_unit=unit,
        read_back=source.has_getter,
    )


def _signal(meter: Meter, found: Inspection) -> SignalState:
    signal = meter.signal
    value = None
    try:
        value = tidy(meter.reading())
    except DeviceError as error:
        found.faults.append(str(error))
    if value is not None and abs(value) > signal.limit:
        found.problems.append(
            f"The {signal.name} is {value:.3g} {signal.unit}, above its limit of {signal.limit:.3g} {signal.unit}. "
            "Check the gain, and lower the bias."
        )
    limit = signal.limit if math.isfinite(signal.limit) else None
    return SignalState(meter.parameter.full_name, value, signal.unit, limit)
