"""Bias triangles: drawn ones of known geometry, measured ones, and maps that have none."""

import json
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.image import imread
from scipy import ndimage

from spingym import scans
from spingym.analysis.transport import TriangleScorer, find_triangles
from spingym.analysis.transport._checks import measure_patch
from spingym.analysis.transport.frame import Frame
from spingym.analysis.transport.picture import Picture
from spingym.cli import main
from spingym.errors import InputError
from spingym.learned.transport import WORST_SCORE
from spingym.scans import Axis, Scan

# The side of a drawn triangle, the step to its twin, and the detuning of the excited line, in mV.
SIDE, TWIN, EXCITED = 12.0, 4.0, 5.0


def drawn(x, y, gap=0.2, twin=TWIN):
    """Return the current of a pair whose base runs along y = x around the origin, with its tips to the upper left."""
    inside = np.zeros(np.broadcast(x, y).shape, bool)
    for shift in (-twin / 2, twin / 2):
        inside |= (x - shift > -SIDE / 2) & (y - shift < SIDE / 2)
    detuning = y - x
    lines = sum(np.exp(-(((detuning - at) / 0.9) ** 2)) for at in (0, EXCITED))
    return inside * np.maximum(lines, gap * (detuning > 0))


def map_of(function, span=16.0, points=80, noise=0.005):
    x = np.linspace(-span, span, points)
    values = function(*np.meshgrid(x, x)) + np.random.default_rng(0).normal(0, noise, (points, points))
    return Scan(values, (Axis("RP", x, "mV"), Axis("LP", x, "mV")), "current", "nA")


@pytest.mark.parametrize(("side", "sign"), [(1, 1), (-1, 1), (1, -1)])
def test_a_drawn_pair_has_its_lines_and_its_axis(side, sign):
    found = find_triangles(map_of(lambda x, y: 3 + sign * drawn(side * x, side * y)))
    (pair,) = found.pairs
    detuning = np.array([-side, side])
    assert found.sign == sign
    np.testing.assert_allclose(np.array(pair.base) @ detuning, 0, atol=0.7)
    np.testing.assert_allclose(np.array(pair.excited_lines[0]) @ detuning, EXCITED, atol=0.7)
    np.testing.assert_allclose(np.array(pair.detuning_axis) @ detuning, [0, SIDE], atol=2)
    np.testing.assert_allclose(pair.centre, 2.2 * detuning, atol=0.8)
    x, y = np.transpose(pair.polygon)
    area = abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2
    assert area == pytest.approx(SIDE**2 - (SIDE - TWIN) ** 2 / 2, rel=0.35)
    assert 3 <= len(pair.polygon) <= 6


@pytest.mark.parametrize("gap", [0.1, 0.25, 0.5])
def test_the_separation_is_the_lines_over_the_gap(gap):
    (pair,) = find_triangles(map_of(lambda x, y: drawn(x, y, gap), points=160, noise=0.001)).pairs
    assert pair.separation == pytest.approx(1 / gap, rel=0.15)


def test_a_filled_pair_has_no_separation():
    assert find_triangles(map_of(lambda x, y: drawn(x, y, 1.0))).pairs[0].separation == 1


def test_two_triangles_that_lie_apart_are_one_pair():
    (pair,) = find_triangles(map_of(lambda x, y: drawn(x, y, 1.0, twin=15), span=30)).pairs
    np.testing.assert_allclose(pair.centre, (-2, 2), atol=1.5)


def test_a_lattice_has_its_vectors():
    vectors = np.array([[40.0, -5.0], [-7.0, 44.0]])
    sites = [np.array([i, j]) @ vectors for i in range(-2, 3) for j in range(-2, 3)]
    found = find_triangles(map_of(lambda x, y: sum(drawn(x - a, y - b, 0.6) for a, b in sites), 66, 150))
    assert len(found.pairs) == 9
    np.testing.assert_allclose(found.lattice, vectors, atol=0.7)


def test_the_order_of_points_and_lost_readings_do_not_matter():
    scan = map_of(drawn)
    values = scan.values.copy()
    values[-5:], values[30, 40], values[3, 70] = np.nan, np.nan, 1e3
    turned = Scan(values[::-1, ::-1], tuple(replace(axis, values=axis.values[::-1]) for axis in scan.axes))
    np.testing.assert_allclose(find_triangles(turned).pairs[0].centre, find_triangles(scan).pairs[0].centre, atol=0.3)


@pytest.mark.parametrize(
    "scan",
    [
        map_of(lambda x, y: 0 * x),
        map_of(lambda x, y: 0 * x + 1, noise=0),
        map_of(lambda x, y: x * np.nan),
        map_of(drawn, points=4),
        map_of(lambda x, y: 0.1 * x + 0.03 * y),
        map_of(lambda x, y: np.cos(x + y) ** 8),
        map_of(lambda x, y: np.exp(-(x**2) / 9)),
    ],
    ids=["noise", "constant", "no readings", "tiny", "slope", "one dot", "one band"],
)
def test_a_map_without_triangles_gets_the_worst_score_and_a_reason(scan):
    found = find_triangles(scan)
    assert (found.pairs, found.vae_score) == ((), WORST_SCORE)
    assert found.reason


def test_your_own_targets_change_which_pair_is_best():
    gapped, filled = map_of(drawn), map_of(lambda x, y: drawn(x, y, 1.0))
    for target, other in ((gapped, filled), (filled, gapped)):
        assert (
            find_triangles(target, targets=[target]).vae_score < find_triangles(other, targets=[target]).vae_score / 2
        )


def test_bad_targets_and_options_are_refused(tmp_path):
    with pytest.raises(InputError, match="Scan 2 shows no bias triangles"):
        TriangleScorer([map_of(drawn), map_of(lambda x, y: 0 * x)])
    with pytest.raises(InputError, match="from 1 to"):
        TriangleScorer(tmp_path)
    with pytest.raises(InputError, match="above zero"):
        find_triangles(map_of(drawn), current=-1.0)
    with pytest.raises(InputError, match="2-dimensional"):
        find_triangles(Scan(np.ones(9), (Axis("x", np.arange(9.0)),)))


def test_the_command_prints_pairs_and_draws_them(tmp_path, capsys):
    scans.save(map_of(drawn), file := tmp_path / "pair.npz")
    with pytest.raises(SystemExit) as stop:
        main(["analyse", "triangles", str(file), "--targets", str(file), "--plot", str(tmp_path / "a.png"), "--json"])
    result = json.loads(capsys.readouterr().out)
    assert (stop.value.code, result["units"]["x"]) == (0, "mV")
    assert result["pairs"][0].keys() >= {"centre", "separation", "vae_score"}
    assert imread(tmp_path / "a.png").std() > 0


@pytest.mark.parametrize("family", ["gesi", "psb_wide", "finfet"])
def test_measured_pairs_are_found(data, manifest, family):
    counts = []
    for file, entry in manifest.items():
        if f"bias_triangle/{family}" in file and (labels := entry["answers"].get("pair_centres")):
            centres = np.reshape([pair.centre for pair in find_triangles(scans.load(data / file)).pairs], (-1, 1, 2))
            hits = (np.abs(centres - labels["value"]) <= labels["tolerance"]).all(axis=2).any(axis=0).sum()
            counts.append((hits, len(labels["value"]), (len(centres) - hits) * labels["complete"]))
    hits, labelled, false = np.sum(counts, axis=0)
    assert hits >= 0.9 * labelled
    # The labels of psb_wide leave out a column of pairs that the frame cuts.
    assert false <= (0.15 if family == "psb_wide" else 0.05) * labelled


def test_blur_worsens_the_score_of_measured_pairs(data):
    worse = []
    for file in sorted(data.glob("scans/bias_triangle/finfet_*")):
        scan = scans.load(file)
        blurred = replace(scan, values=ndimage.gaussian_filter(scan.values, 5))
        worse.append(find_triangles(blurred).vae_score > find_triangles(scan).vae_score)
    assert np.mean(worse) >= 0.9


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("shift", [0, 0.4], ids=["unbroken", "broken"])
def test_coulomb_peaks_of_uneven_height_are_no_pairs(shift, seed):
    brightness = np.exp(15 * ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(80, 80)), 8))
    found = find_triangles(map_of(lambda x, y: brightness * np.cos((x + 1.4 * y) / 3 + np.pi * shift * (x > y)) ** 12))
    assert found.pairs == ()
    assert found.reason


@pytest.mark.parametrize("lines", [3, 5])
def test_the_narrow_lines_of_one_large_pair_are_one_pair(lines):
    def current(x, y):
        narrow = sum(np.exp(-(((y - x - at) / 0.3) ** 2)) for at in np.arange(lines) * 20 / lines)
        return narrow * (x > -11) * (y < 11)

    (pair,) = find_triangles(map_of(current, points=200)).pairs
    assert pair.confidence > 0.5


def test_the_published_network_scores_on_request(tmp_path, capsys):
    scans.save(map_of(drawn), file := tmp_path / "pair.npz")
    with pytest.raises(SystemExit):
        main(["analyse", "triangles", str(file), "--vae", "published", "--json"])
    score = json.loads(capsys.readouterr().out)["vae_score"]
    assert score == pytest.approx(find_triangles(map_of(drawn), vae="published").vae_score)
    assert score != pytest.approx(find_triangles(map_of(drawn)).vae_score)


def test_a_patch_of_one_pixel_is_measured_and_is_no_confident_pair():
    values = np.random.default_rng(1000).normal(0, 0.01, (40, 40))
    values[20, 20] = 1
    picture = Picture(values, np.arange(40.0), np.arange(40.0), noise=0.01, sign=1, background=0.0)
    frame = Frame(np.full(2, 20.0), np.full(2, 12**-0.5), 0.0, 1.0, np.full(2, 20.0), np.ones((1, 1), bool))
    assert measure_patch(picture, frame).confidence < 0.5
