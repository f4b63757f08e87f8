"""A stopped line or map keeps its points, and a resume goes on from them, also after a kill or at another port."""

import contextlib
import json
import shutil
import threading

import numpy as np
import pytest
from qcodes.dataset import load_by_id
from qcodes.instrument import Instrument

from spingym.agents import PlanAgent
from spingym.devices import Map, Stage, Sweep
from spingym.envs import Claim
from spingym.errors import InputError
from spingym.experiments import tune
from spingym.experiments.runs import RunStopped, read_run
from spingym.experiments.runs._database import _connect


class Mapper(PlanAgent):
    snake = False

    def plan(self, briefing, rng):
        yield Stage("coarse")
        self.scan = yield Map(Sweep("A", 0.05, 0.15, 20), Sweep("B", 0, 0.009, 10), snake=self.snake)
        return Claim({"A": 0.1})


def taken(folder):
    return [
        int(np.isfinite(each.scan.values).sum()) for each in read_run(folder).measurements if each.stage == "coarse"
    ]


def in_row(fridge, row, then):
    """Call `then` at the tenth point of this row of the map."""

    def after_write(name):
        if name == "B" and fridge.outputs["B"] == pytest.approx(row * 0.001):
            fridge.on_reading[fridge.readings + 10] = then

    fridge.after_write = after_write


def assert_is_the_peak(scan, peak=0.1):
    expected = 1e-9 / (1 + ((scan.x.values - peak) / 0.03) ** 2)
    np.testing.assert_allclose(scan.values, np.tile(expected, (10, 1)), atol=6e-12)


@pytest.mark.parametrize("snake", [False, True])
def test_a_map_goes_on_where_it_was_stopped(run, fridge, folder, said, snake):
    agent = Mapper()
    agent.snake = snake
    for row in (3, 6):
        in_row(fridge, row, lambda: 1e-6)
        with pytest.raises(RunStopped):
            run(agent=agent, resume=True)
        [points] = taken(folder)
        assert 20 * row <= points < 20 * row + 10
    with contextlib.closing(_connect(folder / "measurements.db")) as connection:
        [(last,)] = connection.execute("SELECT MAX(run_id) FROM runs")
        assert np.isfinite(load_by_id(last, conn=connection).get_parameter_data()["current"]["current"]).sum() == points
    before = read_run(folder).measurements[-1].scan.values
    fridge.after_write = lambda name: None
    assert run(agent=agent, resume=True).verdict == "success"
    assert taken(folder) == [200]
    assert_is_the_peak(agent.scan)
    np.testing.assert_array_equal(agent.scan.values[np.isfinite(before)], before[np.isfinite(before)])
    assert f"The sweep goes on after the {points} of its 200 points that the journal holds." in said


def test_a_kill_loses_at_most_one_row(run, fridge, folder, tmp_path):
    killed, agent = tmp_path / "killed", Mapper()
    # A copy that is made during a reading is what a kill at that moment leaves.
    in_row(fridge, 7, lambda: shutil.copytree(folder, killed, ignore=shutil.ignore_patterns("*.lock")) and None)
    run(agent=agent)
    whole = agent.scan.values
    assert taken(killed) == [140]
    fridge.after_write = lambda name: None
    assert run(agent=agent, out=killed, resume=True).verdict == "success"
    assert taken(killed) == [200]
    np.testing.assert_array_equal(agent.scan.values[:7], whole[:7])
    assert_is_the_peak(agent.scan)


def test_points_from_before_the_device_moved_are_kept_but_not_used(run, fridge, folder):
    agent, stop = Mapper(), threading.Event()
    in_row(fridge, 4, stop.set)
    with pytest.raises(RunStopped):
        run(agent=agent, stop=stop)
    [points] = taken(folder)
    fridge.after_write, fridge.peak = lambda name: None, 0.06
    run(agent=agent, resume=True)
    assert taken(folder) == [points, 200]
    assert_is_the_peak(agent.scan, 0.06)


def test_a_map_that_ran_out_of_lab_time_goes_on_with_more(run, folder):
    assert run(agent=Mapper(), max_lab_time=30).verdict == "no_claim"
    assert 60 < taken(folder)[0] < 150
    assert run(agent=Mapper(), resume=True).verdict == "success"
    assert taken(folder) == [200]


@pytest.fixture
def at_port(fridge, monkeypatch):
    """Put the fridge's sources on an instrument with this address and serial number."""
    opened, loose = [], fridge._source

    def at_port(port, serial="17"):
        if opened:
            opened.pop().close()
        opened.append(dac := Instrument("dac"))
        dac._address = f"ASRL{port}::INSTR"
        dac._meta_attrs = [*dac._meta_attrs, "address"]
        dac.address = dac._address
        dac.IDN.cache.set({"serial": serial})
        source = lambda name: dac.add_parameter(name, unit="V", get_cmd=loose(name).get, set_cmd=loose(name).set)  # noqa: E731
        monkeypatch.setattr(fridge, "_source", source)

    yield at_port
    opened.pop().close()


@pytest.mark.parametrize("released", [False, True])
def test_a_changed_port_does_not_block_a_resume_but_another_instrument_does(
    run, fridge, folder, said, at_port, released
):
    at_port(3)
    fridge.on_reading[20] = lambda: 1e-6
    with pytest.raises(RunStopped):
        run()
    if released:
        header = json.loads((folder / "run.json").read_text("utf-8"))
        del header["addresses"], header["names"]
        (folder / "run.json").write_text(json.dumps(header), "utf-8")
    at_port(4, serial="18")
    fridge.writes.clear()
    with pytest.raises(InputError, match="serial number 17"):
        run(resume=True)
    assert not fridge.writes
    at_port(4)
    assert run(resume=True).verdict == "success"
    assert "dac was at ASRL3::INSTR, and is now at ASRL4::INSTR." in said


def test_an_agent_of_spingyms_own_resumes_under_the_module_that_it_had(tmp_path, monkeypatch):
    from spingym.agents import make_agent
    from spingym.envs import task_class

    monkeypatch.setattr("spingym.experiments._pages._run_page.panel_picture", lambda panel: "")
    agent = type(make_agent("random", task_class("DonorBalance")()))
    tune("DonorBalance", agent, out=tmp_path, max_lab_time=3)
    header = tmp_path / "run.json"
    assert agent.__module__ in header.read_text("utf-8")
    header.write_text(header.read_text("utf-8").replace(agent.__module__, "spingym.agents._elsewhere"), "utf-8")
    assert tune("DonorBalance", agent, out=tmp_path, max_lab_time=5, resume=True).replayed > 0


def test_a_run_whose_recipe_has_changed_from_its_first_request_loses_nothing_and_goes_on(
    run, fridge, folder, said, monkeypatch, agent
):
    fridge.on_reading[70] = lambda: 1e-6
    with pytest.raises(RunStopped):
        run()
    earlier = [each.scan.values for each in read_run(folder).measurements]
    monkeypatch.setattr(type(agent), "plan", Mapper.plan)
    agent.snake = True
    result = run(resume=True)
    assert (result.verdict, result.replayed) == ("success", 0)
    assert any("they stay in the folder" in line for line in said)
    for old, kept in zip(earlier, read_run(folder).measurements, strict=False):
        np.testing.assert_array_equal(old, kept.scan.values)
