"""Arrays in memory, and containers that say little about their arrays."""

import json
import subprocess
import sys

import h5py
import numpy as np
import pandas
import pytest
import xarray

from spingym.errors import InputError
from spingym.scans import load


def test_python_objects(diagram, line, assert_same):
    x, y, values = diagram.x.values, diagram.y.values, diagram.values
    assert load(diagram) is diagram
    for source in [
        (x, y, values),
        (x, y, values.T),
        (*np.meshgrid(x, y), values),
        {"P1": x, "P2": y, "current": values},
        pandas.DataFrame(values, y, x),
        xarray.DataArray(values, [("P2", y), ("P1", x)]).stack(point=["P2", "P1"]),
        xarray.DataArray(values[None], [("B", [0.1]), ("P2", y), ("P1", x)]),
    ]:
        assert_same(load(source), diagram, names=False)
    x, values = line.x.values, line.values
    for source in [(list(x), list(values)), np.c_[x, values], np.array([x, values]), pandas.Series(values, x)]:
        assert_same(load(source), line, names=False)


def test_bare_arrays_count_their_samples(diagram):
    found = load(diagram.values)
    np.testing.assert_array_equal(found.values, diagram.values)
    assert (found.x.values.tolist(), found.y.values.tolist()) == (list(range(20)), list(range(14)))


def test_smooth_map_does_not_lose_its_edges_as_axes():
    plane = 1 + np.arange(30.0) + 2 * np.arange(20.0)[:, None]
    np.testing.assert_array_equal(load(plane).values, plane)


def test_masked_readings_are_nan():
    np.testing.assert_array_equal(load(np.ma.masked_equal([1, 7, 3], 7)).values, [1, np.nan, 3])


@pytest.mark.parametrize("source", [None, object(), ["a", "b"], [[1, 2], [3]], ([1, 2, 3], [1, 2]), np.empty(0)])
def test_other_objects_are_refused(source):
    with pytest.raises(InputError):
        load(source)


def test_clock_coordinate_becomes_seconds():
    times = np.datetime64("2024-01-01") + np.arange(4) * np.timedelta64(500, "ms")
    found = load(xarray.DataArray([3.0, 1, 2, 5], [("time", times)]))
    assert (found.x.values.tolist(), found.x.unit) == ([0, 0.5, 1, 1.5], "s")


def test_unit_may_stand_in_a_label(line, assert_same):
    gate = ("B1", line.x.values, {"long_name": "Barrier (mV)"})
    assert_same(load(xarray.DataArray(line.values, {"B1": gate}, name="current", attrs={"unit": "nA"})), line)


def test_records_in_npy_and_hdf5(tmp_path, line, assert_same):
    records = np.rec.fromarrays([line.x.values, line.values], names=["B1 (mV)", "current (nA)"])
    np.save(tmp_path / "scan.npy", records)
    with h5py.File(tmp_path / "records.h5", "w") as root:
        root["table"] = records
    with h5py.File(tmp_path / "columns.h5", "w") as root:
        root.create_dataset("table", data=np.c_[line.x.values, line.values]).attrs["columns"] = records.dtype.names
    for file in tmp_path.iterdir():
        assert_same(load(file), line)


def test_hdf5_with_axes_in_another_group_and_settings_beside(tmp_path, line, assert_same):
    with h5py.File(tmp_path / "scan.h5", "w", userblock_size=512) as root:
        root.create_dataset("setpoints/B1", data=line.x.values[:, None]).attrs["Units"] = np.bytes_(b"mV")
        root.create_dataset("data/current", data=line.values).attrs["unit"] = "nA"
        root.update({"settings/gain": 1e8, "settings/range": [-800, 0], "comment": "fine"})
    assert_same(load(tmp_path / "scan.h5"), line)


def test_hdf5_that_is_still_open_for_writing(tmp_path, line):
    with h5py.File(tmp_path / "scan.h5", "w") as root:
        root["x"] = line.x.values
        root.create_dataset("current", (81,), float, chunks=(10,))[:60] = line.values[:60]
        root.flush()
        np.testing.assert_array_equal(load(tmp_path / "scan.h5").values, line.values[:60])


def test_sample_rate_and_igor_scaling_give_an_axis(tmp_path, line):
    np.savez(tmp_path / "trace.npz", trace=line.values, sample_rate=1e3)
    np.testing.assert_allclose(load(tmp_path / "trace.npz").x.values, np.arange(81) / 1e3)
    with h5py.File(tmp_path / "wave.h5", "w") as root:
        root.create_dataset("wave", data=line.values).attrs["IGORWaveScaling"] = [[0, 0], [10, -800]]
    np.testing.assert_allclose(load(tmp_path / "wave.h5").x.values, line.x.values)


def test_plain_json(tmp_path, line, assert_same):
    columns = {"B1 (mV)": line.x.values.tolist(), "current (nA)": line.values.tolist()}
    for document in (columns | {"gain": 3}, pandas.DataFrame(columns).to_dict("records")):
        (tmp_path / "scan").write_text(json.dumps(document), encoding="utf-16")
        assert_same(load(tmp_path / "scan"), line)


def test_npz_is_read_without_the_heavy_libraries(tmp_path):
    np.savez(tmp_path / "scan.npz", z=[1, 2, 4])
    script = "import sys; from spingym.scans import load; load(sys.argv[1]); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script, tmp_path / "scan.npz"], text=True).split()
    assert not {"pandas", "h5py", "xarray", "qcodes", "scipy", "matplotlib"} & set(modules)


def test_axes_that_do_not_fit_the_readings_are_never_just_dropped(diagram, assert_same):
    x, y, values = diagram.x.values, diagram.y.values, diagram.values
    assert_same(load({"x": x, "y": y, "z": values.ravel()}), diagram, names=False)
    np.testing.assert_array_equal(load({"x": x, "y": y, "z": values[:9]}).y.values, y[:9])
    np.testing.assert_array_equal(load({"x": x, "z": values[0, :9]}).x.values, x[:9])
    with pytest.raises(InputError, match="'y' has only 9 values"):
        load({"x": x, "y": y[:9], "z": values})


def test_readback_of_the_gate_is_not_the_signal(line, assert_same):
    readback = line.x.values + np.random.default_rng(0).normal(0, 0.3, 81)
    assert_same(load({"B1 (mV)": line.x.values, "readback (mV)": readback, "current (nA)": line.values}), line)


def test_setpoints_may_share_a_complex_array(line, assert_same):
    assert_same(load(np.c_[line.x.values, line.values * np.exp(1j)]), line, names=False)
