"""The guard refuses a whole request or plans it within every limit."""

import math

import numpy as np
import pytest

from spingym.devices import (
    Burst,
    Control,
    Description,
    DifferenceLimit,
    Digitiser,
    Drive,
    FastLine,
    Guard,
    LabClock,
    Line,
    Map,
    Move,
    Point,
    Segment,
    Shots,
    Signal,
    Sweep,
    Trace,
)
from spingym.errors import DeviceError, InputError, LimitError, OverCurrentError


class Follower:
    """A backend that takes each route's steps, and keeps every state that it passes through."""

    def __init__(self, at=(0.0, 0.0, 0.0), difference=0.5, reading=0.0):
        self.description = Description(
            (
                Control("A", -1, 2, 0.1, 1.0, fast=FastLine(0.1, 1e3)),
                Control("B", -1, 2, 0.3, 0.5, fast=FastLine(0.1, 1e3)),
                Control("C", -1, 2, 0.2, 2.0),
            ),
            (Signal(limit=1e-9),),
            (DifferenceLimit("A", "B", difference), DifferenceLimit("B", "C", difference)),
            fast_integration=1e-3,
            digitiser=Digitiser(1e4, 1e3, 0.1),
            pulses=True,
            drive=Drive(1e9, 2e9, -10),
        )
        self.clock, self.states, self.reading = LabClock(), [np.array(at, dtype=float)], reading

    def position(self):
        return self.states[-1]

    def acquire(self, request, route):
        for index in range(len(route.setpoints)):
            for step in route.steps(index):
                self.clock.wait(step.seconds)
                for name, value in step.writes:
                    self.states.append(self.states[-1].copy())
                    self.states[-1]["ABC".index(name)] = value
        return np.full(route.size, self.reading)


def pulse(levels, seconds=1e-3, burst=None):
    return Shots((Segment(levels, seconds, burst),), 2)


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        (Move(at={"A": 2.001, "B": 2, "C": 2}), "A would reach 2.001 V"),
        (Point(at={"A": 0.6}), "difference between A and B"),
        (Point(at={"D": 0}), "Unknown control"),
        (Point(signal="voltage"), "Unknown signal"),
        (Line(Sweep("A", -1e308, 1e308, 3)), "outside its limits"),
        (Map(Sweep("A", 0, 0.3, 2), Sweep("B", -0.3, 0, 2)), "difference"),
        (Map(Sweep("A", 0, 0.1, 2), Sweep("A", 0, 0.1, 2)), "Both axes"),
        (Map(Sweep("A", 0, 0.1, 3000), Sweep("B", 0, 0.1, 3000)), "Split it"),
        (Line(Sweep("A", -0.2, 0.2, 3), fast=True), "fast line, whose limit"),
        (Line(Sweep("C", 0, 0.1, 3), fast=True), "it has none"),
        (Line(Sweep("A", 0, 0.1, 3), fast=True, integration=1e-6), "slew"),
        (Trace(0.2), "longer than"),
        (pulse({"A": 0.11}), "fast line"),
        (pulse({"A": 0.1}, 1e-5), "slew"),
        (Shots((Segment({"A": 0.1}, 1e-3),), 1, at=dict.fromkeys("ABC", 1.95)), "A would reach 2.05"),
        (Shots((Segment({"A": 0.1, "B": -0.1}, 1e-3),), 1, at={"A": 0.4}), "difference"),
        (pulse({}, burst=Burst(1.5e9, -9, 1e-6)), "drive's limits"),
        (pulse({}, burst=Burst(3e9, -20, 1e-6)), "drive's limits"),
        ("A=1", "not a measurement request"),
    ],
)
def test_a_refused_request_moves_nothing(asked, message):
    device = Follower()
    with pytest.raises(InputError, match=message):
        Guard(device).measure(asked)
    assert len(device.states) == 1


@pytest.mark.parametrize("difference", [0.05, 0.5])
def test_every_state_on_the_way_keeps_to_steps_rates_and_differences(difference):
    rng, device = np.random.default_rng(0), Follower(difference=difference)
    guard = Guard(device)
    for _ in range(100):
        middle, start, began = rng.uniform(-0.5, 1.5), device.position(), device.clock.now()
        target = middle + difference * np.array([rng.choice([-1, 0.3, 1]), 0, rng.choice([-1, -0.6, 1])])
        guard.measure(Move(at=dict(zip("ABC", target, strict=True))))
        assert np.array_equal(device.position(), target)
        assert device.clock.now() - began >= np.max(np.abs(target - start) / [1.0, 0.5, 2.0]) - 1e-9
    assert (np.abs(np.diff(device.states, axis=0)) <= np.array([0.1, 0.3, 0.2]) + 1e-12).all()
    assert np.abs(np.diff(device.states, axis=1)).max() <= difference + 1e-12


def test_a_small_difference_between_large_voltages_may_reach_its_limit():
    device = Follower(at=(1.9, 1.9, 1.9), difference=1e-5)
    Guard(device).measure(Move(at={"A": 1.9 + 1e-5}))
    assert device.position()[0] == 1.9 + 1e-5


def test_recovery_closes_limits_and_differences_in_steps():
    device = Follower(at=(2.7, 0.5, -1.4))
    with pytest.raises(LimitError, match="is now at"):
        Guard(device).measure(Point())
    Guard(device).recover()
    assert Guard(device).measure(Point()).values == 0
    assert (np.abs(np.diff(device.states, axis=0)) <= np.array([0.1, 0.3, 0.2]) + 1e-12).all()


def test_recovery_leaves_a_sound_device_alone():
    device = Follower(at=(0.3, 0.1, -0.4))
    Guard(device).recover()
    assert len(device.states) == 1


def test_an_unknown_position_starts_no_ramp():
    with pytest.raises(DeviceError, match="value of B is unknown"):
        Guard(Follower(at=(0, math.nan, 0))).measure(Move(at={"A": 0.1}))


@pytest.mark.parametrize(("reading", "error"), [(math.nan, DeviceError), (-2e-9, OverCurrentError)])
def test_a_bad_reading_is_an_error(reading, error):
    with pytest.raises(error):
        Guard(Follower(reading=reading)).measure(Trace(1e-3))
