"""Measure cross-talk on one dot's line where its neighbours are empty.

Tunnel coupling bends the lines between anticrossings, by more than virtual gates can afford. Below the neighbours'
first carriers a line runs straight for as long as one cares to follow it.
"""

import numpy as np

from spingym.devices import NotTunable, Plan, Stage
from spingym.scans import Floats

from .bent_lines import LocalTerms, at_working_point
from .cells import CellWalk
from .cross_talk import Terms
from .ladders import LadderSearch
from .layout import SENSOR, Window, plunger
from .transitions import find_transitions

# A line is followed for this length (cells of the neighbour).
_LENGTH = 3.0
# It begins this far (cells) below where the neighbour is parked. If the line is not straight there, the next is tried.
_DEPTHS = (0.0, 1.5, 0.7, 3.0)
# A map along the line reaches this far (cells) to either side of it.
_ACROSS = 0.4
# It has this many points in a row.
_POINTS = 25
# The line's place is found in this many blocks of rows.
_BLOCKS = 6
# A block has this many rows on the fast lines, and otherwise one each way.
_FAST_ROWS = 6
# A line that strays further than this (cells, root mean square) from straight has crossed something.
_STRAIGHT = 0.018
# A slope is sure at this standard error.
_SURE = 0.004
# At most this many maps are taken of one line.
_MOST_MAPS = 4
# The sensor's gate pulls on a dot by less than this share of the dot's own plunger.
_MOST_SENSOR_PULL = 0.3
# Terms on maps that lie this near to those of the long lines bear them out.
_AGREE = 0.02
# In the first cell, maps must differ by this much to count. They err by up to 0.03 there, and the long lines by 0.01.
_CONTRADICT = 0.04
# Cells whose widths lie within this factor of each other show capacitances that do not change with the filling.
_EVEN = 1.08


def line_of(search: LadderSearch, dot: int, rank: int) -> Floats:
    """Return the position at which a dot's line of this rank (from 0) lies, with the other dots parked."""
    gate = search.gates[dot]
    return search.base + search.ladders[dot].crossings(search.base, gate)[rank] * gate


def locate(search: LadderSearch, dot: int, near: Floats, reach: float = _ACROSS) -> Plan[Floats | None]:
    """Cut along a dot's own plunger, and return the position of its line within `reach` cells, if there is one."""
    ladder = search.ladders[dot]
    own = np.eye(len(near))[dot] / search.levers[dot, dot]
    seen = yield from search.cutter.cut(near, own, -reach - 0.15, reach + 0.15, ladder.pace, ladder.height, fine=True)
    return near + seen.places[np.abs(seen.places).argmin()] * own if len(seen) else None


def sensor_pulls(search: LadderSearch, rank: int) -> Plan[Floats]:
    """Return the pull of the sensor's gate on each dot, as a share of that of the dot's plunger.

    That gate moves with the plungers to stay on its flank, which tilts the lines. Its pull shows as their shift when it
    changes to the next Coulomb peak. With no next peak, the pulls are taken as 0.
    """
    scanner = search.cutter.scanner
    dots = len(search.base)
    pulls = np.zeros(dots)
    if not scanner.sensor.present:
        return pulls
    voltages = np.full((2, dots, 2), np.nan)
    for peak in range(2):
        if peak and not (yield from scanner.change_peak(search.base)):
            return pulls
        for dot in range(dots):
            if (found := (yield from locate(search, dot, line_of(search, dot, rank)))) is not None:
                controls = scanner.sensor.controls(found)
                voltages[peak, dot] = controls[plunger(dot)], controls[SENSOR]
    shifts, changes = (voltages[1] - voltages[0]).T
    pulls = -shifts / np.where(changes == 0, np.nan, changes)
    return np.where(np.abs(pulls) < _MOST_SENSOR_PULL, pulls, 0.0)


def held_voltages(search: LadderSearch, dot: int, other: int, position: Floats, sensor_pull: float) -> Floats:
    """Return the voltages of two plungers at a point of a dot's line, had the sensor's gate stayed at 0."""
    controls = search.cutter.scanner.sensor.controls(position)
    return np.array([controls[plunger(dot)] + sensor_pull * controls.get(SENSOR, 0.0), controls[plunger(other)]])


def along_line(search: LadderSearch, dot: int, other: int, term: float) -> Floats:
    """Return the move that lowers another dot by about a cell, and keeps a dot's line in place if `term` is right."""
    axes = np.eye(len(search.base))
    return (term * axes[dot] - axes[other]) / search.levers[other, other]


def _map_line(search: LadderSearch, dot: int, middle: Floats, along: Floats) -> Plan[Floats]:
    """Map a strip along a dot's line, and return the positions at which blocks of its rows show that line."""
    cutter = search.cutter
    ladder = search.ladders[dot]
    own = np.eye(len(middle))[dot] / search.levers[dot, dot]
    window = cutter.scanner.layout.fit(Window(middle, np.array([-_ACROSS * own, _LENGTH / 2 * along])))
    fast = cutter.is_fast(ladder.pace)
    rows = _FAST_ROWS if fast else 2
    integration = ladder.pace / (_POINTS / (2 * _ACROSS) if fast else 16)
    values = yield from cutter.scanner.repeat(window, _POINTS, rows * _BLOCKS, integration, fast)
    values = cutter.sign * cutter.scanner.sensor.linear(values[:, ::-1])
    places = np.linspace(-_ACROSS, _ACROSS, _POINTS)
    heights = np.linspace(-1, 1, rows * _BLOCKS).reshape(_BLOCKS, rows).mean(axis=1)
    found = []
    for block, height in zip(values.reshape(_BLOCKS, rows, _POINTS), heights, strict=True):
        if len(seen := find_transitions(block, places, height=ladder.height)):
            place = seen.places[np.abs(seen.places).argmin()]
            found.append(window.positions(np.array([-place / _ACROSS, height])))
    return np.array(found)


def _slope(search: LadderSearch, dot: int, other: int, sensor_pull: float) -> Plan[float]:
    """Return the pull of another plunger on a dot, as a share of its own, from maps along the dot's second line."""
    term = search.levers[dot, other] / search.levers[dot, dot]
    cell = abs(search.cutter.scanner.layout.unit / search.levers[dot, dot])
    for attempt, depth in enumerate(_DEPTHS):
        along = along_line(search, dot, other, term)
        # The second carrier tunnels faster than the first. A stray dot's line may cross it, so the third is tried too.
        middle = line_of(search, dot, -1 if attempt % 2 else 1) + (depth + _LENGTH / 2) * along
        slopes = []
        variances = []
        for _ in range(_MOST_MAPS):
            found = yield from _map_line(search, dot, middle, along)
            if len(found) < _BLOCKS - 1:
                break
            own, others = np.array([held_voltages(search, dot, other, point, sensor_pull) for point in found]).T
            slope, offset = np.polyfit(others, own, 1)
            variance = np.sum((own - slope * others - offset) ** 2) / (len(own) - 2)
            if np.sqrt(variance) > _STRAIGHT * cell:
                continue
            slopes.append(-slope)
            variances.append(variance / np.sum((others - others.mean()) ** 2))
            # Maps that disagree show a jump that no single map's scatter does.
            if len(slopes) > 1 and max(np.mean(variances), np.var(slopes, ddof=1)) < _SURE**2 * len(slopes):
                return float(np.mean(slopes))
    raise NotTunable(
        f"The lines of {plunger(dot)} were mapped in {len(_DEPTHS)} places with {plunger(other)} lowered, and nowhere "
        "ran straight and steady enough to give the cross-talk. Charges nearby may jump, or the steps be too faint."
    )


def terms_at(search: LadderSearch, position: Floats, terms: Terms, pulls: Floats) -> Plan[LocalTerms]:
    """Do as `at_working_point` does, for a double dot on fast lines. On other devices, nothing is measured."""
    scanner = search.cutter.scanner
    if scanner.layout.dots > 2 or search.cutter.sparse:
        return LocalTerms()
    return (yield from at_working_point(scanner, position, terms, 1 / np.diag(search.levers), pulls))


def _has_even_cells(search: LadderSearch) -> bool:
    widths = [np.diff(ladder.crossings(search.base, search.gates[dot])) for dot, ladder in search.ladders.items()]
    return all(each.max() < _EVEN * each.min() for each in widths)


def follow_lines(search: LadderSearch) -> Plan[tuple[list[Terms], Floats]]:
    """Return the two terms of every neighbouring pair, and the position at which they hold.

    Dots can move as they fill, which changes the terms and the cells' widths. So the position is the start only if the
    cells are even, or if sure maps there bear the long lines out. Otherwise it is the cell with one carrier on each
    dot, which lies next to the long lines. Only maps that are sure can correct the terms.
    """
    yield Stage("slopes")
    scanner = search.cutter.scanner
    start = scanner.layout.position(scanner.start)
    pulls = yield from sensor_pulls(search, 1)
    pairs = []
    for first in range(len(start) - 1):
        a = yield from _slope(search, first, first + 1, pulls[first])
        b = yield from _slope(search, first + 1, first, pulls[first + 1])
        pairs.append((a, b))
    local = yield from terms_at(search, start, pairs[0], pulls)
    if _has_even_cells(search):
        return [local.correct(pairs[0], _AGREE) if local.sure else pairs[0], *pairs[1:]], start
    if local.sure and (np.abs(local.terms - pairs[0]) < _AGREE).all():
        return pairs, start
    walk = CellWalk(search)
    walk.expect(np.ones(len(start)))
    local = yield from terms_at(search, walk.centre(), pairs[0], pulls)
    return [local.correct(pairs[0], _CONTRADICT) if local.sure else pairs[0], *pairs[1:]], walk.centre()
