"""Rabi oscillations and chevrons, against Rabi's formula and measured qubits."""

import numpy as np
import pytest
from scipy.signal import lfilter

from spingym.analysis.qubit import find_rabi
from spingym.scans import Axis, Scan, load

BURSTS = np.linspace(0, 60, 40)


def find(y, t=BURSTS):
    return find_rabi(Scan(y, (Axis("burst", t, "ns"),)))


def flips(t, frequency, detuning=0.0, decay=100.0):
    total = np.hypot(frequency, detuning)
    return (frequency / total) ** 2 * (1 - np.exp(-t / decay) * np.cos(2 * np.pi * total * t)) / 2


def test_the_measured_oscillation(data, manifest):
    file = "scans/rabi/qtt_time_rabi.npz"
    rabi, answers = find_rabi(load(data / file)), manifest[file]["answers"]
    for value, key in ((rabi.frequency, "rabi_frequency"), (rabi.pi_time, "pi_time")):
        assert value == pytest.approx(answers[key]["value"], abs=answers[key]["tolerance"])
    assert rabi.visibility == pytest.approx(0.48, abs=0.05)


def test_the_measured_chevron(data, manifest):
    file = "scans/rabi/gesi_nanowire_chevron.npz"
    rabi, answers = find_rabi(load(data / file)), manifest[file]["answers"]
    for value, key in ((rabi.frequency, "rabi_frequency"), (rabi.resonance, "resonance_field")):
        assert value == pytest.approx(answers[key]["value"], abs=answers[key]["tolerance"])


@pytest.mark.parametrize("scale", [1, -3e-13])
def test_a_clean_trace_gives_its_parameters(scale):
    rabi = find(scale * (flips(BURSTS, 0.071) + 0.01 * BURSTS + 7))
    assert (rabi.frequency, rabi.pi_time) == pytest.approx((0.071, 0.5 / 0.071), rel=0.01)
    assert rabi.visibility == pytest.approx(abs(scale) * flips(0.5 / 0.071, 0.071), rel=0.03)
    assert rabi.decay_time == pytest.approx(100, rel=0.2)


def test_weak_traces_with_glitches():
    rng, errors, claimed = np.random.default_rng(0), [], []
    for frequency in rng.uniform(1.5, 6, 100) / 60:
        y = 8 * flips(BURSTS, frequency) + rng.normal(0, 0.05) * BURSTS + rng.normal(size=40)
        y[rng.integers(40)] += rng.choice([-15, 8, 200])
        rabi = find(y)
        errors.append(abs((rabi.frequency or 0) / frequency - 1))
        claimed.append(rabi.found and abs(rabi.frequency - frequency) < 3 * rabi.frequency_error)
    assert np.median(errors) < 0.015
    assert np.mean(np.array(errors) < 0.05) >= 0.93
    assert np.mean(claimed) > 0.9


@pytest.mark.parametrize("memory", [0, 0.4])
def test_noise_on_a_slope_is_no_oscillation(memory):
    rng = np.random.default_rng(1)
    noises = lfilter([1], [1, -memory], rng.normal(size=(150, 40))) + rng.normal(0, 0.2, (150, 1)) * BURSTS
    assert sum(find(noise).found for noise in noises) <= 3


@pytest.mark.parametrize(
    "y", [BURSTS, BURSTS**2, np.exp(-BURSTS / 8), BURSTS > 25], ids=["slope", "bend", "tail", "step"]
)
@pytest.mark.parametrize("noise", [0, 0.02])
def test_drifts_are_no_oscillation(y, noise):
    assert not find(y / y.max() + np.random.default_rng(2).normal(0, noise, 40)).found


def test_a_drive_that_starts_late():
    rabi = find(flips(np.maximum(BURSTS - 12, 0), 0.05) + np.random.default_rng(3).normal(0, 0.03, 40))
    assert (rabi.frequency, rabi.pi_time) == pytest.approx((0.05, 22), rel=0.04)


@pytest.mark.parametrize(
    "t",
    [BURSTS + 33, np.random.default_rng(4).uniform(0, 60, 50), np.linspace(0, 900, 9001)],
    ids=["late", "uneven", "long"],
)
def test_other_sweeps(t):
    rabi = find(flips(t, 0.08, decay=400) + np.random.default_rng(5).normal(0, 0.03, len(t)), t)
    assert (rabi.frequency, rabi.pi_time) == pytest.approx((0.08, 6.25), rel=0.05)


@pytest.mark.parametrize("names", [(("B", "mT"), ("burst", "ns")), (("a", ""), ("b", ""))], ids=["named", "unnamed"])
@pytest.mark.parametrize("turned", [False, True])
def test_a_chevron_in_either_order(names, turned):
    fields = np.linspace(82, 98, 41)
    values = -flips(BURSTS, 0.06, 0.028 * (fields[:, np.newaxis] - 88.3))
    values += np.random.default_rng(6).normal(0, 0.1, values.shape)
    axes = (Axis(names[0][0], fields, names[0][1]), Axis(names[1][0], BURSTS, names[1][1]))
    rabi = find_rabi(Scan(values.T, axes[::-1]) if turned else Scan(values, axes))
    assert rabi.frequency == pytest.approx(0.06, rel=0.02)
    assert rabi.resonance == pytest.approx(88.3, abs=0.1)
    assert rabi.visibility == pytest.approx(0.96, abs=0.1)


@pytest.mark.parametrize("frequency", [0.031, 0.11])
def test_times_in_clusters(frequency):
    times = np.add.outer(np.arange(10) * 900.0, np.arange(16) * 2.0).ravel()
    signal = np.exp(-times / 6000) * np.cos(2 * np.pi * frequency * times) + np.random.default_rng(0).normal(
        0, 0.1, 160
    )
    rabi = find_rabi(Scan(signal, (Axis("wait", times, "ns"),)))
    assert rabi.frequency == pytest.approx(frequency, rel=0.04)
    assert abs(rabi.frequency - frequency) <= 3 * rabi.frequency_error
