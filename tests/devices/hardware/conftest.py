"""A bench of mock instruments that logs every raw write, on a clock that never really waits."""

import itertools
import math
from collections import deque
from types import SimpleNamespace

import numpy as np
import pytest
from pyvisa import VisaIOError
from pyvisa.constants import StatusCode
from qcodes.instrument import Instrument, VisaInstrument

from spingym.devices import LabClock, QcodesDevice

_NUMBERS = itertools.count()


class Bench(Instrument):
    """Sources and a meter. `outputs` is the truth, and `writes` holds (time, name, output before, raw value)."""

    def __init__(self, clock):
        super().__init__(f"bench{next(_NUMBERS)}")
        self.clock, self.outputs, self.writes = clock, {}, []
        self.before_write = self.after_write = self.before_read = lambda name: None
        self.current = lambda: 1e-10
        self.readings = 0
        self.add_parameter("meter", unit="A", get_cmd=self._measure, set_cmd=False)
        self._rng = np.random.default_rng(0)

    def source(self, name, at=0.0, lsb=0.0, noise=0.0, **settings):
        def put(raw):
            self.before_write(name)
            self.writes.append((self.clock.now(), name, self.outputs[name], raw))
            self.outputs[name] = round(raw / lsb) * lsb if lsb else raw
            self.after_write(name)

        def get():
            self.before_read(name)
            return self.outputs[name] + (self._rng.uniform(-noise, noise) if noise else 0)

        self.outputs[name] = at
        return self.add_parameter(name, **{"unit": "V", "set_cmd": put, "get_cmd": get} | settings)

    def _measure(self):
        self.before_read("meter")
        self.clock.wait(0.02)
        self.readings += 1
        return self.current()

    def written(self, name):
        return [raw for _, source, _, raw in self.writes if source == name]

    def largest_step(self, name):
        return max(abs(raw - before) for _, source, before, raw in self.writes if source == name)

    def get_idn(self):
        return {}


@pytest.fixture(autouse=True)
def own_locks(tmp_path, monkeypatch):
    monkeypatch.setenv("SPINGYM_STATE_DIR", str(tmp_path / "locks"))


@pytest.fixture
def clock(monkeypatch):
    clock = LabClock()
    monkeypatch.setattr("spingym.devices.hardware._qcodes_device.WallClock", lambda: clock)
    return clock


@pytest.fixture
def bench(clock):
    bench = Bench(clock)
    yield bench
    bench.close()


@pytest.fixture
def connect(bench):
    """Make a device of gates, each a parameter or a table that changes the usual ±1 V, 10 mV and 0.1 V/s."""
    devices = []

    def connect(gates, **tables):
        usual = {"unit": "V", "limits": (-1, 1), "max_step": 0.01, "ramp_rate": 0.1}
        controls = {
            name: usual | (gate if isinstance(gate, dict) else {"parameter": gate}) for name, gate in gates.items()
        }
        signals = {"current": {"parameter": bench.meter, "unit": "nA", "limit": 10}}
        devices.append(QcodesDevice(**{"chip": "test", "controls": controls, "signals": signals} | tables))
        return devices[-1]

    yield connect
    for device in devices:
        device.close()


class Wire:
    """A VISA resource whose replies keep their order and take time, as on a socket or a serial line.

    `answer(command)` returns a reply or None. `mishap(command, reply)` returns those to send, each with its delay.
    An instrument that is late with a reply carries out no further command until then.
    """

    read_termination = write_termination = "\n"
    session, visalib = 1, SimpleNamespace(library_path="mock")

    def __init__(self, clock, answer, name):
        self.clock, self.answer, self.resource_name = clock, answer, name
        self.timeout, self.latency, self.sent = 2000, 1e-3, []
        self.mishap = lambda command, reply: [(0.0, reply)]
        self._replies, self._waiting, self._busy_until = deque(), deque(), 0.0

    def write(self, command):
        self.sent.append(command)
        self._waiting.append(command)
        self.work()

    def work(self):
        while self._waiting and self._busy_until <= self.clock.now():
            command = self._waiting.popleft()
            if (reply := self.answer(command)) is not None:
                for delay, text in self.mishap(command, reply):
                    self._busy_until = self.clock.now() + delay
                    self._replies.append((self._busy_until + self.latency, text))

    def read(self):
        deadline = self.clock.now() + self.timeout / 1000
        if not self._replies and self._waiting and self._busy_until <= deadline:
            self.clock.wait(max(self._busy_until - self.clock.now(), 0) + 1e-9)
            self.work()
        arrives = self._replies[0][0] if self._replies else math.inf
        self.clock.wait(max(min(arrives, deadline) - self.clock.now(), 0))
        self.work()
        if arrives > deadline:
            raise VisaIOError(StatusCode.error_timeout)
        return self._replies.popleft()[1]

    def query(self, command):
        self.write(command)
        return self.read()

    def clear(self):
        """Only what has arrived is dropped, as a socket has no device clear."""
        while self._replies and self._replies[0][0] <= self.clock.now():
            self._replies.popleft()

    def close(self):
        pass


@pytest.fixture
def plug(clock, monkeypatch):
    """Open a VISA driver on a `Wire` that answers with this function. Nothing is connected."""
    opened = []

    def plug(answer, driver=VisaInstrument, **arguments):
        number = next(_NUMBERS)
        wire = Wire(clock, answer, f"TCPIP0::127.0.0.1::{number + 1}::SOCKET")
        # Older releases of QCoDeS expect the backend's name and its resource manager too.
        result = wire if hasattr(VisaInstrument, "address") else (wire, "mock", None)
        monkeypatch.setattr(VisaInstrument, "_open_resource", lambda *_: result)
        opened.append(driver(f"instrument{number}", wire.resource_name, **arguments))
        return opened[-1]

    yield plug
    for instrument in opened:
        instrument.close()
