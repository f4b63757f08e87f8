"""The transport procedures that a lab calls alone, against the simulator's truth."""

from dataclasses import replace

import numpy as np
import pytest

from spingym.devices import NotTunable, run_plan
from spingym.devices.simulators import transport
from spingym.devices.simulators.transport import TransportSimulator
from spingym.procedures.transport import find_channel, find_pair, form_double_dot, measure_bias_offset, set_barriers
from spingym.procedures.transport.grid import PairGrid, shell

RATES = np.array([2e9, 5e8, 2e9])
# e²/h (S)
QUANTUM = 3.874e-5


def chip(*imperfections, platform="nanowire", rates=None):
    device = TransportSimulator(1000, platform=platform)
    for imperfection in imperfections:
        device.add_imperfection(imperfection, np.random.default_rng(0))
    if rates is not None:
        model = device.truth.model
        at = model.with_rates(device.description.vector({"bias": device.description.scales["bias"]}), rates)
        device.place(model.on_pair(at, np.floor(model.induced_charge(at)), 1 / 3))
    return device


def here(device):
    return device.description.named(device.position())


@pytest.mark.parametrize(
    "imperfections",
    [
        (),
        (transport.AccumulationGates(), transport.BiasOffset(), transport.AmplifierZero()),
        (transport.OtherCarriers(), transport.BarrierRebound(), transport.InvertingAmplifier()),
        (transport.BarrierCrosstalk(0.25), transport.ParallelLeak()),
    ],
)
def test_the_barriers_get_their_transmissions(imperfections):
    device, wanted = chip(*imperfections), np.array([1.5e-10, 4e-11, 1.5e-10])
    channel = run_plan(find_channel(device.description, here(device), 5e-3), device)
    setting = run_plan(set_barriers(channel, wanted), device)
    model = device.truth.model
    rates = model.rates(np.append(setting.voltages, np.zeros(3)))
    transmissions = rates * 4.136e-15 / model.attempt_energy
    np.testing.assert_allclose(np.log(transmissions * QUANTUM * 5e-3 / wanted), 0, atol=0.7)


def test_a_lead_that_is_far_too_open_is_found_by_weighing():
    device = chip(rates=RATES * [200, 1, 1])
    opening = -np.linalg.inv(device.truth.model.gating[:, :3])
    dot = run_plan(form_double_dot(device.description, here(device), opening, 6e-11, 0.0, balance=True), device)
    rates = device.truth.rates(device.description.vector(dot.controls))
    np.testing.assert_allclose(np.log(rates / RATES), 0, atol=2.0)


@pytest.mark.parametrize("guess", [0.01, 0.016, 0.064, None])
def test_the_window_is_measured_whatever_the_guess(guess):
    device = chip(rates=RATES)
    start = device.position()[3:5]
    description = replace(device.description, scales={"pair_window": guess} if guess else {})
    pair, window = run_plan(find_pair(description, here(device)), device)
    assert window == pytest.approx(0.032, rel=0.35)
    np.testing.assert_allclose(pair.centre, start, atol=0.003)


def test_with_no_bias_the_reason_names_it():
    device = chip()
    with pytest.raises(NotTunable, match="bias may be off"):
        run_plan(find_pair(device.description, here(device)), device)


@pytest.mark.parametrize("size", [0.0, 3e-5, 1e-4])
def test_the_bias_offset_is_measured_on_a_pair(size):
    device = chip(transport.BiasOffset(size), transport.ParallelLeak(), platform="gaas", rates=[8e9, 2e9, 8e9])
    pair, _ = run_plan(find_pair(device.description, here(device)), device)
    offset = run_plan(measure_bias_offset(device.description, 2e-4, pair), device)
    assert offset == pytest.approx(device.truth.bias(device.position()) - 2e-4, abs=1.5e-5)


def test_every_pair_of_an_uneven_lattice_is_located():
    device = chip(transport.UnevenLattice(0.25), rates=RATES)
    pair, _ = run_plan(find_pair(device.description, here(device)), device)
    grid = PairGrid(device.description, {}, pair, np.array([[-0.4, -0.4], [0.4, 0.4]]))
    at = device.position()
    named = set()
    for cell in shell(3) + shell(4):
        at[3:5] = run_plan(grid.locate(cell), device)
        charges = device.truth.pair(at)
        named.add(tuple(charges))
        np.testing.assert_allclose(at, device.truth.model.on_pair(at, charges, 1 / 3), atol=0.004)
    assert len(named) == 16
