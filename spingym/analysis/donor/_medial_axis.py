"""The medial axis of a mask. scikit-image's gives the same, but spends 50 ms on its tables at every call."""

import functools

import numba
import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

# A pixel touches its eight neighbours, those at the corners included.
_EIGHT = np.ones((3, 3), int)


@functools.cache
def _needed() -> NDArray[np.bool_]:
    """Say for each 3 x 3 pattern whether its middle must stay: it ends a line, or joins parts that would fall apart."""
    patterns = (np.arange(512)[:, np.newaxis] >> np.arange(9) & 1).reshape(-1, 3, 3)
    hollow = patterns * (np.arange(9) != 4).reshape(3, 3)
    parts, parts_if_hollow = ([ndimage.label(pattern, _EIGHT)[1] for pattern in each] for each in (patterns, hollow))
    return np.not_equal(parts, parts_if_hollow) | (patterns.sum(axis=(1, 2)) < 3)


@numba.njit(cache=True)
def _erode(mask: NDArray[np.bool_], pixels: NDArray[np.intp], needed: NDArray[np.bool_]) -> None:
    for row, column in pixels:
        pattern = 0
        for bit in range(9):
            pattern |= mask[row + bit // 3 - 1, column + bit % 3 - 1] << bit
        mask[row, column] = needed[pattern]


def medial_axis(mask: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Remove pixels from the outside in, corners last, wherever that keeps the shape in one piece."""
    depth = ndimage.distance_transform_edt(mask)[mask]
    crowding = ndimage.convolve(mask.astype(int), _EIGHT, mode="constant")[mask]
    order = np.lexsort((np.random.default_rng(0).permutation(len(depth)), -crowding, depth))
    padded = np.pad(mask, 1)
    _erode(padded, np.argwhere(mask)[order] + 1, _needed())
    return padded[1:-1, 1:-1]
