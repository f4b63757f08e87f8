"""Databases and datasets that QCoDeS itself wrote."""

import contextlib
import shutil
import sqlite3
import subprocess
import sys

import numpy as np
import pytest

from spingym.errors import InputError
from spingym.scans import list_runs, load

LINE = {"B1": ("mV", "numeric", None), "current": ("nA", "numeric", ["B1"])}
MAP = {"P2": ("mV", "numeric", None), "P1": ("mV", "numeric", None), "current": ("nA", "numeric", ["P2", "P1"])}


def add_line(saver, scan, gain=1):
    for x, value in zip(scan.x.values, scan.values, strict=True):
        saver.add_result(("B1", x), ("current", gain * value))


def add_snake(saver, scan):
    for row, (y, values) in enumerate(zip(scan.y.values, scan.values, strict=True)):
        step = -1 if row % 2 else 1
        saver.add_result(("P2", y), ("P1", scan.x.values[::step]), ("current", values[::step]))


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


@pytest.fixture
def database(tmp_path, measuring, line):
    with measuring(tmp_path / "lab.db", LINE) as saver:
        add_line(saver, line)
    return tmp_path / "lab.db"


def test_run_is_chosen_by_id_or_guid_and_the_latest_by_default(database, measuring, line, assert_same):
    with measuring(database, LINE) as saver:
        add_line(saver, line, gain=2)
        guid = saver.dataset.guid
    first, second = list_runs(database)
    assert (second.id, second.guid, second.name, second.sample) == (2, guid, "sweep", "chip 7")
    assert (first.experiment, first.signals) == ("cooldown", ("current",))
    for run in (1, "1", first.guid.upper()):
        assert_same(load(database, run=run), line)
    np.testing.assert_allclose(load(database).values, 2 * line.values)
    with pytest.raises(InputError, match=r"no run '1 OR 1'.*from 1 to 2"):
        load(database, run="1 OR 1")


@pytest.mark.parametrize("name", ["dev#1.db", "my lab 100%25.db", "mesures é.dat"])
def test_any_name_in_a_read_only_folder_is_read_and_left_alone(database, tmp_path, line, assert_same, name):
    folder = tmp_path / "archive #2"
    folder.mkdir()
    shutil.copy(database, folder / name)
    before = contents(folder)
    assert_same(load(folder / name), line)
    assert contents(folder) == before
    folder.chmod(0o555)
    try:
        assert_same(load(folder / name), line)
    finally:
        folder.chmod(0o755)


@pytest.mark.parametrize("journal", ["WAL", "DELETE"])
def test_run_that_is_still_being_written(tmp_path, measuring, line, assert_same, journal):
    with measuring(tmp_path / "lab.db", LINE, journal) as saver:
        with pytest.raises(InputError, match=r"run 1 holds no readings.*--run"):
            load(tmp_path / "lab.db")
        add_line(saver, line)
        saver.flush_data_to_database()
        assert_same(load(tmp_path / "lab.db"), line)


@pytest.mark.parametrize("state", ["writing", "crashed", "crashed, and copied without its index"])
def test_log_of_another_process_is_read_and_left_alone(database, line, state):
    script = (
        "import sqlite3, sys; c = sqlite3.connect(sys.argv[1]);"
        "c.execute('UPDATE \"results-1-1\" SET current = current + 1'); c.commit(); print(flush=True); input()"
    )
    with subprocess.Popen([sys.executable, "-c", script, database], stdin=-1, stdout=-1) as writer:
        try:
            writer.stdout.readline()
            if state != "writing":
                writer.kill()
                writer.wait()
            if "index" in state:
                database.with_name("lab.db-shm").unlink()
            before = contents(database.parent)
            np.testing.assert_allclose(load(database).values, line.values + 1)
            assert contents(database.parent) == before
        finally:
            writer.kill()


def test_map_trace_and_scalar_in_one_run(tmp_path, measuring, diagram, assert_same):
    others = {"t": ("s", "array", None), "trace": ("V", "array", ["t"]), "fridge": ("K", "numeric", None)}
    trace = np.random.default_rng(0).normal(size=50)
    with measuring(tmp_path / "lab.db", MAP | others) as saver:
        add_snake(saver, diagram)
        saver.add_result(("t", np.arange(50) / 1e3), ("trace", trace))
        saver.add_result(("fridge", 0.02))
    with pytest.raises(InputError, match=r"'current' \(map\).*--signal"):
        load(tmp_path / "lab.db")
    assert_same(load(tmp_path / "lab.db", ndim=2), diagram)
    np.testing.assert_array_equal(load(tmp_path / "lab.db", ndim=1).values, trace)
    assert load(tmp_path / "lab.db", signal="fridge").values.tolist() == 0.02


@pytest.mark.parametrize("kind", ["numeric", "array"])
@pytest.mark.parametrize("shapes", [None, {"current": (14, 20)}, {"current": (18, 20)}])
def test_snake_from_file_dataset_and_export(tmp_path, measuring, diagram, assert_same, kind, shapes):
    parameters = MAP | {"P1": ("mV", kind, None), "current": ("nA", kind, ["P2", "P1"])}
    with measuring(tmp_path / "lab.db", parameters, shapes=shapes) as saver:
        add_snake(saver, diagram)
        saver.flush_data_to_database()
        assert_same(load(saver.dataset), diagram)
        if shapes is None:
            assert_same(load(saver.dataset.to_xarray_dataset()), diagram)
    assert_same(load(tmp_path / "lab.db"), diagram)


@pytest.mark.parametrize("layout", ["aborted", "repeated"])
def test_netcdf_export_of_an_irregular_run(tmp_path, measuring, diagram, layout):
    with measuring(tmp_path / "lab.db", MAP) as saver:
        add_snake(saver, diagram)
        y = 240 if layout == "aborted" else diagram.y.values[-1]
        saver.add_result(("P2", y), ("P1", diagram.x.values[:5]), ("current", diagram.values[-1, :5]))
        saver.flush_data_to_database()
        saver.dataset.export("netcdf", path=tmp_path)
    found = load(next(tmp_path.glob("*.nc")))
    np.testing.assert_allclose(found.values[:14], diagram.values)
    assert [(axis.name, axis.unit) for axis in found.axes] == [("P2", "mV"), ("P1", "mV")]


def test_complex_readings_and_a_lone_nan(tmp_path, measuring, line):
    line.values[40] = np.nan
    with measuring(tmp_path / "lab.db", LINE | {"current": ("nA", "complex", ["B1"])}) as saver:
        add_line(saver, line, gain=np.exp(2j))
    np.testing.assert_allclose(load(tmp_path / "lab.db").values, line.values)


def test_rows_of_traces_are_shots(tmp_path, measuring):
    shots = np.random.default_rng(0).normal(size=(6, 40))
    with measuring(tmp_path / "lab.db", {"time": ("s", "array", None), "v": ("V", "array", ["time"])}) as saver:
        for shot in shots:
            saver.add_result(("time", np.arange(40) / 1e6), ("v", shot))
    np.testing.assert_array_equal(load(tmp_path / "lab.db").values, shots)


def test_names_in_the_file_stay_text_in_queries(database, line):
    name = 'x"; DROP TABLE runs; --'
    with contextlib.closing(sqlite3.connect(database)) as connection, connection:
        connection.execute('ALTER TABLE "results-1-1" RENAME TO "x""; DROP TABLE runs; --"')
        connection.execute("UPDATE runs SET result_table_name = ?", [name])
    np.testing.assert_allclose(load(database).values, line.values)


def test_truncated_database_is_refused(database):
    database.write_bytes(database.read_bytes()[:9000])
    with pytest.raises(InputError, match="truncated or damaged"):
        load(database)
