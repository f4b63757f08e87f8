"""The public steps on a dot array, each run alone through `run_plan` and held to the simulator's truth."""

import numpy as np
import pytest

from spingym.devices import run_plan
from spingym.devices.simulators.dots import DotArraySimulator
from spingym.procedures.dots import find_empty_corner, load_charge_state, measure_cross_talk, tune_sensor


def loaded(seed=300, **options):
    """Return a device with about three carriers on each dot, and its voltages."""
    device = DotArraySimulator(seed, **options)
    device.place(device.truth.centre(np.full(device.truth.model.dots, 3.0), device.position()))
    return device, device.description.named(device.position())


def test_the_sensor_is_left_on_a_steep_flank():
    device, start = loaded()
    controls = run_plan(tune_sensor(device.description, start), device)
    sensor = device.truth.model.sensor
    potential = sensor.potential(device.position(), np.full(2, 3.0))
    assert 0.4 < sensor.signal(np.array([potential]))[0] / sensor.height < 0.8
    assert controls["P1"] == pytest.approx(start["P1"])


def test_the_empty_corner_lies_between_no_carrier_and_one_on_each_dot():
    device, start = loaded()
    run_plan(find_empty_corner(device.description, start), device)
    outwards = np.array([0.006, 0.006, 0])
    assert device.truth.occupation(device.position() - outwards).tolist() == [0, 0]
    assert device.truth.occupation(device.position() + outwards).tolist() == [1, 1]


def test_a_charge_state_is_loaded():
    device, start = loaded(dots=3)
    run_plan(load_charge_state(device.description, start, (2, 0, 1)), device)
    assert device.truth.margin(np.array([2.0, 0.0, 1.0]), device.position()) > 0.3


def test_the_cross_talk_is_that_of_the_lever_arms():
    device, start = loaded()
    terms = run_plan(measure_cross_talk(device.description, start), device)
    levers = device.truth.model.lever_arms
    assert terms == pytest.approx(
        {"P1_P2": levers[0, 1] / levers[0, 0], "P2_P1": levers[1, 0] / levers[1, 1]}, abs=0.02
    )
