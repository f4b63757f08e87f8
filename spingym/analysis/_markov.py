"""Compiled inner loops of the hidden Markov model of a telegraph signal.

A reading is its level plus noise with memory. The filter keeps, for each level, a forecast of that noise, which it
moves by `gain` towards each surprise and lets decay by `memory`. White noise, a one-pole filter and a drifting
baseline are all special cases.
"""

import math

import numba
import numpy as np
from numpy.typing import NDArray

from spingym.scans import Floats

# Share of readings that are glitches, and may lie anywhere.
_GLITCHES = 1e-4
# A surprise beyond this many sigma is a glitch or a jump, so no more than that enters the forecast.
SURPRISE = 4.0
# Share of jumps that are caught on the way, so that the reading lies anywhere between the two levels.
_CAUGHT_MIDWAY = 0.5


@numba.njit(cache=True, nogil=True, inline="always")
def _gain_at(t: int, memory: float, gain: float) -> float:
    """A baseline that never decays starts from the first reading, so at first it is the mean of the readings so far."""
    return max(gain, 1 / (t + 1)) if memory == 1 else gain


@numba.njit(cache=True, nogil=True, error_model="numpy")
def draw_path(
    y: Floats,
    levels: Floats,
    sigmas: Floats,
    jumps: Floats,
    first: Floats,
    memory: float,
    gain: float,
    creep: float,
    rng: np.random.Generator,
) -> tuple[NDArray[np.int8], float]:
    """Return a sequence of levels drawn from the posterior, and the log-likelihood of `y`, whose range is about 1.

    `first` weighs the levels at the start. A baseline under all levels follows the readings by `creep` a sample.
    """
    count = len(levels)
    came_from = np.empty((len(y), count), np.int8)
    belief = first / first.sum()
    forecast = np.zeros(count)
    next_belief = np.empty(count)
    next_forecast = np.empty(count)
    weights = np.empty(count)
    heights = 1 / (math.sqrt(2 * math.pi) * sigmas)
    if memory > 0:
        forecast[:] = memory * (y[0] - levels)
    likelihood = 0.0
    baseline = 0.0
    for t in range(len(y)):
        dice = rng.random()
        pull = _gain_at(t, memory, gain)
        reading = y[t] - baseline
        for new in range(count):
            total = 0.0
            heaviest = -1.0
            reach = SURPRISE * sigmas[new]
            for old in range(count):
                surprise = reading - levels[new] - forecast[old]
                deviation = (surprise / sigmas[new]) ** 2
                density = heights[new] * math.exp(-deviation / 2) if deviation < 50 else 0.0
                midway = 0.0
                if old != new:
                    density *= 1 - _CAUGHT_MIDWAY
                    step = levels[old] - levels[new]
                    if 0 < surprise / step < 1:
                        midway = _CAUGHT_MIDWAY / max(abs(step), 1 / heights[new])
                weight = belief[old] * jumps[old, new] * (density + midway + _GLITCHES)
                total += weight
                weights[old] = total
                # The likeliest history alone sets the forecast. A mean of two that differ by a step would fit neither.
                if weight > heaviest:
                    heaviest = weight
                    trust = (density + _GLITCHES) / (density + midway + _GLITCHES)
                    next_forecast[new] = memory * forecast[old] + trust * pull * min(max(surprise, -reach), reach)
            old = 0
            while old < count - 1 and weights[old] < dice * total:
                old += 1
            came_from[t, new] = old
            next_belief[new] = total
        evidence = 0.0
        for level in range(count):
            evidence += next_belief[level]
        likelihood += math.log(evidence)
        for level in range(count):
            belief[level] = next_belief[level] / evidence
            forecast[level] = next_forecast[level]
            reach = SURPRISE * sigmas[level]
            baseline += creep * belief[level] * min(max(reading - levels[level], -reach), reach)
    path = np.empty(len(y), np.int8)
    path[-1] = np.argmax(belief)
    for t in range(len(y) - 1, 0, -1):
        path[t - 1] = came_from[t, path[t]]
    return path, likelihood


@numba.njit(cache=True, nogil=True)
def surprises(series: Floats, usable: NDArray[np.bool_], memory: float, gain: float) -> Floats:
    """Return what the forecast misses of each usable sample, and zero for the others."""
    missed = np.zeros(len(series))
    forecast = memory * series[0]
    for t in range(len(series)):
        if usable[t]:
            missed[t] = series[t] - forecast
        forecast = memory * forecast + _gain_at(t, memory, gain) * missed[t]
    return missed


@numba.njit(cache=True, nogil=True)
def forecast_errors(series: Floats, usable: NDArray[np.bool_], memories: Floats, gains: Floats) -> Floats:
    """Return the summed size of the surprises for each pair of memory and gain."""
    errors = np.zeros(len(gains))
    forecasts = memories * series[0]
    for t in range(len(series)):
        weight = 1.0 if usable[t] else 0.0
        for pair in range(len(gains)):
            missed = weight * (series[t] - forecasts[pair])
            errors[pair] += abs(missed)
            forecasts[pair] = memories[pair] * forecasts[pair] + _gain_at(t, memories[pair], gains[pair]) * missed
    return errors


@numba.njit(cache=True, nogil=True)
def round_jumps(y: Floats, path: NDArray[np.int8], levels: Floats, gain: float, sigma: float) -> NDArray[np.int8]:
    """Put each sample that follows a jump on the nearest of its own and its neighbours' levels.

    Then a jump does not count if the signal stayed a `sigma` short of half way, above a baseline followed with `gain`.
    """
    rounded = path.copy()
    baseline = y[0] - levels[path[0]]
    for t in range(1, len(y) - 1):
        reading = y[t] - baseline
        if path[t] == path[t - 1] == path[t + 1]:
            baseline += _gain_at(t, 1.0, gain) * (reading - levels[path[t]])
        elif path[t] != path[t - 1]:
            for other in (rounded[t - 1], path[t + 1]):
                if abs(reading - levels[other]) + 2 * sigma < abs(reading - levels[rounded[t]]):
                    rounded[t] = other
    return rounded


@numba.njit(cache=True, nogil=True)
def without_passages(y: Floats, path: NDArray[np.int8], levels: Floats, sigmas: Floats) -> NDArray[np.int8]:
    """Drop the visits to an inner level that jumps past it, caught on the way, explain as well.

    Those are visits of one sample, and visits of two of which neither lies within two `sigmas` of the level.
    """
    kept = path.copy()
    for t in range(1, len(y) - 2):
        level = kept[t]
        if not 0 < level < len(levels) - 1 or kept[t - 1] == level:
            continue
        nearest = min(abs(y[t] - levels[level]), abs(y[t + 1] - levels[level]))
        if kept[t + 1] != level or (kept[t + 2] != level and nearest > 2 * sigmas[level]):
            kept[t] = kept[t - 1]
    return kept
