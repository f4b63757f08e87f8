"""Follow one cell of a drifting array on maps, as the probe of `DriftLock` does. The DC sources stay in the cell."""

from collections.abc import Mapping

import numpy as np

from spingym.devices import Description, Plan, Point
from spingym.learned.dots.tracs import Weights
from spingym.scans import Floats

from .capacitance import CapacitanceFit
from .centring import recentre
from .scanner import Scanner


class Lock:
    """The cell in which the array starts.

    Args:
        description: the device's. It must have fast lines.
        start: voltages (V) near the centre of a cell.
        weights: an ONNX file from `spingym train tracs`, in place of the shipped network.
    """

    def __init__(self, description: Description, start: Mapping[str, float], weights: Weights = None) -> None:
        self.scanner = Scanner(description, start, weights)
        self._position = self.scanner.layout.position(start)
        self._fit = CapacitanceFit(self.scanner.layout, self._position, 0.0)
        self._learnt = False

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

    def look(self) -> Plan[bool]:
        """Find the offsets from the anticrossings, and say whether every pair was seen.

        The cell is not lost as long as it moves by under half its size between looks. The first learns its shape.
        """
        seen = yield from recentre(self.scanner, self._fit, self._position, learn=not self._learnt)
        self._learnt = self._learnt or seen
        return seen

    def hold(self, shift: Floats, seconds: float) -> Plan[None]:
        """Add `shift` to the offsets, and stay there for so many seconds."""
        layout = self.scanner.layout
        self._position = np.clip(self._position + shift @ self._fit.lattice, layout.low, layout.high)
        yield Point(at=self.controls, integration=seconds)
