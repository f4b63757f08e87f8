"""Count a dot's carriers by what they do to a line of its neighbour.

Each carrier that leaves a dot lowers the neighbour's lines a little. So one of those lines, the witness, is followed
while the dot is unloaded. It has a kink for each carrier, and runs straight once the dot is empty. The dot's own steps
are not used, so a stray dot's line is not counted, and a carrier that is slow or faint is.
"""

import functools
import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spingym.devices import Plan
from spingym.learned.images import vertex
from spingym.scans import Floats

from .cuts import LineCutter
from .layout import Window

# Each row reaches this far (cells) to either side of where the witness is expected, which is more than any kink.
_REACH = 0.4
# A step below this share of the witness's is not the witness.
_LEAST_SHARE = 0.5
# The slopes that are tried. A first guess at the virtual gates is off by less than the largest.
_SLOPES = np.linspace(-0.45, 0.45, 91)
# A new plateau must lower the sum of squares (cells squared) by this much. A row's own error is about 0.012 cells.
_PLATEAU_COST = 0.003
# A rise below this (cells) is no kink.
_LEAST_KINK = 0.04
# One dot's kinks are alike to within this share.
_ALIKE = 0.42
# At least this share of the rows must lie on a plateau.
_LEAST_ON_PLATEAUS = 0.5
# Below its last kink the witness must run straight for so many cells. A first cell can be twice as wide as the next.
_STRAIGHT = 2.5
# No cell is taken to be wider than this.
_WIDEST_CELL = 1.9


class Rows(NamedTuple):
    """How a witness is followed.

    Attributes:
        spacing: of the rows (cells).
        points: in a row.
        sweeps: that are averaged into one row.
        integration: the time (s) of a point in one sweep.
        fast: whether the fast lines sweep.
    """

    spacing: float
    points: int
    sweeps: int
    integration: float
    fast: bool = False


@dataclass(frozen=True, eq=False)
class Staircase:
    """The course of a witness. Lengths are in cells.

    Attributes:
        slope: of its straight parts.
        kinks: where it rises, one entry for each carrier, lowest first.
        rise: at one kink.
        clean: whether it is straight between the kinks, and those are all alike.
    """

    slope: float
    kinks: Floats
    rise: float
    clean: bool


@functools.cache
def _step_shapes(points: int) -> Floats:
    """Return a step between every two points, one row each, less the straight line that fits it best."""
    steps = np.triu(np.ones((points, points)), 1)[:-1]
    straight = np.vander(np.linspace(-1, 1, points), 2)
    return steps - steps @ straight @ np.linalg.pinv(straight)


def fit_step(values: Floats) -> tuple[float, float]:
    """Return the place (from -1 to 1) and the height of the one upward step that best fits a sloping sweep."""
    shapes = _step_shapes(len(values))
    sizes = np.linalg.norm(shapes, axis=1)
    scores = shapes @ values / sizes
    best = int(scores[1:-1].argmax()) + 1
    place = best + 0.5 + float(np.clip(vertex(*scores[best - 1 : best + 2]), -0.5, 0.5))
    return 2 * place / (len(values) - 1) - 1, float(scores[best] / sizes[best])


def _plateaus(along: Floats, across: Floats) -> tuple[float, list[slice]]:
    """Return the slope, and the split into runs of rows, with which level runs fit best. Each run has a cost."""
    levels = across - np.outer(_SLOPES, along)
    sums, squares = (np.pad(np.cumsum(levels**power, axis=1), ((0, 0), (1, 0))) for power in (1, 2))
    # For each slope and each number of rows: the least cost of those rows, and where their last run begins.
    costs = np.zeros(sums.shape)
    begins = np.zeros(sums.shape, int)
    for end in range(1, len(along) + 1):
        misfits = squares[:, [end]] - squares[:, :end] - (sums[:, [end]] - sums[:, :end]) ** 2 / np.arange(end, 0, -1)
        begins[:, end] = (costs[:, :end] + misfits).argmin(axis=1)
        costs[:, end] = (costs[:, :end] + misfits).min(axis=1) + _PLATEAU_COST
    best = int(costs[:, -1].argmin())
    borders = [len(along)]
    while borders[0]:
        borders.insert(0, int(begins[best, borders[0]]))
    return float(_SLOPES[best]), list(itertools.starmap(slice, itertools.pairwise(borders)))


def fit_staircase(along: Floats, across: Floats) -> Staircase:
    """Find the kinks of a witness.

    Args:
        along: the place (cells) of each row, in rising order.
        across: the witness's place (cells) in each row, or NaN where it did not show.
    """
    rows = len(along)
    along = along[np.isfinite(across)]
    across = across[np.isfinite(across)]
    slope, runs = _plateaus(along, across)
    # A single row lies on the ramp between two plateaus, or shows another line.
    runs = [run for run in runs if run.stop - run.start > 1]
    rises = np.diff([np.median(across[run] - slope * along[run]) for run in runs])
    if not (rises > _LEAST_KINK).any():
        return Staircase(slope, np.empty(0), 0.0, False)
    rise = float(np.median(rises[rises > max(_LEAST_KINK, _ALIKE * rises.max())]))
    carriers = np.rint(rises / rise)
    places = [(along[lower.stop - 1] + along[upper.start]) / 2 for lower, upper in itertools.pairwise(runs)]
    alike = (np.abs(rises / rise - carriers) < _ALIKE).all() and set(carriers) <= {0, 1}
    covered = sum(run.stop - run.start for run in runs) >= _LEAST_ON_PLATEAUS * rows
    return Staircase(slope, np.array(places)[carriers > 0], rise, bool(alike and covered))


class Witness:
    """A neighbour's line, and the rows that have followed it.

    Args:
        cutter: which knows the sign of a step.
        start: a position on the line.
        axes: the move by one cell of the dot that is counted, and then that of the neighbour.
        height: of the line's step, as `ChargeSteps.heights` gives it.
        rows: how to follow it.
    """

    def __init__(self, cutter: LineCutter, start: Floats, axes: Floats, height: float, rows: Rows) -> None:
        self._cutter = cutter
        self._start = start
        self._axes = axes
        self._height = height
        self._rows = rows
        # The line's place in each row, by the row's number.
        self._places: dict[int, float] = {}

    def follow(self, above: float, carriers: int) -> Plan[Staircase | None]:
        """Follow the line up for `above` cells, and then down until it is straight or shows too many kinks.

        Args:
            above: far enough to add a carrier.
            carriers: how many the dot is thought to hold at the start.

        Returns:
            Its course, counted from the start. None if it was lost, or the limits left no room.
        """
        spacing = self._rows.spacing
        yield from self._cutter.scanner.sensor.tune(self._cutter.scanner.layout.fit(Window(self._start, self._axes)))
        if not (yield from self._take_rows(range(round(above / spacing) + 1))):
            return None
        depth = max(carriers - 0.5, 0) + _STRAIGHT - 0.5 * (not carriers)
        while (yield from self._take_rows(range(min(self._places) - 1, -round(depth / spacing) - 1, -1))):
            numbers = sorted(self._places)
            along = spacing * np.array(numbers)
            across = np.array([self._places[number] for number in numbers])
            course = fit_staircase(along, across)
            if not course.clean or np.count_nonzero(course.kinks < 0) > carriers + 1:
                return course
            wanted = _STRAIGHT - course.kinks[0]
            if wanted < spacing - along[np.isfinite(across)][0]:
                return course
            depth = max(wanted, depth + spacing)
            if depth > (carriers + 1) * _WIDEST_CELL + _STRAIGHT:
                break
        return None

    def _take_rows(self, numbers: range) -> Plan[bool]:
        """Find the line in each of these rows. Say False if it is lost for a whole cell, or a row is out of bounds."""
        scanner = self._cutter.scanner
        rows = self._rows
        for number in numbers:
            found = [(abs(number - other), place) for other, place in self._places.items() if np.isfinite(place)]
            nearest = sorted(found)[:3] or [(number, 0.0)]
            expected = float(np.median([place for _, place in nearest]))
            # The first sweep runs down, as the cutter's do.
            line = Window(self._start + (number * rows.spacing, expected) @ self._axes, -_REACH * self._axes[1:])
            room = self._cutter.room(line.centre, self._axes[1])
            if abs(nearest[0][0]) * rows.spacing > 1 or min(-room[0], room[1]) < _REACH:
                return False
            sweeps = yield from scanner.repeat(line, rows.points, rows.sweeps, rows.integration, rows.fast)
            place, height = fit_step(self._cutter.sign * scanner.sensor.linear(sweeps).mean(axis=0)[::-1])
            self._places[number] = expected + _REACH * place if height > _LEAST_SHARE * self._height else np.nan
        return True
