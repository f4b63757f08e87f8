"""Read the dots' charge with the sensor, whose plunger follows every other gate so that it stays on a peak's flank."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.polynomial import Polynomial
from scipy.ndimage import gaussian_filter1d

from spingym.devices import Found, Line, Map, NotTunable, Plan, Sweep
from spingym.scans import Floats

from ..dots.sensor_peak import SensorPeak, peak_in_sweep, search_for_peak
from .layout import QUADRATURES, SENSOR, ArrayLayout

# The sensor rests this many widths below the top of its peak, near the steepest point. Each carrier takes it further
# down the same flank, so that all steps have one sign.
_FLANK = 0.35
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
# The flank is calibrated over this many widths each way, which covers both sides of a step between two dots.
_FLANK_REACH = 0.17
# That takes this many readings a sweep.
_FLANK_POINTS = 24
# So many sweeps give its slope to about 1%.
_FLANK_ROWS = 60
# A map's second axis must move something. Repeats move the sensor's plunger by this much (V) in all.
_NOTHING = 1e-9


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
        self._peak = SensorPeak(layout.polarity * start[SENSOR], 0.0, 0.0, 0.0)
        fast_line = layout.description.control(SENSOR).fast
        self._room = fast_line.amplitude if fast_line else math.inf
        self._signal = QUADRATURES[0]
        self._slipped = False
        self._first_width = 0.0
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

        def look(reach: float, slower: int) -> Plan[SensorPeak | None]:
            peaks = {}
            for signal in (each.name for each in description.signals if each.name in QUADRATURES):
                if peak := (yield from self._sweep_plunger(position, reach, _SEARCH_POINTS, signal, slower)):
                    peaks[signal] = peak
            self._signal = max(peaks, key=lambda signal: abs(peaks[signal].height), default=self._signal)
            return peaks.get(self._signal)

        period = description.scales["sensor_period"]
        self._peak = yield from search_for_peak(look, period, self._room, "the rf off its resonance")
        self._anchor = position
        yield from self.follow(position)
        yield from self._measure_lag(position)

    def follow(self, position: Floats) -> Plan[None]:
        """Measure the peak again at a position, where carriers, drift or other gates may have moved it."""
        known = self._peak
        for widths in (_FOLLOW_REACH, 2 * _FOLLOW_REACH):
            reach = min(widths * known.width, self._room)
            peak = yield from self._sweep_plunger(position, reach, _FOLLOW_POINTS, self._signal, sign=known.height)
            if peak:
                yield Found("sensor peak", x=[self.layout.polarity * peak.middle])
                # While the peak keeps its shape so does the scale of `sweep`, and the heights of steps can be compared.
                changes = (peak.width / known.width - 1, peak.height / known.height - 1)
                self._peak = peak if np.abs(changes).max() > _SAME_SHAPE else known._replace(middle=peak.middle)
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
                lowered.append(self._peak.middle)
                self._peak = before
                self._anchor = position
            yield from self.follow(position)
            self.pulls = ((before.middle + self._peak.middle) / 2 - np.array(lowered)) / step
            if abs(self._peak.middle - before.middle) < _COMING_BACK * before.width:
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
        shifts = yield from self._repeat(line, centre, rows, pixel, snake=snake)
        self._slipped = not _ON_FLANK[0] < shifts[:, len(offsets) // 2].mean() < _ON_FLANK[1]
        return shifts

    def calibrate(self, position: Floats, precision: float) -> Plan[Polynomial]:
        """Sweep the sensor's plunger along the flank, and return the peak's true move for a shift that `sweep` gives.

        The two are nearly the same. But no peak has just the shape that `sweep` assumes, and the gates change its
        height. In true moves, a step is equally high wherever it is measured. The slope is averaged to about the share
        `precision`.
        """
        self._first_width = self._first_width or self._peak.width
        moves = np.linspace(-_FLANK_REACH, _FLANK_REACH, _FLANK_POINTS)
        volts = self._first_width * moves
        down_the_flank = Sweep({SENSOR: -self.layout.polarity}, volts[0], volts[-1], _FLANK_POINTS)
        rows = 2 * math.ceil(_FLANK_ROWS / 2 * (0.01 / precision) ** 2)
        shifts = yield from self._repeat(down_the_flank, position, rows, self.pixel, snake=True)
        # A slow amplifier rounds the turns at both ends.
        seen = shifts.mean(axis=0)[2:-2]
        # A sensor that has left its flank hardly follows. No line will show then, and the peak is looked for.
        return Polynomial.fit(seen, moves[2:-2], 2) if seen[-1] - seen[0] > _FLANK_REACH / 2 else Polynomial.identity()

    def _repeat(self, line: Sweep, centre: Floats, rows: int, pixel: float, *, snake: bool) -> Plan[Floats]:
        repeats = Sweep({SENSOR: 1.0}, 0.0, _NOTHING, rows)
        at = self.controls(centre)
        scan = yield Map(line, repeats, fast=True, snake=snake, at=at, integration=pixel, signal=self._signal)
        return self._peak.distances(np.clip(self._peak.shares(scan.values), *_INVERTIBLE))

    def _measure_lag(self, position: Floats) -> Plan[None]:
        """Sweep over the peak and back, at the rack's usual speed. A slow amplifier shows it in two places."""
        top = self.layout.polarity * self._peak.middle
        across = Sweep({SENSOR: 1.0}, -self._peak.width, self._peak.width, _FOLLOW_POINTS // 2)
        repeats = Sweep({SENSOR: 1.0}, 0.0, _NOTHING, _LAG_ROWS)
        at = self.layout.controls(position) | {SENSOR: top}
        readings = (yield Map(across, repeats, fast=True, snake=True, at=at, signal=self._signal)).values
        slope = np.gradient(gaussian_filter1d(readings.mean(axis=0), 1.0))
        apart = (readings[1::2] - readings[::2]).mean(axis=0) @ slope / (slope @ slope)
        self.lag = max(float(apart) / 2, 0.0) * self._usual_pixel
        self.pixel = max(_USUAL_PIXELS * self._usual_pixel, _LAGS_A_PIXEL * self.lag)

    def _expected(self, position: Floats) -> float:
        return float(self._peak.middle + self.pulls @ (position - self._anchor))

    def _sweep_plunger(
        self, position: Floats, reach: float, points: int, signal: str, slower: int = 1, sign: float = 0.0
    ) -> Plan[SensorPeak | None]:
        """Sweep the sensor's plunger around the expected top, and return the nearest peak at its inward voltage."""
        middle = self._expected(position)
        polarity = self.layout.polarity
        sweep = Sweep(SENSOR, polarity * (middle - reach), polarity * (middle + reach), points)
        at = self.layout.controls(position)
        scan = yield Line(sweep, fast=True, at=at, integration=slower * _PEAK_PIXEL, signal=signal)
        return peak_in_sweep(scan.values, middle, reach, smoothing=1.0, sign=sign)
