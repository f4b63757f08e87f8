"""Each row of the table of traps, against the real driver wherever it can be installed."""

import importlib
import inspect
import re

import pytest
from qcodes.instrument import Instrument
from qcodes.instrument_drivers.Keithley import Keithley2400, Keithley2450, Keithley2614B
from qcodes.instrument_drivers.oxford import OxfordMercuryiPS
from qcodes.instrument_drivers.yokogawa import YokogawaGS200
from qcodes.parameters import DelegateParameter

from spingym.devices import Guard, Line, Move, Sweep, open_device
from spingym.devices.hardware._traps import TRAPS, is_driver
from spingym.errors import DeviceError, InputError, LimitError
from spingym.experiments.checking import check

OWN, CONTRIBUTED = "qcodes.instrument_drivers.", "qcodes_contrib_drivers.drivers."
DRIVERS = {
    "Decadac": OWN + "Harvard.HarvardDecadac",
    "QDevQDac": OWN + "QDev.QDevQDac",
    "RigolDP932": CONTRIBUTED + "Rigol.Rigol_DP932.RigolDP932E",
    "ITest": CONTRIBUTED + "Bilt.ITest.ITest",
    "MercuryiPS": OWN + "oxford.OxfordMercuryiPS",
    "DynaCool": OWN + "QuantumDesign.DynaCool",
    "IPS120": CONTRIBUTED + "OxfordInstruments.IPS120.OxfordInstruments_IPS120",
    "Keithley_?2600": OWN + "Keithley.Keithley2614B",
    "Keithley_?2400": OWN + "Keithley.Keithley2400",
    "Keithley_?2450": OWN + "Keithley.Keithley2450",
    "GS200": OWN + "yokogawa.YokogawaGS200",
    "QDac2": CONTRIBUTED + "QDevil.QDAC2.QDac2",
    "Keysight_?344": OWN + "Keysight.Keysight34465A",
}


def driver_of(pattern):
    module, _, name = DRIVERS[pattern].rpartition(".")
    return getattr(importlib.import_module(module), name)


@pytest.mark.parametrize("trap", [trap for trap in TRAPS if trap.driver != "SP1060"], ids=lambda trap: trap.driver)
def test_each_row_names_a_real_driver_and_what_it_has(trap):
    driver = driver_of(trap.driver)
    assert is_driver(driver, trap.driver)
    bases = [base for base in driver.__mro__ if "drivers" in base.__module__]
    words = set(re.findall(r"\w+", "".join(inspect.getsource(inspect.getmodule(base)) for base in bases)))
    # The Mercury builds its names from a coordinate and an ending.
    words |= {f"r{word}" for word in words} | {f"z{word}" for word in words}
    assert trap.parameter is None or any(re.fullmatch(trap.parameter, word) for word in words)
    assert {trap.argument, trap.switch} <= words | {""}


@pytest.fixture
def lab(tmp_path):
    def lab(driver, init="{}", allowed="[]"):
        (tmp_path / "basel.py").write_text(
            "from qcodes.instrument_drivers.mock_instruments import DummyInstrument\n"
            "class SP1060(DummyInstrument): pass"
        )
        (tmp_path / "station.yaml").write_text(f"instruments: {{dac: {{type: {driver}, init: {init}}}}}")
        (tmp_path / "lab.toml").write_text(
            f"""version = 1\nchip = "x"\nstation = "station.yaml"\nallow_writes_on_connect = {allowed}
            signals.level = {{ parameter = "dac.dac2", unit = "V" }}
            controls.A = {{ parameter = "dac.dac1", unit = "V", limits = [0, 1], max_step = 0.1, ramp_rate = 1 }}"""
        )
        return tmp_path / "lab.toml"

    return lab


@pytest.mark.parametrize("job", [open_device, check])
@pytest.mark.parametrize("name", ["SP1060", "Decadac", "QDevQDac", "RigolDP932", "ITest"])
def test_a_driver_that_writes_when_it_connects_is_not_opened(lab, monkeypatch, job, name):
    monkeypatch.setattr(Instrument, "__init__", lambda *_, **__: pytest.fail("an instrument was opened"))
    with pytest.raises(InputError, match=r"when it connects.*allow_writes_on_connect"):
        job(lab(DRIVERS.get(name, "basel.SP1060"), "{init_start: true}"))


def test_unless_the_device_file_allows_it(lab):
    report = check(lab("basel.SP1060", allowed='["dac"]'), "DonorTuneUp")
    assert report.ok
    assert report.notes == ("dac: the driver switches its outputs on when it connects.",)


class SourceMeter:
    """Any of four sources, with one level, an output switch and a fixed range of 1 V or 2 V."""

    def __init__(self, model):
        self.model, self.level, self.on, self.compliance, self.levels = model, 0.0, 1, 99, []

    def __call__(self, command):
        if written := re.search(r"(?:levelv=|LEV |SOUR:voltage )(\S+)", command):
            self.level = float(written[1])
            self.levels.append(self.level)
        elif "?" in command or command.startswith("print"):
            measured = min(self.level, self.compliance) * self.on
            replies = {
                "IDN": f"Maker, Model {self.model}, 1, 1",
                "LANG": "SCPI",
                "model": self.model,
                r"measure\.v": f"{measured}\t0",
                "READ": f"{measured},0",
                r"levelv|LEV|SOUR:voltage\?": self.level,
                "output|OUTP": self.on,
                "autorange|AUTO": 0,
                "SOUR:FUNC": "VOLT",
                "SENS:FUNC": '"CURR:DC"',
            }
            return str(next((reply for pattern, reply in replies.items() if re.search(pattern, command)), 1))
        return None


SOURCES = {
    "2614B": (Keithley2614B, lambda source: source.smua.volt),
    "2400": (Keithley2400, lambda source: source.volt),
    "2450": (Keithley2450, lambda source: source.source.voltage),
    "GS200": (YokogawaGS200, lambda source: source.output_level),
}


@pytest.fixture
def source(plug, connect):
    def source(model):
        driver, level = SOURCES[model]
        truth = SourceMeter(model)
        halved = DelegateParameter("gate", source=level(plug(truth, driver)), scale=2, unit="V")
        return truth, connect({"A": {"parameter": halved, "limits": (0, 0.9)}}, safe_state={"A": 0})

    return source


@pytest.mark.parametrize("model", ["2614B", "2450", "GS200"])
def test_a_value_beyond_the_present_range_moves_nothing(source, model):
    truth, device = source(model)
    with pytest.raises(LimitError, match="present range"):
        Guard(device).measure(Move(at={"A": 0.75}))
    assert "present range" in check(device, "DonorTuneUp").problems[0]
    assert not truth.levels
    Guard(device).measure(Move(at={"A": 0.05}))
    assert truth.level == 0.1


@pytest.mark.parametrize("model", SOURCES)
def test_an_output_that_is_off_is_not_written(source, model):
    truth, device = source(model)
    truth.on = 0
    with pytest.raises(DeviceError, match="is off"):
        Guard(device).measure(Move(at={"A": 0.05}))
    assert "is off" in check(device, "DonorTuneUp").problems[0]
    assert not truth.levels


@pytest.mark.parametrize("model", ["2614B", "2400"])
@pytest.mark.parametrize("fault", [{"on": 0}, {"compliance": 0.1}])
def test_a_source_meters_level_is_ramped_down_whatever_it_measures(source, model, fault):
    truth, device = source(model)
    Guard(device).measure(Move(at={"A": 0.2}))
    vars(truth).update(fault)
    with pytest.raises(DeviceError):
        Guard(device).measure(Move(at={"A": 0.3}))
    device.make_safe()
    assert truth.level == 0
    assert max(abs(new - old) for old, new in zip(truth.levels, truth.levels[1:], strict=False)) <= 0.02


@pytest.fixture
def mercury(plug):
    held = {"ramps": True}

    def answer(command):
        if "IDN" in command:
            return "IDN:mock:ips:1:2.6"
        verb, _, axis, _, *rest = command.split(":")
        if verb == "READ":
            value = held.get((axis, rest[-1]), {"ACTN": "HOLD", "RFST": "1"}.get(rest[-1], "0"))
            return f"STAT:{command[5:]}:{value}" + ("" if rest[-1] == "ACTN" else "T")
        if rest[-1] != "RTOS":
            held[axis, rest[-2]] = rest[-1]
        elif held["ramps"]:
            held[axis, "FLD"] = held.get((axis, "FSET"), "0")
        return f"STAT:{command}:VALID"

    return plug(answer, OxfordMercuryiPS), held


FIELD = {"unit": "mT", "limits": (-500, 500), "max_step": 10, "ramp_rate": 5}


def test_a_mercurys_target_is_refused_and_its_ramp_is_verified_by_the_field(mercury, connect):
    magnet, held = mercury
    for target in (magnet.z_target, magnet.GRPZ.field_target):
        with pytest.raises(InputError, match=r"only stores a target.*z_ramp"):
            connect({"field": FIELD | {"parameter": target}})
    guard = Guard(connect({"field": FIELD | {"parameter": magnet.z_ramp}}))
    guard.measure(Line(Sweep("field", 0, 0.02, 3)))
    assert float(held["GRPZ", "FLD"]) == 0.02
    held["ramps"] = False
    with pytest.raises(DeviceError, match=r"field reads 0\.02 T"):
        guard.measure(Move(at={"field": 0.05}))


def test_a_qdacs_slew_rate_is_waited_for_and_its_low_range_is_kept(plug, connect, clock):
    settings = {"*IDN": "QDevil,QDAC-II,1,13-1.57", "sour1:rang": "LOW", "sour1:volt:slew": "0.01", "sour1:volt": "0"}
    answer = lambda text: settings[text[:-1]] if text.endswith("?") else settings.update([text.split()])  # noqa: E731
    channel = plug(answer, driver_of("QDac2")).ch01
    with pytest.raises(InputError, match="Use dc_constant_V"):
        connect({"A": channel.dc_next_V})
    guard = Guard(connect({"A": {"parameter": channel.dc_constant_V, "limits": (-3, 3)}}))
    with pytest.raises(LimitError, match="present range"):
        guard.measure(Move(at={"A": 2.5}))
    guard.measure(Move(at={"A": 0.1}))
    assert 10 < clock.now() < 12
