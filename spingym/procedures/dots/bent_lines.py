"""Measure a double dot's cross-talk where it stands, allowing for how tunnel coupling bends the lines.

Dots move as they fill, so the cross-talk at the working point can differ from that on the long lines below the corner.
Near an anticrossing a line follows the hyperbola x y = t ** 2, where x and y are the two dots' potentials from the
corner of the unbent lines and t is the coupling. Even at its middle, that tilts a line by about 7 (t / length) ** 2.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, map_coordinates

from spingym.devices import NotTunable, Plan
from spingym.learned.images import vertex
from spingym.scans import Floats

from .cross_talk import Terms
from .layout import Window
from .scanner import PairScan, Scanner

# A map reaches this far (cells) each way, so that it holds whole lines on every side of the working point.
_REACH = 1.3
# It has this many pixels a side.
_PIXELS = 80
# Each takes this many times the usual time, so that latching does not shift the lines.
_DWELL = 10.0
# So many maps are taken, with each gate as the fast axis in turn.
_MAPS = 5
# A line's place is measured at these shares of the way from one triple point to the next.
_STATIONS = np.linspace(0.07, 0.93, 15)
# Its edge is looked for within this many pixels of the straight line between them.
_ACROSS = 5
# The couplings that are tried, as shares of a line's length.
_COUPLINGS = np.linspace(0.0, 0.24, 41)
# Up to this coupling, the bend tilts a line by 0.003 at most, so it does not matter how well it is fitted.
_MOST_COUPLING = 0.02
# A term is sure at this standard error.
_SURE = 0.005
# A line that misses its fit by more than this (pixels, root mean square) has crossed something.
_WORST_MISFIT = 0.25
# Two lines of one dot whose terms differ by more than this have met something too.
_PARALLEL = 0.07
# A term needs at least this many maps with two good lines.
_FEWEST_MAPS = 3
# A term differs from another only by more than this many of its standard errors.
_SIGNIFICANT = 3.5


class LocalTerms(NamedTuple):
    """What maps show of a pair's cross-talk in one cell.

    Attributes:
        terms: the two terms, each NaN if too few of its lines were clear.
        errors: their standard errors.
        coupling: the tunnel coupling that bends the lines, as a share of their length.
    """

    terms: Floats = np.full(2, np.nan)
    errors: Floats = np.full(2, np.nan)
    coupling: float = 0.0

    @property
    def sure(self) -> bool:
        """Whether both terms can be trusted on the maps' word alone."""
        return bool(self.coupling <= _MOST_COUPLING and (self.errors < _SURE).all())

    def correct(self, terms: Terms, least: float) -> Terms:
        """Return these terms, with the maps' in place of each that clearly differs, and by more than `least`."""
        differs = np.abs(self.terms - terms) > np.maximum(least, _SIGNIFICANT * self.errors)
        a, b = map(float, np.where(differs, self.terms, terms))
        return a, b


def _bend(coupling: float) -> Floats:
    """Return a line's shift at each station, from the hyperbolas of its two ends and of the next two, in lengths."""
    along = (_STATIONS + coupling) / (1 + 2 * coupling)
    return coupling**2 * (1 / along - 1 / (1 - along) + 1 / (2 - along) - 1 / (1 + along))


def _traces(scan: PairScan, dot: int) -> list[tuple[Floats, Floats]]:
    """Return the places (pixels) across and along each whole line of the dot on the map's axis `dot`."""
    image = scan.values if dot == 0 else scan.values.T
    slopes = gaussian_filter1d(gaussian_filter1d(image, 1.0, axis=1, order=1), 0.7, axis=0)
    graph = scan.graph
    order = [dot, 1 - dot]
    traces = []
    for start, end in graph.links[graph.loaded == 1 - dot]:
        lower, upper = (graph.points[point][order] * len(image) - 0.5 for point in ((start, 1), (end, 0)))
        across, along = (lower + np.outer(_STATIONS, upper - lower)).T
        columns = np.rint(across)[:, np.newaxis] + np.arange(-_ACROSS, _ACROSS + 1)
        strip = map_coordinates(slopes, np.broadcast_arrays(along[:, np.newaxis], columns), order=1, mode="nearest")
        strip -= np.median(strip)
        strip *= np.sign(strip[:, _ACROSS - 1 : _ACROSS + 2].sum())
        tops = strip[:, 1:-1].argmax(axis=1) + 1
        rows = np.arange(len(strip))
        shifts = np.clip(vertex(*(strip[rows, tops + step] for step in (-1, 0, 1))), -0.5, 0.5)
        traces.append((columns[rows, tops] + shifts, along))
    return traces


def _fit(across: Floats, along: Floats) -> tuple[Floats, Floats]:
    """Return a line's unbent slope and its misfit (pixels), for each of the couplings that are tried."""
    length = np.ptp(along) / np.ptp(_STATIONS)
    straightened = across[:, np.newaxis] - length * np.column_stack([_bend(coupling) for coupling in _COUPLINGS])
    slopes, offsets = np.polyfit(along, straightened, 1)
    return slopes, np.sqrt(np.mean((straightened - np.outer(along, slopes) - offsets) ** 2, axis=0))


def at_working_point(
    scanner: Scanner, position: Floats, terms: Terms, cells: Floats, pulls: Floats
) -> Plan[LocalTerms]:
    """Map a double dot around a position, and measure the terms on the lines of that cell.

    Args:
        scanner: takes the maps.
        position: the working point.
        terms: as measured on the long lines.
        cells: the width of each dot's first cell, as a distance in position.
        pulls: of the sensor's gate on each dot, as a share of its plunger's.
    """
    a, b = terms
    axes = np.array([[1, -b], [-a, 1]]) / (1 - a * b) * _REACH * cells[:, np.newaxis]
    fits: tuple[list, list] = ([], [])
    for number in range(_MAPS):
        order = [number % 2, 1 - number % 2]
        try:
            scan = yield from scanner.look(0, Window(position, axes[order]), _PIXELS, _DWELL)
        except NotTunable:
            return LocalTerms()
        # Cells shrink as the dots fill, so the first map sets the size of the others.
        if not number and (sizes := np.diag(scan.steps)).min() > 0:
            axes = axes * _REACH * np.clip(sizes, 0.25, 1.2)[:, np.newaxis]
        # The sensor's gate follows the plungers, and its own pull on the dots is no part of their cross-talk.
        follows = np.array([scanner.sensor.pull(axis) for axis in np.eye(2)]) / scanner.layout.unit
        for axis, dot in enumerate(order):
            # The cross-talk differs from cell to cell, so only the two lines nearest to the working point count.
            traces = sorted(_traces(scan, axis), key=lambda trace: np.hypot(*(np.mean(trace, axis=1) - _PIXELS / 2)))
            lines = []
            for across, along in traces[:2]:
                slopes, misfits = _fit(across, along)
                directions = np.outer(slopes, scan.window.axes[axis]) + scan.window.axes[1 - axis]
                held = directions[:, dot] + pulls[dot] * directions @ follows
                if misfits.min() < _WORST_MISFIT:
                    lines.append((-held / directions[:, 1 - dot], np.log(misfits)))
            if len(lines) == 2 and abs(lines[0][0][0] - lines[1][0][0]) < _PARALLEL:
                fits[dot].append(np.mean(lines, axis=0))
    if not any(fits):
        return LocalTerms()
    # All lines bend by the same coupling.
    coupling = np.sum([misfits for maps in fits for _, misfits in maps], axis=0).argmin()
    found = np.full(2, np.nan)
    errors = np.full(2, np.nan)
    for dot, maps in enumerate(fits):
        if len(maps) >= _FEWEST_MAPS:
            local = np.array([slopes[coupling] for slopes, _ in maps])
            found[dot] = local.mean()
            errors[dot] = local.std(ddof=1) / np.sqrt(len(local))
    return LocalTerms(found, errors, float(_COUPLINGS[coupling]))
