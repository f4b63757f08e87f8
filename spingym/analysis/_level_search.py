"""Choose the averaging and the number of levels that explain a trace best, and better than noise does."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from spingym.scans import Floats

from ._level_fit import LevelFit, LevelModel, Path, count_jumps, fit_levels

# More than two charges near one sensor are rare, and each level more costs time.
_MOST_LEVELS = 6
# Averaging stops before fewer samples than this are left.
_FEWEST_SAMPLES = 40
# At each averaging only this many samples are fitted, so that the search costs little more for a long trace.
_EXCERPT = 2**14
# Rare blips are looked for in pieces of this many samples.
_PIECE = 256
# A piece may hold a blip if its range is this many times the usual one.
_EVENTFUL = 1.5
# With their neighbours, this many pieces are about as long as an excerpt.
_MOST_PIECES = 24
# Enough terms to forecast the noise behind a steep filter, and a few sines.
_NOISE_ORDER = 8
# Log-likelihood by which levels must beat noise, and one more level must beat one fewer. Noise alone reaches about
# half of it, after the search over averagings and starts.
LEAST_EVIDENCE = 12.0
# A slight misfit of the noise model also favours more levels, but by little for each jump.
_EVIDENCE_PER_JUMP = 0.2
# Drift can mimic one visit to a level, so a level must be left this often, unless its steps are clean.
_FEWEST_EXITS = 2
# A clean step is this many times the scatter of the readings about their levels, drift included.
_CLEAN_STEP = 4.0
# Beside two busier levels, one with less than this share of the time is an occasional excursion.
_RARE = 0.01
# Two levels that swap with a summed chance above this per sample have no dwell: they are noise or digitiser steps.
_FASTEST_SWAP = 0.7
# A level that is left with a higher chance per sample is made of glitches.
_FASTEST_EXIT = 0.6
# Neighbouring levels are at least this many sigma apart, at the chosen averaging.
_LEAST_STEP = 2.0
# Noise with memory holds its excursions and so mimics dwells. Steps must be larger by this share of the gain.
_STEP_PER_GAIN = 1.5
# A brief level that is mostly left for another level than it was entered from is a filter's edge or overshoot.
_PASSING_SHARE = 0.75
# A level is brief if its dwell is below this share of the longest level's.
_BRIEF = 0.35
# Where the signal came from, and where it went, is read this many of the brief dwells away.
_EDGE_DWELLS = 3.0
# A brief level whose traffic is one-way by this many sigma is the slow tail of each jump.
_ONE_WAY_SIGMAS = 3.0


@dataclass(frozen=True, eq=False)
class Choice:
    """A fit to the means of `block` samples, and its evidence over noise for the whole trace."""

    block: int
    fit: LevelFit
    evidence: float


def block_means(y: Floats, block: int) -> Floats:
    """Average each `block` samples, and drop the rest."""
    return y[: len(y) // block * block].reshape(-1, block).mean(axis=1) if block > 1 else y


def choose_levels(y: Floats, rng: np.random.Generator) -> Choice | None:
    """Try every power of two as the averaging. Return None if noise explains the trace at all of them."""
    averaged = [y]
    while len(averaged[-1]) >= 2 * _FEWEST_SAMPLES:
        averaged.append((averaged[-1][:-1:2] + averaged[-1][1::2]) / 2)
    best: Choice | None = None
    # Levels are easiest to see in long averages, which then guide the fits to shorter ones.
    for octave, means in reversed(list(enumerate(averaged))):
        guide = best.fit.model if best else None
        found = _levels_at_one_averaging(means[:_EXCERPT], guide, rng)
        weight = max(1.0, len(means) / _EXCERPT)
        if found is None and len(means) > _EXCERPT and (blips := _eventful_pieces(means)) is not None:
            found = _levels_at_one_averaging(blips, guide, rng)
            weight = 1.0
        if found and (best is None or weight * found[1] > best.evidence):
            best = Choice(2**octave, found[0], weight * found[1])
    return best


def _eventful_pieces(y: Floats) -> Floats | None:
    """Join the start of the trace to the pieces in which most happens, shifted so that no join is a step."""
    pieces = y[: len(y) // _PIECE * _PIECE].reshape(-1, _PIECE)
    ranges = np.ptp(pieces, axis=1)
    widest = np.argsort(ranges)[-_MOST_PIECES:]
    widest = widest[ranges[widest] > _EVENTFUL * np.median(ranges)]
    if len(widest) < _FEWEST_EXITS:
        return None
    # With its neighbours, a piece holds both ends of its blip.
    chosen = np.unique(np.clip(np.r_[0, widest - 1, widest, widest + 1], 0, len(pieces) - 1))
    pieces = pieces[chosen]
    edge = _PIECE // 8
    steps = np.median(pieces[1:, :edge], axis=1) - np.median(pieces[:-1, -edge:], axis=1)
    return (pieces - np.r_[0, np.cumsum(steps * (np.diff(chosen) > 1))][:, None]).ravel()


def _levels_at_one_averaging(
    y: Floats, guide: LevelModel | None, rng: np.random.Generator
) -> tuple[LevelFit, float] | None:
    previous = fit_levels(y, 1, None, None, rng)
    noise = max(previous.likelihood, _likelihood_as_noise(y))
    best = None
    to_beat = noise
    fewest_tried = len(guide.levels) if guide else 2
    for count in range(2, _MOST_LEVELS + 1):
        fit = fit_levels(y, count, previous, guide, rng)
        jumps = count_jumps(fit.path, count)
        rarest = (jumps.sum(axis=1) - jumps.diagonal()).min()
        margin = LEAST_EVIDENCE + _EVIDENCE_PER_JUMP * rarest
        is_better = fit.likelihood > to_beat + margin and _are_levels(y, fit) and not _are_codes(y, fit)
        if is_better:
            best = (fit, fit.likelihood - noise)
            to_beat = fit.likelihood
        elif count >= fewest_tried and (fit.likelihood < previous.likelihood + margin or (best and count > 3)):
            break
        previous = fit
    return best


def _likelihood_as_noise(y: Floats) -> float:
    """Return the log-likelihood of the trace as Gaussian noise of any spectrum, by linear prediction."""
    order = min(_NOISE_ORDER, len(y) // 16)
    windows = np.lib.stride_tricks.sliding_window_view(y - y.mean(), order + 1)
    past = windows[:, :-1]
    present = windows[:, -1]
    weights = np.linalg.lstsq(past.T @ past, past.T @ present)[0]
    variance = np.sum((present - past @ weights) ** 2) / (len(present) - order)
    return float(-len(y) / 2 * np.log(2 * np.pi * math.e * max(variance, 1e-30)))


def without_rare_levels(path: Path, count: int) -> tuple[Path, NDArray[np.bool_]]:
    """Return the path over the common levels alone, and which of the `count` levels those are.

    A visit to a rare level beyond the others counts as time on the nearest. One between them prolongs the dwell before.
    """
    common = np.bincount(path, minlength=count) >= _RARE * len(path)
    if common.all() or common.sum() < 2:
        return path, np.ones(count, bool)
    lowest, highest = np.flatnonzero(common)[[0, -1]]
    path = np.clip(path, lowest, highest)
    last_common = np.maximum.accumulate(np.where(common[path], np.arange(len(path)), 0))
    return (np.cumsum(common) - 1).astype(np.int8)[path[last_common]], common


def _are_levels(y: Floats, fit: LevelFit) -> bool:
    """Tell whether every common level is one on which the signal really dwells."""
    model = fit.model
    path, common = without_rare_levels(fit.path, len(model.levels))
    levels = model.levels[common]
    sigmas = model.sigmas[common]
    jumps = count_jumps(path, len(levels))
    samples = jumps.sum(axis=1)
    exits = samples - jumps.diagonal()
    is_clean = len(levels) == 2 and np.ptp(levels) > _CLEAN_STEP * np.std(y - model.levels[fit.path])
    if exits.min() < (1 if is_clean else _FEWEST_EXITS):
        return False
    chances = jumps / samples[:, None]
    dwells = samples / exits
    if np.max(chances.diagonal(1) + chances.diagonal(-1)) > _FASTEST_SWAP or dwells.min() < 1 / _FASTEST_EXIT:
        return False
    least_step = _LEAST_STEP * (1 + _STEP_PER_GAIN * model.gain)
    if np.any(np.diff(levels) < least_step * (sigmas[1:] + sigmas[:-1]) / 2):
        return False
    one_way = np.abs(jumps - jumps.T).sum(axis=1) / 2
    return not any(
        one_way[level] > _ONE_WAY_SIGMAS * np.sqrt(exits[level]) or _lies_on_jumps(path, level, dwells[level])
        for level in np.flatnonzero(dwells < _BRIEF * dwells.max())
    )


def _are_codes(y: Floats, fit: LevelFit) -> bool:
    """Tell whether the levels are neighbours among a digitiser's codes, of which the trace uses more."""
    codes = np.unique(y)
    return len(codes) > len(fit.model.levels) and np.diff(fit.model.levels).min() < 1.5 * np.diff(codes).min()


def _lies_on_jumps(path: Path, level: int, dwell: float) -> bool:
    """Tell whether the signal is mostly on one level shortly before it visits this one, and on another after."""
    times = np.flatnonzero(path == level)
    reach = int(_EDGE_DWELLS * dwell)
    before, after = (path[np.clip(times + shift, 0, len(path) - 1)] for shift in (-reach, reach))
    elsewhere = (before != level) & (after != level)
    return bool(np.sum(elsewhere & (before != after)) > _PASSING_SHARE * elsewhere.sum())
