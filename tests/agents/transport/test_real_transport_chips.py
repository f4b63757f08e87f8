"""The four transport and qubit recipes on imperfect chips, and their confirmations with the truth hidden."""

import copy
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from spingym.analysis.transport import TriangleScorer
from spingym.devices import Guard, Move, run_plan
from spingym.devices.simulators import Imperfection, hide_truth
from spingym.devices.simulators.qubit import DrivenSpin, QubitSimulator
from spingym.envs import Claim, Recorder, make, task_class
from spingym.experiments import pair, play


class Keeper(Recorder):
    def attach(self, device):
        self.device = device
        return device


def verdicts(name, seeds, **options):
    players = pair(name, "staged", **options)
    return [play(*players, seed).outcome.verdict for seed in range(1000, 1000 + seeds)]


@pytest.mark.parametrize(
    ("name", "seeds"), [("TriangleShape", 12), ("BarrierSplit", 6), ("Resonance", 12), ("QubitTuneUp", 10)]
)
def test_wild_chips_are_tuned(name, seeds):
    assert verdicts(name, seeds, difficulty="wild").count("success") >= seeds - 1


@pytest.mark.parametrize(
    ("name", "imperfections"),
    [
        ("QubitTuneUp", "bias_offset+shifted_dip"),
        ("QubitTuneUp", "accumulation_gates+wrong_scales"),
        ("TriangleShape", "bias_offset+wrong_scales"),
    ],
)
def test_the_largest_imperfections_are_survived(name, imperfections):
    assert verdicts(name, 4, imperfections=imperfections) == ["success"] * 4


@pytest.mark.parametrize("name", ["TriangleShape", "BarrierSplit", "Resonance", "QubitTuneUp"])
def test_no_scale_is_needed(name):
    def without_scales(rng, difficulty):
        device, _ = task_class(name)().scene(rng, difficulty)
        device.description = replace(device.description, scales={})
        return device

    assert verdicts(name, 2, device=without_scales) == ["success"] * 2


class Disturbance(Imperfection):
    """Adds `disturbance(times, rng)` (A) to every reading. No simulator has these effects."""

    largest = 1.0

    def apply(self, simulator, rng):
        average = simulator.average

        def disturbed(controls, starts, integration, signal):
            return average(controls, starts, integration, signal) + self.disturbance(starts, rng)

        simulator.average = disturbed


class DriftingZero(Disturbance):
    def disturbance(self, times, rng):
        return 1e-10 * times / 3600


class Glitches(Disturbance):
    def disturbance(self, times, rng):
        return (rng.random(len(times)) < 0.003) * rng.normal(0, 1e-10, len(times))


class NoiseThatStays(Disturbance):
    def disturbance(self, times, rng):
        return rng.normal(0, 1.2e-11, len(times))


@pytest.mark.parametrize(
    ("name", "imperfection"),
    [("TriangleShape", DriftingZero), ("TriangleShape", "noisy_amplifier@20"), ("BarrierSplit", Glitches)],
)
def test_a_poor_amplifier_is_survived(name, imperfection):
    assert verdicts(name, 4, imperfections=[imperfection]) == ["success"] * 4


def test_scans_that_stay_noisy_support_no_claim():
    players = pair("TriangleShape", "staged", imperfections=[NoiseThatStays])
    outcomes = [play(*players, seed).outcome for seed in (1000, 1001)]
    assert [outcome.verdict for outcome in outcomes] == ["no_claim"] * 2
    assert "too noisy for the VAE" in outcomes[0].reason


def test_charge_noise_is_not_taken_for_a_switch():
    # A watch that blames every wobble of the line succeeds on under half of these chips.
    assert verdicts("BarrierSplit", 7, difficulty="hard").count("success") >= 6


@pytest.mark.parametrize(
    ("e_folds", "passes"),
    [((0, 0, 0), True), ((0.5, -0.5, 0.5), True)]
    + [(side * move, False) for move in 1.2 * np.eye(3) for side in (1, -1)],
)
def test_the_fit_of_the_rates_sees_each_barrier_without_the_network(e_folds, passes, monkeypatch):
    env = make("TriangleShape", interface="requests", recorder=(keeper := Keeper()), imperfections="bias_offset@4e-5")
    env.reset(seed=1000)
    device = keeper.device
    truth, at = device.truth, device.position()
    rates = np.array([4e13, 1e13, 4e13]) * abs(truth.bias(at)) * np.exp(e_folds)
    for _ in range(3):
        at = truth.model.on_pair(truth.model.with_rates(at, rates), truth.pair(device.position()), 1 / 3)
    device.place(at)
    monkeypatch.delattr(TriangleScorer, "embed")
    assert run_plan(env.task.confirm(env.briefing, Claim(env.description.named(at))), hide_truth(device)) == passes


def test_triangles_that_cannot_pass_are_not_claimed():
    outcome = play(*pair("TriangleShape:good_below=0.001", "staged"), 1000).outcome
    assert outcome.verdict == "no_claim"
    assert "no scan passed" in outcome.reason


@pytest.mark.parametrize(("name", "move"), [("TriangleShape", 0.009), ("BarrierSplit", None)])
def test_the_confirmation_passes_a_true_claim_and_refuses_a_false_one(name, move):
    env, agent = pair(name, "staged", recorder=(keeper := Keeper()), difficulty="wild")
    true = dict(play(env, agent, 1001).outcome.controls)
    truth, description = keeper.device.truth, env.description
    false = dict(env.briefing.start)
    if move:
        at = description.vector(true)
        false = description.named(truth.model.on_pair(at + move * np.eye(6)[0], truth.pair(at), 1 / 3))
    for controls, met in ((true, True), (false, False)):
        device = copy.deepcopy(keeper.device)
        Guard(device).measure(Move(at=controls))
        assert env.task.judge.met(device.truth, env.briefing, Claim(controls)) == met
        assert run_plan(env.task.confirm(env.briefing, Claim(controls)), hide_truth(device)) == met


@pytest.mark.parametrize(("claimed", "verdict"), [(1.05e8, "success"), (1.2e8, "false_claim")])
def test_a_simulator_of_ones_own_is_judged_through_the_protocol(claimed, verdict):
    class Own(QubitSimulator):
        truth = SimpleNamespace(tunable=True, driven_spins=lambda controls: [DrivenSpin(0.5, 1e8, 2e7, 0.9)])

    env = make("QubitTuneUp", device=Own(0))
    env.reset()
    env.step(Claim({}, {"rabi_frequency": claimed}))
    assert (env.outcome().verdict, env.outcome().judged_by) == (verdict, "truth")
