"""What a lab knows about a device before it measures: controls, limits, signals and rough scales."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from spingym.errors import InputError, UnknownNameError
from spingym.scans import Floats


def _require_positive(owner: str, **values: float | None) -> None:
    for name, value in values.items():
        if value is not None and not value > 0:
            raise InputError(f"{owner}: {name} is {value}, but must be above zero.")


@dataclass(frozen=True)
class FastLine:
    """A gate's high-frequency line.

    Args:
        amplitude: the largest offset (V, either sign) that it may carry.
        slew_rate: how fast (V/s) a sweep on it may move.
    """

    amplitude: float
    slew_rate: float

    def __post_init__(self) -> None:
        _require_positive("Fast line", amplitude=self.amplitude, slew_rate=self.slew_rate)


@dataclass(frozen=True)
class Control:
    """A gate, bias, field, drive frequency or burst time, named after its role.

    Args:
        name: its role, such as `PL` for a plunger.
        low, high: the limits that it never leaves, in `unit`.
        max_step: the largest jump, in `unit`. A longer move is ramped.
        ramp_rate: the speed of a ramp, in `unit` per second.
        unit: an SI unit.
        fast: its high-frequency line, if it has one.
        label: the lab's own name for it, where that is not the role.
    """

    name: str
    low: float
    high: float
    max_step: float
    ramp_rate: float
    unit: str = "V"
    fast: FastLine | None = None
    label: str = ""

    def __post_init__(self) -> None:
        if not (math.isfinite(self.low) and math.isfinite(self.high) and self.low <= self.high):
            raise InputError(f"{self.name}: the limits {self.low} and {self.high} must be finite, the lower one first.")
        _require_positive(self.name, max_step=self.max_step, ramp_rate=self.ramp_rate)

    @property
    def title(self) -> str:
        """What messages and reports call it: the lab's name, or else the role."""
        return self.label or self.name


@dataclass(frozen=True)
class DifferenceLimit:
    """The largest voltage that two neighbouring gates may hold between them.

    Args:
        first, second: the gates' names.
        limit: the voltage (V, either sign).
    """

    first: str
    second: str
    limit: float

    def __post_init__(self) -> None:
        _require_positive(f"{self.first} - {self.second}", limit=self.limit)


@dataclass(frozen=True)
class Signal:
    """A quantity that can be read.

    Args:
        name: its role.
        unit: an SI unit.
        limit: a reading of more than this size, in `unit`, stops the run.
        label: the lab's own name for it, where that is not the role.
    """

    name: str = "current"
    unit: str = "A"
    limit: float = math.inf
    label: str = ""

    def __post_init__(self) -> None:
        _require_positive(self.name, limit=self.limit)

    @property
    def title(self) -> str:
        """What messages and reports call it: the lab's name, or else the role."""
        return self.label or self.name


@dataclass(frozen=True)
class Digitiser:
    """What takes time traces.

    Args:
        sample_rate: samples a second (Hz).
        bandwidth: of the signal that reaches it (Hz).
        longest: the longest record that it can take (s).
    """

    sample_rate: float
    bandwidth: float
    longest: float

    def __post_init__(self) -> None:
        _require_positive("Digitiser", sample_rate=self.sample_rate, bandwidth=self.bandwidth, longest=self.longest)


@dataclass(frozen=True)
class Drive:
    """The limits of a microwave burst.

    Args:
        low, high: the range of frequencies (Hz).
        max_power: the largest power (dBm).
    """

    low: float
    high: float
    max_power: float


@dataclass(frozen=True)
class Description:
    """Everything about a device that an agent may know.

    Attributes:
        controls: in the order of every array of control values.
        signals: the first one answers a request that names none. One called `leakage` is the gates' leakage current.
        differences: limits between neighbouring gates.
        integration: the time (s) over which a DC point averages, unless a request says otherwise.
        fast_integration: the same for a pixel on the fast lines. None if the rack cannot sweep them.
        digitiser: None if the rack cannot take traces.
        pulses: whether the rack can play pulse sequences.
        drive: None if the rack has no microwave source.
        scales: rough figures from experience with such devices, in SI units. Each environment names those it reads.
    """

    controls: tuple[Control, ...]
    signals: tuple[Signal, ...] = (Signal(),)
    differences: tuple[DifferenceLimit, ...] = ()
    integration: float = 0.02
    fast_integration: float | None = None
    digitiser: Digitiser | None = None
    pulses: bool = False
    drive: Drive | None = None
    scales: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not self.controls or not self.signals:
            raise InputError("A device needs at least one control and one signal.")
        if len(set(self.names)) < len(self.names):
            raise InputError(f"Controls must have different names, but they are {', '.join(self.names)}.")
        _require_positive("Device", integration=self.integration, fast_integration=self.fast_integration)
        for pair in self.differences:
            if self.index(pair.first) == self.index(pair.second):
                raise InputError(f"A difference limit needs two gates, but names {pair.first} twice.")

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The controls' names, in order."""
        return tuple(control.name for control in self.controls)

    def index(self, name: str) -> int:
        """Return a control's place in arrays of control values. A name that is no role may be the lab's own."""
        try:
            return self.names.index(name)
        except ValueError:
            labels = [control.label for control in self.controls]
            if name and name in labels:
                return labels.index(name)
            raise UnknownNameError.among("control", name, self.names) from None

    def control(self, name: str) -> Control:
        """Return the control of this name."""
        return self.controls[self.index(name)]

    def clip(self, name: str, value: float) -> float:
        """Return the value, or the control's limit that is nearest to it."""
        control = self.control(name)
        return float(min(max(value, control.low), control.high))

    def signal(self, name: str | None = None) -> Signal:
        """Return the signal of this name, or the first one."""
        for signal in self.signals:
            if name in (None, signal.name):
                return signal
        for signal in self.signals:
            if name == signal.title:
                return signal
        raise UnknownNameError.among("signal", str(name), (signal.name for signal in self.signals))

    def vector(self, values: Mapping[str, float], rest: Floats | None = None) -> Floats:
        """Return named values as an array. Controls that are not named take their value in `rest`, or zero."""
        vector = np.zeros(len(self.controls)) if rest is None else np.array(rest, dtype=float)
        for name, value in values.items():
            vector[self.index(name)] = value
        return vector

    def named(self, vector: Floats) -> dict[str, float]:
        """Return an array of control values by name."""
        return dict(zip(self.names, map(float, vector), strict=True))

    def can_sweep_fast(self, *names: str) -> bool:
        """Say whether these gates can be swept on their fast lines."""
        return self.fast_integration is not None and all(self.control(name).fast for name in names)
