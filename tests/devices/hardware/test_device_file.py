"""A wrong device file or Station YAML is refused before any instrument opens."""

import shutil
from pathlib import Path

import pytest
from qcodes.instrument import Instrument

from spingym.devices import open_device
from spingym.devices.simulators.donor import DonorSimulator
from spingym.devices.virtual import VirtualRack
from spingym.errors import InputError

EXAMPLE = Path(__file__).resolve().parents[3] / "examples" / "virtual-donor"


@pytest.fixture
def edited(tmp_path):
    folder = shutil.copytree(EXAMPLE, tmp_path / "lab")

    def edited(old, new, file="device.toml"):
        text = (folder / file).read_text(encoding="utf-8")
        assert old in text
        (folder / file).write_text(text.replace(old, new, 1), encoding="utf-8")
        return folder / "device.toml"

    return edited


@pytest.fixture
def nothing_opens(monkeypatch):
    monkeypatch.setattr(VirtualRack, "__init__", lambda *_, **__: pytest.fail("an instrument was opened"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("max_step", "maxstep", "controls.TG: Unknown key 'maxstep'. Did you mean 'max_step'"),
        ("[safe_state]", "[safestate]", "Did you mean 'safe_state'"),
        ("slew_rate", "slew", "Did you mean 'slew_rate'"),
        ("limits = [0.0, 2.0]", "", "controls.TG.limits is missing"),
        ("max_step = 0.01", "", "controls.TG.max_step is missing"),
        ("ramp_rate = 0.2", "", "controls.TG.ramp_rate is missing"),
        ('unit = "V"', "", "controls.TG.unit is missing"),
        ('unit = "V"', 'unit = "Vv"', "Unknown unit 'Vv'"),
        ('unit = "V"', 'unit = "MV"', "Correct the unit"),
        ("[0.0, 2.0]", "[0, 2000]", "Correct the unit"),
        ("[0.0, 2.0]", "[2.0, 0.0]", "lower one first"),
        ("[0.0, 2.0]", "[0.0, nan]", "finite"),
        ("[0.0, 2.0]", "[-inf, 2.0]", "finite"),
        ("[0.0, 2.0]", "[false, true]", "valid number"),
        ("[0.0, 2.0]", '["0", "2 V"]', "no quotes and no unit"),
        ("[0.0, 2.0]", "[0, 1, 2]", "at most 2"),
        ("[0.0, 2.0]", "2.0", "square brackets"),
        ("max_step = 0.01", "max_step = 0", "greater than 0"),
        ("max_step = 0.01", "max_step = 10", "more than the limits span"),
        ("ramp_rate = 0.2", "ramp_rate = inf", "finite"),
        ("resolution = 0.0", "resolution = 0.005", "cannot keep to steps"),
        ("resolution = 0.0", "polarity = 2", "1 or -1"),
        ("resolution = 0.0", "polarity = true", "integer"),
        ("resolution = 0.0", "divider = -5", "greater than 0"),
        ('"rack.LB"', '"rack.TG"', "controls.TG and controls.LB are one parameter"),
        ('"rack.LB"', '"rak.LB"', "Did you mean 'rack'"),
        ('"rack.LB"', "3", "names no parameter"),
        ("limit = 100.0", "", "above which a run must stop"),
        ("bias = 0.0", "bias = 2.5", "safe_state.bias is 2.5 mV"),
        ("bias = 0.0", "bais = 0.0", "Did you mean 'bias'"),
        ('["LB", "RB"]', '["LB", "R"]', "Did you mean 'RB'"),
        ("array = {", "# {", "need an array"),
        ('"rack.stop"', '"awg.py:stop"', "cannot load awg.py"),
        ("version = 1", "version = 2", "reads version 1"),
        ("version = 1", "", "version is missing"),
        ("version = 1", "version = true", "integer"),
        ("station.yaml", "absent.yaml", "no such file"),
    ],
)
def test_a_wrong_device_file_opens_nothing(edited, nothing_opens, old, new, message):
    with pytest.raises(InputError, match=message):
        open_device(edited(old, new))


def test_a_safe_state_keeps_to_the_difference_limits(edited, nothing_opens):
    edited("limit = 2.0", "limit = 0.5")
    with pytest.raises(InputError, match=r"over 0\.5 V apart"):
        open_device(edited("bias = 0.0", "LB = 0\nRB = 1"))


@pytest.mark.parametrize(
    ("new", "message"),
    [
        ("    parameters: {TG: {initial_value: 0}}\n    init:", "initial_value, which QCoDeS writes"),
        ("    add_parameters: {gate: {source: TG, initial_value: 1}}\n    init:", "initial_value"),
        ("    parameters: {TG: {limit: [0, 1]}}\n    init:", "Did you mean 'limits'"),
        ("    parameters: {TG: {scale: .nan}}\n    init:", "finite"),
        ("    paramters: {}\n    init:", "Did you mean 'parameters'"),
        ("    init:\n      reset: true", "outputs jump"),
        ("    init:\n      seed: 1", "duplicate key"),
        ("\tinit:", "not valid YAML"),
    ],
)
def test_a_wrong_station_opens_nothing(edited, nothing_opens, new, message):
    with pytest.raises(InputError, match=message):
        open_device(edited("    init:", new, "station.yaml"))


@pytest.mark.parametrize(
    ("old", "new", "file", "message"),
    [
        ('"rack.LB"', '"rack.lb"', "device.toml", "Did you mean 'LB'"),
        ('"rack.LB"', '"rack.clock"', "device.toml", "not a QCoDeS parameter"),
        ("    init:", "    parameters: {TGG: {step: 1}}\n    init:", "station.yaml", "TGG"),
        ("seed: 0", "sed: 0", "station.yaml", "sed"),
        ("seed: 0", "options: {modle: 1}", "station.yaml", "Did you mean 'model'"),
        ("DonorSimulator", "Donor", "station.yaml", "Did you mean 'DonorSimulator'"),
    ],
)
def test_a_late_refusal_leaves_no_instrument_open(edited, old, new, file, message):
    with pytest.raises(InputError, match=message):
        open_device(edited(old, new, file))
    assert not Instrument.exist("rack")


def test_an_alias_does_not_hide_that_two_roles_share_a_source(edited):
    edited("    init:", "    parameters: {TG: {alias: top}}\n    init:", "station.yaml")
    with pytest.raises(InputError, match="one parameter"):
        open_device(edited('"rack.LB"', '"rack.top"'))


def test_instruments_that_the_device_does_not_name_stay_closed(edited):
    other = "instruments:\n  magnet:\n    type: absent.Magnet\n    parameters: {field: {initial_value: 1}}"
    with open_device(edited("instruments:", other, "station.yaml")) as device:
        assert list(device.snapshot()["instruments"]) == ["rack"]


def test_a_function_is_loaded_from_beside_the_device_file(edited):
    path = edited('"rack.stop"', '"awg.py:rest"')
    source = "from pathlib import Path\ndef rest():\n    Path(__file__).with_name('rested').touch()\n"
    path.with_name("awg.py").write_text(source, encoding="utf-8")
    with open_device(path) as device:
        device.make_safe()
    assert path.with_name("rested").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_saved_on_windows_give_the_simulators_own_description(edited, encoding):
    path = edited("[safe_state]", "[scales]\ngate_resistance = 1e9\n[safe_state]")
    for file in (path, path.with_name("station.yaml")):
        file.write_bytes(file.read_text(encoding="utf-8").replace("\n", "\r\n").encode(encoding))
    with open_device(path) as device:
        found, plain = device.description, DonorSimulator(0).description
    assert (found.controls, found.digitiser, found.fast_integration) == (plain.controls, plain.digitiser, 1e-3)
    assert found.scales == {"gate_resistance": 1e9}
