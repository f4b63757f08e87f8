"""examples/qdac2-lockin: the real drivers, over an emulated bus that is wired to a simulated chip."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from spingym.agents import PlanAgent
from spingym.devices import Control, Description, Guard, Line, Map, Move, NotTunable, Point, Signal, Sweep, open_device
from spingym.devices.progress import SweepProgress
from spingym.devices.simulators import Rack, Simulator
from spingym.devices.virtual import VirtualRack
from spingym.envs import SearchTask
from spingym.errors import DeviceError, InputError, OverCurrentError
from spingym.experiments import pair, play, tune

EXAMPLE = Path(__file__).resolve().parents[3] / "examples" / "qdac2-lockin"

pytestmark = pytest.mark.filterwarnings("ignore:Parameter ch._databuffer")


class Slope(Simulator):
    """A signal that says exactly where the gates were. `path` holds the time and the gates of every change."""

    def __init__(self, rng, difficulty):
        names = ("P1", "P2", "S", "LB", "MB", "RB", "LP", "RP", "bias")
        controls = tuple(Control(name, -2, 2, 1, 1) for name in names)
        super().__init__(Description(controls, (Signal("sensor", "V"), Signal("current", "A"))), Rack(0))
        self.path = []

    def place(self, position):
        self.path.append(position.copy())
        super().place(position)

    def average(self, controls, starts, integration, signal):
        if signal == "sensor":
            return controls[:, :2] @ [0.1, 0.2]
        return controls[:, 6:8] @ [1e-7, 2e-7]


class NoSurvey(SearchTask):
    budget = 100.0
    goal = None

    def simulator(self, rng, difficulty):
        return Slope(rng, difficulty)


class Mapper(PlanAgent):
    def plan(self, briefing, rng):
        yield Map(Sweep({"P1": 1}, -0.02, 0.02, 30), Sweep({"P2": 1}, -0.02, 0.02, 20))
        raise NotTunable("It has the map.")


@pytest.fixture
def example(tmp_path, monkeypatch):
    monkeypatch.setattr("spingym.devices.simulators.Slope", Slope, raising=False)
    folder = shutil.copytree(EXAMPLE, tmp_path / "lab")

    def example(file, buffered=True, slope=False, old="", new=""):
        text = (EXAMPLE / file).read_text(encoding="utf-8").replace(old, new)
        if not buffered:
            text = re.sub(r"\[buffered_sweeps\]\n.*\n", "", text)
        if slope:
            text = re.sub(r"(?s)(\[emulation\]\n).*?\n\n", r'\1simulator = "spingym.devices.simulators:Slope"\n', text)
        (folder / file).write_text(text, encoding="utf-8")
        return open_device(folder / file)

    return example


@pytest.mark.parametrize(
    ("env", "file", "buffered"), [("ChargeState", "device.toml", True), ("TriangleShape", "transport.toml", False)]
)
def test_the_example_is_tuned_in_truth(example, monkeypatch, env, file, buffered):
    with example(file, buffered) as device:
        chip = device._connection.emulation.chip.simulator
        monkeypatch.setattr(type(device), "truth", property(lambda _: chip.truth), raising=False)
        outcome = play(*pair(env, "staged", device=device)).outcome
    assert (outcome.verdict, outcome.judged_by, device.simulated) == ("success", "truth", True)


RACKS = [("device.toml", "P1", "P2", 0.1), ("transport.toml", "LP", "RP", 1e-7)]


@pytest.mark.parametrize(("file", "x", "y", "scale"), RACKS)
@pytest.mark.parametrize("snake", [False, True])
def test_buffered_readings_land_on_their_points_in_few_transactions(example, file, x, y, scale, snake):
    request = Map(Sweep({x: 1, y: 0.25}, 0.0, 0.02, 60), Sweep(y, 0.01, 0.02, 3), snake=snake, integration=0.01)
    counts = []
    for buffered in (False, True):
        with example(file, buffered, slope=True) as device:
            bus = device._connection.emulation
            Guard(device).measure(Point())
            before = bus.transactions
            scan = Guard(device).measure(request)
            counts.append(bus.transactions - before)
            assert Guard(device).measure(Point()).values == pytest.approx(scan.values[-1, -1], rel=1e-3)
        expected = scale * (1.5 * scan.x.values + 2 * scan.y.values[:, np.newaxis])
        # A filter leaves a hundredth of the last step.
        np.testing.assert_allclose(scan.values, expected, atol=0.012 * scale * 0.02)
        assert np.abs(np.diff(bus.chip.simulator.path, axis=0)).max() <= 0.01
    assert counts[1] < counts[0] / 3


def test_a_map_takes_hardly_more_transactions_than_setting_and_getting_and_a_point_takes_six(example):
    with example("transport.toml", buffered=False, slope=True) as device:
        bus, guard = device._connection.emulation, Guard(device)
        guard.measure(Point())
        before = bus.transactions
        guard.measure(Map(Sweep("LP", 0, 0.04, 30), Sweep("RP", 0, 0.04, 30)))
        # The driver sets a voltage with two commands.
        assert bus.transactions - before <= 1.2 * (30 * 30 * 3 + 30 * 2)
        guard.measure(Move(at={"LP": 0.03}))
        device.clock.wait(5)
        guard.position()
        before = bus.transactions
        guard.measure(Point(at={"LP": 0.035}))
        assert bus.transactions - before <= 6


def test_a_buffered_sweep_keeps_to_the_watch_and_to_its_limits(example):
    with example("transport.toml", slope=True, old="limit = 90.0", new="limit = 10.0") as device:
        device.progress = progress = SweepProgress()
        with pytest.raises(OverCurrentError, match="Isd"):
            Guard(device).measure(Line(Sweep("LP", 0, 0.3, 301), integration=0.01))
        assert 0.1 < device.last_known()["LP"] <= 0.125
        assert len(progress.values) in (100, 101)
        # In single precision, 0.3 is a little more than 0.3.
        Guard(device).measure(Move(at={"LP": 0.0}))
        Guard(device).measure(Line(Sweep({"LP": 1, "RP": -0.5}, 0.29, 0.3, 21)))
        assert np.max(device._connection.emulation.chip.simulator.path) <= 0.3


@pytest.mark.parametrize(("file", "x", "y", "scale"), RACKS)
def test_a_missing_trigger_cable_is_reported_and_leaves_the_rack_usable(example, file, x, y, scale):
    with example(file, slope=True) as device:
        device._connection.emulation.instruments["qdac"].ports.clear()
        with pytest.raises(DeviceError, match=r"0 readings for 20 points.*trigger output"):
            Guard(device).measure(Line(Sweep(x, 0, 0.01, 20), integration=0.01))
        device.make_safe()
        assert Guard(device).measure(Point(at={x: 0.005})).values == pytest.approx(scale * 0.005, rel=0.02)


def test_a_meter_that_cannot_be_buffered_is_refused(example):
    with pytest.raises(InputError, match="only volt or curr of a 34465A"):
        example("transport.toml", old="dmm.volt", new="qdac.ch06.read_current_A")


def test_a_virtual_rack_takes_imperfections():
    racks = [
        VirtualRack(f"rack{i}", "spingym.devices.simulators.dots:DotArraySimulator", imperfections=added)
        for i, added in enumerate((None, "wrong_scales@2"))
    ]
    plain, misjudged = (rack._simulator.description.scales["addition_voltage"] for rack in racks)
    assert misjudged / plain in (0.5, 2)
    assert racks[0].chip != racks[1].chip
    for rack in racks:
        rack.close()


def test_a_meter_that_dies_in_a_buffered_sweep_does_not_bar_the_safe_state(example):
    with example("transport.toml", slope=True) as device:
        Guard(device).measure(Point(at={"bias": 2e-4}))
        bus = device._connection.emulation
        bus.instruments["dmm"].trigger = lambda time: setattr(bus.instruments["dmm"], "answer", lambda message: None)
        with pytest.raises(DeviceError, match="dmm"):
            Guard(device).measure(Line(Sweep("LP", 0, 0.01, 20)))
        device.make_safe()
        assert bus.chip.simulator.position()[-1] == 0


def test_a_rehearsal_on_real_drivers_resumes_within_a_sweep(tmp_path, monkeypatch):
    monkeypatch.setattr("spingym.experiments._pages._run_page.panel_picture", lambda panel: "")
    said, options = [], {"device": EXAMPLE / "device.toml", "out": tmp_path / "run", "resume": True}
    for seconds in (4.5, 60):
        result = tune(NoSurvey(), Mapper, max_lab_time=seconds, progress=said.append, **options)
    assert result.reason == "It has the map."
    assert any(line.startswith("The sweep goes on after") for line in said), said
