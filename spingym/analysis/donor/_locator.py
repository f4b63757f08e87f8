"""The charge transition locator of Severin et al. (2025)."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import convolve, gaussian_filter
from skimage.filters import threshold_otsu
from skimage.transform import hough_line, hough_line_peaks

from spingym.errors import InputError
from spingym.scans import Scan

from ._medial_axis import medial_axis
from ._transitions import Transitions

# The paper's Delta, in its pixels of 2 mV: how far along the peak both sides of an end are compared.
_DELTA = 5
# The paper's r: the least distance between two ends, in the same pixels.
_LEAST_DISTANCE = 3
# The outline is smoothed by this many pixels, so that a ragged edge grows no branches on the medial axis.
_SMOOTHING = 1.0
# The directions of the Hough transform, in steps of half a degree.
_ANGLES = np.deg2rad(np.arange(0.0, 180.0, 0.5))

_Mask: TypeAlias = NDArray[np.bool_]


def locate_transitions(scan: Scan) -> Transitions:
    """Find the ends of Coulomb peaks as published: Otsu, Hough, contours, medial axis and the end-point filter.

    Args:
        scan: a complete map with bright peaks, in pixels of about 2 mV like the paper's. `find_transitions` takes any.

    Returns:
        The ends as (x, y) in the axes' units, and the peaks' slope.
    """
    if scan.ndim != 2 or not np.isfinite(scan.values).all():
        raise InputError("The published locator needs a complete map. `find_transitions` takes maps with gaps.")
    scan = scan.ascending()
    bright = scan.values > threshold_otsu(scan.values)
    angle = _peak_angle(bright)
    if angle is None:
        return Transitions()
    skeleton = medial_axis(_outlined(bright))
    neighbours = convolve(skeleton.astype(int), np.ones((3, 3), int), mode="constant") - 1
    reach = np.rint(_DELTA * np.array([np.sin(angle), np.cos(angle)])).astype(int)
    ends: list[NDArray[np.intp]] = []
    for end in np.argwhere(skeleton & (neighbours == 1)):
        sides = np.array([end - reach, end + reach])
        if np.any(sides < 0) or np.any(sides >= bright.shape) or bright[*sides[0]] == bright[*sides[1]]:
            continue
        if all(np.hypot(*(end - other)) > _LEAST_DISTANCE for other in ends):
            ends.append(end)
    x, y = scan.x.values, scan.y.values
    slope = float(np.tan(angle) * np.mean(np.diff(y)) / np.mean(np.diff(x)))
    return Transitions(tuple((float(x[column]), float(y[row])) for row, column in ends), slope)


def _peak_angle(bright: _Mask) -> float | None:
    """Return the mean direction of the Hough lines, in pixel space."""
    if not bright.any():
        return None
    votes, angles, distances = hough_line(bright, _ANGLES)
    _, normals, _ = hough_line_peaks(votes, angles, distances, min_distance=2, min_angle=2)
    # Lines have no sense of direction, so their angles are averaged at twice their size.
    return float(np.angle(np.exp(2j * (normals + np.pi / 2)).sum()) / 2) if len(normals) else None


def _outlined(bright: _Mask) -> _Mask:
    """Return the inside of the smoothed peaks' contours at half their height."""
    return gaussian_filter(bright.astype(float), _SMOOTHING) > 0.5
