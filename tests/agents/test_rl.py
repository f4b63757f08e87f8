"""The shipped policies."""

import numpy as np
import pytest

from spingym.agents import PolicyAgent
from spingym.agents.protocol import trained_by
from spingym.envs import SearchTask, task_class, task_names
from spingym.errors import InputError
from spingym.experiments import pair, play
from spingym.learned.policies.policy import shipped_policies

SEARCHES = [name for name in task_names() if issubclass(task_class(name), SearchTask)]


@pytest.mark.parametrize("name", [name for name in SEARCHES if name != "TunnelCoupling"])
def test_each_search_gets_its_own_policy_which_succeeds(name):
    env, agent = pair(name, "rl")
    assert any(play(env, agent, seed).outcome.verdict == "success" for seed in range(3))
    assert agent._policy.card["env"] == name


@pytest.mark.parametrize("name", ["DonorBalance", "TriangleShape", "VirtualGates:observe=scan"])
def test_the_default_policy_learnt_from_reward_alone_and_mostly_succeeds(name):
    env, agent = pair(name, "rl")
    assert sum(play(env, agent, seed).outcome.verdict == "success" for seed in range(300, 310)) >= 8
    assert trained_by(agent) == "reinforcement"
    assert (agent._policy.card["imitation"], "wild" in agent._policy.card["difficulties"]) == (0, True)


def test_the_imitation_policies_play_by_name_and_a_recipe_tells_of_its_inner_search():
    for name, agent, kind in (
        ("DonorBalance", "rl:policy=imitation", "imitation"),
        ("DonorTuneUp", "rl", "reinforcement"),
    ):
        env, agent = pair(name, agent)
        assert trained_by(agent) is None
        play(env, agent, 303)
        assert trained_by(agent) == kind


def test_no_shipped_policy_plays_scans_that_it_has_never_seen():
    with pytest.raises(InputError, match="No shipped policy reads the scans"):
        play(*pair("SpinReadout:observe=scan", "rl"))


def points_tried(agent, seed, **reading):
    """Return the points of a search of BarrierSplit in which every probe reads as the reset did, but for `reading`."""
    env = pair("BarrierSplit", "rl")[0]
    seen, info = env.reset(seed=0)
    agent.reset(env.observation_space, env.action_space, np.random.default_rng(seed))
    points = []
    for step in range(1, 31):
        points.append(agent.act(seen, info))
        seen = seen | {key: np.float32([value]) for key, value in (reading | {"steps_left": 1 - step / 50}).items()}
        seen["point"] = points[-1]
    return np.array(points)


def test_a_shipped_policy_that_is_shown_nothing_looks_all_over_the_box():
    points = points_tried(PolicyAgent(), 0)
    assert len(np.unique(points[3:] > 0, axis=0)) >= 7
    assert (points[3:] != points_tried(PolicyAgent(), 1)[3:]).all()


def test_a_policy_is_followed_once_something_shows_and_a_given_one_always():
    shown = [points_tried(PolicyAgent(), seed, found=1.0, score=0.5) for seed in (0, 1)]
    given = [points_tried(PolicyAgent(shipped_policies()["BarrierSplit"]), seed) for seed in (0, 1)]
    assert np.array_equal(*shown)
    assert np.array_equal(*given)
