"""`spingym tune` on the donor example: its output, its exit codes, and a process that is killed or terminated."""

import contextlib
import json
import signal
import sqlite3
import subprocess
import sys
from pathlib import Path

import pytest

from spingym.cli import main
from spingym.experiments.runs import read_run

DEVICE = Path(__file__).resolve().parents[2] / "examples" / "virtual-donor" / "device.toml"
# The command, which waits in the middle of the first ramp that lowers a barrier.
PAUSING = """
import sys
from spingym.cli import main
from spingym.devices.virtual import VirtualRack

write = VirtualRack._set_control

def pause(rack, index, value):
    if index == 1 and value <= 1.5 < rack._get_control(index):
        VirtualRack._set_control = write
        print("paused", file=sys.stderr, flush=True)
        input()
    write(rack, index, value)

VirtualRack._set_control = pause
main()
"""


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.setenv("SPINGYM_STATE_DIR", str(tmp_path / "locks"))
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(["tune", *map(str, arguments)])
        return stop.value.code, *capsys.readouterr()

    return run


@contextlib.contextmanager
def paused():
    command = [sys.executable, "-c", PAUSING, "tune", "DonorTuneUp", "--device", DEVICE, "--out", "run"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert "paused\n" in process.stderr
            yield process
        finally:
            process.kill()


def test_a_tune_up_and_then_a_search_from_its_result(run):
    code, out, error = run("DonorTuneUp", "--device", DEVICE, "--json")
    first = json.loads(out)
    assert (code, first["verdict"], first["judged_by"], first["replayed"]) == (0, "success", "measurement", 0)
    assert Path(first["folder"]).parent == Path("runs").absolute()
    assert "pinch-off" in error
    assert "data:image/" in Path(first["folder"], "report.html").read_text("utf-8")
    code, out, _ = run("DonorBalance", "--device", DEVICE, "--start", first["folder"], "--out", "second")
    assert (code, "success, judged by a confirming measurement" in out) == (0, True)
    assert read_run("second").result.controls == pytest.approx(first["controls"], abs=0.006)


def test_a_killed_run_resumes_with_all_that_it_had_measured(run):
    with paused():
        assert "still going" in run("DonorTuneUp", "--device", DEVICE, "--out", "run", "--resume")[2]
    measured = len(read_run("run").measurements)
    with contextlib.closing(sqlite3.connect("run/measurements.db", timeout=0)) as database:
        database.execute("BEGIN IMMEDIATE")
        assert database.execute("SELECT COUNT(*) FROM runs").fetchone()[0] > 0
    code, out, error = run("DonorTuneUp", "--device", DEVICE, "--out", "run", "--resume", "--json")
    assert (code, json.loads(out)["verdict"], json.loads(out)["replayed"]) == (0, "success", measured)
    assert "agrees with the journal" in error


@pytest.mark.skipif(sys.platform == "win32", reason="Windows ends a process without telling it")
def test_a_terminated_run_exits_with_1_and_says_where_the_gates_are(run):
    with paused() as process:
        process.send_signal(signal.SIGTERM)
        assert "stopping safely" in process.stderr.readline()
        error = process.communicate("\n")[1]
    assert process.returncode == 1
    assert all(text in error for text in ("in its safe state", "bias = 0 V", "LB = 1.", "--resume"))
    assert "Traceback" not in error


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["DonorTunUp"], "Did you mean 'DonorTuneUp'"),
        (["DonorTuneUp", "--agent", "stagd"], "Did you mean 'staged'"),
        (["DonorTuneUp", "--from-stage", "pinchoff"], "Did you mean 'pinch-off'"),
        (["DonorTuneUp", "--max-lab-time", "nan"], "above zero and finite"),
        (["DonorTuneUp", "--seed", "-1"], "from 0 up"),
        (["DonorTuneUp", "--resume"], "Name it with --out"),
        (["DonorTuneUp", "--start", "presnt"], "Give present, ground"),
        (["DonorTuneUp", "--device", "absent.toml"], "absent.toml"),
        (["DonorTuneUp", "--device", DEVICE, "--difficulty", "hard"], "chooses a simulator"),
    ],
)
def test_bad_input_exits_with_2_and_leaves_nothing(run, tmp_path, arguments, message):
    code, out, error = run(*arguments)
    assert (code, out) == (2, "")
    assert message in error
    assert not list(tmp_path.iterdir())
