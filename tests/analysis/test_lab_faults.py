"""Scans with the faults of a real lab: unsettled readings, glitches, tilted floors and curved backgrounds."""

import numpy as np
import pytest

from spingym.analysis import fits
from spingym.analysis.captions import caption, frequency_caption
from spingym.analysis.qubit import find_resonance
from spingym.analysis.transport import find_triangles
from spingym.analysis.transport.mending import mended
from spingym.scans import Axis, Scan

GATE = np.linspace(-1, 1, 60)
X, Y = np.meshgrid(GATE, GATE)
PAIR = ((X > -0.5) & (Y < 0.5) & (Y > X)) + np.random.default_rng(1000).normal(0, 0.005, X.shape)
PLUNGERS = Axis("RP", GATE, "mV"), Axis("LP", GATE, "mV")


def line(x, y, unit, noise=0.01, name="signal"):
    return Scan(y + np.random.default_rng(1000).normal(0, noise, len(x)), (Axis("x", x, unit),), name)


@pytest.mark.parametrize(
    "fault",
    [
        -2.0 * (X.min() == X),
        1.5 * (GATE[50] == Y),
        0.4 * X - 0.3 * Y,
        np.random.default_rng(1001).normal(0, 0.1, (60, 1)),
        np.random.default_rng(1002).normal(0, 0.1, 60),
    ],
    ids=["unsettled first reading", "stray row", "tilted floor", "offsets of rows", "offsets of columns"],
)
def test_a_pair_is_found_through_an_amplifiers_fault(fault):
    (pair,) = find_triangles(Scan(PAIR + fault, PLUNGERS)).pairs
    np.testing.assert_allclose(pair.centre, (-1 / 6, 1 / 6), atol=0.04)
    assert pair.current == pytest.approx(1, abs=0.2)


def test_a_map_with_no_fault_is_left_as_it_is():
    scan = Scan(PAIR, PLUNGERS)
    assert mended(scan) is scan


def test_a_resonance_on_a_curved_background():
    x = np.linspace(-1, 1, 300)
    found = find_resonance(line(x, 1 / (1 + ((x - 0.3) / 0.04) ** 2) + 2 * x**2 + x, "GHz", 0.03))
    assert found.position == pytest.approx(0.3, abs=0.01)
    assert not find_resonance(line(x, 2 * x**2 + x, "GHz", 0.03)).found


def test_a_resonance_among_more_glitches_than_there_are_lines_to_fit():
    x = np.linspace(-1, 1, 600)
    glitches = 3.0 * (np.arange(600) % 29 == 7)
    found = find_resonance(line(x, 1 / (1 + ((x - 0.3) / 0.04) ** 2) + glitches, "GHz", 0.03))
    assert (found.position, found.others) == (pytest.approx(0.3, abs=0.01), ())


@pytest.mark.parametrize("wrong", [[0], [12, 13], [3, 30]], ids=["first", "two in a row", "two apart"])
def test_a_decay_with_wrong_readings(wrong):
    wait = np.linspace(0, 50, 40)
    signal = np.exp(-wait / 10)
    signal[wrong] += 1.5
    assert fits.fit_decay(line(wait, signal, "us")).decay_time == pytest.approx(10, rel=0.1)


def test_a_decay_of_six_waits_holds_its_exponent():
    wait = np.array([0, 3, 6, 12, 24, 48])
    found = fits.fit_decay(line(wait, np.exp(-wait / 10), "us", 0.003))
    assert found.decay_time == pytest.approx(10, rel=0.05)
    assert "held at 1" in found.note


def test_wild_shots_do_not_hide_the_levels():
    rng = np.random.default_rng(1000)
    shots = 5.0 * (rng.random(5000) < 0.4) + rng.normal(size=5000) * np.where(rng.random(5000) < 0.01, 200, 1)
    assert fits.fit_histogram(Scan(shots, (Axis("shot", np.arange(5000)),))).levels == pytest.approx((0, 5), abs=0.15)


def test_a_histogram_whose_range_cuts_its_peaks():
    rng = np.random.default_rng(1000)
    counts, edges = np.histogram(5.0 * (rng.random(20_000) < 0.4) + rng.normal(size=20_000), 50, (-1, 6))
    found = fits.fit_histogram(Scan(counts, (Axis("sensor", (edges[1:] + edges[:-1]) / 2, "mV"),), "counts"))
    assert found.levels == pytest.approx((0, 5), abs=0.1)


def test_a_third_level_leaves_the_two_in_doubt():
    rng = np.random.default_rng(1000)
    shots = rng.choice([0, 7, 14], 10_000, p=[0.5, 0.4, 0.1]) + rng.normal(size=10_000)
    assert fits.fit_histogram(Scan(shots, (Axis("shot", np.arange(10_000)),))).confidence < 0.5


def test_diamonds_in_the_derivative_along_the_gate():
    gate, bias = np.linspace(0, 100, 201), np.linspace(-4, 4, 101)[:, np.newaxis]
    current = sum(
        np.tanh((bias / 2 - 0.1 * (gate - peak)) / 0.1) + np.tanh((bias / 2 + 0.1 * (gate - peak)) / 0.1)
        for peak in np.arange(-12.5, 125, 25)
    )
    slope = np.gradient(current, axis=1) + np.random.default_rng(1000).normal(0, 0.01, current.shape)
    found = fits.fit_diamonds(Scan(slope, (Axis("bias", bias[:, 0], "mV"), Axis("gate", gate, "mV"))))
    assert (found.addition_voltage, found.lever_arm) == pytest.approx((25, 0.1), rel=0.1)


def test_captions_round_to_the_error_in_a_handy_unit():
    assert caption("width", 0.12359, "mV", error=0.0141) == "width 124 ± 14 µV"
    assert caption("at", 17.05571e9, "Hz", precision=2e6) == "at 17.0557 GHz"
    assert caption("exponent", 0.92986, error=0.05) == "exponent 0.930 ± 0.050"
    assert frequency_caption("f", 0.07278, "ns", 0.0012) == "f 72.8 ± 1.2 MHz"
