"""The donor simulator: its physics as seen through measurements, and its rack's costs."""

from dataclasses import replace

import numpy as np
import pytest

from spingym.analysis import find_peaks, find_pinch_off
from spingym.devices import Guard, Line, Map, Move, Point, Sweep, Trace
from spingym.devices.simulators.donor import DonorSimulator
from spingym.errors import UnknownNameError


def at_working_point(simulator):
    simulator.place(simulator.truth.model.reference)
    return Guard(simulator)


@pytest.mark.parametrize(
    ("measurement", "seconds"),
    [
        (Point(), 0.12),
        (Point(at={"LB": 0.01}), 0.12),
        (Move(at={"TG": 2.0, "LB": 1.0}), 10.0),
        (Trace(0.03), 0.8),
        (Line(Sweep("LB", 0, 0.5, 101)), 101 * 0.12),
        (Map(Sweep("DFL", -0.15, 0.15, 150), Sweep("PL", -0.15, 0.15, 150), fast=True), 150**2 * 1.1e-3),
        (Map(Sweep("DFL", 0, 0.1, 11), Sweep("PL", 0, 0.01, 2), snake=True), 22 * 0.12),
        (Map(Sweep("DFL", 0, 0.1, 11), Sweep("PL", 0, 0.01, 2)), 22 * 0.12 + 0.09 / 0.2),
    ],
)
def test_the_rack_charges_what_the_paper_spent(measurement, seconds):
    simulator = DonorSimulator(0)
    Guard(simulator).measure(measurement)
    assert simulator.clock.now() == pytest.approx(seconds)


def test_shorter_integration_is_noisier_by_its_square_root():
    guard = Guard(DonorSimulator(0))
    short, long = (guard.measure(Line(Sweep("DBL", 0, 0.01, 2000), integration=t)).values.std() for t in (1e-3, 0.1))
    assert short / long == pytest.approx(10, rel=0.1)


def test_a_seed_fixes_the_device_and_its_noise():
    first, again, other = (at_working_point(DonorSimulator(seed)).measure(Trace(0.01)) for seed in (5, 5, 6))
    assert first == again
    assert first != other


@pytest.mark.parametrize("open_gates", [{"LB": 2.0}, {"RB": 2.0}, {"LB": 2.0, "RB": 2.0}])
def test_coulomb_peaks_need_both_barriers(open_gates):
    simulator = DonorSimulator(1)
    guard, sweep = at_working_point(simulator), Sweep("PL", -0.1, 0.1, 400)
    closed = guard.measure(Line(sweep)).values
    opened = guard.measure(Line(sweep, at=open_gates)).values
    assert closed.min() < 0.3 * closed.max()
    assert opened.min() > 0.8 * opened.max()


def test_peaks_repeat_with_the_plungers_capacitance():
    model = DonorSimulator(2).truth.model
    guard = at_working_point(DonorSimulator(2, model=replace(model, shifts=0 * model.shifts)))
    peaks = find_peaks(guard.measure(Line(Sweep("PL", -0.2, 0.2, 800)))).peaks
    assert np.diff(sorted(peak.position for peak in peaks)) == pytest.approx(1 / model.island[3], rel=0.02)


def test_a_barrier_opens_later_than_it_closed():
    simulator = DonorSimulator(0, "hard")
    guard = Guard(simulator)
    guard.measure(Move(at={"TG": 2.0, "LB": 2.0, "RB": 2.0, "bias": 1e-3}))
    down, up = (find_pinch_off(guard.measure(Line(Sweep("LB", *ends, 800)))).pinch_off for ends in ((2, 0), (0, 2)))
    assert up - down == pytest.approx(2 * simulator.truth.model.hysteresis[1], abs=0.02)


def test_only_hard_devices_have_faults():
    faults = {level: {DonorSimulator(s, level).truth.model.fault for s in range(120)} for level in ("lab", "hard")}
    assert faults == {"lab": {None}, "hard": {None, "no turn-on", "no pinch-off", "no resolvable donor"}}


def test_unknown_difficulty_names_the_nearest():
    with pytest.raises(UnknownNameError, match="Did you mean 'hard'"):
        DonorSimulator(0, "herd")
