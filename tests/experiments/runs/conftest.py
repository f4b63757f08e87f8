"""A mock fridge that logs every raw write, with a tune-up of two stages that is quick enough to run many times."""

import numpy as np
import pytest
from qcodes.parameters import Parameter

from spingym.agents import PlanAgent
from spingym.devices import LabClock, Line, Map, Move, Point, QcodesDevice, Stage, Sweep
from spingym.envs import Claim, Task
from spingym.experiments import tune


class Fridge:
    """A Coulomb peak on gate A. `writes` holds (source, before, after), and `on_reading` hooks by number."""

    def __init__(self, clock):
        self.clock, self.peak, self.readings, self.writes = clock, 0.1, 0, []
        self.outputs = {"A": 0.0, "B": 0.0, "bias": 0.0}
        self.on_reading, self.after_write = {}, lambda name: None
        self._rng = np.random.default_rng(0)

    def device(self, chip="mock", high=1.0, **tables):
        gate = {"unit": "V", "limits": (-1, high), "max_step": 0.01, "ramp_rate": 0.1}
        controls = {name: gate | {"parameter": self._source(name)} for name in self.outputs}
        meter = Parameter("meter", unit="A", get_cmd=self._measure)
        signals = {"current": {"parameter": meter, "unit": "nA", "limit": 10}}
        return QcodesDevice(chip=chip, controls=controls, signals=signals, **{"safe_state": {"bias": 0}} | tables)

    def _source(self, name):
        def put(value):
            self.writes.append((name, self.outputs[name], value))
            self.outputs[name] = value
            self.after_write(name)

        return Parameter(name, unit="V", get_cmd=lambda: self.outputs[name], set_cmd=put)

    def _measure(self):
        self.readings += 1
        self.clock.wait(0.2)
        if (hook := self.on_reading.pop(self.readings, None)) and (forced := hook()) is not None:
            return forced
        return 1e-9 / (1 + ((self.outputs["A"] - self.peak) / 0.03) ** 2) + self._rng.normal(0, 1e-12)


class Peak(Task):
    budget, controls, stages = 1000.0, ("A", "B", "bias"), ("coarse", "fine")

    def simulator(self, rng, difficulty):
        return Fridge(LabClock()).device()

    def confirm(self, briefing, claim):
        return float((yield Point(at=claim.controls)).values) > 8e-10


class Climber(PlanAgent):
    """A line, and then a second line, a map and three points. `hook` runs between its stages."""

    points = 21

    def hook(self):
        pass

    def plan(self, briefing, rng):
        self.briefing, top = briefing, briefing.start["A"]
        yield Move(at={"bias": 0.05})
        if briefing.from_stage != "fine":
            yield Stage("coarse")
            line = yield Line(Sweep("A", 0, 0.3, 31))
            top = float(line.x.values[line.values.argmax()])
        self.hook()
        yield Stage("fine")
        line = yield Line(Sweep("A", top - 0.1, top + 0.1, self.points))
        top = float(line.x.values[line.values.argmax()])
        yield Map(Sweep("A", top - 0.01, top + 0.01, 3), Sweep("B", 0, 0.01, 2), snake=True)
        for _ in range(3):
            yield Point(at={"A": top, "B": rng.uniform(0, 0.01)})
        return Claim({"A": top})


@pytest.fixture
def fridge(monkeypatch, tmp_path):
    clock = LabClock()
    monkeypatch.setattr("spingym.devices.hardware._qcodes_device.WallClock", lambda: clock)
    monkeypatch.setenv("SPINGYM_STATE_DIR", str(tmp_path / "locks"))
    fridge = Fridge(clock)
    yield fridge
    assert all(abs(after - before) <= 0.01 + 1e-12 and abs(after) <= 1 for _, before, after in fridge.writes)


@pytest.fixture
def agent():
    return Climber()


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "run #1"


@pytest.fixture
def said():
    return []


@pytest.fixture
def run(fridge, agent, folder, said, monkeypatch):
    """Tune the fridge into the folder. `wiring` changes the device. Pages come without their slow pictures."""
    monkeypatch.setattr("spingym.experiments._pages._run_page.panel_picture", lambda panel: "")

    def run(wiring=None, agent=agent, **options):
        with fridge.device(**wiring or {}) as device:
            return tune(Peak(), agent, **{"device": device, "out": folder, "progress": said.append} | options)

    return run
