"""The three ways to train the readout network, on few shots."""

import json

import numpy as np
import pytest

from spingym.analysis.readout import find_readout
from spingym.cli import main
from spingym.devices.simulators.readout import SensorNoise, draw_blips
from spingym.errors import InputError
from spingym.experiments.training.readout import train_readout
from spingym.scans import Axis, Scan, save

SAMPLES, SAMPLE_TIME = 200, 4e-5
COLOURED = SensorNoise(r=400, pink=0.12, hum=0.5, fluctuator=0.5)


def lab(count, share, seed=0):
    """Return shots in nanoamperes, whose blips fall by 0.2, and their spins."""
    rng = np.random.default_rng(seed)
    up = rng.random(count) < share
    values = draw_blips(rng, up, SAMPLES, 25, 25) + COLOURED.draw(rng, count, SAMPLES, SAMPLE_TIME, 1e-3)
    axes = Axis("shot", np.arange(count)), Axis("time", np.arange(SAMPLES) * SAMPLE_TIME, "s")
    return Scan(3 - 0.1 * values, axes, "current", "nA"), up


def test_white_noise_teaches_a_new_network(tmp_path):
    result = train_readout(tmp_path, count=6400)
    assert (result.mode, result.shots) == ("gaussian", 6400)
    assert result.shipped_error < result.error < 0.2


def test_a_noise_file_alone_gives_a_network_that_beats_the_white_filter(tmp_path, capsys):
    save(lab(1000, 0)[0], tmp_path / "noise.npz")
    command = ["train", "readout", "--noise", tmp_path / "noise.npz", "--out", tmp_path / "net", "--count", 12_800]
    with pytest.raises(SystemExit, match="0"):
        main([*map(str, command), "--json"])
    result = json.loads(capsys.readouterr().out)
    assert (result["mode"], result["error"] < result["shipped_error"]) == ("noise", True)
    shots, up = lab(600, 0.5, seed=1)
    trained, white = (find_readout(shots, **how).labels for how in ({"weights": tmp_path / "net"}, {"method": "bayes"}))
    assert np.mean(up != trained) < 0.5 * np.mean(up != white)


def test_measured_shots_teach_what_the_filter_says(tmp_path):
    result = train_readout(tmp_path, shots=lab(800, 0.3)[0], count=6400)
    assert result.mode == "shots"
    assert result.error < 0.6 * result.shipped_error


def test_a_spectrum_and_a_long_trace_of_one_white_noise_are_equally_hard(tmp_path):
    sigma, blips = 0.1, {"step": 0.2, "tunnel_out_rate": 1e3, "tunnel_in_rate": 1e3, "samples": SAMPLES, "count": 1}
    trace = Scan(np.random.default_rng(0).normal(0, sigma, 400_000), (Axis("time", np.arange(400_000) * 4e-5, "s"),))
    frequencies = Axis("f", np.linspace(0, 12.5, 50), "kHz")
    spectrum = Scan(np.full(50, sigma / 12.5e3**0.5), (frequencies,), "noise", "nA/sqrt(Hz)")
    first, second = (train_readout(tmp_path / noise.name, noise=noise, **blips) for noise in (trace, spectrum))
    assert first.shipped_error == pytest.approx(second.shipped_error, abs=0.015)
    assert 0.05 < first.shipped_error < 0.12, "r is 25"


def test_the_published_layers_train_and_run(tmp_path, monkeypatch):
    monkeypatch.setattr("spingym.experiments.training.readout._train._TEST_SHOTS", 64)
    train_readout(tmp_path, size="paper", count=1)
    assert find_readout(lab(100, 0.5)[0], weights=tmp_path).method == "network"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"size": "huge"}, "compact"),
        ({"count": 0}, "count"),
        ({"step": 1.0}, "with --noise"),
        ({"window": "0:1"}, "measured rows"),
        ({"noise": "absent.npz"}, "absent.npz"),
        ({"noise": lab(5, 0)[0]}, "at least 20"),
        ({"noise": np.ones((50, 100))}, "no noise"),
        ({"noise": lab(30, 0)[0], "samples": 300}, "longer"),
        ({"noise": lab(30, 0)[0], "tunnel_in_rate": -1.0}, "above zero"),
        ({"noise": Scan(np.ones(9), (Axis("frequency", np.arange(9), "Hz"),), unit="dBm")}, "Convert"),
        ({"shots": lab(100, 0)[0]}, "no blips"),
    ],
)
def test_bad_input_writes_nothing(tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        train_readout(tmp_path / "net", **options)
    assert not list(tmp_path.iterdir())


def test_a_network_is_never_overwritten(tmp_path):
    (tmp_path / "readout.onnx").write_text("mine", encoding="utf-8")
    with pytest.raises(InputError, match="exists already"):
        train_readout(tmp_path)
    with pytest.raises(InputError, match="Cannot write"):
        train_readout(tmp_path / "readout.onnx")
    assert (tmp_path / "readout.onnx").read_text(encoding="utf-8") == "mine"
