"""Group setpoints that differ only by readback jitter."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._scan import Floats

Labels: TypeAlias = NDArray[np.intp]

# Only the clearest breaks between small and large gaps are tried as the size of the jitter.
_BREAKS_TRIED = 4
# A break counts if the gaps above it are this many times those below.
_CLEAR_BREAK = 1.5
# Grouping must join a fair share of the points. An aborted return sweep joins fewer, and is merely sorted.
_MOST_LEVELS_PER_POINT = 0.8
# In noise, a step has the direction of the one before it a third of the time; in a sweep, always.
_ORDERLY = 0.85
# Fewer steps than this keep their direction by chance too often.
_FEWEST_STEPS_TO_JUDGE = 8
# Values that recur exactly are true settings, unless they are the last digit of a readback: far below a step.
_WIDEST_DIGITISED_JITTER = 0.15


def find_levels(setpoints: Floats) -> tuple[Floats, Labels]:
    """Return the distinct settings in ascending order, and for each of the finite setpoints the index of its own."""
    distinct, labels, counts = np.unique(setpoints, return_inverse=True, return_counts=True)
    gaps = np.diff(distinct)
    widest = _WIDEST_DIGITISED_JITTER if np.median(counts) > 1 else 1.0
    for jitter in _jitter_candidates(setpoints, gaps):
        starts = np.flatnonzero(np.r_[True, gaps > jitter])
        if not 1 < len(starts) < min(len(distinct), _MOST_LEVELS_PER_POINT * len(setpoints)):
            continue
        members = np.add.reduceat(counts, starts)
        widths = np.maximum.reduceat(distinct, starts) - distinct[starts]
        centres = np.add.reduceat(distinct * counts, starts) / members
        # A finely swept stretch of an uneven axis also clusters, but is wide, crowded or orderly.
        if widths.max() > widest * np.diff(centres).min() or members.max() > 2 * np.percentile(members, 75):
            continue
        grouped = np.cumsum(np.r_[0, gaps > jitter])[labels]
        if not _sweeps_within(setpoints, grouped):
            return centres, grouped
    return distinct, labels


def orderliness(steps: Floats) -> float:
    """Return the share of the non-zero steps that keep the direction of the step before."""
    rising = steps[(steps != 0) & np.isfinite(steps)] > 0
    return float(np.mean(rising[1:] == rising[:-1])) if len(rising) > 3 else 0.0


def is_monotonic(setpoints: Floats) -> bool:
    """Say whether the setpoints strictly rise or strictly fall."""
    return bool(np.all(setpoints[1:] > setpoints[:-1]) or np.all(setpoints[1:] < setpoints[:-1]))


def _sweeps_within(setpoints: Floats, labels: Labels) -> bool:
    steps = np.where(np.diff(labels) == 0, np.sign(np.diff(setpoints)), 0)
    agreement = steps[1:] * steps[:-1]
    judged = np.count_nonzero(agreement)
    return judged >= _FEWEST_STEPS_TO_JUDGE and np.count_nonzero(agreement > 0) > _ORDERLY * judged


def _jitter_candidates(setpoints: Floats, gaps: Floats) -> list[float]:
    if len(gaps) < 2:
        return []
    descending = np.sort(gaps)[::-1][: int(_MOST_LEVELS_PER_POINT * len(setpoints)) + 1]
    breaks = descending[:-1] / descending[1:]
    clearest = np.argsort(breaks)[::-1][:_BREAKS_TRIED]
    half_a_step = float(np.median(np.abs(np.diff(setpoints)))) / 2
    return [*(float(descending[index + 1]) for index in clearest if breaks[index] > _CLEAR_BREAK), half_a_step]
