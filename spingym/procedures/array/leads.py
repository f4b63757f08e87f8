"""Measure how fast the end dots exchange carriers with their reservoirs.

An open lead is far faster than the sensor. So both leads are closed until the end dots' lines lag behind a sweep. The
lag gives the rate at two voltages, and the exponential through those gives the rate of the open lead.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from spingym.analysis.fits.interdot_line import Measured
from spingym.devices import Found, Plan, Stage
from spingym.scans import Floats

from .couplings import FormedArray
from .line_shape import mean_of
from .lines import ALIKE, Unseen

# The readings of one sweep across the line.
_POINTS = 80
# It reaches this share of a cell each way. Further on, a carrier could come over from the next dot.
_REACH = 0.25
# The readings at each end that give the two levels.
_LEVEL_POINTS = 6
# A lag is measured while it is from this many readings to that many, so that it is resolved and dies out in time.
_LAGS = (3.0, 9.0)
# The sweeps of a first look, which gives the lag to a quarter.
_FEWEST_ROWS = 16
# The sweeps that give a rate, to 5%.
_MOST_ROWS = 600
# Those that check an earlier rate, to 15%.
_CHECKING_ROWS = 60
# Slow ones are cut short after this long (s).
_LONGEST = 3.0
# The slower rate is at least this many times lower than the faster.
_SPAN = 10.0
# A lead is closed in steps of this many expected decades of tunnel coupling, each of which slows it about fourfold.
_CLOSING = 0.3
# It is given up after this many.
_MOST_STEPS = 32
# From the faster rate on, each step closes it by this share of the way so far.
_FURTHER = 0.1
# No reading takes longer than this (s).
_SLOWEST_PIXEL = 3e-3
# Each of the two rates is averaged until it adds no more than this share to the error of the open lead's.
_SURE_ENOUGH = 0.5
# For that, it is measured again at most this often.
_MOST_REPEATS = 4
# At most this many speeds are tried for one rate.
_MOST_SPEEDS = 14
# An earlier slope is kept if it foretells the faster rate within this factor.
_AS_EARLIER = 3.0
# That rate is then aimed at this lag, in readings.
_AIMED_LAG = 5.0


class LeadRate(NamedTuple):
    """The `rate` (Hz) at which an empty end dot takes a carrier, and the volts on its barrier for a `decade` of it."""

    rate: Measured
    decade: float


def measure_lead_rates(
    array: FormedArray, barriers: Floats, earlier: Mapping[int, LeadRate] | None = None
) -> Plan[dict[int, LeadRate]]:
    """Measure each lead's rate at its dot's first line, with one carrier on every other dot.

    Args:
        array: with one carrier on each dot.
        barriers: the voltages (V, inwards) of all barriers, at which the rates are wanted.
        earlier: the result of an earlier run, whose slopes are kept if they foretell the rates.

    Returns:
        The rates by the index of the lead's barrier. There are none unless both leads can be made slow enough.
    """
    yield Stage("lead rates")
    try:
        return (yield from _measure_both(array, barriers, earlier or {}))
    except Unseen:
        return {}


def _measure_both(array: FormedArray, barriers: Floats, earlier: Mapping[int, LeadRate]) -> Plan[dict[int, LeadRate]]:
    layout = array.sensor.layout
    leads = (0, layout.dots)
    closing = np.zeros(len(barriers))
    aimed = 1 / (_AIMED_LAG * array.sensor.pixel)
    for lead, (rate, decade) in earlier.items():
        closing[lead] = -decade * max(math.log10(rate.value / aimed), 0.0)

    # Both are closed in turn, since an open one would fill the other's dot through the row.
    slow_enough: list[int] = []
    for _ in range(_MOST_STEPS):
        for lead in (lead for lead in leads if lead not in slow_enough):
            if not _within_limits(array, barriers + closing):
                return {}
            if (yield from _rate(array, barriers + closing, lead, _FEWEST_ROWS)):
                slow_enough.append(lead)
            else:
                closing[lead] -= _CLOSING * layout.decade
    if len(slow_enough) < len(leads):
        return {}

    rates = {}
    closed = barriers + closing
    for lead in leads:
        if lead in earlier and (fast := (yield from _rate(array, closed, lead, _CHECKING_ROWS, resolved=True))):
            before, decade = earlier[lead]
            rate = fast.value * 10 ** (-closing[lead] / decade)
            if 1 / _AS_EARLIER < rate / before.value < _AS_EARLIER:
                rates[lead] = LeadRate(
                    Measured(rate, rate * math.hypot(before.error / before.value, fast.error / fast.value)), decade
                )
                continue
        if found := (yield from _extrapolate(array, barriers, closing, lead)):
            rates[lead] = found
    return rates


def _extrapolate(array: FormedArray, barriers: Floats, closing: Floats, lead: int) -> Plan[LeadRate | None]:
    """Measure a rate after the `closing` and one further on, and follow the exponential back to the `barriers`."""
    # A lead that is slow where it stands has no way behind it, and is only moved to learn its slope.
    way = closing if closing[lead] else -_CLOSING * array.sensor.layout.decade / _FURTHER * np.eye(len(closing))[lead]
    behind = float(closing[lead] / way[lead])
    fast: Measured | None = None
    rough: Measured | None = None
    first = 0.0
    for further in _FURTHER * np.arange(_MOST_STEPS):
        closed = barriers + closing + further * way
        if not _within_limits(array, closed):
            return None
        if fast is None or rough is None:
            # The first rate counts several times over in the result, so it must lag clearly.
            fast = rough = yield from _rate(array, closed, lead, _MOST_ROWS)
            first = further
            continue
        rough = (yield from _rate(array, closed, lead, _FEWEST_ROWS, rough.value / 3, resolved=True)) or rough
        if rough.value > fast.value / _SPAN:
            continue
        slow = yield from _rate(array, closed, lead, _MOST_ROWS, rough.value, resolved=True)
        # A rough look may have come out low by chance.
        if slow is None or slow.value > fast.value / _SPAN:
            continue
        back = (behind + first) / (further - first)
        fast = yield from _averaged(array, barriers + closing + first * way, lead, fast, _SURE_ENOUGH / (1 + back))
        slow = yield from _averaged(array, closed, lead, slow, _SURE_ENOUGH / max(back, 1.0))
        span = math.log(fast.value / slow.value)
        rate = fast.value * math.exp(back * span)
        error = math.hypot((1 + back) * fast.error / fast.value, back * slow.error / slow.value)
        return LeadRate(Measured(rate, rate * error), float((first - further) * way[lead] * math.log(10) / span))
    return None


def _averaged(array: FormedArray, barriers: Floats, lead: int, rate: Measured, precision: float) -> Plan[Measured]:
    """Measure a rate (Hz) again until its error is below this share of it, or the repeats run out."""
    waits = [Measured(1 / rate.value, rate.error / rate.value**2)]
    for _ in range(_MOST_REPEATS):
        if rate.error < precision * rate.value:
            break
        if again := (yield from _rate(array, barriers, lead, _MOST_ROWS, rate.value, resolved=True)):
            waits.append(Measured(1 / again.value, again.error / again.value**2))
            wait, error = mean_of(waits)
            rate = Measured(1 / wait, error / wait**2)
    return rate


def _within_limits(array: FormedArray, barriers: Floats) -> bool:
    clip = array.sensor.layout.description.clip
    return all(clip(gate, volts) == volts for gate, volts in array.controls(barriers).items())


def _rate(
    array: FormedArray, barriers: Floats, lead: int, rows: int, guess: float = math.inf, *, resolved: bool = False
) -> Plan[Measured | None]:
    """Return a lead's rate (Hz) from how far its dot's first line lags behind sweeps up and down.

    The sweeps start at a speed that suits the `guess` (Hz). The result is None if the lead is too fast. Half the usual
    lag will do once it is known to be `resolved`. If no line shows even in the slowest sweep, this raises `Unseen`.
    """
    fit = array.electrostatics
    sensor = array.sensor
    dot = min(lead, fit.dots - 1)
    on_line = fit.centre(barriers, 1 - np.eye(fit.dots)[dot] / 2)
    along = fit.virtual_plunger(dot)
    offsets = np.linspace(-1, 1, _POINTS) * _REACH * fit.cell(dot)
    pixel = min(max(sensor.pixel, 1 / (_AIMED_LAG * guess)), _SLOWEST_PIXEL)
    yield from sensor.stay_on_flank(on_line + offsets[0] * along)
    for _ in range(_MOST_SPEEDS):
        count = min(rows, max(2 * round(_LONGEST / (2 * _POINTS * pixel)), _FEWEST_ROWS))
        shifts = yield from sensor.sweep(on_line, along, offsets, count + 2, pixel, snake=True)
        ups, downs = shifts[2::2], shifts[3::2]
        height = downs[:, -_LEVEL_POINTS:].mean() - ups[:, :_LEVEL_POINTS].mean()
        # The area between the two directions is twice the mean wait, in readings.
        lags = (downs - ups).sum(axis=1) / (2 * max(height, ALIKE * fit.steps[dot])) - sensor.lag / pixel
        lag = float(lags.mean())
        error = float(lags.std(ddof=1)) / math.sqrt(len(lags))
        if height < ALIKE * fit.steps[dot] or lag - error > _LAGS[1]:
            if pixel >= _SLOWEST_PIXEL:
                break
            pixel = min(2 * pixel, _SLOWEST_PIXEL)
            yield from sensor.follow(on_line + offsets[0] * along)
        elif lag - error > (_LAGS[0] / 2 if resolved else _LAGS[0]):
            rate = 1 / (lag * pixel)
            middle = float(offsets[np.cumsum(shifts.mean(axis=0) - shifts.mean()).argmin()])
            places = middle + np.array([-lag, lag]) * (offsets[1] - offsets[0])
            yield Found(f"lag of B{lead}: {rate / 1e3:.2g} kHz", x=places)
            return Measured(rate, rate * error / lag)
        elif pixel > sensor.pixel:
            pixel = max(pixel / 2, sensor.pixel)
        else:
            return None
    raise Unseen
