"""An agent from any `minimize(f, x0, bounds)`, and the message for a sampler whose package is missing."""

import copy
import sys
import threading

import numpy as np
import pytest
from scipy import optimize

from spingym.agents import MinimizeAgent, OptunaAgent
from spingym.errors import InputError
from spingym.experiments import pair, play

BOTTOM = np.array([0.3, -0.6])


def bowl(point):
    return float(((point - BOTTOM) ** 2).sum())


def points_of(agent, steps, seed=0):
    agent.reset(None, None, np.random.default_rng(seed))
    points = [np.zeros(2)]
    for _ in range(steps):
        points.append(agent.act({"point": points[-1], "score": [bowl(points[-1])]}, {}))
    agent.close()
    return np.array(points[1:])


def test_the_agent_probes_what_the_optimiser_would_have_called():
    called = []
    optimize.minimize(lambda x: called.append(x.copy()) or bowl(x), [0, 0], bounds=[(-1, 1)] * 2, method="COBYQA")
    assert points_of(MinimizeAgent(), 7) == pytest.approx(np.array(called[:7]), abs=1e-4)


@pytest.mark.parametrize(
    "agent",
    [
        MinimizeAgent(optimize.minimize, method="Powell"),
        MinimizeAgent("scipy.optimize:differential_evolution", popsize="5"),
        MinimizeAgent(optimize.direct),
        MinimizeAgent(lambda f, start, box: optimize.minimize(f, start, bounds=box, method="COBYLA")),
    ],
)
def test_an_optimiser_finds_the_bottom_and_repeats_with_the_seed(agent):
    points = points_of(agent, 100)
    assert min(map(bowl, points)) < 2e-3
    np.testing.assert_array_equal(points_of(copy.deepcopy(agent), 100), points)


def test_points_stay_in_the_box_and_an_optimiser_that_ends_starts_elsewhere():
    points = points_of(MinimizeAgent(lambda f, x0, bounds: [f(x0), f([5, -5])]), 4)
    assert points[[0, 1, 3]].tolist() == [[0, 0], [1, -1], [1, -1]]
    assert 0 < np.abs(points[2]).min() < 1


@pytest.mark.parametrize(
    ("function", "error", "message"),
    [
        (lambda f, x0, bounds: None, InputError, "without calling"),
        (lambda f, x0, bounds: f(x0) / 0, ZeroDivisionError, "division"),
        (lambda f: None, InputError, "Cannot call"),
    ],
)
def test_an_optimisers_fault_is_the_agents(function, error, message):
    with pytest.raises(error, match=message):
        points_of(MinimizeAgent(function), 3)


def test_an_episode_leaves_no_thread_and_no_lock():
    env, agent = pair("DonorBalance", "spingym.agents:MinimizeAgent:method=COBYQA", max_lab_time=5)
    before = set(threading.enumerate())
    assert play(env, agent).outcome.steps > 1
    assert set(threading.enumerate()) <= before
    # SciPy lets only one thread at a time into this method.
    assert optimize.minimize(bowl, [0, 0], method="COBYQA").success


@pytest.mark.parametrize(("sampler", "package"), [("cmaes", "cmaes"), ("gp", "torch")])
def test_a_missing_package_is_named_before_any_episode(monkeypatch, sampler, package):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(InputError, match=f"pip install {package}"):
        OptunaAgent(sampler)
