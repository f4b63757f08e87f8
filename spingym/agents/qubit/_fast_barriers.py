"""Set all three barriers from single-barrier currents, with no map.

With the other two open, the current through a barrier measures its transmission. Near pinch-off that falls
exponentially, and the other gates only shift it, so three linear equations give any three transmissions.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from spingym.devices import Description, Found, NotTunable, Plan, Point
from spingym.envs import Briefing
from spingym.procedures.qubit.layout import scale
from spingym.procedures.transport.layout import BARRIERS, PLUNGERS, at_barriers, limits_of

from .._tree import Candidate
from ._recipe import LOW_BIAS, barrier_ends, bias_directions

# Each barrier alone should pass this many times a good pair's current. A slow middle one keeps the lines apart.
_WANTED = np.array([3.0, 0.6, 3.0])
# The exponential tail is measured at these two such multiples, well above the noise.
_UPPER = 100.0
_LOWER = 8.0
_STEPS = 30
_HALVINGS = 4
# A neighbour is tested at this share of the voltage that would halve its own current, where it forms no dot yet.
_NEIGHBOUR = 0.55
# Where a first setting gives no qubit, each barrier is opened by so many e-folds, and the plungers move by so many
# windows to reach other transitions.
_RETRIES = (((0, 0, 0), (0, 0)), ((0.7, -0.7, 0.7), (-7, 7)), ((-0.7, 0.7, -0.7), (7, -7)), ((0.5, 1, -0.5), (-7, -7)))

Meter = Callable[[Mapping[str, float]], Plan[float]]


@dataclass(frozen=True)
class _Tail:
    """The voltage at which a barrier halves the current, that at the lower level, and the volts for each e-fold."""

    half: float
    voltage: float
    width: float


def set_barriers(briefing: Briefing, root: Candidate, rng: Generator) -> Plan[list[Candidate]]:
    """Return barrier settings that should give a double dot, for both bias directions."""
    description = briefing.description
    opened, closed = barrier_ends(description)
    zero = float((yield Point(at={**root.controls, **at_barriers(opened), "bias": 0.0}, integration=1.0)).values)
    bias = LOW_BIAS * root.controls["bias"]

    def meter(at: Mapping[str, float]) -> Plan[float]:
        """Read the current, as a multiple of a good pair's at the full bias."""
        current = float((yield Point(at={**at, "bias": bias})).values)
        return max(abs(current - zero) / LOW_BIAS / scale(description, "pair_current"), 1e-3)

    if (full := (yield from meter({}))) < 2 * _UPPER:
        current = full * LOW_BIAS * scale(description, "pair_current")
        raise NotTunable(f"The channel does not conduct: it passes {current:.2g} A with every barrier open.")
    tails = []
    for i, gate in enumerate(BARRIERS):
        tails.append((yield from _tail(meter, at_barriers(opened), gate, closed[i], full)))
    # Row i says how many e-folds each gate takes from barrier i, for each volt.
    closing = np.diag([1 / tail.width for tail in tails])
    for i, j in np.argwhere(1 - np.eye(3)):
        moved = _NEIGHBOUR * (tails[j].half - opened[j])
        at = at_barriers(opened + moved * np.eye(3)[j])
        voltage = yield from _hold(description, meter, at, BARRIERS[i], tails[i])
        closing[i, j] = (tails[i].voltage - voltage) / tails[i].width / moved
    alone = np.diag(closing) * (np.array([tail.voltage for tail in tails]) - opened) + np.log(_LOWER / _WANTED)
    opening = -np.linalg.pinv(closing)
    settings = []
    for e_folds, windows in _RETRIES:
        voltages = np.clip(opened + opening @ (e_folds - alone), *limits_of(BARRIERS, description))
        shift = np.multiply(windows, scale(description, "pair_window"))
        moved_plungers = {name: root.controls[name] + volts for name, volts in zip(PLUNGERS, shift, strict=True)}
        for direction in bias_directions(description, root.controls["bias"]):
            at = at_barriers(voltages) | moved_plungers | {"bias": direction}
            settings.append(root.updated(at, opening=opening.sum(axis=1)))
    return settings


def _tail(meter: Meter, at: Mapping[str, float], gate: str, closed: float, full: float) -> Plan[_Tail]:
    """Step one barrier until little current is left, and narrow down where it passes the two levels."""
    curve = {at[gate]: full}
    for voltage in map(float, np.linspace(at[gate], closed, _STEPS + 1)[1:]):
        curve[voltage] = yield from meter({**at, gate: voltage})
        if curve[voltage] < _LOWER:
            break
    else:
        left = 100 * curve[voltage] / full
        raise NotTunable(f"Barrier {gate} does not pinch off: at {closed:g} V, {left:.2g}% of the current still flows.")

    def bracket(level: float) -> tuple[float, float]:
        ordered = sorted(curve, key=lambda voltage: abs(voltage - at[gate]))
        last = max(index for index, voltage in enumerate(ordered) if curve[voltage] >= level)
        return ordered[last], ordered[last + 1]

    crossings = []
    for level in (_LOWER, _UPPER):
        for _ in range(_HALVINGS):
            middle = sum(bracket(level)) / 2
            curve[middle] = yield from meter({**at, gate: middle})
        above, below = bracket(level)
        crossings.append(
            above + (below - above) * math.log(curve[above] / level) / math.log(curve[above] / curve[below])
        )
    yield Found("tail", x=crossings)
    return _Tail(bracket(full / 2)[0], crossings[0], (crossings[0] - crossings[1]) / math.log(_UPPER / _LOWER))


def _hold(description: Description, meter: Meter, at: Mapping[str, float], gate: str, tail: _Tail) -> Plan[float]:
    """Return the voltage that brings a barrier back to the lower level."""
    control = description.control(gate)
    voltage = tail.voltage
    for _ in range(10):
        excess = math.log((yield from meter({**at, gate: voltage})) / _LOWER)
        voltage = min(max(voltage + tail.width * min(max(excess, -3.0), 3.0), control.low), control.high)
        if abs(excess) < 0.3:
            break
    return voltage
