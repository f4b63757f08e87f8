"""The classifiers, on measured scans and on simulated devices that they were not trained on."""

from dataclasses import replace

import numpy as np
import pytest

from spingym.analysis import qubit
from spingym.errors import InputError
from spingym.experiments.training.qubit import _scenes
from spingym.scans import Axis, Scan, load


def scan_of(values):
    return Scan(values, tuple(Axis(name, np.arange(n)) for name, n in zip("yx", values.shape, strict=False)))


def balanced(said, truth):
    said, truth = np.array(said), np.array(truth)
    return (said[truth].mean() + 1 - said[~truth].mean()) / 2


@pytest.fixture(scope="module")
def triangles(data):
    return lambda name: load(data / f"scans/bias_triangle/{name}.npz")


def test_blockade_in_the_measured_fins(data, manifest):
    files = [file for file in manifest if file.endswith("__blocked.npz")]
    pairs = [(load(data / file), load(data / file.replace("__blocked", "__unblocked"))) for file in files]
    said = [qubit.find_blockade(*pair).blockade for pair in pairs]
    assert balanced(said, [manifest[file]["answers"]["psb"]["value"] for file in files]) >= 0.95


def test_blockade_in_the_measured_nanowire(triangles):
    zero, finite = triangles("gesi_highres__B0"), triangles("gesi_highres__Bfinite")
    assert qubit.blockade_probability(zero, finite) > 0.9
    assert qubit.base_suppression(zero, finite) > 0.05
    for pair in ((finite, zero), (finite, finite)):
        assert not qubit.find_blockade(*pair).blockade
        assert qubit.base_suppression(*pair) < 0.05


def test_the_blockaded_pair_among_measured_ones(triangles, manifest):
    name = "psb_wide_pos"
    answers = manifest[f"scans/bias_triangle/{name}__Bfinite.npz"]["answers"]
    boxes = np.array(answers["pair_boxes"]["value"])[answers["psb_per_pair"]["value"]]
    result = qubit.find_blockade(triangles(f"{name}__Bm40mT"), triangles(f"{name}__Bfinite"))
    centres = [pair.centre for pair in result.pairs if pair.blockade]
    assert len(centres) == len(boxes)
    assert all(
        (box[:2] < centre).all() and (centre < box[2:]).all() for box, centre in zip(boxes, centres, strict=True)
    )


def test_two_scans_may_differ_in_unit_resolution_and_order(triangles):
    zero, finite = triangles("gesi_highres__B0"), triangles("gesi_highres__Bfinite")
    axes = tuple(Axis(axis.name, 1e3 * axis.values[::-2], "mV") for axis in zero.axes[::-1])
    other = Scan(1e12 * zero.values[::-2, ::-2].T, axes, unit="pA")
    assert qubit.find_blockade(other, finite).blockade
    assert not qubit.find_blockade(replace(other, values=1e12 * finite.values[::-2, ::-2].T), finite).blockade
    with pytest.raises(InputError, match="different gate voltages"):
        qubit.find_blockade(replace(other, axes=tuple(replace(axis, unit="V") for axis in axes)), finite)


def test_the_measured_regimes(data, manifest):
    labels = {
        file: entry["answers"]["regime"]["value"]
        for file, entry in manifest.items()
        if file.startswith("scans/") and "regime" in entry.get("answers", {})
    }
    right = [
        qubit.find_regime(load(data / file)).double_dot == (label == "double")
        for file, label in labels.items()
        if label in ("single", "double")
    ]
    assert np.mean(right) >= 0.85


@pytest.mark.parametrize("name", ["gesi_wide__Bfinite", "psb_wide_pos__Bfinite", "finfet_20__unblocked"])
def test_measured_triangles_are_a_double_dot_however_they_are_turned(triangles, name):
    scan = triangles(name).ascending()
    regime = qubit.find_regime(scan)
    assert regime.double_dot
    turned = qubit.find_regime(scan_of(5 - 1e9 * scan.values.T[::-1]))
    assert turned.probability == pytest.approx(regime.probability, abs=0.02)


def test_measured_coulomb_peaks_and_a_pinch_off_curve(data):
    assert qubit.coulomb_peak_probability(load(data / "scans/coulomb_peak/nanotune_coulomb_oscillations.npz")) > 0.5
    assert qubit.coulomb_peak_probability(load(data / "scans/pinchoff/qtt_B8.npz")) < 0.5


@pytest.mark.parametrize(
    ("draw", "judge", "least"),
    [
        (_scenes.plunger_lines, lambda scan: qubit.coulomb_peak_probability(scan) > 0.5, 0.88),
        (_scenes.regime_maps, lambda scan: qubit.find_regime(scan).double_dot, 0.85),
        (_scenes.switch_crops, lambda scan: qubit.switch_probability(scan) > 0.5, 0.7),
        (_scenes.blockade_pairs, lambda *scans: qubit.blockade_probability(*scans) > 0.5, 0.95),
        (lambda *how: _scenes.blockade_pairs(*how, 7.5e-4), lambda *scans: qubit.base_suppression(*scans) > 0.05, 0.88),
    ],
    ids=["peaks", "regime", "switch", "blockade", "suppression"],
)
def test_simulated_nanowires(draw, judge, least):
    trials = [trial for seed in range(15) for trial in draw(np.random.default_rng(seed), False)]
    said = [judge(*map(scan_of, trial[:-1])) for trial in trials]
    assert balanced(said, [trial[-1] for trial in trials]) >= least


def test_a_measured_pair_that_is_torn_shows_a_switch(triangles):
    scan = triangles("gesi_highres__Bfinite")
    jumps = np.cumsum(np.random.default_rng(0).random(scan.values.shape) < 0.03).reshape(scan.values.shape) % 2
    torn = replace(scan, values=np.where(jumps, np.roll(scan.values, 3, axis=1), scan.values))
    assert qubit.switch_probability(scan) < 0.5 < qubit.switch_probability(torn)
