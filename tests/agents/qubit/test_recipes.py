"""Both qubit recipes on the simulator, and the map of a qubit."""

import re
from dataclasses import replace

import numpy as np
import pytest

from spingym import tune
from spingym.agents.qubit import FastQubitTuneUp, map_qubit
from spingym.devices import run_plan
from spingym.devices.simulators.qubit import QubitSimulator
from spingym.envs import Claim
from spingym.experiments import pair, play


def outcomes(env, agent, seeds, **options):
    env, agent = pair(env, agent, **options)
    return [play(env, agent, seed).outcome for seed in seeds]


def tuned(seed):
    simulator = QubitSimulator(seed)
    (outcome,) = outcomes("QubitTuneUp", "staged", [0], device=simulator)
    assert outcome.verdict == "success"
    return simulator, outcome


def test_the_fast_recipe_finds_a_qubit_within_hours():
    played = outcomes("QubitTuneUp", "staged", range(1000, 1012))
    assert [outcome.verdict for outcome in played].count("success") == 12
    assert np.mean([outcome.lab_seconds for outcome in played]) < 2 * 3600


def test_an_untunable_device_gets_no_claim_and_the_reason():
    faulty = {}
    for seed in range(60):
        simulator = QubitSimulator(seed, "hard")
        faulty.setdefault(simulator.truth.model.fault, simulator)
    for fault, words in (("no pinch-off", "does not pinch off"), ("no conduction", "does not conduct")):
        for agent in ("staged", "staged:recipe=published"):
            (outcome,) = outcomes("QubitTuneUp", agent, [0], device=faulty[fault], start="ground")
            assert (outcome.verdict, outcome.tunable) == ("no_claim", False)
            assert words in outcome.reason


def test_the_published_recipe_passes_every_sub_stage():
    (outcome,) = outcomes("QubitTuneUp", "staged:recipe=published", [10_004])
    assert outcome.verdict == "success"
    assert len(outcome.stage_seconds) == 13
    assert 20 < outcome.lab_seconds / 3600 < 80


@pytest.mark.parametrize("recipe", ["fast", "published"])
def test_a_tune_up_is_entered_on_a_pair_and_keeps_its_barriers(recipe):
    simulator, first = tuned(1)
    (again,) = outcomes("QubitTuneUp", f"staged:recipe={recipe}", [0], device=simulator, from_stage="readout")
    assert again.verdict == "success"
    assert all(again.controls[gate] == first.controls[gate] for gate in ("LB", "MB", "RB"))


def test_a_narrow_drive_is_searched_with_the_magnet():
    def narrow(rng, difficulty):
        simulator = QubitSimulator(rng, difficulty)
        controls = [replace(c, high=2.05e9) if c.name == "frequency" else c for c in simulator.description.controls]
        simulator.description = replace(simulator.description, controls=tuple(controls))
        return simulator

    assert {outcome.verdict for outcome in outcomes("QubitTuneUp", "staged", range(3), device=narrow)} == {"success"}


def test_a_stage_of_ones_own_can_turn_a_qubit_down():
    def fast_enough(briefing, qubit, rng):
        yield from ()
        return [qubit] * (qubit.found["rabi_frequency"] > 1.3 * usual)

    class Picky(FastQubitTuneUp):
        def tree(self):
            return super().tree().adding("speed", fast_enough, after="resonance")

    plain = min(outcomes("QubitTuneUp", "staged", range(4)), key=lambda outcome: outcome.values["rabi_frequency"])
    usual = plain.values["rabi_frequency"]
    assert all(outcome.values["rabi_frequency"] > 1.3 * usual for outcome in outcomes("QubitTuneUp", Picky, range(4)))


@pytest.mark.parametrize(("agent", "least"), [("staged", 10), ("bayes", 9)])
def test_resonance_is_found(agent, least):
    played = outcomes("Resonance", agent, range(1000, 1010))
    assert [outcome.verdict for outcome in played].count("success") >= least


def test_two_spins_on_one_line_are_named_as_a_cause():
    (outcome,) = outcomes("Resonance", "staged", [10_156])
    assert outcome.verdict == "no_claim"
    assert "nearly the same g-factor" in outcome.reason


def test_the_report_draws_the_tree(tmp_path):
    tune("QubitTuneUp", seed=2, out=tmp_path / "run")
    page = (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
    tree = page[page.index("Search tree") :]
    stages = re.findall(r"<strong>(\w+)</strong> <small>candidate \d+, [\d.]+", tree)
    assert stages[:3] == ["barriers", "lattice", "blockade"]
    assert stages[-1] == "resonance"
    assert 'alt="a scan of lattice"' in tree


def test_a_qubit_is_followed_across_the_barriers():
    simulator, outcome = tuned(1)
    claim, description = outcome.controls, simulator.description
    settings = [{gate: claim[gate] + volts} for gate in ("LB", "MB") for volts in (-0.015, 0.015)]
    found = run_plan(map_qubit(description, claim, settings), simulator)
    assert len(found.controls) == 5
    assert description.named(simulator.position()) == claim
    truth, controls = simulator.truth, np.array([description.vector(at) for at in found.controls])
    pairs = truth.readout(controls)[1]
    spin = np.abs(truth.spins.detuning(controls, pairs)[0]).argmin()
    np.testing.assert_allclose(found.rabi_frequencies, truth.spins.rabi_frequency(controls, pairs)[:, spin], rtol=0.1)
    np.testing.assert_allclose(found.g_factors, truth.spins.g_factor(controls, pairs)[:, spin], rtol=0.1)
    np.testing.assert_allclose(found.interpolate(found.controls)[0], found.g_factors, rtol=0.03)


@pytest.mark.parametrize(
    ("change", "verdict"),
    [
        ({}, "success"),
        ({"rabi_frequency": 1.25}, "false_claim"),
        ({"field": 1.2}, "false_claim"),
        ({"bias": -1.0}, "false_claim"),
        ({"pulse": -1.0}, "false_claim"),
    ],
)
@pytest.mark.parametrize("judged_by", ["truth", "measurement"])
def test_judge_and_measurement_both_refuse_a_spoiled_claim(change, verdict, judged_by):
    simulator, outcome = tuned(1)
    if judged_by == "measurement":
        simulator.__class__ = type("Opaque", (QubitSimulator,), {"truth": None})
    controls, values = (
        {k: v * change.get(k, 1) for k, v in part.items()} for part in (outcome.controls, outcome.values)
    )
    env, _ = pair("QubitTuneUp", "staged", device=simulator)
    env.reset()
    env.step(Claim(controls, values))
    assert (env.outcome().verdict, env.outcome().judged_by) == (verdict, judged_by)
