"""The imperfections of a dot array: each does what it says, and the truth goes on describing the chip."""

import itertools

import numpy as np
import pytest

from spingym.devices import Guard, Line, Map, Sweep
from spingym.devices.simulators import dots
from spingym.devices.simulators.dots import DotArraySimulator
from spingym.devices.simulators.dots.charges import latch_by_carrier
from spingym.errors import InputError


def chip(*imperfections, **options):
    device = DotArraySimulator(300, **options)
    for imperfection in imperfections:
        device.add_imperfection(imperfection, np.random.default_rng(1))
    return device


def diagram(device):
    low, high = (device.truth.centre(np.full(3, count), device.position()) for count in (-1.0, 4.0))
    sweeps = Sweep("P1", low[0], high[0], 40), Sweep("P2", low[1], high[1], 40)
    return Guard(device).measure(Map(*sweeps, at={"S": np.sign(high[0]) * 0.2}, fast=True))


@pytest.mark.parametrize("kind", DotArraySimulator.known_imperfections)
def test_every_imperfection_changes_the_diagram(kind):
    plain, flawed = diagram(chip(dots=3)), diagram(chip(kind(), dots=3))
    # A trap may rest throughout one map, so it is given time to switch.
    if kind is dots.ChargeJumps:
        device = chip(kind(), dots=3)
        jumps = {trap.at(np.array([seconds]))[0] for seconds in range(0, 2000, 20) for trap, _ in device._switches}
        assert jumps == {0, 1}
    elif kind is dots.OppositeCarriers:
        np.testing.assert_allclose(flawed.x.values, -plain.x.values)
    else:
        assert not np.allclose(plain.values, flawed.values, rtol=1e-3, atol=0)


def test_uneven_ground_states_are_those_of_lowest_energy():
    model = chip(dots.UnevenCells(), dots.ShrinkingCells(), dots=3).truth.model
    charging, levels = model.energies.charging, model.levels
    states = np.array(list(itertools.product(range(12), repeat=3)))
    extra = np.cumsum(np.pad(levels, ((0, 0), (1, 0))), axis=1)[np.arange(3), states].sum(axis=1)
    potentials = np.random.default_rng(0).uniform(-1, 5, (200, 3)) * np.diag(charging)
    energies = ((states @ charging) * states).sum(axis=1) / 2 + extra - potentials @ states.T
    np.testing.assert_array_equal(model.ground_states(potentials), states[energies.argmin(axis=1)])


@pytest.mark.parametrize("seed", range(300, 306))
def test_a_wild_chips_margin_is_positive_just_where_its_state_is_the_ground_state(seed):
    truth, state = DotArraySimulator(seed, "wild").truth, np.array([1.0, 2.0])
    centre = truth.centre(state, np.zeros(3))
    assert truth.margin(state, centre) > 0.4
    for controls in centre + np.random.default_rng(0).uniform(-0.04, 0.04, (60, 3)):
        assert (truth.margin(state, controls) > 0) == (truth.occupation(controls) == state).all()


def test_wild_chips_have_either_polarity_and_do_not_tell_it():
    devices = [DotArraySimulator(seed, "wild") for seed in range(300, 310)]
    assert {np.sign(device.truth.model.lever_arms[0, 0]) for device in devices} == {-1, 1}
    assert not any("polarity" in device.description.scales for device in devices)


def test_a_slow_carrier_waits_for_its_own_time_and_the_next_follows_at_once():
    rng, wanted, free = np.random.default_rng(0), np.tile([2.0, 0.0], (20, 1)), np.full((20, 2), np.inf)
    rates = np.array([[0.2, 1e6], [1.0, 1.0]])
    paths = [latch_by_carrier(rng, wanted.copy(), np.zeros(2), rates, free, np.ones(20))[:, 0] for _ in range(1500)]
    np.testing.assert_allclose(np.mean(paths, axis=0), 2 * (1 - np.exp(-0.2 * np.arange(1, 21))), atol=0.08)


def test_a_closing_lead_traps_a_carrier_below_its_line():
    device = chip(dots.ClosingLeads())
    loaded, deep = (device.truth.centre(np.array([count, -3.0]), device.position()) for count in (1.0, -3.0))
    for controls in (loaded, deep):
        at = device.description.named(controls)
        Guard(device).measure(Line(Sweep({"P1": 1.0}, 0, 1e-6, 10), at=at, integration=0.05))
    assert device._held[0] == pytest.approx(1, abs=0.01)
    assert device.truth.occupation(deep)[0] == 0


def test_a_size_of_zero_is_refused():
    with pytest.raises(InputError, match="above zero"):
        dots.SlowFirstCarriers(0.0)
