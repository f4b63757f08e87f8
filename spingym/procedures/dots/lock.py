"""Follow one cell of a drifting array."""

from collections.abc import Mapping

import numpy as np

from spingym.devices import Description, Plan, Point
from spingym.scans import Floats

from .capacitance import CapacitanceFit
from .centring import recentre
from .scanner import Scanner


class Lock:
    """The cell in which the array starts. It is not lost as long as it moves by under half its size between looks."""

    def __init__(self, description: Description, start: Mapping[str, float]) -> None:
        self._scanner = Scanner(description, start)
        self._position = self._scanner.layout.position(start)
        self._fit = CapacitanceFit(self._scanner.layout, self._position, 0.0)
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
        """The present voltages."""
        return self._scanner.sensor.controls(self._position)

    def look(self) -> Plan[bool]:
        """Bring the offsets up to date, and say whether every pair was seen. The first look learns the cell's shape."""
        seen = yield from recentre(self._scanner, self._fit, self._position, learn=not self._learnt)
        self._learnt = self._learnt or seen
        return seen

    def expect(self, drift: Floats) -> None:
        """Add to the offsets what the drift should have, so that the next look need only find the rest."""
        self._fit.correct(-self._fit.charging @ drift)

    def hold(self, shift: Floats, seconds: float) -> Plan[None]:
        """Add `shift` to the offsets, and stay there."""
        layout = self._scanner.layout
        self._position = np.clip(self._position + shift @ self._fit.lattice, layout.low, layout.high)
        yield Point(at=self.controls, integration=seconds)
