"""The kinks of a neighbour's line, and the path of a lock, on constructed data."""

import numpy as np
import pytest

from spingym.procedures.dots.following import usual_width
from spingym.procedures.dots.holding import is_steady
from spingym.procedures.dots.kinks import fit_staircase, fit_step

ALONG = np.arange(-4.0, 1.5, 0.2)


def course(rises, slope=0.2):
    """Return a noisy, sloping line that rises by so much at each place."""
    line = slope * ALONG + sum(rise * (place < ALONG) for place, rise in rises.items())
    return line + np.random.default_rng(0).normal(0, 0.01, len(ALONG))


def test_a_step_is_found_on_a_slope():
    places = np.linspace(-1, 1, 25)
    assert fit_step(3 * places + 0.5 * (places > 0.3)) == pytest.approx((0.3, 0.5), abs=0.05)


@pytest.mark.parametrize("places", [[0.5], [-0.5, 0.5], [-2.1, -0.5, 0.3]])
@pytest.mark.parametrize("rise", [0.08, 0.3])
def test_every_kink_is_counted_though_rows_are_lost_or_show_another_line(places, rise):
    across = course(dict.fromkeys(places, rise))
    across[3] += 0.3
    across[13] = np.nan
    found = fit_staircase(ALONG, across)
    assert found.clean
    np.testing.assert_allclose(found.kinks, places, atol=0.15)
    assert found.slope == pytest.approx(0.2, abs=0.02)


@pytest.mark.parametrize("rises", [{}, {-2.1: -0.08, -0.5: 0.1, 0.5: 0.1}])
def test_a_straight_line_or_one_with_a_charge_jump_gives_no_count(rises):
    assert not fit_staircase(ALONG, course(rises)).clean


def test_a_stray_line_and_a_missing_one_do_not_set_the_width_of_a_cell():
    assert usual_width(np.array([-2.0, -0.4, 0.1, 0.4, 1.2, 2.0])) == pytest.approx(0.8)


@pytest.mark.parametrize(
    ("times", "cells", "steady"),
    [([0, 60], [0, 3], True), ([0, 59, 60], [0, 0, 3], False), ([0, 20, 21, 30, 31, 60], [0, 1, 6, 6, 1.5, 3], False)],
)
def test_a_lock_that_catches_up_or_leaves_its_cell_is_not_steady(times, cells, steady):
    assert is_steady(np.array(times, float), np.array(cells, float)[:, np.newaxis], 60.0) is steady
