"""Each kind knows when not to answer: on scans of other kinds and on noise, and `analyse` warns."""

import runpy
from pathlib import Path

import numpy as np
import pytest

from spingym import analyse
from spingym.analysis.kinds import BUILT_IN, KINDS
from spingym.scans import Axis, Scan, load

BENCHMARK = runpy.run_path(str(Path(__file__).resolve().parents[2] / "benchmarks" / "wrong_kind.py"))
STEPS = np.linspace(0, 100, 200)


# The confident finds that the benchmark counts on all the measured scans.
KNOWN = {
    "pinchoff": ("qtt_pat_background_2e",),
    "diagram": ("drl_map2",),
    "transition": ("folk_dat6420",),
    "diamonds": ("qflow_exp_1",),
}


def false_finds(cases):
    return [(kind, name) for kind in sorted(BUILT_IN) for name in BENCHMARK["false_finds"](kind, cases)[1]]


def test_scans_of_other_kinds_give_no_new_confident_find(data):
    # The first line and the first map from each lab in each folder. The benchmark takes them all.
    cases = {(case[0], case[1].split("_")[0], case[2].ndim): case for case in BENCHMARK["measured_scans"](data)[::-1]}
    assert len(cases) > 25
    assert [
        (kind, name) for kind, name in false_finds(cases.values()) if not name.startswith(KNOWN.get(kind, ()))
    ] == []


@pytest.mark.parametrize(
    ("kind", "file"),
    [
        ("donor", "bias_triangle/finfet_36__unblocked"),
        ("donor", "stability_diagram/qflow_exp_1"),
        ("donor", "stability_diagram/nanotune_016c1ca8604d"),
        ("diagram", "bias_triangle/drl_map1"),
    ],
)
def test_the_closest_lookalikes_are_not_confident(kind, file, data):
    assert KINDS[kind].find(BENCHMARK["shortened"](load(data / f"scans/{file}.npz"))).confidence < 0.5


def test_noise_gives_no_confident_find():
    assert false_finds(BENCHMARK["noise_scans"](3)) == []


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
