"""A policy of format 2, with convolutional layers and a memory of some coordinates, acts as it did when stored."""

from pathlib import Path

import numpy as np
import pytest

from spingym.learned.policies import load_policy

FOLDER = Path(__file__).with_name("version-2")


def test_a_stored_policy_gives_the_stored_actions():
    policy = load_policy(FOLDER / "policy.npz")
    scan = (np.arange(64 * 64).reshape(64, 64, 1) % 251).astype(np.uint8)
    inputs = policy.inputs({"memory": np.linspace(-3, 3, 7), "scan": scan})
    assert policy.moved == (1,)
    assert policy(inputs) == pytest.approx([-0.31156], abs=1e-6)
