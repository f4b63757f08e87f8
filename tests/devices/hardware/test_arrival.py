"""Set is not arrived: sources that slew, stick, round, block, or only store a target."""

import numpy as np
import pytest
from qcodes.parameters import Parameter

from spingym.devices import Guard, Line, Map, Move, Sweep
from spingym.devices.progress import SweepProgress
from spingym.errors import DeviceError


class Slewing:
    """An output that follows its target at its own rate."""

    def __init__(self, clock, rate):
        self.clock, self.rate, self.target, self.value, self.time = clock, rate, 0.0, 0.0, clock.now()

    def get(self):
        room, self.time = self.rate * (self.clock.now() - self.time), self.clock.now()
        self.value += min(max(self.target - self.value, -room), room)
        return self.value

    def set(self, target):
        self.get()
        self.target = target


@pytest.mark.parametrize("told_by", ["its getter", "readback", "slew_rate"])
def test_a_source_that_slews_keeps_its_difference_limit_and_is_there_for_each_reading(bench, connect, clock, told_by):
    slow, gaps = Slewing(clock, 0.01), []
    getter = slow.get if told_by == "its getter" else lambda: slow.target
    gate = {"parameter": Parameter("slow", unit="V", get_cmd=getter, set_cmd=slow.set)}
    gate |= (
        {"readback": Parameter("output", unit="mV", get_cmd=lambda: 1e3 * slow.get())} if told_by == "readback" else {}
    )
    gate |= {"slew_rate": 0.01} if told_by == "slew_rate" else {}
    differences = [{"gates": ["A", "B"], "unit": "mV", "limit": 30}]
    guard = Guard(connect({"A": gate, "B": bench.source("B")}, differences=differences))
    bench.after_write = lambda name: gaps.append(abs(bench.outputs["B"] - slow.get()))
    bench.current = lambda: slow.get() * 1e-9
    guard.measure(Move(at={"A": 0.3, "B": 0.3}))
    assert max(gaps) <= 0.03
    for points in (5, 201):
        scan = guard.measure(Line(Sweep("A", 0.29, 0.32, points)))
        np.testing.assert_allclose(scan.values * 1e9, scan.x.values, atol=6e-4)


def test_points_are_taken_again_when_a_trusted_source_falls_behind(bench, connect, clock):
    source = Slewing(clock, 1e9)

    def get():
        clock.wait(1e-6)
        return source.get()

    def current():
        source.get()
        source.rate = 0.02 if bench.readings > 45 else 1e9
        return source.value * 1e-9

    bench.current = current
    guard = Guard(connect({"A": Parameter("A", unit="V", get_cmd=get, set_cmd=source.set), "B": bench.source("B")}))
    scan = guard.measure(Map(Sweep("A", 0, 0.1, 101), Sweep("B", 0, 0.01, 2)))
    np.testing.assert_allclose(scan.values * 1e9, np.tile(scan.x.values, (2, 1)), atol=6e-4)


@pytest.mark.parametrize("asked", [Move(at={"A": 0.5}), Line(Sweep("A", 0, 0.5, 501))])
def test_a_source_that_sticks_and_comes_free_makes_no_jump_and_keeps_no_wrong_point(bench, connect, asked):
    writes, jumps = [], []

    def put(value):
        writes.append(value)
        jumps.append(abs(value - bench.outputs["A"]))
        if not 20 < len(writes) < 45:
            bench.outputs["A"] = value

    device = connect({"A": bench.source("A", set_cmd=put)})
    device.progress = progress = SweepProgress()
    bench.current = lambda: bench.outputs["A"] * 1e-9
    with pytest.raises(DeviceError, match="was written"):
        Guard(device).measure(asked)
    assert max(jumps) <= 0.01
    assert writes[-1] == pytest.approx(bench.outputs["A"])
    np.testing.assert_allclose(progress.values, np.arange(len(progress.values)) * 1e-12)
    assert isinstance(asked, Move) or len(progress.values) > 10


def test_a_resting_gate_that_is_reset_during_a_sweep_voids_it(bench, connect):
    device = connect({"A": bench.source("A"), "B": bench.source("B", at=0.5)})
    device.progress = progress = SweepProgress()
    bench.current = lambda: bench.outputs.update(B=0.5 * (bench.readings < 10)) or 0.0
    with pytest.raises(DeviceError, match="B reads 0 V"):
        Guard(device).measure(Line(Sweep("A", 0, 0.02, 21)))
    assert not progress.values


def test_the_safe_state_is_written_even_to_a_source_that_reads_as_safe(bench, connect):
    connect({"A": bench.source("A", at=0.7, get_cmd=lambda: 0.0)}, safe_state={"A": 0}).make_safe()
    assert bench.outputs["A"] == 0


def test_a_safe_state_that_cannot_be_read_back_is_not_called_verified(bench, connect):
    device = connect({"A": {"parameter": bench.source("A", at=0.1, get_cmd=None), "start": 0.1}}, safe_state={"A": 0})
    with pytest.warns(UserWarning, match="not verified: A cannot be read back"):
        device.make_safe()
    assert bench.outputs["A"] == 0


FIELD = {"unit": "mT", "limits": (-500, 500), "max_step": 10, "ramp_rate": 5}


@pytest.mark.parametrize("blocks", [True, False])
def test_a_magnet_that_ramps_at_the_allowed_rate_takes_its_time_once(connect, clock, blocks):
    magnet = Slewing(clock, 0.005)

    def put(field):
        magnet.set(field)
        clock.wait(blocks * abs(field - magnet.get()) / magnet.rate)

    guard = Guard(connect({"field": FIELD | {"parameter": Parameter("b", unit="T", get_cmd=magnet.get, set_cmd=put)}}))
    guard.measure(Move(at={"field": 0.3}))
    assert 60 <= clock.now() < 70


def test_a_readback_shows_up_a_magnet_that_only_stores_its_target(connect):
    target = Parameter("target", unit="T", set_cmd=None, initial_value=0.0)
    field = FIELD | {"parameter": target, "readback": Parameter("field", unit="T", get_cmd=lambda: 0.0)}
    with pytest.raises(DeviceError, match="field reads 0 T"):
        Guard(connect({"field": field})).measure(Line(Sweep("field", 0, 0.3, 31)))
    assert target() == 0


@pytest.mark.parametrize("table", [{}, {"max_step": 0.002}, {"resolution": 0.0}])
def test_a_16_bit_source_at_zero_is_within_its_limits(bench, connect, table):
    bit = 20 / 65535

    def put(value):
        bench.outputs["A"] = round((value + 10) / bit - 1e-6) * bit - 10

    gate = {"parameter": bench.source("A", at=-bit / 2, set_cmd=put), "limits": (0, 1)} | table
    guard = Guard(connect({"A": gate}))
    assert guard.position() == {"A": 0}
    guard.measure(Line(Sweep("A", 0.05, 0, 101)))
    assert guard.position() == {"A": 0}
