"""`SpinReadout`, its judge and its recipe, on the dot, the donor device and the virtual rack."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import spingym
from spingym.devices import Guard, Move, Segment, Shots
from spingym.devices.simulators.donor import DonorSimulator
from spingym.devices.simulators.readout import ReadoutSimulator
from spingym.envs import Briefing, Claim
from spingym.envs.readout import SpinReadout
from spingym.experiments import pair, play
from spingym.procedures.readout.criteria import SpinLevels

RACK = Path(__file__).resolve().parents[2] / "examples" / "virtual-readout" / "device.toml"


def outcomes(agent, seeds, **options):
    env, agent = pair("SpinReadout", agent, **options)
    return [play(env, agent, seed).outcome for seed in range(1000, 1000 + seeds)]


def test_staged_succeeds():
    assert sum(outcome.verdict == "success" for outcome in outcomes("staged", 20)) >= 19


def test_staged_says_why_a_dot_cannot_be_read():
    played = outcomes("staged", 20, difficulty="hard")
    hopeless = [outcome for outcome in played if not outcome.tunable]
    assert hopeless
    assert all(outcome.verdict == "no_claim" and "no tunnelling" in outcome.reason for outcome in hopeless)
    assert sum(outcome.verdict == "success" for outcome in played) >= len(played) - len(hopeless) - 1


@pytest.mark.parametrize("agent", ["random", "staged:search=random"])
def test_a_search_claims_only_what_is_true(agent):
    verdicts = [outcome.verdict for outcome in outcomes(agent, 5)]
    # Fifty random points hold a good one on about a third of the chips.
    assert verdicts.count("success") >= 2
    assert "false_claim" not in verdicts


@pytest.mark.parametrize("seed", range(3))
def test_a_donor_goes_from_ground_to_spin_readout(seed):
    device = DonorSimulator(seed)
    for task in ("DonorTuneUp", "SpinReadout"):
        outcome = play(*pair(task, "staged", device=device)).outcome
        assert (outcome.verdict, outcome.judged_by) == ("success", "truth")


@pytest.mark.parametrize("guess", ["start", "random"])
def test_the_goal_cannot_be_guessed(guess):
    task, rng, successes = SpinReadout(), np.random.default_rng(0), 0
    for seed in range(300):
        dot = ReadoutSimulator(seed)
        briefing = Briefing(task.name, dot.description, Guard(dot).position(), {"log_tunnel_rate": 3.5})
        goal = task.goal(briefing)
        point = goal.point(np.zeros(2) if guess == "start" else rng.uniform(-1, 1, 2))
        successes += task.judge.met(dot.truth, briefing, goal.claim(point))
    assert successes < 15


@pytest.mark.parametrize("height", [0.1, 0.5, 0.95])
def test_the_judges_visibility_is_what_shots_of_known_spin_show(height):
    dot = ReadoutSimulator(0, "easy")
    truth = dot.truth
    level, time = truth.transition + height * truth.zeeman_energy / truth.lever_arm, 1 / truth.tunnel_rate
    samples = round(4 * time * 250e3)
    shares = []
    # A deep load gives either spin. Lingering at the middle level afterwards leaves spin down alone.
    middle = truth.transition + truth.zeeman_energy / truth.lever_arm / 2 - level
    for linger in (0.005, middle):
        stages = ((-0.006, 2), (0.005, 2), (linger, 3), (0.0, 1))
        segments = tuple(Segment({"P": offset}, share * samples / 250e3) for offset, share in stages)
        read = Guard(dot).measure(Shots(segments, 2000, at={"P": level})).values[:, 4 - samples :]
        heights = (read - np.median(read[:, :3])) / truth.step
        shares.append((heights.max(axis=1) > 0.5).mean())
    briefing = Briefing("SpinReadout", dot.description, {"P": level})
    judged = SpinReadout().judge.visibility(dot.truth, briefing, Claim({"P": level}, {"window": 4 * time}))
    assert 2 * (shares[0] - shares[1]) == pytest.approx(judged, abs=0.08)


def test_the_best_window_has_the_closed_form_of_two_rates():
    spin = SpinLevels(np.array(-3.0), 8.0, 1e3, 0.0, np.array(0.0))
    up, down = 1e3 / (1 + np.exp(-5)), 1e3 / (1 + np.exp(3))
    window = np.log(up / down) / (up - down)
    assert spin.best_window((-6, 0)) == pytest.approx(window)
    assert spin.visibility(window) == pytest.approx(np.exp(-down * window) - np.exp(-up * window))


def test_the_observation_says_on_which_side_the_level_lies():
    env = spingym.make("SpinReadout")
    env.reset(seed=0)
    emptier, fuller = (env.step(np.array([side, -1], np.float32))[0]["stage_share"][0] for side in (-1, 1))
    assert emptier > 0.95 > 0.05 > fuller


def test_on_a_rack_a_measurement_confirms_a_good_claim_and_refutes_a_bad_one(tmp_path, monkeypatch):
    monkeypatch.setenv("SPINGYM_STATE_DIR", str(tmp_path))
    env, agent = pair("SpinReadout", "staged", device=RACK)
    with env:
        good = play(env, agent).outcome
    assert (good.verdict, good.judged_by) == ("success", "measurement")
    with spingym.make("SpinReadout", device=RACK, interface="requests") as env:
        for values in ({"window": good.values["window"] / 10}, {}):
            env.reset()
            env.step(Claim(good.controls, values))
            assert env.outcome().verdict == "false_claim"


def test_far_from_a_transition_there_is_no_claim():
    dot = ReadoutSimulator(0)
    Guard(dot).measure(Move(at={"P": dot.truth.transition + 0.05}))
    outcome = play(*pair("SpinReadout", "staged", device=dot)).outcome
    assert outcome.verdict == "no_claim"
    assert "Start on a charge transition" in outcome.reason


def test_a_device_is_told_what_it_lacks():
    description = replace(ReadoutSimulator(0).description, pulses=False, scales={"read_reach": 0.1})
    pulses, line = SpinReadout().lacks(description)
    assert "pulse sequences" in pulses
    assert "fast line of ±0.25 V" in line
