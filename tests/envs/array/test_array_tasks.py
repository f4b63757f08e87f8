"""TunnelCoupling and ArrayTuneUp: their judges, their confirmation and their recipes."""

import copy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import spingym
from spingym.agents import search
from spingym.agents.registry import build_agent
from spingym.devices import run_plan
from spingym.devices.constants import BOLTZMANN
from spingym.devices.simulators import hide_truth
from spingym.devices.simulators.array import ArraySimulator
from spingym.devices.simulators.dots._model import Sensor
from spingym.envs import Briefing, Claim, Goal, Reading, task_class
from spingym.errors import InputError
from spingym.experiments import pair, play
from spingym.experiments.runs import read_run
from spingym.procedures.array import counting

EXAMPLE = Path(__file__).resolve().parents[3] / "examples" / "virtual-array" / "device.toml"


def outcome_on(simulator, name, **options):
    env, agent = pair(name, "staged", device=simulator, **options)
    # The reward would confirm the claim on a copy of the chip, which doubles the time.
    env.rewards_claims = False
    return play(env, agent).outcome


@pytest.fixture(scope="module")
def tuned():
    """Return a triple dot that the recipe has tuned from 0 V, and the outcome."""
    simulator = ArraySimulator(1000, dots=3, carrier="holes")
    return simulator, outcome_on(simulator, "ArrayTuneUp:dots=3")


def test_the_tune_up_succeeds_and_its_measurements_agree_with_the_truth(tuned):
    simulator, outcome = tuned
    values = outcome.values
    assert (outcome.verdict, outcome.judged_by) == ("success", "truth")
    for gate, true in zip(("B1", "B2"), simulator.truth.couplings(simulator.position()), strict=True):
        assert abs(values[f"coupling_{gate}"] - true) < 3 * values[f"coupling_{gate}_error"] + 0.03 * true
    assert values["electron_temperature"] == pytest.approx(simulator.truth.model.energies.thermal / BOLTZMANN, rel=0.08)
    assert values["given_lever_arm_P2"] == pytest.approx(simulator.description.scales["lever_arm_P2"])
    assert values["charging_energy_P2"] == pytest.approx(simulator.truth.model.energies.charging[1, 1], rel=0.06)


def true_lead_rate(simulator, end):
    truth = simulator.truth
    on_line = truth.centre(1 - np.eye(truth.model.dots)[end] / 2, simulator.position())
    return truth.model.rates[end] * truth.model.passages(on_line[np.newaxis]).leads[0, end]


@pytest.mark.parametrize(("lead", "end"), [("B0", 0), ("B3", -1)])
def test_a_leads_rate_and_its_slope_agree_with_the_truth(tuned, lead, end):
    simulator, outcome = tuned
    rate, error = (outcome.values[f"lead_rate_{lead}{ending}"] for ending in ("", "_error"))
    assert abs(np.log(rate / true_lead_rate(simulator, end))) < 2.5 * error / rate < 2.5
    pull = simulator.truth.model.barriers.pulls[end, simulator.description.index(lead)]
    assert outcome.values[f"decade_{lead}"] == pytest.approx(np.log(10) / abs(pull), rel=0.3)


def test_a_leads_virtual_barrier_leaves_the_dots_and_their_couplings(tuned):
    simulator, outcome = tuned
    truth, here = simulator.truth, simulator.position()
    move = np.array([outcome.values.get(f"vB0_{gate}", 0.0) for gate in simulator.description.names])
    assert truth.margin(np.ones(3), here + 0.03 * move) > 0.45
    np.testing.assert_allclose(truth.couplings(here + 0.03 * move), truth.couplings(here), rtol=0.15)


def retuned(tuned, **changes):
    """Return the outcome of starting from the first one, once the chip has changed."""
    simulator = copy.deepcopy(tuned[0])
    simulator.change_model(**changes)
    return outcome_on(simulator, "ArrayTuneUp:dots=3", start="present", earlier=tuned[1].values)


def test_after_a_drift_the_virtual_gates_are_kept_and_the_retune_is_quick(tuned):
    model, first = tuned[0].truth.model, tuned[1]
    second = retuned(
        tuned,
        offsets=model.offsets + np.diag(model.energies.charging) / 2 * [1, -1, 1],
        energies=model.energies._replace(tunnel=model.energies.tunnel * [1.3, 0.7]),
    )
    assert second.verdict == "success"
    assert second.lab_seconds < first.lab_seconds / 4
    assert "pinch-off" not in second.stage_seconds
    for kept in ("vP1_P2", "vP3_P2", "vB1_B2", "decade_B0"):
        assert second.values[kept] == pytest.approx(first.values[kept], abs=1e-9)


def test_a_retune_measures_again_the_pulls_that_have_changed(tuned):
    model = tuned[0].truth.model
    here = tuned[0].position()
    lever_arms, pulls = model.lever_arms.copy(), model.barriers.pulls.copy()
    lever_arms[0, 1] += 0.08 * lever_arms[0, 0]
    pulls[1, 5] += 0.35 * pulls[2, 5]
    barriers = replace(model.barriers, pulls=pulls, offsets=model.barriers.openings(here) - pulls @ here)
    second = retuned(
        tuned, lever_arms=lever_arms, offsets=model.potentials(here) - lever_arms @ here, barriers=barriers
    )
    assert second.verdict == "success"
    assert abs(second.values["vP2_P1"] - tuned[1].values["vP2_P1"]) > 0.05
    assert abs(second.values["vB2_B1"] - tuned[1].values["vB2_B1"]) > 0.1


def test_tune_hands_an_earlier_runs_values_on_and_its_page_shows_each_fit(tmp_path):
    first = spingym.tune("ArrayTuneUp:difficulty=easy", seed=1000, out=tmp_path / "first")
    figures = task_class("ArrayTuneUp")().figures(read_run(first.folder).events)
    assert [len(figure.axes) for figure in figures.values()] == [10, 2, 2, 1, 1, 2]
    readings, fit = (line.get_ydata() for line in figures["Tunnel couplings"].axes[0].lines[:2])
    assert np.std(readings - fit) < 0.03 * np.ptp(fit)
    page = (first.folder / "report.html").read_text(encoding="utf-8")
    assert "Tunnel couplings" in page
    terms = [f"{first.values[f'vP1_{gate}']:.3f}" for gate in ("P1", "P2")]
    assert '<td class="name">vP1</td>' + "".join(f'<td class="number">{term}</td>' for term in terms) in page
    assert f"vP1 {' '.join(terms)} " in " ".join(str(first).split())
    second = spingym.tune("ArrayTuneUp", start=first.folder, out=tmp_path / "second")
    assert second.verdict == "success"
    assert second.values["vP1_P2"] == pytest.approx(first.values["vP1_P2"], abs=1e-9)


@pytest.mark.parametrize("earlier", [{"coupling_B1": 2e-5}, {"vP1_P2": float("nan")}])
def test_values_that_are_no_whole_tune_up_are_not_relied_on(earlier):
    outcome = outcome_on(ArraySimulator(1000, "easy"), "ArrayTuneUp", earlier=earlier, max_lab_time=5)
    assert "turn-on" in outcome.stage_seconds


@pytest.mark.parametrize(
    ("stage", "spoilt", "skipped"),
    [
        ("sensor", {"SB1": 0.0, "SB2": 0.0, "S": 0.0, "frequency": 1e8}, "pinch-off"),
        ("resonator", {"frequency": 1e8}, "sensor"),
    ],
)
def test_the_tune_up_can_be_entered_at_a_later_stage(stage, spoilt, skipped):
    simulator = ArraySimulator(1001)
    simulator.form(40e-6)
    simulator.place(simulator.description.vector(spoilt, simulator.position()))
    outcome = outcome_on(simulator, "ArrayTuneUp", from_stage=stage)
    assert outcome.verdict == "success"
    assert stage in outcome.stage_seconds
    assert skipped not in outcome.stage_seconds


def test_lever_arms_are_measured_where_the_fridge_can_be_warmed():
    simulator = ArraySimulator(1000, dots=3, heater=True)
    simulator.form(45e-6)
    outcome = outcome_on(simulator, "TunnelCoupling:dots=3")
    assert outcome.verdict == "success"
    measured = [outcome.values[f"measured_lever_arm_P{dot}"] for dot in (1, 2, 3)]
    np.testing.assert_allclose(measured, np.diag(simulator.truth.model.lever_arms), rtol=0.05)
    assert "given_lever_arm_P1" not in outcome.values
    assert outcome.controls["temperature"] == 0.02


def test_a_chip_that_does_not_follow_the_fridge_gets_no_lever_arms_and_is_cooled_again():
    simulator = ArraySimulator(1000, heater=True)
    simulator.form(45e-6)
    simulator._heater = False
    assert "gives no lever arm" in outcome_on(simulator, "TunnelCoupling").reason
    assert simulator.description.named(simulator.position())["temperature"] == 0.02


def test_a_sensor_with_gaussian_peaks_does_as_well(monkeypatch):
    def gaussian(sensor, potential):
        return sensor.height * 0.5 ** ((2 * (potential - np.rint(potential)) / sensor.width) ** 2)

    monkeypatch.setattr(Sensor, "signal", gaussian)
    for seed in range(1000, 1003):
        assert play(*pair("TunnelCoupling", "staged"), seed=seed).outcome.verdict == "success"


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


@pytest.mark.parametrize("missed", ["P1", "P2"])
def test_a_count_that_always_misses_a_first_carrier_does_not_pass_twice(missed, monkeypatch):
    find_first_lines = counting.find_first_lines

    def one_too_late(*arguments):
        first, second = yield from find_first_lines(*arguments)
        third = second._replace(offset=2 * second.offset - first.offset)
        return (second, third) if arguments[-1] == missed else (first, second)

    monkeypatch.setattr(counting, "find_first_lines", one_too_late)
    simulator = ArraySimulator(1003, dots=3)
    simulator.form(20e-6)
    outcome = outcome_on(simulator, "TunnelCoupling:dots=3")
    assert (outcome.verdict, simulator.truth.carriers().sum()) == ("false_claim", 4)
    task = task_class("TunnelCoupling")(dots=3)
    briefing = Briefing(task.name, simulator.description, outcome.controls)
    assert not run_plan(task.confirm(briefing, Claim(outcome.controls)), hide_truth(simulator))


def test_a_carrier_that_is_trapped_is_no_success_though_the_voltages_are_right(tuned):
    simulator, outcome = tuned
    briefing = Briefing("TunnelCoupling", simulator.description, outcome.controls)
    judge = task_class("TunnelCoupling")(dots=3).judge
    assert judge.met(simulator.truth, briefing, Claim({}))
    assert not judge.met(replace(simulator.truth, held=np.array([1.0, 2.0, 1.0])), briefing, Claim({}))


@pytest.mark.parametrize("options", ["dots=6", "coupling=50e-6,carrier=holes", "difficulty=wild"])
def test_the_recipe_tunes_the_couplings(options):
    assert play(*pair(f"TunnelCoupling:{options}", "staged"), seed=1001).outcome.verdict == "success"


def test_a_search_agent_tunes_a_coupling_while_the_goal_keeps_the_state():
    assert play(*pair("TunnelCoupling:difficulty=easy", "bayes"), seed=1000).outcome.verdict == "success"


@pytest.mark.parametrize("agent", ["bayes", "minimize", "hill:step=0.03", "optuna:n_startup_trials=4"])
def test_a_search_agent_starts_afresh_on_each_pair(agent):
    class TwoValleys(Goal):
        steps, part = 45, 0

        def probe(self, point):
            yield from ()
            distance = abs(point["x"] - (0.6, -0.6)[self.part])
            if distance < 0.02 and not self.part:
                self.part = 1
                return Reading(1.0, part=1)
            return Reading(distance / 2, distance < 0.02, part=self.part)

    plan = search(TwoValleys({"x": (-1, 1)}), build_agent(agent), np.random.default_rng(1000))
    assert run_plan(plan, ArraySimulator(0)).controls["x"] == pytest.approx(-0.6, abs=0.02)


def test_the_points_go_pair_by_pair_and_their_features_are_enough_for_newtons_method():
    env = spingym.make("TunnelCoupling:dots=4")
    assert env.observation_space == spingym.make("TunnelCoupling").observation_space
    seen, info = env.reset(seed=1000)
    new_parts = 0
    while "verdict" not in info:
        action = seen["offset"] - seen["excess"] / (seen["slope"] if seen["slope"] > 0 else 4.0)
        seen, *_, info = env.step(action.clip(-1, 1))
        new_parts += info.get("new_part", False)
    assert info["verdict"] == "success"
    assert 2 <= new_parts < env.outcome().steps < 20


@pytest.mark.parametrize("name", ["TunnelCoupling", "ArrayTuneUp"])
def test_a_broken_barrier_is_named(name):
    outcome = play(*pair(f"{name}:imperfections=broken_barrier,difficulty=easy", "staged"), seed=1000).outcome
    assert (outcome.verdict, outcome.tunable) == ("no_claim", False)
    assert outcome.reason.startswith("Gate B1 does not")


def test_a_leaky_gate_is_named_before_the_chip_is_turned_on():
    outcome = play(*pair("ArrayTuneUp:imperfections=leaky_gate", "staged"), seed=1000).outcome
    assert "leaks" in outcome.reason
    assert list(outcome.stage_seconds) == ["leakage"]


def test_a_coupling_that_heat_hides_gets_a_bound_and_no_claim():
    outcome = play(*pair("TunnelCoupling:coupling=6e-6,imperfections=warm_reservoirs", "staged"), seed=1000).outcome
    assert "only an upper bound on couplings below 11 µeV" in outcome.reason


@pytest.mark.parametrize("state", [(6.0, 4.0), (1.0, 6.0)])
def test_dots_that_start_with_several_carriers_are_emptied_before_they_are_counted(state):
    simulator = ArraySimulator(1002)
    simulator.form(20e-6)
    simulator.place(simulator.truth.centre(np.array(state), simulator.position()))
    assert outcome_on(simulator, "ArrayTuneUp", from_stage="dots").verdict == "success"


@pytest.mark.parametrize("name", ["TunnelCoupling", "ArrayTuneUp"])
@pytest.mark.parametrize("guess", ["start", "random"])
def test_the_goal_cannot_be_guessed(name, guess):
    env = spingym.make(name, interface="requests")
    env.rewards_claims = False
    rng = np.random.default_rng(0)
    successes = []
    for seed in range(1000, 1060):
        briefing = env.reset(seed=seed)[1]["briefing"]
        box = {control.name: (control.low, control.high) for control in env.description.controls}
        box = {"B1": briefing.start["B1"] + np.array([-0.08, 0.08])} if name == "TunnelCoupling" else box
        truth = env._episode.truth
        for _ in range(1 if guess == "start" else 15):
            point = briefing.start if guess == "start" else {key: rng.uniform(*ends) for key, ends in box.items()}
            # The judge is asked as if the dots held the right carriers, which can only flatter a guess.
            successes.append(env.task.judge.met(replace(truth, held=np.ones(2)), briefing, Claim(point)))
    assert np.mean(successes) < 0.05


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
