"""Tell from the texture of a whole map whether it is one of current, and whether that flows through a single dot."""

import numpy as np
from scipy import ndimage

from spingym.scans import Floats

from ..confidence import above
from ._checks import edge_directions
from .picture import Picture

# A current reaches this many times further above its median than below it, since blockade is a floor.
_ONE_SIDED = 1.8
# In a map of peaks, the troughs of the detail weigh less than this share of its crests. For steps the share is 1.
_MOST_EDGES = 0.6
# The detail is that of a map of about this many pixels a side.
_DETAIL_PIXELS = 130
# Gradients along x and y correlate by 1 on one family of falling lines. A second family brings that below this.
_ONE_FAMILY = 0.8
# An open channel carries this share of the map's largest current even in its valleys.
_OPEN_CURRENT = 0.1
# The valleys are looked for in windows of which this many fit along each axis.
_OPEN_WINDOWS = 8

ONE_DOT = "the map shows one family of parallel lines, as a single dot does"


def is_transport(picture: Picture) -> bool:
    """Say whether a map rests on a floor and shows peaks, as a current does. A charge sensor shows steps."""
    lowest, middle, highest = np.quantile(picture.values, [0.01, 0.5, 0.99])
    return bool(highest - middle > _ONE_SIDED * (middle - lowest) and _sharp_edges(picture) < _MOST_EDGES)


def open_share(picture: Picture) -> float:
    """Return the share of a map of current in which the channel is open, with no blockade between the peaks."""
    window = np.maximum(np.array(picture.values.shape) // _OPEN_WINDOWS, 3)
    valleys = ndimage.grey_opening(picture.values, tuple(window))
    return float(np.mean(valleys > _OPEN_CURRENT * np.quantile(picture.values, 0.99)))


def _sharp_edges(picture: Picture) -> float:
    """Return 0 if the fine structure of a map is peaks, and more the more of it is steps."""
    detail = _detail(picture)
    # Beside a step the detail swings as far down as up. A peak's top outweighs the troughs beside it.
    return float(np.mean(np.minimum(detail, 0) ** 4) / (np.mean(np.maximum(detail, 0) ** 4) + 1e-300))


def _detail(picture: Picture) -> Floats:
    """Return the map without its noise and its slow background, on a scale of 1."""
    blur = np.maximum(np.array(picture.values.shape) / _DETAIL_PIXELS, 0.7)
    smooth = ndimage.gaussian_filter(picture.values / np.ptp(picture.values), blur, mode="nearest")
    return (smooth - ndimage.gaussian_filter(smooth, 3 * blur, mode="nearest"))[2:-2, 2:-2]


def one_dot_confidence(picture: Picture) -> float:
    """Return the confidence that a map of current shows one family of falling lines, and so a single dot."""
    if not is_transport(picture):
        return 0.0
    falling = edge_directions(_detail(picture))[0]
    return above(falling / (1 - falling + 1e-9), _ONE_FAMILY / (1 - _ONE_FAMILY))
