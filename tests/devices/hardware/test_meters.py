"""Meters as they are, and the bound on how long a limit goes unread."""

import numpy as np
import pytest
from qcodes.parameters import Parameter
from qcodes.validators import Enum
from scipy.signal import lsim

from spingym.devices import Guard, Line, Map, Move, Point, Sweep
from spingym.errors import OverCurrentError


def signal_of(reading, **table):
    return {"parameter": Parameter("meter", unit="V", get_cmd=reading), "unit": "V"} | table


SAMPLE = {"timestamp": np.array([17]), "x": np.array([3.0]), "y": np.array([-4.0])}


@pytest.mark.parametrize(
    ("reading", "name", "table", "expected"),
    [
        ([2.0], "v", {}, 2),
        ((np.float32(2),), "v", {}, 2),
        (np.array([[2]]), "v", {}, 2),
        (3 - 4j, "v", {}, 5),
        (np.array([3 - 4j]), "v", {"component": "x"}, 3),
        (SAMPLE, "v", {}, 5),
        (SAMPLE, "lockin_y", {}, -4),
    ],
)
def test_lists_of_one_complex_values_and_samples(bench, connect, reading, name, table, expected):
    guard = Guard(connect({"A": bench.source("A")}, signals={name: signal_of(lambda: reading, **table)}))
    assert guard.measure(Point()).values == expected


def test_two_signals_may_take_two_components_of_one_parameter(bench, connect):
    both = signal_of(lambda: 3 - 4j)
    signals = {"I": both | {"component": "x"}, "Q": both | {"component": "y"}}
    guard = Guard(connect({"A": bench.source("A")}, signals=signals))
    assert [guard.measure(Point(signal=name)).values for name in "IQ"] == [3, -4]


@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize("sets_it", [False, True])
def test_a_lock_in_is_waited_for_by_its_time_constant_and_order(bench, connect, clock, order, sets_it):
    steps = {0.01: 0, 0.03: 1, 0.1: 2, 0.3: 3}
    tau = bench.add_parameter("time_constant", unit="s", set_cmd=None, val_mapping=steps, initial_value=0.3)
    bench.add_parameter("filter_slope", unit="dB/oct", get_cmd=lambda: 6 * order)
    output = bench.add_parameter("X", unit="V", get_cmd=lambda: clock.now() - bench.writes[-1][0])
    table = {"parameter": output, "unit": "V"} | ({"integration_parameter": tau} if sets_it else {})
    waited = float(
        Guard(connect({"A": bench.source("A")}, signals={"x": table}))
        .measure(Point(at={"A": 0.001}, integration=0.2))
        .values
    )
    # An average over 0.2 s is as quiet as a filter of 0.1, 0.05, 0.0375 or 0.031 s.
    assert tau() == ((0.1 if order == 1 else 0.03) if sets_it else 0.3)
    times = np.linspace(0, waited, 200)
    risen = lsim(([1], np.poly1d([tau(), 1]) ** order), np.ones(200), times)[1]
    assert risen[-1] > 0.9899
    assert waited == pytest.approx(0.2) or risen[-1] < 0.9901


@pytest.mark.parametrize("how", ["declared", "seen"])
def test_a_filter_that_its_driver_does_not_show(bench, connect, clock, how):
    timer = Parameter("averaging", unit="s", set_cmd=None, initial_value=1.0)
    table = {"time_constant": 0.1, "filter_order": 1} if how == "declared" else {"integration_parameter": timer}
    signals = {"x": signal_of(lambda: clock.now() - bench.writes[-1][0], **table)}
    scan = Guard(connect({"A": bench.source("A")}, signals=signals)).measure(
        Line(Sweep("A", 0.1, 0.11, 3), integration=0.1)
    )
    np.testing.assert_allclose(scan.values, 0.46 if how == "declared" else 1.0, rtol=0.01)


@pytest.mark.parametrize(
    ("integration", "cycles", "readings"), [(1 / 60, 1, 1), (0.05, 1, 3), (0.5, 10, 3), (1e-4, 0.2, 1)]
)
def test_power_line_cycles(bench, connect, integration, cycles, readings):
    nplc = bench.add_parameter("NPLC", unit="NPLC", set_cmd=None, vals=Enum(0.2, 1, 10, 100))
    bench.add_parameter("line_frequency", unit="Hz", get_cmd=lambda: 60)
    signals = {"current": {"parameter": bench.meter, "unit": "nA", "limit": 10, "integration_parameter": nplc}}
    Guard(connect({"A": bench.source("A")}, signals=signals)).measure(Point(integration=integration))
    assert (nplc(), bench.readings) == (cycles, readings)


REQUESTS = [
    Move(at={"A": 0.9}),
    Line(Sweep("A", 0, 0.9, 301)),
    Line(Sweep("A", 0, 0.9, 4)),
    Map(Sweep("B", 0, 0.002, 2), Sweep("A", 0, 0.9, 91)),
]


@pytest.mark.parametrize("asked", REQUESTS, ids=["move", "fine line", "coarse line", "map"])
@pytest.mark.parametrize(("main_seconds", "leak_seconds"), [(0, 0), (0, 2), (2, 0), (2, 2)])
@pytest.mark.parametrize(("watch", "bound"), [({}, 0.025), ({"volts": 0.01}, 0.01)])
def test_a_gate_goes_no_further_than_the_bound(bench, connect, clock, asked, main_seconds, leak_seconds, watch, bound):
    signals = {
        "main": signal_of(lambda: clock.wait(main_seconds) or 0.0, limit=1),
        "leakage": signal_of(lambda: clock.wait(leak_seconds) or 1e3 * (bench.outputs["A"] > 0.3), limit=1),
    }
    gates = {name: {"parameter": bench.source(name), "ramp_rate": 1e3} for name in "AB"}
    with pytest.raises(OverCurrentError, match="leakage"):
        Guard(connect(gates, signals=signals, watch=watch)).measure(asked)
    assert bench.outputs["A"] <= 0.3 + bound + 1e-9


@pytest.mark.parametrize("slow", [{"settle": 60.0}, {"ramp_rate": 1e-4}, {}])
def test_no_more_time_passes_than_the_bound(bench, connect, clock, slow):
    times = []
    signals = {
        "main": signal_of(lambda: clock.wait(0.02) or 0.0),
        "leakage": signal_of(lambda: times.append(clock.now()) or clock.wait(0.5) or 0.0, limit=1),
    }
    device = connect({"A": {"parameter": bench.source("A")} | slow}, signals=signals, watch={"seconds": 2})
    Guard(device).measure(Point(at={"A": 0.005}, integration=0.02 if slow else 30))
    assert clock.now() > 30
    assert np.diff([0, *times, clock.now()]).max() <= 2 + 0.5 + 0.03
