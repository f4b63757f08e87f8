"""Files that labs have published, against other readers and against their authors' own results."""

import contextlib
import json
import shutil

import h5py
import numpy as np
import pytest
import xarray

from spingym import analyse
from spingym.errors import InputError
from spingym.scans import list_runs, load

QTT = "QuTech-Delft+qtt"


def test_every_native_file_loads_or_lists_its_signals(native, fetcher):
    names = [file["name"] for source in fetcher.sources() for file in source["files"]]
    for name in (name for name in names if not name.endswith("snapshot.json")):
        try:
            scan = load(native / name)
        except InputError as error:
            assert "several signals" in str(error)
            scan = load(native / name, signal=str(error).split("'")[1])
        assert scan.ndim in (1, 2), name
        assert np.isfinite(scan.values).mean() > 0.4, name


def test_quantify_grids_have_their_declared_shape(native):
    files = list(native.glob("quantify*/*/dataset.hdf5"))
    assert files
    for file in files:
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
def test_databases_agree_with_qcodes(native, tmp_path, name):
    from qcodes.dataset import connect, load_by_id

    file = next(native.glob(f"**/{name}"))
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


def test_first_schema_has_plain_tables(native):
    file = next(native.glob("**/experiments.db"))
    assert [run.id for run in list_runs(file)] == [1, 2, 3, 4]
    line = load(file, run=3)
    np.testing.assert_array_equal(line.values, 10 + 3 * line.x.values)
    assert load(file).values.shape == (100, 10)


def test_legacy_text_files_agree_with_numpy(native):
    files = list(native.glob("**/*.dat"))
    assert files
    for file in files:
        columns = np.loadtxt(file).T
        # The third line gives the shape, and the signals follow the axes.
        header = file.read_text(encoding="utf-8").splitlines()[:3]
        axes = len(header[2].split()) - 1
        scan = load(file, signal=header[0].split()[1 + axes])
        np.testing.assert_array_equal(scan.values.ravel(), columns[axes], err_msg=file.name)


def test_an_igor_map_has_its_stored_axes(native):
    file = native / "TimChild+dat_analysis/experiment_dats/dat6420.h5"
    scan = load(file)
    with h5py.File(file) as stored:
        np.testing.assert_array_equal(scan.x.values, stored["x_array"])
        np.testing.assert_array_equal(scan.y.values, stored["y_array"])


def test_an_array_in_a_list_of_objects_agrees_with_json(native):
    file = native / "jaq-lab+mobile-qubit-protection/fig21_22/data_low.json"
    stored = json.loads(file.read_text(encoding="utf-8"))["echo"][0]["amplitudes"]
    np.testing.assert_allclose(load(file, signal="echo/0/amplitudes").values, stored)


# The four results below are qtt's, from the notebooks in its docs/notebooks/analysis.
def test_the_pinch_off_is_that_of_qtt(native):
    found = analyse("pinchoff", native / QTT / "pinchoff_scan_barrier_gate/B8.dat").result
    assert found.pinch_off == pytest.approx(-365, abs=20)


def test_the_coulomb_peak_is_that_of_qtt(native):
    [peak] = analyse("peaks", native / QTT / "coulomb_peak/SD2b.dat").result.peaks
    assert peak.position == pytest.approx(-36.25, abs=1.5)


def test_the_electron_temperature_is_that_of_qtt(native):
    found = analyse("transition", native / QTT / "addition_line_scan/gates_P4_set.dat", lever_arm=0.1).result
    assert found.temperature == pytest.approx(0.254, rel=0.1)


def test_the_tunnel_coupling_is_that_of_qtt(native):
    file = native / QTT / "polarization_line/polarization_line.hdf5"
    # Its axis has no unit, and is in microelectronvolts.
    found = analyse("polarisation", file, lever_arm=1e-6, temperature=0.075).result
    assert found.tunnel_coupling == pytest.approx(20.05e-6, rel=0.1)
