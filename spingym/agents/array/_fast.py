"""The recipes for an accumulation-mode array."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from spingym.devices import NotTunable, Plan, Stage
from spingym.envs import Briefing, Claim
from spingym.envs.array import ArrayTuneUp, CouplingGoal
from spingym.procedures.array.barriers import coupling_values, measure_barrier_pulls, tune_couplings
from spingym.procedures.array.couplings import FormedArray, count_formed
from spingym.procedures.array.layout import RESERVOIRS, ArrayLayout, barrier_names, plunger_names, virtual_term
from spingym.procedures.array.opening import close_row, find_resonance, form_sensor, turn_on
from spingym.scans import Floats

from .._inner_search import search_or_give_up
from ..protocol import Agent, PlanAgent

# A coupling of more than this many charging energies bends the lines from which the virtual gates were measured.
_TOO_STRONG = 0.06
# Such a barrier is closed by this many expected decades, and the dots are counted again.
_CLOSING = 0.6
# They are counted at most this often.
_MOST_COUNTS = 3


@dataclass
class FastTunnelCoupling(PlanAgent):
    """Count the dots for their virtual gates, then follow the exponential of each coupling to its target.

    Attributes:
        search: a search agent that plays the goal in place of that.
    """

    search: Agent | None = None

    def plan(self, briefing: Briefing, rng: Generator) -> Plan[Claim]:
        """Return the voltages at which every coupling is on target."""
        target = briefing.terms["coupling"]
        layout = ArrayLayout.formed(briefing.description, briefing.terms["dots"], briefing.start)
        if self.search:
            return (yield from search_or_give_up(CouplingGoal(layout, briefing.start, target), self.search, rng))
        array = yield from count_formed(layout, briefing.start, careful=False)
        barriers, couplings = yield from tune_couplings(array, layout.position(briefing.start)[layout.dots :], target)
        yield from array.settle(barriers)
        return Claim(array.controls(barriers), coupling_values(array, couplings))


@dataclass
class FastArrayTuneUp(PlanAgent):
    """Turn-on and pinch-off, the sensor and its resonator, the first carriers, the couplings and the virtual barriers.

    Attributes:
        search: a search agent that finds the barriers' voltages, in place of following each exponential.
    """

    search: Agent | None = None

    def plan(self, briefing: Briefing, rng: Generator) -> Plan[Claim]:
        """Take a grounded array to one carrier a dot, with every coupling on target."""
        target = briefing.terms["coupling"]
        stages = ArrayTuneUp.stages[ArrayTuneUp.stages.index(briefing.from_stage or "turn-on") :]
        controls = dict(briefing.start)
        values = {}
        layout = ArrayLayout.formed(briefing.description, briefing.terms["dots"], controls)
        if "turn-on" in stages:
            layout, closed = yield from _open_and_close(briefing)
            controls |= closed
        if "sensor" in stages:
            yield Stage("sensor")
            controls |= yield from form_sensor(layout)
        if "resonator" in stages:
            yield Stage("resonator")
            _, values["rf_phase"] = yield from find_resonance(layout, controls)
        array, barriers = yield from _count_separate_dots(layout, controls, emptied="turn-on" in stages)
        if self.search:
            yield Stage("couplings")
            claim = yield from search_or_give_up(
                CouplingGoal(layout, array.controls(barriers), target, array), self.search, rng
            )
            barriers = layout.position(claim.controls)[layout.dots :]
            values |= claim.values
        else:
            barriers, couplings = yield from tune_couplings(array, barriers, target)
            values |= coupling_values(array, couplings)
        measured = [values[f"coupling_{gate}"] for gate in barrier_names(layout.dots)[1:-1]]
        pulls = yield from measure_barrier_pulls(array, barriers, measured)
        yield from array.settle(barriers)
        return Claim(array.controls(barriers), values | _virtual_gates(array, pulls))


def _open_and_close(briefing: Briefing) -> Plan[tuple[ArrayLayout, dict[str, float]]]:
    """Turn the row on, which tells the polarity, and close it again. Return its layout and its voltages (V)."""
    description = briefing.description
    dots = briefing.terms["dots"]
    yield Stage("turn-on")
    polarities = [description.scales["polarity"]] if "polarity" in description.scales else [1.0, -1.0]
    gates = [*RESERVOIRS, *plunger_names(dots), *barrier_names(dots)]
    voltage = yield from turn_on(description, gates, "current", polarities)
    layout = ArrayLayout(description, dots, float(np.sign(voltage)))
    yield Stage("pinch-off")
    return layout, (yield from close_row(layout, abs(voltage)))


def _count_separate_dots(
    layout: ArrayLayout, start: Mapping[str, float], *, emptied: bool
) -> Plan[tuple[FormedArray, Floats]]:
    """Count the dots, and again behind tighter barriers if they prove to be nearly merged.

    Returns:
        The array, and the barriers (V, inwards) from which to tune it.
    """
    controls = dict(start)
    for attempt in range(_MOST_COUNTS):
        barriers = layout.position(controls)[layout.dots :]
        try:
            array = yield from count_formed(layout, controls, emptied=emptied)
        except NotTunable:
            # Merged dots cannot be counted at all. If tighter barriers do not help, that was not the cause.
            if attempt:
                raise
            merged = list(range(layout.dots - 1))
        else:
            yield Stage("couplings")
            merged = []
            for pair in range(layout.dots - 1):
                coupling = yield from array.coupling(array.counter.barriers, pair)
                if coupling is None or coupling.value > _TOO_STRONG * array.electrostatics.charging[pair, pair]:
                    merged.append(pair)
            if not merged or attempt == _MOST_COUNTS - 1:
                break
            barriers = array.counter.barriers.copy()
        for pair in merged:
            controls[f"B{pair + 1}"] = layout.polarity * (barriers[pair + 1] - _CLOSING * layout.decade)
    return array, barriers


def _virtual_gates(array: FormedArray, pulls: Floats) -> dict[str, float]:
    """Return the terms of every virtual plunger and barrier, from each pair's d ln t / dV for each inner barrier."""
    fit = array.electrostatics
    layout = array.sensor.layout
    combinations = np.eye(fit.dots + 1)
    inverse = np.linalg.inv(pulls)
    combinations[1:-1, 1:-1] = inverse / np.diag(inverse)
    moves = [*map(fit.virtual_plunger, range(fit.dots)), *map(fit.virtual_barrier, combinations.T)]
    return {
        virtual_term(virtual_gate, gate): layout.polarity * term
        for virtual_gate, move in zip(layout.gates, moves, strict=True)
        for gate, term in array.sensor.direction(move).items()
    }
