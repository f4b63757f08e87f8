"""`staged` on dot arrays: simulated, a user's own, recorded, and behind a virtual rack."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from spingym.devices import RecordedDevice, open_device
from spingym.devices.simulators.dots import DotArraySimulator
from spingym.experiments import pair, play

qarray = pytest.importorskip("qarray")

EXAMPLE = Path(__file__).resolve().parents[3] / "examples" / "virtual-dots" / "device.toml"


def outcome(name, seed=1000, **options):
    return play(*pair(name, "staged", **options), seed).outcome


@pytest.mark.parametrize(
    "name",
    [
        "VirtualGates",
        "VirtualGates:dots=4,carrier=holes",
        "ChargeState",
        "ChargeState:target=40",
        "ChargeState:dots=3,target=201",
        "ChargeState:dots=8",
        "DriftLock",
        "DriftLock:dots=3,carrier=holes,horizon=30",
    ],
)
def test_staged_succeeds(name):
    assert [outcome(name, seed).verdict for seed in (1000, 1001)] == ["success"] * 2


@pytest.mark.parametrize("name", ["VirtualGates", "ChargeState"])
def test_a_grounded_device_is_loaded_first(name):
    assert outcome(name, device=DotArraySimulator(0)).verdict == "success"


@pytest.mark.parametrize("name", ["VirtualGates", "ChargeState", "DriftLock"])
@pytest.mark.parametrize("sensed", [False, True])
def test_a_users_qarray_model_is_tuned(name, sensed):
    matrices = {"Cdd": [[0, 0.15], [0.15, 0]], "Cgd": [[1, 0.2, 0.02], [0.15, 1.1, 0.02]], "T": 50.0}
    sensor = {"Cds": [[0.03, 0.02]], "Cgs": [[0.06, 0.05, 1]], "coulomb_peak_width": 0.15}
    model = qarray.ChargeSensedDotArray(**matrices, **sensor) if sensed else qarray.DotArray(**matrices)
    assert outcome(name, model=model).verdict == "success"


@pytest.mark.parametrize(
    ("fault", "reason"), [({"height": 0.0}, "no Coulomb peak"), ({"couplings": np.zeros(2)}, "does not feel")]
)
def test_a_blind_sensor_is_given_as_the_reason(fault, reason):
    model = DotArraySimulator(0).truth.model
    result = outcome(
        "ChargeState", device=DotArraySimulator(0, model=replace(model, sensor=replace(model.sensor, **fault)))
    )
    assert result.verdict == "no_claim"
    assert reason in result.reason


def test_the_first_cell_of_a_measured_double_dot_is_found_from_anywhere(data):
    device = RecordedDevice(data / "scans/stability_diagram/qtt_double_dot_overview.npz", {"P4": "P1", "P5": "P2"})
    # The labelled anticrossing below the cell, and the steps (V) to the two beside it.
    corner, steps = np.array([52.85e-3, 120e-3]), np.array([[49.3e-3, -20.1e-3], [-20.2e-3, 60.95e-3]])
    for x, y in np.random.default_rng(0).uniform((-0.03, 0.06), (0.11, 0.2), (10, 2)):
        result = outcome("ChargeState", device=device, start={"P1": x, "P2": y})
        assert (result.verdict, result.judged_by) == ("success", "measurement")
        place = (np.array([result.controls["P1"], result.controls["P2"]]) - corner) @ np.linalg.inv(steps)
        np.testing.assert_allclose(place, 0.5, atol=0.2)


@pytest.mark.parametrize("name", ["VirtualGates", "ChargeState", "DriftLock"])
def test_the_virtual_rack_is_tuned(name, tmp_path, monkeypatch):
    monkeypatch.setenv("SPINGYM_STATE_DIR", str(tmp_path))
    with open_device(EXAMPLE) as device:
        result = outcome(name, device=device)
    assert (result.verdict, result.judged_by) == ("success", "measurement")
