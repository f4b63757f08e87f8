"""Steer a barrier by the tunnel coupling that it gives."""

import math
from dataclasses import dataclass

import numpy as np

from spingym.analysis.fits.interdot_line import Measured

# Until a barrier's slope is measured it moves by at most this many expected decades, since it may be far steeper.
_BLIND_STEP = 0.4
# After that, by at most this many.
_LARGEST_STEP = 0.8
# A change of ln t gives a slope if it is this many standard errors large.
_SURE_CHANGE = 4.0
# It must also be larger than this, since the neighbouring barriers change it a little too.
_LEAST_CHANGE = 0.2
# A measured slope is believed within this factor of the expected one.
SLOPE_FACTOR = 6.0
# A barrier that has moved by this many expected decades, with no change in its coupling, does nothing.
_DEAD_TRAVEL = 2.0


@dataclass
class BarrierSearch:
    """Newton's method on ln t, for one barrier. Voltages are counted inwards.

    Attributes:
        target: the coupling (eV).
        decade: the expected voltage for a factor of ten.
        least: the smallest coupling (eV) that a line's width resolves.
        slope: d ln t / dV, once it is measured.
    """

    target: float
    decade: float
    least: float
    slope: float | None = None
    _reference: tuple[float, Measured] | None = None
    _last_seen: float | None = None
    _last_miss: float = 0.0

    def step(self, voltage: float, coupling: Measured | None) -> float:
        """Return the next voltage, from the coupling (eV) at this one. That is None if no line showed."""
        blind = _BLIND_STEP * self.decade
        if coupling is None:
            # Dots that have merged show no line, so the barrier closes, or goes halfway back to where one showed.
            return voltage - blind if self._last_seen is None else (voltage + self._last_seen) / 2
        last_voltage = self._last_seen
        self._last_seen = voltage
        if self.resolves(coupling):
            self._learn(voltage, coupling)
        log_ratio = math.log(max(coupling.value, self.least / 2) / self.target)
        largest = _LARGEST_STEP * self.decade if self.slope else blind
        wanted = voltage + float(np.clip(-log_ratio / (self.slope or math.log(10) / self.decade), -largest, largest))
        # With a slope that is too gentle, every step would overshoot. After one has, the target lies between the two.
        if last_voltage is not None and log_ratio * self._last_miss < 0:
            wanted = voltage + (last_voltage - voltage) * log_ratio / (log_ratio - self._last_miss)
        self._last_miss = log_ratio
        return wanted

    def resolves(self, coupling: Measured) -> bool:
        """Say whether a result is clearly more than an upper bound."""
        return coupling.value - coupling.error > self.least

    def is_dead(self, voltage: float) -> bool:
        """Say whether the barrier has come a long way to this voltage, and its coupling has not followed."""
        return self._reference is not None and abs(voltage - self._reference[0]) > _DEAD_TRAVEL * self.decade

    def _learn(self, voltage: float, coupling: Measured) -> None:
        """Take the slope from the last coupling that differed clearly from this one."""
        if self._reference is None:
            self._reference = (voltage, coupling)
        earlier_voltage, earlier = self._reference
        change = math.log(coupling.value / earlier.value)
        error = math.hypot(coupling.error / coupling.value, earlier.error / earlier.value)
        if voltage != earlier_voltage and abs(change) > max(_SURE_CHANGE * error, _LEAST_CHANGE):
            slope = change / (voltage - earlier_voltage)
            if 1 / SLOPE_FACTOR < slope * self.decade / math.log(10) < SLOPE_FACTOR:
                self.slope = slope
                self._reference = (voltage, coupling)
