"""`analyse readout` on simulated and measured shots."""

import json
import runpy
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread
from scipy.signal import butter, lfilter

import spingym
from spingym.analysis.readout import Threshold, find_readout
from spingym.cli import main
from spingym.devices.simulators.readout import ElzermanCycle, SensorNoise, draw_blips
from spingym.errors import InputError
from spingym.scans import Axis, Scan, save

MEASURED = "scans/elzerman/qtt_elzerman_detuning_scan.npz"
WHITE, WANDER = SensorNoise(r=200), SensorNoise(r=200, pink=0.15, hum=0.5, jumps=0.5)


def draw(count=400, noise=WHITE, samples=200, share=0.5):
    rng = np.random.default_rng(0)
    up, dwell = rng.random(count) < share, samples / 8
    return draw_blips(rng, up, samples, dwell, dwell) + noise.draw(rng, count, samples, 8e-3 / samples, 1e-3), up


def error(found, up):
    return np.mean(up != found.labels)


@pytest.mark.parametrize(("samples", "scale", "offset"), [(40, 1, 0), (200, -1e-10, 3e-9), (2500, 4e3, -1e6)])
def test_any_length_scale_offset_and_polarity(samples, scale, offset):
    shots, up = draw(200, samples=samples)
    found = find_readout(scale * shots + offset)
    assert error(found, up) <= np.mean(Threshold.best(shots, up).classify(shots) != up) + 0.015
    assert (found.occupied, found.empty) == pytest.approx((offset - scale, offset + scale), abs=0.05 * abs(scale))


def test_wander_and_hum_cost_far_less_than_they_cost_the_best_threshold():
    shots, up = draw(1000, WANDER)
    assert error(find_readout(shots), up) <= 0.6 * np.mean(Threshold.best(shots, up).classify(shots) != up)


@pytest.mark.parametrize("lowpass", [([0.4], [1, -0.6]), butter(4, 0.25)], ids=["one pole", "Butterworth"])
def test_an_amplifier_that_rounds_the_blips(lowpass):
    shots, up = draw()
    assert error(find_readout(lfilter(*lowpass, shots + 1)), up) <= error(find_readout(shots), up) + 0.02


TAIL = 4 * np.exp(-np.arange(200) / 1.5)


def test_a_pulses_tail_is_no_blip():
    shots, up = draw()
    assert error(find_readout(shots + TAIL), up) <= error(find_readout(shots), up) + 0.015


@pytest.mark.parametrize(
    ("noise", "shape"),
    [(WHITE, 0), (WANDER, 0), (SensorNoise(r=200, fluctuator=1), 0), (SensorNoise(), 0), (WHITE, TAIL)],
    ids=["white", "wander", "fluctuator", "constant", "tail"],
)
def test_no_blips_give_no_spin_up(noise, shape):
    found = find_readout(draw(noise=noise, share=0)[0] + shape)
    assert (found.found, found.spin_up_fraction, found.labels) == (False, 0, [0] * 400)


@pytest.mark.parametrize("share", [0.03, 1.0])
def test_one_spin_may_be_rare(share):
    shots, up = draw(share=share)
    assert find_readout(shots).spin_up_fraction == pytest.approx(up.mean(), abs=0.04 * share + 0.005)


@pytest.mark.parametrize("method", ["bayes", "network", "threshold"])
def test_every_method_reads_falling_blips_and_skips_a_lost_shot(method):
    shots, up = draw()
    shots[0] = np.nan
    found = find_readout(-shots, method=method)
    assert (found.method, found.labels[0]) == (method, None)
    assert np.mean(up[1:] != found.labels[1:]) < 0.04


def test_rates_and_fidelity_of_whole_cycles_with_thermal_blips():
    cycle = ElzermanCycle(sample_time=4e-5)
    scan, up = cycle.shots(1500, 0, WHITE)
    found = find_readout(scan, cycle.window)
    assert (found.tunnel_out_rate, found.tunnel_in_rate) == pytest.approx((1e3, 1e3), rel=0.15)
    assert found.fidelity == pytest.approx(1 - error(found, up), abs=0.025)
    assert found.dark_count == pytest.approx(np.mean(np.array(found.labels)[~up]), abs=0.05)
    assert found.half_occupied is None


def test_a_window_that_strays_into_the_next_stage_is_cut_back():
    shots, up = draw()
    shots[:, -3:] += 3
    found = find_readout(shots)
    assert found.window == (0, 196)
    assert error(found, up) < 0.04


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"window": "5"}, "START:STOP"),
        ({"window": "9:2"}, "START first"),
        ({"window": "a:b"}, "START:STOP"),
        ({"window": (500, None)}, "run from 0 to 199"),
        ({"method": "bays"}, "Did you mean 'bayes'"),
        ({"method": "bayes", "weights": "a.onnx"}, "Leave out"),
        ({"weights": __file__}, "not an ONNX"),
        ({"polarity": 2}, "polarity"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(InputError, match=cause):
        find_readout(draw(20)[0], **options)


def test_uneven_times_are_refused():
    axes = Axis("shot", np.arange(20)), Axis("time", np.geomspace(1, 100, 200))
    with pytest.raises(InputError, match="evenly spaced"):
        find_readout(Scan(draw(20)[0], axes))


@pytest.mark.parametrize(("count", "share"), [(300, 0.5), (30, 0.0), (1, 1.0)])
def test_the_command_gives_json_text_and_a_plot(tmp_path, capsys, count, share):
    shots, up = draw(count, SensorNoise(r=1000), share=share)
    axes = Axis("shot", np.arange(count)), Axis("time", np.arange(250) * 0.04, "ms")
    scan = Scan(np.pad(shots, ((0, 0), (50, 0)), constant_values=5), axes)
    save(scan if count > 1 else Scan(scan.values[0], axes[1:]), tmp_path / "shots.npz")
    outputs = []
    for more in (["--json"], ["--plot", str(tmp_path / "shots.png")]):
        with pytest.raises(SystemExit, match="0"):
            main(["analyse", "readout", str(tmp_path / "shots.npz"), "--window", "2:", *more])
        outputs.append(capsys.readouterr().out)
    result = json.loads(outputs[0])
    assert np.mean(up != result["labels"]) < 0.03
    assert (len(result["probabilities"]), result["units"]["x"]) == (count, "ms")
    assert len(outputs[1]) < 1000
    red, green = imread(tmp_path / "shots.png")[..., :2].T
    assert np.any(red > green + 0.55) == bool(share), "blips are marked in red"


@pytest.fixture(scope="module")
def recipe():
    return runpy.run_path(str(Path(__file__).resolve().parents[3] / "benchmarks" / "readout_measured.py"))


def test_measured_blips_and_half_occupation(data, manifest, recipe):
    answers, scan = manifest[MEASURED]["answers"], spingym.load(data / MEASURED)
    found = spingym.analyse("readout", scan, window=answers["read_window"]["value"]).result
    middle = answers["fermi_alignment_detuning"]
    assert found.half_occupied == pytest.approx(middle["value"], abs=middle["tolerance"])
    seen = recipe["seen_empty"](scan.values[:, 343:1123]).any(axis=1)
    assert np.count_nonzero(seen != found.labels) <= 2 < np.count_nonzero(~seen)


def test_weak_blips_in_measured_noise_beat_the_best_threshold(data, recipe):
    stretches = recipe["quiet_stretches"](spingym.load(data / MEASURED).values[:, 343:1123])
    default, threshold = recipe["compare"](np.random.default_rng(0), stretches, step=0.13, repeats=3)
    assert default < threshold
