"""What a run leaves in its folder, during the run and after it."""

import contextlib
import json
import os
import sqlite3

import numpy as np
import pytest
from qcodes.dataset import load_by_id

import spingym
from spingym.errors import InputError
from spingym.experiments.runs import read_run
from spingym.experiments.runs._database import _connect


def datasets(folder):
    with contextlib.closing(_connect(folder / "measurements.db")) as connection:
        for (number,) in connection.execute("SELECT run_id FROM runs ORDER BY run_id").fetchall():
            yield load_by_id(number, conn=connection)


def test_the_result_and_the_journal_tell_what_the_fridge_did(run, fridge, folder):
    result = run()
    assert (result.verdict, result.judged_by, result.replayed, result.simulated) == ("success", "measurement", 0, False)
    assert result.controls == pytest.approx(fridge.outputs)
    assert (fridge.outputs["A"], fridge.outputs["bias"]) == pytest.approx((fridge.peak, 0.05))
    assert result.lab_seconds == pytest.approx(fridge.clock.now())
    assert json.loads((folder / "result.json").read_text("utf-8")) == {"format": 1} | result.as_dict()
    recorded = read_run(folder)
    assert recorded.result == result
    assert [each.stage for each in recorded.measurements] == ["coarse", *["fine"] * 5, "confirmation"]


def test_qcodes_and_load_open_the_database(run, fridge, folder):
    run({"chip": "W7'); DROP TABLE runs; --"})
    line, _, diagram, *points, _ = (each.scan for each in read_run(folder).measurements)
    found = {}
    for dataset in datasets(folder):
        assert dataset.completed
        assert dataset.sample_name.startswith("W7'); DROP")
        assert dataset.paramspecs["current"].unit == "A"
        found[dataset.name] = dataset.get_parameter_data()["current"], dataset.snapshot["station"]["parameters"]
    assert list(found) == ["coarse line", "fine line", "fine map", "fine points", "confirmation points"]
    np.testing.assert_array_equal(found["coarse line"][0]["A"].ravel(), line.x.values)
    np.testing.assert_array_equal(found["coarse line"][0]["current"].ravel(), line.values)
    np.testing.assert_allclose(found["fine points"][0]["current"], [point.values for point in points], rtol=1e-12)
    assert found["coarse line"][1]["A"]["value"] == 0.3
    np.testing.assert_array_equal(spingym.load(folder / "measurements.db", run=3).values, diagram.values)


def test_each_measurement_is_synced_before_the_next_write(run, fridge, agent, folder, monkeypatch):
    synced, seen, fsync = [], [], os.fsync

    def logged(descriptor):
        fsync(descriptor)
        journal = folder / "journal.jsonl"
        if journal.exists() and os.path.samestat(os.fstat(descriptor), journal.stat()):
            synced.append(len(read_run(folder).measurements))

    monkeypatch.setattr(os, "fsync", logged)
    agent.hook = lambda: setattr(fridge, "after_write", lambda name: seen.append(synced[-1]))
    run()
    assert sorted(set(seen)) == [1, 2, 3, 4, 5]


def test_the_records_can_be_read_during_the_run(run, agent, folder, monkeypatch):
    monkeypatch.setattr("spingym.experiments.runs._copies._LEAST_PAGE_INTERVAL", 0)
    monkeypatch.setattr("spingym.experiments.runs._copies._PAGE_SHARE", 1e9)
    during = {}

    def look():
        during["datasets"] = [dataset.number_of_results for dataset in datasets(folder)]
        during["page"] = (folder / "report.html").read_text("utf-8")
        with pytest.raises(InputError, match="still going"):
            run(resume=True)

    agent.hook = look
    assert run().verdict == "success"
    assert during["datasets"] == [1]
    assert 'http-equiv="refresh"' in during["page"]
    assert "In the stage coarse" in during["page"]
    assert "refresh" not in (folder / "report.html").read_text("utf-8")


def test_a_chips_name_stays_text_in_the_page(run, folder):
    run({"chip": "<script>"})
    assert "&lt;script&gt;" in (folder / "report.html").read_text("utf-8")


def test_a_database_that_another_program_locks_does_not_stop_the_run(run, agent, folder, said, monkeypatch):
    monkeypatch.setattr("spingym.experiments.runs._database._PATIENCE", 1)
    with contextlib.ExitStack() as held:

        def lock():
            held.enter_context(contextlib.closing(sqlite3.connect(folder / "measurements.db"))).execute(
                "BEGIN IMMEDIATE"
            )

        agent.hook = lock
        assert run().verdict == "success"
    assert sum("the database failed" in line for line in said) == 1
    run(resume=True)
    assert [dataset.name for dataset in datasets(folder)][1:3] == ["fine line", "fine map"]


def test_a_deleted_database_and_page_are_made_again_from_the_journal(run, fridge, folder):
    first, writes = run(), len(fridge.writes)
    for name in ("measurements.db", "report.html"):
        (folder / name).unlink()
    assert "Success" in spingym.report(folder).read_text("utf-8")
    again = run(resume=True)
    assert (again.controls, again.replayed, len(fridge.writes)) == (first.controls, 7, writes)
    assert sum(1 for _ in datasets(folder)) == 5
