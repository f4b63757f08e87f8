"""Fit the model of blips to unlabelled shots, by stochastic expectation-maximisation."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.fft import dct, idct
from scipy.special import expit, logit

from spingym.scans import Floats

from ._blip_model import BlipModel
from ._noise_model import NoiseModel
from ._rows import binned, unbinned

# The search for a start works on this many shots, in this many bins.
_SEARCH_SHOTS, _SEARCH_BINS = 800, 100
# Rounds for each start, for the best start of each polarity, and for the winner at full resolution.
_TRIAL_ROUNDS, _SEARCH_ROUNDS, _FINAL_ROUNDS = 4, 20, 5
# Steps to start from, as shares of the largest range within a shot.
_FIRST_STEPS = (0.7, 0.3, 0.12)
# Coarse bins flatten short blips, so at full resolution these multiples of the step are tried.
_STEP_FACTORS = (1.0, 1.4, 2.0)
# A shape that all shots share enters the baseline if it stands this many standard errors clear.
_SIGNIFICANT = 4.0
_FEWEST_FOR_SHAPE = 16
# While fitting, a shot's offset may be this many times the range of a shot: only its shape counts.
_FREE_OFFSET = 10.0
# Added white noise, as a share of that range. It keeps noiseless and coarsely digitised shots in the model.
_DITHER = 1e-3
# Blips must explain the shots better than noise alone by this much log-likelihood. Chance gives about 3.
_LEAST_GAIN = 12.0
# A shot votes for a polarity that explains it better by this much.
_CLEAR_LEAD = 4.0
_STRAY = (0.01, 0.9)


@dataclass(frozen=True, eq=False)
class _Round:
    """A model, the stretches of empty dot that were drawn from it, and each shot's log-likelihood under it."""

    model: BlipModel
    empty: NDArray[np.bool_]
    likelihoods: Floats

    @property
    def score(self) -> float:
        """The log-likelihood, less the price of the baseline's and the noise's parameters."""
        return float(self.likelihoods.sum()) - _price(self.model)


def _price(model: BlipModel) -> float:
    shapes = np.abs(dct(model.baseline - model.baseline.mean(), norm="ortho")) > 1e-6 * math.sqrt(model.noise.variance)
    return np.count_nonzero(shapes) * _SIGNIFICANT**2 / 2 + len(model.noise.reflections)


def shared_baseline(rows: Floats) -> Floats:
    """Return the usual level of rows with no blips, plus any shape that they share, such as a bias tee's droop."""
    shapes = dct(rows, norm="ortho")
    mean = shapes.mean(axis=0)
    clear = np.abs(mean) > _SIGNIFICANT * shapes.std(axis=0) / math.sqrt(len(rows))
    mean *= clear & (len(rows) >= _FEWEST_FOR_SHAPE)
    mean[0] = np.median(shapes[:, 0])
    return idct(mean, norm="ortho")


def _noise_likelihoods(model: BlipModel, rows: Floats, filtered: Floats) -> Floats:
    return (model.precision[1] - np.einsum("ij,ij->i", rows - model.baseline, filtered)) / 2


def _expect(model: BlipModel, rows: Floats, rng: Generator) -> _Round:
    filtered = model.filtered(rows)
    sums = model.sums(filtered)
    ratios, blips = model.weigh(sums, rng.random((len(rows), 2)))
    share = model.share
    for _ in range(10):
        share = (expit(ratios + logit(share)).sum() + 0.5) / (len(rows) + 1)
    empty, further = model.trace(sums, blips, rng.random(len(rows)) < expit(ratios + logit(share)))
    blip_or_none = np.logaddexp(math.log1p(-share), math.log(share) + ratios)
    likelihoods = _noise_likelihoods(model, rows, filtered) + blip_or_none + further
    # Setting the share in place keeps the model's tables, which do not depend on it.
    vars(model)["share"] = float(share)
    return _Round(model, empty, likelihoods)


def _start_rate(mean: float, length: int) -> float:
    """Return the rate whose starts, cut off at the window's end, have this mean bin. It is at least one a window."""
    rates = np.geomspace(1 / length, 3.0, 600)
    means = 1 / np.expm1(rates) - length * np.exp(-rates * length) / -np.expm1(-rates * length)
    return float(np.interp(-mean, -means, rates))


def _with_rates(model: BlipModel, empty: NDArray[np.bool_]) -> BlipModel:
    """Fit the rates to rows that each hold a blip."""
    starts = empty.argmax(axis=1)
    prompt, stray = (chances[starts] for chances in model.start_chances())
    weights = prompt / (prompt + stray) + 1e-9
    refills = np.count_nonzero(empty[:, :-1] & ~empty[:, 1:])
    return replace(
        model,
        out=_start_rate(np.average(starts, weights=weights), empty.shape[1]),
        stray=float(np.clip(1 - weights.mean(), *_STRAY)),
        back=-math.log1p(-(refills + 0.5) / (np.count_nonzero(empty[:, :-1]) + 1)),
    )


def _maximise(model: BlipModel, rows: Floats, empty: NDArray[np.bool_]) -> BlipModel:
    # A blip that fills the window is an offset, and so tells nothing of the step.
    telling = empty.any(axis=1) & ~empty.all(axis=1)
    if telling.any():
        matched = empty[telling] @ model.precision[0]
        step = np.vdot(matched, rows[telling] - model.baseline) / matched[empty[telling]].sum()
        model = replace(
            _with_rates(model, empty[empty.any(axis=1)]), step=float(step) if step * model.step > 0 else model.step / 2
        )
    return _with_noise(model, rows - model.step * empty)


def _with_noise(model: BlipModel, without_blips: Floats) -> BlipModel:
    baseline = shared_baseline(without_blips)
    return replace(model, baseline=baseline, noise=NoiseModel.fit(without_blips - baseline))


def _improve(latest: _Round, rows: Floats, rounds: int, rng: Generator) -> _Round:
    for _ in range(rounds):
        latest = _expect(_maximise(latest.model, rows, latest.empty), rows, rng)
    return latest


def _search(rows: Floats, noise_only: BlipModel, reach: float, rng: Generator) -> _Round:
    """Return the best fit with blips of the sign of `reach`.

    One kind of start takes all structure for noise, and the other takes the noise for white and the baseline for flat.
    """
    white = NoiseModel(float(np.mean(np.diff(rows) ** 2)) / 2, np.empty(0))
    plain = replace(noise_only, baseline=np.full(rows.shape[1], noise_only.baseline.mean()), noise=white)
    starts = [replace(model, step=share * reach) for model in (noise_only, plain) for share in _FIRST_STEPS]
    trials = [_improve(_expect(start, rows, rng), rows, _TRIAL_ROUNDS, rng) for start in starts]
    return _improve(max(trials, key=lambda trial: trial.score), rows, _SEARCH_ROUNDS, rng)


def _noise_only(rows: Floats, reach: float) -> tuple[BlipModel, float]:
    """Return the best model with no blips, with first guesses for them, and its score."""
    rate = 8 / rows.shape[1]
    baseline = shared_baseline(rows)
    model = BlipModel(baseline, reach, NoiseModel.fit(rows - baseline), _FREE_OFFSET * reach, 0.5, rate, 0.05, rate)
    return model, float(_noise_likelihoods(model, rows, model.filtered(rows)).sum()) - _price(model)


def _stands_out(best: _Round, mirrored: _Round, noise_score: float) -> bool:
    """Say whether there are blips. A fluctuator or glitches also beat Gaussian noise, but equally in both directions."""
    gain, lead = best.score - noise_score, best.score - mirrored.score
    leads = best.likelihoods - mirrored.likelihoods
    votes = np.sign(leads[np.abs(leads) > _CLEAR_LEAD])
    beyond_chance = lead > 3 * math.sqrt(len(leads)) * leads.std() or votes.sum() > 3 * math.sqrt(len(votes))
    return gain > _LEAST_GAIN and bool(beyond_chance or lead > max(gain / 3, _LEAST_GAIN))


def _refine(found: _Round, coarse: Floats, rows: Floats, width: int, rng: Generator) -> _Round:
    """Carry a fit in bins of `width` samples over to all shots at full resolution."""
    empty = unbinned(_expect(found.model, coarse, rng).empty, width, rows.shape[1])
    model = replace(found.model, out=found.model.out / width, back=found.model.back / width)
    model = _with_noise(model, rows - model.step * empty)
    trials = [_expect(replace(model, step=factor * model.step), rows, rng) for factor in _STEP_FACTORS]
    return _improve(max(trials, key=lambda trial: trial.score), rows, _FINAL_ROUNDS, rng)


def fit_blips(rows: Floats, polarity: int | None, rng: Generator) -> tuple[BlipModel, Floats] | None:
    """Return the model of these shots and the shots less their blips, or None if they have none.

    `polarity` is the sign of a blip, where that is known.
    """
    width = math.ceil(rows.shape[1] / _SEARCH_BINS)
    reach = float(np.quantile(np.ptp(binned(rows, width), axis=1), 0.999))
    if reach <= 1e-12 * np.abs(rows).max():
        return None
    rows = rows + _DITHER * reach * rng.standard_normal(rows.shape)
    coarse = binned(rows, width)
    few = coarse[rng.permutation(len(rows))[:_SEARCH_SHOTS]]
    noise_only, noise_score = _noise_only(few, reach)
    fits = {sign: _search(few, noise_only, sign * reach, rng) for sign in ((polarity,) if polarity else (1, -1))}
    best, *mirrored = sorted(fits.values(), key=lambda fit: -fit.score)
    if not (_stands_out(best, mirrored[0], noise_score) if mirrored else best.score - noise_score > _LEAST_GAIN):
        return None
    final = _refine(best, coarse, rows, width, rng)
    model = _maximise(final.model, rows, final.empty)
    return model, rows - model.step * final.empty
