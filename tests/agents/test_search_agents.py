"""The search agents, on functions whose answer is known."""

import numpy as np
import pytest
from gymnasium.spaces import Box
from scipy.optimize import check_grad
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern

from spingym.agents import HillAgent, make_agent
from spingym.agents._gaussian_process import GaussianProcess


def visit(agent, function, dimensions, steps, seed=0):
    agent = make_agent(agent, "DonorBalance")
    space = Box(-1, 1, (dimensions,))
    agent.reset(None, space, np.random.default_rng(seed))
    points, score = [], 1.0
    for _ in range(steps):
        points.append(agent.act({"point": np.zeros(dimensions), "score": [score]}, {"step": 0.25}))
        assert points[-1] in space
        score = function(points[-1])
    return np.array(points)


def bowl(point):
    return float(np.sum((point - [0.5, -0.25, 0.25]) ** 2))


@pytest.mark.parametrize(("agent", "within"), [("bayes", 0.01), ("hill", 1e-9), ("optuna", 0.06), ("random", 0.3)])
def test_an_agent_finds_the_bottom_of_a_bowl_and_repeats_with_its_seed(agent, within):
    points = visit(agent, bowl, 3, 50)
    assert min(map(bowl, points)) < within
    np.testing.assert_array_equal(points, visit(agent, bowl, 3, 50))


@pytest.mark.parametrize("agent", ["bayes", "hill", "optuna:sampler=qmc", "optuna:sampler=tpe,n_startup_trials=3"])
def test_an_agent_keeps_exploring_a_flat_score(agent):
    assert len(np.unique(visit(agent, lambda point: 1.0, 2, 30), axis=0)) > 25


def test_hill_tries_each_branch_once_never_steps_back_and_backtracks():
    scores = {(0, 0): 0.5, (1, 0): 0.4}
    for seed in range(8):
        points = visit(HillAgent(0.5), lambda p: scores.get(tuple(np.rint(2 * p)), 0.9), 2, 8, seed)
        path = [tuple(point) for point in np.rint(2 * points).astype(int).tolist()]
        accepted = path.index((1, 0))
        assert set(path[accepted + 1 : accepted + 4]) == {(2, 0), (1, 1), (1, -1)}
        assert sorted(path[: accepted + 1] + path[accepted + 4 :]) == [(-1, 0), (0, -1), (0, 0), (0, 1), (1, 0)]


def test_the_gaussian_process_agrees_with_scikit_learn_and_finds_the_coordinate_that_matters():
    rng = np.random.default_rng(0)
    points, new = rng.uniform(-1, 1, (2, 30, 3))
    values = np.sin(3 * points[:, 0]) + 0.05 * rng.standard_normal(30)
    process = GaussianProcess(3, 1.0, 1.0)
    for _ in range(3):
        process.fit(points, values)
    *lengths, variance, noise = np.exp(process.logs)
    peer = GaussianProcessRegressor(variance * Matern(lengths, nu=2.5), alpha=noise, optimizer=None, normalize_y=True)
    np.testing.assert_allclose(process.predict(new), peer.fit(points, values).predict(new, return_std=True), atol=1e-4)
    assert lengths[0] < min(lengths[1:]) / 3
    assert check_grad(lambda logs: process.cost(logs)[0], lambda logs: process.cost(logs)[1], -np.ones(5)) < 1e-3
