"""The virtual rack: any simulator, its lab time, its state, and every environment through it."""

import shutil
import subprocess
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from qcodes.instrument import Instrument

from spingym.devices import (
    Burst,
    Control,
    Description,
    Digitiser,
    Drive,
    FastLine,
    Guard,
    Line,
    Map,
    Move,
    Point,
    Segment,
    Shots,
    Signal,
    Sweep,
    Trace,
    open_device,
)
from spingym.devices.hardware.opening import read_device_file
from spingym.devices.simulators import Rack, Simulator
from spingym.devices.simulators.donor import DonorSimulator
from spingym.envs import task_class, task_names
from spingym.errors import InputError
from spingym.experiments import pair, play, tune

EXAMPLES = Path(__file__).resolve().parents[3] / "examples"
DONOR = EXAMPLES / "virtual-donor" / "device.toml"
BUILT_IN = task_names()


@pytest.fixture(autouse=True)
def own_locks(tmp_path, monkeypatch):
    monkeypatch.setenv("SPINGYM_STATE_DIR", str(tmp_path / "locks"))


class Linear(Simulator):
    """Signals that say exactly where the controls were."""

    def __init__(self, rng, difficulty, slope=1.0):
        gates = tuple(Control(name, -1, 1, 0.01, 0.2, fast=FastLine(0.1, 1e6)) for name in "AB")
        description = Description(
            (*gates, Control("field", 0, 1, 0.01, 0.005, "T")),
            (Signal("sensor", ""), Signal("lockin", "V")),
            fast_integration=1e-3,
            digitiser=Digitiser(1e4, 1e3, 1.0),
            pulses=True,
            drive=Drive(1e9, 2e9, 0),
        )
        super().__init__(description, Rack(point=0.1, small_step=0.05, pixel=1e-4, fast_sweep=0.02, record=0.5))
        self.slope = slope

    def average(self, controls, starts, integration, signal):
        return controls @ [self.slope, 10, 100] * (-1 if signal == "lockin" else 1)

    def record(self, request, route, start):
        bursts = sum(s.burst.power for s in getattr(request, "segments", ()) if s.burst)
        return np.resize(self.average(route.voltages, None, None, request.signal), route.size) + bursts


LINEAR = """
version = 1
chip = "linear"
station = "station.yaml"
digitiser = { sample_rate = 1e4, bandwidth = 1e3, longest = 1, samples_parameter = "rack.samples" }
fast_sweeps = { play = "rack.play_sweep", integration = 1e-3 }
pulses = { play = "rack.play_pulses", stop = "rack.stop" }
drive = { frequencies = [1e9, 2e9], max_power = 0 }
controls.field = { parameter = "rack.field", unit = "T", limits = [0, 1], max_step = 0.01, ramp_rate = 0.005 }
"""
for gate in "AB":
    LINEAR += f"""[controls.{gate}]\nparameter = "rack.{gate}"\nunit = "V"\nlimits = [-1, 1]\nmax_step = 0.01
    ramp_rate = 0.2\nresolution = 0\nfast = {{ amplitude = 0.1, slew_rate = 1e6 }}\n"""
for signal, unit in (("sensor", "a.u."), ("lockin", "V")):
    LINEAR += f"""[signals.{signal}]\nparameter = "rack.{signal}"\nunit = "{unit}"
    integration_parameter = "rack.integration"\narray.parameter = "rack.{signal}_array"\n"""


@pytest.mark.parametrize(
    "asked",
    [
        Point(at={"A": 0.5}, integration=0.3),
        Line(Sweep("field", 0, 0.5, 4), signal="lockin"),
        Map(Sweep("A", 0, 0.1, 21), Sweep("B", 0.1, 0.2, 5)),
        Map(Sweep("A", 0.4, 0.5, 4), Sweep("B", 0.1, 0.2, 3), fast=True, snake=True, signal="lockin"),
        Line(Sweep({"A": 1, "B": -0.5}, -0.05, 0.05, 7), fast=True, at={"B": 0.4}),
        Trace(0.01, at={"B": 0.3}),
        Shots((Segment({"A": 0.1}, 1e-3), Segment({"B": -0.1}, 2e-3, Burst(1.5e9, -7, 1e-6))), 5, at={"A": 0.2}),
    ],
    ids=lambda request: type(request).__name__,
)
def test_any_simulator_answers_as_it_does_alone_and_in_about_the_same_time(tmp_path, monkeypatch, asked):
    monkeypatch.setattr("spingym.devices.simulators.Linear", Linear, raising=False)
    init = "{simulator: 'spingym.devices.simulators:Linear', options: {slope: 3}}"
    station = f"instruments: {{rack: {{type: spingym.devices.virtual.VirtualRack, init: {init}}}}}"
    (tmp_path / "station.yaml").write_text(station, encoding="utf-8")
    (tmp_path / "device.toml").write_text(LINEAR, encoding="utf-8")
    plain = Linear(0, "lab", slope=3)
    with open_device(tmp_path / "device.toml") as device:
        np.testing.assert_allclose(Guard(device).measure(asked).values, Guard(plain).measure(asked).values, atol=1e-12)
        # A rack steps the slow gate after each flyback, and a plain simulator during it.
        stepping = (asked.y.stop - asked.y.start) / 0.2 if isinstance(asked, Map) and not asked.fast else 0.0
        assert device.clock.now() == pytest.approx(plain.clock.now() + stepping, rel=0.03)


def example_for(task):
    """Return the example that has all that the task needs, and whose chip is most like the task's own."""
    own, fitting = task.simulator(np.random.default_rng(0), "lab"), {}
    for path in sorted(EXAMPLES.glob("virtual-*/device.toml")):
        description = read_device_file(path).description()
        if not task.lacks(description):
            same_kind = f":{type(own).__name__}" in "".join(f.read_text("utf-8") for f in path.parent.glob("*.yaml"))
            fitting[path] = same_kind, set(description.names) == set(own.description.names)
    assert fitting, f"no examples/virtual-*/device.toml has what {task.name} needs"
    return max(fitting, key=fitting.get)


@pytest.mark.parametrize("name", BUILT_IN)
def test_every_environment_runs_through_an_example(name, tmp_path):
    task, said = task_class(name)(), []
    # A tune-up of days is cut off after a few thousand points.
    limit = min(task.budget, np.clip(task.budget / 40, 120, 900))
    result = tune(name, device=example_for(task), out=tmp_path / "run", max_lab_time=limit, progress=said.append)
    assert (result.judged_by, result.tunable, result.simulated) == ("measurement", None, True)
    assert result.lab_seconds > 0
    assert "limits allow" not in (result.reason or "")
    assert not [line for line in said if line.startswith("Warning")]


def test_the_donor_example_tunes_afresh_each_time_and_leaves_no_file(tmp_path):
    folder = shutil.copytree(DONOR.parent, tmp_path / "copy")
    for _ in range(2):
        with open_device(folder / "device.toml") as device:
            assert device.simulated
            assert not hasattr(device, "truth")
            assert play(*pair("DonorTuneUp", "staged", device=device)).outcome.verdict == "success"
    assert sorted(path.name for path in folder.iterdir()) == ["device.toml", "station.yaml"]


def test_a_search_goes_on_from_where_a_rehearsal_was_left(tmp_path):
    with open_device(DONOR, rehearsal=tmp_path / "rack") as device:
        tuned = play(*pair("DonorTuneUp", "staged", device=device)).outcome
        identity, seconds = device.identity, device.clock.now()
        trapped = Instrument.find_instrument("rack")._simulator.truth.trapped
    with open_device(DONOR, rehearsal=tmp_path / "rack") as device:
        assert Guard(device).position() == pytest.approx(tuned.controls)
        assert (device.identity, device.clock.now()) == (identity, seconds)
        np.testing.assert_allclose(Instrument.find_instrument("rack")._simulator.truth.trapped, trapped, atol=1e-12)
        with pytest.raises(InputError, match="starts from 0 V"):
            play(*pair("DonorTuneUp", "staged", device=device))
        env = gymnasium.make("spingym:spingym/DonorBalance-v0", device=device)
        assert env.reset(seed=0)[1]["briefing"].start == pytest.approx(tuned.controls)
        assert play(*pair("DonorBalance", "staged", device=device)).outcome.verdict == "success"


def test_the_rack_keeps_its_state_when_its_process_is_killed(tmp_path):
    script = """if True:
        import sys
        from spingym.devices import Guard, Move, open_device
        device = open_device(sys.argv[1], rehearsal=sys.argv[2])
        def checkpoint():
            if device.last_known()["TG"] > 0.495:
                print("halfway", flush=True)
                input()
        device.checkpoint = checkpoint
        Guard(device).measure(Move(at={"TG": 1.0, "PL": -0.5}))
    """
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script, DONOR, tmp_path / "rack"], **pipes) as run:
        try:
            assert "halfway\n" in run.stdout
            with pytest.raises(InputError, match="in use by another process"):
                open_device(DONOR, rehearsal=tmp_path / "rack")
            with open_device(DONOR) as another:
                assert not another.position().any()
        finally:
            run.kill()
    with (tmp_path / "rack" / "rack.state").open("ab") as state:
        state.write(b"torn")
    with open_device(DONOR, rehearsal=tmp_path / "rack") as device:
        assert (device.last_known()["TG"], device.last_known()["PL"]) == (0.5, -0.25)
        assert device.clock.now() >= 0.5 / 0.2


def test_a_station_may_name_its_own_state_which_no_other_chip_takes(tmp_path):
    folder = shutil.copytree(DONOR.parent, tmp_path / "copy")
    station = (folder / "station.yaml").read_text(encoding="utf-8").replace("# state:", "state:")
    (folder / "station.yaml").write_text(station, encoding="utf-8")
    with open_device(folder / "device.toml", rehearsal=tmp_path / "unused") as device:
        Guard(device).measure(Move(at={"TG": 0.1}))
    with open_device(folder / "device.toml") as device:
        assert device.last_known()["TG"] == 0.1
    (folder / "station.yaml").write_text(station.replace("seed: 0", "seed: 1"), encoding="utf-8")
    with pytest.raises(InputError, match="not the state of this virtual rack"):
        open_device(folder / "device.toml")
    (folder / "rack.state").unlink()
    with open_device(folder / "device.toml") as other:
        assert other.identity != device.identity


def test_a_seed_draws_the_same_chip_as_on_the_plain_simulator():
    sweep = Line(Sweep("TG", 0, 2, 21), at={"LB": 2, "RB": 2, "bias": 1e-3})
    with open_device(DONOR) as device:
        through_rack = Guard(device).measure(sweep).values
    np.testing.assert_allclose(through_rack, Guard(DonorSimulator(0)).measure(sweep).values, rtol=0.05, atol=1e-10)
