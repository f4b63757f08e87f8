"""Turn a transport map into a picture: current above the blockade, positive, with its noise."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from spingym.learned.images import MEDIAN_IN_SIGMA, scatter
from spingym.scans import Floats, Scan
from spingym.scans.gaps import nearest_readings

from ..line import require_axes

# A map with fewer pixels than this along an axis cannot show a shape.
FEWEST_PIXELS = 6
# Noise is taken to be at least this share of the range, so that rounding makes no features.
_LEAST_NOISE = 1e-4
# A reading this many times beyond all eight of its neighbours, and the rest of the map, is a glitch.
_GLITCH = 4.0
# No more than this share of the readings are glitches.
_MOST_GLITCHES = 0.02


@dataclass(frozen=True, eq=False)
class Picture:
    """A map on rising axes. `values` is the size of the current above the blockade, and `noise` its scatter.

    `sign` is 1 if the triangles read above the blockade, and -1 if below.
    """

    values: Floats
    x: Floats
    y: Floats
    noise: float
    sign: int
    background: float

    def position(self, pixels: ArrayLike) -> Floats:
        """Return (x, y) in the axes' units for (column, row), along the last dimension."""
        return np.asarray(pixels) * self.pixel + (self.x[0], self.y[0])

    @property
    def pixel(self) -> Floats:
        """The step along x and along y."""
        return np.array([(axis[-1] - axis[0]) / (len(axis) - 1) for axis in (self.x, self.y)])

    def sample(self, pixels: Floats, blur: ArrayLike = 0.0) -> Floats:
        """Return the values at (column, row), blurred by so many columns and rows. Past the frame, it continues."""
        values = ndimage.gaussian_filter(self.values, np.broadcast_to(blur, 2)[::-1], mode="nearest")
        return ndimage.map_coordinates(values, (pixels[..., 1], pixels[..., 0]), order=1, mode="nearest")


def picture_of(scan: Scan) -> Picture | str:
    """Return the picture of a map, or the reason why it has none."""
    require_axes(scan, 2, "Finding bias triangles")
    scan = scan.ascending()
    taken = np.isfinite(scan.values) & np.isfinite(scan.x.values) & np.isfinite(scan.y.values)[:, np.newaxis]
    rows, columns = taken.any(axis=1), taken.any(axis=0)
    x, y = scan.x.values[columns], scan.y.values[rows]
    if min(len(set(x.tolist())), len(set(y.tolist()))) < FEWEST_PIXELS:
        return f"the map has readings in fewer than {FEWEST_PIXELS} rows or columns"
    values = nearest_readings(scan.values[rows][:, columns], ~taken[rows][:, columns])
    even_x, even_y = (np.linspace(axis[0], axis[-1], len(axis)) for axis in (x, y))
    values = _without_glitches(_resampled(_resampled(values, x, even_x).T, y, even_y).T)
    ordered = np.sort(values, axis=None)
    low, middle, high = (_quantile(ordered, share) for share in (0.001, 0.5, 0.999))
    if (span := ordered[-1] - ordered[0]) <= 1e-12 * max(-ordered[0], ordered[-1]):
        return "the signal is constant"
    sign = 1 if high - middle >= middle - low else -1
    values = sign * values
    ordered = sign * ordered[::sign]
    noise = max(scatter(values), _LEAST_NOISE * span)
    # The blockade is the floor of the map, however little of it the triangles leave.
    floor = ordered[ordered <= _quantile(ordered, 0.1) + 3 * noise]
    background = _quantile(floor, 0.5)
    noise = max(noise, (background - _quantile(floor, 0.25)) / MEDIAN_IN_SIGMA)
    return Picture(values - background, even_x, even_y, noise, sign, sign * background)


def _quantile(ordered: Floats, share: float) -> float:
    """Return a quantile of sorted values. On a small map, numpy's own takes longer than all the rest."""
    index, rest = divmod(share * (len(ordered) - 1), 1)
    return float((1 - rest) * ordered[int(index)] + rest * ordered[min(int(index) + 1, len(ordered) - 1)])


def _median(values: Floats) -> float:
    return _quantile(np.sort(values, axis=None), 0.5)


def _resampled(values: Floats, setpoints: Floats, even: Floats) -> Floats:
    if np.abs(setpoints - even).max() < 0.25 * (even[1] - even[0]):
        return values
    return np.array([np.interp(even, setpoints, row) for row in values])


def _without_glitches(values: Floats) -> Floats:
    size = np.abs(values - _median(values))
    ordered = np.sort(size, axis=None)
    if ordered[-1] <= _GLITCH * ordered[-1 - math.ceil(_MOST_GLITCHES * size.size)]:
        return values
    ring = np.ones((3, 3), bool)
    ring[1, 1] = False
    glitches = size > _GLITCH * ndimage.maximum_filter(size, footprint=ring, mode="mirror")
    glitches &= size > _GLITCH * size[~glitches].max()
    return np.where(glitches, ndimage.median_filter(values, 3), values) if glitches.any() else values
