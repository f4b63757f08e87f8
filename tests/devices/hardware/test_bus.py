"""After trouble, a bus is brought back in step and proved, or nothing more is written to it."""

import socket
import threading

import numpy as np
import pytest
from qcodes.instrument import IPInstrument
from qcodes.parameters import Parameter

from spingym.devices import Guard, Line, Move, Point, Sweep
from spingym.errors import DeviceError


class Dac:
    """Three channels and a meter that reads the first. `jumps` holds the size of each write."""

    def __init__(self, identity="mock,dac,1,1"):
        self.volts, self.jumps, self.identity = {"A": -0.6, "B": -0.3, "C": 0.0}, [], identity

    def __call__(self, command):
        if command.startswith("*"):
            return self.identity
        if command.endswith("?"):
            return str(self.volts["A"] * 1e-9 if command == "I?" else self.volts[command[0]])
        self.jumps.append(abs(float(command[2:]) - self.volts[command[0]]))
        self.volts[command[0]] = float(command[2:])
        return None

    def gates(self, instrument):
        add = instrument.add_parameter
        return {g: add(g, unit="V", get_cmd=f"{g}?", get_parser=float, set_cmd=g + " {}") for g in self.volts}


def once(wanted, replies, skip=0):
    """Return a mishap that befalls one query of this kind."""
    seen = []

    def mishap(command, reply):
        seen.extend([command] * (command == wanted))
        return replies(reply) if command == wanted and len(seen) == skip + 1 else [(0.0, reply)]

    return mishap


@pytest.mark.parametrize("identity", ["mock,dac,1,1", None, "0"])
@pytest.mark.parametrize("delay", [6, 9, 14, 19])
def test_a_late_reply_is_never_taken_for_another_channels(plug, connect, identity, delay):
    dac = Dac(identity)
    instrument = plug(dac)
    device = connect(dac.gates(instrument), safe_state=dict.fromkeys("ABC", 0))
    instrument.visa_handle.mishap = once("A?", lambda reply: [(delay, reply)])
    assert Guard(device).position() == {"A": -0.6, "B": -0.3, "C": 0.0}
    device.make_safe()
    assert dac.volts == {"A": 0, "B": 0, "C": 0}
    assert max(dac.jumps) <= 0.01


def test_nothing_is_written_to_an_instrument_that_stays_out_of_step(plug, connect, bench):
    dac = Dac()
    instrument = plug(dac)
    device = connect(dac.gates(instrument) | {"D": bench.source("D", at=0.2)}, safe_state=dict.fromkeys("AD", 0))
    instrument.visa_handle.mishap = lambda command, reply: [(0.0, "-0.3")] * 2
    with pytest.raises(DeviceError, match="nothing more is sent"):
        device.make_safe()
    assert (dac.jumps, bench.outputs["D"]) == ([], 0)


def test_replies_that_another_program_left_behind_start_no_ramp(plug, connect):
    dac = Dac()
    instrument = plug(dac)
    guard = Guard(connect(dac.gates(instrument)))
    for _ in range(4):
        instrument.write("B?")
    guard.measure(Move(at={"A": -0.55}))
    assert dac.volts["A"] == -0.55
    assert max(dac.jumps) <= 0.01


@pytest.mark.parametrize(
    "replies", [lambda r: [(7.0, r)], lambda r: [], lambda r: [(0.0, "#!")], lambda r: [(0.0, r), (0.0, r)]]
)
def test_no_reading_lands_on_another_point(plug, connect, bench, replies):
    dac = Dac()
    instrument = plug(dac)
    meter = instrument.add_parameter("current", unit="A", get_cmd="I?", get_parser=float)
    gate = Parameter("gate", unit="V", get_cmd=lambda: dac.volts["A"], set_cmd=lambda value: dac(f"A {value}"))
    guard = Guard(connect({"A": gate}, signals={"current": {"parameter": meter, "unit": "nA", "limit": 10}}))
    instrument.visa_handle.mishap = once("I?", replies, skip=5)
    scan = guard.measure(Line(Sweep("A", -0.6, -0.55, 21)))
    np.testing.assert_allclose(scan.values, scan.x.values * 1e-9)


def test_a_queue_behind_a_plain_parameter_is_pushed_out(connect, bench):
    queue, stalls = [], []

    def ask():
        queue.append(bench.outputs["A"] * 1e-9)
        if stalls:
            raise stalls.pop()
        return queue.pop(0)

    signals = {"current": {"parameter": Parameter("i", unit="A", get_cmd=ask), "unit": "nA", "limit": 10}}
    guard = Guard(connect({"A": bench.source("A")}, signals=signals))
    stalls += [TimeoutError()] * 2
    scan = guard.measure(Line(Sweep("A", 0, 0.05, 11)))
    np.testing.assert_allclose(scan.values, scan.x.values * 1e-9)


def test_a_driver_on_a_plain_socket_is_drained_too(connect, monkeypatch):
    dac, late = Dac(), []
    ours, theirs = socket.socketpair()

    def serve():
        held = b""
        with theirs, theirs.makefile() as lines:
            for line in lines:
                held += b"" if (reply := dac(line.strip())) is None else f"{reply}\n".encode()
                if not (late and late.pop()):
                    theirs.sendall(held)
                    held = b""

    server = threading.Thread(target=serve, daemon=True)
    server.start()
    monkeypatch.setattr(IPInstrument, "_connect", lambda self: (ours.settimeout(0.5), setattr(self, "_socket", ours)))
    instrument = IPInstrument("on_a_socket", "127.0.0.1", 1, timeout=0.5, write_confirmation=False)
    try:
        guard = Guard(connect(dac.gates(instrument)))
        late.append(True)
        assert guard.position() == {"A": -0.6, "B": -0.3, "C": 0.0}
        assert not late
    finally:
        instrument.close()
        server.join()


def test_a_parameter_that_times_out_is_asked_once_and_upsets_no_reading(plug, connect):
    dac = Dac()
    instrument = plug(lambda command: "7" if command == "OPTION?" else dac(command))
    instrument.add_parameter("option", get_cmd="OPTION?")
    meter = instrument.add_parameter("current", unit="A", get_cmd="I?", get_parser=float, snapshot_get=False)
    device = connect(dac.gates(instrument), signals={"current": {"parameter": meter, "unit": "nA", "limit": 10}})
    instrument.visa_handle.mishap = once("OPTION?", lambda reply: [(6.0, reply)])
    for _ in range(3):
        assert device.snapshot()["instruments"][instrument.name]["parameters"]["A"]["value"] == -0.6
    assert instrument.visa_handle.sent.count("OPTION?") == 1
    assert Guard(device).measure(Point()).values == pytest.approx(-0.6e-9)


def test_a_single_point_reads_only_what_it_depends_on(plug, connect):
    dac = Dac()
    dac.volts |= dict.fromkeys("DEFGH", 0.1)
    instrument = plug(dac)
    guard = Guard(connect(dac.gates(instrument), differences=[{"gates": ["A", "B"], "unit": "V", "limit": 0.4}]))
    sent = instrument.visa_handle.sent
    sent.clear()
    guard.measure(Point(at={"A": -0.595}))
    assert sent == ["A?", "B?", "A -0.595", "A?"]
    # A reset that shows on the gate of the point has every other gate read, and the ramp starts from the truth.
    dac.volts = dict.fromkeys(dac.volts, 0.0)
    guard.measure(Point(at={"A": -0.1}))
    assert guard.device.last_known() == pytest.approx(dac.volts)
    assert max(dac.jumps) <= 0.01


def test_a_meter_that_talks_whenever_it_is_listened_to_is_usable(plug, connect, bench):
    instrument = plug(lambda command: None)
    instrument.visa_handle.read = lambda: "1e-9"
    meter = instrument.add_parameter("current", unit="A", get_cmd="T1X", get_parser=float)
    device = connect({"A": bench.source("A")}, signals={"current": {"parameter": meter, "unit": "nA", "limit": 10}})
    assert Guard(device).measure(Line(Sweep("A", 0, 0.01, 3))).values.tolist() == [1e-9] * 3
