"""The tables of a device file, each with the checks that concern it alone.

Each number describes the chip, after divider and polarity, and is in the `unit` of its own table.
"""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, StringConstraints, model_validator

from spingym.errors import InputError, UnknownNameError
from spingym.scans import si_factor

from .._description import Control, FastLine, Signal
from ._validation import Table

# Units that take a prefix, such as mV or GHz.
_SI_CONTROL_UNITS = ("V", "A", "T", "Hz", "s", "K", "W")
# Units that take no prefix and no divider.
_OTHER_CONTROL_UNITS = ("dBm", "deg", "rad")
# No gate survives this (V), so a limit beyond it is millivolts under the wrong unit.
_MOST_VOLTS = 100.0
# Steps are planned shorter by twice the resolution, and at least half of each must be left.
LARGEST_RESOLUTION = 1 / 4
# Where no resolution is declared, it is this share of a step.
_DEFAULT_RESOLUTION = 1 / 20
# For a voltage it is at most this (V), which covers a 16-bit source of ±10 V with some noise.
_COARSEST_VOLTS = 5e-4
# For any other quantity it is at most this share of the range.
_COARSEST_SHARE = 1e-4


def tidy(value: float) -> float:
    """Drop what a change of unit adds in the last digits, so that 0.3 V is 300 mV and not a hair above a limit."""
    return float(f"{value:.14g}") + 0.0


def _reference(value: Any) -> Any:
    if isinstance(value, str) and value.strip():
        return value.strip()
    if not callable(value):
        raise InputError(f"{value!r} names no parameter or function. Write it like 'dac.ch1.voltage'.")
    return value


Number = Annotated[float, Field(strict=True)]
Positive = Annotated[float, Field(strict=True, gt=0)]
NotNegative = Annotated[float, Field(strict=True, ge=0)]
Text = Annotated[str, StringConstraints(strict=True, strip_whitespace=True, min_length=1)]
Role = Annotated[str, StringConstraints(strict=True, pattern=r"^[A-Za-z_][A-Za-z0-9_]*$")]
# What the lab calls a gate or a signal, such as `SDP`, `2B` or `I-sd`. A dot would part the name of its table.
Name = Annotated[str, StringConstraints(strict=True, pattern=r"^\w[\w -]*$")]
# A name in a file, and the parameter or function itself in a notebook.
Reference = Annotated[Any, AfterValidator(_reference)]


def is_ambiguous(unit: str) -> bool:
    """Say whether a unit's prefix is read against its case, as MV is for mV. A data file may do so, but not a limit."""
    factor = si_factor(unit)[0]
    return not unit.lower().startswith(("milli", "mega")) and (unit[:1], factor) in (("M", 1e-3), ("m", 1e6))


def _plain_unit(unit: str) -> str:
    if is_ambiguous(unit):
        raise InputError(f"{unit!r} could mean milli or mega. Correct the unit.")
    return unit


Unit = Annotated[Text, AfterValidator(_plain_unit)]


class _InUnit(Table):
    unit: Unit

    @property
    def si_unit(self) -> str:
        return si_factor(self.unit)[1]

    def si(self, value: float) -> float:
        """Return a number of this table in SI units."""
        return tidy(value * si_factor(self.unit)[0])


class FastLineTable(Table):
    """A gate's fast line, in the gate's unit."""

    amplitude: Positive
    slew_rate: Positive


class ControlTable(_InUnit):
    """A control and its source. The source gives `polarity * divider` times what the chip sees."""

    parameter: Reference
    role: Role | None = None
    readback: Reference = None
    slew_rate: Positive | None = None
    limits: tuple[Number, Number]
    max_step: Positive
    ramp_rate: Positive
    divider: Positive = 1.0
    polarity: Annotated[int, Field(strict=True)] = 1
    settle: NotNegative = 0.0
    resolution: NotNegative | None = None
    parameter_unit: Unit | None = None
    start: Number | None = None
    fast: FastLineTable | None = None
    rides_on: Text | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        low, high = self.limits
        if self.si_unit not in (*_SI_CONTROL_UNITS, *_OTHER_CONTROL_UNITS):
            raise UnknownNameError.among("unit", self.unit, ("mV", "mT", *_SI_CONTROL_UNITS, *_OTHER_CONTROL_UNITS))
        if low > high:
            raise InputError(f"the limits are {low:g} and {high:g}. Put the lower one first.")
        if self.si_unit == "V" and self.si(max(-low, high)) > _MOST_VOLTS:
            raise InputError(f"limits of {low:g} to {high:g} {self.unit} pass {_MOST_VOLTS:g} V. Correct the unit.")
        if self.si_unit == "V" and self.max_step > high - low > 0:
            raise InputError(f"max_step is {self.max_step:g} {self.unit}, more than the limits span. Check its unit.")
        if self.polarity not in (1, -1):
            raise InputError(f"polarity is {self.polarity}, but must be 1 or -1. A ratio belongs in divider.")
        if self.si_unit in _OTHER_CONTROL_UNITS and (self.divider, self.polarity) != (1, 1):
            raise InputError(f"a control in {self.unit} takes no divider or polarity. Remove them.")
        if self.fast and self.si_unit != "V":
            raise InputError("only a voltage can have a fast line. Remove fast.")
        if (self.resolution or 0) > self.max_step * LARGEST_RESOLUTION:
            raise InputError(
                f"a source with a resolution of {self.resolution:g} {self.unit} cannot keep to steps of "
                f"{self.max_step:g} {self.unit}. Make max_step at least {1 / LARGEST_RESOLUTION:g} times that."
            )
        return self

    @property
    def si_resolution(self) -> float:
        """The most by which the source's rounding and its readback noise together miss a written value."""
        if self.resolution is not None:
            return self.si(self.resolution)
        span = self.si(self.limits[1] - self.limits[0])
        coarsest = _COARSEST_VOLTS if self.si_unit == "V" else span * _COARSEST_SHARE
        return min(self.si(self.max_step) * _DEFAULT_RESOLUTION, coarsest)

    def control(self, name: str, margin: float = 0.0) -> Control:
        """Return what agents and the guard are told, with `margin` (SI) kept free inside both limits."""
        fast = FastLine(self.si(self.fast.amplitude), self.si(self.fast.slew_rate)) if self.fast else None
        low, high, step, rate = map(self.si, (*self.limits, self.max_step, self.ramp_rate))
        role = self.role or name
        return Control(role, low + margin, high - margin, step, rate, self.si_unit, fast, "" if name == role else name)


class Input(Table):
    """A parameter that is read. It gives `gain` times the signal, with both in SI units."""

    parameter: Reference
    parameter_unit: Unit | None = None
    gain: Number | None = None

    @model_validator(mode="after")
    def _check_gain(self) -> Self:
        if self.gain == 0:
            raise InputError("gain is 0. Give the amplifier's gain, such as 1e8 for 1e8 V/A.")
        return self


class SignalTable(Input, _InUnit):
    """A signal: its meter, the meter's averaging time if that can be set, and the array that records it."""

    role: Role | None = None
    limit: Positive | None = None
    integration_parameter: Reference = None
    time_constant: Positive | None = None
    filter_order: Annotated[int, Field(strict=True, ge=1, le=8)] | None = None
    component: Literal["x", "y", "magnitude"] | None = None
    array: Input | None = None

    @model_validator(mode="after")
    def _check_limit(self) -> Self:
        if self.limit is None and self.si_unit == "A":
            raise InputError(f"limit is missing. Give the current, in {self.unit}, above which a run must stop.")
        if self.time_constant and self.integration_parameter:
            raise InputError("integration_parameter sets the time constant. Remove it or time_constant.")
        return self

    def signal(self, name: str) -> Signal:
        """Return what agents and the guard are told."""
        role = self.role or name
        return Signal(role, self.si_unit, self.si(self.limit) if self.limit else math.inf, "" if name == role else name)


class WatchTable(Table):
    """How closely limits and sources are watched.

    Attributes:
        volts: no gate moves further (V) without a reading of each signal that has a limit.
        seconds: nor does more time (s) pass.
        points: within a sweep, a moving source is read back after this many points at the latest.
    """

    volts: Positive = 0.025
    seconds: Positive = 1.0
    points: Annotated[int, Field(strict=True, ge=1)] = 32


class BufferedTable(Table):
    """Sweeps that a QDAC-II plays by itself: for each signal, the trigger output that is cabled to its meter."""

    triggers: Annotated[dict[Text, Annotated[int, Field(strict=True, ge=1, le=5)]], Field(min_length=1)]


class EmulationTable(Table):
    """The simulated chip behind emulated instruments. The keys are those of a virtual rack."""

    simulator: Text
    seed: Annotated[int, Field(strict=True, ge=0)] = 0
    difficulty: Text = "lab"
    options: dict[str, Any] = Field(default_factory=dict)
    imperfections: Text | None = None
    start: dict[str, Number] = Field(default_factory=dict)


class DifferenceTable(_InUnit):
    """The largest voltage between two gates."""

    gates: tuple[Text, Text]
    limit: Positive


class DigitiserTable(Table):
    """What takes traces (Hz, s), and the parameter that sets a record's length, in samples or as a time."""

    sample_rate: Positive
    bandwidth: Positive
    longest: Positive
    samples_parameter: Reference = None
    duration_parameter: Reference = None


class GeneratorTable(Table):
    """The user's functions that start a waveform generator and bring it back to rest."""

    play: Reference
    stop: Reference = None


class FastSweepTable(GeneratorTable):
    """Sweeps on the fast lines, and the usual time (s) for one of their pixels."""

    integration: Positive


class DriveTable(Table):
    """The range of frequencies (Hz) and the largest power (dBm) of a burst."""

    frequencies: tuple[Positive, Positive]
    max_power: Number

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.frequencies[0] > self.frequencies[1]:
            raise InputError("put the lower of the two frequencies first.")
        return self
