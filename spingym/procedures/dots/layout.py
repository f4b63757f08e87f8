"""The gates of a dot array, and the coordinates in which its procedures work.

A position holds each plunger's voltage in expected cells, with the sign that loads carriers.
"""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from spingym.devices import Description, Line, Map, Sweep
from spingym.scans import Floats

# The name of the sensing dot's gate.
SENSOR = "S"
# Where the description's scales give none: the addition voltage (V) of a small gate-defined dot.
_CELL = 0.03


def plunger(dot: int) -> str:
    """Return the name of a dot's plunger. Dots count from 0, and plungers from P1."""
    return f"P{dot + 1}"


def plungers(description: Description) -> tuple[str, ...]:
    """Return P1, P2, ..., as far as the device has them."""
    return tuple(itertools.takewhile(description.names.__contains__, map(plunger, itertools.count())))


def pair_of(first: int) -> list[int]:
    """Return the indices of a dot and the next."""
    return [first, first + 1]


def covering_pairs(dots: int) -> list[int]:
    """Return the first dots of the fewest pairs that hold every dot."""
    return sorted({*range(0, dots - 1, 2), dots - 2})


def cross_talk_names(first: int) -> tuple[str, str]:
    """Return the names of a pair's two terms. `P1_P2` is the pull of P2 on dot 1, as a share of that of P1."""
    one, other = map(plunger, pair_of(first))
    return f"{one}_{other}", f"{other}_{one}"


@dataclass(frozen=True, eq=False)
class Window:
    """The positions `centre + place @ axes`, for every place from -1 to 1 along each axis."""

    centre: Floats
    axes: Floats

    def positions(self, places: Floats) -> Floats:
        """Return the positions of places."""
        return self.centre + places @ self.axes

    @property
    def reach(self) -> Floats:
        """How far each plunger moves from the centre."""
        return np.abs(self.axes).sum(axis=0)


class Layout:
    """A device's plungers with their limits, from the scales `addition_voltage` (V) and `polarity` (-1 for holes)."""

    def __init__(self, description: Description) -> None:
        self.description = description
        self.gates = plungers(description)
        self.dots = len(self.gates)
        self._limits = np.array([(control.low, control.high) for control in map(description.control, self.gates)]).T
        self.set_unit(description.scales.get("addition_voltage", _CELL) * description.scales.get("polarity", 1.0))

    def set_unit(self, unit: float) -> None:
        """Count positions in this voltage (V) from now on: the width of a cell, with the sign that loads carriers."""
        self.unit = unit
        self.low, self.high = np.sort(self._limits / unit, axis=0)

    def position(self, controls: Mapping[str, float]) -> Floats:
        """Return the position of named voltages."""
        return np.array([controls[gate] for gate in self.gates]) / self.unit

    def controls(self, position: Floats) -> dict[str, float]:
        """Return a position's voltages, within their limits."""
        return dict(zip(self.gates, np.clip(position * self.unit, *self._limits).tolist(), strict=True))

    def direction(self, axis: Floats) -> dict[str, float]:
        """Return the voltages by which a step along an axis moves the plungers."""
        return {gate: step for gate, step in zip(self.gates, map(float, axis * self.unit), strict=True) if step}

    def fit(self, window: Window) -> Window:
        """Return the window shrunk and moved as little as the plungers' limits allow."""
        # A hair's breadth keeps rounding from carrying a corner past a limit.
        room = (self.high - self.low) / 2 * (1 - 1e-9) / np.maximum(window.reach, 1e-12)
        axes = window.axes * np.where(window.axes != 0, np.minimum(room, 1.0), 1.0).min(axis=1, keepdims=True)
        reach = np.abs(axes).sum(axis=0) * (1 + 1e-10)
        return Window(np.clip(window.centre, self.low + reach, self.high - reach), axes)

    def is_fast(self, sweeps: Iterable[Sweep]) -> bool:
        """Say whether the fast lines can carry these sweeps at once."""
        reach: dict[str, float] = {}
        for sweep in sweeps:
            for gate, weight in sweep.direction.items():
                reach[gate] = reach.get(gate, 0.0) + abs(weight * (sweep.stop - sweep.start)) / 2
        lines = ((self.description.control(gate).fast, volts) for gate, volts in reach.items())
        return self.description.fast_integration is not None and all(f and v <= f.amplitude for f, v in lines)

    def map(self, x: Sweep, y: Sweep, at: Mapping[str, float], dwell: float = 1.0) -> Map:
        """Return a map on the fast lines, with `dwell` times their usual pixel, or else a snaking DC map."""
        if (pixel := self.description.fast_integration) and self.is_fast((x, y)):
            return Map(x, y, fast=True, at=at, integration=dwell * pixel)
        return Map(x, y, snake=True, at=at)

    def line(self, x: Sweep, at: Mapping[str, float], dwell: float = 1.0) -> Line:
        """Return a line on the fast lines, with `dwell` times their usual pixel, or else a DC line."""
        if (pixel := self.description.fast_integration) and self.is_fast((x,)):
            return Line(x, fast=True, at=at, integration=dwell * pixel)
        return Line(x, at=at)
