"""The dot-array environments: their judges, their probes, and their tests by measurement."""

import numpy as np
import pytest

import spingym
from spingym.devices import Point, run_plan
from spingym.devices.simulators.dots import DotArraySimulator
from spingym.envs import Claim
from spingym.errors import InputError
from spingym.experiments import pair, play
from spingym.procedures.dots.layout import Window
from spingym.procedures.dots.scanner import Scanner

pytest.importorskip("qarray")

NAMES = ["VirtualGates", "ChargeState", "DriftLock"]


class Follower:
    """Does what the probe's observation says."""

    def reset(self, observation_space, action_space, rng):
        pass

    def act(self, observation, info):
        moves = np.concatenate([value for name, value in sorted(observation.items()) if name.startswith("move_")])
        return np.clip(moves + observation["point"] * ("move_x" in observation), -1, 1)


def started(name, seed=0):
    env = spingym.make(name, interface="requests")
    return env, env.reset(seed=seed)[1]["briefing"]


def verdict(env, claim):
    env.step(claim)
    return env.outcome().verdict


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("guess", ["start", "random"])
def test_a_goal_cannot_be_guessed(name, guess):
    env, rng, successes = spingym.make(name, interface="requests"), np.random.default_rng(0), 0
    for seed in range(100):
        briefing = env.reset(seed=seed)[1]["briefing"]
        goal = env.task.goal(briefing)
        random = goal.claim(goal.point(rng.uniform(-1, 1, len(goal.box))))
        successes += verdict(env, Claim(briefing.start) if guess == "start" else random) == "success"
    assert successes < 5


@pytest.mark.parametrize(("error", "expected"), [(0.02, "success"), (0.035, "false_claim")])
def test_one_wrong_term_of_an_array_fails_virtual_gates(error, expected):
    env, briefing = started("VirtualGates:dots=3")
    levers = env._episode.truth.model.lever_arms
    values = {f"P{i + 1}_P{j + 1}": levers[i, j] / levers[i, i] for i, j in ((0, 1), (1, 0), (1, 2), (2, 1))}
    values["P3_P2"] += error
    assert verdict(env, Claim(briefing.start, values)) == expected


@pytest.mark.parametrize(
    ("charges", "expected"), [((2, 0.25), "success"), ((2, 0.35), "false_claim"), ((1, 1), "false_claim")]
)
def test_a_charge_state_needs_the_right_cell_and_a_margin(charges, expected):
    env, briefing = started("ChargeState:target=20")
    truth = env._episode.truth
    controls = truth.centre(np.array(charges, dtype=float), env.description.vector(briefing.start))
    assert verdict(env, Claim(env.description.named(controls))) == expected


@pytest.mark.parametrize(("lapse", "expected"), [(2, "success"), (5, "false_claim")])
def test_a_lock_may_lapse_for_a_twentieth_of_the_horizon(lapse, expected):
    env, briefing = started("DriftLock")
    controls = env.description.vector(briefing.start)
    state = env._episode.truth.occupation(controls)
    for second in range(60):
        controls = env._episode.truth.centre(state + (20 <= second < 20 + lapse), controls)
        env.step(Point(at=env.description.named(controls), integration=1.0))
    assert verdict(env, Claim({})) == expected


@pytest.mark.parametrize("name", [*NAMES, "VirtualGates:dots=3", "ChargeState:dots=3,carrier=holes"])
def test_following_the_observation_reaches_the_goal(name):
    env, agent = pair(name, Follower())
    assert [play(env, agent, seed).outcome.verdict for seed in range(2)] == ["success"] * 2


@pytest.mark.parametrize("name", NAMES)
def test_a_fresh_measurement_tells_a_good_claim_from_a_bad_one(name):
    env, agent = pair(name, "staged")
    outcome = play(env, agent, 1).outcome
    device, briefing = env._episode.guard.device, env.briefing
    values = {key: value - 0.08 * (key == "P1_P2") for key, value in outcome.values.items()}
    bad = Claim(outcome.controls | {"P1": outcome.controls["P1"] + 0.022}, values)
    assert run_plan(env.task.confirm(briefing, Claim(outcome.controls, outcome.values)), device)
    assert not run_plan(env.task.confirm(briefing, bad), device)


def test_the_sensor_is_retuned_when_it_slips():
    device = DotArraySimulator(0)
    device.place(device.truth.centre(np.full(2, 3.0), device.position()))
    start = device.description.named(device.position())
    scanner = Scanner(device.description, start)
    window, sensor = Window(scanner.layout.position(start), 1.5 * np.eye(2)), device.truth.model.sensor
    before = run_plan(scanner.look(0, window, 64), device)
    tuned = device.position()[2]
    vars(sensor)["offset"] -= 0.25
    after = run_plan(scanner.look(0, window, 64), device)
    assert (device.position()[2] - tuned) * sensor.gates[2] % 1 == pytest.approx(0.25, abs=0.02)
    assert len(after.graph) >= len(before.graph) - 1 >= 4


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("ChargeState:dots=9", "from 2 to 8"),
        ("ChargeState:target=111", "each of the 2 dots"),
        ("ChargeState:target=1x", "target=11"),
        ("DriftLock:horizon=0", "must be from 10"),
    ],
)
def test_a_bad_option_is_named(name, message):
    with pytest.raises(InputError, match=message):
        spingym.make(name)


@pytest.mark.parametrize(("dots", "message"), [(2, "the option dots=3"), (4, "a control called P4")])
def test_a_device_with_another_number_of_dots_is_refused(dots, message):
    with pytest.raises(InputError, match=message):
        spingym.make("VirtualGates", dots=dots, device=DotArraySimulator(0, dots=3))
