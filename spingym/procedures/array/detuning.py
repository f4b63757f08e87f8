"""Sweep across the line between two dots, and steer their barrier by the coupling that its width gives."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spingym.analysis.fits import PolarisationFit, fit_polarisation
from spingym.analysis.line import spread
from spingym.devices import Plan
from spingym.scans import Axis, Floats, Scan

from .electrostatics import Electrostatics
from .sensing import ChargeSensor

# The readings of one sweep across a line.
SWEEP_POINTS = 64
# The time (s) of each. A sweep is then quicker than most traps, and still slow beside an amplifier's lag.
PIXEL = 4e-5
# The first look at a line reaches this share of a charging energy each way.
WIDE = 0.3
# These first readings are left out, since a slow amplifier still remembers the end of the sweep before.
_FLYBACK_POINTS = 3
# A step of this height (widths of the sensor's peak) needs the fewest repeats. Half as high takes four times as many.
_CLEAR_STEP = 0.09
# The fewest repeats of a sweep.
_FEWEST_REPEATS = 40
# The most, which take a second. In a longer time charge noise would move the line too far.
MOST_REPEATS = 400
# A result that is this many of its errors from the median of its repeats had a charge jump in it.
_OUTLIER = 4.0
# A line's step is the difference of the two dots' steps. One that is off by this share of theirs is something else.
_OTHER_STEP = 0.35
# Until a barrier's slope is measured it moves by at most this many expected decades, since it may be far steeper.
_BLIND_STEP = 0.3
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


class Measured(NamedTuple):
    """A value and its standard error."""

    value: float
    error: float


def mean_of(results: Sequence[Measured]) -> Measured:
    """Return the mean of repeats but for outliers, with the error that their fits or their scatter give."""
    values, errors = np.array(results).T
    error = float(np.median(errors))
    if len(values) > 2:
        deviations = values - np.median(values)
        values = values[np.abs(deviations) <= _OUTLIER * max(error, spread(deviations))]
        error = max(error, float(values.std(ddof=1)))
    return Measured(float(values.mean()), error / math.sqrt(len(values)))


def repeats_for(step: float) -> int:
    """Return how often to repeat a sweep across a step of this height, in widths of the sensor's peak."""
    return round(np.clip(_FEWEST_REPEATS * (_CLEAR_STEP / step) ** 2, _FEWEST_REPEATS, MOST_REPEATS))


def against_energy(shifts: Floats, energies: Floats, name: str) -> Scan:
    """Return the sensor's shifts along a sweep as a Scan over energies (eV)."""
    return Scan(shifts[_FLYBACK_POINTS:], (Axis(name, energies[_FLYBACK_POINTS:], "eV"),), "sensor shift")


def expected_step(fit: Electrostatics, pair: int) -> float:
    """Return about how far a carrier's hop within a pair shifts the sensor's peak, in its widths."""
    steps = fit.steps[pair : pair + 2]
    # The difference of two measured steps may come out near zero by chance.
    return float(max(abs(steps[0] - steps[1]), steps.min() / 6))


def sweep_detuning(
    sensor: ChargeSensor, fit: Electrostatics, on_line: Floats, pair: int, detunings: Floats, repeats: int
) -> Plan[Scan]:
    """Raise one dot of a pair and lower the other alike.

    Args:
        sensor: on its flank.
        fit: in which both dots are measured.
        on_line: the position at zero detuning.
        pair: the index of the pair's first dot.
        detunings: the first dot's potential less the second's (eV), evenly spaced.
        repeats: how many sweeps to average.

    Returns:
        The shift of the sensor's peak, in its widths, against the detuning.
    """
    first, second = np.eye(fit.dots)[pair : pair + 2]
    lever_arm = fit.lever_arms[pair, pair]
    along = fit.move(np.zeros(fit.dots + 1), lever_arm * (first - second) / 2)
    readings = yield from sensor.sweep(on_line, along, detunings / lever_arm, repeats, PIXEL)
    return against_energy(sensor.shifts(readings), detunings, "detuning")


def fit_line(scan: Scan, fit: Electrostatics, pair: int, temperature: float) -> PolarisationFit | None:
    """Fit a sweep of a pair's detuning at a temperature (K). Return None unless it shows a hop between those dots."""
    line = fit_polarisation(scan, temperature=temperature)
    steps = fit.steps[pair : pair + 2]
    if line.height is None or abs(line.height - (steps[0] - steps[1])) > _OTHER_STEP * steps.mean():
        return None
    return line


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

    def step(self, voltage: float, coupling: Measured | None) -> float:
        """Return the next voltage, from the coupling (eV) at this one. That is None if no line showed."""
        blind = _BLIND_STEP * self.decade
        if coupling is None:
            # Dots that have merged show no line, so the barrier goes half of the way back, or else closes.
            if self._last_seen is not None and voltage - self._last_seen > blind / 2:
                return (voltage + self._last_seen) / 2
            return voltage - blind
        self._last_seen = voltage
        if coupling.value > self.least:
            self._learn(voltage, coupling)
        log_ratio = math.log(max(coupling.value, self.least / 2) / self.target)
        largest = _LARGEST_STEP * self.decade if self.slope else blind
        return voltage + float(np.clip(-log_ratio / (self.slope or math.log(10) / self.decade), -largest, largest))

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
