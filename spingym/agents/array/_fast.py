"""The recipes for an accumulation-mode array."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from spingym.devices import NotTunable, Plan, Stage
from spingym.envs import Briefing, Claim
from spingym.envs.array import ArrayTuneUp, CouplingGoal
from spingym.procedures.array.barriers import measure_barrier_pulls, tune_couplings
from spingym.procedures.array.couplings import FormedArray, count_formed
from spingym.procedures.array.layout import RESERVOIRS, ArrayLayout, barrier_names, plunger_names
from spingym.procedures.array.leads import measure_lead_rates
from spingym.procedures.array.opening import close_row, find_resonance, form_sensor, turn_on
from spingym.procedures.array.results import EarlierRun, coupling_values, lead_values, virtual_gate_values
from spingym.scans import Floats

from .._inner_search import search_or_give_up
from ..protocol import Agent, PlanAgent

# If the dots cannot be counted, the barriers between them are closed by this many expected decades for one more try.
_CLOSING = 0.8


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
        array = yield from count_formed(layout, briefing.start, target, careful=False)
        barriers, couplings = yield from tune_couplings(array, layout.position(briefing.start)[layout.dots :], target)
        return Claim(array.controls(barriers), coupling_values(array, couplings))


@dataclass
class FastArrayTuneUp(PlanAgent):
    """Turn-on and pinch-off, the sensor and its resonator, the first carriers, the couplings and the virtual barriers.

    Started from an earlier run, it goes straight to the dots, and keeps each result that a quick look bears out.

    Attributes:
        search: a search agent that finds the barriers' voltages, in place of following each exponential.
    """

    search: Agent | None = None

    def plan(self, briefing: Briefing, rng: Generator) -> Plan[Claim]:
        """Take a grounded array to one carrier a dot, with every coupling on target."""
        target = briefing.terms["coupling"]
        controls = dict(briefing.start)
        layout = ArrayLayout.formed(briefing.description, briefing.terms["dots"], controls)
        earlier = EarlierRun.read(layout, briefing.earlier)
        first = briefing.from_stage or ("dots" if earlier else "turn-on")
        stages = ArrayTuneUp.stages[ArrayTuneUp.stages.index(first) :]
        values = {}
        if "turn-on" in stages:
            layout, closed = yield from _open_and_close(briefing)
            controls |= closed
            earlier = None
        if "sensor" in stages:
            yield Stage("sensor")
            controls |= yield from form_sensor(layout)
        if "resonator" in stages:
            yield Stage("resonator")
            _, values["rf_phase"] = yield from find_resonance(layout, controls)
        array = yield from _count(layout, controls, target, earlier, emptied="turn-on" in stages)
        barriers: Floats = array.counter.resting
        if self.search:
            yield Stage("couplings")
            goal = CouplingGoal(layout, array.controls(barriers), target, array)
            claim = yield from search_or_give_up(goal, self.search, rng)
            barriers = layout.position(claim.controls)[layout.dots :]
            values |= claim.values
        else:
            barriers, couplings = yield from tune_couplings(array, barriers, target)
            values |= coupling_values(array, couplings)
        measured = [values[f"coupling_{gate}"] for gate in barrier_names(layout.dots)[1:-1]]
        pulls = yield from measure_barrier_pulls(array, barriers, measured, earlier.barrier_pulls if earlier else None)
        rates = yield from measure_lead_rates(array, barriers, earlier.lead_rates if earlier else None)
        yield Stage("loading")
        yield from array.counter.load()
        yield from array.sensor.follow(array.electrostatics.centre(barriers))
        return Claim(array.controls(barriers), values | lead_values(rates) | virtual_gate_values(array, pulls))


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


def _count(
    layout: ArrayLayout, start: Mapping[str, float], target: float, earlier: EarlierRun | None, *, emptied: bool
) -> Plan[FormedArray]:
    """Count the dots, and if that fails, once more behind tighter barriers, since merged dots cannot be counted."""
    lever_arms = earlier.lever_arms if earlier else None
    try:
        array = yield from count_formed(layout, start, target, emptied=emptied, earlier=lever_arms)
    except NotTunable:
        closing = layout.polarity * _CLOSING * layout.decade
        tighter = {gate: start[gate] - closing for gate in barrier_names(layout.dots)[1:-1]}
        array = yield from count_formed(layout, {**start, **tighter}, target, emptied=emptied)
    if earlier:
        array.measured_lever_arms = array.measured_lever_arms or earlier.measured_lever_arms
        array.slopes |= dict(enumerate(map(float, np.diag(earlier.barrier_pulls, 1))))
    return array
