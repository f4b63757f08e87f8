"""The donor procedures, called alone through `run_plan`, and checked against the simulator's truth."""

from dataclasses import replace

import numpy as np
import pytest

from spingym.devices import NotTunable, run_plan
from spingym.devices.simulators import donor, hide_truth
from spingym.devices.simulators.donor import DonorSimulator
from spingym.envs.donor import BalanceGoal
from spingym.procedures.donor import (
    NotBalanced,
    Obstacle,
    balance_transition,
    confirm_balance,
    form_island,
    locate_donors,
    measure_peak_slope,
    turn_on,
)
from spingym.procedures.donor.island import measure_peaks
from spingym.procedures.donor.locating import locate_weak_donors, measure_fast_gains


def flawed(simulator, *imperfections):
    for imperfection in imperfections:
        simulator.add_imperfection(imperfection, np.random.default_rng(1))
    return simulator


def here(chip):
    return chip.description.named(chip.position())


def on_a_ridge(*imperfections, rates=(1e4,), log_odds=0.0, **changes):
    """A chip that stands on a Coulomb peak, where donors of these bare rates are loaded with these odds."""
    model = DonorSimulator(0, "easy").model
    count = len(rates)
    donors = {"lever_arms": model.lever_arms[[0] * count], "tunnel_rates": np.array(rates)}
    donors |= {"shifts": np.full(count, 0.3), "levels": np.full(count, -log_odds * model.thermal_energy)}
    chip = flawed(DonorSimulator(0, "easy", replace(model, **donors, island_offset=0.0, **changes)), *imperfections)
    chip.place(chip.model.reference)
    return chip


def slope_of(chip):
    return -chip.model.island[4] / chip.model.island[3]


@pytest.mark.parametrize(
    ("flaws", "polarity", "sign"),
    [((), 1, 1), ((donor.HoleCarriers(),), -1, 1), ((donor.InvertingAmplifier(), donor.SensorOffset()), 1, -1)],
)
def test_turn_on_measures_the_polarity_the_zero_and_the_noise(flaws, polarity, sign):
    chip = flawed(DonorSimulator(3), *flaws)
    channel = run_plan(turn_on(chip.description, here(chip)), hide_truth(chip))
    assert channel.polarity == polarity
    assert channel.current == pytest.approx(sign * chip.model.conductance * 1e-3, rel=0.05)
    assert channel.noise == pytest.approx(chip.truth.noise, rel=0.03)


def test_turn_on_goes_beyond_the_expected_voltage_only_as_far_as_it_must():
    chip = DonorSimulator(3)
    threshold = chip.model.thresholds[0]
    for expected, least, most in ((0.6, threshold, threshold + 0.45), (1.8, 1.79, 1.81)):
        chip = DonorSimulator(3)
        chip.description = replace(chip.description, scales={"open_voltage": expected})
        assert least < run_plan(turn_on(chip.description, here(chip)), chip).controls["TG"] < most


@pytest.mark.parametrize("flaw", [donor.StrayBarrierDots(), donor.SetCrossTalk(), donor.HoleCarriers()])
def test_form_island_finds_tall_peaks_in_true_blockade(flaw):
    chip = flawed(DonorSimulator(301), flaw)
    channel = run_plan(turn_on(chip.description, here(chip)), chip)
    island = run_plan(form_island(chip.description, channel), chip)
    sweep = np.array([chip.description.vector({**island.controls, "PL": pl}) for pl in np.linspace(-0.15, 0.15, 31)])
    peak, blockade = chip.model.envelope(sweep, chip.truth.trapped)
    assert blockade.min() > 0.5
    assert np.max(peak * blockade) > 7 * chip.truth.noise


def test_the_slope_and_the_breaks_show_through_hum():
    chip = flawed(DonorSimulator(302), donor.SensorHum(6.0), donor.InvertingAmplifier())
    centre = chip.description.named(chip.model.reference)
    assert run_plan(measure_peak_slope(chip.description, centre), chip) == pytest.approx(slope_of(chip), abs=0.08)
    for x, y in run_plan(locate_donors(chip.description, centre), chip).transitions[:3]:
        energies = chip.model.energies(chip.description.vector({**centre, "DFL": x, "PL": y}))
        assert np.abs(energies / chip.model.lever_arms[:, 4]).min() < 0.008


@pytest.mark.parametrize("gain", [0.7, 1.0, 1.25])
def test_the_gain_of_the_fast_lines_is_measured(gain):
    chip = on_a_ridge()
    chip.fast_line_gain = gain
    gains = run_plan(measure_fast_gains(chip.description, here(chip)), chip)
    assert [gains.get(gate, 1.0) for gate in ("DFL", "PL")] == pytest.approx([gain, gain], rel=0.04)


def test_hum_is_not_taken_for_coulomb_peaks():
    chip = flawed(DonorSimulator(1000), donor.SensorHum(6.0))
    channel = run_plan(turn_on(chip.description, here(chip)), chip)
    closed = {**channel.controls, "LB": 0.0}
    assert (
        run_plan(measure_peaks(chip.description, closed, replace(channel, ripple=0.0)), chip).height > 5 * channel.noise
    )
    assert run_plan(measure_peaks(chip.description, closed, channel), chip).height < 3 * channel.noise


def test_a_donor_that_hardly_moves_the_peaks_is_found_on_their_flanks():
    chip = on_a_ridge(log_odds=100.0)
    chip.model = replace(chip.model, shifts=np.array([0.05]))
    found = run_plan(locate_weak_donors(chip.description, here(chip), 0.004, {}), chip)
    assert len(found.transitions) >= 3
    for x, y in found.transitions:
        energy = chip.model.energies(chip.description.vector({**here(chip), "DFL": x, "PL": y}))[0]
        assert abs(energy / chip.model.lever_arms[0, 4]) < 0.008


@pytest.mark.parametrize(("rate", "obstacle"), [(1e4, None), (3e5, Obstacle.TOO_FAST)])
def test_the_digitiser_may_lose_the_mean_of_a_trace(rate, obstacle):
    chip = on_a_ridge(rates=(rate,), log_odds=8.0)
    record = chip.record
    chip.record = lambda *arguments: (samples := record(*arguments)) - samples.mean()
    plan = balance_transition(chip.description, here(chip), slope_of(chip))
    if obstacle:
        with pytest.raises(NotBalanced, match=obstacle.value[0]):
            run_plan(plan, chip)
    else:
        assert run_plan(confirm_balance(chip.description, run_plan(plan, chip).controls), chip)


def test_a_closed_channel_has_no_slope():
    chip = DonorSimulator(0)
    with pytest.raises(NotTunable, match="no Coulomb peak"):
        run_plan(measure_peak_slope(chip.description, here(chip)), chip)


@pytest.mark.parametrize("rate", [700.0, 4e4])
def test_balancing_gives_the_true_rate_and_step_beside_a_trap(rate):
    chip = on_a_ridge(donor.FastSensorTrap(), donor.SensorHum(), rates=(rate,), log_odds=8.0)
    found = run_plan(balance_transition(chip.description, here(chip), slope_of(chip)), hide_truth(chip))
    at = chip.description.vector(found.controls)
    assert chip.truth.occupations(at)[0] == pytest.approx(0.5, abs=0.06)
    assert found.rate == pytest.approx(rate / 2, rel=0.15)
    assert found.contrast == pytest.approx(chip.truth.steps(at)[0] / chip.truth.noise, rel=0.15)


@pytest.mark.parametrize(
    ("settings", "obstacle"),
    [
        ({"rates": (3e5,)}, Obstacle.TOO_FAST),
        ({"rates": (7e4,)}, Obstacle.TOO_FAST),
        ({"rates": (2e3, 1.5e5)}, Obstacle.TOO_FAST),
        ({"rates": (150.0,)}, Obstacle.TOO_SLOW),
        ({"conductance": 1e-7}, Obstacle.FAINT),
        ({"log_odds": 500.0}, Obstacle.NO_EDGE),
    ],
)
def test_balancing_names_the_true_obstacle(settings, obstacle):
    chip = on_a_ridge(**settings)
    with pytest.raises(NotBalanced) as failure:
        run_plan(balance_transition(chip.description, here(chip), slope_of(chip)), chip)
    assert failure.value.obstacle is obstacle


def test_a_large_trap_beside_a_fast_donor_is_neither_claimed_nor_confirmed():
    """The trap switches the peak on and off, by just the step that the donor makes in the mean current."""
    chip = on_a_ridge(rates=(1e6,))
    chip.add_sensor_trap(3.0, 5e3)
    site = {**here(chip), "PL": 1.5 * chip.model.peak_width / 1.357 / chip.model.island[3]}
    site["DFL"] = -site["PL"] * chip.model.lever_arms[0, 3] / chip.model.lever_arms[0, 4]
    with pytest.raises(NotBalanced):
        run_plan(balance_transition(chip.description, site, slope_of(chip)), chip)
    assert not run_plan(confirm_balance(chip.description, site), chip)


def test_a_trap_on_the_flank_passes_the_probe_but_no_confirmation():
    chip = on_a_ridge(log_odds=-500.0)
    chip.add_sensor_trap(0.4, 1e3)
    flank = {**here(chip), "PL": 0.4 * chip.model.peak_width / chip.model.island[3]}
    goal = BalanceGoal(chip.description, flank, slope_of(chip))
    assert any(run_plan(goal.probe(flank), chip).done for _ in range(10))
    assert not run_plan(goal.confirm(flank), chip)
    assert not run_plan(confirm_balance(chip.description, flank), chip)


@pytest.mark.parametrize(
    ("settings", "passes"),
    [
        ({}, True),
        ({"log_odds": 0.25}, True),
        ({"rates": (600.0,)}, True),
        ({"rates": (4.2e4,)}, True),
        ({"log_odds": -0.55}, False),
        ({"log_odds": 6.0}, False),
        ({"rates": (300.0,)}, False),
        ({"rates": (6.2e4,)}, False),
        # A faint donor at 32 kHz, a third of whose switches are lost in the running mean.
        ({"rates": (6.4e4,), "conductance": 4e-7}, False),
        ({"rates": (3.6e4,), "conductance": 4e-7}, True),
        ({"conductance": 1.3e-7}, False),
    ],
)
def test_the_confirmation_keeps_to_the_goals_limits(settings, passes):
    chip = on_a_ridge(**settings)
    point = here(chip)
    assert run_plan(confirm_balance(chip.description, point), hide_truth(chip)) == passes
    assert here(chip) == point
