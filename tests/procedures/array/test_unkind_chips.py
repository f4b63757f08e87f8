"""The array's procedures, on chips that break what they might assume."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from spingym.devices import NotTunable, run_plan
from spingym.devices.constants import BOLTZMANN
from spingym.devices.simulators.array import ArraySimulator
from spingym.devices.simulators.choosing import choose_imperfections
from spingym.devices.simulators.dots._model import Sensor
from spingym.procedures.array import opening
from spingym.procedures.array.couplings import count_formed
from spingym.procedures.array.layout import RESERVOIRS, ArrayLayout

TARGET = 20e-6


def counted(chip):
    """Return the counted array of a chip that is formed on target, and its barriers."""
    chip.form(TARGET)
    start = chip.description.named(chip.position())
    layout = ArrayLayout.formed(chip.description, chip.truth.model.dots, start)
    array = run_plan(count_formed(layout, start, TARGET, careful=False), chip)
    return array, layout.position(start)[layout.dots :]


def closed(chip, factor=1.0):
    """Turn a chip of four dots on and close it again, with its expected cell wrong by a factor."""
    scales = {**chip.description.scales, "addition_voltage": factor * chip.description.scales["addition_voltage"]}
    layout = ArrayLayout(replace(chip.description, scales=scales), 4, 1.0)
    voltage = run_plan(opening.turn_on(chip.description, [*RESERVOIRS, *layout.gates], "current", [1.0]), chip)
    run_plan(opening.close_row(layout, voltage), chip)
    return chip


@pytest.mark.parametrize("factor", [0.5, 2.0])
def test_closing_the_row_empties_its_dots_however_wrong_the_expected_cell(factor):
    for seed in range(1000, 1012):
        chip = closed(ArraySimulator(seed, dots=4), factor)
        model = chip.truth.model
        assert (model.potentials(chip.position()) < np.diag(model.energies.charging) / 2).all()


def test_a_barrier_with_one_far_too_wide_curve_is_not_left_wide_open(monkeypatch):
    pinch_off, curves = opening.pinch_off, Counter()

    def once_too_wide(layout, gate, *arguments):
        found = yield from pinch_off(layout, gate, *arguments)
        curves[gate] += 1
        return found._replace(foot=found.midpoint - 0.4) if (gate, curves[gate]) == ("B0", 2) else found

    monkeypatch.setattr(opening, "pinch_off", once_too_wide)
    for seed in range(1000, 1004):
        curves.clear()
        chip = closed(ArraySimulator(seed, dots=4))
        assert chip.truth.model.barriers.openings(chip.position()).max() < 0


def test_a_steps_height_is_the_same_all_along_the_flank_of_a_lopsided_peak(monkeypatch):
    def lopsided(sensor, potential):
        distance = 2 * (potential - np.rint(potential)) / sensor.width
        return sensor.height / (1 + np.abs(distance) ** np.where(distance < 0, 4.0, 1.5))

    monkeypatch.setattr(Sensor, "signal", lopsided)
    chip = ArraySimulator(1000, "easy")
    array, barriers = counted(chip)
    heights = []
    for _ in range(3):
        line = replace(array.line(barriers, 0), wide_looks=[])
        heights.append(run_plan(line.measure(TARGET, 0.01), chip).height.value)
        sensor = chip.truth.model.sensor
        chip.change_model(sensor=replace(sensor, offset=sensor.offset - 0.06 * sensor.width))
    # Without the calibration of the flank, they differ by over a third.
    assert np.ptp(heights) < 0.1 * abs(np.mean(heights))


def test_a_sensor_whose_plunger_pulls_on_the_dots_gives_the_right_coupling():
    chip = ArraySimulator(1000, "easy")
    lever_arms = chip.truth.model.lever_arms.copy()
    lever_arms[0, chip.description.index("S")] = 0.1 * lever_arms[0, 0]
    chip.change_model(lever_arms=lever_arms)
    array, barriers = counted(chip)
    assert run_plan(array.coupling(barriers, 0, 0.01), chip).value == pytest.approx(TARGET, rel=0.05)


def test_a_stray_dots_small_step_beside_a_line_does_not_spoil_its_coupling():
    chip = ArraySimulator(1002, dots=6)
    array, barriers = counted(chip)
    beside = chip.description.vector(array.sensor.controls(array.line(barriers, 0).position), chip.position())
    beside[0] += 1e-3
    stray = np.zeros(len(beside))
    stray[:6] = [3.0, 0.0, 2.0, 2.0, 2.0, 2.0]
    reservoir = chip.description.index("R1")
    stray[reservoir] = (0.5 - stray @ beside) / beside[reservoir]
    sensor = chip.truth.model.sensor
    step = 0.12 * abs(sensor.couplings[0] - sensor.couplings[1])
    chip.change_model(sensor=replace(sensor, stray=stray, stray_coupling=step))
    coupling = run_plan(array.coupling(barriers, 0, 0.01), chip)
    assert coupling.value == pytest.approx(TARGET, rel=0.07)


def test_a_trap_beside_the_sensor_is_not_taken_for_heat_or_charge_noise():
    found = []
    for seed in range(1000, 1008):
        chip = ArraySimulator(seed)
        for imperfection in choose_imperfections("sensor_trap+slow_amplifier", chip):
            chip.add_imperfection(imperfection, np.random.default_rng(seed))
        broadening = counted(chip)[0].broadening
        plain = counted(ArraySimulator(seed))[0].broadening
        heat = broadening.temperature.value * BOLTZMANN / chip.truth.model.energies.thermal
        found.append((heat, broadening.wander(0.03) / plain.wander(0.03)))
    heat, wander = np.mean(found, axis=0)
    assert heat < 1.07
    assert wander < 1.4


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("noise", [0.0, 1e-5])
def test_a_sensor_that_dies_gives_no_coupling(noise):
    chip = ArraySimulator(1000)
    array, barriers = counted(chip)
    rng = np.random.default_rng(0)
    chip.add_distortion(lambda values, times, signal: noise * rng.standard_normal(len(values)))
    with pytest.raises(NotTunable, match="peak was lost"):
        run_plan(array.coupling(barriers, 0), chip)
