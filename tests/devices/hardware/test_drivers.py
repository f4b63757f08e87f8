"""The whole path through drivers that QCoDeS ships, on pyvisa-sim, and the lock that follows their addresses."""

import re
import subprocess
import sys

import numpy as np
import pytest
from pyvisa.resources import MessageBasedResource
from qcodes.instrument_drivers.Keithley import Keithley2614B

from spingym.devices import Guard, Line, Map, Move, QcodesDevice, Sweep, open_device
from spingym.errors import InputError, LimitError, OverCurrentError
from spingym.experiments.checking import check

STATION = """
instruments:
  smu:
    type: qcodes.instrument_drivers.Keithley.Keithley2614B
    address: GPIB::1::INSTR
    init: {pyvisa_sim_file: Keithley_2600.yaml}
  dmm:
    type: qcodes.instrument_drivers.Keysight.Keysight34465A
    address: GPIB::1::INSTR
    init: {pyvisa_sim_file: Keysight_34465A.yaml}
    parameters: {aperture_time: {unit: s}}
  mw:
    type: qcodes.instrument_drivers.rohde_schwarz.RohdeSchwarzSGS100A
    address: GPIB::1::INSTR
    init: {pyvisa_sim_file: RSSGS100A.yaml}
  magnet:
    type: qcodes.instrument_drivers.american_magnetics.AMIModel430
    address: GPIB::1::INSTR
    init: {pyvisa_sim_file: AMI430.yaml, terminator: "\\n"}
"""
DEVICE = """
version = 1
chip = "plumbing"
station = "station.yaml"
[controls]
gate = { parameter = "smu.smua.volt", unit = "mV", limits = [-500, 0], max_step = 10, ramp_rate = 100, divider = 5 }
bias = { parameter = "smu.smub.volt", unit = "mV", limits = [-2, 2], max_step = 0.1, ramp_rate = 2, divider = 1000 }
field = { parameter = "magnet.field", unit = "mT", limits = [0, 200], max_step = 5, ramp_rate = 5 }
frequency = { parameter = "mw.frequency", unit = "GHz", limits = [0.001, 30], max_step = 1, ramp_rate = 100 }
power = { parameter = "mw.power", unit = "dBm", limits = [-60, 0], max_step = 5, ramp_rate = 50, resolution = 0.01 }
[signals]
current = { parameter = "dmm.volt", gain = 1e9, unit = "nA", limit = 20, integration_parameter = "dmm.aperture_time" }
[safe_state]
gate = 0
bias = 0
"""


@pytest.fixture
def lab(tmp_path, clock):
    (tmp_path / "station.yaml").write_text(STATION, encoding="utf-8")
    (tmp_path / "lab.toml").write_text(DEVICE, encoding="utf-8")
    return tmp_path / "lab.toml"


@pytest.fixture
def commands(monkeypatch):
    """Everything that is sent on the bus and is no query."""
    sent, write = [], MessageBasedResource.write

    def logged(resource, message, *arguments, **options):
        if "?" not in message and not message.startswith("print("):
            sent.append(message)
        return write(resource, message, *arguments, **options)

    monkeypatch.setattr(MessageBasedResource, "write", logged)
    return sent


def values(commands, start):
    return np.array([float(command.removeprefix(start)) for command in commands if command.startswith(start)])


def test_check_sends_only_queries(lab, commands):
    report = check(lab)
    # The meter's driver clears its display when it connects.
    assert commands == ['DISPLAY:TEXT ""']
    assert report.signals["current"].value == 1e-8
    assert report.controls["gate"].source_limits == (-2.5, 0)
    assert ["frequency" in problem and "driver refuses" in problem for problem in report.problems] == [True]


def test_every_role_moves_in_steps_and_the_safe_state_is_reached(lab, commands):
    with open_device(lab) as device:
        guard = Guard(device)
        start, target = guard.position(), {"bias": 1e-3, "field": 0.1, "frequency": 3.5e9, "power": -30.0}
        scan = guard.measure(Map(Sweep("gate", -0.1, -0.05, 3), Sweep("bias", 0, 1e-3, 2), at=target, integration=0.1))
        assert guard.position() == target | {"gate": -0.05}
        device.make_safe()
    np.testing.assert_allclose(scan.values, np.full((2, 3), 1e-8))
    assert any(command.endswith(":APERture 0.100000") for command in commands)
    for prefix, first, step, lowest, highest, last in (
        ("smua.source.levelv=", 0, 0.05, -0.5, 0, 0),
        ("smub.source.levelv=", 0, 0.1, 0, 1, 0),
        ("CONF:FIELD:TARG ", start["field"], 5e-3, 0, 0.2, 0.1),
        ("SOUR:FREQ ", start["frequency"], 1e9, 1e6, 20e9, 3.5e9),
        ("SOUR:POW ", start["power"], 5, -30, 0, -30),
    ):
        sent = values(commands, prefix)
        assert np.abs(np.diff(sent, prepend=first)).max() <= step
        assert lowest <= sent.min() <= sent.max() <= highest
        assert sent[-1] == last


def test_a_frequency_that_the_driver_refuses_moves_nothing(lab, commands):
    with open_device(lab) as device, pytest.raises(LimitError, match="driver refuses"):
        Guard(device).measure(Move(at={"gate": -0.1, "frequency": 25e9}))
    assert commands == ['DISPLAY:TEXT ""']


def test_over_current_stops_at_the_first_point(lab, commands):
    lab.write_text(DEVICE.replace("limit = 20", "limit = 5"), encoding="utf-8")
    with open_device(lab) as device, pytest.raises(OverCurrentError):
        Guard(device).measure(Line(Sweep("gate", 0, -0.1, 11)))
    assert not values(commands, "smua.source.levelv=").size


def test_the_lock_follows_the_instruments_and_dies_with_its_process(lab):
    hold = "import sys, spingym.devices as d; held = d.open_device(sys.argv[1]); print('held', flush=True); input()"
    other = lab.with_name("other.toml")
    other.write_text(DEVICE.replace("station.yaml", "other.yaml").replace("smu.", "source."), encoding="utf-8")
    lab.with_name("other.yaml").write_text(
        STATION.replace("smu:", "source:").replace("GPIB::1::INSTR", "GPIB0::1"), encoding="utf-8"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", hold, lab], **pipes) as holder:
        try:
            assert "held\n" in holder.stdout
            with pytest.raises(InputError, match=re.escape("in use by another process (process id")):
                check(other)
            smu = Keithley2614B("mine", "GPIB::1::INSTR", pyvisa_sim_file="Keithley_2600.yaml")
            gate = {"parameter": smu.smua.volt, "unit": "V", "limits": (0, 1), "max_step": 0.1, "ramp_rate": 1}
            current = {"parameter": smu.smua.curr, "unit": "nA", "limit": 1}
            try:
                with pytest.raises(InputError, match="in use by another process"):
                    QcodesDevice(chip="x", controls={"gate": gate}, signals={"current": current})
            finally:
                smu.close()
        finally:
            holder.kill()
    with open_device(lab), pytest.raises(InputError, match="this process already has"):
        open_device(other)
