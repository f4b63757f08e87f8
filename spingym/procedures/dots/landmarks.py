"""Tell one cell of the honeycomb from its neighbours, by the lines that lie around it.

Cells look alike from inside. But the honeycomb ends a certain number of lines away, and its cells are seldom even. So
long cuts through a cell at the start of a run show later whether the array is still in that cell.
"""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spingym.devices import Plan
from spingym.scans import Floats

from .capacitance import USUAL_MUTUAL
from .cuts import LineCutter
from .following import measure_axes, usual_width
from .ladders import common_shift
from .layout import plunger

# A cut reaches this far (cells) each way, if the fast lines can: past the first line of a dot with four carriers.
_REACH = 5.2
# Its sweeps fan out over this much (cells) of a neighbour each way, which stays well inside that one's cell.
# A longer row drifts further while it is measured, so it fans out less.
_FAN = 0.22
# They are this many times slower than usual, to show slow first carriers.
_DWELL = 2.0
# From one cut to the next, a dot's lines move by less than this (cells).
_MOST_SHIFT = 0.4
# They move alike, to within this (cells).
_TOGETHER = 0.06
# No cell is wider than this many usual ones.
_WIDEST_CELL = 2.0
# Two cuts are compared with each line blurred to this width (cells), near the start.
_LINE_WIDTH = 0.1
# The blur doubles at this distance (cells), since a cut may have crossed a neighbour's line by then.
_TWICE_AS_WIDE = 6.0
# This much (cells) at the ends of a cut is left out, where a line shows in one cut and not in the other.
_ENDS = 0.35
# Lines that have moved by less than this (cells) are those of the same cell.
_SAME_CELL = 0.5
# A claim may lie this far (cell widths) from the centre of the cell. The rest is left for the error of the cuts.
_INSIDE = 0.42
# A first short cut reaches this far (cells) each way.
_SHORT_REACH = 1.8
# The run may have started this far (cells) from the centre of its cell.
_OFF_CENTRE = 0.25
# Moves of up to this many cells are told apart.
_FARTHEST = 2.6
# A line is in step if its distance from another is the usual width of a cell, to within this share.
_IN_STEP = 0.08
# One that is not counts for this share of its height.
_OUT_OF_STEP = 0.4
# The same cell must fit better than any other by this much. One whole line too many or too few costs 1.
_CLEARLY = 0.05


@dataclass(frozen=True, eq=False)
class Landmarks:
    """The lines around a cell.

    Attributes:
        axes: one row for each dot, with the plunger voltages (V) that add a carrier to it alone.
        lines: for each dot, the places (cells) of the lines along its axis.
        heights: of those lines' steps, as shares of the usual one, and at most 1.
    """

    axes: Floats
    lines: list[Floats]
    heights: list[Floats]

    @property
    def hints(self) -> dict[str, float]:
        """The same as a briefing's hints.

        `cell_1_P2` is the voltage (V) on P2 in the axis of dot 1. `line_1_3` is the place of the third line along that
        axis, and `height_1_3` its height. `addition_voltage` is the rough width (V) of a cell.
        """
        hints = {"addition_voltage": float(np.mean(1 / np.abs(np.diag(np.linalg.inv(self.axes)))))}
        for dot, (axis, lines, heights) in enumerate(zip(self.axes, self.lines, self.heights, strict=True), start=1):
            hints |= {f"cell_{dot}_{plunger(gate)}": volts for gate, volts in enumerate(axis.tolist())}
            hints |= {f"line_{dot}_{rank}": place for rank, place in enumerate(map(float, lines), start=1)}
            hints |= {f"height_{dot}_{rank}": height for rank, height in enumerate(map(float, heights), start=1)}
        return hints

    @classmethod
    def from_hints(cls, hints: Mapping[str, float]) -> "Landmarks | None":
        """Return the landmarks that a briefing's hints hold, if they do."""

        def numbered(prefix: str) -> Floats:
            names = itertools.takewhile(hints.__contains__, (f"{prefix}{number}" for number in itertools.count(1)))
            return np.array([hints[name] for name in names])

        dots = range(1, len(numbered("cell_1_P")) + 1)
        axes, lines, heights = (
            [numbered(name.format(dot)) for dot in dots] for name in ("cell_{}_P", "line_{}_", "height_{}_")
        )
        return cls(np.array(axes), lines, heights) if dots else None


class _Cut(NamedTuple):
    """The places (cells) of a cut's lines, their relative heights, and how far (cells) it reaches each way."""

    lines: Floats
    heights: Floats
    reach: float


def _long_cut(cutter: LineCutter, axes: Floats, dot: int, beside: float = 0.0) -> Plan[_Cut]:
    """Cut along a dot's axis (V), through the start or so many cells of a neighbour beside it."""
    layout = cutter.scanner.layout
    steps = axes / layout.unit
    # A move along this dot's lines. The sweeps fan out that way, which blurs the lines of every other dot.
    along = steps[dot - 1 if dot else 1] - USUAL_MUTUAL * steps[dot]
    position = layout.position(cutter.scanner.start) + beside * (along + USUAL_MUTUAL * steps[dot])
    reach = cutter.fast_reach(position, steps[dot], _REACH)
    seen = yield from cutter.around(
        position, steps[dot], reach, _FAN * along * min(1.0, np.sqrt(2 / layout.dots)), _DWELL
    )
    # Only lines that can be reached from the centre without crossing a bare stretch are the honeycomb's.
    ends = np.concatenate(([-np.inf], np.sort(np.append(seen.places, 0.0)), [np.inf]))
    bare = np.flatnonzero(np.diff(ends) > _WIDEST_CELL)
    seen = seen.between(ends[bare[ends[bare] < 0][-1] + 1], ends[bare[ends[bare] >= 0][0]] + 1e-9)
    heights = np.minimum(seen.heights / np.median(seen.heights), 1.0) if len(seen) else seen.heights
    return _Cut(seen.places, heights, reach)


def note_landmarks(cutter: LineCutter) -> Plan[Landmarks | None]:
    """Measure the cell in which the cutter's scanner starts, and the lines around it. None if some dot shows none."""
    layout = cutter.scanner.layout
    if (measured := (yield from measure_axes(cutter, layout.position(cutter.scanner.start)))) is None:
        return None
    steps, first_lines = measured
    found = Landmarks(steps * layout.unit, [], [])
    for dot, first in enumerate(first_lines):
        lines, heights, _ = yield from _long_cut(cutter, found.axes, dot)
        if len(lines) < 2:
            lines, heights = first, np.ones(len(first))
        # The array drifts meanwhile, so the lines are put back to where the first cut showed them.
        drift, _ = common_shift(first[np.abs(first) < _WIDEST_CELL], lines, 0.0, _MOST_SHIFT, _TOGETHER)
        found.lines.append(lines - drift)
        found.heights.append(heights)
    return found


def _profile(lines: Floats, heights: Floats, places: Floats) -> Floats:
    """Return lines as a sum of peaks at places half a width apart, such that the squares of one add up to 1."""
    widths = _LINE_WIDTH * (1 + (places / _TWICE_AS_WIDE) ** 2)
    peaks = np.exp(-(((places[:, np.newaxis] - lines) / widths[:, np.newaxis]) ** 2) / 2) @ heights
    return peaks * np.sqrt(_LINE_WIDTH / 2 / (widths * np.sqrt(np.pi)))


def _in_step(cut: _Cut, width: float) -> _Cut:
    """Return a cut in which a line counts for less unless another lies about `width` (cells) from it."""
    misses = np.abs(np.abs(cut.lines - cut.lines[:, np.newaxis]) / width - 1).min(axis=1, initial=1.0)
    weights = _OUT_OF_STEP + (1 - _OUT_OF_STEP) * np.exp(-((misses / _IN_STEP) ** 2))
    return cut._replace(heights=cut.heights * weights)


def _best_shift(then: _Cut, cuts: list[_Cut], drift: float) -> float:
    """Return how far (cells) the lines have moved since an earlier cut. NaN unless it is clearly under half a cell.

    Args:
        then: the earlier cut.
        cuts: the present ones, of which most must show a line for it to count.
        drift: how far (cells) the lines have moved since the moment that is asked about.
    """
    # Even cells are told apart only by where they end, and another dot's line beyond that would mislead. It is seldom
    # in step with theirs. Uneven cells are all out of step, and need no end.
    width = usual_width(then.lines)
    then = _in_step(then, width)
    cuts = [_in_step(cut, width) for cut in cuts]
    reach = cuts[0].reach - _ENDS
    shifts: Floats = (cuts[0].lines - then.lines[:, np.newaxis]).ravel()
    shifts = shifts[np.abs(shifts) < _FARTHEST]
    misfits = np.zeros(len(shifts))
    for index, shift in enumerate(shifts):
        # They are compared where both the earlier cut and the present ones could have shown a line.
        places: Floats = np.arange(max(-shift, 0.0) - reach, reach - max(shift, 0.0), _LINE_WIDTH / 2)
        later = np.median([_profile(cut.lines - shift, cut.heights, places) for cut in cuts], axis=0)
        misfits[index] = np.sum((later - _profile(then.lines, then.heights, places)) ** 2)
    same = np.abs(shifts - drift) < _SAME_CELL
    if not same.any() or misfits[same].min() > misfits[~same].min(initial=np.inf) - _CLEARLY:
        return np.nan
    return float(shifts[same][misfits[same].argmin()] - drift)


def in_same_cell(cutter: LineCutter, landmarks: Landmarks) -> Plan[bool]:
    """Say whether the voltages at which the cutter's scanner starts lie inside the cell with these landmarks.

    The answer is no where the cuts cannot tell: if the cells are even, and the fast lines reach no end of them.
    """
    layout = cutter.scanner.layout
    start = layout.position(cutter.scanner.start)
    # The drift goes on, so short cuts first note where every dot's lines lie at the moment of the claim.
    at_claim = []
    for axis in landmarks.axes / layout.unit:
        at_claim.append((yield from cutter.around(start, axis, _SHORT_REACH)).places)
    for dot, (lines, heights) in enumerate(zip(landmarks.lines, landmarks.heights, strict=True)):
        cuts = [(yield from _long_cut(cutter, landmarks.axes, dot))]
        then = _Cut(lines, heights, cuts[0].reach)
        drift, _ = common_shift(at_claim[dot], cuts[0].lines, 0.0, _MOST_SHIFT, _TOGETHER)
        if np.isnan(shift := _best_shift(then, cuts, drift)):
            # The dot's own lines show in the neighbour's next cells too, where those of any other dot lie elsewhere.
            for beside in (-1.0, 1.0):
                cut = yield from _long_cut(cutter, landmarks.axes, dot, beside)
                moved, _ = common_shift(cuts[0].lines, cut.lines, 0.0, _MOST_SHIFT, _TOGETHER)
                cuts.append(cut._replace(lines=cut.lines - moved))
            shift = _best_shift(then, cuts, drift)
        # The lines on either side of the start give its cell's centre, unless one is a stray dot's or too slow to show.
        edges = (lines[lines < 0].max(initial=-np.inf), lines[lines > 0].min(initial=np.inf))
        centre = sum(edges) / 2 if np.isfinite(edges).all() and abs(sum(edges)) / 2 < _OFF_CENTRE else 0.0
        if not abs(shift + centre) <= _INSIDE:
            return False
    return True
