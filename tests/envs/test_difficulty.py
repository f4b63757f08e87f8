"""The newest version of every search tells agents apart: neither standing still nor guessing solves it."""

import numpy as np
import pytest

import spingym
from spingym.envs import SearchTask, task_class, task_names
from spingym.experiments import pair, play
from spingym.vector import make_vec

# A later version comes after its first in the list, and so replaces it here.
NEWEST = {name.partition("-v")[0]: name for name in task_names(every_version=True)}.values()
SEARCHES = [name for name in NEWEST if issubclass(task_class(name), SearchTask)]
# These are batched, and so can afford many more episodes.
BATCHED = ("DonorBalance", "TriangleShape", "VirtualGates")
# A point that passes only by luck of the noise gets this many tries.
TRIES = 3


def batched_successes(name, choose):
    envs = make_vec(name, 100)
    envs.reset(seed=300)
    verdicts = {}
    while len(verdicts) < envs.num_envs:
        info = envs.step(choose(envs.action_space.shape))[4]
        for row in np.flatnonzero(info.get("_verdict", ())):
            verdicts.setdefault(row, info["verdict"][row])
    return np.mean([verdict == "success" for verdict in verdicts.values()])


def stays_under(limit, succeeds, most):
    """Play seeds until a success rate under `limit` is clear, by Wald's sequential test against half that rate."""
    log_odds = 0.0
    for seed in range(300, 300 + most):
        log_odds += np.log(0.5 if succeeds(seed) else (1 - limit / 2) / (1 - limit))
        if log_odds > np.log(3):
            return True
    return False


@pytest.mark.parametrize("name", SEARCHES)
def test_a_constant_action_succeeds_in_under_a_tenth(name):
    env = spingym.make(name)

    def succeeds(seed):
        env.reset(seed=seed)
        for _ in range(env.goal.steps if name == "DriftLock" else TRIES):
            *_, terminated, truncated, info = env.step(np.zeros(env.action_space.shape))
            if terminated or truncated:
                return info["is_success"]
        return False

    if name in BATCHED:
        assert batched_successes(name, np.zeros) < 0.1
    else:
        assert stays_under(0.1, succeeds, 100)


@pytest.mark.parametrize("name", SEARCHES)
def test_random_points_succeed_in_under_half(name):
    if name in BATCHED:
        rng = np.random.default_rng(0)
        assert batched_successes(name, lambda shape: rng.uniform(-1, 1, shape)) < 0.5
    else:
        env, agent = pair(name, "random")
        assert stays_under(0.5, lambda seed: play(env, agent, seed).outcome.verdict == "success", 60)


def test_the_first_version_of_resonance_would_fail_that():
    env, agent = pair("Resonance", "random")
    assert not stays_under(0.5, lambda seed: play(env, agent, seed).outcome.verdict == "success", 6)


def test_the_recipe_finds_the_spin_of_resonance_v1_with_no_hints():
    env, agent = pair("Resonance-v1", "staged")
    assert not env.reset(seed=300)[1]["briefing"].hints
    assert sum(play(env, agent, seed).outcome.verdict == "success" for seed in range(300, 305)) >= 4
