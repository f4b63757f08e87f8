"""The fast pinch-off plan, on measured curves as recorded devices."""

import pytest

import spingym
from spingym.agents import measure_pinch_off
from spingym.devices import RecordedDevice, run_plan
from spingym.scans import si_factor


@pytest.mark.parametrize("name", ["qtt_B8", "folk_dat717", "folk_dat724", "nanotune_good", "nanotune_poor"])
def test_sixty_points_find_the_measured_pinch_off(name, data, manifest):
    file = f"scans/pinchoff/{name}.npz"
    answers, device = manifest[file]["answers"], RecordedDevice(data / file)
    (gate,) = device.description.controls
    result, curve = run_plan(measure_pinch_off(gate.name, gate.high, gate.low), device)
    assert len(curve.x) <= 60
    assert result.found == answers["pinches_off"]["value"]
    if result.found:
        answer, factor = answers["pinchoff_voltage"], si_factor(spingym.load(data / file).x.unit)[0]
        assert result.pinch_off / factor == pytest.approx(answer["value"], abs=answer["tolerance"])
