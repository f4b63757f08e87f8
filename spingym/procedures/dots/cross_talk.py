"""Measure a pair's cross-talk on maps of its honeycomb, from the slopes of the lines between anticrossings."""

import numpy as np

from spingym.devices import Plan
from spingym.scans import Floats

from .capacitance import CapacitanceFit
from .corner import find_corner
from .counting import first_fit
from .layout import Window, pair_of
from .scanner import Scanner

Terms = tuple[float, float]

# A window reaches this many cells each way. With few cells, its lines are long.
REACH = 1.1
# It has this many pixels a side, about 30 to a cell.
PIXELS = 64
# Each takes this many times the usual time, so that latching does not fray the lines.
DWELL = 3.0
# The carriers on both dots in the middle of the window, where it is placed from the corner.
_FILLING = 2.0
# Virtual gates stretch a window on the real ones, but by no more than this factor.
WIDEST = 1.6
# A mean is sure at this standard error.
_SURE = 0.006
# A mean that is not sure after this many windows will not become so.
_MOST_WINDOWS = 8


class PairViews:
    """Shows each neighbouring pair alone. A double dot is looked at where it starts, until `relocate` is called."""

    def __init__(self, scanner: Scanner, start: Floats) -> None:
        self._scanner = scanner
        self._start = start
        self._fit: CapacitanceFit | None = None
        self._sites = {0: start} if len(start) == 2 else {}

    def relocate(self, first: int) -> Plan[None]:
        """Find the pair's corner, and a place above it at which the other dots are empty. Go from the first pair up."""
        if self._fit is None:
            self._fit = yield from first_fit(self._scanner, self._start)
        fit = self._fit
        pair = pair_of(first)
        yield from find_corner(self._scanner, fit, first)
        potentials = fit.charging[np.ix_(pair, pair)].sum(axis=1) * _FILLING
        self._sites[first] = fit.park(first, potentials, WIDEST * REACH * np.eye(len(self._start))[pair]).centre

    def measure(self, first: int, used: Terms, swap: bool = False) -> Plan[Terms | None]:
        """Sweep the virtual gates that `used` gives, and return the pair's true terms, or None with no honeycomb.

        With `swap`, the second virtual gate is the fast axis.
        """
        if first not in self._sites:
            yield from self.relocate(first)
        a, b = used
        pair = pair_of(first)
        order = slice(None, None, -1 if swap else 1)
        axes = np.array([[1, -b], [-a, 1]]) * REACH * min(1 / (1 - a * b), WIDEST)
        window = Window(self._sites[first], axes[order] @ np.eye(len(self._start))[pair])
        scan = yield from self._scanner.look(first, window, PIXELS, DWELL)
        if not len(scan.graph):
            return None
        levers = (scan.normals(fitted=True) @ np.linalg.inv(scan.window.axes[:, pair]).T)[order]
        if (np.abs(levers).argmax(axis=1) != (0, 1)).any():
            return None
        return float(levers[0, 1] / levers[0, 0]), float(levers[1, 0] / levers[1, 1])

    def average(self, first: int, guess: Terms = (0.0, 0.0)) -> Plan[Terms | None]:
        """Measure in ever better virtual gates, with each as the fast axis in turn, until the mean is sure."""
        found: list[Terms] = []
        for attempt in range(_MOST_WINDOWS):
            if (terms := (yield from self.measure(first, guess, swap=attempt % 2 == 1))) is None:
                if attempt > len(found):
                    return None
                yield from self.relocate(first)
                continue
            found.append(terms)
            a, b = np.median(found, axis=0).tolist()
            guess = (a, b)
            if len(found) > 1 and np.std(found, axis=0, ddof=1).max() < _SURE * np.sqrt(len(found)):
                break
        return guess
