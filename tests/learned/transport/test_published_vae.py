"""The paper's VAE, which saw no label, on pairs of a kind of device that it was not trained on."""

import pickle

import numpy as np
import pytest
from scipy import stats

from spingym.analysis.transport import TriangleScorer
from spingym.analysis.transport.frame import central_pair
from spingym.analysis.transport.window import raw_window
from spingym.devices.simulators.transport import TransportSimulator
from spingym.errors import InputError
from spingym.experiments.training.transport._examples import _centred
from spingym.scans import Axis, Scan


@pytest.fixture(scope="module")
def pairs():
    """GaAs pairs, each with its true distance from the targets' rates."""
    rng = np.random.default_rng(777)
    offsets = rng.normal(0, 1.2, (60, 3))
    drawn = [_centred(TransportSimulator(rng, "lab", "gaas"), rng, offset, 32) for offset in offsets]
    return [(found[0], np.linalg.norm(offset)) for found, offset in zip(drawn, offsets, strict=True) if found]


def scores(scorer, pairs):
    return [scorer.targets.scores(scorer.embed([(each.picture, each.frame)], each.current))[0] for each, _ in pairs]


def test_it_ranks_unseen_pairs_by_their_true_quality(pairs):
    assert stats.spearmanr(scores(TriangleScorer(vae="published"), pairs), [miss for _, miss in pairs])[0] > 0.55


def test_it_is_the_same_after_a_trip_to_a_worker(pairs):
    scorer = TriangleScorer(vae="published")
    sent = pickle.dumps(scorer)
    assert b"vae.onnx" not in sent
    assert scores(pickle.loads(sent), pairs[:2]) == scores(scorer, pairs[:2]) != scores(TriangleScorer(), pairs[:2])


def test_its_input_is_the_measured_window(pairs):
    picture, frame = pairs[0][0].picture, pairs[0][0].frame
    assert raw_window(picture, frame) == pytest.approx(np.clip(picture.values / picture.values.max(), 0, 1), abs=1e-6)


def test_a_window_is_cut_from_a_wider_map(pairs):
    picture, frame = pairs[0][0].picture, pairs[0][0].frame
    wide = np.pad(picture.values, ((10, 54), (40, 24)))
    window = raw_window(*central_pair(Scan(wide, (Axis("y", np.arange(96.0)), Axis("x", np.arange(96.0))))))
    assert np.corrcoef(window.ravel(), raw_window(picture, frame).ravel())[0, 1] > 0.8


@pytest.mark.parametrize(
    ("options", "message"), [({"vae": "paper"}, "Unknown VAE"), ({"vae": "published", "weights": "."}, "one of them")]
)
def test_a_wrong_choice_of_network_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        TriangleScorer(**options)
