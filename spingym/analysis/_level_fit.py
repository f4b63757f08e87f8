"""Fit a given number of levels to a trace, by stochastic expectation-maximisation."""

from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from spingym.scans import Floats

from . import _markov
from .line import spread

# The forecasts of the noise to choose from: white, then ever longer memories with ever smaller shares of white noise.
_MEMORIES, _GAINS = np.array(
    [(0.0, 0.0)]
    + [(memory, memory * share) for memory in (0.2, 0.4, 0.6, 0.8) for share in (1.0, 0.5)]
    + [(memory, memory * share) for memory in (0.9, 0.97, 1.0) for share in (1.0, 0.7, 0.45, 0.3, 0.2, 0.1, 0.05)]
    + [(1.0, gain) for gain in (0.02, 0.01, 0.003, 0.001)]
).T.copy()
# Noise is taken to be at least this share of the range, so that a noiseless trace has a likelihood.
_LEAST_NOISE = 1e-3
# Each level's noise is pulled towards that of all levels with the weight of this many readings.
_POOLED_READINGS = 20
# The rounds of k-means that place the first levels.
_CLUSTER_ROUNDS = 8
# The rounds that every start gets, which is enough to rank them.
_TRIAL_ROUNDS = 3
# The further rounds that settle the best start.
_FINAL_ROUNDS = 6
# Chance per sample of a jump, before anything is known.
_FIRST_JUMP_CHANCE = 0.02
# Two blips of two readings are the least that makes a level.
_BLIP_READINGS = 4
# Blips are measured from the mean of this many readings around them.
_BLIP_BASELINE = 200
# Drift too slow to show in the fitted part of a trace is followed over a thousand samples.
_CREEP = 1e-3
# The whole trace is followed again if its rates differ from the fitted part's by more than this share.
_RATE_MISMATCH = 0.15
# Each such pass costs as much as the first, and three settle the rates.
_RATE_ROUNDS = 3
# If it fits worse than that part by this log-likelihood a sample, its baseline may jump, and a quick forecast is tried.
_MISFIT = 0.05
# In a mean dwell of this many samples, the few that a filter rounds off hardly move the median.
_LONG_DWELL = 20
# The baseline is steady if the dwells' means scatter about their levels by less than this share of a step.
_STEADY = 0.03
# The gain of that forecast: it catches up with a jump of the baseline in about ten samples.
_AGILE_GAIN = 0.1
# The baseline against which jumps are rounded averages 10 to 100 samples: more than a filter's tail, less than drift.
_ROUNDING_GAINS = (0.01, 0.1)
# Samples after which a jump has settled, at any averaging that the search would choose.
_SETTLING = 16
# Dwells of fewer samples than this, on average, have no settled part.
_SHORT_DWELL = 8
# The run backwards, which finds the level that a trace starts on, covers this many samples.
_LEAD_IN = 4096
# The level that it ends on is favoured by this factor.
_LEAD_IN_TRUST = 100.0

Path: TypeAlias = NDArray[np.int8]


@dataclass(frozen=True, eq=False)
class LevelModel:
    """Levels in ascending order, their noise, the chances per sample of going from row to column, and the forecast."""

    levels: Floats
    sigmas: Floats
    jumps: Floats
    memory: float
    gain: float


@dataclass(frozen=True, eq=False)
class LevelFit:
    """A model, a likely level for each sample under it, and its log-likelihood."""

    model: LevelModel
    path: Path
    likelihood: float


def _follow(y: Floats, model: LevelModel, rng: np.random.Generator, creep: float = 0.0) -> LevelFit:
    """Follow the trace with a model as it is. One that follows the baseline by itself needs no `creep`."""
    first = 1 / (1 - model.jumps.diagonal() + 1e-9)
    if model.memory == 1:
        creep = 0.0
        # On a free baseline only jumps tell the levels apart, so a run backwards to the start says where it begins.
        lead = y[:_LEAD_IN][::-1].copy()
        path, _ = _markov.draw_path(lead, model.levels, model.sigmas, model.jumps, first, 1.0, model.gain, 0.0, rng)
        first[path[-1]] *= _LEAD_IN_TRUST
    drawn = _markov.draw_path(y, model.levels, model.sigmas, model.jumps, first, model.memory, model.gain, creep, rng)
    return LevelFit(model, *drawn)


def fit_levels(
    y: Floats, count: int, fewer: LevelFit | None, guide: LevelModel | None, rng: np.random.Generator
) -> LevelFit:
    """Fit `count` levels from several starts, among them the fit of one `fewer` and a `guide` from longer averages."""
    starts = _starts(y, count, fewer)
    if guide is not None and len(guide.levels) == count:
        starts.append(_start(guide.levels, np.sqrt(2) * guide.sigmas.mean(), guide.memory, guide.gain / 2))
    trials = [_improve(y, _follow(y, start, rng), _TRIAL_ROUNDS, rng) for start in starts]
    best = max(trials, key=lambda trial: trial.likelihood)
    return _improve(y, best, _FINAL_ROUNDS, rng) if count > 1 else best


def follow_whole(y: Floats, part: LevelFit, rng: np.random.Generator) -> Path:
    """Return the level of each sample of a trace, given a fit to its first part."""
    model = part.model
    fit = _follow(y, model, rng, _CREEP)
    if fit.likelihood / len(y) < part.likelihood / len(part.path) - _MISFIT:
        agile = _follow(y, replace(model, memory=1.0, gain=max(model.gain, _AGILE_GAIN)), rng)
        fit = max(fit, agile, key=lambda trial: trial.likelihood)
    for _ in range(_RATE_ROUNDS):
        chances = _jump_chances(fit.path, len(model.levels))
        if np.allclose(1 - chances.diagonal(), 1 - fit.model.jumps.diagonal(), rtol=_RATE_MISMATCH, atol=0):
            break
        fit = _follow(y, replace(fit.model, jumps=chances), rng, _CREEP)
    gain = float(np.clip(fit.model.gain, *_ROUNDING_GAINS))
    return _markov.round_jumps(y, fit.path, model.levels, gain, model.sigmas.min())


def settled_levels(y: Floats, path: Path, model: LevelModel) -> Floats:
    """Return the mean reading on each level."""
    levels = model.levels
    is_settled = settled(path)
    if np.mean(~is_settled) > 1 / _SHORT_DWELL:
        # Jumps that no sample shows pull means towards the other levels, and medians much less.
        on_level = (is_settled & (path == level) for level in range(len(levels)))
        return np.array([np.median(y[on]) if on.any() else level for on, level in zip(on_level, levels, strict=True)])
    if model.gain > _AGILE_GAIN:
        # A quick forecast takes the slow part of a filtered jump for noise, and so reads the steps short.
        levels = _levels_from_steps(y, path, levels)
    return levels + np.mean(y - levels[path], where=is_settled)


def steady_levels(y: Floats, path: Path, count: int) -> Floats | None:
    """Return the median on each level, if the dwells are long and agree so well that nothing can have drifted."""
    starts = np.r_[0, np.flatnonzero(np.diff(path)) + 1]
    if np.any(np.bincount(path, minlength=count) <= _LONG_DWELL * np.bincount(path[starts], minlength=count)):
        return None
    medians = np.array([np.median(y[path == level]) for level in range(count)])
    lengths = np.diff(np.r_[starts, len(y)])
    strays = np.add.reduceat(y - medians[path], starts) / lengths
    wander = np.sqrt(np.average(strays**2, weights=lengths))
    return medians if wander < _STEADY * np.diff(np.sort(medians)).min(initial=np.inf) else None


def _levels_from_steps(y: Floats, path: Path, levels: Floats) -> Floats:
    """Fit the levels to the steps from the end of each dwell to the settled part of the next, which drift spares."""
    edges = np.r_[0, np.flatnonzero(path[1:] != path[:-1]) + 1, len(y)]
    starts = edges[:-1]
    stops = edges[1:] - 1
    spans = np.minimum((stops - starts) // 2, _SETTLING)
    sums = np.r_[0, np.cumsum(y)]
    early = (sums[starts + 2 * spans] - sums[starts + spans]) / np.maximum(spans, 1)
    late = (sums[stops] - sums[stops - spans]) / np.maximum(spans, 1)
    design = np.diff(np.eye(len(levels))[path[starts]], axis=0)
    weighted = design.T * np.minimum(spans[1:], spans[:-1]) ** 2
    missed = early[1:] - late[:-1] - design @ levels
    return levels + np.linalg.solve(weighted @ design + 1e-3 * np.eye(len(levels)), weighted @ missed)


def count_jumps(path: Path, count: int) -> Floats:
    """Return how often a sample on the row's level is followed by one on the column's."""
    return np.bincount(path[:-1] * np.int8(count) + path[1:], minlength=count**2).reshape(count, count).astype(float)


def settled(path: Path) -> NDArray[np.bool_]:
    """Mark the samples that follow no jump, and so lie on their level."""
    return np.r_[True, path[1:] == path[:-1]]


def _jump_chances(path: Path, count: int) -> Floats:
    # A part of a jump each way keeps every level within reach.
    jumps = count_jumps(path, count) + 0.5 / count
    return jumps / jumps.sum(axis=1, keepdims=True)


def _start(levels: Floats, sigma: float, memory: float = 0.0, gain: float = 0.0) -> LevelModel:
    count = len(levels)
    jumps = (1 - _FIRST_JUMP_CHANCE) * np.eye(count) + _FIRST_JUMP_CHANCE / count
    return LevelModel(_apart(np.sort(levels)), np.full(count, max(sigma, _LEAST_NOISE)), jumps, memory, gain)


def _apart(levels: Floats) -> Floats:
    """Keep ascending levels from coinciding, because the filter divides by their steps."""
    return levels + 1e-9 * np.arange(len(levels))


def _starts(y: Floats, count: int, fewer: LevelFit | None) -> list[LevelModel]:
    noise = spread(np.diff(y)) / np.sqrt(2)
    if count == 1:
        return [_start(np.array([np.median(y)]), noise, 1.0, 0.5)]
    # On a steady baseline the levels are clusters of readings. A rare level far from the others would draw one of the
    # evenly spaced clusters to itself, so clusters with equal numbers of readings are tried too.
    spaced = _clusters(y, np.linspace(np.quantile(y, 0.002), np.quantile(y, 0.998), count), noise)
    crowded = _clusters(y, np.quantile(y, (np.arange(count) + 0.5) / count), noise)
    starts = [spaced]
    if np.abs(spaced.levels - crowded.levels).max() > spaced.sigmas[0]:
        starts.append(crowded)
    # On a drifting one, or with rare visits, only the largest changes tell the size of the step.
    changes = np.abs(y[3:] - y[:-3])
    step = max(np.quantile(changes, 1 - max(12 / len(y), 5e-4)) - 2 * noise, 2 * noise)
    starts.append(_start(np.median(y) + step * np.linspace(0, 1, count), noise, 1.0, 0.1))
    if count == 2:
        # A few blips are too few readings to form a cluster.
        excursions = y - uniform_filter1d(y, _BLIP_BASELINE)
        blip = excursions[np.argsort(np.abs(excursions))[-_BLIP_READINGS]]
        starts.append(_start(np.median(y) + np.array([0, blip]), noise, 1.0, 1 / _BLIP_BASELINE))
    elif fewer is not None:
        starts.append(_with_another_level(y, fewer))
    return starts


def _clusters(y: Floats, levels: Floats, noise: float) -> LevelModel:
    """Move each level to the mean of the readings that are nearest to it, a few times over (k-means)."""
    count = len(levels)
    for _ in range(_CLUSTER_ROUNDS):
        nearest = np.searchsorted((levels[1:] + levels[:-1]) / 2, y)
        levels = (np.bincount(nearest, y, count) + levels) / (np.bincount(nearest, minlength=count) + 1)
    scatter = spread(y - levels[nearest])
    # Where the signal jumps at most samples, the changes between them are no measure of the noise.
    return _start(levels, scatter if noise > 2 * scatter > 0 else max(noise, scatter))


def _with_another_level(y: Floats, fit: LevelFit) -> LevelModel:
    """Add a level where the readings that the fit explains least are gathered."""
    model = fit.model
    usable = settled(fit.path)
    missed = _markov.surprises(y - model.levels[fit.path], usable, model.memory, model.gain / 4)
    worst = np.argsort(np.abs(missed[1:] + missed[:-1]))[-max(10, len(y) // 200) :]
    places = np.sort(model.levels[fit.path[worst]] + missed[worst])
    third = len(places) // 3
    densest = np.argmin(places[third:] - places[:-third])
    levels = np.append(model.levels, places[densest + third // 2])
    return _start(levels, float(model.sigmas.min()), model.memory, model.gain / 4)


def _improve(y: Floats, fit: LevelFit, rounds: int, rng: np.random.Generator) -> LevelFit:
    for _ in range(rounds):
        fit = _follow(y, _model_of_path(y, fit.path, fit.model), rng)
    return fit


def _model_of_path(y: Floats, path: Path, model: LevelModel) -> LevelModel:
    """Return the model that best explains the trace if `path` is true."""
    count = len(model.levels)
    noise = y - model.levels[path]
    usable = settled(path)
    best = np.argmin(_markov.forecast_errors(noise, usable, _MEMORIES, _GAINS))
    model = replace(model, memory=float(_MEMORIES[best]), gain=float(_GAINS[best]))
    missed = _markov.surprises(noise, usable, model.memory, model.gain)
    reach = _markov.SURPRISE * max(spread(missed[usable]), float(np.abs(missed).mean()), _LEAST_NOISE)
    # Least squares on the surprises: with a drifting baseline, that reads the steps at the jumps alone.
    design = np.array([_markov.surprises(1.0 * (path == k), usable, model.memory, model.gain) for k in range(count)])
    shifts = np.zeros(count)
    for _ in range(2):
        weighted = design * (reach / np.maximum(np.abs(missed - shifts @ design), reach))
        shifts = np.linalg.solve(weighted @ design.T + 1e-3 * np.eye(count), weighted @ missed)
    missed -= shifts @ design
    usable &= np.abs(missed) <= 2 * reach
    squares = np.minimum(missed[usable] ** 2, reach**2)
    pooled = _POOLED_READINGS * squares.sum() / max(len(squares), 1)
    readings = np.bincount(path[usable], minlength=count) + _POOLED_READINGS
    sigmas = np.maximum(np.sqrt((np.bincount(path[usable], squares, count) + pooled) / readings), _LEAST_NOISE)
    jumps = _jump_chances(path, count)
    levels = model.levels + shifts
    order = np.argsort(levels)
    return replace(model, levels=_apart(levels[order]), sigmas=sigmas[order], jumps=jumps[np.ix_(order, order)])
