"""Recipes see roles. Messages, the page and the database show the lab's names, with units and absolute volts."""

import contextlib

import numpy as np
import pytest
from qcodes.dataset import load_by_id
from qcodes.parameters import Parameter

import spingym
from spingym.agents import PlanAgent
from spingym.devices import Found, Guard, Line, Map, Move, QcodesDevice, Sweep
from spingym.envs import Claim
from spingym.errors import InputError, LimitError
from spingym.experiments.runs._database import _connect

NAMES = {"SDP": "A", "2B": "B", "Vsd": "bias"}


class Virtual(PlanAgent):
    def plan(self, briefing, rng):
        yield Line(Sweep({"A": -2}, -0.01, 0.01, 5), at={"A": 0.1})
        yield Found("peak", [0.005])
        yield Map(Sweep({"A": 1, "B": -0.5}, -0.01, 0.01, 3), Sweep({"B": 1}, 0, 0.02, 2), at={"A": 0.1, "B": 0.2})
        return Claim({"A": 0.1})


@pytest.fixture
def named(fridge):
    def named(roles=NAMES, **tables):
        gate = {"unit": "V", "limits": (-1, 1), "max_step": 0.01, "ramp_rate": 0.1}
        controls = {name: gate | {"parameter": fridge._source(role), "role": role} for name, role in roles.items()}
        meter = {"parameter": Parameter("i", unit="A", get_cmd=fridge._measure), "unit": "nA", "limit": 10}
        return QcodesDevice(chip="mock", controls=controls, signals={"Isd": meter | {"role": "current"}}, **tables)

    return named


def test_tables_and_messages_use_the_labs_names_and_requests_take_both(named, fridge):
    differences = [{"gates": ["SDP", "2B"], "unit": "V", "limit": 0.1}]
    with named(differences=differences, safe_state={"Vsd": 0}) as device:
        guard = Guard(device)
        guard.measure(Move(at={"SDP": 0.05, "B": 0.02}))
        assert (guard.position(), dict(device.safe_state)) == ({"A": 0.05, "B": 0.02, "bias": 0}, {"bias": 0})
        with pytest.raises(LimitError, match="between SDP and 2B"):
            guard.measure(Move(at={"A": 0.5}))
    with pytest.raises(InputError, match="both have the role A"):
        named({"SDP": "A", "other": "A"})


def test_the_page_and_the_database_show_them_with_absolute_volts(run, named, folder, monkeypatch):
    with named() as device:
        result = run(agent=Virtual(), device=device)
    assert (result.controls["A"], result.names["A"]) == (0.1, "SDP")
    assert "SDP = 0.1" in str(result)
    line = spingym.load(folder / "measurements.db", run=1).ascending()
    assert (line.name, line.x.name, line.x.unit) == ("Isd", "SDP", "V")
    np.testing.assert_allclose(line.x.values, [0.08, 0.09, 0.1, 0.11, 0.12])
    assert spingym.load(folder / "measurements.db", run=2, signal="Isd").values.shape == (2, 3)
    with contextlib.closing(_connect(folder / "measurements.db")) as connection:
        dataset = load_by_id(2, conn=connection)
        [column] = [name for name in dataset.paramspecs["Isd"].inferred_from_ if dataset.paramspecs[name].label == "2B"]
        volts = dataset.get_parameter_data(column)[column][column]
        assert dataset.to_xarray_dataset()["Isd"].shape == (2, 3)
    np.testing.assert_allclose(volts.ravel(), [0.205, 0.2, 0.195, 0.225, 0.22, 0.215])
    panels = []
    monkeypatch.setattr("spingym.experiments._pages._run_page.panel_picture", lambda panel: panels.append(panel) or "")
    page = spingym.report(folder).read_text("utf-8")
    assert "SDP <small>A</small>" in page
    assert "0.1 V" in page
    assert panels[0].marks[0].x == pytest.approx([0.09])
    assert panels[1].scan.x.name == "SDP (with 2B)"
