"""Test a claim on a dot array by a fresh measurement, which takes nothing from whoever made the claim.

The recipes count a dot's own steps upwards from the corner, and map its lines. These tests count downwards from the
claim, by the kinks in a neighbour's line, and step where the recipes map.
"""

from collections.abc import Sequence

import numpy as np

from spingym.devices import NotTunable, Plan
from spingym.errors import LimitError
from spingym.scans import Floats

from .capacitance import CapacitanceFit
from .cells import CellWalk
from .counting import count_on_maps, lines_for, with_ladders
from .criteria import LEAST_MARGIN, MOST_CROSS_TALK, residual_cross_talk
from .cross_talk import PairViews, Terms
from .cuts import LineCutter
from .emptying import has_room
from .ladders import Care, LadderSearch
from .long_lines import along_line, held_voltages, line_of, locate, sensor_pulls, terms_at
from .scanner import Scanner
from .unloading import UnloadingTest

# A confirmation sweeps twice as slowly as a recipe, and further below each ladder.
_DOUBTING = Care(slowness=2.0, bare=3.0)
# On the ladders, a claim this far (cells) from its cell's centre on any dot is in another cell, and needs no cut.
_FAR_OFF = 0.75
# That allowance grows by this much for each carrier on the neighbours, whose push is only roughly known.
_PER_NEIGHBOUR = 0.1
# A neighbour's plunger is stepped to these offsets (cells), in this order, so that a drift cancels and a bend shows.
_OFFSETS = (0.5, 3.5, 2.0, 3.5, 0.5)
# A line that is further than this (cells) from straight has crossed something.
_MOST_BEND = 0.035


def holds_state(scanner: Scanner, state: Floats) -> Plan[bool]:
    """Say whether the voltages at which the scanner starts hold `state`, a fifth of a cell from any edge.

    Each dot is unloaded, and its carriers are counted by the kinks in a neighbour's line. Where those cannot be made
    out, as between dots that hardly feel each other, the lines are counted from the corner, and slowly.
    """
    layout = scanner.layout
    if not has_room(layout):
        fit = yield from count_on_maps(scanner, state)
        return fit.margin(state, layout.position(scanner.start)) >= LEAST_MARGIN

    def by_kinks(cutter: LineCutter, gates: Floats) -> Plan[bool | None]:
        try:
            return (yield from UnloadingTest(cutter, layout.position(scanner.start), gates).verdict(state))
        except (NotTunable, LimitError):
            return None

    def from_corner(search: LadderSearch) -> Plan[bool]:
        # In a longer row, only measured virtual gates keep the other dots in their cells while one is unloaded.
        if layout.dots > 2 and (verdict := (yield from by_kinks(search.cutter, search.gates))) is not None:
            return verdict
        return (yield from _walk_down(search, state))

    cutter = LineCutter(scanner)
    if layout.dots == 2 and "polarity" in layout.description.scales:
        guess = np.linalg.inv(CapacitanceFit(layout, np.zeros(2), 0.0).levers).T
        if (verdict := (yield from by_kinks(cutter, guess))) is not None:
            return verdict
    return (yield from with_ladders(scanner, lines_for(state), from_corner, maps=False, care=_DOUBTING))


def _walk_down(search: LadderSearch, state: Floats) -> Plan[bool]:
    """Measure the edges around the claim, and unload a cell at a time. The lines left must be each dot's first two."""
    scanner = search.cutter.scanner
    claimed = scanner.layout.position(scanner.start)
    walk = CellWalk(search)
    walk.expect(state)
    if (np.abs(walk.edges(claimed).mean(axis=1)) > _FAR_OFF + _PER_NEIGHBOUR * walk.neighbours(state)).any():
        return False
    if state.max() > 1:
        walk.expect_around(state, claimed)
    yield from walk.enter(state)
    if walk.margin(claimed) < LEAST_MARGIN:
        return False
    yield from walk.walk(np.ones(len(state)))
    return walk.at_first_lines()


def _stepped_term(search: LadderSearch, dot: int, other: int, sensor_pull: float) -> Plan[float]:
    """Step another plunger to and fro, see how far a dot's line moves, and return that pull as a share of its own."""
    along = along_line(search, dot, other, search.levers[dot, other] / search.levers[dot, dot])
    cell = abs(search.cutter.scanner.layout.unit / search.levers[dot, dot])
    for rank in (-1, 1, 0):
        start = line_of(search, dot, rank)
        found = []
        for offset in _OFFSETS:
            if (point := (yield from locate(search, dot, start + offset * along))) is None:
                break
            found.append(held_voltages(search, dot, other, point, sensor_pull))
        else:
            own, others = np.array(found).T
            slope, offset = np.polyfit(others, own, 1)
            if np.abs(own - slope * others - offset).max() < _MOST_BEND * cell:
                return float(-slope)
    raise NotTunable("No line stays straight as the neighbour's plunger is stepped.")


def cancels_cross_talk(scanner: Scanner, claimed: Sequence[Terms]) -> Plan[bool]:
    """Say whether these terms, of each neighbouring pair in turn, leave less than the allowed cross-talk."""
    if not (np.abs(claimed) < 1).all():
        return False

    def test(search: LadderSearch) -> Plan[bool]:
        pulls = yield from sensor_pulls(search, -1)
        for first, terms in enumerate(claimed):
            a = yield from _stepped_term(search, first, first + 1, pulls[first])
            b = yield from _stepped_term(search, first + 1, first, pulls[first + 1])
            local = yield from terms_at(search, scanner.layout.position(scanner.start), (a, b), pulls)
            # Where the maps are not sure, they must differ grossly to overrule the steps.
            measured = local.correct((a, b), MOST_CROSS_TALK * (0.5 if local.sure else 1.2))
            if residual_cross_talk(measured, terms) >= MOST_CROSS_TALK:
                return False
        return True

    layout = scanner.layout
    if has_room(layout):
        return (yield from with_ladders(scanner, np.full(layout.dots, 3), test, maps=False, care=Care(slowness=0.0)))
    views = PairViews(scanner, layout.position(scanner.start))
    for first, terms in enumerate(claimed):
        true = yield from views.average(first, terms)
        if true is None or residual_cross_talk(true, terms) >= MOST_CROSS_TALK:
            return False
    return True
