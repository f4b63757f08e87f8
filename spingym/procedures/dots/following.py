"""Hold one cell of a drifting array, by quick line cuts through it.

Nothing here needs an anticrossing or an even lattice. The lines that a cut shows at the start are a pattern, and the
plungers are moved so that the pattern stays where it was.
"""

import numpy as np

from spingym.devices import Plan, Point
from spingym.scans import Floats

from .capacitance import CapacitanceFit
from .cuts import LineCutter
from .ladders import common_shift, partners

# The first cut reaches this far (expected cells) each way, so that it holds two lines even if cells are twice as wide.
_FIRST_REACH = 4.2
# Later ones reach this far (cells), and hold about five lines.
_REACH = 2.4
# A cut that shows too little is taken again, slower by each of these factors.
_DWELLS = (1.0, 4.0, 12.0)
# The width of a cell is taken from this many lines, those nearest to the start.
_NEAREST_LINES = 5
# If that is off by more than this factor, it is measured again.
_RIGHT_SCALE = 1.35
# To find a line's slope, a neighbour is moved this far (cells) each way, which stays inside its cell: in a short
# row, and in a long one.
_ASIDE = (0.2, 0.13)
# A row of more dots than this takes long to measure, and drifts further meanwhile.
_SHORT_ROW = 3
# A first guess at a neighbour's pull is off by less than this.
_WORST_SLOPE = 0.5
# From one look to the next, a line is looked for this far (cells) from where the drift should have taken it.
_SEARCH = 0.33
# Lines that move together agree within this (cells).
_TOGETHER = 0.06
# A line's score is the share of recent looks that showed it. Each look has this weight in it.
_RECENT = 0.3
# The lines of the first cut start with this score, and a line needs it to have a vote.
_VOTING = 0.45
# From this score on, a line is surely the dot's own: a stray dot's does not drift along with the others.
_SURE = 0.75
# Below this score a line is forgotten.
_FORGOTTEN = 0.1
# The middle between two edges is held in place of the start, if it lies this near (cells).
_FARTHEST_CENTRE = 0.35
# An interdot line lies where two neighbours' offsets from the centre differ by this much (cells).
_INTERDOT = 0.85


def _lines_along(cutter: LineCutter, position: Floats, axis: Floats, reach: float) -> Plan[Floats]:
    """Return the places of the lines on a quick cut, which is slowed until it shows two."""
    for dwell in _DWELLS:
        if len(seen := (yield from cutter.around(position, axis, reach, dwell=dwell))) > 1:
            break
    return seen.places


def usual_width(places: Floats) -> float:
    """Return the spacing (cells) that most of the lines near 0 agree on. A stray or a missing line gives others."""
    widths = np.diff(np.sort(places[np.abs(places).argsort()[:_NEAREST_LINES]]))
    sizes = np.log(widths)
    votes = (np.abs(sizes - sizes[:, np.newaxis]) < np.log(_RIGHT_SCALE)).sum(axis=1)
    # Of spacings with equal votes, the one nearest to the expected is taken.
    return float(widths[(votes - np.abs(sizes) / 10).argmax()])


def measure_axes(cutter: LineCutter, position: Floats) -> Plan[tuple[Floats, list[Floats]] | None]:
    """Measure, for each dot, the move that adds a carrier to it and keeps the others in their cells.

    Args:
        cutter: takes the cuts, on the fast lines.
        position: near the centre of a cell.

    Returns:
        One row for each dot, as a move in position, and the places (cells) of its lines as the first cuts showed them.
        None if some dot shows fewer than two lines.
    """
    guess = CapacitanceFit(cutter.scanner.layout, position, 0.0)
    axes = guess.lattice
    lines = []
    for dot in range(len(position)):
        for reach in (_FIRST_REACH, _REACH):
            places = yield from _lines_along(cutter, position, axes[dot], reach)
            if len(places) < 2:
                return None
            width = usual_width(places)
            axes[dot] *= width
            if 1 / _RIGHT_SCALE < width < _RIGHT_SCALE:
                break
        lines.append(places / width)
    # At [dot, other], how far a dot's lines move as the other's axis is followed for one cell.
    pulls = guess.charging.copy()
    aside = _ASIDE[len(position) > _SHORT_ROW]
    for first in range(len(position) - 1):
        for dot, other in ((first, first + 1), (first + 1, first)):
            above = yield from cutter.around(position + aside * axes[other], axes[dot], _REACH / 1.5)
            below = yield from cutter.around(position - aside * axes[other], axes[dot], _REACH / 1.5)
            expected = 2 * aside * pulls[dot, other]
            shift, agreeing = common_shift(above.places, below.places, expected, 2 * aside * _WORST_SLOPE, _TOGETHER)
            if agreeing > 1:
                pulls[dot, other] = shift / (2 * aside)
    return np.linalg.solve(pulls, guess.charging).T @ axes, lines


class _Pattern:
    """One dot's lines, counted in cells from where the array started, and how steadily each has shown."""

    def __init__(self, lines: Floats) -> None:
        self._lines = lines
        self._scores: Floats = np.full(len(lines), _VOTING)

    def find(self, steps: Floats, fewest: int) -> float | None:
        """Return by how much these steps lie above the pattern, and learn from them. None unless so many fit it."""
        shift, agreeing = common_shift(self._lines[self._scores >= _VOTING], steps, 0.0, _SEARCH, _TOGETHER)
        if agreeing < np.clip(np.count_nonzero(self._scores >= _VOTING), 1, fewest):
            return None
        found = partners(self._lines + shift, steps, 1.5 * _TOGETHER)
        new = np.setdiff1d(steps, found) - shift
        lines = np.append(self._lines, new)
        scores = np.append(self._scores + _RECENT * (np.isfinite(found) - self._scores), np.full(len(new), _RECENT))
        self._lines = lines[scores > _FORGOTTEN]
        self._scores = scores[scores > _FORGOTTEN]
        return shift

    @property
    def cell(self) -> tuple[float, float]:
        """The centre of the starting cell and its width. Until both edges are sure, the start and one cell."""
        sure = self._lines[self._scores >= _SURE]
        low = sure[sure < 0].max(initial=-np.inf)
        high = sure[sure >= 0].min(initial=np.inf)
        if np.isfinite(high - low) and abs(high + low) / 2 < _FARTHEST_CENTRE * (high - low):
            return float(np.clip((high + low) / 2, -_FARTHEST_CENTRE, _FARTHEST_CENTRE)), max(float(high - low), 1.0)
        return 0.0, 1.0


class CellFollower:
    """Keeps track of where the array stands in the cell in which it started.

    Args:
        cutter: takes the cuts, on the fast lines.
        axes: as `measure_axes` gives them.
        lines: for each dot, the places (cells) of its lines along its axis, as they lay at the start.

    Attributes:
        look_seconds: about the time (s) that one look takes.
    """

    def __init__(self, cutter: LineCutter, axes: Floats, lines: list[Floats]) -> None:
        self._cutter = cutter
        self._axes = axes
        layout = cutter.scanner.layout
        self._position = layout.position(cutter.scanner.start)
        self._charging = CapacitanceFit(layout, self._position, 0.0).charging
        self._patterns = [_Pattern(places[np.abs(places) < _REACH]) for places in lines]
        # How far (cells) each dot's potential stands above that of the start.
        self._raised = np.zeros(layout.dots)
        self.look_seconds = layout.dots * cutter.seconds_around(_REACH)

    @property
    def offsets(self) -> Floats:
        """How far (cells) each dot's potential stands above that at the centre of the cell."""
        return self._raised - [pattern.cell[0] for pattern in self._patterns]

    @property
    def inside(self) -> bool:
        """Whether the array stands in the cell."""
        shares = self.offsets / [pattern.cell[1] for pattern in self._patterns]
        return bool(np.abs(shares).max() < 0.5 and np.abs(np.diff(shares)).max() < _INTERDOT)

    @property
    def controls(self) -> dict[str, float]:
        """The present voltages (V)."""
        return self._cutter.scanner.sensor.controls(self._position)

    def look(self, expected: Floats) -> Plan[Floats]:
        """Cut along each dot's axis, and find the offsets.

        Args:
            expected: how far (cells) each dot should have drifted since the last look.

        Returns:
            How much further than that each dot has drifted, or NaN where its lines were not found.
        """
        self._raised += expected
        further = np.full(len(expected), np.nan)
        for dot, pattern in enumerate(self._patterns):
            # One line alone may be a stray dot's. But slow carriers may leave no more, so it will do on a slower cut.
            for dwell, fewest in zip(_DWELLS[:2], (2, 1), strict=True):
                seen = yield from self._cutter.around(self._position, self._axes[dot], _REACH, dwell=dwell)
                if (shift := pattern.find(seen.places + self._raised[dot], fewest)) is not None:
                    further[dot] = -shift
                    break
        self._raised += np.nan_to_num(further)
        return further

    def hold(self, offsets: Floats, seconds: float) -> Plan[None]:
        """Move to these offsets (cells) from the centre of the cell, and stay there for so many seconds."""
        layout = self._cutter.scanner.layout
        move = np.linalg.solve(self._charging, offsets - self.offsets) @ self._axes
        position = np.clip(self._position + move, layout.low, layout.high)
        self._raised += self._charging @ np.linalg.solve(self._axes.T, position - self._position)
        self._position = position
        yield Point(at=self.controls, integration=seconds)
