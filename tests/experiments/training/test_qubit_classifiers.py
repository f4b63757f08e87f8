"""`spingym train` for the qubit classifiers, and the `analyse` kinds that use them."""

import json
from pathlib import Path

import numpy as np
import pytest

from spingym.analysis import analyse, qubit
from spingym.errors import InputError
from spingym.experiments.training.qubit import _train, train_classifier
from spingym.experiments.training.qubit._forest import export_forest, fit_forest
from spingym.learned._runtime import open_network
from spingym.learned.qubit.classifiers import SHIPPED
from spingym.scans import Axis, Scan


@pytest.fixture(autouse=True)
def few_test_devices(monkeypatch):
    monkeypatch.setattr(_train, "_TEST_DEVICES", 4)


def test_the_stored_forest_agrees_with_scikit_learn(tmp_path):
    features = np.random.default_rng(0).normal(size=(400, 5)).astype(np.float32)
    forest = fit_forest(features[:200], features[:200, 0] * features[:200, 1] > 0, seed=0)
    export_forest(forest, tmp_path / "forest.onnx")
    stored = open_network(tmp_path / "forest.onnx", "coulomb-peaks", 1).run(None, {"input": features})[0]
    assert stored.ravel() == pytest.approx(forest.predict_proba(features)[:, 1], abs=1e-5)


@pytest.mark.parametrize(("kind", "least"), [("coulomb-peaks", 0.7), ("blockade", 0.7)])
def test_a_short_training_learns(tmp_path, kind, least):
    assert train_classifier(kind, tmp_path, examples=500, epochs=10).accuracy > least


@pytest.mark.parametrize(
    ("kind", "ask"),
    [("regime", lambda *a, **k: qubit.find_regime(*a, **k).probability), ("switch", qubit.switch_probability)],
)
def test_own_weights_are_used_and_a_seed_repeats(tmp_path, kind, ask):
    places = np.arange(20)
    scan = Scan(np.exp(-np.hypot(*np.meshgrid(places - 9, places - 9))), (Axis("y", places), Axis("x", places)))
    for folder in "ab":
        train_classifier(kind, tmp_path / folder, examples=100, epochs=1)
    assert ask(scan, weights=tmp_path / "a") == ask(scan, weights=tmp_path / "b") != ask(scan)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"examples": 3}, "Give 100 to"), ({"epochs": np.nan}, "above zero"), ({"seed": 5}, "kept for tests")],
)
def test_bad_settings_are_refused_at_once(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        train_classifier("regime", tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_a_trained_classifier_is_not_overwritten(tmp_path):
    trained = Path(train_classifier("coulomb-peaks", tmp_path, examples=100).weights)
    before = trained.read_bytes()
    with pytest.raises(InputError, match="exists already"):
        train_classifier("coulomb-peaks", tmp_path, examples=200)
    assert trained.read_bytes() == before


def test_wrong_weights_are_refused(tmp_path):
    scan = Scan(np.eye(9), (Axis("y", range(9)), Axis("x", range(9))))
    with pytest.raises(InputError, match="holds none of"):
        qubit.find_regime(scan, weights=tmp_path)
    (tmp_path / "regime.onnx").write_bytes((SHIPPED / "switch.onnx").read_bytes())
    with pytest.raises(InputError, match="holds no regime network"):
        qubit.find_regime(scan, weights=tmp_path)


def test_the_shipped_weights_are_small():
    sizes = [file.stat().st_size for file in SHIPPED.glob("*.onnx")]
    assert len(sizes) == 4
    assert sum(sizes) < 2e6


@pytest.mark.parametrize(
    ("kind", "names", "keys"),
    [
        ("regime", ["stability_diagram/qflow_exp_4"], ["double_dot", "probability"]),
        ("psb", ["bias_triangle/psb_wide_pos__Bm40mT", "bias_triangle/psb_wide_pos__Bfinite"], ["blockade", "pairs"]),
        ("resonance", ["spectroscopy/psb_leakage_vs_field_box0"], ["found", "position"]),
        ("rabi", ["rabi/qtt_time_rabi"], ["found", "frequency", "visibility"]),
        ("rabi", ["rabi/gesi_nanowire_chevron"], ["found", "resonance"]),
    ],
)
def test_each_kind_gives_json_and_a_plot(data, kind, names, keys):
    found = analyse(kind, *(data / f"scans/{name}.npz" for name in names))
    fields = json.loads(json.dumps(found.as_dict(), allow_nan=False))
    assert all(fields[key] for key in keys)
    assert not found.figure().axes[0].get_title().startswith("No")
