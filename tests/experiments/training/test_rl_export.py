"""An exported policy is its model, or is refused."""

import gymnasium
import numpy as np
import pytest
import stable_baselines3
import torch
from gymnasium import wrappers
from stable_baselines3.common import vec_env
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

import spingym
from spingym.agents import PolicyAgent
from spingym.envs import Remember
from spingym.errors import InputError
from spingym.experiments.training.rl import export_policy
from spingym.learned.policies import load_policy
from spingym.vector import RememberVector, make_vec, to_stable_baselines

SQUASHED = {"use_sde": True, "policy_kwargs": {"squash_output": True}}
SMALL = {"buffer_size": 8}


def rescaled(env):
    return wrappers.RescaleAction(env, np.float32(0), np.float32(5))


def normalised(env):
    return wrappers.NormalizeObservation(env)


def model_on(env, algorithm="PPO", **settings):
    """Return a model whose actions are of order one, as a trained one's are."""
    kind = "MultiInputPolicy" if isinstance(env.observation_space, gymnasium.spaces.Dict) else "MlpPolicy"
    model = getattr(stable_baselines3, algorithm)(kind, env, seed=0, **settings)
    if hasattr(model.policy, "action_net"):
        with torch.no_grad():
            model.policy.action_net.weight.mul_(40)
    return model


def gather_statistics(envs):
    envs.action_space.seed(0)
    envs.reset()
    for _ in range(12):
        envs.step(np.array([envs.action_space.sample()] * envs.num_envs))


def assert_plays_alike(model, envs, single, path, name="TriangleShape"):
    """Play one real device with the model in its wrappers, and with the file on a bare environment."""
    plain = spingym.make(name)
    agent = PolicyAgent(str(path))
    agent.reset(plain.observation_space, plain.action_space, None)
    envs.seed(301)
    seen, shown = plain.reset(seed=301)[0], envs.reset()
    points = []
    for _ in range(3):
        seen = plain.step(agent.act(seen, {}))[0]
        shown, _, ended, _ = envs.step(model.predict(shown, deterministic=True)[0])
        if ended[0]:
            break
        assert seen["point"] == pytest.approx(single.unwrapped._search.action, abs=2e-3)
        points.append(seen["point"])
    assert np.abs(points).min(axis=1).max() > 1e-3


@pytest.mark.parametrize(
    ("wrap", "algorithm", "settings"),
    [
        (Monitor, "PPO", {}),
        (Remember, "A2C", {}),
        (lambda env: Remember(env, 2, ["RB", "MB", "LB"]), "SAC", SMALL),
        (lambda env: Remember(env, trend=True, reads=["score", "steps_left"]), "PPO", {}),
        (Remember, "TD3", SMALL),
        (Remember, "SAC", {"use_sde": True} | SMALL),
        (Monitor, "PPO", SQUASHED),
        (rescaled, "PPO", {}),
        (rescaled, "PPO", SQUASHED),
        (lambda env: rescaled(normalised(Remember(env))), "SAC", SMALL),
        (lambda env: normalised(wrappers.FlattenObservation(env)), "PPO", {}),
    ],
)
def test_a_wrapped_model_plays_alike_without_torch(wrap, algorithm, settings, tmp_path):
    env = wrap(spingym.make("TriangleShape"))
    model = model_on(env, algorithm, **settings)
    gather_statistics(model.env)
    assert export_policy(model, env, tmp_path / "own.npz") == f"rl:policy={tmp_path / 'own.npz'}"
    env.set_wrapper_attr("update_running_mean", False)
    assert_plays_alike(model, model.env, env, tmp_path / "own.npz")


@pytest.mark.parametrize(
    ("name", "wrap", "keys"),
    [
        ("TriangleShape", Remember, None),
        ("TriangleShape", Monitor, ["score", "latent_0"]),
        ("TriangleShape:observe=scan", Monitor, ["score", "point"]),
        ("TriangleShape:observe=scan", Remember, ["memory"]),
    ],
)
def test_vec_normalize_and_the_default_cnn_are_exported(name, wrap, keys, tmp_path):
    env = wrap(spingym.make(name))
    envs = vec_env.VecNormalize(vec_env.DummyVecEnv([lambda: env]), norm_obs_keys=keys, clip_obs=1.5)
    gather_statistics(envs)
    model = model_on(envs)
    export_policy(model, envs, tmp_path / "own.npz")
    envs.training = False
    assert bool(load_policy(tmp_path / "own.npz").scan_layers) == ("scan" in name)
    assert_plays_alike(model, model.env, env, tmp_path / "own.npz", name)


def test_a_model_from_a_batched_environment_is_exported(tmp_path):
    envs = to_stable_baselines(RememberVector(make_vec("TriangleShape", 2), 1, ["LB", "RB", "MB"]))
    model = model_on(envs)
    export_policy(model, envs, tmp_path / "own.npz")
    env = Remember(spingym.make("TriangleShape"), 1, ["LB", "RB", "MB"])
    assert_plays_alike(model, vec_env.DummyVecEnv([lambda: env]), env, tmp_path / "own.npz")


class Doubling(BaseFeaturesExtractor):
    def __init__(self, space):
        super().__init__(space, space.shape[0])
        self.flatten = torch.nn.Flatten()

    def forward(self, observations):
        return 2 * self.flatten(observations)


def halved_observations(env):
    return wrappers.TransformObservation(Remember(env), lambda vector: vector / 2, None)


@pytest.mark.parametrize(
    ("wrap", "network", "words"),
    [
        (halved_observations, {}, "would not act as the model does.*TransformObservation"),
        (lambda env: wrappers.TransformAction(env, np.negative, None), {}, "TransformAction"),
        (lambda env: wrappers.FrameStackObservation(Remember(env), 2), {}, "FrameStackObservation"),
        (Remember, {"features_extractor_class": Doubling}, "would not act"),
        (Remember, {"activation_fn": torch.nn.ELU}, "tanh or relu"),
    ],
)
def test_a_model_that_the_policy_would_not_match_is_refused(wrap, network, words, tmp_path):
    env = wrap(spingym.make("TriangleShape"))
    with pytest.raises(InputError, match=words):
        export_policy(model_on(env, policy_kwargs=network), env, tmp_path / "own.npz")
    assert not list(tmp_path.iterdir())


def test_the_wrong_environment_or_folder_is_refused(tmp_path):
    env = Remember(spingym.make("TriangleShape"))
    model = model_on(env)
    stacked = vec_env.VecFrameStack(vec_env.DummyVecEnv([lambda: env]), 2)
    for other in (env.env, Remember(env.env, 1), spingym.make("DonorTuneUp", interface="arrays"), stacked):
        with pytest.raises(InputError):
            export_policy(model, other, tmp_path / "own.npz")
    with pytest.raises(InputError, match="folder that exists"):
        export_policy(model, env, tmp_path / "missing" / "own.npz")
    assert not list(tmp_path.iterdir())


def test_exporting_touches_neither_the_device_nor_the_statistics(tmp_path):
    env = normalised(Remember(spingym.make("TriangleShape")))
    model = model_on(env)
    gather_statistics(model.env)
    before = (env.obs_rms.count, env.unwrapped._search.steps, env.update_running_mean)
    export_policy(model, env, tmp_path / "own.npz")
    assert (env.obs_rms.count, env.unwrapped._search.steps, env.update_running_mean) == before
