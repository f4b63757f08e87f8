"""TunnelCoupling and ArrayTuneUp: their judges, their confirmation and their recipes."""

import copy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import spingym
from spingym.devices import run_plan
from spingym.devices.constants import BOLTZMANN
from spingym.devices.simulators import hide_truth
from spingym.devices.simulators.array import ArraySimulator
from spingym.envs import Briefing, Claim, task_class
from spingym.errors import InputError
from spingym.experiments import pair, play

EXAMPLE = Path(__file__).resolve().parents[3] / "examples" / "virtual-array" / "device.toml"


def outcome_on(simulator, name, **options):
    return play(*pair(name, "staged", device=simulator, **options)).outcome


@pytest.fixture(scope="module")
def tuned():
    """Return a triple dot that the recipe has tuned from 0 V, and the outcome."""
    simulator = ArraySimulator(300, dots=3, carrier="holes")
    return simulator, outcome_on(simulator, "ArrayTuneUp:dots=3")


def test_the_tune_up_succeeds_and_its_measurements_agree_with_the_truth(tuned):
    simulator, outcome = tuned
    values = outcome.values
    assert (outcome.verdict, outcome.judged_by) == ("success", "truth")
    for gate, true in zip(("B1", "B2"), simulator.truth.couplings(simulator.position()), strict=True):
        assert abs(values[f"coupling_{gate}"] - true) < 3 * values[f"coupling_{gate}_error"] + 0.03 * true
    assert values["electron_temperature"] == pytest.approx(simulator.truth.model.energies.thermal / BOLTZMANN, rel=0.08)
    assert values["given_lever_arm_P2"] == simulator.description.scales["lever_arm_P2"]


def spoilt(simulator, outcome, flaw):
    """Return the recipe's claim with one flaw."""
    controls, values = dict(outcome.controls), dict(outcome.values)
    if flaw in ("two carriers", "near an edge"):
        state = np.array([1.0, 2.0 if flaw == "two carriers" else 1.4, 1.0])
        controls = simulator.description.named(simulator.truth.centre(state, simulator.position()))
    elif flaw == "strong coupling":
        stronger = copy.deepcopy(simulator)
        while stronger.truth.couplings(stronger.description.vector(controls))[1] < 26e-6:
            controls |= {gate: controls[gate] - 1e-3 * values.get(f"vB2_{gate}", 0) for gate in controls}
    elif flaw:
        values[flaw] += 0.06 if flaw.startswith("vP") else 0.5
    return Claim(controls, values)


@pytest.mark.parametrize("flaw", [None, "two carriers", "near an edge", "strong coupling", "vP1_P2", "vB1_B2"])
def test_the_judge_and_the_confirmation_accept_the_claim_and_refuse_each_flaw(tuned, flaw):
    simulator = copy.deepcopy(tuned[0])
    claim = spoilt(simulator, tuned[1], flaw)
    task = task_class("ArrayTuneUp")(dots=3)
    briefing = Briefing(task.name, simulator.description, claim.controls)
    assert task.judge.met(simulator.truth, briefing, claim) == (flaw is None)
    assert run_plan(task.confirm(briefing, claim), hide_truth(simulator)) == (flaw is None)


def test_a_carrier_that_is_trapped_is_no_success_though_the_voltages_are_right(tuned):
    simulator, outcome = tuned
    briefing = Briefing("TunnelCoupling", simulator.description, outcome.controls)
    judge = task_class("TunnelCoupling")(dots=3).judge
    assert judge.met(simulator.truth, briefing, Claim({}))
    assert not judge.met(replace(simulator.truth, held=np.array([1.0, 2.0, 1.0])), briefing, Claim({}))


@pytest.mark.parametrize("options", ["dots=4", "coupling=50e-6,carrier=holes", "difficulty=wild"])
def test_the_recipe_tunes_the_couplings(options):
    assert play(*pair(f"TunnelCoupling:{options}", "staged"), seed=301).outcome.verdict == "success"


def test_a_search_agent_tunes_a_coupling_while_the_goal_keeps_the_state():
    assert play(*pair("TunnelCoupling:difficulty=easy", "bayes"), seed=300).outcome.verdict == "success"


def test_the_points_go_pair_by_pair_and_their_features_are_enough_for_newtons_method():
    env = spingym.make("TunnelCoupling:dots=4")
    assert env.observation_space == spingym.make("TunnelCoupling").observation_space
    seen, info = env.reset(seed=1000)
    while "verdict" not in info:
        action = seen["offset"] - seen["excess"] / (seen["slope"] if seen["slope"] > 0 else 4.0)
        seen, *_, info = env.step(action.clip(-1, 1))
    assert info["verdict"] == "success"
    assert env.outcome().steps < 20


@pytest.mark.parametrize("name", ["TunnelCoupling", "ArrayTuneUp"])
def test_a_broken_barrier_is_named(name):
    outcome = play(*pair(f"{name}:imperfections=broken_barrier,difficulty=easy", "staged"), seed=300).outcome
    assert (outcome.verdict, outcome.tunable) == ("no_claim", False)
    assert outcome.reason.startswith("Gate B1 does not")


def test_a_leaky_gate_is_named_before_the_chip_is_turned_on():
    outcome = play(*pair("ArrayTuneUp:imperfections=leaky_gate", "staged"), seed=300).outcome
    assert "leaks" in outcome.reason
    assert list(outcome.stage_seconds) == ["leakage"]


def test_a_coupling_that_heat_hides_gets_a_bound_and_no_claim():
    outcome = play(*pair("TunnelCoupling:coupling=6e-6,imperfections=warm_reservoirs", "staged"), seed=300).outcome
    assert "only an upper bound on couplings below 11 µeV" in outcome.reason


@pytest.mark.parametrize("state", [(6.0, 4.0), (1.0, 6.0)])
def test_dots_that_start_with_several_carriers_are_emptied_before_they_are_counted(state):
    simulator = ArraySimulator(302)
    simulator.form(20e-6)
    simulator.place(simulator.truth.centre(np.array(state), simulator.position()))
    assert outcome_on(simulator, "ArrayTuneUp", from_stage="dots").verdict == "success"


@pytest.mark.parametrize("name", ["TunnelCoupling", "ArrayTuneUp"])
@pytest.mark.parametrize("guess", ["start", "random"])
def test_the_goal_cannot_be_guessed(name, guess):
    env = spingym.make(name, interface="requests")
    env.rewards_claims = False
    rng = np.random.default_rng(0)
    successes = 0
    for seed in range(300, 360):
        briefing = env.reset(seed=seed)[1]["briefing"]
        box = {control.name: (control.low, control.high) for control in env.description.controls}
        box = {"B1": briefing.start["B1"] + np.array([-0.08, 0.08])} if name == "TunnelCoupling" else box
        env.step(Claim(briefing.start if guess == "start" else {key: rng.uniform(*ends) for key, ends in box.items()}))
        successes += env.outcome().verdict == "success"
    assert successes < 3


def test_the_example_is_tuned_and_confirmed_on_its_virtual_rack(tmp_path, monkeypatch):
    monkeypatch.setenv("SPINGYM_STATE_DIR", str(tmp_path))
    env, agent = pair("ArrayTuneUp", "staged", device=EXAMPLE)
    with env:
        outcome = play(env, agent).outcome
    assert (outcome.verdict, outcome.judged_by) == ("success", "measurement")


def test_bad_options_and_a_device_without_lever_arms_are_refused():
    with pytest.raises(InputError, match="coupling=20e-6"):
        spingym.make("TunnelCoupling:coupling=20")
    simulator = ArraySimulator(0)
    simulator.description = replace(simulator.description, scales={})
    with pytest.raises(InputError, match="a scale lever_arm_P2 above zero"):
        spingym.make("ArrayTuneUp", device=simulator)
    with pytest.raises(InputError, match="larger option dots"):
        spingym.make("ArrayTuneUp", device=ArraySimulator(0, dots=3))
