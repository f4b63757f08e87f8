"""Move from cell to cell of the honeycomb, and find each one's edges by line cuts through it."""

import numpy as np

from spingym.devices import NotTunable, Plan
from spingym.scans import Floats

from .capacitance import USUAL_MUTUAL
from .ladders import LadderSearch, common_shift, partners
from .layout import plunger

# A line is looked for this far (cells) from where it is expected. Any further, it could be the next one.
_SEARCH = 0.5
# A line that moves by less than this (cells) as the neighbours load makes no anticrossing, and is a stray dot's.
_LEAST_JUMP = 0.05
# Beyond the first cell, a cell's width may change by this much (cells) with its neighbours' filling.
_WIDTH_CHANGE = 0.17
# The cut through the first cell runs on for this many of its widths below the first line.
_BELOW_FIRST = 1.45
# Edges that were found this near (cells) to where they were expected need no second look.
_CENTRED = 0.22
# Each round of cuts runs nearer to the cell's centre than the last.
_MOST_ROUNDS = 4


class CellWalk:
    """Follows the ladders' lines into the honeycomb, where each is shifted by the carriers on the neighbouring dots.

    Args:
        search: with every dot's ladder.

    Attributes:
        state: the carriers in the present cell.
    """

    def __init__(self, search: LadderSearch) -> None:
        self._cutter = search.cutter
        self._search = search
        self._ladders = search.ladders
        self._gates = search.gates
        dots = len(search.base)
        self._neighbours = np.eye(dots, k=1) + np.eye(dots, k=-1)
        self.state: Floats = np.zeros(dots, float)
        # How far (cells) each dot's lines lie above its ladder's: found, expected, and for one carrier beside it.
        self._shifts = np.zeros(dots)
        self._expected = np.zeros(dots)
        self._mutual: Floats = np.full(dots, USUAL_MUTUAL)
        # How far (cells) each dot's first two lines moved as its neighbours took one carrier.
        self._jumps = np.zeros((dots, 2))
        # The widths (cells) of the present cell that were measured, less those on the ladders.
        self._wider = np.zeros(dots)

    def edges(self, position: Floats) -> Floats:
        """Return the present cell's lower and upper edge along each dot's virtual gate from a position, in cells.

        An empty dot has no lower edge, so it is given one as far below its first line as the second lies above.
        """
        edges = np.empty((len(position), 2))
        for dot, count in enumerate(self.state.astype(int)):
            lines = self._lines(dot, position) + self._shifts[dot]
            edges[dot] = lines[count - 1 : count + 1] if count else (2 * lines[0] - lines[1], lines[0])
        return edges + np.outer(self._wider, (-0.5, 0.5))

    def centre(self) -> Floats:
        """Return the position of the present cell's centre."""
        position = self._search.base
        # The lines' own slopes differ a little from those that set the virtual gates, so this takes a few rounds.
        for _ in range(4):
            position = position + self.edges(position).mean(axis=1) @ self._gates
        return position

    def corner(self) -> Floats:
        """Return the middle of the anticrossing below the present cell."""
        centre = self.centre()
        return centre + (self.edges(centre)[:, 0] - self._mutual * self._neighbours.sum(axis=1) / 2) @ self._gates

    def margin(self, position: Floats) -> float:
        """Return how far (cell widths) a position is from the nearest edge: a reservoir's line or an interdot one."""
        low, high = self.edges(position).T
        offsets = -(low + high) / 2 / (high - low)
        loaded = self.state > 0
        detunings = np.diff(offsets) / (2 * (1 - (self._mutual[1:] + self._mutual[:-1]) / 2))
        nearest = np.concatenate((offsets, -offsets[loaded], detunings[loaded[:-1]], -detunings[loaded[1:]]))
        return float(0.5 - nearest.max())

    def expect(self, state: Floats) -> None:
        """Take a cell to be where the last one and the ladders put it."""
        self._shifts += self._mutual * (self._neighbours @ (state - self.state))
        self._expected = self._shifts.copy()
        self._wider[:] = 0
        self.state = state.astype(float)

    def expect_around(self, state: Floats, position: Floats) -> None:
        """Take a position to be the centre of a cell with these carriers, wherever the ladders would put that."""
        self.expect(state)
        self._shifts -= self.edges(position).mean(axis=1)
        self._expected = self._shifts.copy()

    def enter(self, state: Floats) -> Plan[None]:
        """Go to a cell that differs by at most one carrier on each dot, and measure its edges."""
        self.expect(state)
        for _ in range(_MOST_ROUNDS):
            before = self.centre()
            missing = []
            for dot in range(len(state)):
                if not (yield from self._find_edges(dot)):
                    missing.append(plunger(dot))
            if not missing and np.abs(self._search.levers @ (self.centre() - before)).max() < _CENTRED:
                self._check_anticrossings()
                if (loaded := self._neighbours @ state).all():
                    self._mutual = np.clip(self._shifts / loaded, 0.0, 0.45)
                return
        raise NotTunable(
            f"Cuts through the cell {tuple(state.astype(int).tolist())} do not show the lines of "
            f"{' and '.join(missing) or 'its dots'} where the count from the empty dots puts them. The dots may have "
            "merged, or charges nearby may jump. Map that cell by hand to see which."
        )

    def _lines(self, dot: int, position: Floats) -> Floats:
        return np.sort(self._ladders[dot].crossings(position, self._gates[dot]))

    def _find_edges(self, dot: int) -> Plan[bool]:
        """Cut through the present cell along a dot's virtual gate, and say whether its edges show."""
        count = int(self.state[dot])
        ladder = self._ladders[dot]
        origin = self.centre()
        # With one carrier on every dot, the cut also runs on below the first line, and shows the anticrossings.
        first_cell = bool((self.state == 1).all())
        every = self._lines(dot, origin)
        lines = every[max(count - 1, 0) : count + 1]
        shift = self._shifts[dot]
        low = lines[0] + shift - (max(_BELOW_FIRST * np.ptp(lines), ladder.suspect + 0.5) if first_cell else 0.0)
        ends = (min(low, lines[0] + shift - _SEARCH - 0.15), lines[-1] + shift + _SEARCH + 0.15)
        seen = yield from self._cutter.cut(origin, self._gates[dot], *ends, ladder.pace, ladder.height)
        if not seen.settled and ladder.pace < self._cutter.slow:
            ladder.pace = self._cutter.slow
            return False
        steps = seen.places
        tolerance = self._cutter.tolerance if first_cell else _WIDTH_CHANGE
        shift, agreeing = common_shift(lines, steps, self._expected[dot], _SEARCH, tolerance)
        found = partners(lines + shift, steps, tolerance)
        if np.isnan(found).any() or agreeing < len(lines):
            if first_cell:
                self._drop_stray(dot, origin, lines, steps)
            return False
        others = steps[(steps < found[-1]) & np.isnan(partners(steps, every + shift, 2 * tolerance))]
        if (yield from self._missed_line(dot, origin, others - shift)):
            raise NotTunable(f"With its neighbours loaded, {plunger(dot)} shows a line that was not counted before.")
        if first_cell and not self._cutter.sparse:
            self._jumps[dot] = found - lines
            if np.ptp(found - lines) > _LEAST_JUMP and self._drop_stray(dot, origin, lines, found):
                return False
        self._shifts[dot] = shift
        self._wider[dot] = np.ptp(found) - np.ptp(lines)
        return True

    def _drop_stray(self, dot: int, origin: Floats, lines: Floats, steps: Floats) -> bool:
        """Of a cell's two lines, drop one that went straight on while the other jumped, and say whether one did."""
        ladder = self._ladders[dot]
        jumps = steps - lines[:, np.newaxis]
        straight = (np.abs(jumps) < _LEAST_JUMP).any(axis=1)
        jumped = np.count_nonzero((jumps > _LEAST_JUMP) & (jumps < _SEARCH), axis=1)
        if straight.sum() == 1 and jumped[~straight].all() and len(ladder.points) > 2:
            keep = np.abs(ladder.crossings(origin, self._gates[dot]) - lines[straight]) > 1e-9
            ladder.points = ladder.points[keep]
            ladder.normals = ladder.normals[keep]
            # The next cut must reach this line again, so that it is put to a second test.
            ladder.suspect = max(ladder.suspect, float(self._lines(dot, origin)[0] - lines[straight][0]))
            # The stray dot's line may have hidden a slow carrier's.
            ladder.pace = max(ladder.pace, self._cutter.slow)
            return True
        return False

    def _check_anticrossings(self) -> None:
        """Refuse a first cell in which some lines jumped and others did not, since carriers push both ways."""
        for first, jumps in enumerate(zip(self._jumps[:-1], self._jumps[1:], strict=True)):
            if np.min(jumps) < _LEAST_JUMP / 2 and np.max(jumps) > 1.5 * _LEAST_JUMP:
                raise NotTunable(
                    f"The first lines of {plunger(first)} and {plunger(first + 1)} make no anticrossing, though later "
                    "ones do. One may be a stray dot's, or a charge may have jumped. Map their corner to see which."
                )

    def _missed_line(self, dot: int, origin: Floats, places: Floats) -> Plan[bool]:
        """Say whether a step at one of these places, off the ladder, is there with the neighbours empty too.

        A stray dot's line would have moved, but one that the ladder missed has not.
        """
        ladder = self._ladders[dot]
        gate = self._gates[dot]
        pace = max(ladder.pace, self._cutter.slow)
        for above in places - ladder.crossings(origin, gate)[0]:
            again = yield from self._cutter.cut(ladder.points[0] + above * gate, gate, -0.5, 0.5, pace, ladder.height)
            if (np.abs(again.places) < self._cutter.tolerance).any():
                return True
        return False

    def climb(self, state: Floats) -> Plan[None]:
        """Load one carrier on every dot, and go on from there to `state`, a cell at a time."""
        yield from self.enter(np.ones(len(state)))
        yield from self.walk(state)

    def walk(self, state: Floats) -> Plan[None]:
        """Go from the present cell to `state`, a cell at a time."""
        if any(len(self._ladders[dot].points) <= max(count, 1) for dot, count in enumerate(state)):
            raise NotTunable("Too few of the lines that were followed are the dots' own, and the rest a stray dot's.")
        while (self.state != state).any():
            yield from self.enter(self.state + np.sign(state - self.state))

    def neighbours(self, state: Floats) -> Floats:
        """Return how many carriers a state has on the dots beside each dot."""
        return self._neighbours @ state

    def at_first_lines(self) -> bool:
        """Say whether the present cell's edges are the ladder's lines of its count, and not the next ones along."""
        return bool(np.abs(self._shifts - USUAL_MUTUAL * self.neighbours(self.state)).max() < _SEARCH)
