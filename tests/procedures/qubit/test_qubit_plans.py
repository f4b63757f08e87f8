"""The qubit procedures that a lab calls alone, against the simulator's truth."""

import numpy as np
import pytest

from spingym.devices import run_plan
from spingym.devices.simulators.qubit import LockInPickUp, ShiftedDip
from spingym.envs.qubit import Resonance
from spingym.procedures.qubit import find_qubit, find_segment, measure_chevron


@pytest.mark.parametrize("imperfections", [[], [ShiftedDip()], [LockInPickUp(5e-13)]])
def test_a_spin_is_found_on_a_pair_and_its_chevron_agrees(imperfections):
    device, _ = Resonance().with_imperfections(imperfections).scene(np.random.default_rng(1001), "lab")
    description = device.description
    segment = run_plan(find_segment(description, description.named(device.position())), device)
    at = dict(zip(("LP", "RP"), segment.place(0, 0.4), strict=True)) | {"pulse": segment.pulse(description)}
    qubit = run_plan(find_qubit(description, at, dip=-device.truth.spins.field_offset), device)
    controls = description.vector(qubit.controls, device.position())
    spin = min(device.truth.driven_spins(controls), key=lambda spin: abs(spin.detuning))
    assert spin.flip > 0.7
    assert qubit.rabi_frequency == pytest.approx(spin.rabi_frequency, rel=0.06)

    chevron = run_plan(measure_chevron(description, qubit.controls, 1.3 * qubit.rabi_frequency), device)
    assert chevron.rabi_frequency == pytest.approx(spin.rabi_frequency, rel=0.04)
    assert chevron.is_resonant(qubit.controls["field"])
    assert run_plan(measure_chevron(description, {**qubit.controls, "pulse": 0.0, "LP": 0.4}, 1e8), device) is None
