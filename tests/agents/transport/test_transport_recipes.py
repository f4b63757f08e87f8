"""The staged agents of the transport environments, and the paper's algorithm beside them."""

import numpy as np
import pytest

import spingym
from spingym.devices import run_plan
from spingym.envs import Measurement, Recorder
from spingym.errors import InputError
from spingym.experiments import pair, play
from spingym.procedures.transport.tracker import Tracker


class Maps(Recorder):
    def attach(self, device):
        self.device, self.scans = device, []
        return device

    def record(self, event):
        if isinstance(event, Measurement) and event.scan.ndim == 2:
            self.scans.append(event.scan)


def outcomes(name, agent, count, **options):
    players = pair(name, agent, **options)
    return [play(*players, seed).outcome for seed in range(1000, 1000 + count)]


def successes(played):
    return sum(outcome.verdict == "success" for outcome in played)


def seconds_a_success(played):
    return sum(outcome.lab_seconds for outcome in played) / max(successes(played), 1)


def test_on_triangle_shape_hill_mostly_succeeds_and_staged_takes_under_half_its_time():
    staged, hill = (outcomes("TriangleShape", agent, 20) for agent in ("staged", "hill"))
    assert successes(staged) == 20
    assert successes(hill) >= 14
    assert seconds_a_success(staged) < seconds_a_success(hill) / 2


def test_on_barrier_split_staged_succeeds_in_under_half_the_time_of_hill():
    staged = outcomes("BarrierSplit", "staged", 10)
    assert successes(staged) == 10
    assert seconds_a_success(staged) < seconds_a_success(outcomes("BarrierSplit", "hill", 3)) / 2


def test_the_tracker_learns_how_each_barrier_moves_the_pair():
    env = spingym.make("BarrierSplit", recorder=(log := Maps()), difficulty="easy")
    start = env.reset(seed=0)[1]["briefing"].start
    tracker, origin = Tracker(env.description, start), env.description.vector(start)[:3]
    for move in (np.zeros(3), *0.05 * np.eye(3)):
        assert run_plan(tracker.find(origin + move), log.device)
    induced = log.device.truth.model.induced
    learnt = np.array([tracker.centre(origin + move) - tracker.centre(origin) for move in np.eye(3)]).T
    np.testing.assert_allclose(learnt, -np.linalg.solve(induced[:, 3:5], induced[:, :3]), atol=0.05)


@pytest.mark.parametrize("name", ["TriangleShape", "BarrierSplit"])
def test_an_inner_search_skips_most_low_resolution_scans(name):
    outcomes(name, "staged:search=hill", 1, recorder=(log := Maps()))
    sizes = np.array([len(scan.values) for scan in log.scans])
    assert 0 < (sizes < 32).sum() < 0.7 * (sizes == 32).sum()


def test_staged_aims_at_your_own_targets():
    env = spingym.make("TriangleShape", recorder=(log := Maps()), difficulty="easy")
    env.reset(seed=1)
    env.step(np.array([0.25, -0.25, 0.25]))
    target, wanted = log.scans[-1], log.device.truth.rates(log.device.position())
    outcome = play(*pair("TriangleShape", "staged", targets=[target], difficulty="easy"), 1).outcome
    assert outcome.judged_by == "measurement"
    np.testing.assert_allclose(
        np.log(log.device.truth.rates(env.description.vector(outcome.controls)) / wanted), 0, atol=0.7
    )


def test_staged_keeps_to_the_reach_of_its_environment():
    env, agent = pair("BarrierSplit:reach=0.02", "staged")
    outcome = play(env, agent, 0).outcome
    assert outcome.verdict == "success"
    assert max(abs(outcome.controls[gate] - env.briefing.start[gate]) for gate in ("LB", "MB", "RB")) < 0.0201


@pytest.mark.parametrize(("name", "agent"), [("TriangleShape", "staged:pixels=2"), ("BarrierSplit", "staged:cuts=1")])
def test_bad_settings_are_refused(name, agent):
    with pytest.raises(InputError, match="must be from"):
        pair(name, agent)
