"""The readout procedures, called alone through `run_plan`, and checked against the simulator's truth."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.special import expit

from spingym.devices import NotTunable, run_plan
from spingym.devices.simulators import donor, hide_truth, readout
from spingym.devices.simulators.readout import ReadoutSimulator
from spingym.envs import Briefing, Claim
from spingym.envs.judges import ReadoutJudge
from spingym.procedures.readout import TunnelRates, confirm_readout, measure_tunnel_rates, tune_readout
from spingym.procedures.readout.confirmation import _chance_empty
from spingym.procedures.readout.control import measure_control
from spingym.procedures.readout.criteria import SpinLevels
from spingym.procedures.readout.read_level import ReadLevelSearch


def dot(*imperfections, **changes):
    chip = ReadoutSimulator(300)
    chip.dot = replace(chip.dot, **{"tunnel_rate": 8e3, **changes})
    for imperfection in imperfections:
        chip.add_imperfection(imperfection, np.random.default_rng(1))
    return chip, chip.description.named(chip.position())


def judged(chip, start, level, window):
    """Return a point's true visibility, and the best."""
    briefing = Briefing("SpinReadout", chip.description, start)
    claim = Claim({"P": level}, {"window": window})
    return ReadoutJudge().visibility(chip.truth, briefing, claim), ReadoutJudge().best_visibility(chip.truth, briefing)


@pytest.mark.parametrize(
    ("flaws", "sign"),
    [
        ((), 1),
        ((donor.HoleCarriers(),), -1),
        ((donor.HoleCarriers(), readout.GatedDotRate(), readout.LatePulses()), -1),
    ],
)
def test_the_survey_gives_the_rate_and_the_carriers(flaws, sign):
    chip, start = dot(*flaws)
    rates = run_plan(measure_tunnel_rates(chip.description, start), hide_truth(chip))
    assert rates.loading_sign == sign
    assert rates.rate == pytest.approx(8e3, rel=0.35)


@pytest.mark.parametrize("samples", [-10, 0, 7, 30])
def test_the_control_gives_the_pulses_delay(samples):
    chip, start = dot()
    chip.pulse_delay = samples / 250e3
    timing, _ = run_plan(measure_control(chip.description, start, 1.0), chip)
    assert timing.delay == samples


@pytest.mark.parametrize("kind", ReadoutSimulator.known_imperfections)
def test_each_imperfection_at_its_largest_leaves_the_best_point(kind):
    chip, start = dot(kind())
    setting = run_plan(tune_readout(chip.description, start), hide_truth(chip))
    visibility, best = judged(chip, start, setting.level, setting.window)
    assert visibility > best - 0.03
    assert setting.visibility == pytest.approx(visibility, abs=0.07)


def test_the_wrong_carriers_are_noticed():
    chip, start = dot(donor.HoleCarriers())
    setting = run_plan(tune_readout(chip.description, start, TunnelRates(8e3, 8e3, loading_sign=1.0)), chip)
    visibility, best = judged(chip, start, setting.level, setting.window)
    assert visibility > best - 0.03


def test_with_no_field_a_trap_gives_no_claim():
    chip, start = dot(donor.FastSensorTrap(), zeeman_energy=1e-7)
    with pytest.raises(NotTunable, match="field may be"):
        run_plan(tune_readout(chip.description, start), chip)


def test_the_worst_shortfall_counts_all_errors_together():
    """At a low field the optimum is narrow. Chips that the fit cannot tell apart must stay within what it states."""
    chip, start = dot(zeeman_energy=3.5 * ReadoutSimulator(300).dot.thermal_energy)
    search = ReadLevelSearch(chip.description, start, TunnelRates(8e3, 8e3, 1.0))
    run_plan(search.bracket(), chip)
    level, window = run_plan(search.close_in(), chip)
    visibility, best = judged(chip, start, level, window)
    assert best - visibility < search.fit.worst_shortfall(level, window) < 0.03
    assert search.fit.worst_shortfall(level, window) > 1.2 * search.fit.shortfalls(level, window).max()


def test_a_second_transition_in_the_box_is_left_out():
    chip, start = dot()
    chip.place(np.array([chip.dot.transition]))
    start = chip.description.named(chip.position())
    record = chip.record

    def with_neighbour(request, route, began):
        samples = record(request, route, began)
        if 0.0025 < route.setpoints[0, 0] - start["P"] < 0.0065:
            samples += chip.dot.step * (np.arange(len(samples)) // 25 % 5 == 0)
        return samples

    chip.record = with_neighbour
    search = ReadLevelSearch(chip.description, start, TunnelRates(8e3, 8e3, 1.0))
    run_plan(search.take(start["P"] + chip.dot.zeeman_energy / chip.dot.lever_arm / 2, 50), chip)
    run_plan(search.bracket(), chip)
    assert max(batch.level for batch in search.batches) < start["P"] + 0.0025


def test_the_spin_tail_passes_the_best_point_and_no_other():
    chip, start = dot(donor.FastSensorTrap())
    rates = TunnelRates(8e3, 8e3, 1.0)
    setting = run_plan(tune_readout(chip.description, start, rates), chip)
    splitting = chip.dot.zeeman_energy / chip.dot.lever_arm
    points = {
        (setting.level, setting.window): True,
        (setting.level, setting.window / 4): False,
        (chip.dot.transition + 0.1 * splitting, setting.window): False,
        (chip.dot.transition + 1.2 * splitting, setting.window): False,
    }
    for point, passes in points.items():
        visibility, best = judged(chip, start, *point)
        assert (visibility > best - 0.03) == passes
        assert run_plan(confirm_readout(chip.description, start, rates, *point), hide_truth(chip)) == passes


@pytest.mark.parametrize("down", [3.0, -2.0, -9.0])
def test_the_spin_tail_solves_the_master_equation(down):
    zeeman, rate, relaxation, ratio = 7.0, 1e3, 80.0, 1.6
    full_down, full_up = expit(-down), expit(-down - zeeman)
    # Columns are the states left: empty, spin down, spin up.
    flows = np.array(
        [
            [0, rate * (1 - full_down), ratio * rate * (1 - full_up)],
            [rate * full_down, 0, relaxation],
            [ratio * rate * full_up, 0, 0],
        ]
    )
    generator = flows - np.diag(flows.sum(axis=0))
    spin = SpinLevels(np.array(down), zeeman, rate, relaxation, np.array(0.0), ratio)
    for time in (2e-4, 1e-3, 5e-3):
        expected = (expm(generator * time) @ [0.0, 0.6, 0.4])[0]
        assert _chance_empty(spin, 0.4, 0.6, np.array([time, time + 1e-8]))[0] == pytest.approx(expected, abs=1e-4)
