"""Fit the model of blips to unlabelled shots: search for a start, test it against noise alone, and refine it."""

import math
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from spingym.scans import Floats

from ..line import spread
from ._blip_model import BlipModel
from .blip_rounds import (
    FEWEST_FOR_SHAPE,
    Round,
    clear_mean,
    expect,
    improve,
    likeliest_share,
    maximise,
    noise_likelihoods,
    price,
    shared_baseline,
    with_noise,
)
from .noise_model import NoiseModel
from .rows import binned, unbinned

# The search for a start works on this many shots.
_SEARCH_SHOTS = 800
# Each is averaged down to this many bins.
_SEARCH_BINS = 100
# The rounds that every start gets, which is enough to rank them.
_TRIAL_ROUNDS = 4
# The rounds that settle the best start of each polarity.
_SEARCH_ROUNDS = 20
# The rounds that the winner gets at full resolution.
_FINAL_ROUNDS = 5
# Steps to start from, as shares of the largest range within a shot.
_FIRST_STEPS = (0.7, 0.3, 0.12)
# Coarse bins flatten short blips, so at full resolution these multiples of the step are tried.
_STEP_FACTORS = (1.0, 1.4, 2.0)
# While fitting, a shot's offset may be this many times the range of a shot: only its shape counts.
_FREE_OFFSET = 10.0
# Later shots may be offset by this share of the step, however steady the calibrating ones were.
_LEAST_OFFSET = 0.125
# Added white noise, as a share of that range. It keeps noiseless and coarsely digitised shots in the model.
_DITHER = 1e-3
# Blips must explain the shots better than noise alone by this much log-likelihood. Chance gives about 3.
_LEAST_GAIN = 12.0
# A shot votes for a polarity that explains it better by this much.
_CLEAR_LEAD = 4.0
# Successive changes of white noise have the correlation -0.5. Above this, a filter may have rounded the blips too.
_WHITE_CHANGES = -0.42
# Where such a filter leaves no noise, the least error in a blip's shape would outweigh all else. So the fit adds white
# noise of this share of the pass band's amplitude.
_FLOOR = 0.2
# The low-pass filters are tried on this many bins.
_LOWPASS_BINS = 150_000
# The numbers of poles that are tried for the amplifier's low-pass filter.
_POLES = (1, 2, 4)
# The mean delays of that filter that are tried, from under half a bin to 35.
_DELAYS = 0.4 * 1.5 ** np.arange(12)
# A pulse's edge shows in this share of the shots.
_NEARLY_ALL = 0.85
# This share of them leave it within one bin.
_TOGETHER = 0.4


def _search(rows: Floats, noise_only: BlipModel, reach: float, rng: Generator) -> Round:
    """Return the best fit with blips of the sign of `reach`.

    One kind of start takes all structure for noise, and the other takes the noise for white and the baseline for flat.
    """
    white = NoiseModel(float(np.mean(np.diff(rows) ** 2)) / 2, np.empty(0))
    plain = replace(noise_only, baseline=np.full(rows.shape[1], noise_only.baseline.mean()), noise=white)
    starts = [replace(model, step=share * reach) for model in (noise_only, plain) for share in _FIRST_STEPS]
    trials = [improve(expect(start, rows, rng), rows, _TRIAL_ROUNDS, rng) for start in starts]
    return improve(max(trials, key=lambda trial: trial.score), rows, _SEARCH_ROUNDS, rng)


def _noise_only(rows: Floats, reach: float) -> tuple[BlipModel, float]:
    """Return the best model with no blips, with first guesses for them, and its score."""
    rate = 8 / rows.shape[1]
    baseline = shared_baseline(rows)
    model = BlipModel(baseline, reach, NoiseModel.fit(rows - baseline), _FREE_OFFSET * reach, 0.5, rate, 0.05, rate)
    score = float(noise_likelihoods(model, rows, model.filtered(rows)).sum()) - price(model)
    if len(rows) < FEWEST_FOR_SHAPE:
        return model, score
    # A sharp shape takes many cosines. The plain mean, at Akaike's price of one a bin, then explains it better.
    mean = rows.mean(axis=0)
    free = replace(model, baseline=mean, noise=NoiseModel.fit(rows - mean))
    cost = len(mean) + len(free.noise.reflections)
    return model, max(score, float(noise_likelihoods(free, rows, free.filtered(rows)).sum()) - cost)


def _stands_out(best: Round, mirrored: Round, noise_score: float) -> bool:
    """Say whether there are blips. A fluctuator or glitches also beat Gaussian noise, but in both directions."""
    gain = best.score - noise_score
    lead = best.score - mirrored.score
    leads = best.likelihoods - mirrored.likelihoods
    votes = np.sign(leads[np.abs(leads) > _CLEAR_LEAD])
    beyond_chance = lead > 3 * math.sqrt(len(leads)) * leads.std() or votes.sum() > 3 * math.sqrt(len(votes))
    return gain > _LEAST_GAIN and bool(beyond_chance or lead > max(gain / 3, _LEAST_GAIN))


def _stop_band_floor(rows: Floats) -> float:
    """Return the white noise (sigma) that fills the stop band of the amplifier's filter, or 0 if no filter shows."""
    changes = np.diff(rows)
    if np.vdot(changes[:, 1:], changes[:, :-1]) < _WHITE_CHANGES * np.vdot(changes, changes):
        return 0.0
    widths = 2 ** np.arange(max(1, int(math.log2(rows.shape[1] / 16))))
    return _FLOOR * max(spread(np.diff(binned(rows, width))) * math.sqrt(width / 2) for width in widths)


def _with_lowpass(model: BlipModel, rows: Floats, rng: Generator) -> BlipModel:
    """Give the model the amplifier's filter that explains the shots best."""
    few = rows[rng.permutation(len(rows))[: _LOWPASS_BINS // rows.shape[1]]]

    def score(lowpass: tuple[int, float]) -> float:
        trial = replace(model, lowpass=lowpass)
        vars(trial)["precision"] = model.precision
        return expect(trial, few, rng).score

    scores = {(0, 0.0): score((0, 0.0))}
    for poles in _POLES:
        before = -math.inf
        for delay in _DELAYS:
            lowpass = (poles, float(delay / (delay + poles)))
            scores[lowpass] = score(lowpass)
            if scores[lowpass] < before:
                break
            before = scores[lowpass]
    return replace(model, lowpass=max(scores, key=scores.__getitem__))


def _edge_shape(empty: NDArray[np.bool_], rows: Floats, width: int) -> Floats:
    """Return the shape of a "blip" that nearly all shots have at one end, and end together. It is a pulse's edge."""
    shape = np.zeros(rows.shape[1])
    medians = np.median(rows, axis=0)
    for order in (slice(None), slice(None, None, -1)):
        shares = empty.mean(axis=0)[order][: empty.shape[1] // 4]
        ends = np.flatnonzero((shares[:-1] > _NEARLY_ALL) & (np.diff(shares) < -_TOGETHER))
        if len(ends) and len(rows) >= FEWEST_FOR_SHAPE:
            reach = (ends[-1] + 3) * width
            shape[order][:reach] = medians[order][:reach] - medians[order][reach]
    return shape


def _refine(found: Round, rows: Floats, width: int, filtered: bool, rng: Generator) -> Round:
    """Carry a fit in bins of `width` samples over to all shots at full resolution."""
    empty = unbinned(expect(found.model, binned(rows, width), rng).empty, width, rows.shape[1])
    model = replace(found.model, out=found.model.out / width, back=found.model.back / width)
    model = with_noise(model, rows - model.step * empty)
    model = _with_lowpass(model, rows, rng) if filtered else model
    trials = [expect(replace(model, step=factor * model.step), rows, rng) for factor in _STEP_FACTORS]
    halfway = improve(max(trials, key=lambda trial: trial.score), rows, _FINAL_ROUNDS // 2, rng)
    if filtered:
        halfway = expect(_with_lowpass(halfway.model, rows, rng), rows, rng)
    return improve(halfway, rows, _FINAL_ROUNDS - _FINAL_ROUNDS // 2, rng)


def _coarse_fit(coarse: Floats, reach: float, polarity: int | None, rng: Generator) -> Round | None:
    few = coarse[rng.permutation(len(coarse))[:_SEARCH_SHOTS]]
    noise_only, noise_score = _noise_only(few, reach)
    fits = {sign: _search(few, noise_only, sign * reach, rng) for sign in ((polarity,) if polarity else (1, -1))}
    best, *mirrored = sorted(fits.values(), key=lambda fit: -fit.score)
    found = _stands_out(best, mirrored[0], noise_score) if mirrored else best.score - noise_score > _LEAST_GAIN
    return best if found else None


def fit_blips(rows: Floats, polarity: int | None, rng: Generator) -> tuple[BlipModel, float] | None:
    """Return the model of these shots and the noise of one bin, or None if they have no blips.

    `polarity` is the sign of a blip, where that is known.
    """
    width = math.ceil(rows.shape[1] / _SEARCH_BINS)
    reach = float(np.quantile(np.ptp(binned(rows, width), axis=1), 0.999))
    if reach <= 1e-12 * np.abs(rows).max():
        return None
    floor = _stop_band_floor(rows)
    dither = max(_DITHER * reach, floor)
    rows = rows + dither * rng.standard_normal(rows.shape)
    best = _coarse_fit(binned(rows, width), reach, polarity, rng)
    edge: Floats = np.zeros(rows.shape[1])
    if best and (edge := _edge_shape(best.empty, rows, width)).any():
        rows -= edge
        best = _coarse_fit(binned(rows, width), reach, polarity, rng)
    if best is None:
        return None
    final = _refine(best, rows, width, floor > 0, rng)
    model = maximise(final.model, rows, final.empty)
    noise = rows - model.step * model.rounded(final.empty) - model.baseline
    offsets = noise.mean(axis=1, keepdims=True)
    # The tail of a pulse's edge is too brief to stand out in any one cosine.
    brief = clear_mean(noise - offsets)
    sigma = float(np.std(noise - offsets - brief))
    jumps = math.sqrt(max(spread(offsets) ** 2 - sigma**2 / rows.shape[1], 0.0))
    model = replace(model, baseline=model.baseline + brief + edge, offset=math.hypot(_LEAST_OFFSET * model.step, jumps))
    ratios = model.weigh(model.sums(model.filtered(rows + edge)))[0]
    return replace(model, share=likeliest_share(ratios, model.share, 50)), math.sqrt(
        max(sigma**2 - floor**2, sigma**2 / 100)
    )
