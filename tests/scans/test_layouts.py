"""A scan that is written in any order of acquisition, in any format, reads back equal."""

import base64
import contextlib
import json
import sqlite3
from dataclasses import replace

import h5py
import numpy as np
import pytest
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st

from spingym.scans import Axis, Scan, load


@st.composite
def scans(draw, ndim):
    """Noisy scans on axes that rise or fall, evenly or not."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    axes = []
    for name in ("P2", "P1")[-ndim:]:
        count = draw(st.integers(12, 60) if ndim == 1 else st.integers(6, 25))
        steps = draw(st.sampled_from([np.ones(count), rng.uniform(1, 3, count), np.repeat([4.0, 1, 4], count // 3)]))
        values = draw(st.sampled_from([1, -1])) * (np.cumsum(steps) + draw(st.integers(-200, 200)))
        unit, scale = draw(st.sampled_from([("mV", 1), ("V", 1e-3)]))
        axes.append(Axis(name, values * scale, unit))
    shape = [len(axis) for axis in axes]
    values = 3 + np.tanh(np.linspace(-3, 3, shape[-1])) + rng.normal(0, 0.05, shape)
    unit, scale = draw(st.sampled_from([("nA", 1), ("A", 1e-9)]))
    return Scan(values * scale, tuple(axes), "current", unit)


def visit(shape, order):
    """Return the flat indices of a grid in the order in which a sweep takes them."""
    grid = np.arange(np.prod(shape)).reshape(-1, shape[-1])
    snake = np.where(np.arange(len(grid))[:, None] % 2, grid[:, ::-1], grid)
    return {
        "raster": grid,
        "snake": snake,
        "there and back": np.c_[grid, grid[:, ::-1]],
        "there and back, turning on one point": np.c_[grid, grid[:, -2::-1]],
        "each row twice": np.c_[grid, grid],
        "each point thrice": np.repeat(grid, 3),
        "whole scan thrice": np.tile(grid.ravel(), 3),
    }[order].ravel()


def columns_of(scan, visits):
    meshes = np.meshgrid(*(axis.values for axis in scan.axes), indexing="ij")
    return [array.ravel()[visits] for array in (*meshes, scan.values)]


def labels_of(scan):
    return [f"{quantity.name} ({quantity.unit})" for quantity in (*scan.axes, scan)]


def write_csv(file, scan, columns):
    np.savetxt(file, np.transpose(columns), delimiter=",", header=",".join(labels_of(scan)), comments="")


def write_csv_reversed(file, scan, columns):
    np.savetxt(file, np.transpose(columns[::-1]), delimiter="\t", header="\t".join(labels_of(scan)[::-1]))


def write_legacy_dat(file, scan, columns):
    ids = [f"{axis.name}_set" for axis in scan.axes] + [scan.name]
    header = [ids, [f'"{label}"' for label in labels_of(scan)], map(str, scan.values.shape)]
    np.savetxt(file, np.transpose(columns), delimiter="\t", header="\n".join(map("\t".join, header)))


def write_npz(file, scan, columns):
    quantities = (*scan.axes, scan)
    with file.open("wb") as stream:
        arrays = {quantity.name: column for quantity, column in zip(quantities, columns, strict=True)}
        np.savez(stream, **arrays, **{f"{quantity.name}_unit": quantity.unit for quantity in quantities})


def write_hdf5(file, scan, columns):
    with h5py.File(file, "w") as root:
        for quantity, column in zip((*scan.axes, scan), columns, strict=True):
            root.create_dataset(f"run/{quantity.name}", data=column).attrs["units"] = quantity.unit


def write_quantify(file, scan, columns):
    keys = [*(f"x{number}" for number in reversed(range(scan.ndim))), "y0"]
    variables = {
        key: ("dim_0", column, {"name": quantity.name, "units": quantity.unit})
        for key, quantity, column in zip(keys, (*scan.axes, scan), columns, strict=True)
    }
    xarray.Dataset(variables, attrs={"tuid": "1"}).to_netcdf(file, engine="scipy")


def write_database(file, scan, columns):
    quantities = (*scan.axes, scan)
    with contextlib.closing(sqlite3.connect(file)) as connection, connection:
        connection.executescript(f"""
            PRAGMA synchronous = OFF;
            CREATE TABLE runs (run_id, result_table_name); INSERT INTO runs VALUES (1, 'results');
            CREATE TABLE layouts (layout_id, run_id, parameter, label, unit);
            CREATE TABLE dependencies (dependent, independent, axis_num);
            CREATE TABLE results ({", ".join(f"{quantity.name} numeric" for quantity in quantities)});
        """)
        layouts = [(number, quantity.name, quantity.unit) for number, quantity in enumerate(quantities)]
        connection.executemany("INSERT INTO layouts VALUES (?, 1, ?, '', ?)", layouts)
        # Declared in the other order than they were swept.
        links = [(scan.ndim, number, -number) for number in range(scan.ndim)]
        connection.executemany("INSERT INTO dependencies VALUES (?, ?, ?)", links)
        marks = ", ".join("?" * len(columns))
        # QCoDeS stores NaN as text. SQLite would make it NULL, which means that the row belongs to another signal.
        rows = [["nan" if np.isnan(cell) else cell for cell in row] for row in np.transpose(columns).tolist()]
        connection.executemany(f"INSERT INTO results VALUES ({marks})", rows)


WRITERS = [write_csv, write_csv_reversed, write_legacy_dat, write_npz, write_hdf5, write_quantify, write_database]
ORDERS = [
    "raster",
    "snake",
    "there and back",
    "there and back, turning on one point",
    "each row twice",
    "each point thrice",
    "whole scan thrice",
]
any_scan = st.sampled_from([1, 2]).flatmap(scans)


@pytest.fixture(scope="module")
def through(tmp_path_factory):
    file = tmp_path_factory.mktemp("layouts") / "scan"

    def write_and_load(writer, *content):
        file.unlink(missing_ok=True)
        writer(file, *content)
        return load(file)

    return write_and_load


@pytest.mark.parametrize("order", ORDERS)
@settings(max_examples=50)
@given(scan=any_scan, writer=st.sampled_from(WRITERS), jitter=st.sampled_from([0, 0.001, 0.05]))
def test_order_of_acquisition_and_readback_jitter_do_not_matter(through, assert_same, order, scan, writer, jitter):
    columns = columns_of(scan, visit(scan.values.shape, order))
    rng = np.random.default_rng(0)
    sizes = [jitter * np.abs(np.diff(axis.values)).min() for axis in scan.axes]
    for column, size in zip(columns, sizes, strict=False):
        column += rng.normal(0, size, len(column))
    assert_same(through(writer, scan, columns), scan, jitter=5 * max(sizes))


@settings(max_examples=200)
@given(
    scan=any_scan,
    writer=st.sampled_from(WRITERS),
    order=st.sampled_from(["raster", "snake"]),
    share=st.floats(0.55, 0.75),
    rest=st.sampled_from(["missing", "NaN", "zero", "NaN rows", "zero rows"]),
)
def test_aborted_scan_keeps_only_what_was_measured(through, assert_same, scan, writer, order, share, rest):
    visits = visit(scan.values.shape, order)
    done = int(share * len(visits))
    columns = columns_of(scan, visits[:done] if rest == "missing" else visits)
    for column in columns if rest.endswith("rows") else columns[-1:]:
        column[done:] = 0 if "zero" in rest else np.nan
    expected = scan.values.copy()
    expected.flat[visits[done:]] = np.nan
    rows = done if scan.ndim == 1 else -(-done // len(scan.x))
    axes = (replace(scan.axes[0], values=scan.axes[0].values[:rows]), *scan.axes[1:])
    assert_same(through(writer, scan, columns), replace(scan, values=expected[:rows], axes=axes))


@settings(max_examples=50)
@given(scan=any_scan, writer=st.sampled_from(WRITERS), place=st.floats(0.2, 0.8))
def test_lone_nan_stays_in_its_place(through, assert_same, scan, writer, place):
    scan.values.flat[int(place * scan.values.size)] = np.nan
    found = through(writer, scan, columns_of(scan, visit(scan.values.shape, "raster")))
    assert_same(found, scan)


def write_matrix_text(file, scan):
    rows = np.c_[scan.y.values, scan.values]
    corner = " \\ ".join(labels_of(scan)[:2])
    np.savetxt(file, rows, delimiter=";", header=";".join([corner, *map(str, scan.x.values)]), comments="")


def write_matrix_with_empty_corner(file, scan):
    header = ",".join(["", *map(str, scan.x.values)])
    np.savetxt(file, np.c_[scan.y.values, scan.values], delimiter=",", header=header, comments="")


def write_gnuplot_matrix(file, scan):
    np.savetxt(file, np.r_[[np.r_[len(scan.x), scan.x.values]], np.c_[scan.y.values, scan.values]])


def write_xyz(file, scan, transposed=False):
    with file.open("wb") as stream:
        np.savez(stream, x=scan.x.values, y=scan.y.values, z=scan.values.T if transposed else scan.values)


def write_xyz_transposed(file, scan):
    write_xyz(file, scan, transposed=len(scan.x) != len(scan.y))


def write_meshes(file, scan):
    with file.open("wb") as stream:
        x, y = np.meshgrid(scan.x.values, scan.y.values)
        np.savez(stream, X=x, Y=y, Z=scan.values)


def write_netcdf_x_first(file, scan):
    xarray.DataArray(scan.values.T, [("x", scan.x.values), ("y", scan.y.values)]).to_netcdf(file, engine="h5netcdf")


def write_dimension_scales(file, scan):
    with h5py.File(file, "w") as root:
        root["map"] = scan.values
        for dimension, axis in enumerate(scan.axes):
            root[axis.name] = axis.values
            root[axis.name].make_scale()
            root["map"].dims[dimension].attach_scale(root[axis.name])


def legacy_arrays(scan):
    inner = np.broadcast_to(scan.x.values, scan.values.shape)
    return [("P2", scan.y.values, []), ("P1", inner, ["P2"]), ("current", scan.values, ["P2", "P1"])]


def write_legacy_hdf5(file, scan):
    with h5py.File(file, "w") as root:
        for name, values, set_arrays in legacy_arrays(scan):
            dataset = root.create_dataset(f"Data Arrays/{name}", data=values.reshape(-1, 1))
            dataset.attrs.update(shape=values.shape, is_setpoint=str(name != "current"))
            dataset.attrs["set_arrays"] = [key.encode() for key in set_arrays]


def write_qtt_json(file, scan):
    arrays = {
        name: {
            "is_setpoint": name != "current",
            "set_arrays": set_arrays,
            "ndarray": {
                "__ndarray__": base64.b64encode(values.tobytes()).decode(),
                "dtype": "<f8",
                "shape": values.shape,
            },
        }
        for name, values, set_arrays in legacy_arrays(scan)
    }
    file.write_text(json.dumps({"__object__": "dataset", "__content__": {"dictionary": {"arrays": arrays}}}))


MATRIX_WRITERS = [
    write_matrix_text,
    write_matrix_with_empty_corner,
    write_gnuplot_matrix,
    write_xyz,
    write_xyz_transposed,
    write_meshes,
    write_netcdf_x_first,
    write_dimension_scales,
    write_legacy_hdf5,
    write_qtt_json,
]


@pytest.mark.parametrize("writer", MATRIX_WRITERS)
@settings(max_examples=25)
@given(scan=scans(2), rest=st.sampled_from([None, 0.0, np.nan]))
def test_matrix_reads_back_equal_whole_or_aborted(through, assert_same, writer, scan, rest):
    stored = expected = scan
    if rest is not None:
        stored, expected = replace(scan, values=scan.values.copy()), scan.values[:5].copy()
        stored.values.flat[4 * len(scan.x) + 3 :] = rest
        expected[4, 3:] = np.nan
        expected = replace(scan, values=expected, axes=(replace(scan.y, values=scan.y.values[:5]), scan.x))
    assert_same(through(writer, stored), expected, names=False)


@settings(max_examples=50)
@given(scan=any_scan, writer=st.sampled_from([write_csv, write_legacy_dat]))
def test_points_in_any_order_find_their_place(through, assert_same, scan, writer):
    visits = np.random.default_rng(0).permutation(scan.values.size)
    found = through(writer, scan, columns_of(scan, visits))
    if found.x.name != scan.x.name:
        found = replace(found, values=found.values.T, axes=found.axes[::-1])
    assert_same(found, scan)
