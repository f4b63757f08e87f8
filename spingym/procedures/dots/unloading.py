"""Test a claimed charge state from above: unload each dot in turn, and count the kinks in its neighbour's line."""

from collections import Counter

import numpy as np

from spingym.devices import Plan
from spingym.scans import Floats

from .criteria import LEAST_MARGIN, cell_margin
from .cuts import LineCutter
from .following import usual_width
from .kinks import Rows, Staircase, Witness
from .layout import Window
from .transitions import ChargeSteps

# The cut through the claim reaches this far (cells) below and above it, to show its edges and two witnesses.
_THROUGH = (-1.5, 2.3)
# Lines whose spacing is within this factor of the expected one need no other scale.
_RIGHT_SCALE = 1.3
# A cut that shows no two lines is widened by this factor.
_WIDER = 1.6
# A witness is followed this far (cells) past the step that should be the cell's upper edge, to show a plateau there.
_PAST_EDGE = 0.9
# A step within this distance (cells) of where a kink puts an edge is that edge, which it places more exactly.
_SAME_EDGE = 0.3
# The ways to follow a witness, in turn: slowly, then too quickly for a nearby charge to jump, then very slowly.
_ROWS = (
    Rows(spacing=0.2, points=25, sweeps=1, integration=0.03),
    Rows(spacing=0.17, points=33, sweeps=12, integration=3e-4, fast=True),
    Rows(spacing=0.17, points=25, sweeps=2, integration=0.1),
)
# The same where readings are dear. Their integration is in units of what the cutter found that the noise asks for.
_SPARSE_ROWS = (
    Rows(spacing=0.27, points=17, sweeps=1, integration=2.0),
    Rows(spacing=0.2, points=21, sweeps=1, integration=4.0),
    Rows(spacing=0.17, points=25, sweeps=1, integration=6.0),
)


class UnloadingTest:
    """Counts the carriers at a claimed position.

    Args:
        cutter: takes the sweeps.
        claimed: the position.
        gates: one row for each dot, with the move that raises it alone by about a cell. A rough guess will do for a
            double dot. In a longer row they must keep every other dot in its cell.
    """

    def __init__(self, cutter: LineCutter, claimed: Floats, gates: Floats) -> None:
        self._cutter = cutter
        self._claimed = claimed
        self._gates = gates.copy()
        self._steps: list[ChargeSteps] = []
        # At [dot, other], how far a dot's lines move along its gate as the other's gate is raised by one.
        self._slopes = np.zeros(gates.shape)

    def verdict(self, state: Floats) -> Plan[bool | None]:
        """Say whether the claim holds `state`, a fifth of a cell from any edge. None if the kinks cannot tell."""
        dots = len(state)
        for dot in range(dots):
            yield from self._cut_through(dot)
        if not self._cutter.sign or not all((steps.places > 0).any() for steps in self._steps):
            return None
        courses: list[list[tuple[Staircase, int, int]]] = [[] for _ in range(dots)]
        unsure = list(range(dots))
        for attempt, rows in enumerate(_SPARSE_ROWS if self._cutter.sparse else _ROWS):
            for dot in unsure:
                courses[dot] += yield from self._follow(dot, int(state[dot]), attempt, rows)
            lines = [[self._lines(dot, *course) for course in courses[dot]] for dot in range(dots)]
            # A count is made only of a course that shows the cell's upper edge too.
            counts = [Counter(np.sum(each < 0) for each in found if each[-1] > 0) for found in lines]
            if any(times > 1 and count != state[dot] for dot in range(dots) for count, times in counts[dot].items()):
                return False
            unsure = [dot for dot in range(dots) if 2 * counts[dot][state[dot]] <= counts[dot].total()]
            if not unsure:
                return self._margin(state, lines, [found[-1][0].rise for found in courses]) >= LEAST_MARGIN
        # One clean course that nothing contradicts is enough to refuse.
        return False if any(counts[dot].total() and not counts[dot][state[dot]] for dot in unsure) else None

    def _cut_through(self, dot: int) -> Plan[None]:
        """Find the steps along a dot's gate, and scale that gate to their spacing."""
        cutter = self._cutter
        for last in (False, True):
            gate = self._gates[dot]
            yield from cutter.scanner.sensor.tune(
                cutter.scanner.layout.fit(Window(self._claimed, gate[np.newaxis] / 2))
            )
            low, high = np.clip(_THROUGH, *cutter.room(self._claimed, gate))
            seen = yield from cutter.cut(self._claimed, gate, low, high, cutter.slow)
            width = usual_width(seen.places) if len(seen) > 1 else _WIDER
            if last or 1 / _RIGHT_SCALE < width < _RIGHT_SCALE:
                break
            self._gates[dot] *= width
        self._steps.append(seen)

    def _follow(self, dot: int, carriers: int, attempt: int, rows: Rows) -> Plan[list[tuple[Staircase, int, int]]]:
        """Follow a witness of a dot. Return its course, the neighbour and the index of its step, if that is clean."""
        beside = [other for other in (dot + 1, dot - 1) if 0 <= other < len(self._gates)]
        other = beside[attempt % len(beside)]
        steps = self._steps[other]
        # A witness may be a stray dot's line, which has no kinks, so the second attempt takes the next one up.
        above = np.flatnonzero(steps.places > 0)
        index = int(above[attempt % 2 % len(above)])
        if self._cutter.sparse:
            rows = rows._replace(integration=rows.integration * self._cutter.reading_time)
        start = self._claimed + steps.places[index] * self._gates[other]
        witness = Witness(self._cutter, start, self._gates[[dot, other]], float(steps.heights[index]), rows)
        own = self._steps[dot].places
        course = yield from witness.follow(own[own > 0][0] + _PAST_EDGE + 0.4 * attempt, carriers)
        if course is None or not course.clean:
            return []
        self._slopes[other, dot] = course.slope
        return [(course, other, index)]

    def _lines(self, dot: int, course: Staircase, other: int, index: int) -> Floats:
        """Return where a witness's kinks put a dot's lines, along its gate from the claim."""
        places = self._steps[other].places
        # At a kink the neighbour is halfway through taking the witness's carrier, which pushes the dot's line up.
        pushed = course.rise * (np.count_nonzero(places[: index + 1] > 0) - 0.5)
        return course.kinks - self._slopes[dot, other] * (places[index] + course.slope * course.kinks) - pushed

    def _margin(self, state: Floats, lines: list[list[Floats]], rises: list[float]) -> float:
        """Return how far (cell widths) the claim is from the nearest edge of its cell."""
        edges = np.empty((len(state), 2))
        for dot, count in enumerate(state.astype(int)):
            found = [each for each in lines[dot] if np.sum(each < 0) == count and each[-1] > 0][-1]
            steps = self._steps[dot].places
            nearest = steps[np.abs(steps - found[:, np.newaxis]).argmin(axis=1)]
            found = np.where(np.abs(nearest - found) < _SAME_EDGE, nearest, found)
            edges[dot] = found[count - 1] if count else found[0] - 1, found[count]
        return cell_margin(edges, state > 0, np.clip(rises / np.diff(edges)[:, 0], 0.0, 0.45))
