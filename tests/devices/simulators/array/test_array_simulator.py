"""The accumulation-mode array against closed forms."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from spingym.devices import Guard, Line, Move, Point, Sweep
from spingym.devices.simulators.array import ArraySimulator, ArrayTruth, BrokenBarrier
from spingym.devices.simulators.array._latching import latch_through_row
from spingym.devices.simulators.dots.charges import Energies, equilibrium
from spingym.errors import InputError

CHARGING = 3e-3 * np.array([[1.0, 0.15], [0.15, 1.0]])


def mean_charges(potentials, coupling, thermal=1e-5, gain=1.0):
    couplings = np.full((len(potentials), 1), coupling)
    return equilibrium(Energies(CHARGING, np.zeros(1), thermal), potentials, np.zeros((2, 1)), None, couplings, gain)


def formed(seed=300, dots=2, coupling=20e-6, **options):
    simulator = ArraySimulator(seed, "easy", dots, **options)
    simulator.form(coupling)
    return simulator, Guard(simulator)


@pytest.mark.parametrize(("middle", "factor"), [((0.5, 0.5), 1 / 1.3), ((1.5, 0.5), 1.0), ((1.5, 1.5), 1.3)])
def test_a_line_between_dots_has_dicarlos_shape_with_the_coupling_of_its_filling(middle, factor):
    detunings = np.linspace(-2e-4, 2e-4, 41)
    charges = mean_charges(CHARGING @ middle + np.outer(detunings, [0.5, -0.5]), 20e-6, gain=1.3)
    gaps = np.hypot(detunings, 2 * 20e-6 * factor)
    np.testing.assert_allclose(charges[:, 0] - middle[0], detunings / gaps * np.tanh(gaps / 2e-5) / 2, atol=1e-3)


def test_a_line_to_a_lead_is_the_fermi_function():
    energies = np.linspace(-8e-5, 8e-5, 33)
    potentials = np.column_stack((CHARGING[0, 0] / 2 + energies, np.zeros(33)))
    np.testing.assert_allclose(mean_charges(potentials, 1e-7)[:, 0], 1 / (1 + np.exp(-energies / 1e-5)), atol=1e-6)


def test_dots_with_an_open_barrier_share_their_first_carrier_below_either_ones_line():
    # The bonding level lies t below the two dots' own.
    potentials = CHARGING[0, 0] / 2 + np.outer([-1.1e-3, -0.9e-3], [1, 1])
    np.testing.assert_allclose(mean_charges(potentials, 1e-3), [[0, 0], [0.5, 0.5]], atol=1e-3)


@pytest.mark.parametrize("dot", [0, 1, 2])
def test_a_dot_loads_at_its_leads_rate_times_the_share_that_each_dot_on_the_way_passes(dot):
    charging, coupling, cost, lead = 3e-3 * np.eye(5), 1e-4, 5e-4, 1e6
    potentials = np.full((1, 5), 1.5e-3 - cost)
    potentials[0, dot] = 2e-3
    rate = lead * (coupling**2 / (coupling**2 + cost**2)) ** dot
    given = (charging, np.zeros((5, 1)), 1.0, potentials, np.full((1, 4), coupling), np.array([[lead, 0.0]]))
    rng = np.random.default_rng(0)
    loaded = [latch_through_row(rng, *given, np.array([1 / rate]), np.eye(5)[[dot]], np.zeros(5)) for _ in range(2000)]
    assert np.mean(loaded, axis=0)[0, dot] == pytest.approx(1 - np.exp(-1), abs=0.04)


def test_an_inner_dot_behind_closed_barriers_keeps_its_carrier_until_one_opens():
    simulator, guard = formed(dots=3, coupling=1e-13)
    guard.measure(Point(at={"P2": guard.position()["P2"] - 0.06}, integration=0.1))
    assert simulator.truth.occupation(simulator.position())[1] == 0
    assert simulator.truth.carriers()[1] == 1
    opened, _ = formed(dots=3)
    guard.measure(Move(at=opened.description.named(opened.truth.centre(np.array([1.0, 0, 1]), opened.position()))))
    guard.measure(Point(integration=0.1))
    assert simulator.truth.carriers().tolist() == [1, 0, 1]


@pytest.mark.parametrize(("carrier", "sign"), [("electrons", 1), ("holes", -1)])
def test_the_chip_is_closed_at_zero_and_every_gate_of_the_row_pinches_it_off(carrier, sign):
    simulator = ArraySimulator(301, carrier=carrier, dots=3)
    guard = Guard(simulator)
    row = [name for name in simulator.description.names if name[0] in "PBR"]
    full = simulator.truth.model.open_current
    assert abs(guard.measure(Point(signal="current")).values) < 0.01 * full
    opened = dict.fromkeys(row, sign * 0.9)
    assert guard.measure(Point(at=opened, signal="current")).values == pytest.approx(full, rel=0.02)
    for gate in row:
        assert abs(guard.measure(Point(at=opened | {gate: -sign * 0.8}, signal="current")).values) < 0.01 * full


def test_a_coupling_is_exponential_in_its_barrier_and_its_plungers_at_the_measured_rates():
    for seed, pair in itertools.product(range(300, 305), range(3)):
        simulator, _ = formed(seed, dots=4)
        model, here = simulator.truth.model, simulator.position()
        moves = [simulator.description.vector({gate: 0.01}) for gate in (f"B{pair + 1}", f"P{pair + 1}", f"B{pair}")]
        once, twice = (np.log10(model.couplings(here + n * np.array(moves)) / model.couplings(here)) for n in (1, 2))
        np.testing.assert_allclose(twice, 2 * once)
        own, plunger, barrier = once[:, pair]
        assert 0.033 < 0.01 / own < 0.11
        assert 0.08 < plunger / own < 0.15
        assert 0.03 < barrier / own < 0.08


def test_thresholds_spread_as_on_real_chips():
    positions = np.array([formed(seed)[0].position()[5:7] for seed in range(300, 340)])
    assert 0.055 < positions.std() < 0.1


def test_the_reflection_lies_on_a_circle_whose_width_is_the_frequency_over_the_quality():
    simulator, guard = formed()
    tank = simulator.truth.model.resonator
    sweep = Sweep("frequency", *tank.frequency * (1 + np.array([-0.5, 0.5]) / tank.quality), 3)
    in_phase, quadrature = (guard.measure(Line(sweep, signal=name)).values for name in "IQ")
    below, middle, above = tank.background * np.exp(1j * tank.phase) - (in_phase + 1j * quadrature)
    np.testing.assert_allclose([below / middle, above / middle], [1 / (1 - 1j), 1 / (1 + 1j)], atol=5e-3)


def test_the_sensor_has_coulomb_peaks_only_behind_two_opaque_barriers():
    _, guard = formed()
    here = guard.position()

    def contrast(**moved):
        sweep = Sweep("S", here["S"], here["S"] + 0.08, 81)
        currents = guard.measure(Line(sweep, at=here | moved, signal="sensor_current", integration=0.1)).values
        return np.ptp(currents) / currents.max()

    assert contrast() > 0.7
    assert contrast(SB1=here["SB1"] + 0.3, SB2=here["SB2"] + 0.3) < 0.02


@pytest.mark.parametrize("difficulty", ["easy", "lab", "hard", "wild"])
def test_a_formed_array_is_as_asked_and_only_its_scales_differ_between_draws(difficulty):
    for seed in range(300, 306):
        simulator = ArraySimulator(seed, difficulty, dots=4)
        simulator.form([1e-5, 2e-5, 4e-5])
        assert isinstance(simulator.truth, ArrayTruth)
        np.testing.assert_allclose(simulator.truth.couplings(simulator.position()), [1e-5, 2e-5, 4e-5], rtol=0.03)
        assert simulator.truth.margin(np.ones(4), simulator.position()) > 0.45
        assert replace(simulator.description, scales={}) == replace(ArraySimulator(0, dots=4).description, scales={})
        given = [simulator.description.scales[f"lever_arm_P{dot + 1}"] for dot in range(4)]
        np.testing.assert_allclose(given, np.abs(np.diag(simulator.truth.model.lever_arms)), rtol=0.06)


def test_a_broken_barrier_moves_nothing():
    simulator = ArraySimulator(300)
    simulator.add_imperfection(BrokenBarrier(), np.random.default_rng(0))
    simulator.form(20e-6)
    moved = simulator.position() + simulator.description.vector({"B1": 0.1})
    assert simulator.truth.couplings(moved) == pytest.approx(20e-6, rel=0.03)
    assert simulator.truth.fault == "gate B1 is not connected"


@pytest.mark.parametrize("options", [{"dots": 9}, {"carrier": "ions"}, {"difficulty": "hrad"}])
def test_a_bad_option_is_refused(options):
    with pytest.raises(InputError):
        ArraySimulator(0, **options)
