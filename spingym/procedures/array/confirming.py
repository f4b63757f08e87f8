"""Test a claim on a device that has no truth.

The recipe's own method finds the cell afresh. Other methods then test it: each dot must have no second carrier to hand
to a neighbour, and the couplings are read from the area between a line and a sharp step, not from a fit of its width.
"""

import math
from collections.abc import Mapping

import numpy as np

from spingym.analysis.fits.interdot_line import fit_hop, polarisation
from spingym.devices import NotTunable, Plan
from spingym.scans import Floats

from ..dots.criteria import LEAST_MARGIN, MOST_CROSS_TALK
from .barriers import PRECISION, measure_barrier_pulls
from .couplings import PLACES, ROUGH, FormedArray, count_formed
from .criteria import MOST_BARRIER_CROSS_TALK, MOST_COUPLING_ERROR, cross_talk
from .layout import ArrayLayout, claimed_move

# The fewest and the most sweeps of a line that are averaged. In between, the averaging ends at the recipe's precision.
_LOOKS = (5, 40)
# Each reaches this many times the larger of t and kT each way, where the step's tails have nearly died out.
_REACH = 16.0
# Beyond this share of a sweep's reach, the readings give the level on each side.
_OUTER = 0.4
# The area is turned into a coupling by a table of these multiples of the target.
_TABLE = np.geomspace(0.2, 3.0, 30)
# A step whose coupling is below this share of the target is too sharp for a hop, and is a stray dot's or a lead's.
_SHARP = 0.5


def has_second_carrier(array: FormedArray, barriers: Floats, dot: int, target: float) -> Plan[bool]:
    """Push a dot's carriers over to a neighbour, and say whether a second one follows the first.

    The count takes carriers from the reservoirs, and may miss one that is too slow. Between dots with a coupling near
    the `target` (eV), all are fast. The dots must be loaded again afterwards.
    """
    for place in PLACES[:2]:
        line = array.line(barriers, max(dot - 1, 0), place, moved=1.5 if dot else -1.5)
        yield from array.sensor.follow(line.position)
        hop = yield from line.measure(target, ROUGH)
        if hop is None or hop.coupling.value < _SHARP * target:
            return False
    return True


def _rounding(detunings: Floats, shifts: Floats) -> float:
    """Return the area (eV) between a step of unit height at zero detuning and the line, which rounds it off."""
    sharp = np.sign(detunings) / 2
    columns = np.column_stack((sharp, np.ones(len(sharp)), detunings))
    outer = np.abs(detunings) > _OUTER * np.abs(detunings).max()
    terms = np.linalg.lstsq(columns[outer], shifts[outer])[0]
    missing = (columns @ terms - shifts) * np.sign(detunings) / terms[0]
    return float(missing[~outer].sum() * (detunings[1] - detunings[0]))


def coupling_by_area(array: FormedArray, barriers: Floats, pair: int, target: float) -> Plan[float | None]:
    """Return a pair's tunnel coupling (eV) from the area by which it rounds the line off, or None if none shows.

    The result is held within a factor of a few of the `target` (eV).
    """
    line = array.line(barriers, pair)
    yield from array.sensor.follow(line.position)
    if (hop := (yield from line.measure(target, ROUGH))) is None:
        return None
    thermal = array.broadening.thermal
    couplings = []
    for _ in range(_LOOKS[1]):
        detunings, shifts, wander = yield from line.sweep(
            hop.centre, _REACH * max(target, thermal), 4 * line.usual_repeats
        )
        # The line wanders between sweeps, so each is centred by a fit. That fit's width is not used.
        hop = hop._replace(centre=(fit_hop(detunings, shifts, thermal, wander) or hop).centre)
        detunings = detunings - hop.centre
        shapes = polarisation(detunings, target * _TABLE[:, np.newaxis], thermal, wander)
        table = np.maximum.accumulate([_rounding(detunings, shape) for shape in shapes])
        couplings.append(np.interp(_rounding(detunings, shifts.mean(axis=0)), table, target * _TABLE))
        if len(couplings) >= _LOOKS[0] and np.std(couplings, ddof=1) < PRECISION * target * math.sqrt(len(couplings)):
            break
    return float(np.mean(couplings))


def confirm_array(
    layout: ArrayLayout, controls: Mapping[str, float], target: float, virtual_gates: Mapping[str, float] | None = None
) -> Plan[bool]:
    """Measure whether there is one carrier on each dot, with every coupling on target.

    Args:
        layout: the array's gates.
        controls: the claimed voltages (V).
        target: the coupling (eV).
        virtual_gates: a claim's values, if its virtual plungers and barriers are to be tested too.

    Returns:
        Whether every criterion is met. The dots are emptied on the way. They are loaded again unless that fails.
    """
    position = layout.position(controls)
    barriers = position[layout.dots :]
    try:
        array = yield from count_formed(layout, controls, target)
        if array.electrostatics.margin(position) < LEAST_MARGIN or target < array.least_coupling:
            return False
        for dot in range(layout.dots):
            doubled = yield from has_second_carrier(array, barriers, dot, target)
            yield from array.counter.load()
            if doubled:
                return False
        couplings = []
        for pair in range(layout.dots - 1):
            coupling = yield from coupling_by_area(array, barriers, pair, target)
            if coupling is None or abs(coupling / target - 1) > MOST_COUPLING_ERROR:
                return False
            couplings.append(coupling)
        if virtual_gates is None:
            return True
        pulls = yield from measure_barrier_pulls(array, barriers, couplings)
    except NotTunable:
        return False
    moves = np.array([claimed_move(virtual_gates, gate, layout.gates) for gate in layout.gates]).T
    plungers, inner = moves[:, : layout.dots], moves[:, layout.dots + 1 : -1]
    lever_arms = array.electrostatics.lever_arms
    on_dots = np.abs(lever_arms @ inner) / np.diag(lever_arms)[:, np.newaxis]
    on_pairs = pulls @ inner[layout.dots :]
    barrier_cross_talk = max(cross_talk(on_pairs), float(on_dots.max()))
    return cross_talk(lever_arms @ plungers) < MOST_CROSS_TALK and barrier_cross_talk < MOST_BARRIER_CROSS_TALK
