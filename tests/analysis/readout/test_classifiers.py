"""The classifiers of shots, against closed forms and each other."""

import tracemalloc

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.special import logsumexp

from spingym.analysis.readout import BayesFilter, Calibration, NetworkClassifier, RobustFilter, Threshold, calibrate
from spingym.devices.simulators.readout import draw_blips, white_sigma
from spingym.errors import InputError

DWELL = 495 / 8


def white(r, count, seed=0):
    rng, sigma = np.random.default_rng(seed), float(white_sigma(r, DWELL))
    up = rng.random(count) < 0.5
    shots = draw_blips(rng, up, 495, DWELL, DWELL) + rng.normal(0, sigma, (count, 495))
    return shots, up, Calibration(-1, 1, sigma, 1 / DWELL, 1 / DWELL)


def error(classifier, shots, up):
    return np.mean(classifier.classify(shots) != up)


@pytest.fixture(scope="module")
def calibrated():
    return calibrate(white(100, 800, seed=1)[0])


@pytest.mark.parametrize(("out", "back"), [(0.2, 0.2), (0.05, 0.4), (0.6, 0.1)])
def test_the_filter_is_the_forward_algorithm_of_the_master_equation(out, back):
    shots = np.random.default_rng(0).normal(-0.5, 1.5, (5, 30))
    generator = np.array([[-out, out, 0], [0, -back, back], [0, 0, 0]])
    expected = []
    for shot in shots:
        state = expm(generator / 2)[0]
        for reading in shot:
            state = (state * [1, np.exp(((reading + 1) ** 2 - (reading - 1) ** 2) / (2 * 1.5**2)), 1]) @ expm(generator)
        expected.append(np.log(state.sum()))
    np.testing.assert_allclose(BayesFilter(Calibration(-1, 1, 1.5, out, back)).log_odds(shots), expected, atol=1e-9)


def test_the_robust_filter_sums_over_every_blip():
    rng = np.random.default_rng(0)
    shots = draw_blips(rng, rng.random(300) < 0.5, 24, 4, 5) + rng.normal(0, 0.7, (300, 24))
    known = calibrate(shots)
    model, terms = known._model, []
    precision, starts = model.precision[0], np.add(*model.start_chances())
    for start, stop in zip(*np.triu_indices(25, 1), strict=True):
        blip = model.step * ((np.arange(24) >= start) & (np.arange(24) < stop))
        prior = starts[start] * np.exp(-model.back * (stop - start - 1)) * (1 - np.exp(-model.back) * (stop < 24))
        terms.append((shots - model.baseline - blip / 2) @ precision @ blip + np.log(prior))
    expected = logsumexp(terms, axis=0) + np.log(known.spin_up / (1 - known.spin_up))
    np.testing.assert_allclose(RobustFilter(known).log_odds(shots), expected, atol=0.01)


@pytest.mark.parametrize(("r", "most"), [(10, 0.15), (100, 0.035), (400, 0.01)])
def test_the_shipped_network_is_within_half_a_point_of_the_exact_filter(r, most):
    shots, up, truth = white(r, 10_000)
    exact, network = (error(kind(truth), shots, up) for kind in (BayesFilter, NetworkClassifier))
    assert abs(network - exact) < 0.005
    assert max(exact, network) < most


def test_the_best_threshold_lies_between_the_filter_and_a_plain_threshold():
    shots, up, truth = white(10, 3000)
    best = Threshold.best(*white(10, 1500, seed=1)[:2])
    assert error(BayesFilter(truth), shots, up) < error(best, shots, up) < error(Threshold(0.0, width=20), shots, up)


def test_calibration_finds_the_true_values(calibrated):
    assert (calibrated.occupied, calibrated.empty) == pytest.approx((-1, 1), abs=0.03)
    assert (calibrated.tunnel_out_rate, calibrated.tunnel_in_rate) == pytest.approx((1 / DWELL,) * 2, rel=0.15)
    assert calibrated.r == pytest.approx(100, rel=0.15)


def test_offsets_cost_the_default_at_most_half_a_point_and_ruin_the_white_filter(calibrated):
    shots, up, truth = white(100, 2000)
    robust = RobustFilter(calibrated)
    for offset in (-0.75, 0.75, np.linspace(-0.75, 0.75, 2000)[:, np.newaxis]):
        assert error(robust, shots + offset, up) <= error(robust, shots, up) + 0.005
    assert error(BayesFilter(truth), shots + 0.75, up) > 0.1


@pytest.mark.parametrize("kind", [BayesFilter, RobustFilter, NetworkClassifier])
def test_one_shot_gets_what_it_gets_in_a_batch(kind, calibrated):
    shots, classifier = white(10, 5)[0], kind(calibrated)
    shots[1, 7], shots[2, :300] = np.nan, np.inf
    batch = classifier.probability(shots)
    np.testing.assert_allclose([classifier.probability(shot) for shot in shots], batch, atol=1e-4)
    assert np.isnan(batch).tolist() == [False, False, True, False, False]
    assert isinstance(classifier.classify(shots[0]), bool)


def test_memory_does_not_grow_with_the_batch():
    shots, _, truth = white(100, 1)
    BayesFilter(truth).classify(shots)
    tracemalloc.start()
    labels = BayesFilter(truth).classify(np.broadcast_to(shots, (50_000, 495)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(labels) == 50_000
    assert peak < 20e6


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda known: Calibration(1, 1, 1, 1, 1), "differ"),
        (lambda known: Calibration(0, 1, 0, 1, 1), "noise"),
        (lambda known: RobustFilter(Calibration(0, 1, 1, 1, 1)), "spectrum"),
        (lambda known: RobustFilter(known).classify(np.zeros(100)), "calibrated on 495"),
        (lambda known: BayesFilter(known).classify([[1.0] * 9, [1.0] * 10]), "differ in length"),
        (lambda known: BayesFilter(known).classify(np.zeros((2, 9), complex)), "real numbers"),
        (lambda known: NetworkClassifier(known, "absent.onnx"), "no weights"),
        (lambda known: Threshold.best(np.zeros((3, 9)), [True]), "one label"),
        (lambda known: calibrate(np.full((3, 9), np.nan)), "NaN"),
    ],
)
def test_bad_input_names_its_cause(calibrated, call, cause):
    with pytest.raises(InputError, match=cause):
        call(calibrated)
