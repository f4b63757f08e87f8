"""Simulated Elzerman shots and their noise, against closed forms."""

import numpy as np
import pytest
from scipy.constants import e, k
from scipy.signal import welch
from scipy.special import expit

from spingym.devices import Guard, Segment, Shots
from spingym.devices.simulators.readout import ElzermanCycle, ReadoutSimulator, SensorNoise, draw_blips
from spingym.errors import InputError
from spingym.scans import Axis, Scan


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_the_mean_blip_follows_the_rate_equations(rng):
    times = np.arange(100) + 0.5
    empty = (draw_blips(rng, np.ones(20_000), 100, 5, 20).mean(axis=0) + 1) / 2
    np.testing.assert_allclose(empty, (np.exp(-times / 20) - np.exp(-times / 5)) / (1 - 5 / 20), atol=0.015)


def test_r_is_the_inverse_variance_of_the_mean_over_one_blip(rng):
    assert 1 / SensorNoise(r=30).draw(rng, 10_000, 50, 2e-5, 1e-3).mean(axis=1).var() == pytest.approx(30, rel=0.05)


def test_noise_has_the_spectrum_that_it_is_given(rng):
    frequencies = np.linspace(0, 5e4, 200)
    density = 1e-4 / (1 + (frequencies / 5e3) ** 2)
    noise = SensorNoise(spectrum=Scan(density, (Axis("frequency", frequencies),))).draw(rng, 1500, 256, 1e-5, 1e-3)
    found, power = welch(noise, 1e5, nperseg=256)
    np.testing.assert_allclose(power.mean(axis=0)[2:-1], np.interp(found, frequencies, density)[2:-1], rtol=0.15)


@pytest.mark.parametrize(("part", "variance"), [("hum", 2.0), ("fluctuator", 1.0), ("jumps", 4.0)])
def test_each_disturbance_has_its_size(rng, part, variance):
    assert SensorNoise(**{part: 2.0}).draw(rng, 3000, 100, 1e-4, 1e-3).var() == pytest.approx(variance, rel=0.08)


@pytest.mark.parametrize(("level", "temperature"), [(0, 0.25), (-20e-6, 0.114), (25e-6, 0.114)])
def test_each_spin_leaves_at_its_fermi_rate(level, temperature):
    cycle = ElzermanCycle(read_level=level, temperature=temperature, relaxation_rate=0, read_time=1e-3)
    scan, up = cycle.shots(6000, 0)
    left = (scan.values[:, scan.x.values >= cycle.window[0]] > -0.999).any(axis=1)
    for spins, energy in ((up, 77e-6 / 2), (~up, -77e-6 / 2)):
        assert left[spins].mean() == pytest.approx(1 - np.exp(-expit((energy - level) * e / k / temperature)), abs=0.05)


def test_spin_up_relaxes_while_it_waits():
    cycle = ElzermanCycle(temperature=0.02, relaxation_rate=1e3, load_time=8e-3)
    scan, up = cycle.shots(2000, 0, spin_up=1.0)
    assert (scan.values[up][:, -495:] > -0.999).any(axis=1).mean() == pytest.approx(0.5, abs=0.04)
    assert cycle.shots(2000, 0)[1].mean() < 0.02


def test_the_dot_empties_at_its_tunnel_rate():
    dot = ReadoutSimulator(0, "easy")
    truth = dot.truth
    stage = round(8 / truth.tunnel_rate * 250e3)
    segments = tuple(Segment({"P": level}, stage / 250e3) for level in (0.005, -0.005))
    mean = Guard(dot).measure(Shots(segments, 1000, at={"P": truth.transition})).values.mean(axis=0)[stage:]
    occupied = (mean[-20:].mean() - mean) / truth.step
    assert occupied[stage // 8] == pytest.approx(np.exp(-1), abs=0.06)


@pytest.mark.parametrize(
    "call",
    [
        lambda: ElzermanCycle(temperature=0),
        lambda: ElzermanCycle().shots(10**9),
        lambda: ElzermanCycle().shots(5, spin_up=2.0),
        lambda: ElzermanCycle().shots(5, spin_up=[0.5, 0.5]),
        lambda: SensorNoise(r=-1),
        lambda: ReadoutSimulator(0, "tough"),
    ],
)
def test_bad_settings_are_refused(call):
    with pytest.raises(InputError):
        call()
