"""The donor and readout recipes on wild chips, on effects that the simulators do not ship, and on a user's truth."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from spingym.agents.donor import FastTuneUp
from spingym.devices import Shots
from spingym.devices.simulators.donor import DonorSimulator
from spingym.devices.simulators.readout import ReadoutSimulator
from spingym.experiments import pair, play


def outcomes(name, seeds, agent="staged", **options):
    env, player = pair(name, agent, **options)
    return [play(env, player, seed).outcome for seed in seeds]


@pytest.mark.parametrize(("name", "count"), [("DonorBalance", 20), ("DonorTuneUp", 10), ("SpinReadout", 10)])
def test_wild_chips_are_tuned(name, count):
    played = outcomes(name, range(1000, 1000 + count), difficulty="wild")
    assert "false_claim" not in [outcome.verdict for outcome in played]
    assert np.mean([outcome.verdict == "success" for outcome in played if outcome.tunable]) >= 0.9


class Leaky(DonorSimulator):
    """A path beside the SET carries half as much as its open channel, into an amplifier with 30 times the gain."""

    def acquire(self, request, route):
        return 30 * (super().acquire(request, route) + 1e-6 * route.setpoints[0, -1])


class Lagging(DonorSimulator):
    """Fast maps trail by three pixels, and the fast lines are a quarter too weak."""

    fast_line_gain = 0.75

    def acquire(self, request, route):
        values = super().acquire(request, route)
        if not getattr(request, "fast", False):
            return values
        memory = np.exp(-route.integration / 3e-3)
        return values[0] + lfilter([1 - memory], [1, -memory], values - values[0])


class Depleted(DonorSimulator):
    """The channel is open at 0 V, and its barriers close below it."""

    def __init__(self, rng, difficulty):
        super().__init__(rng, difficulty)
        model = self.model
        lower = self.description.vector({"LB": -1.6, "RB": -1.6})
        thresholds = model.thresholds + model.gating @ lower - [1.8, 0, 0]
        self.model = replace(model, reference=model.reference + lower, thresholds=thresholds)
        controls = tuple(replace(control, low=-control.high) for control in self.description.controls)
        self.description = replace(self.description, controls=controls)


class Ringing(ReadoutSimulator):
    """Each edge of a pulse rings in the sensor, by more than its step."""

    def record(self, request, route, start):
        values = super().record(request, route, start)
        assert isinstance(request, Shots)
        edges = np.cumsum([0] + [segment.duration for segment in request.segments[:-1]]) / route.integration
        kicks = np.zeros(route.shape[-1])
        kicks[np.round(edges).astype(int)] = np.diff(route.offsets[:, 0], prepend=route.offsets[-1, 0]) / 0.01
        times = route.integration * np.arange(100)
        ring = 1.5 * self.dot.step * np.exp(-times / 3e-5) * np.cos(2 * np.pi * 3e4 * times)
        return values + np.convolve(np.tile(kicks, request.count), ring)[: len(values)]


@pytest.mark.parametrize(
    ("name", "chip"),
    [("DonorTuneUp", Leaky), ("DonorTuneUp", Lagging), ("DonorTuneUp", Depleted), ("SpinReadout", Ringing)],
)
def test_effects_that_no_simulator_ships(name, chip):
    assert [outcome.verdict for outcome in outcomes(name, range(1000, 1003), device=chip)] == ["success"] * 3


@pytest.mark.parametrize(
    ("name", "options", "seed"),
    [
        # A trap is loud on the flank where the search begins, and quiet on the ridge.
        ("DonorBalance", {"imperfections": "sensor_trap"}, 10_020),
        # The step is 4.1 times the noise until the barriers have opened several times.
        ("DonorBalance", {"difficulty": "wild"}, 10_071),
        # The dip of a stray dot passes for a pinch-off.
        ("DonorTuneUp", {"difficulty": "wild"}, 10_102),
    ],
)
def test_chips_that_need_a_second_look(name, options, seed):
    assert outcomes(name, [seed], **options)[0].verdict == "success"


def test_donors_that_break_no_peak_are_tuned():
    def chip(rng, difficulty):
        simulator = DonorSimulator(rng, difficulty)
        simulator.model = replace(simulator.model, shifts=np.full_like(simulator.model.shifts, 0.06))
        return simulator

    played = outcomes("DonorTuneUp", range(1000, 1003), FastTuneUp(explore=0), device=chip)
    assert [outcome.verdict for outcome in played] == ["success"] * 3


def test_a_sensor_that_switches_by_itself_is_named_as_the_cause():
    def chip(rng, difficulty):
        simulator = DonorSimulator(rng, difficulty)
        simulator.add_sensor_trap(2.0, 300.0)
        return simulator

    (outcome,) = outcomes("DonorTuneUp", [300], FastTuneUp(explore=0), device=chip)
    assert outcome.verdict == "no_claim"
    assert "charge trap" in outcome.reason


class OwnTruth:
    """All that the donor judge asks for, from a class that it has never seen."""

    tunable = True

    def __init__(self, inner, speed):
        self.noise = inner.noise
        self.occupations = inner.occupations
        self.steps = inner.steps
        self.switching_rates = lambda controls: speed * inner.switching_rates(controls)


@pytest.mark.parametrize(("speed", "verdict"), [(1.0, "success"), (1e6, "false_claim")])
def test_a_users_truth_decides(speed, verdict):
    class Own(DonorSimulator):
        @property
        def truth(self):
            return OwnTruth(super().truth, speed)

    (outcome,) = outcomes("DonorTuneUp", [300], device=Own)
    assert (outcome.verdict, outcome.judged_by) == (verdict, "truth")


def test_confirming_cures_the_published_recipes_false_claims():
    hasty, careful = (
        [
            outcome.verdict
            for outcome in outcomes("DonorBalance", range(1000, 1012), f"staged:recipe=published,{options}")
        ]
        for options in ("search=hill", "search=hill,confirm=true")
    )
    assert careful.count("success") >= hasty.count("success") > 0
    assert careful.count("false_claim") <= hasty.count("false_claim") / 2
