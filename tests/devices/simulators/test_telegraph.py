"""The telegraph engine and the noise sources, against closed forms."""

import numpy as np
import pytest
from scipy import signal, stats

from spingym.devices.simulators._noise import Fluctuator, PinkNoise, amplify
from spingym.devices.simulators._telegraph import DOWN, EMPTY, UP, Tunnelling, box_average, tunnel


def watch(energy, seconds, rate=1e4, zeeman=50.0, relaxation=0.0, seed=0):
    levels = Tunnelling(np.array([rate]), zeeman, relaxation)
    rng, states = np.random.default_rng(seed), np.array([EMPTY])
    return tunnel(rng, states, np.array([[energy]]), np.zeros(1), np.array([seconds]), levels)


@pytest.mark.parametrize("energy", [-1.5, 0.0, 2.0])
def test_dwell_times_are_exponential_at_the_fermi_function_rates(energy):
    events = watch(energy, 5.0)
    filled = 1 / (1 + np.exp(energy))
    dwells, loaded = np.diff(events.times), events.charges[:-1] == 1
    for times, rate in ((dwells[~loaded], 1e4 * filled), (dwells[loaded], 1e4 * (1 - filled))):
        assert times.mean() == pytest.approx(1 / rate, rel=0.04)
        assert stats.kstest(times, "expon", args=(0, 1 / rate)).pvalue > 0.001


def test_spectrum_is_machlups_lorentzian():
    events, step = watch(0.7, 20.0, rate=2e3), 1e-5
    samples = box_average(events.times, events.charges.astype(float), step, 2_000_000)
    frequency, density = signal.welch(samples, 1 / step, nperseg=4096)
    filled = 1 / (1 + np.exp(0.7))
    expected = 4 * filled * (1 - filled) * 2e3 / (2e3**2 + (2 * np.pi * frequency) ** 2)
    band = (frequency > 60) & (frequency < 5e3)
    assert np.median(density[band] / expected[band]) == pytest.approx(1, abs=0.03)
    np.testing.assert_allclose(density[band], expected[band], rtol=0.2)


@pytest.mark.parametrize("zeeman", [0.0, 1.0])
def test_occupation_with_two_spins_is_boltzmanns(zeeman):
    events = watch(0.5, 10.0, zeeman=zeeman)
    weight = np.exp(-0.5) * (1 + np.exp(-zeeman))
    occupation = box_average(events.times, events.charges.astype(float), 10.0, 1)[0]
    assert occupation == pytest.approx(weight / (1 + weight), abs=0.01)


@pytest.mark.parametrize("wait", [5e-5, 1.0])
def test_an_unwatched_wait_relaxes_exponentially(wait):
    rng, levels, loaded = np.random.default_rng(1), Tunnelling(np.array([1e4]), 50.0, 0.0), 0
    for _ in range(3000):
        loaded += tunnel(rng, np.array([EMPTY]), np.zeros((1, 1)), np.array([wait]), np.array([1e-9]), levels).charges[
            0
        ]
    assert loaded / 3000 == pytest.approx((1 - np.exp(-1e4 * wait)) / 2, abs=0.03)


def test_a_deep_spin_relaxes_at_its_own_rate():
    rng, levels, down = np.random.default_rng(2), Tunnelling(np.array([1e6]), 7.0, 2.0), 0
    for _ in range(2000):
        states = np.array([UP])
        tunnel(rng, states, np.array([[-100.0]]), np.array([0.5]), np.array([1e-9]), levels)
        down += states[0] == DOWN
    assert down / 2000 == pytest.approx(1 - np.exp(-1), abs=0.03)


def test_box_average_weighs_each_stair_by_its_length():
    boxes = box_average(np.array([0.0, 0.25, 0.5, 2.5]), np.array([4.0, 0.0, 2.0, 6.0]), 1.0, 4)
    np.testing.assert_allclose(boxes, [2.0, 2.0, 4.0, 6.0])


def test_pink_noise_falls_as_one_over_f_across_requests():
    noise, times = PinkNoise(np.random.default_rng(3), [2.0]), np.arange(1, 400_001) * 0.005
    values = np.concatenate([noise.at(chunk) for chunk in np.split(times, 400)])[:, 0]
    frequency, density = signal.welch(values, 200, nperseg=8192)
    for low in (0.1, 1.0, 5.0):
        band = (frequency > low) & (frequency < 3 * low)
        assert np.mean(density[band] * frequency[band]) == pytest.approx(4.0, rel=0.25)


def test_amplifier_noise_has_its_density_and_corner():
    samples = amplify(np.random.default_rng(4), np.zeros(1_000_000), 3.0, 5e3, 2e-6)
    frequency, density = signal.welch(samples, 5e5, nperseg=1024)
    band = (frequency > 900) & (frequency < 3e4)
    np.testing.assert_allclose(density[band], 9.0 / (1 + (frequency[band] / 5e3) ** 2), rtol=0.12)


def test_a_fluctuator_keeps_its_dwell_time_across_requests():
    trap = Fluctuator(np.random.default_rng(5), 10.0)
    states = np.concatenate([trap.at(chunk) for chunk in np.split(np.arange(400_000) * 0.1, 2000)])
    assert np.count_nonzero(np.diff(states)) == pytest.approx(4000, rel=0.06)
