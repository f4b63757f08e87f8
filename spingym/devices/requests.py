"""Measurement requests. Each is a value, in SI units, and does nothing until a guard carries it out.

In every request, `at` gives the values of some controls. The others stay where they are.
"""

import math
import numbers
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field

import numpy as np

from spingym.errors import LimitError
from spingym.scans import Axis, Floats

from ._description import Description


def finite(name: str, value: object) -> float:
    """Return a plain float, or refuse what is not a finite real number."""
    if type(value) is not float and (isinstance(value, bool) or not isinstance(value, numbers.Real)):
        raise LimitError(f"{name} must be a number, not {value!r}. Nothing was moved.")
    if not math.isfinite(value):
        raise LimitError(f"{name} must be finite, not {value}. Nothing was moved.")
    return float(value)


def finite_values(values: Mapping[str, float]) -> dict[str, float]:
    """Return a copy with plain floats, so that nothing can change them after they were checked."""
    if not isinstance(values, Mapping):
        raise LimitError(f"Control values must map names to numbers, not be {values!r}. Nothing was moved.")
    return {name: finite(name, value) for name, value in values.items()}


def _seconds(name: str, value: float) -> float:
    if (seconds := finite(name, value)) <= 0:
        raise LimitError(f"{name} must be above zero, not {value} s. Nothing was moved.")
    return seconds


def _count(name: str, value: int, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or value < least:
        raise LimitError(f"{name} must be a whole number from {least} up, not {value!r}. Nothing was moved.")
    return int(value)


@dataclass(frozen=True)
class Sweep:
    """Evenly spaced setpoints from `start` to `stop`.

    Where `along` is a control's name, they are that control's own values. Where it is a direction, such as
    `{"PL": -0.4, "DFL": 1}` for a virtual gate, they are multiples of it, added to the request's `at`.

    Args:
        along: a control's name, or how far each control moves for one unit of the sweep.
        start, stop: the first and the last setpoint, in the control's SI unit.
        points: how many there are, two or more.

    Examples:
        >>> Sweep("TG", 0.0, 1.0, 3).values.tolist()
        [0.0, 0.5, 1.0]
    """

    along: str | Mapping[str, float]
    start: float
    stop: float
    points: int

    def __post_init__(self) -> None:
        vars(self).update(
            along=self.along if isinstance(self.along, str) else finite_values(self.along),
            start=finite("A sweep's start", self.start),
            stop=finite("A sweep's stop", self.stop),
            points=_count("A sweep's points", self.points, 2),
        )
        if not any(self.direction.values()):
            raise LimitError("A sweep's direction must move at least one control. Nothing was moved.")

    @property
    def direction(self) -> Mapping[str, float]:
        """How far each control moves for one unit of the sweep."""
        return {self.along: 1.0} if isinstance(self.along, str) else self.along

    @property
    def values(self) -> Floats:
        """The setpoints."""
        return np.linspace(self.start, self.stop, self.points, dtype=np.float64)

    def axis(self, description: Description) -> Axis:
        """Return the axis that a Scan of this sweep has."""
        moved = [name for name, weight in self.direction.items() if weight]
        units = {description.control(name).unit for name in moved}
        name = self.along if isinstance(self.along, str) else f"offset along {', '.join(moved)}"
        return Axis(name, self.values, units.pop() if len(units) == 1 else "")


@dataclass(frozen=True)
class _Request:
    _: KW_ONLY
    at: Mapping[str, float] = field(default_factory=dict)
    signal: str | None = None

    def __post_init__(self) -> None:
        vars(self).update(at=finite_values(self.at))


@dataclass(frozen=True)
class _Averaged(_Request):
    _: KW_ONLY
    integration: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.integration is not None:
            vars(self).update(integration=_seconds("The integration time", self.integration))


@dataclass(frozen=True)
class Move(_Request):
    """Ramp to `at` and read nothing. The answer is a Scan with no values.

    Args:
        at: values by control, in SI units.
        signal: the one whose name and unit the empty answer has.
    """


@dataclass(frozen=True)
class Point(_Averaged):
    """One reading. The answer is a Scan with one value and no axes.

    Args:
        at: values by control, in SI units.
        signal: which one to read. By default, the device's first.
        integration: the averaging time (s). By default, the device's usual one.
    """


@dataclass(frozen=True)
class Line(_Averaged):
    """Readings along a sweep. The answer is a Scan with one axis.

    Args:
        x: the sweep.
        fast: the DC sources rest at its middle, and the fast lines do the sweeping.
        at, signal, integration: as for a `Point`.
    """

    x: Sweep
    fast: bool = False


@dataclass(frozen=True)
class Map(_Averaged):
    """A row of `x` for each value of `y`. The answer is a Scan with the axes y and x.

    Args:
        x, y: the inner and the outer sweep.
        fast: the DC sources rest at the map's centre, and the fast lines do the sweeping.
        snake: alternate rows run backwards, which saves the flyback. The answer is in the same order either way.
        at, signal, integration: as for a `Point`.
    """

    x: Sweep
    y: Sweep
    fast: bool = False
    snake: bool = False


@dataclass(frozen=True)
class Trace(_Request):
    """The signal against time, at the digitiser's sample rate. The answer is a Scan with a time axis (s).

    Args:
        duration: of the record (s).
        at, signal: as for a `Point`.
    """

    duration: float

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self).update(duration=_seconds("A trace's duration", self.duration))


@dataclass(frozen=True)
class Burst:
    """A microwave burst at the start of a segment.

    Args:
        frequency: in Hz.
        power: at the source, in dBm.
        duration: in seconds.
    """

    frequency: float
    power: float
    duration: float

    def __post_init__(self) -> None:
        vars(self).update(
            frequency=finite("A burst's frequency", self.frequency),
            power=finite("A burst's power", self.power),
            duration=_seconds("A burst's duration", self.duration),
        )


@dataclass(frozen=True)
class Segment:
    """One stage of a pulse sequence.

    Args:
        levels: offsets (V) on the fast lines, by gate.
        duration: how long they are held (s).
        burst: played at the segment's start.
    """

    levels: Mapping[str, float]
    duration: float
    burst: Burst | None = None

    def __post_init__(self) -> None:
        vars(self).update(levels=finite_values(self.levels), duration=_seconds("A segment's duration", self.duration))
        if self.burst and self.burst.duration > self.duration:
            raise LimitError(f"A burst of {self.burst.duration} s does not fit in a segment of {self.duration} s.")


@dataclass(frozen=True)
class Shots(_Request):
    """`count` repeats of a pulse sequence. The answer has one row a shot, sampled over the whole sequence.

    Args:
        segments: the stages of one shot, in order.
        count: the number of shots.
        at, signal: as for a `Point`.
    """

    segments: tuple[Segment, ...]
    count: int

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self).update(segments=tuple(self.segments), count=_count("The number of shots", self.count, 1))
        if not self.segments:
            raise LimitError("A pulse sequence needs at least one segment. Nothing was moved.")

    @property
    def duration(self) -> float:
        """The length of one shot (s)."""
        return sum(segment.duration for segment in self.segments)


Request = Move | Point | Line | Map | Trace | Shots
