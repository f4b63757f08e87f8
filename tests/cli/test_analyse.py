"""`spingym analyse`, as a user meets it."""

import json
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.image import imread
from scipy.special import expit, logit

from spingym.cli import main

GATE = np.linspace(-500, 0, 251)
NOISE = np.random.default_rng(0).normal(size=GATE.size)
SIGNALS = {
    "pinchoff": expit((GATE + 200) / 10),
    "peaks": np.exp(-(((GATE + 200) / 10) ** 2)),
    "telegraph": np.repeat(np.arange(10) % 2, [20, 31, 12, 40, 25, 9, 33, 27, 38, 16]) + 0.05 * NOISE,
}


def write(path, z, name="gate", **arrays):
    labels = {"x_name": name, "x_unit": "mV", "z_name": "current", "z_unit": "nA"}
    with path.open("wb") as file:
        np.savez(file, x=GATE, z=z, **labels, **arrays)
    return path


@pytest.fixture
def run(capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def curve(tmp_path):
    return write(tmp_path / "curve.npz", SIGNALS["pinchoff"])


@pytest.mark.parametrize("command", ["analyse", "analyze"])
def test_json_gives_the_result_and_its_units(run, curve, command):
    code, out, _ = run(command, "pinchoff", curve, "--json")
    result = json.loads(out)
    assert (code, result["found"], result["units"]) == (0, True, {"x": "mV", "signal": "nA"})
    assert result["pinch_off"] == pytest.approx(-200 + 10 * logit(0.02), abs=0.5)


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("pinchoff", {"found": False, "pinch_off": None, "midpoint": None}),
        ("peaks", {"peaks": []}),
        ("telegraph", {"found": False, "levels": [], "exit_rates": [], "imbalance": None}),
    ],
)
@pytest.mark.parametrize("z", [NOISE, 0 * NOISE], ids=["noise", "constant"])
def test_finding_nothing_is_a_result(run, tmp_path, kind, expected, z):
    code, out, _ = run("analyse", kind, write(tmp_path / "a.npz", z), "--json", "--plot", tmp_path / "a.svg")
    assert code == 0
    assert json.loads(out).items() >= expected.items()


@pytest.mark.parametrize(("kind", "text"), [("pinchoff", "-238.9"), ("peaks", "position -200"), ("telegraph", "yes")])
def test_text_and_plot_with_a_name_that_looks_like_mathematics(run, tmp_path, kind, text):
    file = write(tmp_path / "a.npz", SIGNALS[kind], name=r"$\nonsense$")
    code, out, _ = run("analyse", kind, file, "--plot", tmp_path / "a.png")
    assert code == 0
    assert text in out
    assert r"$\nonsense$ (mV)" in out
    red, green = imread(tmp_path / "a.png")[..., :2].T
    assert np.any(red > green + 0.4), "the marks are red"


def test_unknown_kind_names_the_nearest(run, curve):
    code, out, err = run("analyse", "pinch-off", curve)
    assert (code, out) == (2, "")
    assert "Did you mean 'pinchoff'" in err


def test_map_is_refused(run, tmp_path):
    file = write(tmp_path / "a.npz", np.outer([1, 2, 3], NOISE), y=np.arange(3), y_name="bias", y_unit="mV")
    code, _, err = run("analyse", "peaks", file)
    assert code == 2
    assert "needs a 1-dimensional scan" in err


def test_second_file_is_refused(run, curve):
    code, _, err = run("analyse", "pinchoff", curve, curve)
    assert code == 2
    assert "takes 1 file" in err


@pytest.mark.parametrize(
    ("name", "cause"), [("a.doc", ".png"), ("a", ".png"), ("absent/a.png", "no folder"), ("folder.png", "Cannot write")]
)
def test_bad_plot_file(run, curve, tmp_path, name, cause):
    (tmp_path / "folder.png").mkdir()
    code, out, err = run("analyse", "pinchoff", curve, "--plot", tmp_path / name)
    assert (code, out) == (2, "")
    assert cause in err


def test_plot_never_overwrites_the_measurement(run, tmp_path, monkeypatch):
    file = write(tmp_path / "scan.png", SIGNALS["pinchoff"])
    before = file.read_bytes()
    monkeypatch.chdir(tmp_path)
    code, _, err = run("analyse", "pinchoff", file, "--plot", "scan.png")
    assert (code, file.read_bytes()) == (2, before)
    assert "overwrite" in err


def test_list_runs_refuses_a_file_without_runs(run, curve):
    code, out, err = run("analyse", "pinchoff", curve, "--list-runs")
    assert (code, out) == (2, "")
    assert "database" in err


def test_list_runs_of_a_measured_database(run, native):
    file = min(native.rglob("*.db"), key=lambda path: path.stat().st_size)
    code, out, _ = run("analyse", "peaks", file, "--list-runs", "--json")
    assert code == 0
    assert json.loads(out)[0]["id"] == 1


def test_help_loads_nothing_heavy():
    script = (
        "import sys; from spingym.cli import main\n"
        "try: main(['analyse', '--help'])\n"
        "finally: print({'scipy', 'matplotlib', 'numba'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert done.stdout.splitlines()[-1] == "set()"
