"""The dot-array simulator as a device."""

import sys

import numpy as np
import pytest

import spingym
from spingym.devices import Guard, Line, Map, Point, Sweep
from spingym.devices.simulators.dots import DotArraySimulator
from spingym.errors import InputError

qarray = pytest.importorskip("qarray")

SENSED = {
    "Cdd": [[0, 0.12], [0.12, 0]],
    "Cgd": [[1, 0.2, 0.02], [0.15, 1, 0.02]],
    "Cds": [[0.02, 0.01]],
    "Cgs": [[0.06, 0.05, 1]],
    "coulomb_peak_width": 0.1,
    "T": 50.0,
}


def test_a_seed_repeats_the_device_and_its_noise():
    request = Map(Sweep("P1", 0.1, 0.25, 20), Sweep("P2", 0.1, 0.25, 20), fast=True)
    first, again, other = (Guard(DotArraySimulator(seed, "hard")).measure(request).values for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert not np.allclose(first, other)


@pytest.mark.parametrize(("carrier", "sign"), [("electrons", 1), ("holes", -1)])
def test_dots_are_empty_when_grounded_and_fill_with_their_carriers_sign(carrier, sign):
    truth = DotArraySimulator(0, dots=8, carrier=carrier).truth
    assert not truth.occupation(np.zeros(9)).any()
    assert truth.occupation(np.append(np.full(8, sign * 0.3), 0)).all()


def test_a_map_on_the_fast_lines_costs_10_microseconds_a_pixel_and_20_milliseconds():
    device = DotArraySimulator(0)
    Guard(device).measure(Map(Sweep("P1", -0.05, 0.05, 100), Sweep("P2", -0.05, 0.05, 100), fast=True))
    assert device.clock.now() == pytest.approx(0.12)


def test_white_noise_falls_with_the_root_of_the_integration_time():
    guard = Guard(DotArraySimulator(0, "easy"))
    short, long = (guard.measure(Line(Sweep("P1", 0, 1e-9, 4000), fast=True, integration=t)) for t in (1e-6, 4e-6))
    assert np.diff(short.values).std() / np.diff(long.values).std() == pytest.approx(2, rel=0.1)


def test_drift_moves_the_cells_by_about_its_rate():
    device = DotArraySimulator(0, drift=0.05)
    before = device.truth.potentials(np.zeros(3))
    Guard(device).measure(Point(integration=100.0))
    cells = (device.truth.potentials(np.zeros(3)) - before) / np.diag(device.truth.model.energies.charging)
    assert np.abs(cells) == pytest.approx([5, 5], abs=2.2)


def test_a_charge_sensed_model_gives_qarrays_own_charges_and_signal():
    array = qarray.ChargeSensedDotArray(**SENSED | {"T": 0.0})
    truth, voltages = DotArraySimulator(0, model=array).truth, np.random.default_rng(0).uniform(-3, 0.5, (100, 3))
    signal, charges = array.charge_sensor_open(voltages)
    ours = np.array([truth.occupation(row) for row in voltages])
    assert (ours == np.rint(charges)).all(axis=1).mean() > 0.96
    sensor = truth.model.sensor
    np.testing.assert_allclose(sensor.signal(sensor.potential(voltages, np.rint(charges))), signal[:, 0], atol=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dots": 1}, "from 2 to 8"),
        ({"dots": 9}, "from 2 to 8"),
        ({"carrier": "hole"}, "holes"),
        ({"drift": -1.0}, "not negative"),
        ({"solver": "rust"}, "qarray"),
        ({"model": "array"}, "QArray's DotArray"),
    ],
)
def test_a_bad_setting_is_named(options, message):
    with pytest.raises(InputError, match=message):
        DotArraySimulator(0, **options)


def test_a_model_whose_plungers_are_out_of_order_is_refused():
    with pytest.raises(InputError, match="Reorder Cgd"):
        DotArraySimulator(0, model=qarray.DotArray(Cdd=[[0, 0.1], [0.1, 0]], Cgd=[[0.2, 1], [1, 0.2]]))


def test_without_qarray_the_same_devices_are_drawn_and_only_its_solver_is_missed(monkeypatch):
    with_it = DotArraySimulator(3, dots=4).truth.model.lever_arms
    monkeypatch.setitem(sys.modules, "qarray", None)
    np.testing.assert_array_equal(DotArraySimulator(3, dots=4).truth.model.lever_arms, with_it)
    assert spingym.make("ChargeState").reset(seed=0)
    with pytest.raises(InputError, match="needs QArray"):
        DotArraySimulator(0, solver="qarray")


@pytest.mark.parametrize("model", [None, "sensed"])
def test_qarrays_solver_gives_every_pixels_state_and_the_same_map(model, monkeypatch):
    model = model and qarray.ChargeSensedDotArray(**SENSED)
    solve, pixels = qarray.DotArray.ground_state_open, []
    monkeypatch.setattr(qarray.DotArray, "ground_state_open", lambda self, v: pixels.append(len(v)) or solve(self, v))
    maps = []
    for solver in ("compiled", "qarray"):
        device = DotArraySimulator(1, model=model, solver=solver)
        low, high = (device.truth.centre(np.full(2, count), device.position()) for count in (-1.0, 3.0))
        request = Map(Sweep("P1", low[0], high[0], 30), Sweep("P2", low[1], high[1], 30), fast=True)
        maps.append(Guard(device).measure(request).values)
    assert pixels == [900]
    np.testing.assert_allclose(*maps, rtol=1e-9)
