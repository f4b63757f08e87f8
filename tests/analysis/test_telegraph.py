"""Telegraph levels and rates, against the jumps that made each trace, and measured traces."""

import numpy as np
import pytest
from scipy.signal import butter, lfilter

from spingym.analysis import find_telegraph
from spingym.scans import Axis, Scan, load

SIZE = 20_000
TIME = np.arange(SIZE, dtype=float)


def find(y, time=None):
    return find_telegraph(Scan(y, (Axis("time", np.arange(len(y)) if time is None else time),)))


def telegraph(dwells, size=SIZE, seed=0):
    """Return each sample's level, and each level's exits over its time, from exact event times."""
    rng = np.random.default_rng(seed)
    visits = np.cumsum(rng.integers(1, len(dwells), 4 * size // sum(dwells) * len(dwells) + 20)) % len(dwells)
    ends = np.cumsum(rng.exponential(np.take(dwells, visits)))
    path = visits[np.searchsorted(ends, np.arange(size))]
    return path, np.bincount(visits[ends < size]) / np.bincount(path)


def white(size=SIZE, seed=1):
    return np.random.default_rng(seed).normal(size=size)


def coloured(exponent, seed=2):
    spectrum = np.fft.rfft(white(2 * SIZE, seed))
    y = np.fft.irfft(spectrum / np.maximum(np.arange(spectrum.size), 1) ** (exponent / 2))[:SIZE]
    return (y - y.mean()) / y.std()


def one_pole(y, samples):
    keep = np.exp(-1 / samples)
    return lfilter([1 - keep], [1, -keep], y)


def test_measured_noisy_trace(data, manifest):
    file = "scans/telegraph/qtt_rts.npz"
    result, answers = find_telegraph(load(data / file)), manifest[file]["answers"]
    assert result.levels == pytest.approx(answers["levels"]["value"], abs=answers["levels"]["tolerance"])
    for rate, key in zip(result.exit_rates, ("rate_low_to_high", "rate_high_to_low"), strict=True):
        assert rate == pytest.approx(answers[key]["value"], abs=answers[key]["tolerance"])


@pytest.mark.parametrize("name", ["clock_5197_dc", "clock_5197_rf", "clock_5199_dc"])
def test_measured_three_levels(data, manifest, name):
    file = f"scans/telegraph/{name}.npz"
    result, answers = find_telegraph(load(data / file)), manifest[file]["answers"]
    levels, counted, matrix = answers["levels"], answers["exit_rates_by_counting"], answers["rate_matrix"]
    order = np.argsort(levels["value"])
    assert result.levels == pytest.approx(sorted(levels["value"]), abs=levels["tolerance"])
    assert result.exit_rates == pytest.approx(np.take(counted["value"], order), rel=counted["relative_tolerance"])
    for rates in (result.exit_rates, result.corrected_exit_rates):
        assert rates == pytest.approx(-np.diag(matrix["value"])[order], rel=matrix["relative_tolerance"])


SPOILERS = {
    "no noise": lambda y: 1.0 * y,
    "noise as large as the step": lambda y: y + white(),
    "slow filter": lambda y: one_pole(y, 8) + 0.02 * white(),
    "steep filter": lambda y: lfilter(*butter(4, 0.1), y + white()),
    "1/f": lambda y: y + 0.3 * coloured(1) + 0.2 * white(),
    "hum": lambda y: y + 0.7 * np.sin(TIME / 33.3) + 0.2 * np.sin(TIME / 11.1) + 0.2 * white(),
    "drift of three steps": lambda y: y + 3 * TIME / SIZE + 0.2 * white(),
    "glitches": lambda y: y + 0.15 * white() + 20 * white(seed=3) * (white(seed=4) > 3),
    "coarse digitiser": lambda y: np.round(4 * y + 0.5 * white()) / 4,
}


@pytest.mark.parametrize("spoiler", SPOILERS)
def test_two_levels(spoiler):
    path, rates = telegraph((120, 300))
    result = find(SPOILERS[spoiler](path))
    assert np.diff(result.levels) == pytest.approx([1], abs=0.06)
    assert result.exit_rates == pytest.approx(rates, rel=0.2)
    assert result.imbalance == pytest.approx(abs(2 * path.mean() - 1), abs=0.03)


@pytest.mark.parametrize("levels", [(0, 0.4, 1.5), (0, 1, 2, 3)])
def test_more_levels(levels):
    path, rates = telegraph((100, 200, 150, 120)[: len(levels)])
    result = find(np.take(levels, path) + 0.12 * white())
    assert result.levels == pytest.approx(levels, abs=0.03)
    assert result.exit_rates == pytest.approx(rates, rel=0.1)


def test_charge_switch_of_the_baseline_spoils_only_the_dwells_beside_it():
    path, rates = telegraph((120, 300))
    switch = 18_000
    result = find(path + 2.5 * (switch < TIME) + 0.1 * white())
    assert result.exit_rates == pytest.approx(rates, rel=0.2)
    found = np.interp(TIME, result.idealised.x.values, result.idealised.values) > np.mean(result.levels)
    dwell = np.r_[0, np.cumsum(np.diff(path) != 0)]
    assert np.mean((found != path)[abs(dwell - dwell[switch]) > 1]) < 0.005


def test_dwells_of_a_few_samples_are_corrected():
    path, rates = telegraph((4, 6))
    result = find(path + 0.1 * white())
    assert result.exit_rates == pytest.approx(np.bincount(path[:-1], np.diff(path) != 0) / np.bincount(path), rel=0.03)
    assert result.corrected_exit_rates == pytest.approx(rates, rel=0.05)


def test_rare_blips_late_in_a_long_trace():
    y = 0.1 * white(200_000)
    for start in (50_000, 90_500, 140_100, 190_000):
        y[start : start + 10] += 1
    result = find(y)
    assert result.jumps == 8
    assert result.exit_rates == pytest.approx((4 / 200_000, 1 / 10), rel=0.1)


def test_drift_that_only_a_long_trace_shows():
    path, rates = telegraph((50, 100), size=1_000_000)
    result = find(path + np.linspace(-1, 1, path.size) + 0.2 * white(path.size))
    assert result.levels == pytest.approx((0, 1), abs=0.03)
    assert result.exit_rates == pytest.approx(rates, rel=0.05)


@pytest.mark.parametrize(("gain", "offset", "unit"), [(1e-12, 1e-10, 1e-6), (-1e6, 0, 1e3)])
def test_order_sign_units_and_offset_do_not_matter(gain, offset, unit):
    y = (telegraph((40, 100))[0] + 0.3 * white())[:5000]
    plain, result = find(y), find(gain * y[::-1] + offset, unit * TIME[:5000][::-1])
    order = int(np.sign(gain))
    assert (np.array(result.levels[::order]) - offset) / gain == pytest.approx(plain.levels, abs=1e-3)
    assert unit * np.array(result.exit_rates[::order]) == pytest.approx(plain.exit_rates, rel=1e-3)


@pytest.mark.parametrize("fill", [np.nan, 0])
def test_missing_readings_jitter_and_an_aborted_end(fill):
    path, rates = telegraph((60, 100))
    y = np.r_[5 + path + 0.1 * white(), np.full(3000, fill)]
    y[:SIZE:11] = np.nan
    result = find(y, np.arange(y.size) + np.random.default_rng(0).uniform(-0.4, 0.4, y.size))
    assert result.levels == pytest.approx((5, 6), abs=0.02)
    assert result.exit_rates == pytest.approx(rates, rel=0.06)


@pytest.mark.parametrize("y", [[], [1.0], [np.nan] * 300])
def test_empty(y):
    assert not find(y).found


@pytest.mark.parametrize("value", [0, 1e-9])
def test_constant(value):
    result = find(np.full(500, value))
    assert (result.found, result.levels, result.imbalance) == (False, (), None)


NOISES = {
    "white": white,
    "filtered": lambda: one_pole(white(), 20),
    "1/f": lambda: coloured(1),
    "random walk": lambda: coloured(2),
    "ramp": lambda: TIME / SIZE + 0.01 * white(),
    "hum": lambda: np.sin(TIME / 9.3) + 0.1 * white(),
    "slow swing": lambda: np.sin(17 * TIME / SIZE) + 0.05 * white(),
    "one step": lambda: (TIME > 7000) + 0.1 * white(),
    "glitches": lambda: white() + 30 * (white(seed=5) > 2.5),
    "digitised": lambda: np.round(0.4 * white() + 0.4),
    "filtered and digitised": lambda: np.round(3 * one_pole(white(), 10)),
}


@pytest.mark.parametrize("name", NOISES)
def test_noise(name):
    assert not find(NOISES[name]()).found


@pytest.mark.parametrize("dwells", [(200, 150, 250), (90, 210, 120, 180)])
@pytest.mark.parametrize("spoiler", ["no noise", "white", "ringing"])
def test_a_few_clean_jumps_are_counted(dwells, spoiler):
    y = np.repeat(np.arange(len(dwells)) % 2, dwells) + (0 if spoiler == "no noise" else 0.08) * white(600)
    result = find(lfilter(*butter(4, 0.2), y) if spoiler == "ringing" else y)
    assert result.jumps == len(dwells) - 1
    assert result.levels == pytest.approx((0, 1), abs=0.05)


def test_one_step_is_named_as_the_reason():
    assert "steps once" in find((TIME[:500] > 200) + 0.1 * white(500)).reason


def test_a_rare_level_is_listed_apart():
    y = telegraph((30, 50), size=8000)[0] + 0.05 * white(8000)
    for start in range(500, 8000, 1500):
        y[start : start + 8] = 3 + 0.05 * white(8, start)
    result = find(y)
    assert (*result.levels, *result.rare_levels) == pytest.approx((0, 1, 3), abs=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_the_levels_of_a_slow_signal_behind_a_filter_are_not_read_short(seed):
    path, _ = telegraph((3000, 1500), seed=seed)
    found = find(one_pole(path + 0.12 * white(), 2))
    assert found.levels == pytest.approx((0, 1), abs=0.01)
