"""Find the charge transitions that repeated sweeps along one line share.

A transition is a step in the sensor's signal that comes at the same place in every sweep. A trap's steps come anywhere
and have either sign. A carrier that is too slow for the sweep gives steps that come anywhere and have one sign.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, percentile_filter
from scipy.signal import find_peaks

from spingym.learned.images import vertex
from spingym.scans import Floats

# The slope is smoothed over this length (cells), about the width of a warm reservoir's line.
_SMOOTHING = 0.045
# But over no fewer readings than this, against noise: where steps lie well apart, and where they are crowded.
_FEWEST_READINGS = (1.05, 0.6)
# The sensor's own curve is a running percentile of the slope over this length (cells).
_BACKGROUND = 1.2
# It lies a little below the median, since the steps of narrow cells cover half the line.
_BETWEEN_STEPS = 40
# A step stands this many standard errors above the noise.
_SIGNIFICANT = 4.5
# Where that would miss a faint dot's step, this many will do.
_DOUBTFUL = 3.6
# Where a dot's step is known, one below this share of it is not that dot's.
_LEAST_SHARE = 0.25
# One above this share counts whatever the noise, since a missed line costs more than a false one.
_SURE_SHARE = 0.45
# In most single sweeps, a true step reaches this share of its mean height.
_SUPPORT = 0.35
# A step may come this far (cells) from its mean place in a single sweep.
_WANDER = 0.13
# In a single sweep, a step of this share of a dot's may be a late carrier.
_LATE_SHARE = 0.65
# Sweeps are too fast for a carrier if they show this many late steps.
MOST_LATE = 2
# They are too fast as well if its line lags by more than this (cells) between up and down.
_MOST_LAG = 0.1
# For Gaussian noise, the spread is this many times the mean absolute deviation.
_MEAN_DEVIATION = 1.25


@dataclass(frozen=True, eq=False)
class ChargeSteps:
    """What the sweeps along one line show. Lengths are in cells along it.

    Attributes:
        places: of the steps that all sweeps share, in rising order.
        heights: of those steps, in the unit of the sweeps.
        lags: by how much each comes later in the sweeps up than in those down.
        noise: the standard error of a height.
        late: how many more steps of a carrier's sign than of the other there are, that no other sweep repeats.
    """

    places: Floats
    heights: Floats
    lags: Floats
    noise: float
    late: int

    def __len__(self) -> int:
        return len(self.places)

    @property
    def settled(self) -> bool:
        """Whether every carrier kept up with the sweeps."""
        return self.late < MOST_LATE and not (self.lags > _MOST_LAG).any()

    def between(self, low: float, high: float) -> "ChargeSteps":
        """Return the steps from `low` up to `high`."""
        keep = (self.places >= low) & (self.places < high)
        return ChargeSteps(self.places[keep], self.heights[keep], self.lags[keep], self.noise, self.late)

    def __add__(self, other: "ChargeSteps") -> "ChargeSteps":
        order = np.argsort(np.append(self.places, other.places))
        places = np.append(self.places, other.places)[order]
        heights = np.append(self.heights, other.heights)[order]
        lags = np.append(self.lags, other.lags)[order]
        return ChargeSteps(places, heights, lags, max(self.noise, other.noise), self.late + other.late)


# What a cut starts from, before its first piece.
NO_TRANSITIONS = ChargeSteps(np.empty(0), np.empty(0), np.empty(0), 0.0, 0)


def _step_heights(sweeps: Floats, pitch: float, crowded: bool) -> Floats:
    """Return, between every two readings of each sweep, the height of the sharp step that would give that slope."""
    width = max(_SMOOTHING / pitch, _FEWEST_READINGS[crowded])
    slopes = gaussian_filter1d(np.diff(sweeps, axis=1), width, axis=1, mode="mirror") * width * np.sqrt(2 * np.pi)
    length = min(round(_BACKGROUND / pitch), slopes.shape[1]) // 2 * 2 + 1
    return slopes - percentile_filter(slopes.mean(axis=0), _BETWEEN_STEPS, length, mode="mirror")


def _tops(heights: Floats, near: np.ndarray, within: int) -> Floats:
    """Return the places, in readings, of the highest values within so many readings of each of `near`."""
    around = np.clip(near[:, np.newaxis] + np.arange(-within, within + 1), 1, len(heights) - 2)
    tops = around[np.arange(len(near)), heights[around].argmax(axis=1)]
    return tops + np.clip(vertex(heights[tops - 1], heights[tops], heights[tops + 1]), -0.5, 0.5)


def find_transitions(
    sweeps: Floats,
    places: Floats,
    least: float = 0.0,
    height: float = 0.0,
    faint: float = math.inf,
    crowded: bool = False,
) -> ChargeSteps:
    """Find the upward steps that sweeps share.

    Args:
        sweeps: one row a sweep, with its readings in the order of `places`. The first ran down, the next up, and so on.
        places: evenly spaced and rising (cells).
        least: the smallest step that counts, however low the noise.
        height: that of the step which is looked for, if it is known.
        faint: a step that must not be missed, where `height` is not known.
        crowded: whether the steps of several dots lie on the line, so that they must be told apart more finely.

    Returns:
        The steps, with what tells whether the sweeps were slow and quiet enough.
    """
    pitch = places[1] - places[0]
    singles = _step_heights(sweeps, pitch, crowded)
    mean = singles.mean(axis=0)
    count = len(sweeps)
    # Steps that wander would pass for noise, so the worst tenth of the places is left out.
    deviations = np.sort(np.abs(singles - mean).mean(axis=0))[: max(round(0.9 * len(mean)), 1)]
    noise = float(_MEAN_DEVIATION * deviations.mean() / np.sqrt(count - 1)) / 0.9
    threshold = max(least, float(np.clip(faint / 2, _DOUBTFUL * noise, _SIGNIFICANT * noise)))
    if height:
        threshold = max(_LEAST_SHARE * height, min(threshold, _SURE_SHARE * height))
    within = max(round(_WANDER / pitch), 1)
    support = np.sort(maximum_filter1d(singles, 2 * within + 1, axis=1), axis=0)[int(0.4 * (count - 1))]
    tops, _ = find_peaks(mean, height=threshold, prominence=threshold / 2)
    tops = tops[support[tops] > _SUPPORT * mean[tops]]
    found = _tops(mean, tops, 0)
    down = singles[::2].mean(axis=0)
    up = singles[1::2].mean(axis=0)
    lags = _tops(up, tops, within) - _tops(down, tops, within)
    late = _late_steps(singles, tops, within, max(_LATE_SHARE * height, 4 * noise * np.sqrt(count))) if height else 0
    return ChargeSteps(places[0] + (found + 0.5) * pitch, mean[tops], lags * pitch, noise, late)


def _late_steps(singles: Floats, shared: np.ndarray, within: int, threshold: float) -> int:
    """Count the upward steps of single sweeps away from the shared ones, less twice the downward ones of any trap."""
    elsewhere = (np.abs(np.arange(singles.shape[1])[:, np.newaxis] - shared) > within).all(axis=1)
    elsewhere[[0, -1]] = False
    up, down = (
        np.count_nonzero(elsewhere & (steps >= threshold) & (steps == maximum_filter1d(steps, 2 * within + 1, axis=1)))
        for steps in (singles, -singles)
    )
    return int(up - 2 * down)
