"""Read the dots' charge with the sensor, whose plunger follows every other gate so that it stays on a peak's flank."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks, peak_widths

from spingym.devices import Found, Line, Map, NotTunable, Plan, Sweep
from spingym.scans import Floats

from .layout import QUADRATURES, SENSOR, ArrayLayout

# The sensor rests this many widths below the top of its peak, near the steepest point. Each carrier takes it further
# down the same flank, so that all steps have one sign.
_FLANK = 0.35
# The search for a peak reaches so many expected periods each way, in turn.
_SEARCH_REACHES = (1.2, 3.0)
# Several readings across a peak of a tenth of a period, even in the widest search.
_SEARCH_POINTS = 301
# A known peak is swept this many widths each way, which reaches the valleys beside it.
_FOLLOW_REACH = 2.5
# About twenty readings across the peak.
_FOLLOW_POINTS = 101
# The time (s) of one reading of the peak.
_PEAK_PIXEL = 1e-4
# A width or a height within this share of the last one differs only by noise.
_SAME_SHAPE = 0.08
# A peak stands this many times the scatter of the readings above its floor.
_LEAST_CONTRAST = 10.0
# Each gate's pull on the sensor is measured over this many of its widths, which moves the peak by about one.
_PULL_STEP = 6.0
# If the peak comes back further than this many widths from where it was, a carrier has escaped meanwhile.
_COMING_BACK = 0.05
# The pulls are then measured again, up to this many times in all.
_MOST_PULL_ROUNDS = 3
# Once a gate has moved by this many, the errors of the pulls add up, and the peak is measured again.
_TRUSTED_MOVE = 9.0
# So it is after a sweep whose middle reading lay outside these distances from the top, in widths.
_ON_FLANK = (0.15, 1.0)
# The amplifier's lag is measured in this many sweeps up and down the peak, which average a trap away.
_LAG_ROWS = 12
# A reading lasts this many times that lag, so that the amplifier widens a line by a third of a reading at most.
_LAGS_A_PIXEL = 2.5
# It also lasts this many of the rack's usual pixels. A sweep is then still quicker than most traps.
_USUAL_PIXELS = 2.0
# Outside these shares of its height, a peak is too flat to be inverted.
_INVERTIBLE = (0.02, 0.99)
# A peak's tails are taken to lie between nearly a Gaussian's and a Lorentzian's.
_TAILS = (1.05, 2.0)
# A map's second axis must move something. Repeats move the sensor's plunger by this much (V) in all.
_NOTHING = 1e-9


class _CoulombPeak(NamedTuple):
    """A peak of the sensor.

    Attributes:
        top: its inward voltage.
        width: at half its height (V).
        floor, height: the signal beside it, and what it adds to that, with its sign.
        tails: the square of its width at a quarter of its height, in widths, less 1. A Lorentzian has 2, and a
            Gaussian 1.
    """

    top: float
    width: float
    floor: float
    height: float
    tails: float = 2.0


def _nearest_peak(voltages: Floats, values: Floats, sign: float) -> _CoulombPeak | None:
    """Return the whole peak (`sign` 1) or dip (-1) that is nearest to the middle of a sweep, if one stands out."""
    smooth = gaussian_filter1d(sign * values, 1.0)
    least = max(np.ptp(smooth) / 4, _LEAST_CONTRAST * np.median(np.abs(np.diff(values, 2))) / 2)
    tops, _ = find_peaks(smooth, prominence=least)
    if not len(tops):
        return None
    top = tops[np.abs(tops - len(values) / 2).argmin()]
    floor = float(np.sort(smooth)[len(smooth) // 20])
    height = float(smooth[top] - floor)
    bases = (np.array([height]), np.array([0]), np.array([len(values) - 1]))
    _, _, (left,), (right,) = peak_widths(smooth, [top], prominence_data=bases)
    if left <= 0 or right >= len(values) - 1:
        return None
    step = voltages[1] - voltages[0]
    (lower,), *_ = peak_widths(smooth, [top], rel_height=0.75, prominence_data=bases)
    tails = float(np.clip((lower / (right - left)) ** 2 - 1, *_TAILS))
    middle = voltages[0] + step * (left + right) / 2
    return _CoulombPeak(middle, step * (right - left), sign * floor, sign * height, tails)


class ChargeSensor:
    """The sensor beside an array. Call `find_peak` first, and `measure_pulls` before the gates move far.

    Args:
        layout: the array's gates.
        start: the voltages (V) at which the device stands.

    Attributes:
        pulls: the volts on the sensor's plunger that make up for one volt on each gate of a position.
        pixel: the shortest time (s) of a reading that the amplifier follows.
        lag: by which the amplifier's output follows its input (s).
        noisiness: how many scans the last search for steps took to average the noise down.
    """

    def __init__(self, layout: ArrayLayout, start: Mapping[str, float]) -> None:
        self.layout = layout
        self.pulls = np.zeros(len(layout.gates))
        self._anchor = layout.position(start)
        self._peak = _CoulombPeak(layout.polarity * start[SENSOR], 0.0, 0.0, 0.0)
        self._signal = QUADRATURES[0]
        self._slipped = False
        self._usual_pixel = layout.description.fast_integration or _PEAK_PIXEL
        self.pixel = _USUAL_PIXELS * self._usual_pixel
        self.lag = 0.0
        self.noisiness = 1

    def controls(self, position: Floats) -> dict[str, float]:
        """Return the voltages (V) of a position, with the sensor on its flank."""
        flank = self._expected(position) - _FLANK * self._peak.width
        return self.layout.controls(position) | {SENSOR: self.layout.polarity * flank}

    def direction(self, move: Floats) -> dict[str, float]:
        """Return a move of the position as one of the controls, with the sensor's plunger following."""
        return self.layout.controls(move) | {SENSOR: self.layout.polarity * float(self.pulls @ move)}

    def find_peak(self, position: Floats) -> Plan[None]:
        """Find a Coulomb peak, in whichever quadrature shows it best."""
        description = self.layout.description
        for periods in _SEARCH_REACHES:
            peaks = {}
            for signal in (each.name for each in description.signals if each.name in QUADRATURES):
                reach = periods * description.scales["sensor_period"]
                voltages, values = yield from self._sweep_plunger(position, reach, _SEARCH_POINTS, signal)
                # Peaks are narrower than the valleys between them, so they pull the mean away from the median.
                if peak := _nearest_peak(voltages, values, np.sign(values.mean() - np.median(values))):
                    peaks[signal] = peak
            if peaks:
                self._signal = max(peaks, key=lambda signal: abs(peaks[signal].height))
                self._peak = peaks[self._signal]
                self._anchor = position
                yield from self.follow(position)
                yield from self._measure_lag(position)
                return
        raise NotTunable(
            f"The sensor shows no Coulomb peak within ±{reach * 1e3:.3g} mV on {SENSOR}. Its dot may not be formed, or "
            "the rf may be off its resonance."
        )

    def follow(self, position: Floats) -> Plan[None]:
        """Measure the peak again at a position, where carriers, drift or other gates may have moved it."""
        for widths in (_FOLLOW_REACH, 2 * _FOLLOW_REACH):
            reach = widths * self._peak.width
            voltages, values = yield from self._sweep_plunger(position, reach, _FOLLOW_POINTS, self._signal)
            if peak := _nearest_peak(voltages, values, np.sign(self._peak.height)):
                yield Found("sensor peak", x=[self.layout.polarity * peak.top])
                # While the peak keeps its shape so does the scale of `sweep`, and the heights of steps can be compared.
                changes = (peak.width / self._peak.width - 1, peak.height / self._peak.height - 1)
                self._peak = peak if np.abs(changes).max() > _SAME_SHAPE else self._peak._replace(top=peak.top)
                self._anchor = position
                self._slipped = False
                return
        raise NotTunable(f"The sensor's Coulomb peak was lost: it is not within ±{reach * 1e3:.3g} mV of where it was.")

    def stay_on_flank(self, position: Floats) -> Plan[None]:
        """Measure the peak again if the gates have come far to this position, or the last sweep had left the flank."""
        if self._slipped or np.abs(position - self._anchor).max() > _TRUSTED_MOVE * self._peak.width:
            yield from self.follow(position)

    def measure_pulls(self, position: Floats) -> Plan[None]:
        """Measure how each gate moves the peak, which was last seen here. The dots must be empty, and stay so."""
        step = _PULL_STEP * self._peak.width
        for _ in range(_MOST_PULL_ROUNDS):
            before = self._peak
            lowered = []
            for move in step * np.eye(len(position)):
                yield from self.follow(position - move)
                lowered.append(self._peak.top)
                self._peak = before
                self._anchor = position
            yield from self.follow(position)
            self.pulls = ((before.top + self._peak.top) / 2 - np.array(lowered)) / step
            if abs(self._peak.top - before.top) < _COMING_BACK * before.width:
                return

    def sweep(
        self, centre: Floats, along: Floats, offsets: Floats, rows: int, pixel: float, *, snake: bool = False
    ) -> Plan[Floats]:
        """Repeat one sweep on the fast lines.

        Args:
            centre: the position at zero offset.
            along: the move of the position for an offset of one volt.
            offsets: evenly spaced (V).
            rows: the number of repeats.
            pixel: the time (s) of one reading.
            snake: whether every second repeat runs backwards.

        Returns:
            The sensor's distance from the top of its peak, in widths, one row a repeat. Each carrier adds to that.
        """
        line = Sweep(self.direction(along), offsets[0], offsets[-1], len(offsets))
        repeats = Sweep({SENSOR: 1.0}, 0.0, _NOTHING, rows)
        at = self.controls(centre)
        scan = yield Map(line, repeats, fast=True, snake=snake, at=at, integration=pixel, signal=self._signal)
        shares = np.clip((scan.values - self._peak.floor) / self._peak.height, *_INVERTIBLE)
        # Pearson's peak, (1 + 4 (tails - 1) shift ** 2) ** (-1 / log2(tails)), spans both those shapes.
        tails = self._peak.tails
        shifts = np.sqrt((shares ** -math.log2(tails) - 1) / (tails - 1)) / 2
        self._slipped = not _ON_FLANK[0] < shifts[:, len(offsets) // 2].mean() < _ON_FLANK[1]
        return shifts

    def _measure_lag(self, position: Floats) -> Plan[None]:
        """Sweep over the peak and back, at the rack's usual speed. A slow amplifier shows it in two places."""
        top = self.layout.polarity * self._peak.top
        across = Sweep({SENSOR: 1.0}, -self._peak.width, self._peak.width, _FOLLOW_POINTS // 2)
        repeats = Sweep({SENSOR: 1.0}, 0.0, _NOTHING, _LAG_ROWS)
        at = self.layout.controls(position) | {SENSOR: top}
        readings = (yield Map(across, repeats, fast=True, snake=True, at=at, signal=self._signal)).values
        slope = np.gradient(gaussian_filter1d(readings.mean(axis=0), 1.0))
        apart = (readings[1::2] - readings[::2]).mean(axis=0) @ slope / (slope @ slope)
        self.lag = max(float(apart) / 2, 0.0) * self._usual_pixel
        self.pixel = max(_USUAL_PIXELS * self._usual_pixel, _LAGS_A_PIXEL * self.lag)

    def _expected(self, position: Floats) -> float:
        return float(self._peak.top + self.pulls @ (position - self._anchor))

    def _sweep_plunger(self, position: Floats, reach: float, points: int, signal: str) -> Plan[tuple[Floats, Floats]]:
        """Sweep the sensor's plunger around the expected top, and return its inward voltages and the readings."""
        fast = self.layout.description.control(SENSOR).fast
        reach = min(reach, fast.amplitude if fast else reach)
        voltages = self._expected(position) + np.linspace(-reach, reach, points)
        sweep = Sweep(SENSOR, self.layout.polarity * voltages[0], self.layout.polarity * voltages[-1], points)
        scan = yield Line(sweep, fast=True, at=self.layout.controls(position), integration=_PEAK_PIXEL, signal=signal)
        return voltages, scan.values
