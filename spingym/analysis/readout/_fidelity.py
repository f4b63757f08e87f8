"""Estimate from unlabelled shots how often each spin is read right."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import expit

from spingym.scans import Floats

from ._calibration import Calibration

# Thermal blips are counted if they raise the log-likelihood by this much, which chance does once in 400 times.
_LEAST_GAIN = 4.0
# They can be told from spin up only if they come this many times more slowly.
_SLOWER = 5.0
# The times at which blips start are counted in this many bins.
_TIME_BINS = 64


def dark_count(first_blips: Floats) -> float:
    """Return the chance that spin down shows a thermal blip: these go on coming once every spin up has left.

    `first_blips` holds the start of each shot's first blip as a share of the window, and infinity for none.
    """
    edges = np.linspace(0, 1, _TIME_BINS + 1)
    counts = np.bincount(np.searchsorted(edges[1:], first_blips, side="right"), minlength=len(edges))
    if counts[-1] in (0, len(first_blips)):
        return 0.0

    def rates(x: Floats) -> tuple[float, float]:
        return math.exp(x[1]), math.exp(x[1]) * x[2] / _SLOWER

    def cost(x: Floats) -> float:
        out, dark = rates(x)
        unseen = expit(x[0]) * np.exp(-out * edges) + expit(-x[0]) * np.exp(-dark * edges)
        return float(-counts @ np.log(-np.diff(unseen, append=0.0) + 1e-9))

    bounds = [(-12.0, 12.0), (-1.0, 7.0)]
    plain = minimize(cost, [0.0, 2.0, 0.0], bounds=[*bounds, (0.0, 0.0)])
    thermal = minimize(cost, [*plain.x[:2], 0.05], bounds=[*bounds, (0.0, 1.0)])
    return -math.expm1(-rates(thermal.x)[1]) if plain.fun - thermal.fun > _LEAST_GAIN else 0.0


def fidelities(
    up: NDArray[np.bool_], posteriors: Floats, dark: float, known: Calibration, samples: int
) -> tuple[float, float]:
    """Return the chance of the right label for spin down and for spin up. The posteriors stand in for the truth."""
    out = known.tunnel_out_rate * known.sample_time
    back = known.tunnel_in_rate * known.sample_time
    # A blip shows only if it starts within the window and covers a sample.
    shows = -math.expm1(-out * samples) * -math.expm1(-back) / back
    false_alarms = float(np.average(up, weights=1 - posteriors + 1e-12))
    hits = float(np.average(up, weights=posteriors + 1e-12))
    down = (1 - false_alarms) * (1 - dark)
    return down, 1 - (1 - shows * hits) * down
