"""The batched environments keep Gymnasium's rules for a vector, and Stable-Baselines3's."""

import gymnasium
import numpy as np
import pytest
from gymnasium.vector import SyncVectorEnv

import spingym
from spingym.envs import Remember
from spingym.errors import InputError, LimitError
from spingym.vector import BatchedSearch, RememberVector, make_vec, to_stable_baselines
from spingym.vector.joined import Joined

BATCHED = [
    ("DonorBalance", "features"),
    ("TriangleShape", "features"),
    ("TriangleShape", "scan"),
    ("VirtualGates", "features"),
    ("VirtualGates", "scan"),
    ("TunnelCoupling", "features"),
]


def rollout(envs, seed, steps=3):
    envs.action_space.seed(0)
    return [envs.reset(seed=seed), *(envs.step(envs.action_space.sample()) for _ in range(steps))]


@pytest.mark.parametrize(("name", "observe"), BATCHED)
def test_gymnasium_gives_a_batch_with_the_ordinary_spaces_that_a_seed_repeats(name, observe):
    envs = gymnasium.make_vec(f"spingym/{name}-v0", 3, observe=observe)
    ordinary = spingym.make(name, observe=observe)
    assert isinstance(envs, BatchedSearch)
    assert (envs.single_observation_space, envs.single_action_space) == (
        ordinary.observation_space,
        ordinary.action_space,
    )
    first, other, again = (rollout(envs, seed) for seed in (300, 400, 300))
    np.testing.assert_equal(first, again)
    assert all(result[0] in envs.observation_space for result in first)
    with pytest.raises(AssertionError):
        np.testing.assert_equal(first, other)


@pytest.mark.parametrize(
    "text",
    [
        "DonorBalance:observe=scan",
        "DonorBalance:interface=requests",
        "DonorBalance:max_lab_time=5",
        "DonorBalance:imperfections=hum",
        "TriangleShape:start=ground",
        "VirtualGates:dots=3",
        "TunnelCoupling:difficulty=hard",
        "SpinReadout",
    ],
)
def test_what_no_batch_covers_gets_ordinary_environments(text):
    assert isinstance(make_vec(text, 1), SyncVectorEnv)


def test_a_limit_on_steps_is_kept():
    envs = gymnasium.make_vec("spingym/DonorBalance-v0", 1, max_episode_steps=2)
    assert [result[3][0] for result in rollout(envs, 300, 2)[1:]] == [False, True]


def test_an_episode_ends_with_its_verdict_and_the_next_step_resets_it():
    envs = make_vec("DonorBalance", 8)
    envs.reset(seed=300)
    corner = np.ones(envs.action_space.shape)
    for _ in range(50):
        observations, _, terminated, truncated, info = envs.step(corner)
    assert truncated.all()
    assert not (terminated.any() or info["is_success"].any() or observations["steps_left"].any())
    assert set(info["verdict"][info["_verdict"]]) == {"no_claim"}
    assert info["lab_seconds"] == pytest.approx(50 * 0.8, rel=0.01)
    observations, rewards, _, truncated, info = envs.step(corner)
    assert (observations["steps_left"] == 1).all()
    assert not (observations["point"].any() or rewards.any() or truncated.any() or "verdict" in info)


def test_bad_input_is_refused_and_changes_nothing():
    envs, twin = make_vec("DonorBalance", 2), make_vec("DonorBalance", 2)
    good = np.zeros((2, 7))
    with pytest.raises(gymnasium.error.ResetNeeded):
        envs.step(good)
    envs.reset(seed=300)
    twin.reset(seed=300)
    for bad in (good + np.nan, good + 2, good[:1]):
        with pytest.raises(LimitError, match="2 x 7 numbers"):
            envs.step(bad)
    for wrong in ({"options": {"dificulty": "hard"}}, {"options": {"reset_mask": [1]}}, {"seed": [1, 2, 3]}):
        with pytest.raises(InputError):
            envs.reset(**wrong)
    np.testing.assert_equal(envs.step(good), twin.step(good))
    with pytest.raises(InputError, match="at least 1"):
        make_vec("DonorBalance", 0)


@pytest.mark.parametrize(("visits", "devices"), [(1, 6), (3, 2)])
def test_a_device_is_kept_for_its_visits(visits, devices):
    envs = make_vec("VirtualGates", 1, visits=visits, reward="truth")
    distances = set()
    for episode in range(6):
        envs.reset(seed=None if episode else 300)
        distances.add(envs.step(np.zeros((1, 2)))[1][0])
    assert len(distances) == devices


def test_the_memory_of_a_vector_is_that_of_each_environment():
    envs = RememberVector(gymnasium.make_vec("spingym/DonorBalance-v0", 2, "sync"), 2, ["DFL", "PL"], trend=True)
    singles = [Remember(spingym.make("DonorBalance"), 2, ["DFL", "PL"], trend=True) for _ in range(2)]
    envs.reset(seed=300)
    expected = [env.reset(seed=300 + row)[0] for row, env in enumerate(singles)]
    for step, moves in enumerate(np.random.default_rng(0).uniform(-0.5, 0.5, (5, 2, 2))):
        if step == 2:
            expected[1] = singles[1].reset()[0]
            np.testing.assert_equal(envs.reset(options={"reset_mask": np.array([False, True])})[0], expected)
        expected = [env.step(move)[0] for env, move in zip(singles, moves, strict=True)]
        np.testing.assert_allclose(envs.step(moves)[0], expected, atol=1e-6)
    assert not singles[0].unwrapped._search.action[[0, 1, 4, 5, 6]].any()


@pytest.mark.parametrize("mode", [None, "sync"])
def test_the_adapter_resets_in_the_step_that_ends_an_episode(mode):
    envs = to_stable_baselines(gymnasium.make_vec("spingym/DonorBalance-v0", 2, mode))
    envs.seed(300)
    envs.reset()
    for _ in range(50):
        observations, _, ended, infos = envs.step(np.ones((2, 7), np.float32))
    assert ended.all()
    assert (observations["steps_left"] == 1).all()
    for info in infos:
        assert (info["verdict"], info["is_success"], info["TimeLimit.truncated"]) == ("no_claim", False, True)
        assert (info["episode"]["l"], info["terminal_observation"]["steps_left"]) == (50, 0)
    assert (envs.step(np.ones((2, 7), np.float32))[0]["steps_left"] < 1).all()


def test_joined_batches_step_as_they_would_apart():
    def batches():
        return [make_vec("DonorBalance", 2), make_vec("DonorBalance:difficulty=easy", 1)]

    joined, apart = Joined(batches()), batches()
    joined.reset(seed=300)
    for envs, seed in zip(apart, (300, 302), strict=True):
        envs.reset(seed=seed)
    actions = np.random.default_rng(0).uniform(-0.1, 0.1, (3, 7))
    levels = [envs.step(part)[0]["level"] for envs, part in zip(apart, (actions[:2], actions[2:]), strict=True)]
    np.testing.assert_equal(joined.step(actions)[0]["level"], np.vstack(levels))
    left = joined.reset(options={"reset_mask": np.array([False, False, True])})[0]["steps_left"]
    assert (left[:, 0] == 1).tolist() == [False, False, True]
