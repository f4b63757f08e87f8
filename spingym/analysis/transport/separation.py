"""The base-separation score of Schuff et al. (2024), from the current along the detuning axis."""

import numpy as np
from numpy.typing import NDArray
from scipy.signal import find_peaks

from spingym.scans import Floats

# A valley is no deeper than this many times the noise of one reading can show.
_FLOOR_SIGMAS = 2.0
# A line stands out by this many sigma of noise.
_LEAST_SIGMAS = 4.0
# It also stands out by this share of its own height, or else by `_LEAST_SHARE` of the largest current.
_LEAST_CONTRAST = 0.35
# What lies before the first line with this share of the largest current is a tail or a neighbour, and no base line.
_LEAST_SHARE = 0.05


def lines_in(profile: Floats, noise: float) -> NDArray[np.intp]:
    """Return the indices of the base line and of the excited lines in a profile, as `base_separation` takes it."""
    # A profile may end inside the triangles, on a line or a plateau.
    peaks, about = find_peaks(np.append(profile, min(profile.min(), 0)), prominence=_LEAST_SIGMAS * noise)
    peaks = peaks[about["prominences"] >= np.minimum(_LEAST_CONTRAST * profile[peaks], _LEAST_SHARE * profile.max())]
    return peaks[np.logical_or.accumulate(profile[peaks] >= _LEAST_SHARE * profile.max())]


def separation_of(base: float, valley: float, excited: float, noise: float) -> float:
    """Return the lower of two lines over the valley between them, and at least 1."""
    return float(max(min(base, excited) / (max(valley, 0.0) + _FLOOR_SIGMAS * noise), 1.0))


def base_separation(profile: Floats, noise: float) -> float:
    """Return the lower of the base line and the next line, over the valley between them; 1 if there is no valley.

    `profile` is the current above the blockade, from outside the base towards the tips, and `noise` that of a reading.
    """
    if len(lines := lines_in(profile, noise)) < 2:
        return 1.0
    base, excited = lines[:2]
    return separation_of(profile[base], profile[base:excited].min(), profile[excited], noise)


def base_separations(profiles: Floats, noise: float) -> Floats:
    """Return the `base_separation` of many profiles at once, which is ten times as fast as a loop.

    Args:
        profiles: one a row, each the current (A) above the blockade from outside the base towards the tips.
        noise: the standard deviation (A) of a reading.

    Returns:
        One separation for each row.
    """
    count, points = profiles.shape
    # One search serves all rows, since neither a peak nor its prominence reaches across a NaN.
    joined = np.column_stack((profiles, np.minimum(profiles.min(axis=1), 0), np.full(count, np.nan))).ravel()
    peaks, about = find_peaks(joined, prominence=_LEAST_SIGMAS * noise)
    rows, columns = np.divmod(peaks, points + 2)
    least = _LEAST_SHARE * profiles.max(axis=1, keepdims=True)
    lines = np.zeros(profiles.shape, bool)
    lines[rows, columns] = about["prominences"] >= np.minimum(_LEAST_CONTRAST * joined[peaks], least[rows, 0])
    lines &= np.logical_or.accumulate(lines & (profiles >= least), axis=1)
    passed = lines.cumsum(axis=1)
    lower = np.where(lines & (passed <= 2), profiles, np.inf).min(axis=1)
    valley = np.where(passed == 1, profiles, np.inf).min(axis=1)
    two = passed[:, -1] >= 2
    separations = np.ones(count)
    separations[two] = np.maximum(lower[two] / (np.maximum(valley[two], 0.0) + _FLOOR_SIGMAS * noise), 1.0)
    return separations
