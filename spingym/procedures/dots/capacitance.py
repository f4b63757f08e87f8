"""What has been learnt of an array: each dot's potential as a linear function of position, with its uncertainty.

A potential is counted in the dot's own charging energy, and its first carrier enters at 1/2. Everything that TRACS
reports is linear in the unknowns, so each dot's row is a least-squares fit that begins from a broad expectation.
"""

import itertools

import numpy as np

from spingym.scans import Floats

from .layout import Layout, Window, pair_of
from .scanner import PairScan

# Until it is measured, a gate's pull falls by this factor from dot to dot, unless the scale `cross_talk` gives another.
_CROSS_TALK = 1 / 3
# Until it is measured, a carrier raises its neighbour by this share of a charging energy.
USUAL_MUTUAL = 0.15
# A dot's cells differ from the expected width by about this share.
_SIZE_SPREAD = 0.35
# A gate's pull on another dot differs from the expected one by about this share.
_CROSS_TALK_SPREAD = 0.45
# The error (cells) of a place, a step or a line's direction that TRACS reports.
_ERROR = 0.03
# A parked dot stays this far (cells) below its first carrier.
_CLEARANCE = 0.5
# It stays this many standard errors further still.
_CAUTION = 2.0
# The places of a window's four corners.
_CORNERS = np.array(list(itertools.product((-1.0, 1.0), repeat=2)))


class CapacitanceFit:
    """The dots' potentials. Until a dot is located, its potential is taken to be `potential` at `anchor`.

    Attributes:
        levers: one row a dot, and one column a plunger.
        charging: at [i, j], the potential that a carrier on dot j takes from dot i.
        located: whether each dot's first carrier has been seen.
    """

    def __init__(self, layout: Layout, anchor: Floats, potential: float) -> None:
        dots = self._dots = layout.dots
        self._anchor = anchor
        self._potential = potential
        self.located = np.zeros(dots, bool)
        self._mutual = np.full((dots - 1, 2), USUAL_MUTUAL)
        self._shift = np.zeros(dots)
        distances = np.abs(np.arange(dots) - np.arange(dots)[:, np.newaxis])
        expected = layout.description.scales.get("cross_talk", _CROSS_TALK) ** distances
        spreads = 0.01 + _CROSS_TALK_SPREAD * _CROSS_TALK**distances * (distances > 0)
        # The normal equations of each dot's levers and, last, its potential at the anchor.
        self._weights = np.zeros((dots, dots + 1, dots + 1))
        self._sums = np.zeros((dots, dots + 1))
        for dot, (row, spread) in enumerate(zip(expected, spreads, strict=True)):
            self._weights[dot, :-1, :-1] = np.linalg.inv(_SIZE_SPREAD**2 * np.outer(row, row) + np.diag(spread**2))
            self._sums[dot, :-1] = self._weights[dot, :-1, :-1] @ row
        self._solve()

    def _solve(self) -> None:
        weights = self._weights.copy()
        sums = self._sums.copy()
        weights[~self.located, -1, -1] += _ERROR**-2
        sums[~self.located, -1] += self._potential * _ERROR**-2
        self._covariances = np.linalg.inv(weights)
        rows = np.einsum("dij,dj->di", self._covariances, sums)
        self.levers = rows[:, :-1]
        self._offsets = rows[:, -1]
        # In a chain of capacitors, a carrier's effect on a distant dot is the product of those in between.
        self.charging = np.eye(self._dots)
        for near, far in itertools.combinations(range(self._dots), 2):
            self.charging[near, far], self.charging[far, near] = self._mutual[near:far].prod(axis=0)

    def _note(self, dot: int, row: Floats, value: float) -> None:
        self._weights[dot] += np.outer(row, row) / _ERROR**2
        self._sums[dot] += row * value / _ERROR**2

    def learn(self, scan: PairScan, corner: Floats | None = None) -> None:
        """Learn from the steps and lines of a whole honeycomb, and from the place of its first anticrossing."""
        pair = pair_of(scan.first)
        steps = scan.steps @ scan.window.axes
        lines = (scan.normals()[:, ::-1] * (1, -1)) @ scan.window.axes
        for dot, step, line in zip(pair, steps, lines, strict=True):
            self._note(dot, np.append(step, 0.0), 1.0)
            self._note(dot, np.append(line * np.linalg.norm(step) / np.linalg.norm(line), 0.0), 0.0)
        self._solve()
        self._mutual[scan.first] = mutual = np.clip((self.levers[pair] * steps[::-1]).sum(axis=1), 0.0, 0.6)
        if corner is not None:
            for dot, raised in zip(pair, mutual, strict=True):
                self._note(dot, np.append(scan.window.positions(corner) - self._anchor, 1.0), (1 + raised) / 2)
            self.located[pair] = True
        self._solve()

    def correct(self, errors: Floats) -> None:
        """Take in that the fit's potentials were found too high by this much."""
        self._shift -= errors

    def potentials(self, positions: Floats) -> Floats:
        """Return the dots' potentials."""
        return (positions - self._anchor) @ self.levers.T + self._offsets + self._shift

    def standard_errors(self, positions: Floats) -> Floats:
        """Return the standard errors of the potentials at rows of positions."""
        rows = np.column_stack((positions - self._anchor, np.ones(len(positions))))
        return np.sqrt(np.einsum("pi,dij,pj->pd", rows, self._covariances, rows))

    def position(self, potentials: Floats) -> Floats:
        """Return the position with these potentials."""
        return self._anchor + np.linalg.solve(self.levers, potentials - self._offsets - self._shift)

    def charges(self, positions: Floats) -> Floats:
        """Return the induced charges, which are whole numbers at the centre of a cell."""
        return self.potentials(positions) @ np.linalg.inv(self.charging).T

    def centre(self, charges: Floats) -> Floats:
        """Return the position with these induced charges."""
        return self.position(self.charging @ charges)

    def margin(self, state: Floats, position: Floats) -> float:
        """Return the distance (cells) to the nearest edge of a state's cell: a reservoir's line or an interdot one."""
        single = np.eye(self._dots)
        moves = np.concatenate((single, single[1:] - single[:-1]))
        moves = np.concatenate((moves, -moves))
        moves = moves[(state + moves >= 0).all(axis=1)]
        widths = ((moves @ self.charging.T) * moves).sum(axis=1)
        return float((moves @ (self.charging @ state - self.potentials(position)) / widths).min() + 0.5)

    @property
    def lattice(self) -> Floats:
        """One row for each dot: the move to the cell with one more carrier on it."""
        return np.linalg.solve(self.levers, self.charging).T

    def pair_axes(self, first: int) -> Floats:
        """Return the moves of a pair's own plungers by 1, with the others set to hold the other dots' potentials."""
        virtual = np.linalg.inv(self.levers)[:, pair_of(first)]
        axes = (virtual @ np.linalg.inv(virtual[pair_of(first)])).T
        axes[:, pair_of(first)] = np.eye(2)
        return axes

    def park(self, first: int, potentials: Floats, axes: Floats) -> Window:
        """Return the window around these potentials of a pair, throughout which every other dot is empty."""
        wanted = np.zeros(self._dots)
        wanted[pair_of(first)] = potentials
        window = Window(self.position(wanted), axes)
        others = np.delete(np.arange(self._dots), pair_of(first))
        # Lowering a dot takes the window to where the fit is less sure, which calls for a little more.
        for _ in range(3 if len(others) else 0):
            corners = window.positions(_CORNERS)
            highest = (self.potentials(corners) + _CAUTION * self.standard_errors(corners)).max(axis=0)
            wanted[others] -= highest[others] - (0.5 - _CLEARANCE)
            window = Window(self.position(wanted), axes)
        return window
