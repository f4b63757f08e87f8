"""Intervals of rates and costs, and the paired test between two agents. All are at 95%."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaincinv, stdtrit

from spingym.scans import Floats

Interval = tuple[float, float]

# With this many, the ends of an interval are set by the 50 most extreme resamples on each side.
RESAMPLES = 2000
# The chance that a 95% interval leaves out on each side.
_TAIL = 0.025
# Costs that agree to this share differ by rounding alone.
_ROUNDING = 1e-9


def rate_interval(hits: int, episodes: int) -> Interval | None:
    """Return the exact binomial (Clopper-Pearson) interval of a rate, or None with no episodes."""
    if not episodes:
        return None
    misses = episodes - hits
    low = float(betaincinv(hits, misses + 1, _TAIL)) if hits else 0.0
    high = float(betaincinv(hits + 1, misses, 1 - _TAIL)) if misses else 1.0
    return low, high


def bootstrap_interval(figure: Callable[[NDArray[np.int64]], float], episodes: int) -> Interval:
    """Return the percentile bootstrap interval of `figure(indices of episodes)`, which may be infinite."""
    # The fixed seed lets a report come out the same each time. One resample at a time keeps the memory flat.
    rng = np.random.default_rng(0)
    ordered = sorted(figure(rng.integers(episodes, size=episodes)) for _ in range(RESAMPLES))
    tail = int(_TAIL * RESAMPLES)
    return float(ordered[tail]), float(ordered[-tail - 1])


def costs_differ(seconds: Floats, success: Floats) -> bool:
    """Say whether two agents' lab times per success differ by more than chance, on the same devices.

    Args:
        seconds: the lab time (s) of each episode, with one row for each agent and one column for each device.
        success: 1 where an episode succeeded and 0 elsewhere, in the same order.
    """
    devices = seconds.shape[1]
    if devices < 2:
        return False
    if not success.any(axis=1).all():
        # An agent with no success has no cost. The sign test asks whether luck could give the other every success.
        return bool(0.5 ** success.sum() < _TAIL)
    if not seconds.any(axis=1).all():
        # An agent that measures nothing has a cost of zero, which has no logarithm.
        return bool(seconds.any())
    mean_seconds = seconds.mean(axis=1, keepdims=True)
    success_rate = success.mean(axis=1, keepdims=True)
    log_costs = np.log(mean_seconds / success_rate).ravel()
    # To first order, an episode shifts log(mean time / success rate) by its relative time less its relative success.
    # Taking the two agents' difference device by device makes this a paired t-test of the ratio of their costs.
    shifts = seconds / mean_seconds - success / success_rate
    standard_error = (shifts[0] - shifts[1]).std(ddof=1) / math.sqrt(devices)
    return bool(abs(log_costs[0] - log_costs[1]) > stdtrit(devices - 1, 1 - _TAIL) * standard_error + _ROUNDING)
