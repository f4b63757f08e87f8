"""TRACS learns, at both sizes, and `spingym train tracs` writes what inference reads."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest

from spingym.cli import main
from spingym.errors import InputError
from spingym.experiments.training.dots import train_tracs
from spingym.experiments.training.dots._diagrams import draw_example
from spingym.experiments.training.dots._labels import read_labels
from spingym.experiments.training.dots._presets import PRESETS
from spingym.learned.dots.inputs import channels
from spingym.learned.dots.tracs import SHIPPED, run_tracs

torch = pytest.importorskip("torch")

from spingym.experiments.training.dots._fitting import build, fit, load_checkpoint  # noqa: E402
from spingym.experiments.training.dots._losses import match, wing  # noqa: E402
from spingym.experiments.training.dots._network import Tracs  # noqa: E402

X = np.linspace(0, 100, 64)
VALUES = (X > 40) + 0.6 * (X[:, np.newaxis] > 55) + np.random.default_rng(0).normal(0, 0.05, (64, 64))


def examples(count):
    drawn = map(draw_example, itertools.repeat(np.random.default_rng(0)))
    return list(itertools.islice((example for example in drawn if 2 <= len(example.points) <= 12), count))


def write_labels(folder, encoding="utf-8", **changes):
    np.savez(folder / "scan.npz", x=X, y=X, z=VALUES)
    scan = {"file": "scan.npz", "anticrossings": [[[42, 57], [38, 53]]]} | changes
    (folder / "labels.json").write_text(json.dumps({"version": 1, "scans": [scan]}), encoding=encoding)
    return folder / "labels.json"


@pytest.mark.parametrize(("name", "steps", "rate", "share"), [("compact", 30, 2e-3, 0.5), ("paper", 8, 2e-5, 0.9)])
def test_a_preset_learns_a_diagram(name, steps, rate, share):
    network = build(replace(PRESETS[name], dropout=0.0), 0)
    losses = [sum(terms.values()) for terms in fit(network, itertools.repeat(examples(1)), steps, rate)]
    assert losses[-1] < share * losses[0]


def test_the_paper_preset_has_the_published_sizes():
    network = Tracs(PRESETS["paper"]).eval()
    with torch.no_grad():
        coarse, _ = network.backbone(torch.zeros(1, 4, 128, 128))
    assert (coarse.shape, network.queries.shape) == ((1, 512, 16, 16), (25, 128))
    # ResNet-18 without its classifier, on one channel.
    assert sum(p.numel() for p in network.backbone.parameters()) == 11_170_240


def test_the_wing_loss_is_continuous_and_matching_undoes_a_shuffle():
    assert wing(torch.tensor([0.04999, 0.05001])).tolist() == pytest.approx([0.05 * np.log(6)] * 2, abs=1e-4)
    points = np.random.default_rng(0).random((6, 2, 2))
    queries, pairs = match(torch.zeros(6, 2), torch.tensor(points).float(), points[[4, 0, 3]], PRESETS["paper"])
    assert dict(zip(pairs, queries, strict=True)) == {0: 4, 1: 0, 2: 3}


def test_the_shipped_checkpoint_and_network_agree():
    network = Tracs(PRESETS["compact"]).eval()
    assert load_checkpoint(network, SHIPPED.with_suffix(".npz")) == PRESETS["compact"].steps
    with torch.no_grad():
        said = network(torch.from_numpy(channels(VALUES))[None])
    np.testing.assert_allclose(run_tracs(VALUES).points[0], said.points[0, 0], atol=1e-4)


def test_the_command_fine_tunes_resumes_and_overwrites_nothing(tmp_path, capsys):
    options = ["--out", str(tmp_path / "out"), "--labels", str(write_labels(tmp_path)), "--batch", "2", "--json"]
    with pytest.raises(SystemExit) as stop:
        main(["train", "tracs", *options, "--steps", "2"])
    weights = json.loads(capsys.readouterr().out)["weights"]
    assert stop.value.code == 0
    assert not np.array_equal(run_tracs(VALUES, weights).points, run_tracs(VALUES).points)
    with pytest.raises(InputError, match=r"exists already.*--resume"):
        train_tracs(tmp_path / "out")
    assert train_tracs(tmp_path / "out", steps=3, batch=2, resume=True).steps == 3


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_labels_are_read_lower_point_first(tmp_path, encoding):
    (example,) = read_labels(write_labels(tmp_path, encoding))
    np.testing.assert_allclose(example.points, [[[0.38, 0.53], [0.42, 0.57]]], atol=0.005)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"anticrossings": [[[420, 570], [380, 530]]]}, "lies outside"),
        ({"anticrossings": [[1, 2]]}, "scans.0.anticrossings"),
        ({"lines": [[0, 1]]}, "must join two"),
        ({"file": "absent.npz"}, "absent.npz"),
    ],
)
def test_bad_labels_are_refused_before_anything_is_written(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        train_tracs(tmp_path / "out", labels=write_labels(tmp_path, **changes))
    assert not (tmp_path / "out").exists()
