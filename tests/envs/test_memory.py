"""What a policy's memory shows of its probes."""

import numpy as np
import pytest

import spingym
from spingym.envs import Remember
from spingym.envs.memory import Memory
from spingym.errors import InputError


def observation(point, score, reading, steps_left=0.5):
    numbers = {"score": score, "reading": reading, "steps_left": steps_left}
    return {"point": point, "best_point": point} | {key: np.array([value]) for key, value in numbers.items()}


def test_the_trend_is_the_weighted_plane_through_the_probes_of_this_episode():
    rng = np.random.default_rng(0)
    memory = Memory(["reading"], probes=0, trend=True)
    memory.vector(observation(np.ones(2), 0.0, 9.0))
    memory.vector(observation(np.zeros(2), 1.0, 0.0, steps_left=1.0))
    points = rng.uniform(-1, 1, (12, 2))
    scores = rng.uniform(0, 0.9, 12)
    readings = points @ (1.5, -0.5) + rng.normal(0, 0.2, 12)
    for point, score, reading in zip(points, scores, readings, strict=True):
        vector = memory.vector(observation(point, score, np.sinh(reading)))
    weights = 1 - scores
    roots = np.sqrt(weights)
    _, *slopes = np.linalg.lstsq(np.column_stack((np.ones(12), points)) * roots[:, np.newaxis], readings * roots)[0]
    assert len(vector) == memory.size(2)
    trend = vector[-8:]
    assert trend[0] ** 2 == pytest.approx(weights.sum(), rel=1e-5)
    assert points[-1] + trend[1:3] == pytest.approx(np.average(points, axis=0, weights=weights), abs=1e-5)
    assert trend[5] == pytest.approx(np.average(readings, weights=weights), abs=1e-5)
    assert 2 * np.sinh(2 * trend[6:]) == pytest.approx(slopes, rel=0.01)


def test_a_policy_is_shown_only_the_numbers_that_it_reads():
    env = Remember(spingym.make("DonorBalance"), probes=0, controls=["PL"], reads=["peak_slope"])
    vector, _ = env.reset(seed=1000)
    assert vector == pytest.approx([0, np.arcsinh(env.unwrapped.goal.hints["peak_slope"]), 0, 0])
    for reads, words in ((["levle"], "Did you mean 'level'"), ([], "or more"), (["level", "level"], "once")):
        with pytest.raises(InputError, match=words):
            Remember(env.unwrapped, reads=reads)
