"""Find a dot's charge transitions in sweeps that run both ways, and tell when they lag behind the sweep."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter
from scipy.signal import find_peaks

from spingym.analysis.line import spread
from spingym.devices import Found, Plan
from spingym.scans import Floats

from .sensing import ChargeSensor

# The readings of one sweep. Across a cell or two, a line is then about one reading wide.
POINTS = 128
# A step is the mean of this many readings after it, less that of as many before it.
_LEVEL_POINTS = 5
# These readings in between are left out, since they lie on the step.
_GAP_POINTS = 4
# A step stands this many times its scatter out of the background.
_SURE_STEP = 6.0
# A smaller shift of the sensor's peak, in its widths, is no carrier on a dot that the sensor can serve.
_LEAST_STEP = 0.015
# The way up and the way down may differ over fewer than half this many readings.
_LAG_POINTS = 5
# Over more, they may differ by this share of a step.
_MOST_LAG = 0.4
# The first sweep up and down lets the dots settle, and is not used.
_SETTLING_ROWS = 2
# So many repeats average a trap beside the sensor away.
_MOST_ROWS = 14
# Slow sweeps average by themselves, and are repeated only this often.
_FEWEST_ROWS = 6
# Between those, the repeats take about this long (s) for each point.
_POINT_SECONDS = 2e-3


class ChargeStep(NamedTuple):
    """At this `offset` (V) of a sweep the sensor's peak shifts by `height` of its widths: up if a carrier enters."""

    offset: float
    height: float


def _step_sizes(shifts: Floats) -> Floats:
    """Return the rise across each place of a sweep, less the background's. The ends of the sweep are left out."""
    kernel = np.concatenate((np.ones(_LEVEL_POINTS), np.zeros(_GAP_POINTS), -np.ones(_LEVEL_POINTS))) / _LEVEL_POINTS
    rises = np.convolve(shifts, kernel, mode="valid")
    return rises - np.median(rises)


def find_steps(
    sensor: ChargeSensor, centre: Floats, along: Floats, offsets: Floats, pixel: float
) -> Plan[list[ChargeStep] | None]:
    """Sweep up and down, and find where carriers enter or leave.

    Args:
        sensor: on its flank at the low end of the sweep.
        centre: the position at zero offset.
        along: the move of the position for an offset of one volt.
        offsets: `POINTS` rising voltages.
        pixel: the time (s) of one reading.

    Returns:
        The steps in rising order, or None if the two directions disagree, as they do when a dot latches.
    """
    rows = 2 * round(np.clip(_POINT_SECONDS / pixel, _FEWEST_ROWS, _MOST_ROWS) / 2)
    readings = (yield from sensor.sweep(centre, along, offsets, rows, pixel, snake=True))[_SETTLING_ROWS:]
    rises = _step_sizes(sensor.shifts(readings))
    lag = sensor.shifts(readings[1::2]) - sensor.shifts(readings[::2])
    # The steps cancel between the two directions, so their difference shows the noise alone, at twice its size.
    least = max(_SURE_STEP * spread(_step_sizes(lag)) / 2, _LEAST_STEP)
    lag = median_filter(lag, _LAG_POINTS, mode="mirror")
    if lag.max() - lag[:_LEVEL_POINTS].mean() > max(2 * least, _MOST_LAG * rises.max()):
        return None
    reach = _LEVEL_POINTS + _GAP_POINTS
    places = np.convolve(offsets, np.ones(reach + _LEVEL_POINTS) / (reach + _LEVEL_POINTS), mode="valid")
    steps = []
    for sign in (1, -1):
        for top in find_peaks(sign * rises, height=least, prominence=least, distance=reach)[0]:
            near = slice(max(top - reach, 0), top + reach + 1)
            weights = np.maximum(sign * (rises[near] - rises[top] / 2), 0.0)
            steps.append(ChargeStep(float(weights @ places[near] / weights.sum()), float(rises[top])))
    if steps:
        yield Found("transition", x=[step.offset for step in steps])
    return sorted(steps)
