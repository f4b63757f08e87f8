"""Steering a barrier to its coupling."""

import pytest

from spingym.analysis.fits.interdot_line import Measured
from spingym.procedures.array.newton import BarrierSearch

COUPLING = 20e-6


@pytest.mark.parametrize("decade", [0.02, 0.05, 0.25])
@pytest.mark.parametrize("factor", [0.1, 1.06, 2.6])
def test_a_barrier_reaches_its_target_however_wrong_its_expected_decade(decade, factor):
    search = BarrierSearch(COUPLING, 0.1, least=4e-6)
    voltage = 0.0
    for _ in range(10):
        coupling = factor * COUPLING * 10 ** (voltage / decade)
        voltage = search.step(voltage, Measured(coupling, 0.03 * coupling))
    assert coupling == pytest.approx(COUPLING, rel=0.02)


def test_a_slope_that_is_far_too_gentle_does_not_make_the_barrier_swing():
    search = BarrierSearch(COUPLING, 0.1, least=4e-6, slope=20.0)
    voltage = 0.002
    for _ in range(4):
        coupling = COUPLING * 10 ** (voltage / 0.04)
        voltage = search.step(voltage, Measured(coupling, 0.1 * coupling))
    assert coupling == pytest.approx(COUPLING, rel=0.02)


def test_a_line_that_is_lost_where_it_had_shown_does_not_close_its_barrier_for_good():
    search = BarrierSearch(COUPLING, 0.1, least=4e-6)
    voltage = search.step(0.0, Measured(1.2 * COUPLING, 1e-6))
    for _ in range(8):
        voltage = search.step(voltage, None)
    assert abs(voltage) < 1e-3
