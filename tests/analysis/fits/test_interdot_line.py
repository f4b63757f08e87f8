"""The fit of the line between two dots, against sweeps of known shape and against `fit_polarisation`."""

import numpy as np
import pytest

from spingym.analysis.fits import fit_polarisation
from spingym.analysis.fits.interdot_line import fit_hop
from spingym.devices.constants import BOLTZMANN
from spingym.scans import Axis, Scan

COUPLING = 20e-6
THERMAL = BOLTZMANN * 0.1
WIDE = np.linspace(-7e-4, 7e-4, 41)
CLOSE = np.linspace(-1e-4, 1e-4, 41)


def sweeps(rng, detunings, rows=200, wander=0.0, noise=0.005, height=0.05):
    moved = detunings - 1e-5 + wander * rng.standard_normal((rows, 1))
    gaps = np.hypot(moved, 2 * COUPLING)
    line = height / 2 * moved / gaps * np.tanh(gaps / (2 * THERMAL))
    return 0.4 + 5 * detunings + line + noise * rng.standard_normal(line.shape)


def test_it_agrees_with_the_fit_for_files():
    detunings = 3 * CLOSE
    shifts = sweeps(np.random.default_rng(1000), detunings)
    theirs = fit_polarisation(Scan(shifts.mean(axis=0), (Axis("detuning", detunings, "eV"),)), temperature=0.1)
    assert fit_hop(detunings, shifts, THERMAL).coupling.value == pytest.approx(theirs.tunnel_coupling, rel=0.01)


def test_its_errors_hold_for_noise_that_drifts_along_each_sweep():
    rng = np.random.default_rng(1000)
    misses = []
    for _ in range(80):
        shifts = sweeps(rng, 3 * CLOSE) + 0.002 * rng.standard_normal((200, 41)).cumsum(axis=1)
        value, error = fit_hop(3 * CLOSE, shifts, THERMAL).coupling
        misses.append((value - COUPLING) / error)
    assert np.std(misses) == pytest.approx(1, abs=0.2)
    assert abs(np.mean(misses)) < 0.35


def test_a_close_sweep_takes_the_height_of_a_wide_one_and_allows_for_wander():
    rng = np.random.default_rng(1000)
    wide = fit_hop(WIDE, sweeps(rng, WIDE, 4000, wander=15e-6), THERMAL, 15e-6)
    close = sweeps(rng, CLOSE, 4000, wander=15e-6)
    assert fit_hop(CLOSE, close, THERMAL, 15e-6, known=wide).coupling.value == pytest.approx(COUPLING, rel=0.03)
    assert fit_hop(CLOSE, close, THERMAL, known=wide).coupling.value > 1.08 * COUPLING


def test_a_stray_dots_step_is_allowed_for_far_from_the_line_and_refused_near_it():
    rng = np.random.default_rng(1000)
    wide = fit_hop(WIDE, sweeps(rng, WIDE) + 0.015 * (WIDE > 4e-4), THERMAL)
    assert wide.height.value == pytest.approx(0.05, rel=0.05)
    assert fit_hop(CLOSE, sweeps(rng, CLOSE) + 0.015 * (CLOSE > 5e-5), THERMAL, known=wide) is None


def test_noise_alone_is_no_line():
    rng = np.random.default_rng(1000)
    assert all(fit_hop(WIDE, sweeps(rng, WIDE, 40, height=0.0), THERMAL) is None for _ in range(50))
