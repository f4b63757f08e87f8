"""`spingym check`: what it prints, its exit codes, and that only --recover writes."""

import json
import re
import shutil
from pathlib import Path

import pytest

from spingym.cli import main
from spingym.devices import open_device
from spingym.devices.virtual import VirtualRack

EXAMPLE = Path(__file__).resolve().parents[2] / "examples" / "virtual-donor"


@pytest.fixture
def lab(tmp_path, monkeypatch):
    """The donor example, on a rack that keeps its state and whose top gate is too high."""
    monkeypatch.setenv("SPINGYM_STATE_DIR", str(tmp_path / "locks"))
    folder = shutil.copytree(EXAMPLE, tmp_path / "lab")
    with (folder / "station.yaml").open("a", encoding="utf-8") as station:
        station.write("      state: rack.state\n      start: {TG: 2.1, PL: 0.25}\n")
    return folder / "device.toml"


@pytest.fixture
def run(capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(["check", *map(str, arguments)])
        return stop.value.code, *capsys.readouterr()

    return run


def test_it_prints_values_limits_and_problems_and_writes_nothing(run, lab, monkeypatch):
    monkeypatch.setattr(VirtualRack, "_set_control", lambda *_: pytest.fail("a control was written"))
    code, out, _ = run(lab)
    assert code == 0
    assert "PL 0.25 V -1 to 1 V 0.01 V 0.2 V/s hold" in " ".join(out.split())
    assert "TG is at 2.1 V, outside its limits of 0 to 2 V" in out


def test_recover_ramps_only_what_is_outside(run, lab):
    assert json.loads(run(lab, "--recover", "--json")[1])["recovered"] == {"TG": [2.1, 2.0]}
    report = json.loads(run(lab, "--json")[1])
    assert report["ok"]
    assert (report["controls"]["TG"]["value"], report["controls"]["PL"]["value"]) == (2.0, 0.25)


def test_it_says_what_an_environment_lacks(run, lab):
    lab.write_text(lab.read_text(encoding="utf-8").replace("controls.TG", "controls.top"), encoding="utf-8")
    lacks = json.loads(run(lab, "--json")[1])["lacks"]
    assert (lacks["DonorTuneUp"], lacks["DonorBalance"]) == (["a control called TG"], [])
    assert json.loads(run(lab, "--json", "--env", "DonorBalance")[1])["lacks"] == {"DonorBalance": []}


def test_an_unknown_environment_is_refused_before_anything_is_recovered(run, lab):
    code, out, error = run(lab, "--recover", "--env", "DonorTunUp")
    assert (code, out) == (2, "")
    assert "Did you mean 'DonorTuneUp'" in error
    assert not lab.with_name("rack.state").exists()


def test_a_device_in_use_is_reported(run, lab):
    with open_device(lab):
        code, _, error = run(lab)
    assert code == 2
    assert "in use" in error


def test_one_dead_instrument_does_not_hide_the_others(run, lab, monkeypatch):
    monkeypatch.setattr(VirtualRack, "_get_control", lambda _, index: 0.5 / index)
    code, out, _ = run(lab, "--json")
    report = json.loads(out)
    assert (code, report["controls"]["TG"]["value"], report["controls"]["LB"]["value"]) == (1, None, 0.5)
    assert "Reading TG from rack_TG failed" in report["faults"][0]


def test_it_names_unfilled_roles_and_its_estimate_follows_the_bus(run, tmp_path, monkeypatch):
    folder = shutil.copytree(EXAMPLE.with_name("virtual-dots"), tmp_path / "dots")
    file = folder / "device.toml"
    text = re.sub(r"(?s)\[(controls\.S|fast_sweeps)\].*?\n\n", "", file.read_text(encoding="utf-8"))
    file.write_text(text.replace("[controls.P1]", '[controls.left]\nrole = "P1"'), encoding="utf-8")
    out = run(file, "--env", "VirtualGates")[1]
    assert "left (P1)" in out
    assert "without S, the charge sensor is used as it stands" in out
    assert "Estimate: VirtualGates takes about" in out
    quick = json.loads(run(file, "--env", "VirtualGates", "--json")[1])["estimates"]["VirtualGates"]
    read = VirtualRack._read
    monkeypatch.setattr(VirtualRack, "_read", lambda rack, signal: rack.clock.wait(0.5) or read(rack, signal))
    slow = json.loads(run(file, "--env", "VirtualGates", "--json")[1])["estimates"]["VirtualGates"]
    assert slow["seconds"] - quick["seconds"] == pytest.approx(0.5 * quick["points"], rel=0.3)
    assert quick["points"] > 100
