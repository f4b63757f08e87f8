"""Find the empty corner of a pair's honeycomb: the anticrossing at which both dots take their first carrier."""

from typing import NamedTuple

import numpy as np

from spingym.devices import Found, NotTunable, Plan
from spingym.scans import Floats

from .capacitance import CapacitanceFit
from .layout import Window, pair_of, plunger
from .scanner import PairScan, Scanner

# A window reaches this many cells each way.
_REACH = 2.4
# It has this many pixels a side, 20 to a cell.
_PIXELS = 96
# The first carrier's cell is the widest, so look this many cells past the corner. At a limit, one will do.
_BARE = 1.45
# With no anticrossing in view, a dot is empty. Its potential is raised by this much, so that the windows overlap.
_RAISE = 3.3
# The window is wanted this many steps from the corner.
_AT_CORNER = -0.15
# While the honeycomb goes on, it is wanted this many steps from the lowest anticrossing.
_BEYOND = -1.3
# An anticrossing this near (steps) to where a neighbour should be is one. With a line to it, twice as far will do.
_ON_LATTICE = 0.25
# A corner is clear if its first cell is whole, among at least this many anticrossings.
_CLEAR = 6
# Two corners this near (cells) are the same.
_SAME_CORNER = 0.6
# Noise from row to row can make one dot's lines pass for a honeycomb. It is forgotten after so many blank windows.
_MOST_RETREATS = 3
# So many windows cross the whole range of a plunger.
_MOST_WINDOWS = 24
# After this many with no honeycomb, there is none to find.
_MOST_BLANK = 8
# A pixel takes at most this many times the usual time.
_SLOWEST = 4


class Advice(NamedTuple):
    """Whether a window showed the corner, where to look next, and how many anticrossings it had."""

    found: bool
    position: Floats
    anticrossings: int


def _count(scan: PairScan, steps: Floats) -> tuple[Floats, Floats]:
    """Return the places of the largest connected honeycomb, and their carriers, counted from the fewest in view."""
    places = scan.places
    graph = scan.graph
    apart = (places - places[:, np.newaxis]) @ np.linalg.inv(steps)
    misses = np.stack([np.abs(apart - one).max(axis=-1) for one in np.eye(2)], axis=-1)
    misses[graph.links[:, 0], graph.links[:, 1], graph.loaded] /= 2
    loads = misses < _ON_LATTICE
    moves = loads.astype(float) - loads.transpose(1, 0, 2)
    largest: dict[int, Floats] = {}
    for root in range(len(places)):
        if root not in largest:
            counts: dict[int, Floats] = {root: np.zeros(2)}
            queue = [root]
            for here in queue:
                for there in map(int, np.flatnonzero(moves[here].any(axis=1))):
                    if there not in counts:
                        counts[there] = counts[here] + moves[here, there]
                        queue.append(there)
            largest = max(largest, counts, key=len)
    carriers = np.array(list(largest.values()))
    return places[list(largest)], carriers - carriers.min(axis=0)


class CornerSearch:
    """Windows on one pair, with the other dots parked. The fit learns the corner once one of them shows it.

    Attributes:
        origin: where to look first.
    """

    def __init__(self, scanner: Scanner, fit: CapacitanceFit, first: int) -> None:
        self._scanner = scanner
        self._fit = fit
        self._first = first
        self._pair = pair_of(first)
        self.axes = fit.pair_axes(first)
        self._levers = fit.levers[self._pair] @ self.axes.T
        self._steps = np.linalg.solve(self._levers, fit.charging[np.ix_(self._pair, self._pair)]).T
        self._windows = 0
        self._retreats = 0
        self._fruitful = list[Floats]()
        self._sightings: list[Floats] = []
        self._unknown = ~fit.located[self._pair]
        # An emptied array has every dot at or below its first carrier, by an unknown amount.
        ahead = 0.8 * _RAISE * self._unknown * (scanner.layout.dots > 2)
        self.origin = self._window(0.5 + ahead).centre

    def _window(self, potentials: Floats) -> Window:
        return self._fit.park(self._first, potentials, self.axes * _REACH * np.diag(self._steps)[:, np.newaxis])

    def look(self, position: Floats) -> Plan[Advice]:
        """Take the window in which the pair has the potentials of this position."""
        wanted = self._window(self._fit.potentials(position)[self._pair])
        # A search that drags on is given slower pixels, against noise and latching.
        dwell = min(1 + self._windows // 3 + len(self._sightings), _SLOWEST)
        scan = yield from self._scanner.look(self._first, wanted, _PIXELS, dwell)
        self._windows += 1
        window = scan.window
        if not len(scan.graph):
            return Advice(False, self._after_blank(window.centre), 0)
        self._retreats = 0
        size = np.diag(window.axes[:, self._pair])
        steps = scan.steps
        measured = bool((np.diag(steps) > 0).all() and np.linalg.det(steps) > 0.2 * np.diag(steps).prod())
        if not measured:
            steps = self._steps / size
        places, carriers = _count(scan, steps)
        if measured and len(places) > 2:
            self._steps = steps * size
            self._fruitful.append(window.centre)
        lowest = int(carriers.sum(axis=1).argmin())
        corner = places[lowest] - carriers[lowest] @ steps
        at_limit = (window.centre - window.reach - self._scanner.layout.low)[self._pair] < 1e-6
        bare = np.abs(corner - np.where(at_limit, 1.0, _BARE)[:, np.newaxis] * steps).max(axis=1) < 1
        found = measured and len(places) > 2 and not carriers[lowest].any() and bool(bare.all())
        if found := found and self._believe(window.positions(corner), carriers):
            self._fit.learn(scan, corner)
            yield Found("empty corner", corner[:1], corner[1:])
        ends = [(np.abs(places[carriers[:, d] == 0] - 1.1 * steps[d]).max(axis=1) < 1).any() for d in (0, 1)]
        return Advice(found, window.positions(corner + np.where(ends, _AT_CORNER, _BEYOND) @ steps), len(places))

    def _after_blank(self, centre: Floats) -> Floats:
        """Return where to look next: halfway back to the last honeycomb, or with none, at more carriers."""
        self._retreats += 1
        if self._fruitful and self._retreats == _MOST_RETREATS:
            centre = self._fruitful.pop()
            self._retreats = 0
        if self._fruitful:
            return (centre + self._fruitful[-1]) / 2
        return centre + np.linalg.solve(self._levers, np.where(self._unknown, _RAISE, _RAISE / 3)) @ self.axes

    def _believe(self, corner: Floats, carriers: Floats) -> bool:
        """Say whether to accept a corner: at once if it is clear and expected, and otherwise at its second sighting."""
        potentials = self._fit.potentials(corner)[self._pair]
        expected = self._unknown | (np.abs(potentials - 0.5) < _SAME_CORNER)
        clear = len(carriers) >= _CLEAR and (carriers <= 1).all(axis=1).sum() == 4
        again = any(np.abs(potentials - earlier).max() < _SAME_CORNER for earlier in self._sightings)
        self._sightings.append(potentials)
        return bool((clear and expected.all()) or again)


def find_corner(scanner: Scanner, fit: CapacitanceFit, first: int) -> Plan[None]:
    """Walk down a pair's honeycomb to its corner, and enter that in the fit."""
    search = CornerSearch(scanner, fit, first)
    position = search.origin
    blank = 0
    gates = " and ".join(map(plunger, pair_of(first)))
    for _ in range(_MOST_WINDOWS):
        found, position, anticrossings = yield from search.look(position)
        if found:
            return
        if (blank := blank + (anticrossings < 2)) == _MOST_BLANK:
            raise NotTunable(
                f"{blank} maps of {gates} show no honeycomb. They may form no double dot there, or the sensor does not "
                "feel it, or its carriers are too slow for the maps. Check the scales polarity and addition_voltage."
            )
    raise NotTunable(f"The honeycomb of {gates} shows no empty corner within {_MOST_WINDOWS} windows and the limits.")
