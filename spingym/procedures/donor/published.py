"""The coarse stages and the handshake of Severin et al. (2025), with the settings of its supplement."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from spingym.analysis.donor import TraceClassifier, check_turn_on, fit_tanh_pinch_off
from spingym.analysis.donor.coarse import TURN_ON_FACTOR, TURN_ON_RANGE
from spingym.devices import Description, Found, Line, Move, NotTunable, Plan, Stage, Sweep, Trace
from spingym.scans import Axis, Scan

from ..digitiser import digitiser
from .conditions import Site, closed_voltage, open_voltage, turn_on_sweep
from .criteria import TRACE_SECONDS
from .layout import BARRIERS, FINE_GATES, SET_GATES

# The paper gives no step for its sweeps. Steps of 5 mV over 2 V make the coarse stage take its 318 s.
_TURN_ON_POINTS = 401
# Steps of 4 mV over 2 V, for the same reason.
_PINCH_OFF_POINTS = 501
# The supplement's handshake takes this many traces at each transition.
_WALK_STEPS = 10
# The standard deviation (V) of each step of its random walk.
_WALK_SPREAD = 0.5e-3


def turn_on(description: Description, start: Site) -> Plan[None]:
    """Raise the top gate and both barriers together, and stop if the SET does not conduct."""
    yield Stage("turn-on")
    if (sweep := turn_on_sweep(description, start, _TURN_ON_POINTS)) is None:
        raise NotTunable("The SET's gates are open already, so there is no turn-on to see. Enter at pinch-off.")
    result = check_turn_on((yield Line(sweep)))
    if result.voltage is None:
        raise NotTunable(
            f"The SET does not turn on: its current changed by a factor of {result.factor:.3g} and by "
            f"{result.range:.2g} A, where a factor of {TURN_ON_FACTOR:g} and {TURN_ON_RANGE:g} A are needed."
        )
    yield Found("turn-on", x=[result.voltage])


def pinch_off_barriers(description: Description) -> Plan[dict[str, float]]:
    """Sweep each barrier down and up with the rest of the SET open, and return the SET's gates at pinch-off."""
    yield Stage("pinch-off")
    voltages = {gate: open_voltage(description, gate) for gate in SET_GATES}
    yield Move(at=voltages)
    for gate in BARRIERS:
        high, low = open_voltage(description, gate), closed_voltage(description, gate)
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
