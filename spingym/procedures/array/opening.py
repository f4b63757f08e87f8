"""From 0 V to a row that is just closed and a sensor that is a dot, by the currents through both."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from spingym.analysis import find_pinch_off
from spingym.devices import Description, Found, Line, Move, NotTunable, Plan, Sweep

from .layout import QUADRATURES, RESERVOIRS, SENSOR, SENSOR_BARRIERS, ArrayLayout, barrier_names, plunger_names

# The turn-on looks at the current after each step of this size (V), so that it never goes far past the threshold.
_TURN_ON_STEP = 0.1
# The readings in each such step, and in the look at the closed channel's noise.
_STEP_POINTS = 12
# A channel is on when its current is this many times the noise above that of the closed one.
_ON = 50.0
# From there, all gates go this much further (V), so that none but the swept one limits the current.
_OVERDRIVE = 0.15
# A pinch-off curve first reaches this far (V) below the gate's present voltage. The reach doubles until it closes.
_FIRST_REACH = 0.35
# Enough for several readings on the steepest curve's rise.
_CURVE_POINTS = 71
# An open plunger stays this many rises above its pinch-off, so that sweeping the next barrier does not close it.
_PLUNGER_MARGIN = 4.0
# That margin is kept from this many expected cells to that many.
_PLUNGER_CELLS = (2.0, 5.0)
# An open barrier stays so many rises above its midpoint. A rise is the way from the foot to the midpoint.
_BARRIER_MARGIN = 1.5
# A rise over this many times the usual one of such gates is that of a neighbour's channel, which closed first.
_WIDEST_RISE = 2.5
# A reservoir's gate and the sensor's plunger stay this many rises above theirs, where they limit nothing.
_WIDE_OPEN = 4.0
# The sensor's barriers stay this many rises above theirs, where half the current passes and the peaks are tallest.
_HALF_OPEN = 0.25
# The gates are taken round at most this often. Each round leaves about a third of the error of the one before.
_MOST_ROUNDS = 6
# The rounds end when no gate has moved by more than this share of its margin.
_SETTLED = 0.4
# To empty the row, the plungers go this many cells below their midpoints. The neighbours' fall does the rest.
_EMPTYING = 1.0
# The barriers are left this many rises above their feet, since the plungers' fall closes them further.
_CLOSED = 0.3
# Several readings across a resonance with a quality factor of 100, in a band of an octave.
_FREQUENCY_POINTS = 301
# The sensor changes the reflection on resonance by at least this many times the noise.
_LEAST_RESPONSE = 8.0


class GateThreshold(NamedTuple):
    """Where a gate closes its channel, in volts counted inwards: at 2% of the open current, and at 30%."""

    foot: float
    midpoint: float

    @property
    def rise(self) -> float:
        """The voltage from the foot to the midpoint."""
        return self.midpoint - self.foot


def turn_on(description: Description, gates: Sequence[str], signal: str, polarities: Sequence[float]) -> Plan[float]:
    """Raise gates together from 0 V until their channel conducts, and leave them a little above that.

    Args:
        description: the device's limits.
        gates: all those along the channel.
        signal: the current through it.
        polarities: the signs of voltage to try, in turn.

    Returns:
        The voltage (V) at which all the gates are left.
    """
    together = dict.fromkeys(gates, 1.0)
    grounded = dict.fromkeys(gates, 0.0)
    for polarity in polarities:
        limit = min(max(polarity * control.low, polarity * control.high) for control in map(description.control, gates))
        edges = polarity * np.arange(0.0, limit + _TURN_ON_STEP / 2, _TURN_ON_STEP).clip(max=limit)
        closed = None
        for start, stop in itertools.pairwise(edges):
            currents = (yield Line(Sweep(together, start, stop, _STEP_POINTS), at=grounded, signal=signal)).values
            closed = currents if closed is None else closed
            if abs(currents[-1] - closed.mean()) > _ON * closed.std():
                voltage = polarity * min(abs(stop) + _OVERDRIVE, limit)
                yield Move(at=dict.fromkeys(gates, voltage))
                return float(voltage)
    yield Move(at=grounded)
    raise NotTunable(
        f"The {signal} does not turn on with {', '.join(gates)} at their limits. One of these gates or an ohmic "
        "contact may be broken, the bias may be off, or the channel may be open at 0 V already."
    )


def pinch_off(layout: ArrayLayout, gate: str, voltage: float, margin: float, signal: str) -> Plan[GateThreshold]:
    """Sweep a gate from `margin` above its `voltage` (V, inwards) until the current stops. Name it if that fails."""
    control = layout.description.control(gate)
    lowest, highest = sorted((layout.polarity * control.low, layout.polarity * control.high))
    top = min(voltage + margin, highest)
    reach = _FIRST_REACH
    while True:
        bottom = max(voltage - reach, lowest)
        points = round(_CURVE_POINTS * math.sqrt(reach / _FIRST_REACH))
        curve = yield Line(Sweep(gate, layout.polarity * top, layout.polarity * bottom, points), signal=signal)
        found = find_pinch_off(curve)
        if found.pinch_off is not None and found.midpoint is not None:
            threshold = GateThreshold(layout.polarity * found.pinch_off, layout.polarity * found.midpoint)
            if threshold.rise > 0:
                yield Found(f"pinch-off of {gate}", x=[found.pinch_off])
                return threshold
        if bottom == lowest:
            yield Move(at={gate: layout.polarity * voltage})
            raise NotTunable(
                f"Gate {gate} does not pinch the {signal} off, even at its limit of {layout.polarity * lowest:.3g} V. "
                "It may not be connected."
            )
        reach *= 2


def _approach(
    layout: ArrayLayout, rises: Mapping[str, float | None], voltage: float, signal: str
) -> Plan[dict[str, GateThreshold]]:
    """Bring every gate of an open channel down to a margin above its own pinch-off, and return those.

    Gates pull on their neighbours' channels, so a pinch-off that was measured with the others wide open is far from
    the one that counts. Each gate is set in turn, which keeps the channel open, until none moves any more. `rises`
    gives each gate's margin in rises, or None for a plunger.
    """
    voltages = dict.fromkeys(rises, voltage)
    margins = dict.fromkeys(rises, 0.0)
    thresholds: dict[str, GateThreshold] = {}
    for _ in range(_MOST_ROUNDS):
        settled = True
        for gate in rises:
            threshold = thresholds[gate] = yield from pinch_off(layout, gate, voltages[gate], margins[gate] / 2, signal)
            margins[gate] = _margin(layout, thresholds, rises, gate)
            wanted = layout.description.clip(gate, layout.polarity * (threshold.midpoint + margins[gate]))
            settled &= abs(layout.polarity * wanted - voltages[gate]) < _SETTLED * margins[gate]
            voltages[gate] = layout.polarity * wanted
            yield Move(at={gate: wanted})
        if settled:
            break
    return thresholds


def _margin(
    layout: ArrayLayout, thresholds: Mapping[str, GateThreshold], rises: Mapping[str, float | None], gate: str
) -> float:
    """Return how far (V) a gate stays above its pinch-off, given the `rises` of `_approach`.

    A gate that is far too open first closes a neighbour's channel, with a wide rise. A margin in such rises would keep
    it there for ever, so the usual rise of gates like it sets a bound. For a plunger, that of the barriers does.
    """
    count = rises[gate]
    alike = [other for other in thresholds if rises[other] == count] if count else barrier_names(layout.dots)
    usual = float(np.median([thresholds[other].rise for other in alike]))
    if count:
        return count * min(thresholds[gate].rise, _WIDEST_RISE * usual)
    fewest, most = (cells * layout.cell for cells in _PLUNGER_CELLS)
    return min(max(_PLUNGER_MARGIN * usual, fewest), most, _PLUNGER_MARGIN * thresholds[gate].rise)


def close_row(layout: ArrayLayout, voltage: float) -> Plan[dict[str, float]]:
    """Take a row from its turn-on to empty dots behind barriers that are just closed.

    Args:
        layout: its gates.
        voltage: at which they all stand (V, inwards).

    Returns:
        The voltages (V) at which the plungers and barriers are left.
    """
    plungers = plunger_names(layout.dots)
    barriers = barrier_names(layout.dots)
    rises = dict.fromkeys(RESERVOIRS, _WIDE_OPEN) | dict.fromkeys(barriers, _BARRIER_MARGIN)
    thresholds = yield from _approach(layout, {**rises, **dict.fromkeys(plungers)}, voltage, "current")
    # The dots are emptied first, while their carriers can still get out.
    emptied = {gate: thresholds[gate].midpoint - _EMPTYING * layout.cell for gate in plungers}
    closed = {gate: thresholds[gate].foot + _CLOSED * thresholds[gate].rise for gate in barriers}
    controls = {gate: layout.description.clip(gate, layout.polarity * v) for gate, v in (emptied | closed).items()}
    yield Move(at={gate: controls[gate] for gate in plungers})
    yield Move(at=controls)
    return controls


def form_sensor(layout: ArrayLayout) -> Plan[dict[str, float]]:
    """Turn the sensor's channel on, and half close both its barriers. Return its gates' voltages (V)."""
    gates = (SENSOR, *SENSOR_BARRIERS)
    voltage = yield from turn_on(layout.description, gates, "sensor_current", [layout.polarity])
    rises = {SENSOR: _WIDE_OPEN} | dict.fromkeys(SENSOR_BARRIERS, _BARRIER_MARGIN)
    thresholds = yield from _approach(layout, rises, abs(voltage), "sensor_current")
    plunger = thresholds[SENSOR].midpoint + rises[SENSOR] * thresholds[SENSOR].rise
    voltages = {SENSOR: plunger} | {
        gate: thresholds[gate].midpoint + _HALF_OPEN * thresholds[gate].rise for gate in SENSOR_BARRIERS
    }
    controls = {gate: layout.description.clip(gate, layout.polarity * v) for gate, v in voltages.items()}
    yield Move(at=controls)
    return controls


def find_resonance(layout: ArrayLayout, sensor: Mapping[str, float]) -> Plan[tuple[float, float]]:
    """Find the frequency at which I or Q answers most to the sensor, and leave the source there.

    The band is swept with the sensor's barriers grounded and then opened. The cables' ripple cancels in the difference.

    Args:
        layout: the device's gates.
        sensor: the voltages (V) of the formed sensor, to which it returns.

    Returns:
        The frequency (Hz), and the angle (rad) from I towards Q in which the sensor's conductance moves the signal.
    """
    band = layout.description.control("frequency")
    sweep = Sweep("frequency", band.low, band.high, _FREQUENCY_POINTS)
    opened = {
        gate: layout.description.clip(gate, sensor[gate] + layout.polarity * _OVERDRIVE) for gate in SENSOR_BARRIERS
    }
    response = np.zeros(sweep.points, complex)
    for at, sign in ((dict.fromkeys(SENSOR_BARRIERS, 0.0), -1), (opened, 1)):
        for signal, unit in zip(QUADRATURES, (1, 1j), strict=True):
            response += sign * unit * (yield Line(sweep, at=at, signal=signal)).values
    # One quadrature is read at a time. A little off the resonance, the response may turn further into it.
    size = gaussian_filter1d(np.maximum(np.abs(response.real), np.abs(response.imag)), 1.0)
    best = int(size.argmax())
    frequency = float(sweep.values[best])
    yield Found("resonance", x=[frequency])
    yield Move(at={gate: sensor[gate] for gate in SENSOR_BARRIERS} | {"frequency": frequency})
    if size[best] < _LEAST_RESPONSE * np.median(np.abs(np.diff(response))):
        raise NotTunable(
            f"The reflection does not answer to the sensor from {band.low / 1e6:.4g} to {band.high / 1e6:.4g} MHz. "
            "Check the rf chain, or widen the limits of the frequency."
        )
    return frequency, float(np.angle(response[best]))
