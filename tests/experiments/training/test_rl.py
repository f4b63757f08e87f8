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
from spingym.experiments.training.rl import train_rl
from spingym.experiments.training.rl._learner import Costs, Recipe
from spingym.learned.policies import load_policy
from spingym.vector import BatchedSearch, make_vec, to_stable_baselines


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


def test_a_convolutional_policy_trains_on_mixed_difficulties_with_any_setting(tmp_path):
    settings = {"n_steps": 8, "n_epochs": 1, "policy_kwargs": {"log_std_init": -1.0}}
    small = {"width": 8, "depth": 1, "evaluation": 1, "checkpoints": 2, "anneal": True, "final_noise": 0.01}
    name = "TriangleShape:observe=scan"
    result = train_rl(name, tmp_path, steps=64, difficulties="lab+easy", discount=0.5, settings=settings, **small)
    policy = load_policy(tmp_path)
    assert (len(policy.layers), policy.trained_by, policy.card["kept"]["steps"]) == (2, "reinforcement", 64)
    assert (policy.card["discount"], policy.card["settings"]) == (0.5, settings)
    assert np.exp(np.load(tmp_path / "checkpoint.npz")["log_std"]).max() < 0.07
    with pytest.raises(InputError, match="observe=scan"):
        play(*pair("TriangleShape", result.agent))
    with pytest.raises(InputError, match=r"discount=0\.5"):
        train_rl(name, tmp_path, steps=96, difficulties="lab+easy", settings=settings, resume=True, **small)


def test_the_costs_of_training_add_up_to_an_episodes_steps_time_and_verdict():
    costs = {"step_cost": 0.3, "time_cost": 2.0, "false_claim_cost": 7.0, "half_distance": 0.05}
    plain, charged = (to_stable_baselines(make_vec("VirtualGates:difficulty=hard", 200, reward="truth")) for _ in "ab")
    charged = Costs(charged, Recipe("ppo", 1, 0, 0, 1, 1.0, 0, **costs))
    for envs in (plain, charged):
        envs.seed(1000)
        seen = envs.reset()
    totals = np.zeros((2, 200))
    verdicts = set()
    for _ in range(12):
        points = (seen["point"] + np.hstack((seen["move_x"], seen["move_y"]))).clip(-1, 1)
        seen, rewards, ended, infos = plain.step(points)
        earned = np.array([{"success": 1, "false_claim": -1}.get(info.get("verdict"), 0) for info in infos])
        distances = earned - rewards
        totals += charged.step(points)[1], earned - 7 * (earned < 0) - distances / (distances + 0.05) - 0.3
        for row in np.flatnonzero(ended):
            assert totals[0, row] == pytest.approx(totals[1, row] - 2 * infos[row]["lab_seconds"], abs=1e-4)
            verdicts.add(infos[row]["verdict"])
        totals[:, ended] = 0
    assert verdicts == {"success", "false_claim"}


def test_training_meets_no_chip_of_the_benchmarks(tmp_path, monkeypatch):
    seeds = []
    reset = BatchedSearch.reset
    monkeypatch.setattr(
        BatchedSearch, "reset", lambda self, **given: seeds.append(given["seed"]) or reset(self, **given)
    )
    train_rl("DonorBalance", tmp_path, steps=8, evaluation=1, settings={"n_steps": 2})
    assert min(seeds[0]) >= 1_000_000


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
        ("DonorBalance", {"time_cost": np.nan}, "time cost must be finite"),
        ("DonorBalance", {"half_distance": 0.0, "reward": "truth"}, "above zero"),
        ("DonorBalance", {"half_distance": 0.1}, "needs the reward truth"),
        ("DonorBalance", {"reads": "level+hieght"}, "Did you mean 'height'"),
        ("DonorBalance", {"discount": 1.5}, "from 0 to 1"),
        ("DonorBalance", {"settings": {"n_epoch": 3}}, "Did you mean 'n_epochs'"),
        ("DonorBalance", {"settings": {"gamma": 0.5}}, "discount"),
        ("DonorBalance", {"settings": {"batch_size": 1}}, "refuses the settings"),
        ("DonorBalance", {"processor": "cuda:99"}, "cannot use the processor"),
        ("DonorBalance", {"controls": ["PLL"]}, "Did you mean 'PL'"),
        ("DonorBalance", {"difficulties": ["lab", "wlid"]}, "Did you mean 'wild'"),
        ("DonorBalance:observe=scan", {"imitation": 10}, "reads scans"),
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
