"""The coarse stages and the handshake of Severin et al. (2025), with the settings of its supplement."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.random import Generator

from spingym.analysis.donor import TraceClassifier, check_turn_on, fit_tanh_pinch_off
from spingym.analysis.donor.coarse import TURN_ON_FACTOR, TURN_ON_RANGE
from spingym.devices import Description, Found, Line, Move, NotTunable, Plan, Stage, Sweep, Trace
from spingym.scans import Axis, Scan

from ..digitiser import digitiser
from .conditions import EXPLORATION_STEP, OPEN_VOLTAGE
from .criteria import TRACE_SECONDS
from .layout import BARRIERS, FINE_GATES, OTHER_DONOR_GATES, SET_GATES, Site

# The paper gives no step for its sweeps. Steps of 5 mV over 2 V make the coarse stage take its 318 s.
_TURN_ON_POINTS = 401
# Steps of 4 mV over 2 V, for the same reason.
_PINCH_OFF_POINTS = 501
# The supplement's handshake takes this many traces at each transition.
_WALK_STEPS = 10
# The standard deviation (V) of each step of its random walk.
_WALK_SPREAD = 0.5e-3


def open_voltages(description: Description) -> dict[str, float]:
    """Return the highest voltage (V) that the published recipe puts on each of the SET's gates."""
    return {gate: description.clip(gate, description.scales.get("open_voltage", OPEN_VOLTAGE)) for gate in SET_GATES}


def raise_set_gates(description: Description, start: Site) -> Plan[None]:
    """Raise the top gate and both barriers together, and stop if the SET does not conduct."""
    travel = {gate: voltage - start[gate] for gate, voltage in open_voltages(description).items()}
    longest = max(map(abs, travel.values()))
    if not longest:
        raise NotTunable("The SET's gates are open already, so there is no turn-on to see. Enter at pinch-off.")
    sweep = Sweep({gate: volts / longest for gate, volts in travel.items()}, 0, longest, _TURN_ON_POINTS)
    result = check_turn_on((yield Line(sweep)))
    if result.voltage is None:
        raise NotTunable(
            f"The SET does not turn on: its current changed by a factor of {result.factor:.3g} and by "
            f"{result.range:.2g} A, where a factor of {TURN_ON_FACTOR:g} and {TURN_ON_RANGE:g} A are needed."
        )
    yield Found("turn-on", x=[result.voltage])


def pinch_off_barriers(description: Description, opened: Site, polarity: float = 0.0) -> Plan[dict[str, float]]:
    """Sweep each barrier down and up with the rest of the SET open, and return `opened` with both at pinch-off.

    The paper sweeps to 0 V. Given the `polarity` that opens a gate, the sweep goes to the limit on the other side.
    """
    voltages = dict(opened)
    yield Move(at=voltages)
    for gate in BARRIERS:
        high = opened[gate]
        low = description.clip(gate, -polarity * math.inf if polarity else 0.0)
        down = yield Line(Sweep(gate, high, low, _PINCH_OFF_POINTS))
        up = yield Line(Sweep(gate, low, high, _PINCH_OFF_POINTS))
        both = Scan(np.append(down.values, up.values), (Axis(gate, np.append(down.x.values, up.x.values)),))
        if (pinch_off := fit_tanh_pinch_off(both)) is None:
            raise NotTunable(f"Barrier {gate} does not pinch off between {high:g} and {low:g} V: the tanh fit failed.")
        yield Found("pinch-off", x=[pinch_off])
        voltages[gate] = pinch_off
    return voltages


def handshake(description: Description, sites: Sequence[Site], rng: Generator) -> Plan[TraceClassifier]:
    """Take a random walk of traces from each site, and learn from them what a telegraph signal looks like."""
    yield Stage("handshake")
    seconds = min(TRACE_SECONDS, digitiser(description).longest)
    traces = []
    for site in sites:
        for offsets in rng.normal(0, _WALK_SPREAD, (_WALK_STEPS, len(FINE_GATES))).cumsum(axis=0):
            at = {g: description.clip(g, site[g] + offset) for g, offset in zip(FINE_GATES, offsets, strict=True)}
            traces.append((yield Trace(seconds, at=at)))
    return TraceClassifier.learn(traces, rng)


def diagram_centres(description: Description, first: Site, more: int) -> list[Site]:
    """Return the first diagram's centre and up to `more` others, ever further out on DFR, DBL and DBR."""

    def outwards() -> Iterator[Site]:
        for distance, gate, sign in itertools.product(range(1, more + 1), OTHER_DONOR_GATES, (1, -1)):
            voltage = first[gate] + sign * distance * EXPLORATION_STEP
            if description.clip(gate, voltage) == voltage:
                yield {**first, gate: voltage}

    return [first, *itertools.islice(outwards(), more)]
