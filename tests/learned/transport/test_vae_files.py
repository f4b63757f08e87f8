"""The score's formula, and the files of the VAE."""

import shutil

import numpy as np
import pytest

from spingym.errors import InputError
from spingym.learned.transport import Embedding, Encoder, Targets


def test_a_distance_is_the_mean_squared_distance_of_samples():
    rng = np.random.default_rng(0)
    means, spreads = rng.normal(size=(2, 10)), rng.uniform(0.2, 1, (2, 10))
    samples = rng.normal(means, spreads, (50_000, 2, 10))
    both = Embedding(means, (spreads**2).sum(axis=1))
    assert both.distances(both)[0, 1] == pytest.approx((np.diff(samples, axis=1) ** 2).sum(axis=2).mean(), rel=0.01)


def test_the_score_is_the_mean_over_the_three_nearest_targets():
    places = np.outer([5, 1, 9, 2, 3], np.eye(10)[0])
    targets = Targets(Embedding(places, np.zeros(5)), 1.0, places, places[:, :2])
    assert targets.scores(Embedding(np.zeros((1, 10)), np.array([0.5]))) == pytest.approx((1 + 4 + 9) / 3 + 0.5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "Upgrade"),
        ({"fingerprint": "0"}, "other weights"),
        ({"means": np.zeros((3, 7))}, "holds no targets"),
        ({"good_below": np.nan}, "holds no targets"),
        ({"means": np.array([print], object)}, "holds no targets"),
        (None, "holds no targets"),
    ],
)
def test_damaged_targets_are_refused(tmp_path, change, message):
    shipped = Encoder().folder
    shutil.copy(shipped / "vae.onnx", tmp_path)
    if change:
        with np.load(shipped / "targets.npz") as arrays:
            np.savez(tmp_path / "targets.npz", **dict(arrays) | change)
    else:
        (tmp_path / "targets.npz").write_bytes((shipped / "targets.npz").read_bytes()[:999])
    with pytest.raises(InputError, match=message):
        Targets.beside(Encoder(tmp_path))


def test_a_folder_without_weights_is_refused(tmp_path):
    with pytest.raises(InputError, match="spingym train vae"):
        Encoder(tmp_path)
