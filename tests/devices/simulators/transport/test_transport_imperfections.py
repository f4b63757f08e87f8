"""Each imperfection of the transport and qubit simulators has its stated size, and leaves the truth true."""

import pickle

import numpy as np
import pytest

from spingym.devices import Guard, Line, Point, Sweep
from spingym.devices.simulators import qubit, transport
from spingym.devices.simulators.qubit import QubitSimulator
from spingym.errors import InputError


def chip(imperfection=None, seed=1000):
    simulator = QubitSimulator(seed, "easy")
    if imperfection:
        simulator.add_imperfection(imperfection, np.random.default_rng(seed))
    return simulator


def current(simulator, **at):
    return float(Guard(simulator).measure(Point(at=at, integration=10.0)).values)


def test_the_open_channel_carries_no_current_at_minus_the_bias_offset():
    simulator = chip(transport.BiasOffset())
    offset = simulator.truth.bias(simulator.position())
    assert abs(offset) == pytest.approx(1e-4)
    assert abs(current(simulator)) > 5e-10
    assert abs(current(simulator, bias=-offset)) < 2e-11


def test_accumulation_gates_are_closed_at_zero_and_open_at_their_size():
    simulator = chip(transport.AccumulationGates(1.8))
    assert abs(current(simulator, bias=1e-3)) < 2e-11
    assert current(simulator, LB=1.8, MB=1.8, RB=1.8) == pytest.approx(current(chip(), bias=1e-3), rel=1e-3)


def test_other_carriers_mirror_the_gates_and_their_limits():
    at = {"LB": 0.7, "MB": 0.3, "LP": 0.1}
    mirrored = chip(transport.OtherCarriers())
    assert mirrored.description.control("LB").high == 0
    seen = current(mirrored, bias=1e-3, **{gate: -volts for gate, volts in at.items()})
    assert seen == pytest.approx(current(chip(), bias=1e-3, **at), rel=1e-3)


def test_a_rebound_rises_by_its_size():
    simulator = chip(transport.BarrierRebound(3.0))
    rows = np.tile(simulator.position(), (2000, 1))
    rows[:, 1] = np.linspace(0, 2, len(rows))
    rates = simulator.truth.rates(rows)[:, 1]
    opacity = np.log(rates[0] / rates[1:] - 1 + 1e-12)
    assert (np.maximum.accumulate(opacity) - opacity)[opacity > -3].max() == pytest.approx(3.0, abs=0.05)


def test_an_uneven_lattice_scatters_by_its_size_and_the_truth_names_its_pairs():
    steps = []
    for seed in range(1000, 1010):
        simulator = chip(transport.UnevenLattice(), seed)
        model = simulator.truth.model
        at = model.with_rates(simulator.description.vector({"bias": 5e-3}), [2e9, 5e8, 2e9])
        pairs = np.floor(model.induced_charge(at)) + np.outer(np.arange(-4, 5), [1, 0])
        places = model.on_pair(at, pairs, 0.0, 1.0)
        np.testing.assert_array_equal(np.floor(model.induced_charge(places)), pairs)
        assert model.current(places).min() > 5e-12
        steps += list(np.diff(places[:, 3]) * model.induced[0, 3])
    assert np.std(steps) == pytest.approx(0.4, abs=0.12)


def test_the_blockade_is_deepest_at_the_shifted_dip():
    simulator = chip(qubit.ShiftedDip())
    truth = simulator.truth
    at = truth.model.with_rates(simulator.description.vector({"bias": 5e-3}, simulator.position()), [2e9, 5e8, 2e9])
    cells = np.floor(truth.model.induced_charge(at)) + np.mgrid[-4:5, -4:5].reshape(2, -1).T
    spots = truth.model.on_pair(at, cells, 0.02)
    simulator.place(spots[truth.readout(spots)[0].argmax()])
    scan = Guard(simulator).measure(Line(Sweep("field", -0.1, 0.1, 101), integration=2.0))
    assert abs(scan.x.values[scan.values.argmin()]) == pytest.approx(0.033, abs=0.005)


def test_wild_chips_differ_and_nearly_all_can_be_tuned():
    chips = [QubitSimulator(seed, "wild") for seed in range(1000, 1100)]
    assert np.mean([each.truth.tunable for each in chips]) >= 0.85
    assert {np.sign(each.truth.model.gating[0, 0]) for each in chips} == {-1, 1}
    assert len({each.description.controls for each in chips}) == 1
    assert {type(flaw) for each in chips for flaw in each.imperfections} == set(QubitSimulator.imperfection_classes())
    assert current(pickle.loads(pickle.dumps(chips[0])), bias=1e-3) == current(chips[0], bias=1e-3)


@pytest.mark.parametrize(("kind", "size"), [(transport.DotInLead, 1.5), (transport.HotLeads, 0), (qubit.WeakPulse, -1)])
def test_a_size_with_no_meaning_is_refused(kind, size):
    with pytest.raises(InputError, match=kind.name):
        kind(size)
