"""Resonances and Danon gaps, against line shapes of known size, the simulator and measured qubits."""

import numpy as np
import pytest
from scipy.signal import lfilter

from spingym.analysis.qubit import find_danon_gap, find_resonance
from spingym.experiments.training.qubit._scenes import danon_maps
from spingym.scans import Axis, Scan, load

FIELDS = np.linspace(0, 0.4, 300)
GAP_FIELDS = Axis("B", np.linspace(-0.1, 0.1, 68), "T")
DETUNING = Axis("detuning", np.linspace(-2, 4, 60), "mV")


def find(y, x=FIELDS):
    return find_resonance(Scan(y, (Axis("B", x, "T"),)))


def line(centre, width, x=FIELDS):
    return np.exp(-4 * np.log(2) * ((x - centre) / width) ** 2)


def noise(seed, memory=0.4):
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], np.random.default_rng(seed).normal(size=300))


def leakage(passing):
    """A base line that passes this share at each field, before a triplet line that always flows."""
    values = 20 * np.outer(passing, line(0, 1.2, DETUNING.values)) + 30 * line(3.5, 1.5, DETUNING.values)
    return Scan(values + np.random.default_rng(0).normal(0, 0.5, values.shape), (GAP_FIELDS, DETUNING))


def test_every_measured_answer(data, manifest):
    entries = [entry for file, entry in manifest.items() if file.startswith("scans/spectroscopy/")]
    assert len(entries) >= 11
    for entry in entries:
        answers, result = entry["answers"], find_resonance(load(data / entry["file"]))
        present = (answers.get("resonance_present") or answers.get("psb") or {"value": True})["value"]
        assert present in ("ambiguous", result.found), entry["file"]
        for key in answers.keys() & {"resonance_position", "resonance_frequency", "dip_field"}:
            assert result.position == pytest.approx(answers[key]["value"], abs=answers[key]["tolerance"])


@pytest.mark.parametrize("height", [12, -12])
@pytest.mark.parametrize("width", [0.005, 0.02, 0.1])
def test_position_width_and_height(height, width):
    result = find(height * line(0.17, width) + 30 * FIELDS + 100 + noise(0))
    assert result.position == pytest.approx(0.17, abs=width / 5)
    assert (result.width, result.height) == pytest.approx((width, height), rel=0.25)


def test_a_second_spin_is_listed():
    result = find(15 * line(0.1, 0.02) + 11 * line(0.27, 0.02) + noise(1))
    assert (result.position, *result.others) == pytest.approx((0.1, 0.27), abs=0.003)


def test_a_lone_reading_is_no_line():
    spike = 40.0 * (np.arange(300) == 220)
    assert not find(spike + noise(2)).found
    assert find(spike + 10 * line(0.1, 0.01) + noise(2)).position == pytest.approx(0.1, abs=0.002)


@pytest.mark.parametrize("memory", [0, 0.4, 0.85])
def test_filtered_noise_is_no_line(memory):
    assert sum(find(noise(seed, memory)).found for seed in range(30)) <= 1


@pytest.mark.parametrize(
    "y", [FIELDS, (FIELDS - 0.2) ** 2, FIELDS > 0.15, line(0, 0.05)], ids=["slope", "bend", "step", "edge"]
)
def test_backgrounds_are_no_line(y):
    assert not find(30 * y / y.max() + noise(3)).found


def test_a_chevron_gives_its_resonance():
    bursts, fields = np.linspace(0, 40, 30), np.linspace(0.1, 0.2, 50)
    values = np.outer(line(0.14, 0.015, fields), np.sin(bursts / 5) ** 2) + np.random.default_rng(4).normal(
        0, 0.1, (50, 30)
    )
    chevron = Scan(values.T, (Axis("burst", bursts, "ns"), Axis("B", fields, "T")))
    assert find_resonance(chevron).position == pytest.approx(0.14, abs=0.002)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("way", [1, -1])
def test_danon_and_nazarov_s_dip(sign, way):
    scan = leakage(1 - 8 / 9 / (1 + ((GAP_FIELDS.values - 0.008) / 0.02) ** 2))
    values = sign * scan.values[:, ::way] + 40
    gap = find_danon_gap(Scan(values, scan.axes))
    assert gap.found
    assert gap.position == pytest.approx(0.008, abs=0.003)
    assert gap.width == pytest.approx(0.04, rel=0.25)
    assert find_danon_gap(Scan(values.T, scan.axes[::-1])) == gap


@pytest.mark.parametrize(
    "passing",
    [np.ones(68), 0.2 + 0.8 * (GAP_FIELDS.values > 0.03), 1 - 0.8 * line(0.05, 0.02, GAP_FIELDS.values)],
    ids=["steady", "step", "dip far from zero"],
)
def test_other_field_dependence_is_no_gap(passing):
    assert not find_danon_gap(leakage(passing)).found


def test_the_gap_tells_simulated_blockade_from_its_look_alikes():
    found = {"blockaded": [], "free": [], "orbital": []}
    for seed in range(15):
        for values, kind in danon_maps(np.random.default_rng(seed)):
            found[kind].append(find_danon_gap(Scan(values, (GAP_FIELDS, DETUNING))).found)
    assert np.mean(found["blockaded"]) > 0.8
    assert found["orbital"]
    assert not any(found["free"] + found["orbital"])


def test_ten_lines_are_all_listed():
    centres = np.linspace(0.03, 0.37, 10) + np.random.default_rng(0).uniform(-0.008, 0.008, 10)
    result = find(sum((10 + 2 * k) * line(centre, 0.005) for k, centre in enumerate(centres)) + noise(5, 0))
    assert sorted(each.position for each in result.lines) == pytest.approx(centres, abs=0.001)
