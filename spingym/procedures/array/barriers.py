"""Move the barriers until every tunnel coupling has its target, and measure how each pulls on the other pairs."""

import math
from collections.abc import Sequence

import numpy as np

from spingym.analysis.fits.interdot_line import Measured
from spingym.devices import NotTunable, Plan, Stage
from spingym.scans import Floats

from .couplings import ROUGH, FormedArray
from .criteria import MOST_BARRIER_CROSS_TALK, MOST_COUPLING_ERROR
from .line_shape import mean_of
from .newton import SLOPE_FACTOR, BarrierSearch

# A coupling is accepted within this share of its target.
ACCEPTED = 0.05
# It is averaged down to a standard error of this share.
PRECISION = 0.03
# One that is off by more than this share, which is about that error, has its barrier moved once more.
_SLIGHT = 0.025
# If it is off by less than this share, the barrier's measured slope puts it right, and a quick look checks that.
_CORRECTED = 0.12
# That slope is taken to be uncertain by this share.
_SLOPE_ERROR = 0.2
# A coupling must also lie this many standard errors inside the criterion.
_SURELY_INSIDE = 2.5
# For that, the lever arms are taken to add an error of this share.
_LEVER_ARM_ERROR = 0.02
# Averaging is worth it once a pair and its neighbours were within this share of the target before their last steps.
_NEAR = 0.4
# After a coupling has been found on target this often with too large an error, it is given up.
_MOST_UNCERTAIN = 3
# A pair is measured again once a barrier beside it has moved by this many expected decades.
_DISTURBING = 0.1
# The look after a last step, and those that give the cross-talk, are averaged down to a standard error of this share.
_QUICK_PRECISION = 0.06
# Each round measures the pairs that are not yet accepted, and moves their barriers.
_MOST_ROUNDS = 16
# Cross-talk is measured with a barrier closed by this many decades, so that even 2% of it shows on the next pair.
_CLOSING = 1.5
# An error of the virtual gates may spoil a line at one voltage, so a second try goes only this share of the way.
_SHORTER = 0.6
# A lead's barrier is closed by this many expected decades, after which its dot still keeps up with the gates.
_LEAD_CLOSING = 0.6
# A barrier's own slope is measured over this many decades upwards, where its line is still narrow.
_OPENING = 0.45
# The virtual barriers are tested together. A pair that follows them by more than this share is measured again.
_LEFT_OVER = 0.85 * MOST_BARRIER_CROSS_TALK
# They are tested at most this often.
_MOST_PULL_ROUNDS = 4
# Barriers are taken to pull on pairs up to this many places away.
_REACH = 2


def on_target(coupling: Measured | None, target: float) -> bool:
    """Say whether a coupling is near enough to its target (eV), and well inside the criterion for its error."""
    if coupling is None:
        return False
    miss = abs(coupling.value / target - 1)
    error = math.hypot(coupling.error / target, _LEVER_ARM_ERROR)
    return miss < ACCEPTED and miss + _SURELY_INSIDE * error < MOST_COUPLING_ERROR


def tune_couplings(array: FormedArray, barriers: Floats, target: float) -> Plan[tuple[Floats, list[Measured]]]:
    """Bring every pair's tunnel coupling to a target, while the plungers keep the charge state.

    Args:
        array: with one carrier on each dot.
        barriers: the voltages (V, inwards) of all barriers to start from. The leads' stay as they are.
        target: the coupling (eV).

    Returns:
        The barriers' voltages, and the couplings (eV) there.

    Raises:
        NotTunable: if heat or noise hides the target, a barrier does nothing, or the rounds run out.
    """
    yield Stage("couplings")
    if target < array.least_coupling:
        raise NotTunable(
            f"At {array.broadening.temperature.value * 1e3:.0f} mK a line's width gives only an upper bound on "
            f"couplings below {array.least_coupling * 1e6:.2g} µeV, and the target is {target * 1e6:.3g} µeV."
        )
    layout = array.sensor.layout
    pairs = range(layout.dots - 1)
    searches = [BarrierSearch(target, layout.decade, array.least_coupling, array.slopes.get(pair)) for pair in pairs]
    barriers = barriers.copy()
    found: list[Measured | None] = [None for _ in pairs]
    accepted_at: dict[int, Floats] = {}
    uncertain = [0 for _ in pairs]

    def accepted(pair: int) -> bool:
        moves = np.abs(barriers - accepted_at.get(pair, np.inf))
        return bool(moves[pair : pair + 3].max() < _DISTURBING * layout.decade)

    for _ in range(_MOST_ROUNDS):
        for pair in (pair for pair in pairs if not accepted(pair)):
            # While a barrier still has far to go it will disturb its neighbours, so a rough look is enough.
            near = all(t and abs(t.value / target - 1) < _NEAR for t in found[max(pair - 1, 0) : pair + 2])
            found[pair] = coupling = yield from array.coupling(barriers, pair, PRECISION if near else ROUGH, target)
            if coupling and (near or coupling.error < PRECISION * target):
                miss = math.log(coupling.value / target)
                expected = Measured(target, math.hypot(coupling.error, _SLOPE_ERROR * miss * target))
                slope = searches[pair].slope
                if slope and _SLIGHT < abs(miss) < _CORRECTED and on_target(expected, target):
                    barriers[pair + 1] -= miss / slope
                    seen = yield from array.coupling(barriers, pair, _QUICK_PRECISION)
                    found[pair] = coupling = seen and mean_of([expected, seen])
                if on_target(found[pair], target):
                    accepted_at[pair] = barriers.copy()
                    continue
            accepted_at.pop(pair, None)
            uncertain[pair] += bool(near and coupling and not on_target(coupling._replace(value=target), target))
            if coupling and uncertain[pair] == _MOST_UNCERTAIN:
                raise NotTunable(
                    f"B{pair + 1} gives {_spelt(coupling)}, which is too uncertain to claim. Its line is too faint in "
                    "the sensor, or too much widened by heat or noise."
                )
            voltage = barriers[pair + 1]
            barriers[pair + 1] = searches[pair].step(voltage, coupling)
            if slope := searches[pair].slope:
                array.slopes[pair] = slope
            if coupling and searches[pair].resolves(coupling) and searches[pair].is_dead(voltage):
                raise NotTunable(
                    f"Gate B{pair + 1} does not change its tunnel coupling, which stays at about "
                    f"{coupling.value * 1e6:.2g} µeV. It may not be connected."
                )
        if all(map(accepted, pairs)):
            return barriers, [coupling for coupling in found if coupling]
    missed = (f"B{pair + 1} gives {_spelt(found[pair])}" for pair in pairs if not accepted(pair))
    raise NotTunable(f"After {_MOST_ROUNDS} rounds towards {target * 1e6:.3g} µeV, {'; '.join(missed)}.")


def _spelt(coupling: Measured | None) -> str:
    return f"{coupling.value * 1e6:.3g} ± {coupling.error * 1e6:.2g} µeV" if coupling else "no line between its dots"


def measure_barrier_pulls(
    array: FormedArray, barriers: Floats, couplings: Sequence[float], earlier: Floats | None = None
) -> Plan[Floats]:
    """Measure how each barrier changes each tunnel coupling, with the dots' potentials held.

    Args:
        array: with one carrier on each dot.
        barriers: the voltages (V, inwards) of all barriers.
        couplings: those (eV) that were measured there.
        earlier: the result of an earlier run. A pair's row is kept if it passes the test that a new one must: the
            other virtual barriers leave that pair alone.

    Returns:
        d ln t / dV, with one row a pair and one column a barrier, from B0 on.
    """
    yield Stage("virtual barriers")
    layout = array.sensor.layout
    pairs = range(layout.dots - 1)
    units = np.eye(len(barriers))

    def slope(pair: int, move: Floats, volts: float) -> Plan[float]:
        for tried in (volts, _SHORTER * volts):
            moved = barriers + tried * move
            if coupling := (yield from array.coupling(moved, pair, _QUICK_PRECISION, ratio=abs(move[pair + 1]) < 1)):
                return math.log(coupling.value / couplings[pair]) / tried
        raise NotTunable(
            f"The line between the dots of P{pair + 1} and P{pair + 2} was lost when B{np.abs(move).argmax()} moved "
            f"by {tried * 1e3:.3g} mV."
        )

    def decade(slope: float) -> float:
        """Return the volts for a factor of ten. A slope that noise made too gentle is not believed."""
        return math.log(10) / max(slope, math.log(10) / layout.decade / SLOPE_FACTOR)

    def near(pair: int) -> list[int]:
        """Return the other barriers between two dots that may pull on a pair."""
        return [other + 1 for other in pairs if 0 < abs(other - pair) <= _REACH]

    def disturbed(pair: int) -> Plan[bool]:
        """Close all the virtual barriers near a pair together, and say whether its coupling follows."""
        virtual = virtual_barriers(pulls)
        decades = [virtual[:, other] * decade(pulls[other - 1, other]) for other in near(pair)]
        if not decades:
            return False
        return abs((yield from slope(pair, np.sum(decades, axis=0), -_CLOSING))) > _LEFT_OVER * math.log(10)

    def measure(stale: Sequence[int], closing: float) -> Plan[None]:
        for pair in stale:
            own = units[pair + 1]
            # The first step is small, in case the barrier is steep. It tells how large the second can be.
            rough = array.slopes.get(pair) or (yield from slope(pair, own, _OPENING * layout.decade / 2))
            pulls[pair, pair + 1] = yield from slope(pair, own, _OPENING * min(decade(rough), 2 * layout.decade))
        for pair in stale:
            for other in near(pair):
                pulls[pair, other] = yield from slope(pair, units[other], -closing * decade(pulls[other - 1, other]))
            for lead in {0, layout.dots}.intersection((pair, pair + 2)):
                pulls[pair, lead] = yield from slope(pair, units[lead], -_LEAD_CLOSING * layout.decade)

    pulls = np.zeros((len(pairs), len(barriers))) if earlier is None else earlier.copy()
    unchecked = list(pairs)
    for attempt in range(_MOST_PULL_ROUNDS):
        if attempt or earlier is None:
            yield from measure(unchecked, _CLOSING * (_SHORTER if attempt % 2 else 1.0))
        stale = []
        for pair in unchecked:
            stale += [pair] if (yield from disturbed(pair)) else []
        if not (unchecked := stale):
            return pulls
    raise NotTunable(
        f"The coupling of B{unchecked[0] + 1} still follows the other virtual barriers after {_MOST_PULL_ROUNDS} "
        "tries. Its line may be too faint, or the barriers' pulls on it not constant."
    )


def virtual_barriers(pulls: Floats) -> Floats:
    """Return the volts on each barrier (a row) for one volt of each virtual one, from `measure_barrier_pulls`.

    One between two dots changes only their coupling, and a lead's changes none.
    """
    effects = np.eye(len(pulls) + 2)
    effects[1:-1] = pulls
    inverse = np.linalg.inv(effects)
    return inverse / np.diag(inverse)
