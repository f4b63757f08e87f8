"""Mend the rows of a map in which a switching charge has displaced the Coulomb peaks."""

import itertools

import numpy as np
from scipy.ndimage import gaussian_filter1d, shift

from spingym.scans import Floats

# A streak is at most this many rows thick. A median over twice as many rows and one more passes over it.
_THICKEST = 5
# Peaks that move by more than this many pixels from row to row cannot be followed across a streak.
_MOST_PIXELS_A_ROW = 6.0
# A row is displaced if it differs from its neighbours this many times more than rows usually do.
_OVER_USUAL = 2.0
# It must differ by this share of its peaks too, which is more than a donor's line across one of them does.
_LEAST_SHARE = 0.5


def without_streaks(image: Floats, angle: float) -> Floats:
    """Replace each displaced row by the median of the rows around it, taken along peaks at `angle` from the rows."""
    if abs(np.cos(angle)) > _MOST_PIXELS_A_ROW * abs(np.sin(angle)):
        return image
    smooth = gaussian_filter1d(image, 1.0, axis=1)
    lean = 1 / np.tan(angle)

    def moved(values: Floats, rows: int) -> Floats:
        return shift(values, (rows, rows * lean), order=1, cval=np.nan)

    # A streak starts with a jump from one row to the next, and ends with another. A donor's line makes one at most.
    jumps = np.flatnonzero(_are_displaced(smooth, moved(smooth, 1)))
    between = np.zeros(len(image), bool)
    for start, stop in itertools.pairwise(jumps):
        between[start:stop] = stop - start <= _THICKEST
    if not between.any():
        return image
    usual = np.nanmedian([moved(image, rows) for rows in range(-_THICKEST, _THICKEST + 1)], axis=0)
    displaced = between & _are_displaced(smooth, gaussian_filter1d(usual, 1.0, axis=1))
    return np.where(displaced[:, np.newaxis], usual, image)


def _are_displaced(image: Floats, expected: Floats) -> np.ndarray:
    """Say for each row whether it is far from what is expected. NaN stands for what is unknown."""
    misses = np.sqrt(np.nan_to_num((image - expected) ** 2).mean(axis=1))
    # Rows that cross more of a peak differ by more, so each miss counts as a share of what the row holds.
    shares = misses / np.maximum(image.std(axis=1), image.std() / 2)
    return shares > max(_OVER_USUAL * np.median(shares), _LEAST_SHARE)
