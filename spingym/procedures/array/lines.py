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
# Apart from the steps, the sensor's peak may move by this many of its widths in a sweep.
_MOST_SLIDE = 0.35
# A scan is repeated until steps of this share of the expected height would show.
_SHOWING = 0.65
# Where no step has shown yet, one as low as this is expected, in widths of the sensor's peak.
_FAINT_STEP = 0.05
# A scan is taken at most this often.
_MOST_SCANS = 8
# Readings further than this many widths from the top of the peak are too flat to compare steps by, and are left out.
_TAIL = 1.15
# The first sweep up and down lets the dots settle, and is not used.
_SETTLING_ROWS = 2
# So many repeats average a trap beside the sensor away.
_MOST_ROWS = 16
# Slow sweeps average by themselves, and are repeated only this often.
_FEWEST_ROWS = 6
# Between those, the repeats take about this long (s) for each point.
_POINT_SECONDS = 4e-4
# The steps of one dot are equal. One that is lower than this share of another is a stray dot's or a trap's.
ALIKE = 0.65
# The readings of a sweep across a line whose place is roughly known.
_LOCATING_POINTS = 80
# Such a line lies within this many readings of the largest rise, unless it latches.
_ON_STEP = 4
# A step of this height, in widths of the sensor's peak, is located well by the fewest repeats.
_CLEAR_STEP = 0.12


class Unseen(Exception):
    """A dot's line latched, or did not show."""


class Occupied(Exception):
    """A dot, or its neighbour, may hold carriers where it was taken to be empty."""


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
    sensor: ChargeSensor, centre: Floats, along: Floats, offsets: Floats, pixel: float, height: float | None = None
) -> Plan[list[ChargeStep]]:
    """Sweep up and down, and find where carriers enter or leave.

    Args:
        sensor: on its flank at the low end of the sweep.
        centre: the position at zero offset.
        along: the move of the position for an offset of one volt.
        offsets: `POINTS` rising voltages.
        pixel: the time (s) of one reading.
        height: of a step that must not be missed, in widths of the sensor's peak, if that is known.

    Returns:
        The steps in rising order.

    Raises:
        Unseen: if the two directions disagree, as they do when a dot latches, or if noise hides a step of that height.
        Occupied: if the sensor slides off its flank between the steps. Its pulls were then measured with carriers
            coming and going, and a step could hide.
    """
    rows = 2 * round(np.clip(_POINT_SECONDS / pixel, _FEWEST_ROWS, _MOST_ROWS) / 2)
    scans = []
    for _ in range(_MOST_SCANS):
        scans.append((yield from sensor.sweep(centre, along, offsets, rows, pixel, snake=True))[_SETTLING_ROWS:])
        shifts = np.vstack(scans)
        on_tail = np.maximum.accumulate(shifts.mean(axis=0)) > _TAIL
        shifts = shifts[:, : max(np.count_nonzero(~on_tail), len(offsets) // 3)]
        rises = _step_sizes(shifts.mean(axis=0))
        lag = (shifts[1::2] - shifts[::2]).mean(axis=0)
        # The steps cancel between the two directions, so their difference shows the noise alone, at twice its size.
        least = max(_SURE_STEP * spread(_step_sizes(lag)) / 2, _LEAST_STEP)
        if least < _SHOWING * (height or max(_FAINT_STEP, rises.max())):
            break
    else:
        if height and least > height:
            raise Unseen
    sensor.noisiness = len(scans)
    offsets = offsets[: shifts.shape[1]]
    lag = median_filter(lag, _LAG_POINTS, mode="mirror")
    if lag.max() - lag[:_LEVEL_POINTS].mean() > max(2 * least, _MOST_LAG * rises.max()):
        raise Unseen
    mean = shifts.mean(axis=0)
    if abs(np.median(mean[_GAP_POINTS:] - mean[:-_GAP_POINTS])) / _GAP_POINTS * len(mean) > _MOST_SLIDE:
        raise Occupied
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


def locate_line(
    sensor: ChargeSensor, near: Floats, along: Floats, reach: float, height: float, pixel: float, apart: float = 2.5
) -> Plan[float | None]:
    """Sweep up and down across one line, whose step is known.

    Args:
        sensor: on its flank below the line.
        near: a position near the line.
        along: the move of the position for an offset of one volt.
        reach: of the sweep, each way (V).
        height: of the step, in widths of the sensor's peak.
        pixel: the time (s) of one reading.
        apart: by how many readings the two directions may disagree. Loading and unloading lag unequally, so the
            result may be off by up to half of that.

    Returns:
        The offset (V) from `near` to the line, or None if no such step shows at one place in both directions.
    """
    offsets = np.linspace(-reach, reach, _LOCATING_POINTS)
    wanted = _FEWEST_ROWS * (_CLEAR_STEP / height) ** 2 * sensor.pixel / pixel
    rows = 2 * round(np.clip(wanted, _FEWEST_ROWS + 2 * (sensor.noisiness - 1), 2 * _MOST_ROWS) / 2)
    shifts = yield from sensor.sweep(near, along, offsets, rows, pixel, snake=True)
    up = _place_of_step(shifts[2::2].mean(axis=0), height)
    down = _place_of_step(shifts[1::2].mean(axis=0), height)
    if up is None or down is None or abs(up - down) > apart:
        return None
    offset = float(offsets[0] + (up + down) / 2 * (offsets[1] - offsets[0]))
    yield Found("transition", x=[offset])
    return offset


def _place_of_step(shifts: Floats, height: float) -> float | None:
    """Return where a sweep rises by about this height, counted in readings, or None if it does not."""
    last_low = int(np.cumsum(shifts - shifts.mean()).argmin())
    first, end = last_low + 1 - _ON_STEP, last_low + 1 + _ON_STEP
    if first < 2 or end > len(shifts) - 2:
        return None
    low = shifts[max(first - 2 * _ON_STEP, 0) : first].mean()
    high = shifts[end : end + 2 * _ON_STEP].mean()
    if not ALIKE < (high - low) / height < 1 / ALIKE:
        return None
    # The area under the step gives its middle, whatever its shape.
    return float(end - 0.5 - (shifts[first:end] - low).sum() / (high - low))
