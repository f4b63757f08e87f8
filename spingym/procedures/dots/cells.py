"""Move from cell to cell of the honeycomb, and find each one's edges by line cuts through it."""

import numpy as np

from spingym.devices import NotTunable, Plan
from spingym.scans import Floats

from .capacitance import USUAL_MUTUAL
from .criteria import cell_margin
from .ladders import LadderSearch, MissedLine, common_shift, partners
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
# To see what a carrier does to the neighbour's lines, those are cut this far (cells) to either side of its own line.
_ACROSS_EDGE = 0.42
# Between dots that are close to merging, a carrier raises its neighbour by this share of a cell.
_STRONG_MUTUAL = 0.35
# A push above this (cells) is a carrier's, beyond doubt.
_CLEAR_PUSH = 0.07
# With the neighbours empty, a line that was missed shows within this distance (cells) of where it is expected.
_SAME_LINE = 0.13
# Cells whose widths lie within this factor of each other are even.
_EVEN = 1.13
# A row of up to this many dots has the time to test every first line.
_SHORT_ROW = 3
_TOO_MANY_STRAY = (
    "Too few of the lines that were followed make anticrossings, so the others are probably a stray dot's. Map the "
    "corner by hand to see which."
)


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
        self._shifts: Floats = np.zeros(dots)
        self._expected: Floats = np.zeros(dots)
        self._mutual: Floats = np.full(dots, USUAL_MUTUAL)
        # The widths (cells) of the present cell that were measured, less those on the ladders.
        self._wider = np.zeros(dots)
        # By dot, how far (cells) below the first cell's lower edge its cut showed steps that are not on the ladder.
        self._strays: dict[int, Floats] = {}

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
        return cell_margin(self.edges(position), self.state > 0, self._mutual)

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
        for attempt in range(_MOST_ROUNDS):
            before = self.centre()
            missing = []
            for dot in range(len(state)):
                if not (yield from self._find_edges(dot)):
                    missing.append(plunger(dot))
            if not missing and np.abs(self._search.levers @ (self.centre() - before)).max() < _CENTRED:
                if (loaded := self._neighbours @ state).all():
                    self._mutual = np.clip(self._shifts / loaded, 0.0, 0.45)
                return
            if len(missing) > 1 and not attempt and (state == 1).all():
                # Dots that push each other hard have their first cell further up, and the cuts ran past its corner.
                self._expected = _STRONG_MUTUAL * self.neighbours(state)
                self._shifts = self._expected.copy()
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
        # Few readings place a line too roughly to tell a stray dot's by how it jumps.
        exact = first_cell and not self._cutter.sparse
        tolerance = self._cutter.tolerance if exact else _WIDTH_CHANGE
        shift, agreeing = common_shift(lines, steps, self._expected[dot], _SEARCH, tolerance)
        found = partners(lines + shift, steps, tolerance)
        if np.isnan(found).any() or agreeing < len(lines):
            if exact:
                self._drop_stray(dot, origin, lines, steps)
            return False
        others = steps[(steps < found[-1]) & np.isnan(partners(steps, every + shift, 2 * self._cutter.tolerance))]
        yield from self._refuse_missed_lines(dot, origin, others - shift, shift)
        if exact and np.ptp(found - lines) > _LEAST_JUMP and self._drop_stray(dot, origin, lines, found):
            return False
        if first_cell:
            self._strays[dot] = found[0] - others[others < found[0] - _ACROSS_EDGE - 0.15]
        self._shifts[dot] = shift
        self._wider[dot] = np.ptp(found) - np.ptp(lines)
        return True

    def _drop_stray(self, dot: int, origin: Floats, lines: Floats, steps: Floats) -> bool:
        """Of a cell's two lines, drop one that went straight on while the other jumped, and say whether one did."""
        jumps = steps - lines[:, np.newaxis]
        straight = (np.abs(jumps) < _LEAST_JUMP).any(axis=1)
        jumped = np.count_nonzero((jumps > _LEAST_JUMP) & (jumps < _SEARCH), axis=1)
        if straight.sum() == 1 and jumped[~straight].all() and len(self._ladders[dot].points) > 2:
            self._drop(dot, origin, float(lines[straight][0]))
            return True
        return False

    def _drop(self, dot: int, origin: Floats, line: float) -> None:
        """Take the line at this place from `origin` off a dot's ladder."""
        ladder = self._ladders[dot]
        keep = np.abs(ladder.crossings(origin, self._gates[dot]) - line) > 1e-9
        ladder.points = ladder.points[keep]
        ladder.normals = ladder.normals[keep]
        # The next cut must reach this line again, so that it is put to a second test.
        ladder.suspect = max(ladder.suspect, float(self._lines(dot, origin)[0] - line))
        # The stray dot's line may have hidden a slow carrier's.
        ladder.pace = max(ladder.pace, self._cutter.slow)

    def _push(self, dot: int, side: int, below: float = 0.0) -> Plan[float]:
        """Return how far (cells) a neighbour's lines rise across a dot's lower (0) or upper (1) edge, or NaN.

        With `below`, it is how far they rise across a step so many cells below that edge.
        """
        cutter = self._cutter
        other = dot - 1 if dot else 1
        height = self._ladders[other].height
        centre = self.centre()
        edges = self.edges(centre)
        low, high = edges[other] + (-_SEARCH, _SEARCH)
        pace = max(self._ladders[dot].pace, self._ladders[other].pace)
        found = []
        for place in edges[dot, side] - below + np.array([-_ACROSS_EDGE, _ACROSS_EDGE]):
            origin = centre + place * self._gates[dot]
            seen = yield from cutter.cut(origin, self._gates[other], low, high, pace, height, fine=cutter.sparse)
            found.append(seen.places)
        shift, agreeing = common_shift(found[0], found[1], USUAL_MUTUAL, _SEARCH - 0.1, cutter.tolerance)
        return shift if agreeing > 1 else np.nan

    def _is_even(self, dot: int) -> bool:
        widths = np.diff(self._lines(dot, self.centre()))[:2]
        return len(widths) == 2 and widths.max() < _EVEN * widths.min()

    def _is_stray(self, dot: int) -> Plan[bool]:
        """Say whether a dot's first line leaves the neighbour's lines in place, though its second line pushes them."""
        if (first := (yield from self._push(dot, 0))) > _CLEAR_PUSH:
            return False
        second = yield from self._push(dot, 1)
        if not second > _LEAST_JUMP or first > second / 2:
            return False
        # A charge nearby may have jumped between two cuts.
        return bool((yield from self._push(dot, 0)) < second / 2)

    def _refuse_missed_lines(self, dot: int, origin: Floats, places: Floats, shift: float) -> Plan[None]:
        """Raise `MissedLine` if a step at one of these places, off the ladder, is there with the neighbours empty too.

        A line that the ladder missed goes back by `shift` as the dot's others do. A stray dot's goes its own way, or
        stays where it is.
        """
        ladder = self._ladders[dot]
        gate = self._gates[dot]
        pace = max(ladder.pace, self._cutter.slow)
        for above in places - ladder.crossings(origin, gate)[0]:
            again = yield from self._cutter.cut(ladder.points[0] + above * gate, gate, -0.5, 0.5, pace, ladder.height)
            stayed = (np.abs(again.places - shift) < np.abs(again.places)) & (shift > _LEAST_JUMP)
            if ((np.abs(again.places) < _SAME_LINE) & ~stayed).any():
                raise MissedLine(dot, -above)

    def climb(self, state: Floats) -> Plan[None]:
        """Load one carrier on every dot, and go on from there to `state`, a cell at a time."""
        first_cell = np.ones(len(state))
        yield from self.enter(first_cell)
        # Where readings or time are dear, a first cell as wide as the second is taken to be the dot's own.
        thrifty = self._cutter.sparse or len(state) > _SHORT_ROW
        for dot in range(len(state)):
            while not (thrifty and self._is_even(dot)) and (yield from self._is_stray(dot)):
                if len(self._ladders[dot].points) < 3:
                    raise NotTunable(_TOO_MANY_STRAY)
                self._drop(dot, self.centre(), self._lines(dot, self.centre())[0])
                self._shifts = USUAL_MUTUAL * self.neighbours(first_cell)
                yield from self.enter(first_cell)
            for below in self._strays[dot]:
                # A step that was passed over as a stray dot's must not push the neighbour, as a carrier does.
                if (yield from self._push(dot, 0, below)) > _CLEAR_PUSH < (yield from self._push(dot, 0, below)):
                    raise MissedLine(dot, below)
        yield from self.walk(state)

    def walk(self, state: Floats) -> Plan[None]:
        """Go from the present cell to `state`, a cell at a time."""
        if any(len(self._ladders[dot].points) <= max(count, 1) for dot, count in enumerate(state)):
            raise NotTunable(_TOO_MANY_STRAY)
        while (self.state != state).any():
            yield from self.enter(self.state + np.sign(state - self.state))

    def neighbours(self, state: Floats) -> Floats:
        """Return how many carriers a state has on the dots beside each dot."""
        return self._neighbours @ state

    def at_first_lines(self) -> bool:
        """Say whether the present cell's edges are the ladder's lines of its count, and not the next ones along."""
        return bool(np.abs(self._shifts - USUAL_MUTUAL * self.neighbours(self.state)).max() < _SEARCH)
