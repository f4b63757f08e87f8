"""How an episode opens on hardware: nothing is grounded unasked, and each gate is tested for leakage."""

from dataclasses import replace

import numpy as np
import pytest

import spingym
from spingym.devices import DifferenceLimit, Point, Signal
from spingym.devices.simulators.donor import DonorSimulator
from spingym.envs import Claim
from spingym.errors import InputError, LimitError

GATES = ("TG", "LB", "RB", "PL", "DFL", "DFR", "DBL", "DBR")


class Chip:
    """A donor chip with no truth. With `ohms`, it has a leakage meter and those resistances to ground."""

    def __init__(self, at=(), ohms=None, **description):
        self.simulator = DonorSimulator(1)
        signals = (Signal(), Signal("leakage")) if ohms is not None else (Signal(),)
        self.description = replace(self.simulator.description, signals=signals, **description)
        self.clock, self.position = self.simulator.clock, self.simulator.position
        self.simulator.place(self.description.vector(dict(at)))
        self.conductance = self.description.vector({gate: 1 / value for gate, value in (ohms or {}).items()})
        self.visited = []

    def acquire(self, request, route):
        self.visited.extend(route.setpoints)
        if request.signal != "leakage":
            return self.simulator.acquire(request, route)
        self.simulator.place(route.setpoints[-1])
        return 3e-9 + route.setpoints @ self.conductance


def opened(chip, **options):
    env = spingym.make("DonorTuneUp", device=chip, **options)
    env.reset(seed=0)
    return env


def test_a_tune_up_refuses_hardware_that_holds_voltages():
    chip = Chip({"LB": 0.8, "PL": -0.1}, ohms={})
    with pytest.raises(InputError, match=r"LB = 0\.8 V, PL = -0\.1 V.*--start present"):
        opened(chip)
    assert not chip.visited


@pytest.mark.parametrize("options", [{"start": "present"}, {"from_stage": "diagram"}])
def test_a_tune_up_goes_on_from_held_voltages_on_request(options):
    chip = Chip({"LB": 0.8})
    assert opened(chip, **options).briefing.start["LB"] == 0.8
    assert not chip.visited


def test_grounding_happens_on_request_and_within_the_limits():
    first, *rest = DonorSimulator(1).description.controls
    chip = Chip({"TG": 1.0, "LB": 0.8, "bias": 1e-3}, controls=(replace(first, low=0.2), *rest))
    opened(chip, start="ground")
    assert chip.position().tolist() == [0.2] + [0.0] * len(rest)


def test_an_offset_in_the_readback_still_counts_as_grounded():
    assert opened(Chip({"PL": -5e-4})).briefing.start["PL"] == -5e-4


def test_a_gate_outside_its_limits_is_refused():
    chip = Chip({"TG": 2.5})
    with pytest.raises(LimitError, match=r"TG is now at 2\.5"):
        opened(chip, start="present")
    assert not chip.visited


def test_each_sound_gate_is_stepped_and_put_back():
    chip = Chip({"TG": 2.0}, ohms=dict.fromkeys(GATES, 1e12))
    start = chip.position()
    env = opened(chip, start="present")
    assert np.abs(chip.visited - start).max(axis=0) == pytest.approx([0.05] * len(GATES) + [0.0])
    assert np.array_equal(chip.position(), start)
    assert not any(env.step(Point())[2:4])


@pytest.mark.parametrize("gate", GATES)
def test_a_leaking_gate_is_named_before_the_agent_moves_anything(gate):
    chip = Chip(ohms={gate: 1e6})
    env = opened(chip)
    env.step(Point(at={"TG": 2.0}))
    assert env.outcome().verdict == "no_claim"
    assert f"Gate {gate} leaks" in env.outcome().reason
    assert "1e+06 ohm" in env.outcome().reason
    assert not chip.position().any()


def test_a_gate_that_is_tied_closely_to_its_neighbour_is_tested_too():
    env = opened(Chip(ohms={"PL": 1e6}, differences=(DifferenceLimit("PL", "DFL", 0.03),)))
    env.step(Point())
    assert "Gate PL leaks" in env.outcome().reason


def test_the_least_resistance_comes_from_the_scales():
    assert not any(opened(Chip(ohms={"PL": 1e6}, scales={"gate_resistance": 1e5})).step(Point())[2:4])


def test_on_hardware_a_fresh_measurement_refutes_a_wrong_claim():
    env = opened(Chip())
    env.step(Claim({"TG": 1.0}))
    outcome = env.outcome()
    assert (outcome.verdict, outcome.judged_by) == ("false_claim", "measurement")
    assert outcome.stage_seconds["confirmation"] > 0
