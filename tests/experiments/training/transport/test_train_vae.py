"""`spingym train vae`, on simulated scans and on a user's own."""

import json

import numpy as np
import pytest

from spingym import scans
from spingym.analysis.transport import TriangleScorer
from spingym.cli import main
from spingym.errors import InputError
from spingym.experiments import pair, play
from spingym.experiments.training.transport import train_vae
from spingym.experiments.training.transport._examples import simulated_examples, simulated_targets
from spingym.learned.transport import Encoder

pytest.importorskip("torch")


def save(examples, folder):
    folder.mkdir()
    for index, each in enumerate(examples):
        axes = scans.Axis("RP", each.picture.y, "V"), scans.Axis("LP", each.picture.x, "V")
        scans.save(scans.Scan(each.picture.values, axes, "current", "A"), folder / f"{index}.npz")
    return folder


def test_a_short_training_learns_the_middle_rate(tmp_path):
    trained = train_vae(tmp_path, steps=250, pairs=300)
    scorer = TriangleScorer(weights=trained.folder)
    unseen = [each for each in simulated_examples(100, np.random.default_rng(1)) if each.current]
    read = [scorer.embed([(each.picture, each.frame)], each.current).means[0, 1] for each in unseen]
    assert scorer.anchored
    # Three standard errors above chance, for 60 pairs.
    assert np.corrcoef(read, [each.anchors[1] for each in unseen])[0, 1] > 0.4
    with pytest.raises(InputError, match="overwrite"):
        train_vae(tmp_path)


def test_weights_from_your_own_scans_serve_an_environment(tmp_path, capsys):
    own, out = save(simulated_targets(12, np.random.default_rng(0)), tmp_path / "own"), tmp_path / "out"
    with pytest.raises(SystemExit) as stop:
        main(["train", "vae", "--scans", str(own), "--targets", str(own), "--out", str(out), "--steps", "20", "--json"])
    result = json.loads(capsys.readouterr().out)
    assert (stop.value.code, result["pairs"], result["targets"]) == (0, 12, 144)
    assert not TriangleScorer(weights=out).anchored
    outcome = play(*pair("TriangleShape", "staged", weights=str(out), max_lab_time=1500)).outcome
    assert outcome.judged_by == "measurement"
    assert outcome.lab_seconds > 300


def test_bad_input_is_refused_before_anything_is_written(tmp_path):
    few = save(simulated_targets(2, np.random.default_rng(0)), tmp_path / "few")
    for options, message in (
        ({"scans": few}, "at least 10"),
        ({"steps": 0}, "steps"),
        ({"targets": "absent"}, "absent"),
    ):
        with pytest.raises(InputError, match=message):
            train_vae(tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_the_published_vae_is_trained_with_no_label(tmp_path):
    trained = train_vae(tmp_path, vae="published", steps=20, pairs=30)
    assert (trained.losses["anchors"], trained.targets) == (0.0, 360)
    encoder = Encoder(tmp_path)
    assert (encoder.anchored, encoder.raw_window) == (False, True)
