"""Files of format 2 do what they did when they were stored."""

from pathlib import Path

import numpy as np
import pytest

from spingym.analysis.transport import TriangleScorer
from spingym.learned.policies import load_policy
from spingym.learned.transport import Encoder

FOLDER = Path(__file__).with_name("version-2")


def test_a_policy_with_convolutions_and_memory_gives_the_stored_actions():
    policy = load_policy(FOLDER / "policy.npz")
    scan = (np.arange(64 * 64).reshape(64, 64, 1) % 251).astype(np.uint8)
    inputs = policy.inputs({"memory": np.linspace(-3, 3, 7), "scan": scan})
    assert policy.moved == (1,)
    assert policy(inputs) == pytest.approx([-0.31156], abs=1e-6)


def test_a_vae_of_the_raw_window_gives_the_stored_embedding():
    encoder = Encoder(FOLDER / "vae")
    assert encoder.raw_window
    assert encoder.embed(np.tri(32)).means[0, :3] == pytest.approx([-2.105, -5.177, 0.817], abs=1e-3)
    assert TriangleScorer(weights=FOLDER / "vae").targets.good_below == pytest.approx(1.3083, abs=1e-4)
