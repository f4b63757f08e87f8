"""Coulomb peaks, against line shapes of known size and measured dots."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from spingym.analysis import find_peaks
from spingym.scans import Axis, Scan, load

GATE = np.linspace(0, 1, 600)
POSITIONS, HEIGHTS, WIDTHS = (0.2, 0.47, 0.8), (1.0, 0.4, 0.7), (0.02, 0.03, 0.04)


def find(x, y):
    return find_peaks(Scan(y, (Axis("gate", x),))).peaks


def positions(x, y):
    return [peak.position for peak in find(x, y)]


def noise(sigma, size=GATE.size, seed=0):
    return np.random.default_rng(seed).normal(0, sigma, size)


def thermal(x, position, height, width):
    return height / np.cosh(2 * np.arccosh(np.sqrt(2)) * (x - position) / width) ** 2


def three_peaks(x):
    return sum(thermal(x, *peak) for peak in zip(POSITIONS, HEIGHTS, WIDTHS, strict=True))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("name", ["qtt_sensing_dot", "nanotune_coulomb_oscillations"])
def test_measured_positions(data, manifest, name, sign):
    file = f"scans/coulomb_peak/{name}.npz"
    scan, answer = load(data / file), manifest[file]["answers"]["peak_positions"]
    assert positions(scan.x.values, sign * scan.values) == pytest.approx(answer["value"], abs=answer["tolerance"])


def test_measured_top_and_flank(data, manifest):
    file = "scans/coulomb_peak/qtt_sensing_dot.npz"
    (peak,) = find_peaks(load(data / file)).peaks
    for key, value in (("peak_value", peak.value), ("left_half_height_position", peak.flanks[0])):
        answer = manifest[file]["answers"][key]
        assert value == pytest.approx(answer["value"], abs=answer["tolerance"])


@pytest.mark.parametrize("sigma", [0, 0.01])
@pytest.mark.parametrize("background", [0 * GATE, 5 - 3 * GATE, (GATE - 0.3) ** 2], ids=["flat", "sloping", "curved"])
def test_position_height_and_width(background, sigma):
    peaks = find(GATE, three_peaks(GATE) + background + noise(sigma))
    assert [peak.position for peak in peaks] == pytest.approx(POSITIONS, abs=0.002)
    assert [peak.height for peak in peaks] == pytest.approx(HEIGHTS, rel=0.08)
    assert [peak.width for peak in peaks] == pytest.approx(WIDTHS, rel=0.08)


@settings(max_examples=30)
@given(
    unit=st.sampled_from([-1e3, -1, 1e-3]),
    gain=st.sampled_from([1e-12, -1e-9, -1, 1e6]),
    offset=st.floats(-100, 100),
    seed=st.integers(0, 99),
)
def test_order_polarity_units_and_offset_do_not_matter(unit, gain, offset, seed):
    y = three_peaks(GATE) + GATE + noise(0.01)
    order = np.random.default_rng(seed).permutation(GATE.size)
    peaks = find(unit * GATE[order], gain * (y[order] + offset))[:: int(np.sign(unit))]
    found = [(peak.position / unit, peak.height / abs(gain), peak.width / abs(unit)) for peak in peaks]
    expected = [(peak.position, peak.height, peak.width) for peak in find(GATE, y)]
    np.testing.assert_allclose(found, expected, rtol=0.01)


def test_uneven_spacing_repeats_glitches_and_missing_readings():
    x = np.sort(np.random.default_rng(2).uniform(0, 1, 500))
    y = three_peaks(x) + 2 * x + noise(0.005, x.size)
    y[[30, 300]] += 1.5, -2
    y[[5, 100, 240]] = np.nan
    assert positions(np.r_[x, x[::7]], np.r_[y, y[::7]]) == pytest.approx(POSITIONS, abs=0.003)


def test_peak_as_tall_as_the_noise():
    x = np.linspace(0, 1, 5000)
    assert positions(x, thermal(x, 0.4, 1, 0.04) + noise(0.5, x.size)) == pytest.approx([0.4], abs=0.008)


@pytest.mark.parametrize("sign", [1, -1])
def test_round_oscillations_peak_where_most_current_flows(sign):
    y = sign * (2 - np.cos(2 * np.pi * 10 * GATE) + noise(0.03))
    assert positions(GATE, y) == pytest.approx(np.arange(0.05, 1, 0.1), abs=0.004)


@pytest.mark.parametrize("fill", [np.nan, 0])
def test_sweep_aborted_on_a_flank(fill):
    y = np.where(GATE < 0.79, three_peaks(GATE) + 1 + noise(0.005), fill)
    assert positions(GATE, y) == pytest.approx(POSITIONS[:2], abs=0.002)


def test_staircase_has_no_peaks():
    assert find(GATE, sum(np.tanh((GATE - at) / 0.02) for at in (0.2, 0.4, 0.6, 0.8)) + noise(0.01)) == ()


@pytest.mark.parametrize("y", [[], [1.0], [np.nan] * 30])
def test_empty(y):
    assert find(np.arange(len(y)), y) == ()


@pytest.mark.parametrize("value", [0, 1e-9])
def test_constant(value):
    assert find(GATE, np.full(GATE.size, value)) == ()


@pytest.mark.parametrize(
    "shape",
    [lambda y: y, lambda y: y + 50 * GATE, lambda y: lfilter([1], [1, -0.8], y), lambda y: np.round(0.4 * y)],
    ids=["white", "on a slope", "filtered", "digitised"],
)
def test_noise(shape):
    assert [seed for seed in range(20) if find(GATE, shape(noise(1, seed=seed)))] == []


@pytest.mark.parametrize("seed", range(4))
def test_ripples_on_a_raised_background_are_no_peaks(seed):
    background = 1 + np.tanh((GATE - 0.65) / 0.1)
    ripples = lfilter([0.006], [1, -1.6, 0.7], noise(1, seed=seed)) / 2
    peaks = sum(thermal(GATE, at, height, 0.015) for at, height in ((0.15, 0.1), (0.3, 0.6), (0.45, 1)))
    y = peaks + background * (1 + ripples) + noise(0.002, seed=9)
    assert positions(GATE, y) == pytest.approx([0.15, 0.3, 0.45], abs=0.002)
