"""Bring the SET from 0 V into Coulomb blockade, measuring little more than the ramps take anyway."""

from dataclasses import dataclass

import numpy as np

from spingym.analysis.donor.coarse import TURN_ON_RANGE
from spingym.devices import Description, Found, Line, Move, NotTunable, Plan, Stage

from ..pinch_off import measure_pinch_off
from .conditions import Site, closed_voltage, open_voltage, turn_on_sweep
from .layout import BARRIERS, SET_GATES, diagram

_TURN_ON_POINTS = 17
# An SET with a tenth of the paper's current is still worth trying: the later stages say if it is too weak.
_LEAST_CURRENT = TURN_ON_RANGE / 10
# A channel or barrier that passes this share of its largest current counts as open.
_OPEN_SHARE = 0.85
_BARRIER_STEP = 0.05
# Good Coulomb peaks fall by this share between peaks, and carry this share of the open channel's current.
_LEAST_DEPTH = 0.6
_LEAST_HEIGHT = 0.08
# A correction moves both barriers by this share of the rise from foot to midpoint.
_CORRECTION = 0.15
_MOST_CORRECTIONS = 8


@dataclass(frozen=True)
class _Barrier:
    """A barrier's midpoint (V), its rise from the foot to there (V), and the current (A) when closed and open."""

    midpoint: float
    rise: float
    closed: float
    opened: float


def turn_on(description: Description, start: Site) -> Plan[dict[str, float]]:
    """Open the SET, watching the current on the way. Return the lowest barrier voltages that leave it open."""
    yield Stage("turn-on")
    if (sweep := turn_on_sweep(description, start, _TURN_ON_POINTS)) is None:
        return {}
    current = np.abs((yield Line(sweep)).values)
    if current.max() < _LEAST_CURRENT:
        raise NotTunable(
            f"The SET does not turn on: its current stays below {current.max():.2g} A with "
            f"{', '.join(SET_GATES)} at their highest."
        )
    travel = sweep.values[np.argmax(current >= _OPEN_SHARE * current.max())]
    yield Found("open", x=[travel])
    return {gate: start[gate] + travel * sweep.direction[gate] for gate in BARRIERS}


def form_island(description: Description, centre: Site, opened: Site) -> Plan[dict[str, float]]:
    """Close both barriers until the plunger shows deep Coulomb peaks, and return the SET's gates there."""
    yield Stage("pinch-off")
    voltages = {gate: open_voltage(description, gate) for gate in SET_GATES} | dict(opened)
    yield Move(at=voltages)
    barriers = {}
    for gate in BARRIERS:
        barriers[gate] = yield from _pinch_off(
            gate, voltages[gate], closed_voltage(description, gate), gate != BARRIERS[-1]
        )
    voltages |= {gate: barrier.midpoint for gate, barrier in barriers.items()}
    first = barriers[BARRIERS[0]]
    for _ in range(_MOST_CORRECTIONS):
        plunger = diagram(description, {**centre, **voltages})
        current = np.abs((yield Line(plunger.y, plunger.fast, at=plunger.at)).values - first.closed)
        valley, peak = np.quantile(current, [0.1, 0.99])
        if peak < _LEAST_HEIGHT * abs(first.opened - first.closed):
            direction = 1
        elif valley > (1 - _LEAST_DEPTH) * peak:
            direction = -1
        else:
            break
        for gate, barrier in barriers.items():
            voltages[gate] = description.clip(gate, voltages[gate] + direction * _CORRECTION * barrier.rise)
    return voltages


def _pinch_off(gate: str, opened: float, closed: float, reopen: bool) -> Plan[_Barrier]:
    steps = max(10, round((opened - closed) / _BARRIER_STEP))
    result, curve = yield from measure_pinch_off(gate, opened, closed, steps=steps, refinements=0)
    if result.pinch_off is None or result.midpoint is None or result.closed_signal is None or not result.open_signal:
        raise NotTunable(f"Barrier {gate} does not pinch off between {opened:.3g} and {closed:.3g} V: {result.reason}.")
    if reopen:
        share = (curve.values - result.closed_signal) / (result.open_signal - result.closed_signal)
        yield Move(at={gate: curve.x.values[np.argmax(share >= _OPEN_SHARE)]})
    return _Barrier(result.midpoint, result.midpoint - result.pinch_off, result.closed_signal, result.open_signal)
