"""The published trace analysis, on traces and curves that are built here."""

import numpy as np
import pytest
from scipy.signal import lfilter
from sklearn.mixture import GaussianMixture

from spingym.analysis.donor import TraceClassifier, check_turn_on, fit_tanh_pinch_off, fit_two_levels, switching_rate
from spingym.errors import InputError
from spingym.scans import Axis, Scan

STEP = 2e-6


def trace(rng, up, down, samples=15_000, noise=0.1, bandwidth=None):
    """Return a unit telegraph signal with these rates of going up and down, and its share of time up."""
    dwells = rng.exponential([1 / up, 1 / down], (int(samples * STEP * max(up, down)) + 10, 2)).ravel()
    states = np.searchsorted(np.cumsum(dwells), np.arange(samples) * STEP) % 2
    values = states + noise * rng.standard_normal(samples)
    if bandwidth:
        memory = np.exp(-2 * np.pi * bandwidth * STEP)
        values = lfilter([1 - memory], [1, -memory], values)
    return Scan(values, (Axis("time", np.arange(samples) * STEP, "s"),)), states.mean()


@pytest.mark.parametrize(("up", "down"), [(3e3, 3e3), (1e3, 9e3), (8e3, 1e3)])
def test_two_levels_agree_with_scikit_learn_and_the_true_times(up, down):
    scan, share = trace(np.random.default_rng(0), up, down, noise=0.15)
    levels, peer = fit_two_levels(scan), GaussianMixture(2, tol=1e-6, random_state=0).fit(scan.values[:, None])
    assert [levels.low, levels.high] == pytest.approx(sorted(peer.means_.ravel()), abs=0.005)
    assert levels.separation == pytest.approx(1 / 0.3, rel=0.05)
    assert levels.score == pytest.approx(abs(2 * share - 1), abs=0.005)


def test_noise_and_a_constant_have_no_separation():
    time, rng = Axis("time", np.arange(15_000) * STEP), np.random.default_rng(1)
    assert max(fit_two_levels(Scan(rng.standard_normal(15_000), (time,))).separation for _ in range(50)) < 1.4
    assert fit_two_levels(Scan(np.ones(15_000), (time,))).separation == 0


@pytest.mark.parametrize("values", [[], [1.0, np.nan, 2.0], [1.0, np.inf, 2.0]])
def test_an_empty_or_broken_trace_is_refused(values):
    with pytest.raises(InputError):
        fit_two_levels(Scan(values, (Axis("time", np.arange(len(values))),)))


@pytest.mark.parametrize(("up", "down"), [(1e3, 1e3), (2e3, 8e3), (3e4, 3e4)])
def test_the_switching_rate_survives_noise_and_the_filter(up, down):
    scan, _ = trace(np.random.default_rng(2), up, down, 1_000_000, noise=0.5, bandwidth=5e4)
    assert switching_rate(scan, 5e4) == pytest.approx((up + down) / 2, rel=0.08)


def test_the_classifier_learns_without_labels():
    rng = np.random.default_rng(3)
    silent = [trace(rng, 1e-9, 1)[0] for _ in range(40)]
    switching = [trace(rng, 1e3, 1e3)[0] for _ in range(40)]
    classifier = TraceClassifier.learn(silent[:20] + switching[:20], rng)
    assert not any(map(classifier.is_telegraph, silent[20:]))
    assert sum(map(classifier.is_telegraph, switching[20:])) >= 10


@pytest.mark.parametrize(("top", "offset", "found"), [(2e-9, 5e-12, True), (8e-10, 1e-12, False), (2e-9, 5e-11, False)])
def test_turn_on_needs_a_factor_of_100_and_a_nanoampere(top, offset, found):
    x = np.linspace(0, 2, 2001)
    result = check_turn_on(Scan(offset + top * np.clip(x - 1, 0, 1), (Axis("gates", x),)))
    assert result.found == found
    assert result.voltage == (pytest.approx(1 + 99 * offset / top, abs=0.002) if found else None)


@pytest.mark.parametrize("polarity", [1, -1])
def test_the_tanh_fit_returns_the_largest_second_derivative(polarity):
    x = np.linspace(0, 2, 2001)
    current = 1e-9 * (1 + np.tanh(9 * x - 7))
    knee = x[np.argmax(np.gradient(np.gradient(current)))]
    assert fit_tanh_pinch_off(Scan(current, (Axis("g", polarity * x),))) == pytest.approx(polarity * knee, abs=0.002)


@pytest.mark.parametrize("level", [0.0, 1.0])
def test_the_tanh_fit_finds_nothing_in_a_constant(level):
    assert fit_tanh_pinch_off(Scan(np.full(100, level), (Axis("g", np.arange(100)),))) is None
