"""Resuming: replay, the way back, the reference measurement, and folders that belong to another run."""

import json
import threading

import numpy as np
import pytest

from spingym.errors import InputError, LimitError
from spingym.experiments import tune
from spingym.experiments.runs import RunStopped, read_run


@pytest.fixture
def interrupt(run, fridge):
    """Run until so many more readings have been taken, or else until two lines are in the journal."""

    def interrupt(readings=None, **options):
        event = threading.Event()
        if readings:
            fridge.on_reading[fridge.readings + readings] = event.set
        else:
            fridge.after_write = lambda name: name == "B" and event.set()
        with pytest.raises(RunStopped):
            run(stop=event, **options)
        fridge.after_write = lambda name: None
        fridge.writes.clear()

    return interrupt


def stages(folder):
    return [each.stage for each in read_run(folder).measurements]


def test_a_resume_replays_ramps_back_repeats_one_measurement_and_goes_on(run, interrupt, fridge, agent, folder, said):
    interrupt()
    fridge.outputs["A"] = -0.2
    readings, during_replay = fridge.readings, []
    agent.hook = lambda: during_replay.append((fridge.readings - readings, len(fridge.writes)))
    result = run(resume=True)
    assert during_replay == [(0, 0)]
    assert (result.verdict, result.replayed) == ("success", 2)
    assert stages(folder) == ["coarse", "fine", "resume", *["fine"] * 4, "confirmation"]
    assert "The reference measurement agrees with the journal." in said
    assert fridge.outputs["bias"] == 0.05
    assert result.lab_seconds > read_run(folder).measurements[2].ended > 52 * 0.2 + 21 * 0.2
    assert not (folder / "stopped.txt").exists()


def test_a_run_that_is_stopped_again_and_again_asks_for_the_same_measurements(run, interrupt, fridge, folder, tmp_path):
    whole = run(out=tmp_path / "whole")
    fridge.outputs |= dict.fromkeys(fridge.outputs, 0.0)
    # At the first reading, in the first line, in the second, in a reference measurement, and in the map.
    for readings in (1, 10, 45, 15, 62):
        interrupt(readings, resume=True)
    result = run(resume=True)
    assert result.controls == pytest.approx(whole.controls)
    asked = [[m.request for m in read_run(f).measurements if m.stage != "resume"] for f in (folder, tmp_path / "whole")]
    assert asked[0] == asked[1]


def test_a_device_that_has_moved_has_its_stage_done_again(run, interrupt, fridge, folder, said):
    interrupt()
    fridge.peak += 0.05
    result = run(resume=True)
    assert "The device has moved, so the stage fine is done again." in said
    assert (result.verdict, result.replayed) == ("success", 1)
    assert result.controls["A"] == pytest.approx(0.15)
    assert stages(folder) == ["coarse", "fine", "fine", "resume", *["fine"] * 5, "confirmation"]


def test_a_request_that_differs_from_the_journal_goes_on_live(run, interrupt, agent, folder, said):
    interrupt()
    agent.points = 41
    result = run(resume=True)
    assert any("differs from the journal after 1 measurements" in line for line in said)
    assert (result.verdict, result.replayed) == ("success", 1)
    assert [each.scan.values.size for each in read_run(folder).measurements[:5]] == [31, 21, 6, 31, 41]


def test_a_claim_that_is_wholly_in_the_journal_puts_the_device_back(run, fridge, folder):
    first = run()
    (folder / "result.json").unlink()
    fridge.outputs["bias"] = 0.0
    assert run(resume=True).replayed == 7
    assert fridge.outputs == pytest.approx(first.controls)


def test_a_torn_last_record_costs_only_itself(run, interrupt, folder):
    interrupt()
    journal = folder / "journal.jsonl"
    journal.write_bytes(journal.read_bytes()[:-40])
    result = run(resume=True)
    assert (result.verdict, result.replayed) == ("success", 2)
    assert all(json.loads(line) for line in journal.read_bytes().splitlines())


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("journal.jsonl", b"0.05", b"0.95", "damaged at line 2"),
        ("run.json", b'"format": 1', b'"format": 2', "Upgrade spingym"),
        ("run.json", b'"settings"', b"settings", "damaged"),
    ],
)
def test_damaged_records_are_refused(run, interrupt, fridge, folder, file, old, new, message):
    interrupt()
    (folder / file).write_bytes((folder / file).read_bytes().replace(old, new, 1))
    with pytest.raises(InputError, match=message):
        run(resume=True)
    assert not fridge.writes


def test_another_runs_folder_is_refused_and_left_as_it_was(run, interrupt, fridge, agent, folder):
    interrupt()
    before = {file: file.read_bytes() for file in folder.iterdir()}
    for other, message in (
        ({"wiring": {"chip": "next"}}, r"its device is mock \(wiring \w+\), not next"),
        ({"wiring": {"high": 0.5}}, "its range of A"),
        ({"agent": type("Other", (type(agent),), {})}, "its agent"),
        ({"seed": 1}, "its seed is 0, not 1"),
        ({"from_stage": "fine"}, "its from_stage"),
        ({"start": "ground"}, "its start"),
        ({"device": None}, "its device"),
        ({"max_lab_time": 1}, "larger --max-lab-time"),
        ({"resume": False}, "holds a run already"),
    ):
        with pytest.raises(InputError, match=message):
            run(**{"resume": True} | other)
    assert not fridge.writes
    assert {file: file.read_bytes() for file in folder.iterdir()} == before


def test_a_gate_that_has_left_its_limits_since_is_refused(run, interrupt, fridge):
    interrupt()
    fridge.outputs["B"] = 1.5
    with pytest.raises(LimitError, match=r"B is now at 1\.5"):
        run(resume=True)
    assert not fridge.writes


@pytest.mark.parametrize(("env", "agent"), [("DonorTuneUp", "staged"), ("DonorBalance", "bayes")])
def test_a_plain_simulator_resumes_to_the_very_same_result(tmp_path, monkeypatch, env, agent):
    monkeypatch.setattr("spingym.experiments._pages._run_page.panel_picture", lambda panel: "")
    whole = tune(env, agent, seed=3, out=tmp_path)
    journal, values = tmp_path / "journal.jsonl", [m.scan.values for m in read_run(tmp_path).measurements]
    lines = journal.read_bytes().splitlines(keepends=True)
    journal.write_bytes(b"".join(lines[: len(lines) // 2]))
    (tmp_path / "result.json").unlink()
    resumed = tune(env, agent, seed=3, out=tmp_path, resume=True)
    assert 0 < resumed.replayed < len(values)
    assert (resumed.verdict, resumed.controls, resumed.lab_seconds) == (
        whole.verdict,
        whole.controls,
        whole.lab_seconds,
    )
    assert all(np.array_equal(a, b.scan.values) for a, b in zip(values, read_run(tmp_path).measurements, strict=True))
