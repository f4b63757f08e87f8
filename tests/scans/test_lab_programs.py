"""Files in the layouts of Labber and Igor, headers in capitals, and scans in a notebook."""

import json

import h5py
import numpy as np
import pytest
from matplotlib.figure import Figure

from spingym.scans import Axis, Scan, load, si_factor, to_si

TEXT = h5py.string_dtype()
X = np.linspace(-1, 0, 31)
Y = np.linspace(0, 1, 7)
GATE, BIAS = np.meshgrid(X, Y)
Z = 2 + np.sin(9 * GATE + BIAS) + np.random.default_rng(0).normal(0, 0.01, GATE.shape)


def labber(path, steps, logs, lists=True, **attributes):
    """Write channels of shape (row, point). A complex one is stored as its two parts."""
    parts = []
    for name, values in (steps | logs).items():
        both = [(name, "Real", values.real), (name, "Imaginary", values.imag)]
        parts += both if np.iscomplexobj(values) else [(name, "", values)]
    with h5py.File(path, "w") as file:
        file["Data/Data"] = np.stack([values.T for _, _, values in parts], axis=1)
        file["Data/Channel names"] = np.array([part[:2] for part in parts], [("name", TEXT), ("info", TEXT)])
        file["Data/Time stamp"] = 1.1 * np.arange(len(parts[0][2]))
        file["Data"].attrs.update(attributes)
        if lists:
            units = [(name, "V" if name in steps else "A") for name in steps | logs]
            file["Channels"] = np.array(units, [("name", TEXT), ("unitPhys", TEXT)])
            file["Step list"] = np.array([(name,) for name in steps], [("channel_name", TEXT)])
            file["Log list"] = np.array([(name,) for name in logs], [("channel_name", TEXT)])
    return path


@pytest.mark.parametrize("lists", [True, False])
def test_labber_map(tmp_path, lists):
    scan = load(labber(tmp_path / "a.hdf5", {"B1": GATE, "P": BIAS}, {"DMM - Current": Z}, lists))
    assert (scan.x.name, scan.y.name, scan.name) == ("B1", "P", "DMM - Current")
    assert (scan.x.unit, scan.unit) == (("V", "A") if lists else ("", ""))
    np.testing.assert_array_equal(scan.values, Z)
    np.testing.assert_array_equal(scan.y.values, Y)


def test_labber_relations_and_complex_channels(tmp_path):
    steps = {"B1": GATE, "P": BIAS, "sensor": 0.3 * GATE + BIAS, "twin": 2 * BIAS, "field": 0 * GATE + 1}
    file = labber(tmp_path / "a.hdf5", steps, {"Lock-in - Value": Z * np.exp(0.7j), "DMM - Current": -Z})
    scan = load(file, signal="Value")
    assert (scan.x.name, scan.y.name) == ("B1", "P")
    np.testing.assert_allclose(scan.values, Z)


def test_labber_line_and_aborted_snake(tmp_path):
    line = load(labber(tmp_path / "a.hdf5", {"B1": GATE[:1], "P": BIAS[:1]}, {"I": Z[:1]}))
    assert line == Scan(Z[0], (Axis("B1", X, "V"),), "I", "A")
    gate, bias, z = (np.where(np.arange(7)[:, None] % 2, each[:, ::-1], each) for each in (GATE, BIAS, Z))
    gate[-1, 10:] = bias[-1, 10:] = z[-1, 10:] = 0
    aborted = {"Entries, last trace": 10, "Completed": False}
    scan = load(labber(tmp_path / "b.hdf5", {"B1": gate, "P": bias}, {"I": z}, **aborted))
    np.testing.assert_array_equal(scan.values, np.where(z == 0, np.nan, Z))


@pytest.mark.parametrize("is_complex", [True, False])
def test_labber_traces(tmp_path, is_complex):
    file = labber(tmp_path / "a.hdf5", {"P": Y[None, :]}, {})
    with h5py.File(file, "a") as log:
        log["Traces/VNA - S21"] = np.stack([0.6 * Z.T, 0.8 * Z.T] if is_complex else [Z.T], axis=1)
        log["Traces/VNA - S21"].attrs.update({"complex": is_complex, "x, name": "Frequency", "x, unit": "Hz"})
        log["Traces/VNA - S21_N"] = [len(X)]
        log["Traces/VNA - S21_t0dt"] = [[1e9, 1e6]]
    scan = load(file)
    assert scan.axes == (Axis("P", Y, "V"), Axis("Frequency", 1e9 + 1e6 * np.arange(len(X)), "Hz"))
    np.testing.assert_allclose(scan.values, Z)


def test_igor_map_beside_its_last_row(data):
    file = data / "native/constructed/igor_map_with_last_row.h5"
    with h5py.File(file) as stored:
        for signal in (None, "FastScan_2D", "FastScan"):
            scan = load(file, signal=signal)
            np.testing.assert_array_equal(scan.x.values, stored["x_array"])
            np.testing.assert_array_equal(scan.values, stored[signal or "FastScan_2D"][()].squeeze())


@pytest.mark.parametrize("name", ["fast_trace", "sweep_result", "latest"])
def test_a_copy_of_a_row_is_never_an_axis(name):
    rising = np.exp(5 * GATE + BIAS)
    scan = load({"map": rising, name: rising[-1:], "y": Y}, signal="map")
    np.testing.assert_array_equal(scan.x.values, np.arange(len(X)))


def test_a_guessed_axis_is_logged(caplog):
    load({"current": Z, "gate": X, "bias": Y})
    assert not caplog.text
    load({"current": Z, "gate": X, "other_gate": 3 - X, "bias": Y}, signal="current")
    assert "'gate' is assumed" in caplog.text


def test_json_records_as_points_and_as_rows(tmp_path):
    points = [{"gate": x, "current": z} for x, z in zip(X, Z[0], strict=True)]
    rows = [{"y": y, "x": list(X), "z": list(z)} for y, z in zip(Y, Z, strict=True)]
    for records, expected in ((points, Z[0]), (rows, Z)):
        for document in (records, {"sample": "A", "run": {"data": records}}):
            (tmp_path / "a.json").write_text(json.dumps(document))
            scan = load(tmp_path / "a.json")
            np.testing.assert_array_equal(scan.values, expected)
            np.testing.assert_array_equal(scan.x.values, X)


def test_a_missing_word_does_not_cost_a_list_its_axis():
    scan = load({"gate": ["N/A", *X[1:]], "current": [str(value) for value in Z[0]]})
    assert scan == Scan(Z[0, 1:], (Axis("gate", X[1:]),), "current")


@pytest.mark.parametrize(
    ("header", "factor", "unit"),
    [
        ("GATE (MV)", 1e-3, "V"),
        ("GATE_MV", 1e-3, "V"),
        ("TIME (MS)", 1e-3, "s"),
        ("TIME (S)", 1, "s"),
        ("FIELD [MT]", 1e-3, "T"),
        ("FREQUENCY (MHZ)", 1e6, "Hz"),
    ],
)
def test_units_in_capitals(tmp_path, header, factor, unit):
    (tmp_path / "a.csv").write_text(f"{header},CURRENT (PA)\n100,1\n150,2\n200,4\n")
    scan = to_si(load(tmp_path / "a.csv"))
    assert (scan.x.values[0], scan.x.unit, scan.values[0]) == (pytest.approx(100 * factor), unit, 1e-12)


def test_mega_stays_where_labs_use_it():
    assert [si_factor(unit) for unit in ("MHz", "MOhm", "MS")] == [(1e6, "Hz"), (1e6, "Ohm"), (1, "MS")]


@pytest.mark.parametrize("gap", [" ", "\u00a0", "\u202f", "'"])
@pytest.mark.parametrize(("separator", "decimal"), [(";", ","), ("\t", ","), (",", ".")])
@pytest.mark.parametrize("start", [-1200.0, -900.0])
def test_thousands_in_groups(tmp_path, gap, separator, decimal, start):
    gate = start + 0.5 * np.arange(4000)
    rows = [[f"{value:,.1f}".replace(",", gap).replace(".", decimal) for value in (x, x**2)] for x in gate]
    (tmp_path / "a.txt").write_text("\n".join(map(separator.join, [["gate (mV)", "I (pA)"], *rows, []])), "utf-8")
    scan = load(tmp_path / "a.txt")
    np.testing.assert_array_equal(scan.x.values, gate)
    np.testing.assert_allclose(scan.values, gate**2, atol=0.051)


def test_scan_goes_to_xarray_and_back(line, diagram):
    for scan in (line, diagram):
        assert load(scan.to_xarray()) == scan
    assert Scan(np.eye(2), (Axis("P", [0, 1]),) * 2).to_xarray().dims == ("P_0", "P_1")


def test_scan_plots_itself(line, diagram):
    left, right = Figure().subplots(1, 2)
    np.testing.assert_array_equal(line.plot(left).lines[0].get_ydata(), line.values)
    assert (diagram.plot(right).get_xlabel(), right.get_ylabel()) == ("P1 (mV)", "P2 (mV)")


def test_an_appended_labber_log_is_a_signal_of_its_own(tmp_path, caplog):
    first, second = (labber(tmp_path / f"{n}.hdf5", {"B1": n * GATE, "P": BIAS}, {"DMM - I": n * Z}) for n in (1, 2))
    with h5py.File(first, "a") as log, h5py.File(second) as appended:
        log.copy(appended, "Log_2")
    scan = load(first, signal="Log_2/I")
    np.testing.assert_array_equal(scan.values, 2 * Z)
    np.testing.assert_array_equal(scan.x.values, 2 * X)
    assert not caplog.text
    np.testing.assert_array_equal(load(first).values, Z)
    assert "'Log_2/DMM - I'" in caplog.text
