"""The request and point interfaces, on the donor device."""

import gymnasium
import numpy as np
import pytest

import spingym
from spingym.devices import Move, Point, Trace
from spingym.devices.simulators.donor import DonorSimulator
from spingym.envs import Claim, GiveUp, RequestSpace
from spingym.errors import InputError, LimitError
from spingym.experiments import pair, play


class NoTruth(DonorSimulator):
    truth = None


@pytest.fixture
def env():
    env = spingym.make("DonorTuneUp")
    env.reset(seed=0)
    return env


def arrays(env, kind, **changes):
    zeros = np.zeros(len(env.description.controls))
    action = {"kind": RequestSpace.KINDS.index(kind), "at": zeros, "x": zeros, "y": zeros, "fast": 0}
    return action | {"points": np.array([5, 3]), "seconds": np.array([0.02])} | changes


def test_an_action_in_array_form_takes_a_map(env):
    x, y = (env.description.vector({gate: 0.02}) for gate in ("DFL", "PL"))
    observation, reward, *_, info = env.step(arrays(env, "map", x=x, y=y))
    assert observation["shape"].tolist() == [3, 5]
    assert observation["values"].tolist() == info["scan"].values.ravel().tolist()
    np.testing.assert_allclose(observation["controls"], x + y)
    assert reward == pytest.approx(-info["lab_seconds"] / env.budget)


@pytest.mark.parametrize("action", [Point(at={"TG": 2.1}), Claim({"LB": -0.1}), Trace(5.0)])
def test_a_refused_request_moves_nothing_and_says_why(env, action):
    observation, _, terminated, truncated, info = env.step(action)
    assert "Nothing was moved" in info["refused"]
    assert (observation["refused"], observation["controls"].any(), info["lab_seconds"]) == (1, False, 0)
    assert not (terminated or truncated)


@pytest.mark.parametrize("value", [np.nan, 5.0])
def test_an_action_outside_the_space_moves_nothing(env, value):
    with pytest.raises(LimitError, match="'at'"):
        env.step(arrays(env, "point", at=env.description.vector({"TG": 1.0, "LB": value})))
    assert not env.step(Point())[0]["controls"].any()


def test_an_agent_that_measures_nothing_is_stopped(env):
    steps = 1
    while not env.step(Move())[3]:
        steps += 1
    assert steps == 1001
    assert "measured nothing" in env.outcome().reason


def test_giving_up_keeps_the_reason_and_ends_the_episode(env):
    assert env.step(GiveUp("too cold"))[2:4] == (True, False)
    assert (env.outcome().verdict, env.outcome().reason) == ("no_claim", "too cold")
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(Point())


@pytest.mark.parametrize(("name", "agent"), [("DonorTuneUp", "staged"), ("DonorBalance", "random")])
def test_the_budget_bounds_lab_time(name, agent):
    outcome = play(*pair(f"{name}:max_lab_time=5", agent)).outcome
    assert outcome.verdict == "no_claim"
    assert "budget" in outcome.reason
    assert outcome.lab_seconds < 6


def test_with_no_claim_the_outcome_has_the_best_point():
    env = spingym.make("DonorBalance")
    box = env.reset(seed=1)[1]["box"]
    env.action_space.seed(3)
    scored = [(env.step(action := env.action_space.sample()), action) for _ in range(50)]
    assert scored[-1][0][2:4] == (False, True)
    best = min(scored, key=lambda item: item[0][0]["score"][0])[1]
    expected = [np.interp(share, [-1, 1], ends) for share, ends in zip(best, box.values(), strict=True)]
    assert [env.outcome().controls[gate] for gate in box] == pytest.approx(expected)
    assert np.ptp(list(box.values()), axis=1) == pytest.approx([0.01] * 7)


def test_agents_see_the_same_with_and_without_a_truth():
    outcomes = [play(*pair("DonorTuneUp", "staged", device=kind(4))).outcome for kind in (DonorSimulator, NoTruth)]
    assert outcomes[0].controls == outcomes[1].controls
    assert [(o.verdict, o.judged_by) for o in outcomes] == [("success", "truth"), ("success", "measurement")]


def test_a_measurement_exposes_a_false_claim():
    env = spingym.make("DonorTuneUp", device=NoTruth(4))
    env.reset()
    env.step(Claim({"TG": 0.5}))
    assert (env.outcome().verdict, env.outcome().tunable) == ("false_claim", None)


def test_the_true_reward_needs_a_truth_and_differs_from_the_measured_one():
    with pytest.raises(InputError, match="hidden state"):
        spingym.make("DonorBalance", device=NoTruth(0), reward="truth")
    env = spingym.make("DonorTuneUp", reward="truth")
    env.reset(seed=0)
    assert env.step(Claim({}))[1] == -1


def test_a_search_on_a_grounded_device_ends_with_the_reason():
    outcome = play(*pair("DonorBalance", "bayes", device=NoTruth(0))).outcome
    assert outcome.verdict == "no_claim"
    assert "no Coulomb peak" in outcome.reason


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("DonorBalanse", "Did you mean 'DonorBalance'"),
        ("DonorBalance:dificulty=hard", "Did you mean 'difficulty'"),
        ("DonorBalance:difficulty=labs", "Did you mean 'lab'"),
        ("DonorBalance:max_lab_time=nan", "finite number"),
        ("DonorBalance:hard", "key=value"),
        ("DonorTuneUp:interface=points", "only interface='requests'"),
        ("DonorTuneUp:from_stage=pinchoff", "Did you mean 'pinch-off'"),
    ],
)
def test_a_bad_name_or_option_gets_a_remedy(name, message):
    with pytest.raises(InputError, match=message):
        spingym.make(name)
