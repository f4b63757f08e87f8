"""`analyse diagram`, on honeycombs drawn here by enumeration and on measured ones."""

import json

import numpy as np
import pytest
from matplotlib.image import imread
from scipy.spatial.distance import cdist

from spingym.analysis import analyse
from spingym.analysis.dots import read_diagram
from spingym.cli import main
from spingym.errors import InputError
from spingym.scans import Axis, Scan, load

CHARGING = np.array([[1.0, 0.18], [0.18, 1.0]])
# Charging energies per millivolt.
LEVERS = np.array([[1.0, 0.3], [0.4, 1.0]]) / [[30], [24]]


def honeycomb(width=90.0, height=75.0, columns=128, rows=128):
    """Return a diagram, and the voltages of the triple points in it."""
    x, y = np.linspace(20, 20 + width, columns), np.linspace(15, 15 + height, rows)
    potentials = np.stack(np.meshgrid(x, y), axis=-1) @ LEVERS.T
    near = np.floor(potentials @ np.linalg.inv(CHARGING))[..., np.newaxis, :] + list(np.ndindex(2, 2))
    energies = ((near @ CHARGING / 2 - potentials[..., np.newaxis, :]) * near).sum(axis=-1)
    charges = np.take_along_axis(near, energies.argmin(axis=-1)[..., np.newaxis, np.newaxis], axis=2)[:, :, 0]
    signal = (0.6 * potentials - charges) @ (1.0, 0.6) + np.random.default_rng(0).normal(0, 0.08, (rows, columns))
    lower = np.array(list(np.ndindex(40, 40))) @ CHARGING + 0.5
    points = np.concatenate((lower, lower + 0.18)) @ np.linalg.inv(LEVERS).T
    inside = ((points > (x[0], y[0])) & (points < (x[-1], y[-1]))).all(axis=1)
    return Scan(signal, (Axis("P2", y, "mV"), Axis("P1", x, "mV"))), points[inside]


def assert_found(result, points, millivolts, share=0.9):
    near = cdist(result.triple_points, points) < millivolts
    assert near.any(axis=0).mean() >= share
    assert near.any(axis=1).mean() >= share


def test_a_honeycomb_gives_its_points_lines_virtual_gates_and_pulse_points():
    scan, points = honeycomb()
    result = read_diagram(scan)
    assert_found(result, points, 1.5)
    np.testing.assert_allclose(result.virtual_gates, [[1, 0.3], [0.4, 1]], atol=0.015)
    assert result.slopes["y"] == pytest.approx(-0.4, abs=0.015)
    # A dot's own line keeps its potential, and an interdot line raises both by the mutual energy.
    rises = np.abs(np.diff(np.array(result.triple_points)[np.array(result.lines)], axis=1)[:, 0] @ LEVERS.T)
    wanted = {"x": (0, 0.82), "y": (0.82, 0), "interdot": (0.18, 0.18)}
    assert set(result.line_kinds) == set(wanted)
    np.testing.assert_allclose(rises, [wanted[kind] for kind in result.line_kinds], atol=0.08)
    charges = np.array(result.cell_centres) @ LEVERS.T @ np.linalg.inv(CHARGING)
    assert len(np.unique(np.rint(charges), axis=0)) == len(charges) >= 4
    np.testing.assert_allclose(charges, np.rint(charges), atol=0.05)
    detunings = np.array([each.detuning_axis for each in result.anticrossings]) @ LEVERS.T
    np.testing.assert_allclose(detunings[:, 1] / detunings[:, 0], -1, atol=0.2)


@pytest.mark.parametrize(
    "change",
    [
        lambda s: Scan(1e-9 * (5 - s.values), s.axes),
        lambda s: Scan(np.gradient(s.values, axis=1) + np.gradient(s.values, axis=0), s.axes),
        lambda s: Scan(s.values[::-1], (Axis("P2", s.axes[0].values[::-1]), s.x)),
        lambda s: Scan(np.where(np.random.default_rng(0).random(s.values.shape) < 0.02, np.nan, s.values), s.axes),
    ],
    ids=["negated", "derivative", "descending", "gaps"],
)
def test_the_form_of_the_signal_does_not_matter(change):
    scan, points = honeycomb()
    assert_found(read_diagram(change(scan)), points, 2.0)


@pytest.mark.parametrize(
    "size", [(90, 75, 900, 60), (90, 75, 50, 50), (360, 300, 400, 400), (450, 70, 500, 80), (240, 200, 128, 128)]
)
def test_any_size_and_more_cells_than_queries(size):
    scan, points = honeycomb(*size)
    result = read_diagram(scan)
    assert_found(result, points, 3.0)
    assert len(result.lines) > 0.9 * len(points)
    np.testing.assert_allclose(result.virtual_gates, [[1, 0.3], [0.4, 1]], atol=0.03)


@pytest.mark.parametrize("kind", ["constant", "white", "wandering", "slope"])
def test_a_map_with_no_dots_has_no_triple_point(kind):
    noise = np.random.default_rng(1).normal(size=(100, 150))
    values = {"constant": 0 * noise, "white": noise, "wandering": noise.cumsum().reshape(100, 150)}
    values["slope"] = noise + np.arange(150)
    result = read_diagram(Scan(values[kind], (Axis("y", np.arange(100.0)), Axis("x", np.arange(150.0)))))
    assert (result.triple_points, result.lines, result.virtual_gates) == ((), (), None)


def test_too_small_a_map_a_line_and_wrong_weights_are_refused(tmp_path):
    with pytest.raises(InputError, match="8 or more"):
        read_diagram(honeycomb(rows=5)[0])
    with pytest.raises(InputError, match="diagram"):
        analyse("diagram", Scan(np.zeros(20), (Axis("x", np.arange(20.0)),)))
    (tmp_path / "other.onnx").write_text("text")
    with pytest.raises(InputError, match="not an ONNX network"):
        analyse("diagram", honeycomb()[0], weights=tmp_path / "other.onnx")


@pytest.mark.parametrize(
    "name",
    [
        "qtt_double_dot_overview",
        "qtt_double_dot_detail",
        "qtt_anticrossing_virtual_gates",
        "qtt_dac_vs_awg_single_line",
        "folk_dat6420",
    ],
)
def test_a_measured_diagram_gives_its_labelled_points(name, data, manifest):
    file = f"scans/stability_diagram/{name}.npz"
    answer, found = manifest[file]["answers"]["triple_points"], read_diagram(load(data / file)).triple_points
    for point in answer["value"]:
        assert (np.abs(np.subtract(found, point)) <= answer["tolerance"]).all(axis=1).any()
    assert len(found) == len(answer["value"]) or not answer["complete"]


def test_the_command_prints_json_and_draws(tmp_path, capsys):
    scan, points = honeycomb()
    np.savez(tmp_path / "map.npz", x=scan.x.values, y=scan.axes[0].values, z=scan.values)
    with pytest.raises(SystemExit) as stop:
        main(["analyse", "diagram", str(tmp_path / "map.npz"), "--json", "--plot", str(tmp_path / "map.png")])
    result = json.loads(capsys.readouterr().out)
    assert stop.value.code == 0
    assert len(result["triple_points"]) == pytest.approx(len(points), abs=2)
    assert np.shape(result["virtual_gates"]) == (2, 2)
    assert np.max(result["lines"]) < len(result["triple_points"])
    assert imread(tmp_path / "map.png").std() > 0.1
