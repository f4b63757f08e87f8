"""The foot of a pinch-off curve, against closed forms and measured gates."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit, logit

from spingym.analysis import find_pinch_off
from spingym.scans import Axis, Scan, load

CLOSING = ["qtt_B8", "folk_dat717", "folk_dat724", "nanotune_good"]
GATE = np.linspace(0, 1, 400)


def find(x, y):
    return find_pinch_off(Scan(y, (Axis("gate", x),)))


def noise(sigma, size=GATE.size, seed=0):
    return np.random.default_rng(seed).normal(0, sigma, size)


def logistic(x, centre=0.5, width=0.03):
    return expit((x - centre) / width)


FOOT = 0.5 + 0.03 * logit(0.02)


@pytest.mark.parametrize("name", CLOSING)
def test_measured_gates(data, manifest, name):
    file = f"scans/pinchoff/{name}.npz"
    result = find_pinch_off(load(data / file))
    for key, value in (("pinchoff_voltage", result.pinch_off), ("midpoint_30_percent", result.midpoint)):
        if answer := manifest[file]["answers"].get(key):
            assert value == pytest.approx(answer["value"], abs=answer["tolerance"])


@pytest.mark.parametrize("sign", [1, -1])
def test_measured_gate_that_never_closes(data, sign):
    scan = load(data / "scans/pinchoff/nanotune_poor.npz")
    result = find(scan.x.values, sign * scan.values)
    assert (result.found, result.pinch_off) == (False, None)
    assert "zero" in result.reason


@pytest.mark.parametrize("name", CLOSING)
def test_few_shuffled_and_repeated_points_of_measured_gates(data, manifest, name):
    file = f"scans/pinchoff/{name}.npz"
    scan, answer = load(data / file).ascending(), manifest[file]["answers"]["pinchoff_voltage"]
    rng = np.random.default_rng(1)
    for _ in range(20):
        near = answer["value"] + answer["tolerance"] * rng.uniform(-3, 3, 14)
        x = rng.permutation(np.r_[np.linspace(*scan.x.values[[0, -1]], 9), near, near[:4]])
        result = find(x, np.interp(x, scan.x.values, scan.values))
        assert result.pinch_off == pytest.approx(answer["value"], abs=answer["tolerance"])


@pytest.mark.parametrize(("size", "sigma"), [(60, 0), (400, 0.003), (400, 0.02), (5000, 0.05)])
def test_logistic_curve(size, sigma):
    x = np.linspace(0, 1, size)
    result = find(x, logistic(x) + noise(sigma, size))
    assert result.pinch_off == pytest.approx(FOOT, abs=0.015)
    assert result.midpoint == pytest.approx(0.5 + 0.03 * logit(0.3), abs=0.005)


@given(
    polarity=st.sampled_from([1, -1]),
    unit=st.sampled_from([1e-3, 1, 1e3]),
    gain=st.sampled_from([1e-12, -1e-9, -1, 1e6]),
    offset=st.floats(-0.3, 0.3),
    seed=st.integers(0, 99),
)
def test_order_polarity_units_and_offset_do_not_matter(polarity, unit, gain, offset, seed):
    y = logistic(GATE) + noise(0.004)
    order = np.random.default_rng(seed).permutation(GATE.size)
    result = find(polarity * unit * GATE[order], gain * (y[order] + offset))
    assert result.pinch_off == pytest.approx(polarity * unit * find(GATE, y).pinch_off, rel=1e-6)
    assert result.closed_signal / gain == pytest.approx(offset, abs=0.003)


def test_plateaus_do_not_hide_the_first_step():
    y = sum(logistic(GATE, centre, 0.005) for centre in (0.3, 0.55, 0.7, 0.9)) / 4
    assert find(GATE, y + noise(0.002)).pinch_off == pytest.approx(0.3 + 0.005 * logit(0.08), abs=0.005)


def test_current_starts_at_the_first_coulomb_peak():
    y = logistic(GATE, 0.6, 0.02) + sum(0.15 * np.exp(-(((GATE - at) / 0.008) ** 2)) for at in (0.4, 0.45, 0.5))
    expected = 0.4 - 0.008 * np.sqrt(np.log(0.15 / 0.02))
    assert find(GATE, y + noise(0.002)).pinch_off == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize("shift", [0, 0.001])
def test_sweep_there_and_back_lies_between_its_branches(shift):
    x = np.r_[GATE, GATE[::-1] + shift]
    y = np.r_[logistic(GATE, 0.54), logistic(GATE[::-1])] + noise(0.002, x.size)
    assert FOOT - 0.005 < find(x, y).pinch_off < FOOT + 0.04


def test_glitches_and_missing_readings():
    y = logistic(GATE) + noise(0.002)
    y[[0, 40, 90]] = 2, -3, 1
    y[[10, 150, 151, 300]] = np.nan
    assert find(GATE, y).pinch_off == pytest.approx(FOOT, abs=0.01)


@pytest.mark.parametrize("fill", [np.nan, 0])
def test_sweep_aborted_before_the_gate_closed(fill):
    y = logistic(GATE) + noise(0.002)
    y[GATE < 0.52] = fill
    assert not find(GATE[::-1], y[::-1]).found


@pytest.mark.parametrize(
    "y",
    [0.4 + 0.6 * logistic(GATE), GATE, logistic(GATE, 0.1, 0.1), np.exp(-(((GATE - 0.5) / 0.05) ** 2))],
    ids=["pedestal", "ramp", "cut short", "peak"],
)
def test_curves_that_never_close(y):
    assert not find(GATE, y + noise(0.003)).found


@pytest.mark.parametrize("y", [[], [1.0], [np.nan] * 30])
def test_empty(y):
    assert not find(np.arange(len(y)), y).found


@pytest.mark.parametrize("value", [0, 1e-9])
def test_constant(value):
    assert not find(GATE, np.full(GATE.size, value)).found


@pytest.mark.parametrize("size", [40, 400, 5000])
def test_noise(size):
    assert not any(find(np.arange(size), noise(1, size, seed)).found for seed in range(30))


@pytest.mark.parametrize("polarity", [1, -1])
def test_sweep_stopped_as_the_current_reached_zero(polarity):
    x = GATE[GATE > FOOT - 0.004]
    result = find(polarity * x, logistic(x) + noise(0.001, x.size))
    assert result.pinch_off == pytest.approx(polarity * FOOT, abs=0.005)
    assert 0.5 < result.confidence <= 0.7


@pytest.mark.parametrize("leak", [0.5, -0.3])
def test_a_leak_at_the_far_end_does_not_move_the_foot(leak):
    y = logistic(GATE) + leak * np.exp(-GATE / 0.03) + noise(0.002)
    assert find(GATE, y).pinch_off == pytest.approx(FOOT, abs=0.01)
