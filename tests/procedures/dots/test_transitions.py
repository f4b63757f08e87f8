"""Steps in repeated sweeps: a dot's, a trap's, and a slow carrier's."""

import numpy as np
import pytest

from spingym.procedures.dots.transitions import find_transitions

PLACES = np.linspace(-2, 2, 129)


def sweeps(*steps_of_each):
    """Return one noisy sweep on a curved background for each list of (place, height)."""
    rows = [0.1 * PLACES**2 + sum(height * (place < PLACES) for place, height in steps) for steps in steps_of_each]
    return rows + np.random.default_rng(0).normal(0, 0.03, (len(rows), len(PLACES)))


@pytest.mark.parametrize("places", [[], [0.3], [-1.2, 0.1, 0.6]])
def test_shared_steps_are_found_on_a_curved_background(places):
    seen = find_transitions(sweeps(*[[(place, 1.0) for place in places]] * 4), PLACES, height=1.0)
    np.testing.assert_allclose(seen.places, places, atol=0.03)
    assert seen.settled


def test_a_traps_jumps_are_neither_lines_nor_slow_carriers():
    seen = find_transitions(sweeps([(-1, 3.0)], [(0.2, -3.0)], [(1, 3.0)], [(-0.5, -3.0)]), PLACES, height=1.0)
    assert not len(seen)
    assert seen.settled


def test_a_carrier_that_comes_anywhere_shows_that_the_sweeps_are_too_fast():
    seen = find_transitions(sweeps([(-1.5, 1.0)], [(0.9, 1.0)], [(-0.6, 1.0)], [(1.6, 1.0)]), PLACES, height=1.0)
    assert not len(seen)
    assert not seen.settled
