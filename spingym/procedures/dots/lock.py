"""Follow one cell of a drifting array. Every scan is centred on the DC voltages, which never leave the cell."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spingym.devices import Description, Plan, Point
from spingym.learned.dots.tracs import Weights
from spingym.scans import Floats

from .capacitance import CapacitanceFit
from .centring import correct_to, recentre
from .cuts import LineCutter
from .ladders import common_shift
from .layout import Window, pair_of
from .scanner import Scanner
from .transitions import ChargeSteps

# A cut that follows the drift reaches this far (cells) each way, so that it holds about four lines.
_REACH = 2.1
# From one look to the next, a line is looked for this far (cells) from where the drift should have taken it.
_SEARCH = 0.3
# Lines that move together agree within this (cells).
_TOGETHER = 0.06
# Maps find the centre of the starting cell at most this far (cells) away. Any further, and it could be the next one's.
_FARTHEST_CENTRE = 0.42
# A first map has this many pixels a side.
_PIXELS = 96
# Cells within this factor of the expected width need no other scale.
_RIGHT_SCALE = 1.25


class _FirstMap(NamedTuple):
    """How far (expected cells) a first map reaches each way, and how many of the usual pixel times it dwells."""

    reach: float
    dwell: float


# Each is tried in turn: for cells as expected, wider ones, narrower ones, and then for slow carriers.
_FIRST_MAPS = (
    _FirstMap(reach=1.7, dwell=1.0),
    _FirstMap(reach=3.4, dwell=2.0),
    _FirstMap(reach=1.0, dwell=2.0),
    _FirstMap(reach=2.4, dwell=6.0),
    _FirstMap(reach=3.0, dwell=14.0),
)


class Lock:
    """The cell in which the array starts.

    Args:
        description: the device's. It must have fast lines.
        start: voltages (V) near the centre of a cell.
        weights: an ONNX file from `spingym train tracs`, in place of the shipped network.
    """

    def __init__(self, description: Description, start: Mapping[str, float], weights: Weights = None) -> None:
        self.scanner = Scanner(description, start, weights)
        self._cutter = LineCutter(self.scanner)
        self._position = self.scanner.layout.position(start)
        self._fit = CapacitanceFit(self.scanner.layout, self._position, 0.0)
        self._learnt = False
        # Each dot's lines as the first cuts showed them, counted in cells from the centre of the held cell.
        self._lines: list[Floats] = []

    @property
    def offsets(self) -> Floats:
        """How far the array stands from the centre of the cell, in carriers on each dot."""
        return self._fit.charges(self._position)

    @property
    def inside(self) -> bool:
        """Whether the array stands in the cell."""
        # The fit counts from this cell, so any dot may lose a carrier.
        ones = np.ones(len(self._position))
        return self._fit.margin(ones, self._position + ones @ self._fit.lattice) > 0

    @property
    def controls(self) -> dict[str, float]:
        """The present voltages (V)."""
        return self.scanner.sensor.controls(self._position)

    @property
    def lattice(self) -> Floats:
        """One row for each dot: the plunger voltages (V) that add a carrier to it alone."""
        return self._fit.lattice * self.scanner.layout.unit

    @property
    def addition_voltage(self) -> float:
        """The rough width (V) of a cell on its own plunger."""
        return float(abs(self.scanner.layout.unit) / np.diag(self._fit.levers).mean())

    def look(self) -> Plan[bool]:
        """Find the offsets from the anticrossings, and say whether every pair was seen.

        The cell is not lost as long as it moves by under half its size between looks. The first learns its shape.
        """
        seen = yield from recentre(self.scanner, self._fit, self._position, learn=not self._learnt)
        self._learnt = self._learnt or seen
        return seen

    def measure_cell(self) -> Plan[bool]:
        """Learn the cell's size and shape from maps, whatever its expected size, and say whether a honeycomb showed."""
        layout = self.scanner.layout
        for reach, dwell in _FIRST_MAPS:
            window = Window(self._position, reach * self._fit.lattice[pair_of(0)])
            scan = yield from self.scanner.look(0, window, _PIXELS, dwell)
            sizes = np.diag(scan.steps) * reach
            if len(scan.graph) > 2 and (sizes > 0).all() and np.linalg.det(scan.steps) > 0:
                break
        else:
            return False
        factor = float(np.sqrt(sizes.prod()))
        if not 1 / _RIGHT_SCALE < factor < _RIGHT_SCALE:
            layout.set_unit(layout.unit * factor)
            self._position = self._position / factor
            self._fit = CapacitanceFit(layout, self._position, 0.0)
            scan = replace(scan, window=Window(scan.window.centre / factor, scan.window.axes / factor))
        self._fit.learn(scan)
        if layout.dots > 2:
            return (yield from self.look())
        correct_to(self._fit, scan, self._position)
        self._learnt = True
        return True

    def note_lines(self) -> Plan[bool]:
        """Cut along each dot's direction, remember its lines for `follow`, and say whether every dot showed any."""
        # The maps' centre is taken only where a cut shows an edge that agrees. Uneven cells can mislead them.
        centred = self._fit.potentials(self._position)
        self._lines = []
        for dot, offset in enumerate(centred):
            places = (yield from self._cut(dot)).places
            if abs(offset) > _FARTHEST_CENTRE or not (np.abs(np.abs(places + offset) - 0.5) < 2 * _TOGETHER).any():
                self._fit.correct(offset * np.eye(len(centred))[dot])
                offset = 0.0
            self._lines.append(places + offset)
        return all(map(len, self._lines))

    def follow(self) -> Plan[bool]:
        """Find the offsets from how the remembered lines have moved, and say whether every dot's were seen.

        This needs no anticrossing and no even lattice. A line too slow to show, or a stray dot's, is outvoted.
        """
        errors = np.zeros(len(self._lines))
        seen = True
        for dot, (lines, offset) in enumerate(zip(self._lines, self._fit.potentials(self._position), strict=True)):
            places = (yield from self._cut(dot)).places
            errors[dot], agreeing = common_shift(lines - offset, places, 0.0, _SEARCH, _TOGETHER)
            seen = seen and agreeing > 0
        self._fit.correct(errors)
        return seen

    def expect(self, drift: Floats) -> None:
        """Add to the offsets what the drift should have, so that the next look need only find the rest."""
        self._fit.correct(-self._fit.charging @ drift)

    def hold(self, shift: Floats, seconds: float) -> Plan[None]:
        """Add `shift` to the offsets, and stay there for so many seconds."""
        layout = self.scanner.layout
        self._position = np.clip(self._position + shift @ self._fit.lattice, layout.low, layout.high)
        yield Point(at=self.controls, integration=seconds)

    def _cut(self, dot: int) -> Plan[ChargeSteps]:
        return self._cutter.around(self._position, self._fit.lattice[dot], _REACH)
