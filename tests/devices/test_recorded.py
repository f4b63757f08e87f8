"""A recorded device answers from a measured Scan."""

import numpy as np
import pytest

from spingym.devices import Guard, Line, Map, Point, RecordedDevice, Sweep, Trace
from spingym.errors import InputError, LimitError
from spingym.scans import Axis, Scan


def plane():
    x, y = Axis("P1", np.linspace(100, -100, 21), "mV"), Axis("P2", [0, 10, 10, 40], "mV")
    return Scan(2 * x.values + 3 * y.values[:, None], (y, x), "I", "nA")


def test_a_map_is_interpolated_in_si_units_under_new_names():
    guard = Guard(RecordedDevice(plane(), {"P1": "PL"}))
    scan = guard.measure(Map(Sweep("PL", -0.033, 0.051, 5), Sweep("P2", 0.002, 0.04, 4), snake=True))
    np.testing.assert_allclose(scan.values, (2 * scan.x.values + 3 * scan.y.values[:, None]) * 1e-6)
    assert scan.unit == "A"


def test_the_measured_range_is_the_limit():
    with pytest.raises(LimitError, match="outside its limits"):
        Guard(RecordedDevice(plane())).measure(Point(at={"P1": 0.11}))


def test_gaps_take_the_nearest_reading():
    device = RecordedDevice(Scan([1, np.nan, np.nan, 4], (Axis("g", [0, 1, 2, 3], "V"),)))
    np.testing.assert_allclose(Guard(device).measure(Line(Sweep("g", 0, 3, 4))).values, [1, 1, 4, 4])


def test_a_trace_plays_on_where_it_stopped():
    guard = Guard(RecordedDevice(Scan(np.arange(10), (Axis("t", np.arange(10), "ms"),))))
    assert [guard.measure(Trace(0.006)).values.tolist() for _ in range(2)] == [[0, 1, 2, 3, 4, 5], [6, 7, 8, 9, 0, 1]]


def test_a_misspelt_axis_or_an_empty_scan_is_refused():
    with pytest.raises(InputError, match="Did you mean 'P1'"):
        RecordedDevice(plane(), {"p1": "PL"})
    with pytest.raises(InputError):
        RecordedDevice(Scan([np.nan] * 3, (Axis("g", [0, 1, 2]),)))
