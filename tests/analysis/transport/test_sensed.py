"""Bias triangles in a charge sensor's signal, from the rate equations of a double dot."""

import numpy as np
import pytest
from scipy.special import expit

from spingym.analysis.dots import read_diagram
from spingym.analysis.transport import find_triangles
from spingym.scans import Axis, Scan


def sensed(seed, bias=None):
    """Return a map around one anticrossing, and the middle of the area in which current flows."""
    rng = np.random.default_rng(seed)
    bias = rng.choice([-1, 1]) * rng.uniform(0.7, 1.1) if bias is None else bias
    mutual = rng.uniform(0.2, 0.5)
    gate = np.linspace(-1.5, 1.5, rng.integers(70, 130))
    x, y = np.meshgrid(gate, gate)
    left = -mutual / 2 - x - rng.uniform(0.1, 0.4) * y
    right = -mutual / 2 - y - rng.uniform(0.1, 0.4) * x
    to_left, to_right, between = rng.uniform(0.5, 2, 3)
    # The states are (0, 0), (1, 0), (0, 1) and (1, 1). Each move has a rate, and the energy that it costs.
    moves = [
        (0, 1, to_left, left - bias / 2),
        (2, 3, to_left, left + mutual - bias / 2),
        (0, 2, to_right, right + bias / 2),
        (1, 3, to_right, right + mutual + bias / 2),
        (1, 2, between, right - left),
    ]
    rates = np.zeros((*x.shape, 4, 4))
    for start, end, rate, cost in moves:
        rates[..., end, start] = rate * expit(-cost / 0.01) + 1e-9
        rates[..., start, end] = rate * expit(cost / 0.01) + 1e-9
    balance = rates - np.eye(4) * rates.sum(axis=-2, keepdims=True)
    balance[..., 0, :] = 1
    shares = np.linalg.inv(balance)[..., 0]
    flows = np.abs(rates[..., 2, 1] * shares[..., 1] - rates[..., 1, 2] * shares[..., 2]) > 0.05
    far = rng.uniform(0.4, 0.7)
    signal = 1.5 * x + y + 0.2 * x * y - shares @ [0, 1, far, 1 + far] + rng.normal(0, 0.02, x.shape)
    scan = Scan(rng.choice([-1, 1]) * signal, (Axis("P2", gate, "mV"), Axis("P1", gate, "mV")))
    return scan, (x[flows].mean(), y[flows].mean()) if bias else None


def test_pairs_are_found_where_the_current_flows():
    right = 0
    for seed in range(1000, 1020):
        scan, centre = sensed(seed)
        found = find_triangles(scan)
        right += found.sensed and len(found.pairs) == 1 and np.allclose(found.pairs[0].centre, centre, atol=0.2)
    # In the others, a side of the pair is too faint against the noise.
    assert right >= 11


@pytest.mark.parametrize("seed", range(1000, 1005))
def test_an_anticrossing_at_zero_bias_has_none(seed):
    assert find_triangles(sensed(seed, bias=0)[0]).pairs == ()


def test_a_sensed_pair_has_no_current_to_score():
    (pair,) = find_triangles(sensed(1001)[0]).pairs
    assert np.isnan([pair.current, pair.vae_score, pair.separation]).all()


def test_the_corners_of_a_pair_are_no_confident_triple_points():
    assert read_diagram(sensed(1001)[0]).confidence < 0.5
