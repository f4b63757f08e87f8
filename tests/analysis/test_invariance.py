"""Results must not change when a scan is rounded to float32, resampled, cropped by a margin, or transposed."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import ndimage

from spingym.analysis.kinds import KINDS
from spingym.scans import Axis, Scan, load


def rounded(scan, rng):
    """Round to float32, after a gain that makes the rounding differ from one example to the next."""
    gain = rng.uniform(1, 2)
    return Scan((gain * scan.values).astype(np.float32) / gain, scan.axes, scan.name, scan.unit)


def resampled(scan, rng):
    """Interpolate to between 0.75 and 1.5 times as many points along each axis."""
    places = [np.linspace(0, len(axis) - 1, round(len(axis) * rng.uniform(0.75, 1.5))) for axis in scan.axes]
    values = ndimage.map_coordinates(scan.values, np.meshgrid(*places, indexing="ij"), order=1, mode="nearest")
    axes = [
        Axis(axis.name, np.interp(at, np.arange(len(axis)), axis.values), axis.unit)
        for axis, at in zip(scan.axes, places, strict=True)
    ]
    return Scan(values, tuple(axes), scan.name, scan.unit)


def cropped(scan, rng):
    """Cut up to 4% off each end of each axis."""
    parts = [
        slice(*(np.array([0, len(axis)]) + (rng.uniform(0, 0.04, 2) * len(axis)).astype(int) * [1, -1]))
        for axis in scan.axes
    ]
    axes = tuple(Axis(axis.name, axis.values[part], axis.unit) for axis, part in zip(scan.axes, parts, strict=True))
    return Scan(scan.values[tuple(parts)], axes, scan.name, scan.unit)


def transposed(scan, rng):
    return Scan(scan.values.T, scan.axes[::-1], scan.name, scan.unit)


def reversed_line(scan, rng):
    return Scan(scan.values[::-1], (Axis(scan.x.name, scan.x.values[::-1], scan.x.unit),), scan.name, scan.unit)


def donor_map():
    gate = np.linspace(-100, 100, 110)
    phase = (gate[:, None] + 0.5 * gate) / 100 - 0.35 * (gate > 20 - 0.3 * gate[:, None]) + 0.3
    values = 1 / (1 + ((phase - np.rint(phase)) * 20) ** 2) + np.random.default_rng(0).normal(0, 0.03, phase.shape)
    return Scan(values, (Axis("PL", gate, "mV"), Axis("DFL", gate, "mV")))


def trace():
    rng = np.random.default_rng(1)
    levels = np.repeat(np.arange(40) % 2, 15 + rng.exponential(40, 40).astype(int))
    return Scan(levels + rng.normal(0, 0.1, len(levels)), (Axis("time", np.arange(len(levels)), "ms"),))


def places(points):
    return np.reshape(points, (-1, 2))


# The kind, its scan, the numbers that it finds, and how far each may move: the tolerance of the measured answer.
CASES = [
    ("pinchoff", "pinchoff/qtt_B8", lambda r: [r.pinch_off], 20),
    ("pinchoff", "pinchoff/folk_dat724", lambda r: [r.pinch_off], 15),
    ("peaks", "coulomb_peak/nanotune_coulomb_oscillations", lambda r: [p.position for p in r.peaks], 0.001),
    ("peaks", "coulomb_peak/qtt_sensing_dot", lambda r: [p.position for p in r.peaks], 1.5),
    ("telegraph", trace, lambda r: r.levels, 0.05),
    ("resonance", "spectroscopy/delft_edsr_row20", lambda r: [line.position for line in r.lines], 5e5),
    ("resonance", "spectroscopy/hrl_two_spins", lambda r: [line.position for line in r.lines], 0.3),
    ("resonance", "rabi/hrl_chevron", lambda r: [r.position], 0.1),
    ("rabi", "rabi/qtt_time_rabi", lambda r: [r.frequency], 0.1),
    ("rabi", "rabi/hrl_chevron", lambda r: [r.frequency], 0.026),
    ("donor", donor_map, lambda r: places(r.transitions), 4),
    ("donor", "stability_diagram/hrl_sensor_map", lambda r: places(r.transitions), 0),
    ("triangles", "bias_triangle/gesi_highres__Bfinite", lambda r: places([p.centre for p in r.pairs]), 0.003),
    ("triangles", "bias_triangle/finfet_32__unblocked", lambda r: places([p.centre for p in r.pairs]), 25),
    ("triangles", "stability_diagram/hrl_sensor_map", lambda r: places([p.centre for p in r.pairs]), 0),
    ("regime", "stability_diagram/nanotune_01651332281f", lambda r: [r.double_dot], 0),
    ("regime", "stability_diagram/nanotune_01658a368f24", lambda r: [r.double_dot], 0),
    ("diagram", "stability_diagram/qua_ge_b0_backward", lambda r: places(r.triple_points), 0.3),
    ("diagram", "stability_diagram/qtt_anticrossing_virtual_gates", lambda r: places(r.triple_points), 1.5),
]


@pytest.mark.parametrize("change", [rounded, resampled, cropped, transposed])
@pytest.mark.parametrize(
    ("kind", "source", "numbers", "tolerance"), CASES, ids=[f"{c[0]}-{getattr(c[1], '__name__', c[1])}" for c in CASES]
)
def test_what_is_found_stays(kind, source, numbers, tolerance, change, data):
    scan = source() if callable(source) else load(data / f"scans/{source}.npz")
    if change is transposed and scan.ndim == 1:
        change = reversed_line
    expected = np.array(numbers(KINDS[kind].find(scan)), float)

    @settings(max_examples=3 if change in (rounded, resampled, cropped) else 1, phases=[Phase.generate])
    @given(seed=st.integers(0, 10**6))
    def check(seed):
        found = np.array(numbers(KINDS[kind].find(change(scan, np.random.default_rng(seed)))), float)
        if change is transposed and found.ndim == 2:
            found = found[:, ::-1]
        assert found.shape == expected.shape
        for feature in expected:
            assert np.abs(found - feature).reshape(len(found), -1).max(axis=1).min() <= tolerance

    check()


@pytest.mark.parametrize("change", [rounded, resampled, cropped, transposed])
@pytest.mark.parametrize(
    ("pair", "blockade"),
    [("gesi_highres__B0 gesi_highres__Bfinite", True), ("finfet_20__blocked finfet_20__unblocked", False)],
)
def test_the_verdict_on_blockade_stays(pair, blockade, change, data):
    both = [load(data / f"scans/bias_triangle/{name}.npz") for name in pair.split()]
    for seed in range(3):
        assert KINDS["psb"].find(*(change(scan, np.random.default_rng(seed)) for scan in both)).blockade == blockade


@pytest.mark.parametrize("change", [rounded, cropped])
def test_a_rare_level_never_hides_the_common_ones(change, data):
    scan = load(data / "scans/telegraph/clock_5514_rf.npz")
    start = Scan(scan.values[:6000], (Axis("time", scan.x.values[:6000], "s"),))
    for seed in range(3):
        found = KINDS["telegraph"].find(change(start, np.random.default_rng(seed)))
        assert found.levels == pytest.approx([-0.011493, 0.0019356, 0.0080413], abs=0.0015)


def test_the_labels_of_shots_survive_rounding(data):
    scan = load(data / "scans/elzerman/qtt_elzerman_detuning_scan.npz")
    plain, changed = (
        KINDS["readout"].find(each, window=(0.00035, 0.00115))
        for each in (scan, rounded(scan, np.random.default_rng(0)))
    )
    assert np.mean(np.equal(plain.labels, changed.labels)) > 0.99
    assert plain.confidence > 0.5
