"""Locate the pairs around a first one, on a lattice that need not be even.

A pair lies where a transition of the left dot crosses one of the right dot. So only one pair in each column and each
row is searched for, and every other one is the fourth corner of a parallelogram.
"""

import itertools
from collections.abc import Mapping

import numpy as np
from scipy import ndimage

from spingym.devices import Description, Line, Plan, Sweep
from spingym.scans import Floats

from .layout import at_plungers, pair_window
from .sighting import Sighting, sight

# A pair's column and row, counted from the first pair.
Cell = tuple[int, int]

# Until one is measured, the step to the next pair is taken to be this many windows along one plunger.
_FIRST_STEP = 1.5
# The other plunger pulls on the same dot, so it goes back by this share.
_FIRST_PULL = 0.08
# The line to the next pair begins this many windows away, just outside the last one.
_NEAREST = 0.5
# It ends this many away, past a cell that is more than twice as wide as usual.
_FURTHEST = 3.6
# Its step, in windows, puts four points in a pair.
_LINE_STEP = 0.11
# It is on a pair where the current passes this share of the first pair's.
_LEAST_SHARE = 0.15
# That current must also stand this many sigma out of the noise.
_LEAST_SIGMAS = 5.0
# The map that centres a pair: its side in windows, and in pixels.
_CLOSE_MAP = (1.05, 9)
# The same where the line met nothing, and the pair may be anywhere in its cell.
_WIDE_MAP = (2.0, 16)


def shell(size: int) -> list[Cell]:
    """Return the cells that a square of this side adds to the one before it. The smallest is 3 x 3 around (0, 0)."""

    def square(side: int) -> set[Cell]:
        span = range(-((side - 1) // 2), side // 2 + 1)
        return set(itertools.product(span, span)) if side >= 3 else set()

    return sorted(square(size) - square(size - 1))


class PairGrid:
    """The pairs that have been located so far.

    Args:
        description: the device's, with the measured `pair_window`.
        at: the barriers and the bias at which the pairs lie.
        first: the pair of the cell (0, 0).
        room: the lowest and the highest plunger voltages that a pair may have.
    """

    def __init__(self, description: Description, at: Mapping[str, float], first: Sighting, room: Floats) -> None:
        self._description = description
        self._at = at
        self._first = first
        self._room = room
        self._window = pair_window(description)
        self._centres: dict[Cell, Floats | None] = {(0, 0): first.centre}
        self._steps = _FIRST_STEP * self._window * np.array([[1, -_FIRST_PULL], [-_FIRST_PULL, 1]])

    def locate(self, cell: Cell) -> Plan[Floats | None]:
        """Return the plunger voltages of a cell's pair, or None if it was not found or lies outside the room."""
        if cell not in self._centres:
            centre = yield from (self._fourth_corner(cell) if all(cell) else self._next_in_line(cell))
            within = centre is not None and ((self._room[0] <= centre) & (centre <= self._room[1])).all()
            self._centres[cell] = centre if within else None
        return self._centres[cell]

    def _fourth_corner(self, cell: Cell) -> Plan[Floats | None]:
        in_row = yield from self.locate((cell[0], 0))
        in_column = yield from self.locate((0, cell[1]))
        return None if in_row is None or in_column is None else in_row + in_column - self._first.centre

    def _next_in_line(self, cell: Cell) -> Plan[Floats | None]:
        axis = 0 if cell[0] else 1
        side = 1 if cell[axis] > 0 else -1
        last = yield from self.locate((cell[0] - side, 0) if axis == 0 else (0, cell[1] - side))
        if last is None:
            return None
        step = side * self._steps[axis]
        hit = yield from self._first_current(last, step / np.linalg.norm(step))
        place, size = (last + step, _WIDE_MAP) if hit is None else (hit, _CLOSE_MAP)
        sighting = yield from sight(self._description, self._at, place, *size)
        if sighting and not sighting.is_whole:
            sighting = yield from sight(self._description, self._at, sighting.centre, *_CLOSE_MAP)
        if sighting is None:
            return None
        moved = side * (sighting.centre - last)
        # Any other pair lies off to one side, or is the last one again.
        if moved[axis] < max(_NEAREST * self._window, 1.5 * abs(moved[1 - axis])):
            return None
        self._steps[axis] = moved
        return sighting.centre

    def _first_current(self, last: Floats, direction: Floats) -> Plan[Floats | None]:
        """Return the middle of the first stretch of current on a line that leaves the last pair."""
        ends = np.clip(last + self._window * np.outer([_NEAREST, _FURTHEST], direction), *self._room)
        points = round(float(np.linalg.norm(ends[1] - ends[0])) / (_LINE_STEP * self._window))
        if points < 3:
            return None
        sweep = Sweep(at_plungers(ends[1] - ends[0]), 0.0, 1.0, points)
        scan = yield Line(sweep, at={**self._at, **at_plungers(ends[0])})
        picture = self._first.picture
        current = picture.sign * scan.values
        current -= np.quantile(current, 0.2)
        flows = current > max(_LEAST_SHARE * self._first.frame.current, _LEAST_SIGMAS * picture.noise)
        # The dark gaps between a pair's lines do not part it.
        stretches, count = ndimage.label(ndimage.maximum_filter1d(flows, 3))
        return ends[0] + scan.x.values[stretches == 1].mean() * (ends[1] - ends[0]) if count else None
