"""The contour-following measurement against a full grid."""

import numpy as np
import pytest
from scipy import ndimage

from spingym.agents.qubit import follow_contours
from spingym.devices import Guard, Map, Sweep, run_plan
from spingym.devices.simulators.transport import TransportSimulator

WIDE = Map(Sweep("LP", -0.15, 0.15, 100), Sweep("RP", -0.15, 0.15, 100), snake=True)


def double_dot(seed, rate):
    simulator = TransportSimulator(seed)
    simulator.place(
        simulator.truth.model.with_rates(simulator.description.vector({"bias": 5e-3}), [rate, rate / 4, rate])
    )
    return simulator


@pytest.mark.parametrize("seed", range(3))
def test_it_finds_the_pairs_in_a_third_of_the_time(seed):
    quick, slow = double_dot(seed, 2e9), double_dot(seed, 2e9)
    sparse, full = run_plan(follow_contours(WIDE), quick), Guard(slow).measure(WIDE)
    assert slow.clock.now() / 60 == pytest.approx(43.7, rel=0.03)
    assert quick.clock.now() < slow.clock.now() / 3
    assert sparse.axes == full.axes
    labels, count = ndimage.label(full.values > np.median(full.values) + 4e-12, np.ones((3, 3)))
    pairs = [label for label in range(1, count + 1) if (labels == label).sum() >= 8]
    found = [(sparse.values[labels == label] > np.median(sparse.values) + 4e-12).mean() > 0.5 for label in pairs]
    assert len(pairs) > 25
    assert np.mean(found) >= 0.95


def test_a_pinched_off_device_costs_only_the_sparse_scans():
    simulator = double_dot(0, 1e4)
    assert np.ptp(run_plan(follow_contours(WIDE), simulator).values) < 6e-12
    assert simulator.clock.now() < 300
