"""What every environment promises, over the whole registry."""

import pickle
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import spingym
from spingym.envs import Claim, SearchTask, task_class, task_names
from spingym.errors import LimitError
from spingym.experiments import pair, play

EVERY = task_names()
SEARCHES = [name for name in EVERY if issubclass(task_class(name), SearchTask)]


@pytest.mark.parametrize(
    ("name", "interface"), [(name, "requests") for name in EVERY] + [(name, "points") for name in SEARCHES]
)
@pytest.mark.filterwarnings("ignore:.*symmetric and normalized")
def test_gymnasiums_checker_passes(name, interface):
    env = gymnasium.make(f"spingym/{name}-v0", interface=interface, render_mode="rgb_array")
    check_env(env.unwrapped)
    assert env.unwrapped.interface == interface


@pytest.mark.parametrize("name", SEARCHES)
def test_stable_baselines_checker_passes_without_a_warning(name, recwarn):
    from stable_baselines3.common.env_checker import check_env

    # Gymnasium itself warns on making an id that has a later version.
    env = gymnasium.make(f"spingym/{name}-v0").unwrapped
    recwarn.clear()
    check_env(env)
    assert not [str(warning.message) for warning in recwarn]


def test_an_id_works_with_no_prior_import():
    code = "import gymnasium as gym; print(gym.make('spingym:spingym/DonorBalance-v0').action_space.shape)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "(7,)\n"


@pytest.mark.parametrize("name", EVERY)
def test_a_seed_repeats_an_episode_in_a_used_environment(name):
    env, agent = pair(name, "staged")
    first, other, again = (play(env, agent, seed).outcome for seed in (3, 4, 3))
    assert first == again
    assert first != other
    assert sum(first.stage_seconds.values()) == pytest.approx(first.lab_seconds)


@pytest.mark.parametrize("name", SEARCHES)
def test_a_pickled_environment_goes_on_alike(name):
    env = spingym.make(name)
    env.reset(seed=0)
    copy, action = pickle.loads(pickle.dumps(env)), np.zeros(env.action_space.shape, np.float32)
    np.testing.assert_equal(copy.step(action), env.step(action))


@pytest.mark.parametrize("name", SEARCHES)
@pytest.mark.parametrize("value", [np.nan, np.inf, 1.01, -3.0])
def test_a_bad_point_moves_nothing(name, value):
    env, twin = spingym.make(name), spingym.make(name)
    env.reset(seed=0)
    twin.reset(seed=0)
    good = np.zeros(env.action_space.shape, np.float32)
    with pytest.raises(LimitError, match="from -1 to 1"):
        env.step(np.append(good[1:] + 0.5, value))
    np.testing.assert_equal(env.step(good), twin.step(good))


@pytest.mark.parametrize("name", ["DonorBalance", "DonorTuneUp"])
@pytest.mark.parametrize("guess", ["start", "random"])
def test_a_donor_goal_cannot_be_guessed(name, guess):
    env, rng, successes = spingym.make(name, interface="requests"), np.random.default_rng(0), 0
    for seed in range(100):
        briefing = env.reset(seed=seed)[1]["briefing"]
        box = {c.name: (c.low, c.high) for c in env.description.controls}
        box = env.task.goal(briefing).box if name in SEARCHES else box
        env.step(Claim(briefing.start if guess == "start" else {key: rng.uniform(*ends) for key, ends in box.items()}))
        successes += env.outcome().verdict == "success"
    assert successes < 5
