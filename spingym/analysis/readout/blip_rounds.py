"""One round of stochastic expectation-maximisation: draw each shot's blips, then refit the model to them."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.fft import dct, idct
from scipy.special import expit, logit

from spingym.scans import Floats

from ._blip_model import BlipModel
from .noise_model import NoiseModel

# A shape that all shots share enters the baseline if it stands this many standard errors clear.
_SIGNIFICANT = 4.0
# With fewer shots than this, their blips would pass for that shape.
FEWEST_FOR_SHAPE = 16
# The least and the most that the share of stray blips may be, so that neither kind is ever ruled out.
_STRAY = (0.01, 0.9)


@dataclass(frozen=True, eq=False)
class Round:
    """A model, the stretches of empty dot that were drawn from it, and each shot's log-likelihood under it."""

    model: BlipModel
    empty: NDArray[np.bool_]
    likelihoods: Floats

    @property
    def score(self) -> float:
        """The log-likelihood, less the price of the baseline's and the noise's parameters."""
        return float(self.likelihoods.sum()) - price(self.model)


def price(model: BlipModel) -> float:
    shapes = np.abs(dct(model.baseline - model.baseline.mean(), norm="ortho")) > 1e-6 * math.sqrt(model.noise.variance)
    return np.count_nonzero(shapes) * _SIGNIFICANT**2 / 2 + len(model.noise.reflections)


def clear_mean(rows: Floats) -> Floats:
    mean = rows.mean(axis=0)
    clear = np.abs(mean) > _SIGNIFICANT * rows.std(axis=0) / math.sqrt(len(rows))
    return mean * (clear & (len(rows) >= FEWEST_FOR_SHAPE))


def shared_baseline(rows: Floats) -> Floats:
    """Return the usual level of rows with no blips, plus any shape that they share, such as a bias tee's droop."""
    shapes = dct(rows, norm="ortho")
    smooth = clear_mean(shapes)
    smooth[0] = np.median(shapes[:, 0])
    return idct(smooth, norm="ortho")


def noise_likelihoods(model: BlipModel, rows: Floats, filtered: Floats) -> Floats:
    return (model.precision[1] - np.einsum("ij,ij->i", rows - model.baseline, filtered)) / 2


def likeliest_share(ratios: Floats, share: float, rounds: int) -> float:
    """Improve the share of shots that have a blip, given each one's log-likelihood ratio."""
    for _ in range(rounds):
        share = (expit(ratios + logit(share)).sum() + 0.5) / (len(ratios) + 1)
    return float(share)


def expect(model: BlipModel, rows: Floats, rng: Generator) -> Round:
    filtered = model.filtered(rows)
    sums = model.sums(filtered)
    ratios, blips = model.weigh(sums, rng.random((len(rows), 2)))
    share = likeliest_share(ratios, model.share, 10)
    empty, further = model.trace(sums, blips, rng.random(len(rows)) < expit(ratios + logit(share)))
    blip_or_none = np.logaddexp(math.log1p(-share), math.log(share) + ratios)
    likelihoods = noise_likelihoods(model, rows, filtered) + blip_or_none + further
    # Setting the share in place keeps the model's tables, which do not depend on it.
    vars(model)["share"] = share
    return Round(model, empty, likelihoods)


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


def maximise(model: BlipModel, rows: Floats, empty: NDArray[np.bool_]) -> BlipModel:
    # A blip that fills the window is an offset, and so tells nothing of the step.
    telling = empty.any(axis=1) & ~empty.all(axis=1)
    if telling.any():
        blips = model.rounded(empty[telling])
        matched = blips @ model.precision[0]
        step = np.vdot(matched, rows[telling] - model.baseline) / np.vdot(matched, blips)
        model = replace(
            _with_rates(model, empty[empty.any(axis=1)]), step=float(step) if step * model.step > 0 else model.step / 2
        )
    return with_noise(model, rows - model.step * model.rounded(empty))


def with_noise(model: BlipModel, without_blips: Floats) -> BlipModel:
    baseline = shared_baseline(without_blips)
    return replace(model, baseline=baseline, noise=NoiseModel.fit(without_blips - baseline))


def improve(latest: Round, rows: Floats, rounds: int, rng: Generator) -> Round:
    for _ in range(rounds):
        latest = expect(maximise(latest.model, rows, latest.empty), rows, rng)
    return latest
