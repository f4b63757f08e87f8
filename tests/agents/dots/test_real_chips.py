"""`staged` and the confirmations on dot arrays that break what the ideal simulator guarantees."""

from dataclasses import replace

import numpy as np
import pytest

from spingym.agents.dots import FastChargeState
from spingym.devices import run_plan
from spingym.devices.simulators.dots import DotArraySimulator
from spingym.envs import Claim
from spingym.errors import InputError
from spingym.experiments import pair, play
from spingym.learned.dots import tracs

SEED = 10_001


def outcome(name, agent="staged", **options):
    return play(*pair(name, agent, **options), SEED).outcome


@pytest.mark.parametrize(
    "name",
    [
        "ChargeState:imperfections=slow_first_carriers+opposite_carriers",
        "ChargeState:imperfections=closing_leads+wrong_scales",
        "ChargeState:target=32,imperfections=uneven_cells+stray_dot+inverted_sensor",
        "VirtualGates:imperfections=strong_tunnelling+sensor_back_action",
        "DriftLock:horizon=30,imperfections=uneven_cells+wrong_scales",
    ],
)
def test_staged_survives(name):
    assert outcome(name).verdict == "success"


class Counted(DotArraySimulator):
    readings = 0

    def acquire(self, request, route):
        self.readings += route.size
        return super().acquire(request, route)


def test_a_rack_with_no_fast_lines_takes_few_readings():
    device = Counted(SEED)
    controls = tuple(replace(control, fast=None) for control in device.description.controls)
    device.description = replace(device.description, controls=controls, fast_integration=None)
    device.place(device.truth.centre(np.array([3.0, 2.0]), device.position()))
    assert outcome("ChargeState", device=device).verdict == "success"
    assert device.readings < 3000


@pytest.mark.parametrize(("state", "confirmed"), [((1, 1), True), ((2, 1), False)])
def test_a_count_that_missed_a_slow_carrier_is_not_confirmed(state, confirmed):
    env, _ = pair("ChargeState:imperfections=slow_first_carriers", "staged")
    briefing = env.reset(seed=SEED)[1]["briefing"]
    device = env._device
    claim = Claim(env.description.named(device.truth.centre(np.array(state, dtype=float), device.position())))
    assert run_plan(env.task.confirm(briefing, claim), device) is confirmed


@pytest.mark.parametrize(("shift", "confirmed"), [((0, 0), True), ((1, 0), False), ((0, -1), False)])
def test_the_confirmation_of_a_lock_knows_which_cell_was_held(shift, confirmed):
    env, _ = pair("DriftLock", "staged")
    briefing = env.reset(seed=SEED)[1]["briefing"]
    device = env._device
    centre = device.truth.centre(device.truth.occupation(device.position()) + shift, device.position())
    claim = Claim(env.description.named(centre), {"held_seconds": 60.0})
    assert run_plan(env.task.confirm(briefing, claim), device) is confirmed


def test_a_truth_of_ones_own_needs_only_the_protocols_method():
    class Outside:
        def margin(self, state, controls):
            return -1.0

    class Mine(DotArraySimulator):
        truth = Outside()

    class Idle(FastChargeState):
        def procedure(self, briefing):
            yield from ()
            return Claim(briefing.start)

    result = outcome("ChargeState", Idle(), device=Mine(SEED))
    assert (result.verdict, result.judged_by) == ("false_claim", "truth")


def test_fine_tuned_weights_read_the_maps_and_a_wrong_file_is_refused(tmp_path, monkeypatch):
    (tmp_path / "tracs.onnx").write_bytes(tracs.SHIPPED.read_bytes())
    opened, session = set(), tracs._session
    monkeypatch.setattr(tracs, "_session", lambda path, modified: opened.add(path) or session(path, modified))
    assert outcome("ChargeState", weights=str(tmp_path)).verdict == "success"
    assert opened == {tmp_path.resolve() / "tracs.onnx"}
    with pytest.raises(InputError):
        outcome("ChargeState", weights=str(tmp_path / "missing.onnx"))
