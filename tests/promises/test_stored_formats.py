"""What users stored with a release opens whole. The files in version-1 are never changed or made again."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import spingym
from spingym.analysis.transport import TriangleScorer
from spingym.devices import Stage, open_device
from spingym.experiments import pair, play
from spingym.experiments.runs import read_run
from spingym.experiments.training.rl import train_rl
from spingym.learned.dots.tracs import run_tracs
from spingym.learned.qubit import Classifiers
from spingym.learned.readout import ReadoutNetwork

STORED = Path(__file__).with_name("version-1")


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "stored"))
    monkeypatch.setenv("SPINGYM_STATE_DIR", str(tmp_path / "locks"))


def test_a_scan():
    scan = spingym.load("scan.nc")
    np.testing.assert_array_equal(scan.values, [[1e-12, 2e-12, 3e-12], [4e-12, 5e-12, np.nan]])
    assert (scan.unit, scan.x.name, scan.x.unit, list(scan.y.values)) == ("A", "LP", "mV", [0.1, 0.2])


def test_a_device_file():
    with open_device("device.toml") as device:
        assert device.description.control("field").ramp_rate == pytest.approx(0.005)
        assert device.description.control("RP").high == pytest.approx(0.48)


def test_a_run_with_its_journal_database_and_rack():
    run = read_run("run")
    assert run.result.verdict == "no_claim"
    assert Stage("barriers", (0,)) in run.events
    assert len(run.measurements) == 30
    assert spingym.load("run/measurements.db", signal="current").values.size
    assert "Search tree" in spingym.report("run").read_text(encoding="utf-8")
    again = spingym.tune("QubitTuneUp", device="device.toml", out="run", resume=True, max_lab_time=70)
    assert again.replayed > 0


def test_a_benchmark_and_its_file():
    assert "random" in spingym.report("bench").read_text(encoding="utf-8")
    assert len(Path("bench/episodes.csv").read_text(encoding="utf-8").splitlines()) == 5
    assert [row.episodes for row in spingym.bench("bench.toml", out="again", progress=False).rows] == [2, 2]


def test_a_sweep_and_its_file():
    assert "hill:step=" in spingym.report("sweep").read_text(encoding="utf-8")
    assert spingym.sweep("sweep.toml", out="again", progress=False).agent.startswith("hill:step=")


def test_a_policy_and_its_checkpoint():
    assert play(*pair("DonorBalance", "rl:policy=policy")).outcome.steps > 0
    train_rl("DonorBalance", "policy", algorithm="sac", steps=12, width=4, probes=0, evaluation=1, resume=True)
    assert Path("policy/curve.csv").read_text(encoding="utf-8").splitlines()[-1].startswith("sac,12,")


def test_the_weights_of_every_network():
    image = np.random.default_rng(0).standard_normal((32, 32))
    assert all(np.isfinite(part).all() for part in run_tracs(np.tile(image, (4, 4)), "weights/tracs.onnx"))
    assert ReadoutNetwork("weights/readout.onnx").log_odds(-np.ones((1, 400)))[0] < 0
    assert TriangleScorer(weights="weights/vae").targets.good_below > 0
    classifiers = Classifiers("weights/qubit")
    assert classifiers.coulomb_peaks(image.ravel()[:128]) < 0.5
    assert classifiers.double_dot(image) < 0.5
    assert classifiers.blockade(image, image) < 0.5
    assert 0 <= classifiers.switch(image) <= 1
