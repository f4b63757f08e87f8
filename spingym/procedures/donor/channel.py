"""Turn the SET's channel on, and find where each barrier closes it.

Nothing here assumes the carriers' sign, the amplifier's sign, or that a closed channel reads zero.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from spingym.devices import Description, Found, Line, Move, NotTunable, Plan, Point, Sweep
from spingym.errors import LimitError
from spingym.scans import Floats

from .conditions import OPEN_VOLTAGE, bias
from .layout import BARRIERS, SET_GATES, Site, plunger_sweep
from .traces import measure_background

# The turn-on is watched in steps of this size (V), which cost little more than the ramp.
_TURN_ON_STEP = 0.125
# A sweep of the plunger by this much (V) either way is far narrower than any Coulomb peak.
_STILL = 1e-4
# A channel must carry this many times the noise of a trace. Its Coulomb peaks are lower still.
_LEAST_CURRENT = 8.0
# Beyond the expected voltage, the gates rise by this factor at a time.
_WIDENING = 1.15
# The channel is still turning on while its last reading is this many times any before.
_STILL_RISING = 2.0
# A stray dot may hide the current for this many readings in a row.
_HIDDEN_READINGS = 3
# A barrier closes in steps between these (V). Their sizes vary, so that they never follow a stray dot's period.
_BARRIER_STEPS = (0.035, 0.065)
# A barrier has closed once three readings in a row are below this share of the open current.
_FLAT = 0.02
# Beside a leak, or with a zero that is off, six readings must agree to that share and lie below this one.
_LOW = 0.25
# At the end of its range, a barrier that has cut the current to this share counts as closed, beside a leak.
_LEAKY = 0.5
# A barrier that passes this share of the open current is just opaque enough for Coulomb blockade.
_OPAQUE_SHARE = 0.3


@dataclass(frozen=True)
class OpenChannel:
    """An SET that conducts. Currents are in the signal's unit.

    Attributes:
        controls: every control (V), with the barriers no further open than they need be.
        polarity: 1 if positive voltages open the gates, and -1 if negative ones do.
        zero: the reading when no current flows.
        current: what the open channel adds to that, with its sign.
        noise: the standard deviation of a trace's white noise.
        ripple: how far hum and noise rise in a fast sweep of the plunger, where they look like Coulomb peaks.
    """

    controls: Site
    polarity: float
    zero: float
    current: float
    noise: float
    ripple: float = 0.0


def turn_on(description: Description, start: Site) -> Plan[OpenChannel]:
    """Apply the bias, and move TG, LB and RB together until the SET conducts.

    The expected polarity is tried first, up to the scale `open_voltage`, and then the other. Only if the channel is
    not open by then do the gates go further, in small steps and within their limits.

    Args:
        description: the device's. The scales `bias`, `open_voltage` and `carrier_charge` save time.
        start: every control's present value (V).

    Returns:
        The open channel.

    Raises:
        NotTunable: if no voltage gives a current well above the noise.

    Examples:
        >>> from spingym.devices import run_plan
        >>> from spingym.devices.simulators.donor import DonorSimulator
        >>> chip = DonorSimulator(0)
        >>> start = chip.description.named(chip.position())
        >>> run_plan(turn_on(chip.description, start), chip).polarity
        1.0
    """
    has_bias = "bias" in description.names and description.clip("bias", 0.0) == 0
    unbiased = yield from measure_background(description, {**start, "bias": 0.0} if has_bias else start)
    # The digitiser of the traces may have another zero than the meter.
    zero = float((yield Point()).values)
    ripple = yield from _measure_ripple(description, start)
    at = {**start, **bias(description, start)}
    yield Move(at=at)
    least = _LEAST_CURRENT * unbiased.noise
    # For each polarity: the three gates' voltages at each reading, and the readings.
    voltages: dict[float, Floats] = {}
    readings: dict[float, Floats] = {}

    def ramp(polarity: float, size: float) -> Plan[None]:
        nonlocal zero
        here = np.array([at[gate] for gate in SET_GATES])
        target = np.array([description.clip(gate, polarity * size) for gate in SET_GATES])
        travel = float(np.abs(target - here).max())
        if travel:
            direction = dict(zip(SET_GATES, map(float, (target - here) / travel), strict=True))
            sweep = Sweep(direction, 0, travel, math.ceil(travel / _TURN_ON_STEP) + 1)
            values = (yield Line(sweep, at=at)).values
        else:
            values = np.atleast_1d((yield Point(at=at)).values)
        path = np.linspace(target, here, len(values))[::-1]
        at.update(zip(SET_GATES, map(float, target), strict=True))
        # A widening goes on from the last reading, which is not counted twice.
        goes_on = polarity in voltages and np.allclose(voltages[polarity][-1], here)
        voltages[polarity] = np.vstack([voltages[polarity], path[1:]]) if goes_on else path
        readings[polarity] = np.append(readings[polarity], values[1:]) if goes_on else values
        if not has_bias:
            # With a bias that is set by hand, the reading nearest to nothing stands in for the zero.
            zero = float(min(zero, *values, key=abs))

    def conducts(polarity: float) -> bool:
        # Only readings beyond 0 V count: those on the way there belong to the other polarity.
        flowing = np.abs(readings[polarity] - zero)[polarity * voltages[polarity][:, 0] >= -_TURN_ON_STEP / 2]
        return bool(flowing[-1 - _HIDDEN_READINGS :].max(initial=0.0) > least)

    def still_rising(polarity: float) -> bool:
        flowing = np.abs(readings[polarity] - zero)
        return len(flowing) > 1 and bool(flowing[-1] > _STILL_RISING * flowing[:-1].max())

    expected = abs(description.scales.get("open_voltage", OPEN_VOLTAGE))
    first = _expected_polarity(description, start)
    wider = {polarity: _wider_voltages(description, polarity, expected) for polarity in (first, -first)}
    tries = itertools.chain(
        ((polarity, expected) for polarity in wider), ((sign, size) for sign in wider for size in wider[sign])
    )
    for tried, size in tries:
        yield from ramp(tried, size)
        if polarity := next((sign for sign in readings if conducts(sign)), None):
            break
    else:
        raise NotTunable(_no_turn_on(description, at, voltages, readings, unbiased.noise))
    while still_rising(polarity) and (further := next(wider[polarity], None)):
        yield from ramp(polarity, further)

    flowing = readings[polarity] - zero
    current = float(max(flowing, key=abs))
    # One step beyond half of the current, the barriers are open, and the way to their pinch-off is short.
    opened = min(int(np.argmax(flowing / current >= 0.5)) + 1, len(flowing) - 1)
    at["TG"] = float(voltages[polarity][-1, 0])
    at.update(zip(BARRIERS, map(float, voltages[polarity][opened, 1:]), strict=True))
    return OpenChannel(at, polarity, zero, current, unbiased.noise, ripple)


def _measure_ripple(description: Description, start: Site) -> Plan[float]:
    """Read for as long as a sweep of the plunger takes, but hardly move it. Return how far the readings rise."""
    sweep = plunger_sweep(description, start)
    if not sweep.fast:
        # DC points last long enough to average hum away.
        return 0.0
    low, high = (description.clip("PL", start["PL"] + side * _STILL) for side in (-1, 1))
    return float(np.ptp((yield Line(Sweep("PL", low, high, sweep.x.points), fast=True)).values)) / 2


def _expected_polarity(description: Description, start: Site) -> float:
    """Guess the opening sign from the present voltage, the scales or the limits, in that order."""
    top = description.control("TG")
    scales = description.scales
    clues = (
        start["TG"] if abs(start["TG"]) > _TURN_ON_STEP else 0.0,
        min(scales.get("open_voltage", 0.0), 0.0),
        -scales.get("carrier_charge", 0.0),
        top.high + top.low,
    )
    return math.copysign(1.0, next((clue for clue in clues if clue), 1.0))


def _wider_voltages(description: Description, polarity: float, expected: float) -> Iterator[float]:
    """Yield ever larger sizes of voltage (V) beyond the expected one, up to the top gate's limit."""
    limit = polarity * description.clip("TG", polarity * math.inf)
    size = expected
    while size < limit:
        size = min(max(size * _WIDENING, size + _TURN_ON_STEP), limit)
        yield size


def _no_turn_on(
    description: Description, at: Site, voltages: dict[float, Floats], readings: dict[float, Floats], noise: float
) -> str:
    tops = np.concatenate([path[:, 0] for path in voltages.values()])
    change = np.ptp(np.concatenate(list(readings.values())))
    unit = description.signal().unit
    applied = f"a bias of {at['bias'] * 1e3:.2g} mV" if "bias" in at else "the bias that is set by hand"
    return (
        f"The SET does not turn on far enough to be used. With {', '.join(SET_GATES)} from {tops.min():.3g} to "
        f"{tops.max():.3g} V and {applied}, its current changed by {change:.2g} {unit}, beside a noise of {noise:.2g} "
        f"{unit} in a trace. Check the wiring of the bias and the amplifier, and that the limits reach its threshold."
    )


@dataclass(frozen=True)
class BarrierCurve:
    """How one barrier closes the channel.

    Attributes:
        opaque: the voltage (V) at which it passes 30% of the open current.
        rise: the distance (V) from the curve's foot to there, which is about three of its widths.
        closed: the reading beyond the foot, in the signal's unit.
    """

    opaque: float
    rise: float
    closed: float


def close_barrier(description: Description, channel: OpenChannel, gate: str) -> Plan[BarrierCurve]:
    """Step one barrier from the channel's open point until the current is gone, or up to its limit."""
    voltages: list[float] = []
    currents: list[float] = []
    sign = math.copysign(1.0, channel.current)
    for voltage in _closing_voltages(description, gate, channel.controls[gate], channel.polarity):
        try:
            reading = yield Point(at={**channel.controls, gate: voltage})
        except LimitError:
            # A limit between neighbours ends the gate's range early.
            if not voltages:
                raise
            break
        voltages.append(voltage)
        currents.append(sign * (float(reading.values) - channel.zero))
        gone = max(currents[-_HIDDEN_READINGS:]) < _FLAT * max(currents)
        last = currents[-2 * _HIDDEN_READINGS :]
        if gone or (max(last) - min(last) < _FLAT * max(currents) and max(last) < _LOW * max(currents)):
            break
    # One closed reading at the very end of the range is enough, but not a dip between higher ones.
    closed = min(currents[-1], float(np.median(currents[-_HIDDEN_READINGS:])))
    if not max(closed, 0.0) < _LEAKY * max(currents):
        unit = description.signal().unit
        raise NotTunable(
            f"Barrier {gate} does not pinch off between {voltages[0]:.3g} and {voltages[-1]:.3g} V: the current only "
            f"falls from {max(currents):.2g} to {closed:.2g} {unit}, counted from its measured zero. Check that the "
            "gate is connected, and whether its limits may be wider. Otherwise a path leads round it."
        )
    # Seen from the closed end, the highest current so far passes over the dips of stray dots.
    shares = np.maximum.accumulate((np.array(currents[::-1]) - closed) / (max(currents) - closed))
    logarithms = np.log(np.maximum(shares, _FLAT / 10)) + 1e-9 * np.arange(len(shares))
    foot, opaque = np.interp(np.log([_FLAT, _OPAQUE_SHARE]), logarithms, voltages[::-1]).tolist()
    yield Found("pinch-off", x=[foot])
    return BarrierCurve(opaque, max(abs(opaque - foot), _BARRIER_STEPS[1]), channel.zero + sign * closed)


def _closing_voltages(description: Description, gate: str, opened: float, polarity: float) -> Iterator[float]:
    voltage = opened
    yield voltage
    smallest, largest = _BARRIER_STEPS
    golden_ratio = (1 + math.sqrt(5)) / 2
    for count in itertools.count():
        step = smallest + (largest - smallest) * (count * golden_ratio % 1)
        if (closer := description.clip(gate, voltage - polarity * step)) == voltage:
            return
        voltage = closer
        yield voltage
