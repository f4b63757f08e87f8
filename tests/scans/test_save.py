"""What `save` writes comes back exactly, and is plain to other programs."""

import csv

import h5py
import numpy as np
import pandas
import pytest
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from spingym.errors import InputError
from spingym.scans import Axis, Scan, draw_scan, load, save, spreadsheet_text

AWKWARD = ["<script>", "=1+1", "$x$", r"$\nocommand$", "a/b", "I (B-V)", 'a;"b",c', "# 1", "7", "gate_V", "µ", "x"]


@st.composite
def scans(draw):
    shape = draw(array_shapes(min_dims=0, max_dims=3, max_side=5))
    names, units = st.sampled_from(AWKWARD), st.sampled_from(["", "mV", "e^2/h", "µs", "days"])
    axes = [Axis(draw(names), draw(arrays(float, n, elements=st.floats(-1e9, 1e9))), draw(units)) for n in shape]
    return Scan(draw(arrays(float, shape)), tuple(axes), draw(names), draw(units))


@pytest.mark.parametrize("name", ["scan.nc", "scan.CSV"])
@settings(max_examples=30)
@given(scan=scans())
def test_round_trip_is_exact(tmp_path_factory, name, scan):
    file = tmp_path_factory.getbasetemp() / name
    save(scan, file)
    assert load(file) == scan


def test_other_programs_read_the_files(tmp_path, diagram):
    save(diagram, tmp_path / "scan.nc")
    save(diagram, tmp_path / "scan.csv")
    with xarray.open_dataarray(tmp_path / "scan.nc") as array:
        assert (array.dims, array.P1.units) == (("P2", "P1"), "mV")
        np.testing.assert_array_equal(array, diagram.values)
    table = pandas.read_csv(tmp_path / "scan.csv", skiprows=1)
    np.testing.assert_allclose(table.pivot(index="P2 [mV]", columns="P1 [mV]"), diagram.values)
    assert sorted(file.name for file in tmp_path.iterdir()) == ["scan.csv", "scan.nc"]


def test_csv_that_was_edited_is_read_as_any_table(tmp_path, line):
    save(line, tmp_path / "scan.csv")
    (tmp_path / "scan.csv").write_bytes(b"".join((tmp_path / "scan.csv").read_bytes().splitlines(True)[:-10]))
    np.testing.assert_array_equal(load(tmp_path / "scan.csv").values, line.values[:-10])


def test_later_format_is_refused(tmp_path, line):
    save(line, tmp_path / "scan.nc")
    save(line, tmp_path / "scan.csv")
    with h5py.File(tmp_path / "scan.nc", "r+") as root:
        root.attrs["spingym_format"] = 2
    (tmp_path / "scan.csv").write_bytes((tmp_path / "scan.csv").read_bytes().replace(b"format=1", b"format=2"))
    for file in tmp_path.iterdir():
        with pytest.raises(InputError, match=r"format 2.*Upgrade"):
            load(file)


def test_missing_folder_is_named(tmp_path, line):
    with pytest.raises(InputError, match=r"absent.*cannot be written"):
        save(line, tmp_path / "absent" / "scan.nc")


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1+1", "@SUM(A1)", "\t=1", " =1", "\r=1", "\uff1d1"])
def test_formulas_become_text(text):
    assert spreadsheet_text(text) == "'" + text


@pytest.mark.parametrize("text", ["", "gate", "a=b", "'quoted'"])
def test_other_text_is_left_alone(text):
    assert spreadsheet_text(text) == text


def test_csv_holds_no_formula(tmp_path):
    save(Scan([1, 2], (Axis("=1+1", [0, 1]),), "@A1"), tmp_path / "scan.csv")
    with (tmp_path / "scan.csv").open(encoding="utf-8-sig", newline="") as stream:
        assert list(csv.reader(stream))[1] == ["'=1+1 []", "'@A1 []"]


@pytest.mark.parametrize("name", AWKWARD)
def test_names_are_drawn_as_they_are(name):
    axes = Figure().subplots()
    draw_scan(Scan([1, 2], (Axis(name, [0, 1]),)), axes)
    renderer = FigureCanvasAgg(axes.figure).get_renderer()
    literal = axes.text(0, 0, name, parse_math=False)
    assert axes.xaxis.label.get_window_extent(renderer).width == pytest.approx(
        literal.get_window_extent(renderer).width
    )
