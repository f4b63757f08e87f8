"""`spingym init`: a draft that guesses no limit, and is refused until it is filled in."""

import re
import shutil
import tomllib
from pathlib import Path

import pytest
from qcodes.instrument import Instrument

from spingym.cli import main
from spingym.devices import Guard, Move, open_device
from spingym.devices.virtual import VirtualRack
from spingym.errors import DeviceError, InputError
from spingym.experiments.checking import check, draft

EXAMPLE = Path(__file__).resolve().parents[2] / "examples" / "virtual-transport"
FUNCTION = """
from qcodes.instrument_drivers.mock_instruments import DummyInstrument
from qcodes.station import Station

def as_list():
    return [DummyInstrument("spi", gates=["dac1", "dac2"])]

def as_station():
    return Station(*as_list(), default=False)

def broken():
    as_list()
    raise OSError("no such port")
"""


@pytest.fixture(autouse=True)
def in_a_lab(tmp_path, monkeypatch):
    monkeypatch.setenv("SPINGYM_STATE_DIR", str(tmp_path / "locks"))
    monkeypatch.chdir(shutil.copytree(EXAMPLE, tmp_path / "lab"))
    Path("rack.py").write_text(FUNCTION, encoding="utf-8")


def filled(text):
    numbers = {"limits": "[-2.0, 2.0]", "max_step": 0.01, "ramp_rate": 0.1, "limit": 1e-7, "chip": '"x"'}
    return re.sub(r'(?m)^(\w+) = .*"FILL IN"\]?', lambda found: f"{found[1]} = {numbers.get(found[1], 0.017)}", text)


@pytest.mark.parametrize("env", [[], ["--env", "TriangleShape"]])
def test_a_draft_is_refused_until_it_is_filled_in(capsys, monkeypatch, env):
    monkeypatch.setattr(VirtualRack, "_set_control", lambda *_: pytest.fail("a control was written"))
    with pytest.raises(SystemExit) as stop:
        main(["init", "station.yaml", *env])
    text = capsys.readouterr().out
    controls = tomllib.loads(text)["controls"].values()
    assert (stop.value.code, Instrument.exist("rack")) == (0, False)
    assert {"rack.LB", "rack.bias"} <= {control["parameter"] for control in controls}
    assert all({*c["limits"], c["max_step"], c["ramp_rate"]} == {"FILL IN"} for c in controls)
    Path("draft.toml").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=r"is a draft.*controls\.\w+\.limits"):
        check("draft.toml")
    Path("draft.toml").write_text(filled(text), encoding="utf-8")
    report = check("draft.toml", "DonorTuneUp" if not env else "TriangleShape")
    assert report.ok
    assert not env or report.lacks == {"TriangleShape": ()}


def test_a_file_is_never_overwritten():
    before = Path("device.toml").read_bytes()
    with pytest.raises(InputError, match="exists already"):
        draft("station.yaml", out="device.toml")
    assert Path("device.toml").read_bytes() == before


def test_an_instrument_that_would_write_stays_closed_and_is_named():
    with Path("station.yaml").open("a", encoding="utf-8") as station:
        station.write("  deca:\n    type: qcodes.instrument_drivers.Harvard.HarvardDecadac\n")
    assert "the driver of deca puts every slot" in " ".join(draft("station.yaml").replace("#", "").split())


@pytest.mark.parametrize("function", ["as_list", "as_station"])
def test_a_station_may_be_a_function(function):
    text = draft(f"rack.py:{function}", out="draft.toml")
    assert f'station = "rack.py:{function}"' in text
    text = re.sub(r"(?s)\[controls.spi_dac2\].*", '[signals.v]\nparameter = "spi.dac2"\nunit = "V"\n', text)
    Path("draft.toml").write_text(filled(text), encoding="utf-8")
    with open_device("draft.toml") as device:
        Guard(device).measure(Move(at={"spi_dac1": 0.005}))
        assert device.snapshot()["instruments"]["spi"]["parameters"]["dac1"]["value"] == 0.005
    assert not Instrument.exist("spi")


def test_a_function_that_fails_leaves_nothing_open():
    with pytest.raises(DeviceError, match="no such port"):
        draft("rack.py:broken")
    assert not Instrument.exist("spi")
