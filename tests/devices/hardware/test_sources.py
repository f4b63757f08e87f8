"""Each way in which a source can hurt a chip is refused before any write, or handled."""

import math

import numpy as np
import pytest
from qcodes.parameters import DelegateParameter, ManualParameter
from qcodes.validators import Enum, Numbers

from spingym.devices import Guard, Line, Map, Move, Point, Sweep
from spingym.errors import DeviceError, InputError, LimitError

STEP = 0.01 + 1e-12


def fail_on_call(number, error):
    calls = []

    def hook(*_):
        calls.append(1)
        if len(calls) == number:
            raise error

    return hook


def test_a_map_whose_edge_is_outside_is_refused(bench, connect):
    guard = Guard(connect({"A": bench.source("A"), "B": bench.source("B")}))
    with pytest.raises(LimitError, match=r"B would reach 1\.05"):
        guard.measure(Map(Sweep("A", -0.1, 0.1, 3), Sweep("B", 0.5, 1.05, 3)))
    assert not bench.writes


def test_a_virtual_gate_that_pushes_a_real_one_out_is_refused(bench, connect):
    guard = Guard(connect({"A": bench.source("A"), "B": bench.source("B", at=-0.95)}))
    with pytest.raises(LimitError, match="B would reach"):
        guard.measure(Line(Sweep({"A": 1, "B": -0.4}, 0, 0.2, 5)))
    assert not bench.writes


@pytest.mark.parametrize("target", [math.nan, math.inf, True, "0.1", np.array([0.1])])
def test_a_target_that_is_no_finite_number_is_refused(bench, connect, target):
    guard = Guard(connect({"A": bench.source("A")}))
    with pytest.raises(LimitError):
        guard.measure(Point(at={"A": target}))
    assert not bench.writes


def test_a_gate_outside_its_limits_is_refused_and_can_be_ramped_back(bench, connect):
    guard = Guard(connect({"A": bench.source("A", at=1.2), "B": bench.source("B", at=0.3)}))
    with pytest.raises(LimitError, match="--recover"):
        guard.measure(Move(at={"B": 0}))
    assert not bench.writes
    bench.current = lambda: 1e-6
    guard.recover()
    assert bench.outputs == {"A": 1.0, "B": 0.3}
    assert bench.largest_step("A") <= STEP
    assert bench.written("A") == sorted(bench.written("A"), reverse=True)


def test_a_gate_changed_behind_the_cache_ramps_from_where_it_is(bench, connect):
    guard = Guard(connect({"A": bench.source("A", step=0.01)}))
    guard.measure(Move(at={"A": 0.05}))
    bench.outputs["A"] = 0.9
    guard.measure(Move(at={"A": 0.1}))
    assert bench.largest_step("A") <= STEP
    assert (bench.outputs["A"], bench.A.step) == (0.1, 0.01)


def test_a_gate_changed_between_planning_and_moving_is_refused(bench, connect):
    guard, request = Guard(connect({"A": bench.source("A")})), Move(at={"A": 0.1})
    route = guard.route(request)
    bench.outputs["A"] = 0.9
    with pytest.raises(LimitError, match="has moved"):
        guard.follow(request, route)
    assert not bench.writes


def test_a_route_changed_by_hand_reaches_no_source(bench, connect):
    device, request = connect({"A": bench.source("A")}), Move(at={"A": 0.1})
    route = Guard(device).route(request)
    route.setpoints[0, 0] = 5
    with pytest.raises(LimitError, match="leaves the limits"):
        device.acquire(request, route)
    assert not bench.writes


def test_a_slow_axis_that_is_reset_during_a_map_does_not_jump_back(bench, connect):
    guard = Guard(connect({"A": bench.source("A"), "B": bench.source("B", at=0.5)}))

    def current():
        if bench.readings == 70:
            bench.outputs["B"] = 0.0
        return 0.0

    bench.current = current
    with pytest.raises(DeviceError, match="B reads 0 V where"):
        guard.measure(Map(Sweep("A", 0, 0.2, 50), Sweep("B", 0.5, 0.6, 20)))
    assert bench.largest_step("B") <= STEP


def test_a_source_that_ignores_writes_is_reported(bench, connect):
    guard = Guard(connect({"A": bench.source("A", get_cmd=lambda: 0.0)}))
    with pytest.raises(DeviceError, match="Check that the output"):
        guard.measure(Move(at={"A": 0.05}))


def test_one_wrong_reply_starts_no_ramp(bench, connect):
    replies = []
    gate = bench.source("A", get_cmd=lambda: replies.pop() if replies else bench.outputs["A"])
    guard = Guard(connect({"A": gate}))
    replies.append(0.8)
    guard.measure(Move(at={"A": 0.05}))
    assert bench.largest_step("A") <= STEP


@pytest.mark.parametrize("reading", [math.nan, math.inf, "0.5", None, 9.9e37])
def test_a_gate_that_reads_no_number_is_not_moved(bench, connect, reading):
    guard = Guard(connect({"A": bench.source("A", get_cmd=lambda: reading)}))
    with pytest.raises(DeviceError, match="no measured number"):
        guard.measure(Move(at={"A": 0.1}))
    assert not bench.writes


@pytest.mark.parametrize("getter", [None, False])
def test_a_gate_with_no_getter_needs_a_start_that_is_still_true(bench, connect, getter):
    gate = bench.source("A", at=0.2, get_cmd=getter)
    with pytest.raises(InputError, match="give that as start"):
        connect({"A": gate})
    with connect({"A": {"parameter": gate, "start": 0.2}}) as device:
        Guard(device).measure(Move(at={"A": 0.3}))
    with pytest.raises(InputError, match=r"QCoDeS last set it to 0\.3 V"):
        connect({"A": {"parameter": gate, "start": 0.2}})
    gate.cache.set(0.2)
    with pytest.raises(InputError, match=r"an earlier run left it at 0\.3 V"):
        connect({"A": {"parameter": gate, "start": 0.2}})
    assert bench.largest_step("A") <= STEP


def test_a_gate_with_no_getter_follows_what_the_notebook_sets(bench, connect):
    gate = bench.source("A", get_cmd=None)
    guard = Guard(connect({"A": {"parameter": gate, "start": 0}}))
    gate.set(0.5)
    assert guard.position() == {"A": 0.5}


def test_a_manual_parameter_is_its_own_truth(connect):
    gate = ManualParameter("gate", unit="mV", initial_value=20)
    Guard(connect({"A": gate})).measure(Move(at={"A": 0.05}))
    assert gate.get() == 50


@pytest.mark.parametrize(
    ("settings", "table", "target", "raw"),
    [
        ({"unit": "mV", "vals": Numbers(-300, 300)}, {"limits": (-0.3, 0.3)}, 0.3, 300),
        ({}, {"unit": "mV", "limits": (0, 500), "max_step": 10, "ramp_rate": 100}, 0.5, 0.5),
        ({"scale": 10}, {}, 0.1, 1.0),
        ({"scale": -2, "offset": 0.0}, {"divider": 5, "polarity": -1}, 0.1, 1.0),
        ({"vals": Numbers(-1, 0)}, {"limits": (-1, 0)}, -0.2, -0.2),
        ({"unit": ""}, {"parameter_unit": "mV"}, 0.1, 100),
    ],
)
def test_units_scales_dividers_and_signs_reach_the_right_raw_value(bench, connect, settings, table, target, raw):
    guard = Guard(connect({"A": {"parameter": bench.source("A", **settings)} | table}))
    guard.measure(Move(at={"A": target}))
    assert bench.outputs["A"] == pytest.approx(raw)
    assert guard.position()["A"] == target
    assert bench.largest_step("A") <= STEP * abs(raw / target)
    assert bench.clock.now() >= abs(target) / 0.1 - 1e-9


def test_a_negative_only_gate_never_goes_through_zero(bench, connect):
    guard = Guard(connect({"A": {"parameter": bench.source("A", at=-0.5), "limits": (-0.8, -0.2)}}))
    with pytest.raises(LimitError):
        guard.measure(Move(at={"A": 0}))
    guard.measure(Line(Sweep("A", -0.8, -0.2, 3)))
    assert (min(bench.written("A")), max(bench.written("A"))) == (-0.8, -0.2)


@pytest.mark.parametrize(
    ("unit", "table", "message"),
    [
        ("", {}, "has no unit"),
        ("DAC", {}, "which is not known"),
        ("T", {}, "is in T"),
        ("V", {"parameter_unit": "mV"}, "parameter_unit is 'mV'"),
    ],
)
def test_a_unit_is_never_guessed(bench, connect, unit, table, message):
    with pytest.raises(InputError, match=message):
        connect({"A": {"parameter": bench.source("A", unit=unit)} | table})


def test_a_delegate_does_not_hide_that_two_roles_share_a_source(bench, connect):
    gate = bench.source("A")
    with pytest.raises(InputError, match="one parameter"):
        connect({"A": gate, "B": DelegateParameter("other", source=gate)})


@pytest.mark.parametrize("validator", [Numbers(-0.5, 0.5), Enum(0.0, 0.3, 0.6)])
def test_a_drivers_own_validator_is_asked_before_the_first_write(bench, connect, validator):
    hidden = DelegateParameter("hidden", source=bench.source("B", vals=validator))
    guard = Guard(connect({"A": bench.source("A"), "B": hidden}))
    with pytest.raises(LimitError, match="driver refuses"):
        guard.measure(Map(Sweep("A", 0, 0.1, 3), Sweep("B", 0, 0.6, 3)))
    assert not bench.writes


@pytest.mark.parametrize("moment", ["before_write", "after_write"])
@pytest.mark.parametrize("blind", [False, True])
def test_ctrl_c_in_a_ramp_and_then_another_move(bench, connect, moment, blind):
    gate = bench.source("A", step=0.01, **({"get_cmd": None} if blind else {}))
    guard = Guard(connect({"A": {"parameter": gate} | ({"start": 0} if blind else {})}))
    setattr(bench, moment, fail_on_call(20, KeyboardInterrupt()))
    with pytest.raises(KeyboardInterrupt):
        guard.measure(Move(at={"A": 0.5}))
    assert guard.device.last_known()["A"] == pytest.approx(bench.outputs["A"], abs=0.01)
    guard.measure(Move(at={"A": -0.1}))
    assert bench.outputs["A"] == -0.1
    assert bench.largest_step("A") <= STEP


def test_a_write_that_fails_is_not_repeated(bench, connect):
    guard = Guard(connect({"A": bench.source("A")}))
    bench.after_write = fail_on_call(1, TimeoutError())
    with pytest.raises(DeviceError, match="Writing"):
        guard.measure(Move(at={"A": 0.5}))
    assert len(bench.writes) == 1


def test_rounding_and_noise_cause_no_drift_and_no_refusal_at_zero(bench, connect):
    gate = bench.source("A", lsb=3e-4, noise=3e-4)
    guard = Guard(connect({"A": {"parameter": gate, "limits": (0, 1)}, "B": bench.source("B")}))
    for target in (0.0, 0.12345, 0.0):
        guard.measure(Move(at={"A": target}))
        written = len(bench.written("A"))
        for i in range(100):
            guard.measure(Point(at=guard.position() | {"B": i * 1e-3}))
        assert len(bench.written("A")) == written
        assert guard.position()["A"] == target
    assert bench.largest_step("A") <= STEP - 1.5e-4


def test_gates_left_at_their_difference_limit_may_read_a_little_beyond_it(bench, connect):
    gates = {"A": bench.source("A", at=0.5003), "B": bench.source("B", at=0.2998)}
    guard = Guard(connect(gates, differences=[{"gates": ["A", "B"], "unit": "mV", "limit": 200}]))
    guard.measure(Move(at={"A": 0.4}))
    assert bench.outputs == {"A": 0.4, "B": 0.2998}
