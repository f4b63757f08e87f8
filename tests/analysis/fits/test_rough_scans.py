"""Scans that the fits' own models do not describe, and the forms in which labs save them."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.special import expit, ndtr

from spingym import analyse
from spingym.analysis import register_kind
from spingym.analysis.fits import fit_decay, fit_diamonds, fit_histogram, fit_polarisation, fit_ramsey, fit_transition
from spingym.analysis.kinds import KINDS
from spingym.errors import InputError
from spingym.scans import Axis, Scan

GATE = np.linspace(-10, 10, 600)
STEP = -expit((GATE - 1) / 0.2)
WAIT = np.linspace(0, 10, 150)


@pytest.fixture
def rng():
    return np.random.default_rng(7)


def line(x, y, unit="mV"):
    return Scan(y, (Axis("x", x, unit),))


@pytest.mark.parametrize(
    "background",
    [
        0.5 * GATE,
        0.01 * GATE**2,
        2 * np.sin(GATE / 8),
        0.6 * expit(-(GATE + 6) / 0.2) + 0.05 * GATE,
        0.3 * (GATE > 7),
        3.0 * (np.arange(600) % 97 == 0),
        0.04 * np.sin(25 * GATE),
    ],
    ids=["steep", "curved", "sensor peak", "second step", "charge jump", "spikes", "hum"],
)
def test_transition_on_a_background(rng, background):
    step = fit_transition(line(GATE, 5 + STEP + background + rng.normal(0, 0.02, 600)))
    assert (step.centre, step.width) == (pytest.approx(1, abs=0.05), pytest.approx(0.2, rel=0.15))


def test_wandering_centre_does_not_widen_repeated_sweeps(rng):
    rows = -expit((GATE - rng.normal(1, 0.4, (12, 1))) / 0.2) + rng.normal(5, 0.03, (12, 600))
    step = fit_transition(Scan(rows, (Axis("repeat", np.arange(12)), Axis("gate", GATE, "mV"))))
    assert step.width == pytest.approx(0.2, rel=0.05)


def test_thermal_step_bounds_the_tunnel_coupling(rng):
    scan = line(GATE, 5 + STEP + rng.normal(0, 0.02, 600))
    fit = fit_polarisation(scan, lever_arm=0.1, temperature=fit_transition(scan, lever_arm=0.1).temperature)
    assert "upper bound" in fit.note
    assert fit.tunnel_coupling < 2 * fit.tunnel_coupling_error < 2e-5


@pytest.mark.parametrize("drift", [0 * WAIT, 0.05 * WAIT, 0.3 * np.exp(-WAIT / 5)], ids=["none", "linear", "relaxing"])
@pytest.mark.parametrize("frequency", [0.4, 2.0, 6.5])
def test_fringes_on_a_moving_offset(rng, drift, frequency):
    signal = 0.3 * np.exp(-((WAIT / 4) ** 2)) * np.cos(2 * np.pi * frequency * WAIT) + drift
    fit = fit_ramsey(line(WAIT, signal + rng.normal(0, 0.02, 150), "us"))
    assert (fit.frequency, fit.t2_star) == (pytest.approx(frequency, rel=0.05), pytest.approx(4, rel=0.1))


def test_wandering_phase_does_not_shorten_t2_star(rng):
    signal = np.exp(-((WAIT / 8) ** 2)) * np.cos(2 * np.pi * 2 * WAIT + 2 * np.sin(WAIT / 1.5))
    assert fit_ramsey(line(WAIT, signal + rng.normal(0, 0.05, 150), "us")).t2_star == pytest.approx(8, rel=0.1)


def test_steady_fringes_have_no_t2_star(rng):
    fit = fit_ramsey(line(WAIT, np.cos(2 * np.pi * WAIT) + rng.normal(0, 0.1, 150), "us"))
    assert (fit.frequency, fit.t2_star) == (pytest.approx(1, rel=0.01), None)


@pytest.mark.parametrize("count", [10, 14, 20, 40])
def test_relaxation_from_few_waits_and_few_shots(rng, count):
    wait = np.geomspace(1e-5, 0.1, count)
    fits = [fit_decay(line(wait, rng.binomial(500, 0.05 + 0.4 * np.exp(-wait / 3e-3)) / 500, "s")) for _ in range(20)]
    assert sum(fit.found and abs(fit.decay_time / 3e-3 - 1) < 0.4 for fit in fits) >= 18


@pytest.mark.parametrize("form", ["named", "numbered", "bare", "rows", "complex", "sorted", "digitised", "map"])
def test_shots_of_i_and_q(rng, tmp_path, form):
    upper = rng.random(4000) < 0.3
    upper = np.sort(upper) if form == "sorted" else upper
    shots = 40 - 70j + 6 * np.exp(2j) * upper + rng.normal(size=4000) + 1j * rng.normal(size=4000)
    shots = np.round(2 * shots) if form == "digitised" else shots
    table = np.c_[shots.real, shots.imag]
    source = tmp_path / "shots.csv"
    if form == "numbered":
        np.savetxt(source, np.c_[np.arange(4000), table], delimiter=",", header="shot,I (mV),Q (mV)", comments="")
    else:
        np.savetxt(source, table, delimiter=",", header="" if form == "bare" else "I (mV),Q (mV)", comments="")
    counts, i, q = np.histogram2d(*table.T, 50)
    as_map = Scan(counts.T, (Axis("Q", q[1:], "mV"), Axis("I", i[1:], "mV")), "counts")
    fit = analyse("histogram", {"rows": table.T, "complex": shots, "map": as_map}.get(form, source)).result
    assert fit.snr == pytest.approx(6, rel=0.05)
    assert min(fit.populations) == pytest.approx(0.3, abs=0.03)


def test_relaxation_during_the_read_lowers_the_fidelity(rng):
    upper = rng.random(50_000) < 0.5
    shots = 8 * upper * np.minimum(rng.exponential(5, 50_000), 1) + rng.normal(size=50_000)
    fit = fit_histogram(Scan(shots, (Axis("shot", np.arange(50_000)),)))
    wrong = (np.mean(shots[upper] < fit.threshold) + np.mean(shots[~upper] > fit.threshold)) / 2
    assert (fit.fidelity, fit.snr) == (pytest.approx(1 - wrong, abs=0.005), pytest.approx(8, rel=0.03))


def test_fidelity_of_equal_peaks_is_the_closed_form():
    x = np.linspace(-5, 9, 141)
    fit = fit_histogram(line(x, 0.8 * np.exp(-(x**2) / 2) + 0.2 * np.exp(-((x - 4) ** 2) / 2)))
    assert (fit.fidelity, fit.threshold) == (pytest.approx(ndtr(2), abs=5e-4), pytest.approx(2, abs=0.01))


@pytest.mark.parametrize("draw", ["uniform", "exponential", "lognormal", "laplace", "rayleigh", "standard_cauchy"])
def test_one_level_of_another_shape(rng, draw):
    for count in (500, 20_000):
        assert not fit_histogram(Scan(getattr(rng, draw)(size=count), (Axis("shot", np.arange(count)),))).found


def diamonds(style, bias):
    """Return four diamonds of mean width 25 mV and lever arm 0.12, with a bias offset of 0.3 mV."""
    gate = np.linspace(-12, 112, 220)
    v = bias[:, None, None] - 0.3
    level = 0.12 * (np.array([-27, 0, 29, 50, 77, 100, 126]) - gate[:, None])
    staircase = (expit((0.65 * v - level) / 0.04) - expit((-0.35 * v - level) / 0.04)).sum(axis=2)
    metallic = 0.04 * (np.logaddexp(0, (np.minimum(0.65 * v - level, level + 0.35 * v)) / 0.04)).sum(axis=2)
    metallic -= 0.04 * (np.logaddexp(0, (np.minimum(level - 0.65 * v, -level - 0.35 * v)) / 0.04)).sum(axis=2)
    plateau = np.minimum(np.abs(staircase), 1)
    values = {
        "staircase": staircase,
        "lines": np.gradient(staircase, axis=0),
        "metallic": metallic,
        "ohmic": plateau * v[..., 0],
        "saturated": np.clip(staircase, -1, 1),
        "plateau": plateau,
        "inverted": 3 - plateau,
        "logarithm": np.log10(np.abs(staircase) + 1e-2),
        "opening": staircase * np.exp(gate / 35),
    }[style]
    return Scan(values / values.std(), (Axis("bias", bias, "mV"), Axis("gate", gate, "mV")))


@pytest.mark.parametrize("reach", [(-4, 4), (-1.5, 2), (-9, 9)], ids=["whole", "cut", "wide"])
@pytest.mark.parametrize(
    "style", ["staircase", "lines", "metallic", "ohmic", "saturated", "plateau", "inverted", "logarithm", "opening"]
)
def test_diamonds_of_every_style(rng, style, reach):
    scan = diamonds(style, np.linspace(*reach, 140))
    noise = 0.01 if style == "opening" else 0.04
    fit = fit_diamonds(Scan(scan.values + rng.normal(0, noise, scan.values.shape), scan.axes))
    assert fit.addition_voltage == pytest.approx(25, rel=0.03)
    assert (fit.lever_arm, fit.charging_energy) == pytest.approx((0.12, 3e-3), rel=0.1)
    assert fit.bias_offset == pytest.approx(0.3, abs=0.15)


@pytest.mark.parametrize("style", ["staircase", "lines", "plateau"])
@pytest.mark.parametrize("flaw", ["noise", "streaks", "jitter", "aborted", "one sign", "one diamond", "no units"])
def test_flawed_diamonds(rng, style, flaw):
    scan = diamonds(style, np.linspace(0 if flaw == "one sign" else -4, 4, 110))
    values = scan.values + rng.normal(0, 0.3 if flaw == "noise" else 0.03, scan.values.shape)
    axes = scan.axes
    if flaw == "streaks":
        values += rng.normal(0, 0.1, (1, 220)) + rng.normal(0, 0.05, (110, 1))
    if flaw == "jitter":
        values = np.array([np.roll(row, rng.integers(-1, 2)) for row in values])
    if flaw == "aborted":
        values[85:] = values[84, 100:] = np.nan
    if flaw == "one diamond":
        values[:, 92:] = np.nan
    if flaw == "no units":
        axes = (Axis("row", np.arange(110)), Axis("column", scan.x.values))
    fit = fit_diamonds(Scan(values, axes))
    assert fit.addition_voltage == pytest.approx(29 if flaw == "one diamond" else 25, rel=0.03)
    assert fit.lever_arm == (None if flaw == "no units" else pytest.approx(0.12, rel=0.1))


def test_a_kind_from_outside(monkeypatch):
    @dataclass
    class Largest:
        value: float

    def find(scan, factor=1):
        return Largest(factor * scan.values.max())

    monkeypatch.setitem(KINDS, "largest", None)
    register_kind("largest", find, mark=lambda result, scan, axes: axes.set_title(f"top {result.value:g}"))
    analysis = analyse("largest", ([0, 1, 2], [5, 7, 6]), factor=2)
    assert (analysis.as_dict()["value"], analysis.figure().axes[0].get_title()) == (14, "top 14")
    with pytest.raises(InputError, match="Choose a name"):
        register_kind("peaks", find)
