"""Training policies: that they learn, resume, and play alike without torch."""

import csv
import zipfile

import numpy as np
import pytest

import spingym
from spingym.agents import PolicyAgent
from spingym.devices import Control, Description, Point
from spingym.devices.simulators import Rack, Simulator
from spingym.envs import Goal, Reading, Remember, SearchTask
from spingym.errors import InputError
from spingym.experiments import pair, play
from spingym.experiments.training.rl import export_policy, train_rl
from spingym.learned.policies import load_policy


class Slope(Simulator):
    def __init__(self, rng):
        super().__init__(Description((Control("gate", -1, 1, 0.1, 10.0),)), Rack(point=1.0))
        self.zero = rng.uniform(-0.9, 0.9)

    def average(self, controls, starts, integration, signal):
        return controls[:, 0] - self.zero


class NullGoal(Goal):
    steps = 6
    features = ("offset",)

    def probe(self, point):
        offset = float((yield Point(at=point)).values)
        return Reading(min(abs(offset), 1.0), abs(offset) < 0.05, (offset,))


class Null(SearchTask):
    """Random points succeed in about a quarter of the episodes."""

    budget = 100.0

    def simulator(self, rng, difficulty):
        return Slope(rng)

    def goal(self, briefing):
        return NullGoal({"gate": (-1, 1)})


def success_rate(env, agent, seeds=range(40)):
    env, agent = pair(env, agent)
    return np.mean([play(env, agent, seed).outcome.verdict == "success" for seed in seeds])


def test_ppo_learns_a_small_task(tmp_path):
    result = train_rl(Null(), tmp_path, steps=8192, probes=0, width=32, learning_rate=3e-3, evaluation=20)
    assert success_rate(Null(), "random") < 0.45
    assert success_rate(Null(), result.agent) >= 0.8


def test_sac_resumes_and_refuses_other_settings(tmp_path):
    small = {"algorithm": "sac", "probes": 1, "width": 8, "evaluation": 2}
    train_rl(Null(), tmp_path, steps=160, **small)
    with pytest.raises(InputError, match="--resume"):
        train_rl(Null(), tmp_path, steps=320, **small)
    with pytest.raises(InputError, match="width=8"):
        train_rl(Null(), tmp_path, steps=320, resume=True, **small | {"width": 9})
    train_rl(Null(), tmp_path, steps=320, resume=True, **small)
    with (tmp_path / "curve.csv").open(encoding="utf-8") as file:
        assert [int(row["steps"]) for row in csv.DictReader(file)] == [40, 80, 120, 160, 240, 320]
    assert (tmp_path / "curve.png").stat().st_size


def test_imitation_learns_triangle_shapes(tmp_path):
    result = train_rl("TriangleShape", tmp_path, steps=0, imitation=300, probes=0, width=32, evaluation=2)
    assert load_policy(tmp_path).card["kept"]["phase"] == "imitation"
    assert success_rate("TriangleShape", result.agent, range(10)) >= 0.6


@pytest.mark.parametrize("algorithm", ["PPO", "SAC"])
@pytest.mark.parametrize("wrap", [False, True])
def test_a_users_own_model_plays_alike_without_torch(algorithm, wrap, tmp_path):
    import stable_baselines3

    plain = spingym.make(Null())
    env = Remember(spingym.make(Null())) if wrap else spingym.make(Null())
    model = getattr(stable_baselines3, algorithm)("MlpPolicy" if wrap else "MultiInputPolicy", env, seed=0)
    assert export_policy(model, env, tmp_path / "own.npz").startswith("rl:policy=")
    agent = PolicyAgent(str(tmp_path / "own.npz"))
    agent.reset(plain.observation_space, plain.action_space, None)
    seen, shown = plain.reset(seed=1)[0], env.reset(seed=1)[0]
    for _ in range(4):
        seen, shown = plain.step(agent.act(seen, {}))[0], env.step(model.predict(shown, deterministic=True)[0])[0]
        assert seen["point"] == pytest.approx(env.unwrapped._search.action, abs=1e-5)
    assert seen["point"] != 0


def test_bad_policies_are_refused_with_the_reason(tmp_path):
    with zipfile.ZipFile(tmp_path / "model.zip", "w") as archive:
        archive.writestr("policy.pth", b"")
    np.savez(tmp_path / "pickled.npz", about=np.array({}, dtype=object))
    (tmp_path / "empty.npz").touch()
    for name, words in (
        ("model.zip", "export_policy"),
        ("pickled.npz", "damaged"),
        ("empty.npz", "damaged"),
        ("x", "no policy"),
    ):
        with pytest.raises(InputError, match=words):
            PolicyAgent(str(tmp_path / name))
    with pytest.raises(InputError, match="spingym train rl"):
        play(*pair(Null(), "rl"))


@pytest.mark.parametrize(
    ("env", "options", "words"),
    [
        ("DonorTuneUp", {}, "tune-up"),
        ("DonorBalance", {"algorithm": "ppq"}, "ppo"),
        ("DonorBalance", {"device": "lab.toml"}, "never on one given device"),
        ("DonorBalance", {"reward": "truht"}, "truth"),
    ],
)
def test_bad_training_is_refused_before_anything_is_written(env, options, words, tmp_path):
    with pytest.raises(InputError, match=words):
        train_rl(env, tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_a_move_leads_to_the_point_that_it_stands_for():
    env = Remember(spingym.make("DonorBalance"))
    env.reset(seed=0)
    for point in np.random.default_rng(0).uniform(-1, 1, (4, 7)):
        assert env.step(env.memory.move(point))[0][:7] == pytest.approx(point, abs=1e-5)
