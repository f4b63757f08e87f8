"""`staged` and the confirmations on dot arrays that break what the ideal simulator guarantees."""

from dataclasses import replace

import numpy as np
import pytest

from spingym.agents.dots import FastChargeState, FastDriftLock
from spingym.devices import Point, run_plan
from spingym.devices.simulators.dots import DotArraySimulator, ShrinkingCells
from spingym.envs import Claim
from spingym.errors import InputError
from spingym.experiments import pair, play
from spingym.learned.dots import tracs
from spingym.procedures.dots import confirming

SEED = 10_001


def outcome(name, agent="staged", **options):
    return play(*pair(name, agent, **options), SEED).outcome


@pytest.mark.parametrize(
    "name",
    [
        "ChargeState:imperfections=slow_first_carriers+opposite_carriers",
        "ChargeState:imperfections=slow_first_carriers@0.1",
        "ChargeState:imperfections=closing_leads+wrong_scales",
        "ChargeState:target=32,imperfections=uneven_cells+stray_dot+inverted_sensor",
        "VirtualGates:imperfections=strong_tunnelling+sensor_back_action",
        "DriftLock:horizon=30,imperfections=uneven_cells+wrong_scales",
    ],
)
def test_staged_survives(name):
    assert outcome(name).verdict == "success"


class CoarseDac(DotArraySimulator):
    def average(self, controls, *rest):
        return super().average(np.round(controls / 3e-4) * 3e-4, *rest)


class NearlyMerged(DotArraySimulator):
    def __init__(self, seed):
        super().__init__(seed)
        energies = self.truth.model.energies
        charging = np.where(np.eye(2), energies.charging, 0.4 * energies.charging.diagonal().min())
        self.change_model(energies=energies._replace(charging=charging))


@pytest.mark.parametrize("chip", [CoarseDac, NearlyMerged])
def test_staged_survives_what_no_imperfection_names(chip):
    assert outcome("ChargeState", device=chip(SEED)).verdict == "success"


def test_cross_talk_of_growing_dots_is_claimed_next_to_where_it_was_measured():
    class NoMaps(DotArraySimulator):
        """Its maps show nothing, so the terms cannot be checked at the start."""

        def average(self, controls, starts, integration, signal):
            values = super().average(controls, starts, integration, signal)
            return values if len(values) != 80**2 else np.full(len(values), values.mean())

    device = NoMaps(SEED)
    device.add_imperfection(ShrinkingCells(), np.random.default_rng(0))
    device.place(device.truth.centre(np.array([4.0, 4.0]), device.position()))
    assert outcome("VirtualGates", device=device).verdict == "success"
    assert device.truth.occupation(device.position()).tolist() == [1, 1]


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
    env, agent = pair("ChargeState", "staged", device=device)
    result = play(env, agent, SEED).outcome
    assert result.verdict == "success"
    assert run_plan(env.task.confirm(env.briefing, Claim(result.controls)), device)
    assert device.readings < 3000


@pytest.mark.parametrize(("state", "confirmed"), [((1, 1), True), ((2, 1), False)])
def test_a_count_that_missed_a_slow_carrier_is_not_confirmed(state, confirmed):
    env, _ = pair("ChargeState:imperfections=slow_first_carriers", "staged")
    briefing = env.reset(seed=SEED)[1]["briefing"]
    device = env._device
    claim = Claim(env.description.named(device.truth.centre(np.array(state, dtype=float), device.position())))
    assert run_plan(env.task.confirm(briefing, claim), device) is confirmed


@pytest.mark.parametrize(("state", "confirmed"), [((1, 1), True), ((0, 1), False), ((1, 2), False), ((1.4, 1), False)])
def test_the_confirmation_counts_by_kinks_beside_a_stray_dot(state, confirmed, monkeypatch):
    monkeypatch.delattr(confirming, "with_ladders")
    env, _ = pair("ChargeState:imperfections=stray_dot+uneven_cells@0.05", "staged")
    briefing = env.reset(seed=SEED)[1]["briefing"]
    device = env._device
    claim = Claim(env.description.named(device.truth.centre(np.array(state, dtype=float), device.position())))
    assert run_plan(env.task.confirm(briefing, claim), device) is confirmed


@pytest.mark.parametrize("wait", [0.0, 60.0])
def test_a_lock_that_stops_early_or_only_catches_up_is_not_taken_at_its_word(wait):
    class Unjudged(DotArraySimulator):
        truth = None

    class Boaster(FastDriftLock):
        def procedure(self, briefing):
            yield Point(integration=wait + 0.001)
            centre = DotArraySimulator.truth.fget(device).centre(state, device.position())
            return Claim(briefing.description.named(centre), {"held_seconds": 60.0})

    state = np.array([2.0, 2.0])
    device = Unjudged(SEED, drift=0.05)
    device.place(DotArraySimulator.truth.fget(device).centre(state, device.position()))
    result = outcome("DriftLock", Boaster(), device=device)
    assert (result.verdict, result.judged_by) == ("false_claim", "measurement")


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
