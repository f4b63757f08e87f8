"""Move the barriers until every tunnel coupling has its target, and measure how each pulls on the other pairs."""

import math
from collections.abc import Sequence

import numpy as np

from spingym.devices import NotTunable, Plan, Stage
from spingym.scans import Floats

from .couplings import FormedArray
from .criteria import MOST_COUPLING_ERROR
from .detuning import SLOPE_FACTOR, BarrierSearch, Measured

# A coupling is accepted within this share of its target. The rest of the criterion is left to the lever arms' errors.
ACCEPTED = 0.05
# It is averaged down to a standard error of this share.
PRECISION = 0.025
# That is worth it once every coupling was within this share of the target before its barrier's last step.
_NEAR = 0.5
# With a standard error above this share, a coupling can hardly be shown to meet the criterion.
_HOPELESS = 0.07
# After it has been found on target this often with such an error, it is given up.
_MOST_UNCERTAIN = 2
# A pair is measured again once a barrier beside it has moved by this many expected decades.
_DISTURBING = 0.12
# The couplings that give the cross-talk are averaged down to a standard error of this share.
_PULL_PRECISION = 0.05
# Each round measures the pairs that are not yet accepted, and moves their barriers.
_MOST_ROUNDS = 16
# Cross-talk is measured with a barrier closed by this many decades, so that even 1% of it shows on the next pair.
_CLOSING = 1.2
# A barrier's own slope is measured over this many decades upwards, where its line is still narrow.
_OPENING = 0.5
# Barriers are taken to pull on pairs up to this many places away.
_REACH = 2


def on_target(coupling: Measured | None, target: float) -> bool:
    """Say whether a coupling is near enough to its target (eV), and two standard errors inside the criterion."""
    if coupling is None:
        return False
    miss = abs(coupling.value / target - 1)
    return miss < ACCEPTED and miss + 2 * coupling.error / target < MOST_COUPLING_ERROR


def tune_couplings(array: FormedArray, barriers: Floats, target: float) -> Plan[tuple[Floats, list[Measured]]]:
    """Bring every pair's tunnel coupling to a target, while the plungers keep the charge state.

    Args:
        array: with one carrier on each dot.
        barriers: the voltages (V, inwards) of all barriers to start from. The leads' stay as they are.
        target: the coupling (eV).

    Returns:
        The barriers' voltages, and the couplings (eV) that were measured there.

    Raises:
        NotTunable: if heat or noise hides the target, a barrier does nothing, or the rounds run out.
    """
    yield Stage("couplings")
    if target < array.least_coupling:
        raise NotTunable(
            f"At {array.temperature.value * 1e3:.0f} mK a line's width gives only an upper bound on couplings below "
            f"{array.least_coupling * 1e6:.2g} µeV, and the target is {target * 1e6:.3g} µeV."
        )
    layout = array.sensor.layout
    pairs = range(layout.dots - 1)
    searches = [BarrierSearch(target, layout.decade, array.least_coupling) for _ in pairs]
    barriers = barriers.copy()
    found: dict[int, Measured | None] = {}
    measured_at: dict[int, Floats] = {}
    uncertain = [0 for _ in pairs]

    def accepted(pair: int) -> bool:
        if not on_target(found.get(pair), target):
            return False
        return bool(np.abs(barriers - measured_at[pair])[pair : pair + 3].max() < _DISTURBING * layout.decade)

    for _ in range(_MOST_ROUNDS):
        # While a barrier still has far to go it will disturb the other pairs, so one look at each is enough.
        near = found and all(t and abs(t.value - target) < _NEAR * target + 2 * t.error for t in found.values())
        for pair in (pair for pair in pairs if not accepted(pair)):
            found[pair] = coupling = yield from array.coupling(barriers, pair, PRECISION if near else math.inf, target)
            if near and on_target(coupling, target):
                measured_at[pair] = barriers.copy()
                continue
            if near and coupling and abs(coupling.value - target) < coupling.error > _HOPELESS * target:
                uncertain[pair] += 1
            if coupling and uncertain[pair] == _MOST_UNCERTAIN:
                raise NotTunable(
                    f"B{pair + 1} gives {coupling.value * 1e6:.3g} ± {coupling.error * 1e6:.2g} µeV, which is too "
                    "uncertain to claim. Its line is too faint in the sensor, or too much widened by heat or noise."
                )
            measured_at[pair] = np.full(len(barriers), np.inf)
            voltage = barriers[pair + 1]
            barriers[pair + 1] = searches[pair].step(voltage, coupling)
            if coupling and coupling.value > array.least_coupling and searches[pair].is_dead(voltage):
                raise NotTunable(
                    f"Gate B{pair + 1} does not change its tunnel coupling, which stays at about "
                    f"{coupling.value * 1e6:.2g} µeV. It may not be connected."
                )
        if all(map(accepted, pairs)):
            return barriers, [coupling for coupling in found.values() if coupling]
    missed = (
        f"B{pair + 1} gives {f'{t.value * 1e6:.3g} ± {t.error * 1e6:.2g} µeV' if t else 'no line between its dots'}"
        for pair, t in found.items()
        if not accepted(pair)
    )
    raise NotTunable(f"After {_MOST_ROUNDS} rounds towards {target * 1e6:.3g} µeV, {'; '.join(missed)}.")


def measure_barrier_pulls(array: FormedArray, barriers: Floats, couplings: Sequence[float]) -> Plan[Floats]:
    """Measure how each barrier between two dots changes each tunnel coupling, with the dots' potentials held.

    Args:
        array: with one carrier on each dot.
        barriers: the voltages (V, inwards) of all barriers.
        couplings: those (eV) that were measured there.

    Returns:
        d ln t / dV, with one row a pair and one column a barrier, from B1 on.
    """
    yield Stage("virtual barriers")
    layout = array.sensor.layout
    pairs = layout.dots - 1

    def pull(pair: int, barrier: int, step: float, precision: float = _PULL_PRECISION) -> Plan[float]:
        # An error of the virtual gates, or a stray dot, may spoil the line at one voltage and not at another.
        for tried in (step, 0.6 * step):
            moved = barriers + tried * np.eye(len(barriers))[barrier + 1]
            if coupling := (yield from array.coupling(moved, pair, precision)):
                return math.log(coupling.value / couplings[pair]) / tried
        raise NotTunable(
            f"The line between the dots of P{pair + 1} and P{pair + 2} was lost when B{barrier + 1} moved by "
            f"{tried * 1e3:.3g} mV."
        )

    def decade(slope: float) -> float:
        """Return the volts for a factor of ten. A slope that noise made too gentle is not believed."""
        return math.log(10) / max(slope, math.log(10) / layout.decade / SLOPE_FACTOR)

    pulls = np.zeros((pairs, pairs))
    for barrier in range(pairs):
        # The first step is small, in case the barrier is steep. It tells how large the second can be.
        rough = yield from pull(barrier, barrier, _OPENING * layout.decade / 2)
        pulls[barrier, barrier] = own = yield from pull(
            barrier, barrier, _OPENING * min(decade(rough), 2 * layout.decade)
        )
        for pair in range(max(barrier - _REACH, 0), min(barrier + _REACH + 1, pairs)):
            if pair != barrier:
                pulls[pair, barrier] = yield from pull(pair, barrier, -_CLOSING * decade(own))
    return pulls


def coupling_values(array: FormedArray, couplings: Sequence[Measured | None]) -> dict[str, float]:
    """Return the temperature (K) and each coupling (eV) with their errors, by name, and the lever arms behind them."""
    layout = array.sensor.layout
    results = {f"coupling_B{pair + 1}": coupling for pair, coupling in enumerate(couplings) if coupling}
    values = {f"given_lever_arm_{gate}": float(arm) for gate, arm in zip(layout.gates, layout.lever_arms, strict=False)}
    for name, measured in (results | {"electron_temperature": array.temperature}).items():
        values |= {name: measured.value, f"{name}_error": measured.error}
    return values
