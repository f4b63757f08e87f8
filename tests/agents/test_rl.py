"""The shipped policies."""

import numpy as np
import pytest

from spingym.agents import PolicyAgent
from spingym.agents.protocol import trained_by
from spingym.envs import SearchTask, task_class, task_names
from spingym.errors import InputError
from spingym.experiments import pair, play
from spingym.learned.policies.policy import shipped_policies

# For each search: how many seeds its policy plays, and on how many of them it must succeed.
LEAST_SUCCESSES = {
    "DonorBalance": (30, 26),
    "VirtualGates": (8, 8),
    "VirtualGates:observe=scan": (20, 18),
    "ChargeState": (6, 6),
    "DriftLock": (2, 2),
    "TriangleShape": (15, 14),
    "BarrierSplit": (10, 7),
    "Resonance": (10, 9),
    "SpinReadout": (10, 8),
    "TunnelCoupling": (5, 5),
}
FROM_REWARD_ALONE = ("DonorBalance", "TriangleShape", "VirtualGates:observe=scan", "TunnelCoupling")


def test_every_built_in_search_is_held_to_a_success_rate():
    tasks = {name: task_class(name) for name in task_names()}
    built_in = {name for name, task in tasks.items() if task.__module__.startswith("spingym.")}
    assert {name for name in built_in if issubclass(tasks[name], SearchTask)} <= LEAST_SUCCESSES.keys()


@pytest.mark.parametrize("name", LEAST_SUCCESSES)
def test_each_search_gets_its_own_policy_which_nearly_always_succeeds(name):
    env, agent = pair(name, "rl")
    seeds, least = LEAST_SUCCESSES[name]
    assert sum(play(env, agent, 1000 + seed).outcome.verdict == "success" for seed in range(seeds)) >= least
    assert agent._policy.card["env"].partition(":")[0] == name.partition(":")[0]
    assert trained_by(agent) == ("reinforcement" if name in FROM_REWARD_ALONE else "imitation")


def test_the_policy_of_tunnel_couplings_goes_on_from_pair_to_pair():
    assert play(*pair("TunnelCoupling:dots=3", "rl"), seed=1000).outcome.verdict == "success"


def test_a_search_with_no_policy_is_refused_with_the_way_to_train_one():
    with pytest.raises(InputError, match=r"No shipped policy fits.*spingym train rl"):
        play(*pair("Resonance-v1", "rl"))


def test_the_imitation_policies_play_by_name_and_a_recipe_tells_of_its_inner_search():
    for name, agent, kind in (
        ("DonorBalance", "rl:policy=imitation", "imitation"),
        ("DonorTuneUp", "rl", "reinforcement"),
    ):
        env, agent = pair(name, agent)
        assert trained_by(agent) is None
        play(env, agent, 1003)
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
