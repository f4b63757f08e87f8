"""Find which way the gates open the channel, and set all three barriers from single-barrier currents.

With the other two open, the current through a barrier measures its transmission. The other gates only shift that
curve, so three linear equations give any three transmissions. No map is needed.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from spingym.devices import Description, Found, NotTunable, Plan, Point
from spingym.scans import Floats

from .layout import BARRIERS, at_barriers, limits_of, values_of

# An open channel is measured at this share of the bias, which spares the amplifier: 0.7 of 5 mV in Schuff et al.
LOW_BIAS = 0.14
# So many readings give the amplifier's noise to about a fifth.
_NOISE_READINGS = 12
# Before them, so many are left out, in which a slow amplifier still remembers the open channel.
_SETTLING_READINGS = 6
# For the same reason, a reading that has fallen by this factor is repeated.
_STEEP_FALL = 3.0
# All barriers together go from the start to their limits in this many steps.
_DIAGONAL_STEPS = 8
# The channel has opened or closed once its current has changed by this factor.
_ON_OFF = 30.0
# It is fully open when a further step adds less than this factor.
_SATURATED = 1.2
# Where the limits allow, it is opened by so many steps more, so that no barrier closes along with its neighbour.
_SPARE_STEPS = 2
# One barrier alone goes from open to its limit in this many steps.
_STEPS = 30
# A crossing is narrowed down until the readings on either side differ by this factor, or by their noise.
_NARROW = 1.2
# It takes no more than this many halvings.
_MOST_HALVINGS = 8
# A barrier that passes this share of the open current has hardly begun to close.
_STILL_OPEN = 0.25
# A neighbour is opened by this share of the voltage that would close it, or as far as its limit.
_OPENED_BY = 0.7
# With less room than this share, it is closed by that much, at which it forms no dot yet.
_CLOSED_BY = 0.45
# No neighbour pulls on a barrier by more than this share of its own gate's pull.
_MOST_PULL = 0.7


class Ammeter:
    """Reads the current that the full bias would drive, from a small bias of either sign.

    The difference is free of the amplifier's zero, of its sign, and of what it adds to the bias.

    Attributes:
        zero: the amplifier's reading (A) with no bias, at the latest point.
        floor: the current (A) that flows past the closed channel. It is taken off every reading.
        point_noise: the scatter (A) of a plain reading.
    """

    def __init__(self, description: Description, bias: float) -> None:
        self._bias = bias
        self._biases = (description.clip("bias", -LOW_BIAS * bias), LOW_BIAS * bias)
        self._latest = 0.0
        self.zero = 0.0
        self.floor = 0.0
        self.point_noise = 0.0

    @property
    def noise(self) -> float:
        """The scatter (A) of what `read` returns."""
        return self.point_noise * math.sqrt(2) * abs(self._bias / (self._biases[1] - self._biases[0]))

    def measure_noise(self) -> Plan[None]:
        """Repeat one reading where the controls are."""
        readings = []
        for _ in range(_SETTLING_READINGS + _NOISE_READINGS):
            readings.append(float((yield Point()).values))
        self.point_noise = float(np.std(readings[_SETTLING_READINGS:], ddof=1))

    def read(self, at: Mapping[str, float]) -> Plan[float]:
        """Return the size of the current (A) at these controls, and no less than the noise."""
        for _ in range(_SETTLING_READINGS):
            before = self._latest
            self._latest = yield from self._read_once(at)
            if _STEEP_FALL * self._latest > before:
                break
        return self._latest

    def _read_once(self, at: Mapping[str, float]) -> Plan[float]:
        first, second = self._biases
        one = float((yield Point(at={**at, "bias": first})).values)
        other = float((yield Point(at={"bias": second})).values)
        slope = (other - one) / (second - first)
        self.zero = one - slope * first
        return max(abs(slope * self._bias) - self.floor, self.noise, math.ulp(1e-6))


@dataclass(frozen=True, eq=False)
class Channel:
    """How the barriers open and close the channel. Voltages are (LB, MB, RB).

    Attributes:
        opened: where it is fully open.
        edge: where it is about to close, with all barriers moving together.
        closed: the limits towards which it closes.
        widest: the limits on the other side.
        current: what the open channel would carry at the full bias (A).
        ammeter: with the zero, the floor and the noise as the closed channel showed them.
    """

    opened: Floats
    edge: Floats
    closed: Floats
    widest: Floats
    current: float
    ammeter: Ammeter


@dataclass(frozen=True, eq=False)
class BarrierSetting:
    """Barrier voltages that give the wanted transmissions.

    Attributes:
        voltages: of LB, MB and RB.
        opening: (3, 3), the move (V) in each column opens that barrier by one e-fold, and leaves the others alone.
    """

    voltages: Floats
    opening: Floats


def find_channel(description: Description, start: Mapping[str, float], bias: float) -> Plan[Channel]:
    """Move all barriers together, further and further to either side, until the channel opens or closes.

    This serves electrons and holes, and depletion and accumulation gates alike.

    Args:
        description: the device's.
        start: the controls to begin from.
        bias: the full bias (V). The channel is measured at 14% of it.

    Returns:
        Where the channel is open, and towards which limits it closes.

    Raises:
        NotTunable: the current hardly changes within the limits.

    Examples:
        >>> from spingym.devices import run_plan
        >>> from spingym.devices.simulators.transport import TransportSimulator
        >>> device = TransportSimulator(0, platform="gaas")
        >>> start = device.description.named(device.position())
        >>> run_plan(find_channel(device.description, start, 2e-4), device).closed.tolist()
        [-2.0, -2.0, -2.0]
    """
    limits = limits_of(BARRIERS, description)
    origin = np.clip(values_of(BARRIERS, start), *limits)
    ammeter = Ammeter(description, bias)
    # This lets the amplifier settle while the other controls arrive.
    yield Point(at={**start, **at_barriers(origin), "bias": 0.0}, integration=1.0)
    yield from ammeter.measure_noise()

    def voltages(step: int) -> Floats:
        return origin + (limits[int(step > 0)] - origin) * min(abs(step) / _DIAGONAL_STEPS, 1.0)

    sides = [side for side in (1, -1) if (voltages(side) != origin).any()]
    currents: dict[int, float] = {}
    for step in (0, *(side * size for size in range(1, _DIAGONAL_STEPS + 1) for side in sides)):
        currents[step] = yield from ammeter.read(at_barriers(voltages(step)))
        if max(currents.values()) > _ON_OFF * min(currents.values()):
            break
    else:
        raise NotTunable(_why_no_switching(max(currents.values()), min(currents.values()), ammeter.noise, bias))
    shut = min(currents, key=currents.__getitem__)
    step = max(currents, key=currents.__getitem__)
    opening = 1 if step > shut else -1
    # Readings on the open plateau differ by their noise alone, so begin from its near end.
    step = min((each for each in currents if _SATURATED * currents[each] > currents[step]), key=lambda at: opening * at)
    while (voltages(step + opening) != voltages(step)).any():
        currents[step + opening] = yield from ammeter.read(at_barriers(voltages(step + opening)))
        if currents[step + opening] < _SATURATED * currents[step]:
            break
        step += opening
    ammeter.floor = yield from _closed_current(ammeter, voltages(shut - _SPARE_STEPS * opening))
    opened = voltages(step + _SPARE_STEPS * opening)
    full = yield from ammeter.read(at_barriers(opened))
    return Channel(opened, voltages(step), limits[int(opening < 0)], limits[int(opening > 0)], full, ammeter)


def _why_no_switching(most: float, least: float, noise: float, bias: float) -> str:
    if most < _ON_OFF * noise or most < 1e-7 * abs(bias):
        return (
            f"The channel does not conduct: with all barriers moved together to both of their limits, it never passed "
            f"more than {most / abs(bias):.2g} S. A gate or an ohmic contact may be broken, or the limits too narrow "
            "to open it. Check the wiring, and the plungers' voltages."
        )
    return (
        f"The channel does not pinch off: with all barriers moved together to both of their limits, it passed from "
        f"{least / abs(bias):.2g} to {most / abs(bias):.2g} S. Check that the gates are wired, and their limits."
    )


def _closed_current(ammeter: Ammeter, closed: Floats) -> Plan[float]:
    """Return the current past the closed channel, or zero if none stands out. The noise is measured there too."""
    yield from ammeter.read(at_barriers(closed))
    yield from ammeter.measure_noise()
    readings = []
    for _ in range(4):
        readings.append((yield from ammeter.read({})))
    return float(np.mean(readings)) if min(readings) > 2 * ammeter.noise else 0.0


def set_barriers(channel: Channel, currents: Floats) -> Plan[BarrierSetting]:
    """Find the voltages at which each barrier has a wanted transmission while the other two have theirs.

    No shape is assumed for a pinch-off curve: each is followed to its wanted current, through any shoulder or rebound.

    Args:
        channel: from `find_channel`.
        currents: what LB, MB and RB should each pass (A) at the full bias, with the other two open.

    Returns:
        The voltages, and the moves that open each barrier alone.

    Raises:
        NotTunable: a barrier does not pinch off within its limit, even with the others close to pinching off.

    Examples:
        >>> from spingym.devices import run_plan
        >>> from spingym.devices.simulators.transport import TransportSimulator
        >>> device = TransportSimulator(0)
        >>> channel = run_plan(find_channel(device.description, {"LB": 0.0, "MB": 0.0, "RB": 0.0}, 5e-3), device)
        >>> setting = run_plan(set_barriers(channel, np.array([1.5e-10, 3e-11, 1.5e-10])), device)
        >>> device.truth.model.regime(device.description.vector(at_barriers(setting.voltages)))
        'double dot'
    """
    try:
        return (yield from _set_from(channel, channel.opened, currents))
    except NotTunable:
        if (channel.edge == channel.opened).all():
            raise
    # Its neighbours' pull may bring a barrier's pinch-off within its limit.
    return (yield from _set_from(channel, channel.edge, currents))


def _set_from(channel: Channel, base: Floats, currents: Floats) -> Plan[BarrierSetting]:
    curves = [_CurrentCurve(channel, at_barriers(base), gate) for gate in BARRIERS]
    alone = np.empty(3)
    for i, curve in enumerate(curves):
        alone[i] = yield from curve.crossing(base[i], (channel.closed[i] - base[i]) / _STEPS, currents[i])
        yield Found("wanted current", x=[alone[i]])
    to_close = np.array([curve.still_open for curve in curves]) - channel.opened
    # Row i says how each gate shifts the curve of barrier i.
    pulls = np.eye(3)
    for i, curve in enumerate(curves):
        yield from curve.trace(curve.still_open, curve.width, currents[i])
        for j in np.flatnonzero(np.arange(3) != i):
            # A neighbour is opened where there is room, since one that closes adds a resistance of its own.
            room = min(abs(channel.widest[j] - base[j]), _OPENED_BY * abs(to_close[j]))
            spare = abs(channel.closed[i] - alone[i])
            opens = room >= _CLOSED_BY * abs(to_close[j]) and spare > _MOST_PULL / 2 * room
            move = -math.copysign(room, to_close[j]) if opens else _CLOSED_BY * (curves[j].still_open - base[j])
            moved = _CurrentCurve(channel, at_barriers(base + move * np.eye(3)[j]), BARRIERS[i])
            # Coarse steps find where the shifted curve begins to fall.
            earliest = curve.still_open - _MOST_PULL * move * (not opens)
            yield from moved.trace(earliest, 2 * curve.width, _STILL_OPEN * channel.current)
            yield from moved.trace(moved.still_open + curve.width, curve.width, currents[i])
            trials = np.linspace(0, _MOST_PULL, 351)
            pulls[i, j] = trials[moved.misfits(curve, trials * move).argmin()]
    inverse = np.linalg.pinv(pulls)
    return BarrierSetting(base + inverse @ (alone - base), -inverse * [curve.width for curve in curves])


class _CurrentCurve:
    """One barrier's current against its gate, with the other gates held."""

    def __init__(self, channel: Channel, at: Mapping[str, float], gate: str) -> None:
        self._channel = channel
        self._at = at
        self._gate = gate
        self._opened = float(channel.opened[BARRIERS.index(gate)])
        self._closed = float(channel.closed[BARRIERS.index(gate)])
        self._readings: dict[float, float] = {}

    @property
    def still_open(self) -> float:
        """The last voltage before the current begins to fall."""
        voltages, currents = self._ordered()
        return float(voltages[max(int(np.argmax(currents < _STILL_OPEN * self._channel.current)) - 1, 0)])

    @property
    def width(self) -> float:
        """The move (V) that closes the barrier by one e-fold, where its curve is steepest."""
        voltages, currents = self._ordered()
        falls = np.log(currents[:, np.newaxis] / currents)
        moves = voltages - voltages[:, np.newaxis]
        # Over a short fall, or near the floor, noise would make the slope.
        clear = np.triu(falls > 1.5) & (currents > 4 * self._channel.ammeter.noise)
        widths = moves[clear] / falls[clear]
        return float(widths[np.abs(widths).argmin()]) if clear.any() else (self._closed - self._opened) / _STEPS

    def crossing(self, start: float, step: float, level: float) -> Plan[float]:
        """Step towards the limit until the current is below `level`, and return where it falls through it."""
        above = below = self._within(start)
        while (yield from self._read(below)) > level:
            if below == self._closed:
                left = 100 * self._readings[below] / self._channel.current
                raise NotTunable(
                    f"Barrier {self._gate} does not pinch off: at its limit of {below:g} V, {left:.2g}% of the open "
                    "channel's current still flows. Its gate may be broken, or its limit too narrow."
                )
            above = below
            below = self._within(below + step)
        for _ in range(_MOST_HALVINGS):
            if self._readings[above] < _NARROW * self._readings[below] + 4 * self._channel.ammeter.noise:
                break
            middle = (above + below) / 2
            above, below = (middle, below) if (yield from self._read(middle)) > level else (above, middle)
        fall = math.log(self._readings[above] / self._readings[below])
        return above + (below - above) * math.log(self._readings[above] / level) / fall if fall else above

    def trace(self, start: float, step: float, level: float) -> Plan[None]:
        """Step towards the limit until the current is below `level`."""
        voltage = self._within(start)
        while (yield from self._read(voltage)) > level and voltage != self._closed:
            voltage = self._within(voltage + step)

    def misfits(self, other: "_CurrentCurve", shifts: Floats) -> Floats:
        """Return how badly this curve, moved by each of the shifts (V), matches another, in e-folds.

        Whole curves are compared, since resonances spoil any one point and a rebound crosses a level three times.
        """
        voltages, currents = self._ordered()
        known, known_currents = np.array(sorted(other._readings.items())).T
        # The floor is the same for both, however far below it either was followed.
        floor = max(currents.min(), known_currents.min())
        expected = np.interp(voltages + shifts[:, np.newaxis], known, np.log(np.maximum(known_currents, floor)))
        return np.hypot(np.log(np.maximum(currents, floor)) - expected, 0.3).mean(axis=1)

    def _read(self, voltage: float) -> Plan[float]:
        self._readings[voltage] = yield from self._channel.ammeter.read({**self._at, self._gate: voltage})
        return self._readings[voltage]

    def _within(self, voltage: float) -> float:
        return sorted((self._opened, float(voltage), self._closed))[1]

    def _ordered(self) -> Floats:
        """Return the voltages and the currents, from open to closed."""
        return np.array(sorted(self._readings.items(), key=lambda reading: abs(reading[0] - self._opened))).T
