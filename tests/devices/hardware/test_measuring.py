"""Readings, over-current, records, pulses, stopping and the safe state."""

import copy
import json
import math
import pickle
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from pyvisa import VisaIOError
from pyvisa.constants import StatusCode
from qcodes.validators import Numbers

from spingym.devices import Burst, Device, Guard, Line, Map, Move, Point, Segment, Shots, Sweep, Trace
from spingym.errors import DeviceError, InputError, LimitError, OverCurrentError


@pytest.mark.parametrize("snake", [False, True])
def test_a_map_needs_only_set_and_get(bench, connect, snake):
    volts = bench.add_parameter("amplified", unit="mV", get_cmd=lambda: bench.outputs["A"] + 10 * bench.outputs["B"])
    signals = {"current": {"parameter": volts, "gain": -1e6, "unit": "nA", "limit": 10}}
    guard = Guard(connect({"A": bench.source("A"), "B": bench.source("B")}, signals=signals))
    scan = guard.measure(Map(Sweep("A", 0, 0.02, 3), Sweep("B", 0.1, 0.2, 2), snake=snake))
    assert scan.unit == "A"
    np.testing.assert_allclose(scan.values, -1e-9 * np.array([[1, 1.01, 1.02], [2, 2.01, 2.02]]))


def test_volts_are_not_taken_for_a_current(bench, connect):
    volts = bench.add_parameter("amplified", unit="V", get_cmd=lambda: 0.0)
    with pytest.raises(InputError, match="gain, in V/A"):
        connect({"A": bench.source("A")}, signals={"current": {"parameter": volts, "unit": "nA", "limit": 1}})


@pytest.mark.parametrize("reading", [math.nan, -math.inf, "1e-9", None, {}, [1e-9, 2e-9], 9.9e37])
def test_a_reading_that_is_no_number_stops_before_the_next_move(bench, connect, reading):
    bench.current = lambda: reading
    with pytest.raises(DeviceError, match="no measured number"):
        Guard(connect({"A": bench.source("A")})).measure(Line(Sweep("A", 0, 0.5, 100)))
    assert not bench.writes


@pytest.mark.parametrize("error", [TimeoutError(), VisaIOError(StatusCode.error_timeout)])
def test_a_read_that_times_out_is_tried_three_times(bench, connect, error):
    guard, failures = Guard(connect({"A": bench.source("A")})), [error] * 2

    def current():
        if failures:
            raise failures.pop()
        return 1e-9

    bench.current = current
    assert guard.measure(Point()).values == 1e-9
    failures += [error] * 5
    with pytest.raises(DeviceError, match="timed out 3 times"):
        guard.measure(Point())
    assert len(failures) == 2


@pytest.mark.parametrize("signal", ["current", "lockin"])
def test_over_current_stops_a_sweep_at_that_point(bench, connect, signal):
    signals = {
        "current": {"parameter": bench.meter, "unit": "nA", "limit": 10},
        "lockin": {"parameter": bench.add_parameter("x", unit="V", get_cmd=lambda: 0.0), "unit": "V"},
    }
    bench.current = lambda: -2e-8 if bench.outputs["A"] > 0.012 else 0.0
    with pytest.raises(OverCurrentError):
        Guard(connect({"A": bench.source("A")}, signals=signals)).measure(Line(Sweep("A", 0, 0.5, 101), signal=signal))
    assert bench.outputs["A"] == 0.015


@pytest.mark.parametrize("stride", [0.9, 0.005])
def test_over_current_stops_a_long_ramp_but_not_the_way_to_ground(bench, connect, stride):
    guard = Guard(connect({"A": bench.source("A")}))
    bench.current = lambda: 2e-8 if bench.outputs["A"] > 0.3 else 0.0
    with pytest.raises(OverCurrentError):
        for target in np.arange(stride, 1, stride):
            guard.measure(Move(at={"A": target}))
    assert bench.outputs["A"] < 0.34
    bench.current = lambda: 2e-8
    guard.measure(Move(at={"A": 0}))
    assert bench.outputs["A"] == 0


def test_a_long_integration_does_not_blind_the_watch_on_the_next_ramp(bench, connect, clock):
    timer = bench.add_parameter("aperture", unit="s", set_cmd=None, vals=Numbers(1e-3, 100))
    meter = bench.add_parameter("slow", unit="A", get_cmd=lambda: (clock.wait(timer()), bench.current())[1])
    current = {"parameter": meter, "unit": "nA", "limit": 10, "integration_parameter": timer}
    guard = Guard(connect({"A": bench.source("A")}, signals={"current": current}))
    guard.measure(Point(integration=10))
    bench.current = lambda: 1e-6 * (bench.outputs["A"] > 0.3)
    with pytest.raises(OverCurrentError):
        guard.measure(Move(at={"A": 1}))
    assert bench.outputs["A"] < 0.35


def test_watching_one_output_of_a_lock_in_leaves_its_time_constant_alone(bench, connect):
    constants = []
    timer = bench.add_parameter("tau", unit="s", set_cmd=constants.append, vals=Numbers(1e-3, 100))
    output = {"unit": "nA", "limit": 10, "integration_parameter": timer}
    signals = {n: output | {"parameter": bench.add_parameter(n, unit="A", get_cmd=bench.meter.get)} for n in "xyr"}
    Guard(connect({"A": bench.source("A")}, signals=signals)).measure(
        Line(Sweep("A", 0, 0.5, 5), signal="y", integration=2)
    )
    assert constants == [2]
    assert bench.readings > 20


def test_leakage_is_a_second_signal_and_is_watched(bench, connect):
    leak = bench.add_parameter("leak", unit="pA", get_cmd=lambda: 1000 * bench.outputs["A"])
    signals = {
        "current": {"parameter": bench.meter, "unit": "nA", "limit": 10},
        "leakage": {"parameter": leak, "unit": "pA", "limit": 200},
    }
    guard = Guard(connect({"A": bench.source("A")}, signals=signals))
    assert guard.measure(Point(at={"A": 0.1}, signal="leakage")).values == pytest.approx(1e-10)
    with pytest.raises(OverCurrentError, match="leakage"):
        guard.measure(Line(Sweep("A", 0.1, 0.9, 801)))
    assert bench.outputs["A"] < 0.22


def test_a_reading_waits_for_the_source_to_settle(bench, connect):
    guard = Guard(connect({"A": {"parameter": bench.source("A"), "settle": 2.0}}))
    bench.current = lambda: (bench.clock.now() - bench.writes[-1][0]) * 1e-9
    assert guard.measure(Point(at={"A": 0.1})).values >= 2e-9


def test_a_long_integration_is_set_on_the_meter_or_made_of_several_readings(bench, connect):
    gate = bench.source("A")
    with connect({"A": gate}, integration=0.02) as device:
        Guard(device).measure(Point(integration=0.1))
    assert bench.readings == 5
    aperture = bench.add_parameter("aperture", unit="ms", set_cmd=None, vals=Numbers(1, 60))
    signal = {"parameter": bench.meter, "unit": "nA", "limit": 10, "integration_parameter": aperture}
    Guard(connect({"A": gate}, signals={"current": signal})).measure(Point(integration=0.1))
    assert (bench.readings, aperture.get()) == (7, 50)


@pytest.fixture
def pulsed(bench, connect):
    """A guard on a rack with a digitiser and a waveform generator, and the calls that the generator got."""
    calls = []
    bench.buffer = np.zeros(100)
    array = bench.add_parameter("array", unit="nA", get_cmd=lambda: bench.buffer)
    generator = {"play": lambda *given: calls.append(given), "stop": lambda: calls.append("stop")}
    device = connect(
        {"A": {"parameter": bench.source("A"), "fast": {"amplitude": 0.1, "slew_rate": 1e6}}, "B": bench.source("B")},
        signals={
            "current": {"parameter": bench.meter, "unit": "nA", "limit": 10, "array": {"parameter": array}},
            "other": {"parameter": bench.add_parameter("x", unit="V", get_cmd=lambda: 0.0), "unit": "V"},
        },
        digitiser={"sample_rate": 1e4, "bandwidth": 1e3, "longest": 0.1},
        fast_sweeps=generator | {"integration": 1e-3},
        pulses=generator,
        drive={"frequencies": (1e9, 2e9), "max_power": -10},
    )
    return Guard(device), calls


def test_a_trace_comes_from_the_array(bench, pulsed):
    guard, _ = pulsed
    bench.buffer = np.linspace(0, 9.9, 100)
    np.testing.assert_allclose(guard.measure(Trace(5e-4)).values, np.arange(5) * 1e-10)
    with pytest.raises(DeviceError, match="shape"):
        guard.measure(Trace(0.02))
    with pytest.raises(LimitError, match="no array"):
        guard.measure(Trace(5e-4, at={"A": 0.1}, signal="other"))
    assert not bench.writes


@pytest.mark.parametrize("buffer", [["a"] * 10, [math.nan] * 10, [[0.0], [0.0, 0.0]], [11.0] * 10, [1j] * 10])
def test_a_bad_record_is_an_error(bench, pulsed, buffer):
    bench.buffer = buffer
    with pytest.raises(DeviceError):
        pulsed[0].measure(Trace(1e-3))


def test_a_buffered_map_rests_at_its_centre_and_plays_the_offsets(bench, pulsed):
    guard, calls = pulsed
    bench.buffer = np.arange(3.0)
    scan = guard.measure(Line(Sweep("A", 0.1, 0.2, 3), fast=True))
    *_, (offsets, integration), stopped = calls
    np.testing.assert_allclose(offsets["A"], [-0.05, 0, 0.05], atol=1e-15)
    np.testing.assert_allclose(scan.values, [0, 1e-9, 2e-9])
    assert (list(offsets), integration, stopped, bench.outputs["A"]) == (["A"], 1e-3, "stop", 0.15)


def test_pulses_reach_the_generator_only_after_the_guard(bench, pulsed):
    guard, calls = pulsed

    def shots(level=0.05, power=-20, at=0.0):
        return Shots((Segment({"A": level}, 1e-3, Burst(1.5e9, power, 1e-6)),), 2, at={"A": at})

    for refused in (shots(level=0.2), shots(power=-5), shots(at=0.99)):
        with pytest.raises(LimitError):
            guard.measure(refused)
    assert not calls + bench.writes
    bench.buffer = np.zeros((10, 2))
    with pytest.raises(DeviceError, match="shape"):
        guard.measure(shots())
    assert calls[2:] == [(shots(),), "stop"]
    bench.buffer = np.ones((2, 10))
    assert guard.measure(shots()).values.shape == (2, 10)


def test_generators_that_may_have_been_left_playing_are_stopped_before_the_first_write(bench, pulsed):
    guard, calls = pulsed
    bench.before_write = calls.append
    for volts in (0.005, 0.01):
        guard.measure(Move(at={"B": volts}))
    assert calls == ["stop", "stop", "B", "B"]


def test_a_ray_worker_drives_no_instrument(bench, connect, monkeypatch):
    context = SimpleNamespace(worker=SimpleNamespace(mode=1))
    ray = SimpleNamespace(is_initialized=lambda: True, get_runtime_context=lambda: context, WORKER_MODE=1)
    monkeypatch.setitem(sys.modules, "ray", ray)
    gate = bench.source("A")
    with pytest.raises(InputError, match="Ray worker must not"):
        connect({"A": gate})
    context.worker.mode = 0
    assert connect({"A": gate}).last_known() == {"A": 0}


def test_a_checkpoint_stops_a_ramp_but_not_the_way_to_the_safe_state(bench, connect):
    device = connect({"A": bench.source("A"), "B": bench.source("B", at=0.4)}, safe_state={"A": 0})

    def checkpoint():
        if bench.outputs["A"] > 0.2:
            raise InterruptedError

    device.checkpoint = checkpoint
    with pytest.raises(InterruptedError):
        Guard(device).measure(Move(at={"A": 0.9}))
    assert device.last_known() == pytest.approx(bench.outputs)
    assert bench.outputs["A"] <= 0.21
    readings = bench.readings
    device.make_safe()
    assert (bench.outputs, bench.readings) == ({"A": 0, "B": 0.4}, readings)


@pytest.mark.parametrize("hook", ["before_read", "before_write"])
def test_the_safe_state_is_approached_as_far_as_a_dead_source_allows(bench, connect, hook):
    gates = {name: bench.source(name, at=0.5) for name in "ABCD"}
    differences = [{"gates": pair, "unit": "V", "limit": 0.1} for pair in (["A", "B"], ["B", "C"])]
    device = connect(gates, differences=differences, safe_state=dict.fromkeys("ABCD", 0))

    def dead(name):
        if name == "A":
            raise OSError("no listener")

    setattr(bench, hook, dead)
    with pytest.raises(DeviceError, match=r"no listener.*B stopped at 0\.4 V"):
        device.make_safe()
    assert bench.outputs == pytest.approx({"A": 0.5, "B": 0.4, "C": 0.3, "D": 0})


def test_opening_copying_and_closing_write_nothing(bench, connect):
    with connect({"A": bench.source("A", at=0.3)}) as device:
        assert isinstance(device, Device)
        assert copy.deepcopy({"device": device})["device"] is device
        with pytest.raises(InputError, match="another process"):
            pickle.dumps(device)
        snapshot = json.loads(json.dumps(device.snapshot(), allow_nan=False))
        assert snapshot["instruments"][bench.name]["parameters"]["A"]["value"] == 0.3
        device.make_safe()
    with pytest.raises(DeviceError, match="closed"):
        device.position()
    assert (bench.writes, bench.A.get(), device.simulated) == ([], 0.3, False)


def test_identity_follows_the_chip_and_its_wiring_but_not_its_limits(bench, connect):
    first, second = bench.source("A"), bench.source("B")

    def identity(gate, **tables):
        with connect({"A": gate}, **tables) as device:
            return device.identity

    assert identity(first) == identity({"parameter": first, "limits": (0, 0.5)})
    others = {identity(second), identity({"parameter": first, "divider": 2}), identity(first, chip="another")}
    assert len(others | {identity(first)}) == 4
