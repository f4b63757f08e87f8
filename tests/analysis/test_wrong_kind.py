"""Each kind knows when not to answer: on scans of other kinds and on noise, and `analyse` warns."""

import runpy
from pathlib import Path

import numpy as np
import pytest

from spingym import analyse
from spingym.analysis.kinds import BUILT_IN, KINDS
from spingym.scans import Axis, Scan

BENCHMARK = runpy.run_path(str(Path(__file__).resolve().parents[2] / "benchmarks" / "wrong_kind.py"))
STEPS = np.linspace(0, 100, 200)


def share_of_false_finds(cases):
    counts = [BENCHMARK["false_finds"](kind, cases) for kind in sorted(BUILT_IN)]
    return sum(len(confident) for _, confident, _ in counts) / sum(tried for tried, _, _ in counts)


def test_scans_of_other_kinds_seldom_give_a_confident_find(data):
    cases = BENCHMARK["measured_scans"](data)
    # Every line, and every fifth map: the benchmark takes them all.
    lines = [case for case in cases if case[2].ndim == 1]
    maps = [case for case in cases if case[2].ndim == 2]
    assert share_of_false_finds(lines + maps[::5]) <= 0.02


def test_noise_seldom_gives_a_confident_find():
    assert share_of_false_finds(BENCHMARK["noise_scans"](6)) <= 0.02


@pytest.mark.parametrize("kind", sorted(BUILT_IN))
def test_every_kind_says_why_it_finds_nothing(kind):
    row = KINDS[kind]
    shape = (40, 60)[-row.ndim[0] :]
    scan = Scan(np.random.default_rng(0).normal(size=shape), tuple(Axis(f"a{n}", np.arange(n)) for n in shape))
    result = row.find(*[scan] * len(row.files), **BENCHMARK["OPTIONS"].get(kind, {}))
    assert result.reason
    assert result.confidence < 0.5


def test_a_scan_of_another_kind_is_named():
    flips = np.sin(STEPS / 5) ** 2 + np.random.default_rng(0).normal(0, 0.03, 200)
    found = analyse("pinchoff", Scan(flips, (Axis("burst", STEPS, "ns"),)))
    assert found.warnings[0] == "The axis 'burst' is a time, but pinchoff expects a voltage."
    assert found.as_dict()["warnings"][-1] == "The scan looks like one for rabi. Try that kind."
    assert "looks like one for rabi" in str(found)


def test_a_doubtful_find_is_flagged_and_a_sure_one_is_not():
    line = 1 / (1 + (STEPS - 40) ** 2) + np.random.default_rng(0).normal(0, 0.01, 200)
    on_gate, on_drive = (analyse("peaks", Scan(line, (Axis("x", STEPS, unit),))) for unit in ("mV", "MHz"))
    assert (on_gate.warnings, len(on_gate.result.peaks)) == ((), 1)
    assert "warnings" not in str(on_gate)
    assert on_drive.result.confidence == 0.25
    assert "only 0.25" in on_drive.warnings[1]
    assert "resonance" in on_drive.warnings[2]
