"""Files from real labs, against the reference arrays and against QCoDeS's and xarray's own readers."""

import contextlib
import shutil

import numpy as np
import pytest
import xarray

from spingym import analyse
from spingym.errors import InputError
from spingym.scans import list_runs, load


def test_reference_scans_come_back_untouched(data, manifest):
    for name in (name for name in manifest if name.startswith("scans/")):
        with np.load(data / name) as arrays:
            scan = load(data / name)
            assert (scan.name, scan.x.name) == (arrays["z_name"], arrays["x_name"]), name
            assert scan.x.unit == str(arrays["x_unit"]).replace("unknown", ""), name
            if len(np.unique(arrays["x"])) == len(arrays["x"]):
                assert np.array_equal(scan.values, arrays["z"]), name


def test_native_files_equal_their_reference_scans(data, manifest):
    entries = [entry for entry in manifest.values() if entry["type"] == "native" and "scan" in entry]
    assert entries
    for entry in entries:
        scan = load(data / entry["file"])
        with np.load(data / entry["scan"]) as arrays:
            np.testing.assert_allclose(scan.values, arrays["z"], rtol=1e-6, err_msg=entry["file"])
            for key, axis in zip("xy", scan.axes[::-1], strict=False):
                np.testing.assert_allclose(axis.values, arrays[key], rtol=1e-6, atol=1e-4)
                assert axis.name == arrays[f"{key}_name"]
                # Nothing in the files of qtt's virtual-gate scans states a unit.
                assert axis.unit == ("" if axis.name.endswith("param") else arrays[f"{key}_unit"])


def test_native_files_meet_the_manifests_answers(data, manifest):
    native = [entry for entry in manifest.values() if entry["type"] == "native"]
    curves = [entry for entry in native if entry["kind"] == "pinchoff"]
    assert len(curves) == 3
    for entry in curves:
        answer = entry["answers"]["pinchoff_voltage"]
        found = analyse("pinchoff", data / entry["file"]).result.pinch_off
        assert found == pytest.approx(answer["value"], abs=answer["tolerance"]), entry["file"]
    [entry] = (entry for entry in native if entry["kind"] == "coulomb_peak")
    answer = entry["answers"]["peak_positions"]
    found = [peak.position for peak in analyse("peaks", data / entry["file"]).result.peaks]
    assert found == pytest.approx(answer["value"], abs=answer["tolerance"])


def test_every_native_file_loads_or_lists_its_signals(data, manifest):
    for name in (name for name in manifest if name.startswith("native/") and not name.endswith("snapshot.json")):
        try:
            scan = load(data / name)
        except InputError as error:
            assert "several signals" in str(error)
            scan = load(data / name, signal=str(error).split("'")[1])
        assert scan.ndim in (1, 2), name
        assert np.isfinite(scan.values).mean() > 0.4, name


def test_quantify_grids_have_their_declared_shape(data):
    for file in data.glob("native/quantify*/*/dataset.hdf5"):
        with xarray.open_dataset(file, engine="scipy" if file.read_bytes()[:3] == b"CDF" else "h5netcdf") as dataset:
            scan = load(file, signal="y0")
            shape = (dataset.ylen, dataset.xlen) if "xlen" in dataset.attrs else dataset.y0.shape
            np.testing.assert_array_equal(scan.values, dataset.y0.values.reshape(shape))
            assert (scan.x.name, scan.x.unit, scan.unit) == (
                dataset.x0.attrs["name"],
                dataset.x0.units,
                dataset.y0.units,
            )


@pytest.mark.parametrize("name", ["testing.db", "tutorial_doND.db", "livePlot.db"])
def test_databases_agree_with_qcodes(data, tmp_path, name):
    from qcodes.dataset import connect, load_by_id

    file = next(data.glob(f"native/**/{name}"))
    with contextlib.closing(connect(shutil.copyfile(file, tmp_path / name))) as connection:
        for run in list_runs(file)[::6]:
            dataset = load_by_id(run.id, conn=connection)
            assert run.guid == dataset.guid
            for signal, columns in dataset.get_parameter_data().items():
                scan = load(file, run=run.id, signal=signal)
                np.testing.assert_allclose(scan.values, load(dataset, signal=signal).values, atol=1e-12)
                # Only rows that share their setpoints come back without interpolation.
                if len(scan.x) == len(np.unique(columns[scan.x.name])):
                    np.testing.assert_allclose(scan.values[np.isfinite(scan.values)], columns[signal].ravel())


def test_first_schema_has_plain_tables(data):
    file = next(data.glob("native/**/experiments.db"))
    assert [run.id for run in list_runs(file)] == [1, 2, 3, 4]
    line = load(file, run=3)
    np.testing.assert_array_equal(line.values, 10 + 3 * line.x.values)
    assert load(file).values.shape == (100, 10)


def test_arrays_inside_lists_of_objects_are_named_by_their_path(data):
    file = data / "native/jaq-lab+mobile-qubit-protection/fig21_22/data_low.json"
    for kind in ("ramsey", "echo"):
        scan = load(file, signal=f"{kind}/0/amplitudes")
        with np.load(data / f"scans/decay/delft_{kind}_envelope.npz") as arrays:
            np.testing.assert_allclose(scan.values, arrays["z"], rtol=1e-6)
            np.testing.assert_allclose(scan.x.values, arrays["x"], rtol=1e-6)
