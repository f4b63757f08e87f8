"""A bench of mock instruments that logs every raw write, on a clock that never really waits."""

import itertools

import numpy as np
import pytest
from qcodes.instrument import Instrument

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
