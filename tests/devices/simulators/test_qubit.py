"""The spin physics and the lock-in, against closed forms."""

import itertools

import numpy as np
import pytest
from scipy.constants import h, physical_constants

from spingym.devices import Guard, Line, Move, Sweep
from spingym.devices.simulators.qubit import QubitSimulator
from spingym.devices.simulators.qubit._lock_in import LockIn
from spingym.envs.qubit.criteria import LEAST_CONTRAST

BOHR = physical_constants["Bohr magneton"][0]
NEARBY = np.array(list(itertools.product(range(-8, 8), repeat=2)))


@pytest.fixture
def chip():
    """A quiet device, and its controls on the base line of a pair with one driven spin."""
    simulator = QubitSimulator(3, "easy")
    truth, description = simulator.truth, simulator.description
    at = description.vector({"bias": 5e-3, "field": 0.1, "frequency": 2.7e9}, simulator.position())
    at = truth.model.with_rates(at, [2e9, 5e8, 2e9])
    spots = truth.model.on_pair(at, np.floor(truth.model.induced_charge(at)) + NEARBY, 0.02)
    contrast, pairs = truth.readout(spots)
    spot = spots[np.argmax(contrast * ~truth.spins.driven[pairs][:, 0])]
    simulator.place(spot)
    return simulator, spot


def sweep(simulator, name, start, stop, points, **more):
    return Guard(simulator).measure(Line(Sweep(name, start, stop, points), **more))


def test_the_leakage_follows_danon_and_nazarov(chip):
    simulator, spot = chip
    pairs = simulator.truth.readout(spot)[1]
    zero = sweep(simulator, "field", 0, 1e-6, 50, at={"bias": 0.0}).values.mean()
    scan = sweep(simulator, "field", -0.2, 0.2, 41, at={"bias": 5e-3})
    width = simulator.truth.spins.dip_width[pairs][0]
    expected = 1 - 8 / 9 * width**2 / (scan.x.values**2 + width**2)
    np.testing.assert_allclose((scan.values - zero) / (scan.values[0] - zero), expected / expected[0], atol=0.06)


def test_the_other_bias_direction_is_not_blockaded(chip):
    simulator, _ = chip
    values = sweep(simulator, "field", 0, 0.1, 2, at={"bias": -5e-3}).values
    assert values[0] == pytest.approx(values[1], rel=0.1)


def test_about_one_pair_in_eleven_is_blockaded():
    blockade = np.array([QubitSimulator(seed).truth.spins.blockade for seed in range(5)])
    assert (blockade == 1).mean() == pytest.approx(55 / 626, abs=0.015)
    assert (blockade == -1).mean() == pytest.approx(55 / 626, abs=0.015)


def test_a_pulse_casts_a_shadow(chip):
    simulator, spot = chip
    here, half = spot[4], 0.008 * simulator.truth.spins.pulse_gain
    ahead, behind = (sweep(simulator, "RP", here - 0.02 + shift, here + 0.02 + shift, 81) for shift in (half, -half))
    pulsed = sweep(simulator, "RP", here - 0.02, here + 0.02, 81, at={"pulse": 0.016})
    np.testing.assert_allclose(pulsed.values, (ahead.values + behind.values) / 2, atol=0.05 * np.ptp(ahead.values))


def test_the_lock_in_shows_the_larmor_line_and_the_rabi_frequency(chip):
    simulator, spot = chip
    spins, pairs = simulator.truth.spins, simulator.truth.readout(spot)[1]
    g_factor, rabi = (each(spot[np.newaxis], pairs)[0, 1] for each in (spins.g_factor, spins.rabi_frequency))
    field = h * 2.7e9 / (g_factor * BOHR)
    Guard(simulator).measure(Move(at={"pulse": 0.012, "RP": spot[4] + 0.006 * spins.pulse_gain, "burst": 0.5 / rabi}))
    line = sweep(simulator, "field", 0.9 * field, 1.1 * field, 201, signal="lockin_r", integration=2.0)
    assert line.x.values[line.values.argmax()] == pytest.approx(field, abs=0.3 * field * rabi / 2.7e9)
    bursts = sweep(simulator, "burst", 0, 1.25 / rabi, 126, at={"field": field}, signal="lockin_r", integration=2.0)
    assert bursts.values[:80].argmax() == pytest.approx(50, abs=8)
    assert 80 + bursts.values[80:].argmin() == pytest.approx(100, abs=8)


def test_the_lock_in_lags_by_its_time_constant_and_has_its_noise():
    quiet, noisy = (LockIn(np.random.default_rng(0), density, 0.0) for density in (0.0, 1.0))
    steps = quiet.read(np.array([0.0, 1, 1, 1]), np.arange(4.0), 2.0, "lockin_r")
    np.testing.assert_allclose(steps, np.sqrt(2) / np.pi * (1 - np.exp(-np.arange(4) / 2)), atol=1e-12)
    # A first-order filter passes a bandwidth of 1 / (4 tau).
    assert noisy.read(np.zeros(20_000), np.arange(20_000.0), 2.0, "lockin_x").std() == pytest.approx(8**-0.5, rel=0.04)


def test_qubits_fill_less_than_1e_4_of_the_gate_space():
    rng, shares = np.random.default_rng(0), []
    for seed in range(4):
        simulator = QubitSimulator(seed)
        truth, low, high = simulator.truth, [0, 0, 0, -0.5, -0.5], [2, 2, 2, 0.5, 0.5]
        controls = np.tile(simulator.position(), (250_000, 1))
        controls[:, :5], controls[:, 5] = rng.uniform(low, high, (250_000, 5)), rng.choice([-5e-3, 5e-3], 250_000)
        shares.append((truth.readout(controls)[0] >= LEAST_CONTRAST).mean())
    # Either bias direction may be chosen.
    assert 0 < 2 * np.mean(shares) < 1e-4
