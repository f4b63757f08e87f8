"""Find the anticrossings of a map of the current through a double dot, whose two triple points merge into one spot."""

import numpy as np
from scipy import ndimage

from spingym.scans import Floats

from ..transport.picture import Picture

# The widths (pixels) at which spots are looked for.
_WIDTHS = (0.8, 1.2, 1.8, 2.7, 4.0)
# A spot stands this many sigma above the blockade.
_LEAST_SIGMAS = 3.0
# It curves down by this share of its own height over one width, even along the line that it lies on.
_LEAST_CURVATURE = 0.012
# A width shows the spots about as clearly as the best if their curvature is this share of that.
_NEARLY = 0.8
# One cell has four corners.
_FEWEST = 4


def find_current_spots(picture: Picture) -> Floats:
    """Return (x, y) of each maximum of the current that falls off both ways, unlike a point on a Coulomb line."""
    # Each spot is measured against its own height, since the current grows by decades across a map.
    level = _LEAST_SIGMAS * picture.noise
    trials = [_spots(picture.values, width, level) for width in _WIDTHS]
    # Wider smoothing merges neighbours, so the narrowest that shows the spots about as clearly as any is best.
    clearest = max(clearness for _, clearness in trials)
    places = next(places for places, clearness in trials if clearness >= _NEARLY * clearest)
    return picture.position(places[:, ::-1]) if len(places) >= _FEWEST else np.empty((0, 2))


def _spots(values: Floats, width: float, level: float) -> tuple[np.ndarray, float]:
    """Return the row and column of the spots at one width, and their median curvature."""
    curvature = _curvature(values, width, level)
    tops = curvature == ndimage.maximum_filter(curvature, 2 * round(1.5 * width) + 1)
    tops &= (curvature > _LEAST_CURVATURE) & (ndimage.gaussian_filter(values, width / 2, mode="nearest") > level)
    return np.argwhere(tops), float(np.median(curvature[tops])) if tops.sum() >= _FEWEST else 0.0


def _curvature(values: Floats, width: float, level: float) -> Floats:
    """Return the weaker of the two downward curvatures, over one `width`, as a share of the height plus `level`."""
    smooth = ndimage.gaussian_filter(values, width, mode="mirror")
    yy, xx, xy = (ndimage.gaussian_filter(values, width, order, mode="mirror") for order in ((2, 0), (0, 2), (1, 1)))
    weaker = -(xx + yy) / 2 - np.hypot((xx - yy) / 2, xy)
    return np.maximum(weaker, 0) * width**2 / (np.abs(smooth) + level)
