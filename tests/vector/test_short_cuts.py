"""The batched environments' short cuts keep the distributions of observations and verdicts.

Both kinds of environment are played by the imitation policies, which never saw a batch, and at random points.
"""

import functools

import numpy as np
import pytest
from gymnasium.vector import SyncVectorEnv
from scipy.stats import ks_2samp

import spingym
from spingym.envs.memory import Memory
from spingym.learned.policies.policy import shipped_policies
from spingym.vector import make_vec

# Every probe within one episode is of the same chip, so a sample is worth about as much as its number of episodes.
# With 50 against 200, the Kolmogorov-Smirnov distance of two equal distributions is under 0.26 in 99% of tests.
EPISODES = 50
MOST_DISTANCE = 0.26
STEPS_COMPARED = 3


def first_episodes(envs, policy, seed, steps, rng=None):
    """Play each copy's first episode. Return the observations of its first steps, and its last info."""
    rng = rng or np.random.default_rng(0)
    memory = policy and Memory(policy.keys, policy.probes)
    observations, _ = envs.reset(seed=seed)
    playing = np.ones(envs.num_envs, bool)
    seen, ends = [], []
    for step in range(steps):
        actions = rng.uniform(-1, 1, envs.action_space.shape)
        if policy:
            actions = memory.point(policy(memory.vector(observations)))
        observations, rewards, terminated, truncated, info = envs.step(actions)
        if step < STEPS_COMPARED:
            numbers = observations | {"reward": rewards[:, np.newaxis]}
            seen.append({key: values[playing] for key, values in numbers.items()})
        ended = playing & (terminated | truncated)
        ends += [(info["verdict"][row], info["lab_seconds"][row]) for row in np.flatnonzero(ended)]
        playing &= ~ended
        if not playing.any():
            break
    return {key: np.concatenate([part[key] for part in seen]) for key in seen[0]}, ends


def both(text, policy, steps):
    """Return the samples of the batched environment and of the ordinary one, whose episodes are played one by one."""
    batched = first_episodes(make_vec(text, 4 * EPISODES, reward="truth"), policy, 300, steps)
    one = SyncVectorEnv([functools.partial(spingym.make, text, reward="truth")])
    rng = np.random.default_rng(1)
    episodes = [first_episodes(one, policy, 300 + index, steps, rng) for index in range(EPISODES)]
    seen = {key: np.concatenate([episode[0][key] for episode in episodes]) for key in batched[0]}
    return batched, (seen, [end for episode in episodes for end in episode[1]])


def assert_alike(batched, ordinary):
    for key, values in batched.items():
        if key == "scan":
            for statistic in (np.mean, np.std):
                assert_close(key, statistic(values, axis=(1, 2, 3)), statistic(ordinary[key], axis=(1, 2, 3)))
            for axis in (1, 2):
                roughness = (np.abs(np.diff(each.astype(float), axis=axis)) for each in (values, ordinary[key]))
                assert_close(f"roughness along axis {axis}", *(each.mean(axis=(1, 2, 3)) for each in roughness))
        else:
            assert_close(key, values.ravel(), ordinary[key].ravel())


def assert_close(what, first, second):
    assert ks_2samp(first, second, method="asymp").statistic < MOST_DISTANCE, what


@pytest.mark.parametrize("name", ["DonorBalance", "TriangleShape", "VirtualGates"])
def test_a_good_policy_sees_and_scores_alike(name):
    (batched, batched_ends), (ordinary, ends) = both(name, shipped_policies()[name], 50)
    assert_alike(batched, ordinary)
    for verdict in ("success", "false_claim"):
        shares = [np.mean([each == verdict for each, _ in played]) for played in (batched_ends, ends)]
        assert shares[0] == pytest.approx(shares[1], abs=0.08)
    # The logarithm of an episode's lab time scatters by 0.6 at most, so the two means may differ by 0.1 by chance.
    log_times = [np.mean([np.log(seconds) for _, seconds in played]) for played in (batched_ends, ends)]
    assert log_times[0] == pytest.approx(log_times[1], abs=0.25)


@pytest.mark.parametrize(
    "text",
    [
        "DonorBalance:difficulty=hard",
        "DonorBalance:difficulty=wild",
        "TriangleShape:observe=scan",
        "TriangleShape:difficulty=wild",
        "VirtualGates:observe=scan",
        "VirtualGates:observe=scan,difficulty=wild",
    ],
)
def test_random_points_look_alike(text):
    (batched, _), (ordinary, _) = both(text, None, 2)
    assert_alike(batched, ordinary)


def test_the_comparison_tells_a_noisier_chip_apart():
    quiet, noisy = (
        first_episodes(make_vec("VirtualGates:observe=scan", 4 * EPISODES, difficulty=name), None, 300, 2)[0]
        for name in ("lab", "hard")
    )
    with pytest.raises(AssertionError):
        assert_alike(quiet, noisy)


@pytest.mark.parametrize("name", ["TriangleShape", "VirtualGates"])
def test_a_seed_draws_the_same_chip_and_start_in_both(name):
    envs, env = make_vec(name, 3, reward="truth"), spingym.make(name, reward="truth")
    envs.reset(seed=300)
    distances = envs.step(np.zeros(envs.action_space.shape))[1]
    for row in range(3):
        env.reset(seed=300 + row)
        assert env.step(np.zeros(env.action_space.shape))[1] == pytest.approx(distances[row], abs=0.02)
