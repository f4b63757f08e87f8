"""Measure `load`: its time against the library that owns each format, and how its time and memory grow with size."""

import argparse
import contextlib
import io
import sqlite3
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pandas
import xarray

from spingym.scans import Axis, Scan, load, save

GROWTH = 10
REPEATS = 3


def diagram(points: int) -> Scan:
    """Return a square map with about this many points."""
    gate = np.linspace(-500, 500, round(points**0.5))
    values = np.random.default_rng(0).normal(1, 0.1, (len(gate), len(gate)))
    return Scan(values, (Axis("P2", gate, "mV"), Axis("P1", gate, "mV")), "current", "nA")


def trace(points: int) -> Scan:
    """Return a time trace."""
    return Scan(np.random.default_rng(0).normal(1, 0.1, points), (Axis("time", np.arange(points) / 1e6, "s"),))


def write_columns(scan: Scan, file: Path, separator: str = ",", decimal: str = ".") -> None:
    """Write a row for each point."""
    rows = scan.values.reshape(-1, len(scan.x) if scan.ndim == 2 else 10_000)
    places = np.broadcast_to(scan.x.values.reshape(-1, rows.shape[1]), rows.shape)
    with file.open("w") as stream:
        stream.write(separator.join(quantity.name for quantity in (*scan.axes, scan)) + "\n")
        for index, row in enumerate(rows):
            slow = f"{scan.y.values[index]:.6g}{separator}" if scan.ndim == 2 else ""
            template = f"{slow}%.9g{separator}%.6e\n" * len(row)
            stream.write((template % tuple(np.c_[places[index], row].ravel().tolist())).replace(".", decimal))


def write_matrix(scan: Scan, file: Path) -> None:
    """Write a matrix with its axes along the top and the side."""
    header = ",".join(["", *map(str, scan.x.values)])
    np.savetxt(file, np.c_[scan.y.values, scan.values], "%.6e", ",", header=header, comments="")


def write_npz(scan: Scan, file: Path) -> None:
    """Write the arrays x and z."""
    with file.open("wb") as stream:
        np.savez(stream, x=scan.x.values, z=scan.values)


def read_npz(file: Path) -> object:
    """Read every array."""
    with np.load(file) as arrays:
        return dict(arrays)


def write_hdf5(scan: Scan, file: Path) -> None:
    """Write the datasets x, y and z."""
    with h5py.File(file, "w") as root:
        root.update(x=scan.x.values, y=scan.y.values, z=scan.values)


def read_hdf5(file: Path) -> object:
    """Read every dataset."""
    with h5py.File(file) as root:
        return [dataset[()] for dataset in root.values()]


def write_database(scan: Scan, file: Path) -> None:
    """Let QCoDeS declare a run, and fill its table directly, which is far quicker."""
    from qcodes.dataset import Measurement, connect, new_experiment

    with contextlib.closing(connect(file)) as connection, contextlib.redirect_stdout(io.StringIO()):
        measurement = Measurement(new_experiment("speed", "none", conn=connection))
        for name, setpoints in (("P2", None), ("P1", None), ("current", ["P2", "P1"])):
            measurement.register_custom_parameter(name, setpoints=setpoints)
        with measurement.run() as saver:
            table = saver.dataset.table_name
    with contextlib.closing(sqlite3.connect(file)) as plain, plain:
        for y, row in zip(scan.y.values.tolist(), scan.values, strict=True):
            points = [(y, x, z) for x, z in zip(scan.x.values.tolist(), row.tolist(), strict=True)]
            plain.executemany(f'INSERT INTO "{table}" (P2, P1, current) VALUES (?, ?, ?)', points)


def read_database(file: Path) -> object:
    """Read the run with QCoDeS, which does not yet put it on a grid."""
    from qcodes.dataset import connect, load_by_id

    with contextlib.closing(connect(file)) as connection:
        return load_by_id(1, conn=connection).get_parameter_data()


@dataclass(frozen=True)
class Case:
    """A format at its usual size in points, with the peer that reads it."""

    name: str
    make: Callable[[int], Scan]
    points: int
    write: Callable[[Scan, Path], None]
    peer_name: str
    peer: Callable[[Path], object]


CASES = (
    Case("CSV columns, map", diagram, 4_000_000, write_columns, "pandas", pandas.read_csv),
    Case("CSV columns, trace", trace, 10_000_000, write_columns, "pandas", pandas.read_csv),
    Case(
        "CSV with decimal commas, map",
        diagram,
        4_000_000,
        partial(write_columns, separator=";", decimal=","),
        "pandas",
        partial(pandas.read_csv, sep=";", decimal=","),
    ),
    Case("CSV matrix, map", diagram, 4_000_000, write_matrix, "pandas", pandas.read_csv),
    Case("CSV of save, map", diagram, 400_000, save, "pandas", partial(pandas.read_csv, skiprows=1)),
    Case("npz, trace", trace, 10_000_000, write_npz, "numpy", read_npz),
    Case("HDF5, map", diagram, 4_000_000, write_hdf5, "h5py", read_hdf5),
    Case("netCDF, map", diagram, 4_000_000, save, "xarray", partial(xarray.load_dataset, engine="h5netcdf")),
    Case("QCoDeS database, map", diagram, 400_000, write_database, "QCoDeS", read_database),
)


def seconds(read: Callable[[Path], object], file: Path, repeats: int) -> float:
    """Return the least processor time of a few reads, which other work on the machine disturbs least."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        read(file)
        times.append(time.process_time() - start)
    return min(times)


def measure(case: Case, points: int, repeats: int) -> tuple[float, float, int]:
    """Return the seconds of `load`, those of the peer, and the peak of the bytes that `load` allocates."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / ("scan.csv" if case.name.startswith("CSV") else "scan")
        case.write(case.make(points), file)
        ours, theirs = seconds(load, file, repeats), seconds(case.peer, file, repeats)
        tracemalloc.start()
        load(file)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return ours, theirs, peak


def main(scale: float = 1.0, only: str = "") -> None:
    """Print a row for each format. At scale 1, the larger files take up to 2.4 GB of disk and 4 GB of memory."""
    print(f"| Format | Points | load | To peer | To peer at {GROWTH}x | Time at {GROWTH}x | Memory at {GROWTH}x |")
    print("|---" * 7 + "|")
    for case in (case for case in CASES if only in case.name):
        points = round(case.points * scale)
        ours, theirs, peak = measure(case, points, REPEATS)
        larger, theirs_larger, peak_larger = measure(case, GROWTH * points, 1)
        print(
            f"| {case.name} | {points:,} | {ours:.2f} s, {peak / 1e6:.0f} MB | {ours / theirs:.2f}x {case.peer_name} "
            f"| {larger / theirs_larger:.2f}x | {larger / ours:.1f}x | {peak_larger / peak:.1f}x |",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1.0, help="multiply every size by this")
    parser.add_argument("--only", default="", help="run only the formats whose name holds this")
    main(**vars(parser.parse_args()))
