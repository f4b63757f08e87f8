"""Keep the charge sensor on the flank of a Coulomb peak while the plungers move."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from spingym.devices import NotTunable, Plan, Sweep
from spingym.scans import Floats

from .layout import SENSOR, Layout, Window

# A Lorentzian keeps half its greatest slope from 0.1 to 0.7 widths off its top. This is the middle of that.
_FLANK = 0.4
# Readings between these shares of the peak's height are on the flank, and a map may have this share off it.
_ON_FLANK = (0.25, 0.93)
_MOST_OFF = 0.2
# A sweep of the sensor's gate reaches this many expected periods each way, so that it holds a whole peak.
_REACH = 0.9
_POINTS = 109
# From one row to the next, a peak is looked for within this many points, which is a quarter of a period.
_FOLLOW = 15
# The sensor's gate pulls on the dots too. Once it is this many periods from its start, a nearer peak is taken.
_ROAM = 0.6
_LEAST_CONTRAST = 8.0


class _Peak(NamedTuple):
    """A peak that was followed through the rows of a map. Lengths are in points, and rows run from -1 to 1."""

    middle: float
    slope: float
    width: float
    floor: float
    top: float


def _follow_peak(rows: Floats) -> _Peak:
    """Follow the peak that lies nearest to the middle of the middle row."""
    smooth = uniform_filter1d(rows, 3, axis=1)
    half = len(rows) // 2
    floor = float(smooth.min(axis=1).mean())
    top = float(smooth.max(axis=1).mean())
    # For white noise, the median size of a second difference is 1.65 times the spread.
    noise = np.median(np.abs(np.diff(rows[half], 2))) / 1.65
    tops = (smooth == maximum_filter1d(smooth, 2 * _FOLLOW + 1, axis=1)) & (smooth > floor + 0.6 * (top - floor))
    tops[:, :3] = tops[:, -3:] = False
    if top - floor <= _LEAST_CONTRAST * noise or not tops[half].any():
        raise NotTunable(f"The sensor shows no Coulomb peak along {SENSOR}. Tune it, or check the scale sensor_period.")
    found: dict[int, tuple[float, float]] = {}
    excess = np.maximum(smooth - (floor + top) / 2, 0)
    points = np.arange(_POINTS)
    for order in (range(half, len(rows)), range(half, -1, -1)):
        last = _POINTS // 2
        for row in order:
            candidates = np.flatnonzero(tops[row])
            if not len(candidates) or (row != half and np.abs(candidates - last).min() > _FOLLOW):
                break
            last = candidates[np.abs(candidates - last).argmin()]
            weights = excess[row] * (np.abs(points - last) <= _FOLLOW)
            found[row] = (weights @ points / weights.sum(), np.count_nonzero(weights))
    places = np.array(list(found)) / half - 1
    centres, widths = np.array(list(found.values())).T
    slope, middle = np.polyfit(places, centres, 1) if len(found) > 1 else (0.0, centres[0])
    return _Peak(middle - _POINTS // 2, slope, float(np.median(widths)), floor, top)


class SensorFeedback:
    """The sensor's gate as a function of position. A device with no such gate is used as it is.

    The scale `sensor_period` is the rough spacing (V) of its Coulomb peaks.
    """

    def __init__(self, layout: Layout, start: Mapping[str, float]) -> None:
        self._layout = layout
        self._present = SENSOR in layout.description.names
        self._period = layout.description.scales.get("sensor_period", 2 * abs(layout.unit))
        self._home = self._voltage = start.get(SENSOR, 0.0)
        self._anchor = layout.position(start)
        self._pulls = np.zeros(layout.dots)
        self._band = (-math.inf, math.inf)

    def controls(self, position: Floats) -> dict[str, float]:
        """Return the voltages of a position, with the sensor's gate on its flank."""
        controls = self._layout.controls(position)
        return controls | {SENSOR: self._within(self._expected(position), 0.0)} if self._present else controls

    def sweep(self, axis: Floats, points: int) -> Sweep:
        """Return the sweep along a window's axis, in which the sensor's gate cancels the plungers' pull."""
        pull = float(self._pulls @ axis)
        return Sweep(self._layout.direction(axis) | ({SENSOR: pull} if pull else {}), -1.0, 1.0, points)

    def slipped(self, values: Floats) -> bool:
        """Say whether too much of a map was taken off the flank."""
        return bool(np.mean((values < self._band[0]) | (values > self._band[1])) > _MOST_OFF)

    def tune(self, window: Window) -> Plan[None]:
        """Find the flank at a window's centre, and how it moves along each axis."""
        if not self._present:
            return
        reach = _REACH * self._period
        slopes = []
        step = 2 * reach / (_POINTS - 1)
        for axis in window.axes:
            middle = self._expected(window.centre)
            middle = self._home if abs(middle - self._home) > _ROAM * self._period else middle
            middle = self._within(middle, reach + abs(self._pulls @ axis))
            # The further the plungers move in all, the more rows it takes to follow one peak.
            rows = self.sweep(axis, 2 * math.ceil(1.5 + np.abs(axis).sum() / 2) + 1)
            at = self._layout.controls(window.centre) | {SENSOR: middle}
            peak = _follow_peak((yield self._layout.map(Sweep({SENSOR: 1.0}, -reach, reach, _POINTS), rows, at)).values)
            self._anchor = window.centre
            self._voltage = middle + step * (peak.middle - _FLANK * peak.width)
            slopes.append(step * peak.slope)
            low, high = (peak.floor + share * (peak.top - peak.floor) for share in _ON_FLANK)
            self._band = (low, high)
        self._pulls += np.linalg.pinv(window.axes) @ slopes

    def _expected(self, position: Floats) -> float:
        return float(self._voltage + self._pulls @ (position - self._anchor))

    def _within(self, voltage: float, reach: float) -> float:
        control = self._layout.description.control(SENSOR)
        return min(max(voltage, control.low + reach), control.high - reach)
