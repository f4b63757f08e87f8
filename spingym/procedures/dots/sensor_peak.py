"""Find a charge sensor's Coulomb peak in sweeps of its gate, and turn readings on its flank into shifts of the peak."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numba
import numpy as np
from scipy.ndimage import gaussian_filter1d

from spingym.devices import NotTunable, Plan
from spingym.scans import Floats

from .layout import SENSOR

# Sweeps for a peak reach so many expected periods each way, in turn. The last is for peaks too narrow for the others.
_SEARCH_REACHES = (0.9, 2.2, 6.0, 0.3)
# Each is this many times slower than the one before, in case noise hid the peak.
_SLOWER = 3
# A peak stands this many times the noise above its floor.
_LEAST_CONTRAST = 8.0
# For white noise, the median size of a second difference is this many times the spread.
_SECOND_DIFFERENCE = 1.65
# A peak counts while it has this share of the height that is expected, or of the highest in its sweep.
_LEAST_HEIGHT = 0.45
# The `tails` of a Lorentzian. No peak is taken to have wider ones.
LORENTZIAN = 2.0
# Those of a Gaussian are 1, where Pearson's formula has only a limit.
_NEARLY_GAUSSIAN = 1.05


class SensorPeak(NamedTuple):
    """A Coulomb peak, or a dip.

    Attributes:
        middle: the voltage (V) of the sensor's gate at its top.
        width: at half its height (V).
        floor, top: the signal beside it, and at its top.
        tails: the square of its width at a quarter of its height, in widths, less 1.
    """

    middle: float
    width: float
    floor: float
    top: float
    tails: float = LORENTZIAN

    @property
    def height(self) -> float:
        """The signal at the top, less that beside it."""
        return self.top - self.floor

    def shares(self, values: Floats) -> Floats:
        """Return readings as shares of the height."""
        return (values - self.floor) / self.height

    def distances(self, shares: Floats) -> Floats:
        """Return how many widths from its top the peak has these shares of its height, which lie between 0 and 1."""
        # Pearson's peak, (1 + 4 (tails - 1) distance ** 2) ** (-1 / log2(tails)), spans a Lorentzian and a Gaussian.
        return np.sqrt((shares ** -math.log2(self.tails) - 1) / (self.tails - 1)) / 2


@numba.njit(cache=True)
def nearest_peak(shares: Floats, expected: int, level: float) -> tuple[float, float, float]:
    """Return the middle, width (points) and height of the whole peak nearest to `expected`, on a floor at 0.

    The width is at the share `level` of the height. A peak is whole if it falls that far on both sides, and is nowhere
    higher in between. With no such peak, the height is 0.
    """
    found = (0.0, 0.0, 0.0)
    nearest = len(shares)
    for top in range(len(shares)):
        height = shares[top]
        if height < _LEAST_HEIGHT or abs(top - expected) >= nearest:
            continue
        low = level * height
        left = right = top
        while left >= 0 and low <= shares[left] <= height:
            left -= 1
        while right < len(shares) and low <= shares[right] <= height:
            right += 1
        if left >= 0 and right < len(shares) and max(shares[left], shares[right]) < height:
            rise = left + (low - shares[left]) / (shares[left + 1] - shares[left])
            fall = right - (low - shares[right]) / (shares[right - 1] - shares[right])
            found = ((rise + fall) / 2, fall - rise, height)
            nearest = abs(top - expected)
    return found


def peak_in_sweep(
    values: Floats, middle: float, reach: float, smoothing: float, *, beyond: float = -math.inf, sign: float = 0.0
) -> SensorPeak | None:
    """Return the whole peak that is nearest to the middle of a sweep, if one stands out.

    Args:
        values: the readings, from `middle - reach` to `middle + reach` (V).
        middle, reach: of the sweep (V).
        smoothing: the number of readings over which noise is averaged, as one sigma.
        beyond: a voltage (V). If it is given, the first peak above it is taken.
        sign: above 0 for a peak and below 0 for a dip, if that is known.
    """
    points = len(values)
    smooth = gaussian_filter1d(values, smoothing)
    median = np.median(smooth)
    # Peaks are narrower than the valleys between them, so the signal spends most of a sweep near its floor.
    floor, top = sorted((smooth.min(), smooth.max()), key=lambda level: sign * level if sign else abs(level - median))
    if abs(top - floor) <= _LEAST_CONTRAST * np.median(np.abs(np.diff(values, 2))) / _SECOND_DIFFERENCE:
        return None
    shares = (smooth - floor) / (top - floor)
    shares[middle + np.linspace(-reach, reach, points) < beyond] = 0
    place, width, height = nearest_peak(shares, 0 if beyond > -math.inf else points // 2, 0.5)
    if not height:
        return None
    lower_place, lower_width, _ = nearest_peak(shares, round(place), 0.25)
    tails = LORENTZIAN
    if lower_width and abs(lower_place - place) < width:
        tails = min(max((lower_width / width) ** 2 - 1, _NEARLY_GAUSSIAN), LORENTZIAN)
    step = 2 * reach / (points - 1)
    return SensorPeak(middle - reach + step * place, step * width, floor, floor + height * (top - floor), tails)


def search_for_peak(
    look: Callable[[float, int], Plan[SensorPeak | None]], period: float, room: float, other_cause: str
) -> Plan[SensorPeak]:
    """Sweep the sensor's gate ever wider and slower until a peak shows.

    Args:
        look: takes the reach (V) of a sweep and how many times slower than usual it is to be, and gives its peak.
        period: the rough spacing (V) of the peaks.
        room: the largest reach (V) that the gate allows.
        other_cause: why else than for a dot that is not formed the sweeps may show nothing.
    """
    reaches = [min(periods * period, room) for periods in _SEARCH_REACHES]
    for attempt, reach in enumerate(reaches):
        if peak := (yield from look(reach, _SLOWER**attempt)):
            return peak
    raise NotTunable(
        f"The sensor shows no Coulomb peak in {len(reaches)} sweeps of {SENSOR}, the widest of "
        f"±{max(reaches) * 1e3:.3g} mV. Its dot may not be formed, or {other_cause}. Tune it by hand, or check the "
        "scale sensor_period."
    )
