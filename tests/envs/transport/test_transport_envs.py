"""The two transport environments: their judges, their probes and their page."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import spingym
from spingym.devices import Found
from spingym.devices.simulators.transport import TransportSimulator
from spingym.envs import Claim, Measurement, Recorder
from spingym.envs.transport.criteria import target_rates
from spingym.errors import InputError
from spingym.experiments import pair, play, tune

EXAMPLE = Path(__file__).resolve().parents[3] / "examples" / "virtual-transport" / "device.toml"


class Log(Recorder):
    def attach(self, device):
        self.device, self.events = device, []
        return device

    def record(self, event):
        self.events.append(event)


@pytest.mark.parametrize("name", ["TriangleShape", "BarrierSplit"])
def test_the_goal_cannot_be_guessed(name):
    env, rng, lucky = spingym.make(name, interface="requests"), np.random.default_rng(0), []
    for seed in range(30):
        briefing = env.reset(seed=seed)[1]["briefing"]
        goal, judge, truth = env.task.goal(briefing), env.task.judge, env._episode.truth
        assert not judge.met(truth, briefing, Claim(briefing.start))
        lucky += [judge.met(truth, briefing, Claim(goal.point(action))) for action in rng.uniform(-1, 1, (10, 3))]
    assert np.mean(lucky) < 0.05


@pytest.mark.parametrize(
    ("factors", "verdict"),
    [
        ((1, 1, 1), "success"),
        ((2.7, 1 / 2.7, 1), "success"),
        ((1, 3, 1), "false_claim"),
        ((1, 1, 1 / 3), "false_claim"),
    ],
)
def test_the_shape_judge_goes_by_the_true_rates(factors, verdict):
    env = spingym.make("TriangleShape", interface="requests")
    start = env.description.vector(env.reset(seed=0)[1]["briefing"].start)
    env.step(
        Claim(env.description.named(env._episode.truth.model.with_rates(start, target_rates(start[-1]) * factors)))
    )
    assert env.outcome().verdict == verdict


def test_the_score_ranks_unseen_devices_and_the_observation_reads_their_rates():
    log, scores, read, true = Log(), [], [], []
    env, rng = spingym.make("TriangleShape", recorder=log), np.random.default_rng(0)
    for seed in range(120):
        env.reset(seed=seed)
        observation = env.step(rng.uniform(-0.4, 0.4, 3))[0]
        scores.append(observation["score"][0])
        read.append([observation[f"latent_{index}"][0] for index in range(3)])
        true.append(env.task.judge.misses(log.device.truth, log.device.position()))
    assert stats.spearmanr(scores, np.linalg.norm(true, axis=1))[0] > 0.8
    assert np.median(np.abs(np.subtract(read, true))) < 0.35


def test_a_step_is_the_papers_two_scans():
    env = spingym.make("TriangleShape", recorder=(log := Log()))
    assert env.reset(seed=0)[1]["step"] * 0.018 == pytest.approx(0.002)
    env.step(np.zeros(3))
    coarse, fine = (event.scan for event in log.events if isinstance(event, Measurement))
    assert (coarse.values.shape, fine.values.shape) == ((16, 16), (32, 32))
    assert np.ptp(fine.x.values) == pytest.approx(0.017)


def test_the_measured_separation_is_the_true_one():
    log, ratios = Log(), []
    env = spingym.make("BarrierSplit", recorder=log, difficulty="easy")
    for seed in range(12):
        env.reset(seed=seed)
        score = env.step(np.array([0, 0.5, 0]))[0]["score"][0]
        truth, at = log.device.truth, log.device.position()
        ratios.append(score * truth.separations(at)(at[np.newaxis, :3])[0])
    assert np.quantile(np.abs(np.log(ratios)), 0.8) < 0.12


@pytest.mark.parametrize("name", ["TriangleShape", "BarrierSplit"])
def test_a_window_without_triangles_gets_the_worst_score_and_a_reason(name):
    env = spingym.make(name, recorder=(log := Log()))
    env.reset(seed=0)
    log.device.place(log.device.position() * [1, 1, 1, 1, 1, 0])
    observation, reward, *_ = env.step(np.zeros(3))
    assert (reward, observation["found"][0]) == (-1, 0)
    assert any(isinstance(event, Found) and event.label.startswith("no triangles: ") for event in log.events)


def test_a_device_that_is_not_on_a_pair_ends_with_the_reason():
    outcome = play(*pair("BarrierSplit", "staged", device=TransportSimulator(0))).outcome
    assert outcome.verdict == "no_claim"
    assert "no bias triangles" in outcome.reason


@pytest.mark.parametrize(
    "name", ["TriangleShape:good_below=0", "TriangleShape:weights=absent", "BarrierSplit:reach=-1"]
)
def test_bad_options_are_refused(name):
    with pytest.raises(InputError, match=r"above|no weights"):
        spingym.make(name)


def test_the_example_is_tuned_and_its_page_has_the_latent_map(tmp_path, monkeypatch):
    monkeypatch.setenv("SPINGYM_STATE_DIR", str(tmp_path / "locks"))
    result = tune("TriangleShape", device=EXAMPLE, out=tmp_path / "run")
    assert (result.verdict, result.judged_by) == ("success", "measurement")
    assert 'alt="Latent map"' in (tmp_path / "run" / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(("top", "claimed"), [(0.0, True), (0.05, False)])
def test_a_search_that_stalls_on_a_slope_makes_no_claim(monkeypatch, top, claimed):
    env = spingym.make("BarrierSplit")
    middle = env.reset(seed=0)[1]["briefing"].start["MB"]

    def hill(goal, point):
        yield from ()
        return 10 * np.exp(-abs(point["MB"] - middle - top) / 0.1), False

    monkeypatch.setattr("spingym.envs.transport.SplitGoal.separation", hill)
    while not any(env.step(np.zeros(3, np.float32))[2:4]):
        continue
    assert (env.outcome().verdict != "no_claim") == claimed
