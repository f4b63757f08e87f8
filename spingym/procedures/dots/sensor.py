"""Keep the charge sensor on the flank of a Coulomb peak while the plungers move."""

import math
import statistics
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from spingym.devices import NotTunable, Plan, Sweep
from spingym.scans import Floats

from .layout import SENSOR, Layout, Window
from .sensor_peak import LORENTZIAN, SensorPeak, nearest_peak, peak_in_sweep, search_for_peak

# A Lorentzian keeps half its greatest slope from 0.1 to 0.7 widths off its top. This is the middle of that.
_FLANK = 0.4
# Readings between these shares of the peak's height are on the flank.
_ON_FLANK = (0.25, 0.93)
# A scan may have this share of its readings off the flank.
_MOST_OFF = 0.2
# Between these shares of its height, a Lorentzian keeps a quarter of its greatest slope.
_SENSITIVE = (0.2, 0.96)
# A line cut may have this share of its length outside them, which is less than a step needs to hide.
_MOST_BLIND = 0.04
# A Lorentzian is steepest at this share of its height.
_STEEPEST = 0.75
# Repeated sweeps are spread over this share of the peak's width to either side, which is under half a carrier's step.
_DITHER = 0.03
# Where the peak is lost along an axis, its motion is first learnt over these shares of that axis.
_APPROACH = (0.15, 0.4, 1.0)


class _PeakSweep(NamedTuple):
    """How the sensor's gate is swept: the points of a search, and the points and reach (widths) of a known peak."""

    search_points: int
    points: int
    reach: float


# On the fast lines points cost next to nothing, and a wide sweep forgives a wrong guess.
_FAST = _PeakSweep(search_points=181, points=81, reach=3.5)
# On DC sources every point counts.
_SLOW = _PeakSweep(search_points=41, points=13, reach=1.5)


class SensorFeedback:
    """The sensor's gate as a linear function of the plungers. A device with no such gate is used as it is.

    The scale `sensor_period`, the rough spacing (V) of the Coulomb peaks, only sets the first sweep. The peaks' width,
    their height and whether they show as dips are measured.

    Args:
        layout: the plungers.
        start: the voltages (V) at which the device stands.
    """

    def __init__(self, layout: Layout, start: Mapping[str, float]) -> None:
        self._layout = layout
        description = layout.description
        self.present = SENSOR in description.names
        self._period = description.scales.get("sensor_period", 2 * abs(layout.unit))
        self._fast = self.present and description.can_sweep_fast(SENSOR, *layout.gates)
        self._sampling = _FAST if self._fast else _SLOW
        self._voltage = start.get(SENSOR, 0.0)
        # The plungers' voltages at which the sensor's gate is at `_voltage`, and its volts for each volt of theirs.
        self._anchor = layout.position(start) * layout.unit
        self._pulls = np.zeros(layout.dots)
        self._peak: SensorPeak | None = None

    @property
    def height(self) -> float:
        """The signal at the top of the peak, less that beside it. It is 0 before the first tuning."""
        return self._peak.height if self._peak else 0.0

    def controls(self, position: Floats) -> dict[str, float]:
        """Return the voltages of a position, with the sensor's gate on its flank."""
        controls = self._layout.controls(position)
        return controls | {SENSOR: self._within(self._expected(position), 0.0)} if self.present else controls

    def sweep(self, axis: Floats, points: int) -> Sweep:
        """Return the sweep along a window's axis, in which the sensor's gate cancels the plungers' pull."""
        pull = self.pull(axis)
        return Sweep(self._layout.direction(axis) | ({SENSOR: pull} if pull else {}), -1.0, 1.0, points)

    def dither(self, sweep: Sweep, repeats: int) -> Sweep:
        """Return the slow axis that repeats a sweep, with the sensor's gate set a hair higher each time.

        A coarse DAC moves that gate in small steps, which would look like lines if every sweep had them in one place.
        """
        if self._peak is None:
            return Sweep(sweep.along, 0.0, 0.0, repeats)
        reach = _DITHER * self._peak.width * (repeats - 1) / repeats
        return Sweep({SENSOR: 1.0}, -reach, reach, repeats)

    def slipped(self, values: Floats) -> bool:
        """Say whether too much of a scan was taken off the flank."""
        if self._peak is None:
            return False
        shares = self._peak.shares(values)
        return bool(np.mean((shares < _ON_FLANK[0]) | (shares > _ON_FLANK[1])) > _MOST_OFF)

    def blind(self, values: Floats) -> bool:
        """Say whether a step could hide somewhere along these sweeps, at the top of the peak or far down its tail."""
        if self._peak is None:
            return False
        shares = self._peak.shares(values.mean(axis=0))
        return bool(np.mean((shares < _SENSITIVE[0]) | (shares > _SENSITIVE[1])) > _MOST_BLIND)

    def linear(self, values: Floats) -> Floats:
        """Return readings as shifts of the peak, in its widths, so that a step is as high all along the flank.

        With no gate of its own the sensor's peak is unknown, and the readings are returned as they are.
        """
        if self._peak is None:
            return values
        shares = self._peak.shares(values)
        # A Lorentzian is 1 / (1 + 4 shift ** 2). Its tail is straightened, and its ends go on along their tangents.
        tail = np.clip(shares, _SENSITIVE[0], _STEEPEST)
        shifts = -self._peak.distances(tail)
        return shifts + (shares - tail) / (-8 * shifts * tail**2)

    def tune(self, window: Window) -> Plan[None]:
        """Find the flank at a window's centre, and how it moves along each axis."""
        if not self.present:
            return
        if self._peak is None or not self._has_room(window):
            yield from self._find_peak(window)
        # A correction along one of these leaves the pull along the window's other axes as it is.
        duals = np.linalg.pinv(window.axes).T
        for axis, dual in zip(window.axes, duals, strict=True):
            if not (yield from self._follow(window.centre, axis, dual)):
                yield from self._find_peak(window)
                for share in _APPROACH:
                    yield from self._follow(window.centre, share * axis, dual / share)

    def change_peak(self, window: Window) -> Plan[bool]:
        """Move the sensor's gate to the flank of the next peak up, and say whether one was found."""
        if self._peak is None:
            return False
        before = self._expected(window.centre)
        kept = (self._voltage, self._anchor, self._peak)
        try:
            yield from self._find_peak(window, beyond=before + (_FLANK + 1) * self._peak.width)
        except NotTunable:
            self._voltage, self._anchor, self._peak = kept
            return False
        yield from self.tune(window)
        return True

    def _find_peak(self, window: Window, beyond: float = -math.inf) -> Plan[None]:
        """Take the nearest whole peak that lies above `beyond` (V)."""
        control = self._layout.description.control(SENSOR)
        points = self._sampling.search_points
        margin = sum(abs(self.pull(axis)) for axis in window.axes)

        def look(reach: float, slower: int) -> Plan[SensorPeak | None]:
            middle = self._within(max(self._expected(window.centre), beyond + reach / 2), reach + margin)
            at = self._layout.controls(window.centre) | {SENSOR: middle}
            scan = yield self._layout.line(Sweep({SENSOR: 1.0}, -reach, reach, points), at, dwell=4.0 * slower)
            return peak_in_sweep(scan.values, middle, reach, points / 180, beyond=beyond)

        room = (control.high - control.low) / 2
        peak = yield from search_for_peak(look, self._period, room, "its signal not connected")
        # On DC sources a sweep has too few points to show the tails.
        self._rest(window.centre, peak._replace(tails=LORENTZIAN))

    def _follow(self, centre: Floats, axis: Floats, dual: Floats) -> Plan[bool]:
        """Map the peak against an axis, learn its motion, and say whether it was seen from one end to the other."""
        assert self._peak is not None
        peak = self._peak
        points = self._sampling.points
        reach = self._sampling.reach * peak.width
        # The further the plungers move in all, the more rows it takes to follow one peak.
        rows = self.sweep(axis, 2 * math.ceil(1.5 + np.abs(axis).sum() / 2) + 1 if self._fast else 2)
        middle = self._within(self._expected(centre) + _FLANK * peak.width, reach + abs(self.pull(axis)))
        at = self._layout.controls(centre) | {SENSOR: middle}
        values = (yield self._layout.map(Sweep({SENSOR: 1.0}, -reach, reach, points), rows, at, dwell=4.0)).values
        shares = gaussian_filter1d(peak.shares(values), points / 80, axis=1)
        found = np.zeros((rows.points, 3))
        for order in (range(rows.points // 2, rows.points), range((rows.points - 1) // 2, -1, -1)):
            last = points // 2
            for row in order:
                found[row] = seen = nearest_peak(shares[row], last, 0.5)
                if not seen[2]:
                    return False
                last = round(seen[0])
        step = 2 * reach / (points - 1)
        places, widths, heights = found.T
        along = rows.values
        place = places.mean()
        slope = places @ along / (along @ along)
        width = statistics.median(widths)
        # A row that jumped to another peak lies far off the line through the others.
        if np.abs(places - place - slope * along).max() > width:
            return False
        top = peak.floor + statistics.median(heights) * self.height
        self._rest(centre, SensorPeak(middle - reach + step * place, step * width, peak.floor, top))
        self._pulls += step * slope * dual / self._layout.unit
        return True

    def _rest(self, position: Floats, peak: SensorPeak) -> None:
        """Note that this peak was seen at this position."""
        self._peak = peak
        self._anchor = position * self._layout.unit
        self._voltage = peak.middle - _FLANK * peak.width

    def pull(self, axis: Floats) -> float:
        """Return how far (V) the sensor's gate moves to stay on its flank, as the plungers move by `axis`."""
        return float(self._pulls @ axis * self._layout.unit)

    def _expected(self, position: Floats) -> float:
        return float(self._voltage + self._pulls @ (position * self._layout.unit - self._anchor))

    def _has_room(self, window: Window) -> bool:
        """Say whether the present peak can be followed through a window within the limits of the sensor's gate."""
        voltage = self._expected(window.centre)
        return voltage == self._within(voltage, sum(abs(self.pull(axis)) for axis in window.axes))

    def _within(self, voltage: float, reach: float) -> float:
        control = self._layout.description.control(SENSOR)
        reach = min(reach, (control.high - control.low) / 2)
        return min(max(voltage, control.low + reach), control.high - reach)
