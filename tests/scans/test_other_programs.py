"""Files in the layouts of MATLAB, QTLab, Origin and LabVIEW, JSON Lines, and logs with time stamps."""

import json
import struct
import zlib

import numpy as np
import pytest
from scipy.io import savemat

from spingym.errors import InputError
from spingym.scans import Axis, Scan, load

X = np.linspace(-500, -300, 21)
Y = np.linspace(0, 5, 11)
Z = np.sin(X / 30 + Y[:, None]).round(4)


def rows(separator, *columns):
    return "".join(separator.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def load_text(folder, text):
    (folder / "scan.txt").write_text(text)
    return load(folder / "scan.txt")


@pytest.mark.parametrize("compressed", [True, False])
@pytest.mark.parametrize(
    "variables",
    [
        {"Vg": X, "Vsd": Y, "I": Z, "gain": 1e8, "note": "cold"},
        {"run": {"x": X[:, None], "y": Y, "z": Z.T}},
        {"x": X, "y": Y, "data": np.array([Z, "cold"], object)},
    ],
    ids=["variables", "struct", "cell array"],
)
def test_matlab(tmp_path, variables, compressed):
    savemat(tmp_path / "a.mat", variables, do_compression=compressed)
    scan = load(tmp_path / "a.mat")
    np.testing.assert_array_equal(scan.values, Z)
    np.testing.assert_array_equal(scan.x.values, X)
    np.testing.assert_array_equal(scan.y.values, Y)


def test_matlab_that_is_cut_short_or_too_large_is_refused(tmp_path):
    file = tmp_path / "a.mat"
    savemat(file, {"z": Z})
    whole = file.read_bytes()
    file.write_bytes(whole[:-100])
    with pytest.raises(InputError, match="truncated"):
        load(file)
    packed = zlib.compress(struct.pack("<II", 14, 2**31))
    file.write_bytes(whole[:128] + struct.pack("<II", 15, len(packed)) + packed)
    with pytest.raises(InputError, match="limit"):
        load(file)


def test_qtlab_names_its_columns_in_comments(tmp_path):
    names = ["P1 (mV)", "Bias (mV)", "Current (pA)"]
    header = "".join(f"# Column {n}:\n#\tend: 3\n#\tname: {name}\n#\tsize: 21\n" for n, name in enumerate(names, 1))
    blocks = [rows("\t", X, 0 * X + y, z) for y, z in zip(Y, Z, strict=True)]
    scan = load_text(tmp_path, "\n".join(["# Filename: a.dat\n", header, *blocks]))
    assert scan == Scan(Z, (Axis("Bias", Y, "mV"), Axis("P1", X, "mV")), "Current", "pA")


@pytest.mark.parametrize(
    "header",
    [
        "Gate\tCurrent\nmV\tpA\nswept up\tsample A\n",
        "X_Dimension\tTime\t\n***End_of_Header***\t\t\nGate (mV)\tCurrent (pA)\tComment\n",
    ],
    ids=["Origin", "LabVIEW"],
)
def test_headers_with_comments(tmp_path, header):
    assert load_text(tmp_path, header + rows("\t", X, Z[0])) == Scan(Z[0], (Axis("Gate", X, "mV"),), "Current", "pA")


def test_json_lines(tmp_path):
    text = "".join(json.dumps({"gate": x, "current": z}) + "\n" for x, z in zip(X, Z[0], strict=True))
    assert load_text(tmp_path, text) == Scan(Z[0], (Axis("gate", X),), "current")


def test_json_below_a_comment_is_never_read_as_a_table(tmp_path):
    with pytest.raises(InputError, match="not valid JSON"):
        load_text(tmp_path, "// run 3\n" + json.dumps({"x": list(X), "z": list(Z[0])}))


def test_a_smooth_quadrature_is_no_axis(tmp_path):
    scan = load_text(tmp_path, "Q,I,f (MHz)\n" + rows(",", np.exp(X / 500), 2 * np.exp(X / 500), X))
    assert (scan.x.name, scan.name) == ("f", "I+Q")


@pytest.mark.parametrize(("date", "end"), [("2024-03-14T", ""), ("2024/03/14 ", ""), ("2024-03-14T", ",")])
def test_a_log_whose_first_reading_is_missing(tmp_path, date, end):
    lines = [f"{date}10:00:{2 * n:02},{z}{end}\n" for n, z in enumerate(["NaN", *Z[0, 1:]])]
    scan = load_text(tmp_path, f"time,I (pA){end}\n" + "".join(lines))
    assert scan == Scan(Z[0, 1:], (Axis("time", 2 * np.arange(1, 21), "s"),), "I", "pA")


def test_times_that_are_not_read_are_logged(tmp_path, caplog):
    load_text(tmp_path, "time,I\n" + "".join(f"01/02/2024 10:00:{n:02},{z}\n" for n, z in enumerate(Z[0])))
    assert "counts samples" in caplog.text


def test_a_first_row_that_is_no_sweep_is_logged(tmp_path, caplog):
    load_text(tmp_path, "y," + rows(",", *np.cos(np.arange(12.0) ** 2)[:, None]) + rows(",", Y, *Z.T[:12]))
    assert "no sweep" in caplog.text
