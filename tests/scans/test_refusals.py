"""Files that must not be read get one message that names the cause."""

import contextlib
import gzip
import io
import json
import pickle
import sqlite3
import tracemalloc
import zipfile

import h5py
import numpy as np
import pytest
import xarray

from spingym.errors import InputError
from spingym.scans import list_runs, load, save


def npy(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


def zipped(**members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"\n \n", "no rows of numbers"),
        (b"gate,current\n", "no rows of numbers"),
        (b"Dear all, the fridge is warm.\n", "no rows of numbers"),
        (b"gate,current\n1,nan\n2,nan\n3,nan\n", "no readings"),
        (bytes(range(256)) * 8, "unknown format"),
        (bytes(1000), "unknown format"),
        (gzip.compress(b"1,2\n3,4\n"), "compressed"),
        (b"\x89PNG\r\n\x1a\n", "picture"),
        (zipped(**{"[Content_Types].xml": ""}), "spreadsheet"),
        (zipped(notes=""), "no numpy arrays"),
        (b'{"arrays": {"signal": {"nd', "truncated"),
        (b'{"station": {"gain": 3}}', "no numeric readings"),
        (b"[" * 100_000, "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_cause_is_named(tmp_path, content, cause):
    (tmp_path / "scan.dat").write_bytes(content)
    with pytest.raises(InputError, match=rf"scan\.dat: .*{cause}"):
        load(tmp_path / "scan.dat")


def test_wrong_paths_and_options(tmp_path):
    (tmp_path / "scan.csv").write_text("1,2\n2,5\n")
    with contextlib.closing(sqlite3.connect(tmp_path / "other.db")) as connection:
        connection.execute("CREATE TABLE guests (name)")
    for call, cause in [
        (lambda: load(tmp_path / "absent"), "no such file"),
        (lambda: load(tmp_path), "is a folder"),
        (lambda: load(tmp_path / "scan.csv", run=1), "Leave out --run"),
        (lambda: list_runs(tmp_path / "scan.csv"), "not a QCoDeS database"),
        (lambda: load(tmp_path / "other.db"), "not one of QCoDeS"),
    ]:
        with pytest.raises(InputError, match=cause):
            call()


class Marker:
    """Creates a file if it is ever unpickled."""

    def __init__(self, file):
        self.file = file

    def __reduce__(self):
        return self.file.touch, ()


def test_pickles_are_refused_and_never_run(tmp_path):
    marker = Marker(tmp_path / "ran")
    inside = npy(np.array([marker]))
    plain = [pickle.dumps(content, protocol) for protocol in range(6) for content in (marker, {"z": marker}, [marker])]
    for content in [*plain, inside, zipped(**{"z.npy": inside})]:
        (tmp_path / "scan.npy").write_bytes(content)
        with pytest.raises(InputError, match="holds a pickle, which can run"):
            load(tmp_path / "scan.npy")
    assert not marker.file.exists()


@pytest.fixture
def binary_files(tmp_path, diagram):
    np.save(tmp_path / "scan.npy", diagram.values)
    np.savez_compressed(tmp_path / "scan.npz", z=diagram.values)
    save(diagram, tmp_path / "scan.nc")
    xarray.DataArray(diagram.values).to_netcdf(tmp_path / "classic.nc", engine="scipy")
    with h5py.File(tmp_path / "scan.h5", "w") as root:
        root["z"] = diagram.values
    return list(tmp_path.iterdir())


@pytest.mark.parametrize("share", [0.01, 0.5, 0.98])
def test_truncated_files_are_refused(binary_files, share):
    for file in binary_files:
        file.write_bytes(file.read_bytes()[: int(share * file.stat().st_size)])
        with pytest.raises(InputError, match="truncated"):
            load(file)


def huge_npy():
    stream = io.BytesIO()
    np.lib.format.write_array_header_1_0(stream, {"descr": "<f8", "fortran_order": False, "shape": (20_000, 20_000)})
    return stream.getvalue()


def write_huge_hdf5(file):
    with h5py.File(file, "w") as root:
        root.create_dataset("z", (20_000, 20_000), float, chunks=True)


def write_huge_netcdf(file):
    import h5netcdf

    with h5netcdf.File(file, "w") as root:
        root.dimensions = {"time": 10**9}
        for name in ("time", "signal"):
            root.create_variable(name, ("time",), float, chunks=(1000,))


def write_huge_json(file):
    array = {"ndarray": {"__ndarray__": "", "dtype": "<f8", "shape": [10**10]}}
    file.write_text(json.dumps({"arrays": {"signal": array}}))


def write_huge_text(file):
    with file.open("wb") as stream:
        stream.write(b"1\n" * 50_000)
        stream.truncate(2**29)


@pytest.mark.parametrize(
    "write",
    [
        lambda file: file.write_bytes(huge_npy()),
        lambda file: file.write_bytes(zipped(**{"z.npy": huge_npy()})),
        write_huge_hdf5,
        write_huge_netcdf,
        write_huge_json,
        write_huge_text,
    ],
)
def test_size_is_refused_before_anything_is_allocated(tmp_path, write):
    write(tmp_path / "scan")
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="past the size limit of 128,000,000"):
            load(tmp_path / "scan")
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()


def test_hdf5_does_not_reach_into_other_files(tmp_path):
    (tmp_path / "private").write_bytes(bytes(range(80)))
    with h5py.File(tmp_path / "scan.h5", "w") as root:
        root.create_dataset("z", (80,), "u1", external=[(str(tmp_path / "private"), 0, 80)])
    with pytest.raises(InputError, match="in other files"):
        load(tmp_path / "scan.h5")
