"""The charge physics, against QArray and closed forms."""

import numpy as np
import pytest
from scipy.special import expit

from spingym.devices.simulators.dots.charges import Energies, equilibrium, ground_states, latch, triple_points

CHARGING = np.array([[1.0, 0.2], [0.2, 1.1]])


@pytest.mark.parametrize(("dots", "mutual"), [(2, 0.2), (2, 4.0), (3, 1.0), (4, 0.2), (4, 4.0)])
def test_ground_states_agree_with_qarrays_brute_force_solver(dots, mutual):
    qarray, rng = pytest.importorskip("qarray"), np.random.default_rng(dots)
    between = np.triu(rng.uniform(0, mutual, (dots, dots)), 1)
    array = qarray.DotArray(
        Cdd=between + between.T,
        Cgd=np.eye(dots) + rng.uniform(0, 0.2, (dots, dots)),
        charge_carrier="electrons",
        algorithm="brute_force",
        implementation="python",
        max_charge_carriers=5,
        T=0.0,
    )
    voltages, charging = rng.uniform(-1, 2.5, (200, dots)), np.array(array.cdd_inv)
    ours = ground_states(charging, voltages @ (charging @ array.cgd).T)
    np.testing.assert_array_equal(ours, np.rint(array.ground_state_open(voltages)))
    assert len(np.unique(ours, axis=0)) > 8


def test_a_reservoirs_line_is_a_fermi_function():
    levels = np.linspace(-0.08, 0.08, 21)
    potentials = np.column_stack((0.5 + levels, np.full(21, -2.0)))
    charges = equilibrium(Energies(CHARGING, np.zeros(1), 0.01), potentials)
    np.testing.assert_allclose(charges[:, 0], expit(levels / 0.01), atol=1e-6)


def test_an_interdot_line_has_dicarlos_shape():
    detuning, tunnel, thermal = np.linspace(-0.05, 0.05, 21), 0.01, 0.004
    potentials = np.array([0.6, 0.65]) + np.outer(detuning, (0.5, -0.5))
    gap = np.hypot(detuning, 2 * tunnel)
    charges = equilibrium(Energies(CHARGING, np.array([tunnel]), thermal), potentials)
    np.testing.assert_allclose(charges[:, 0], (1 + detuning / gap * np.tanh(gap / (2 * thermal))) / 2, atol=1e-4)


def test_three_states_meet_at_each_triple_point():
    (points,) = triple_points(Energies(CHARGING, np.zeros(1), 0.0), np.array([[1.0, 2.0]]))
    angles = np.linspace(0.1, 2 * np.pi, 24)
    circle = 1e-3 * np.column_stack((np.cos(angles), np.sin(angles)))
    around = [set(map(tuple, ground_states(CHARGING, point + circle))) for point in points]
    assert around == [{(1, 2), (2, 2), (1, 3)}, {(2, 3), (2, 2), (1, 3)}]


def test_a_latched_carrier_waits_for_an_exponential_time():
    rng, wanted = np.random.default_rng(0), np.tile([1.0, 0.0], (30, 1))
    paths = [latch(rng, wanted.copy(), np.zeros(2), np.array([0.2, 1.0]), np.ones(30))[:, 0] for _ in range(1500)]
    np.testing.assert_allclose(np.mean(paths, axis=0), 1 - np.exp(-0.2 * np.arange(1, 31)), atol=0.04)
