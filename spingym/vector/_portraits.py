"""Frame the pair in each of a stack of centred scans, and cut out its portrait for the VAE.

This does to all scans at once what `central_pair` and `portrait` of `spingym.analysis.transport` do to one, and their
comments explain each step. It leaves out their search for blobs, since each scan has its pair in the middle.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from spingym.learned.images import MEDIAN_IN_SIGMA
from spingym.learned.transport import PIXELS

Images = NDArray[np.float32]

# The blob of a pair that fills its window is 6.5 to 8 pixels wide.
_BLOB_WIDTH = 7.7
# The outline sees no more current than this quantile of that within 1.5 blob widths of the centre,
_CAP_QUANTILE = 0.75
# or else than so many sigma of noise.
_CAP_SIGMAS = 12.0
# Pixels count as inside a pair from the first to the second of these shares of its typical current.
_FADE_IN = (0.18, 0.45)
# A portrait reaches this many of its pair's spreads from the centre.
_REACH = 3.2
# Outside its map, it fades within this many spreads.
_FADE_OUT = 0.4
# Its grey scale is logarithmic between these shares of a good pair's current.
_GREY = (0.02, 12.0)

_PLACES = np.arange(PIXELS, dtype=np.float32)
# The pixels from which the cap on the current is taken.
_CORE = np.hypot.outer(_PLACES - _PLACES.mean(), _PLACES - _PLACES.mean()) <= 1.5 * _BLOB_WIDTH
# Smoothing by 0.12 blob widths along one axis, as a matrix.
_SMOOTHING = ndimage.gaussian_filter1d(np.eye(PIXELS, dtype=np.float32), 0.12 * _BLOB_WIDTH, axis=0, mode="nearest")


def _each(values: NDArray) -> NDArray:
    """Return one number an image, in the shape that broadcasts over its pixels."""
    return values[:, np.newaxis, np.newaxis]


def above_blockade(scans: Images, noise: NDArray) -> tuple[Images, NDArray, NDArray]:
    """Return scans of positive current less their floor, that floor, and the scatter of the pixels on it."""
    ordered = np.sort(scans.reshape(len(scans), -1), axis=1)
    tenth = ordered[:, ordered.shape[1] // 10]
    on_floor = (ordered <= (tenth + 3 * noise)[:, np.newaxis]).sum(axis=1)
    every = np.arange(len(scans))
    floor = ordered[every, on_floor // 2]
    scatter = np.maximum(noise, (floor - ordered[every, on_floor // 4]) / MEDIAN_IN_SIGMA)
    return scans - _each(floor), floor, scatter.astype(np.float32)


def portraits(values: Images, noise: NDArray) -> tuple[Images, NDArray]:
    """Return the portrait of each scan's pair, and its typical current. That is 0 where none flows.

    Args:
        values: the current above the blockade, as a share of a good pair's.
        noise: of a pixel in each scan, in the same unit.
    """
    core = np.sort(values[:, _CORE], axis=1)
    cap = np.maximum(core[:, int(_CAP_QUANTILE * core.shape[1])], _CAP_SIGMAS * noise)
    smooth = _SMOOTHING @ np.stack((values, np.minimum(values, _each(cap)))) @ _SMOOTHING.T
    flowing = np.maximum(smooth - _each(noise), 0)
    current, level = (flowing * smooth).sum(axis=(2, 3)) / (flowing.sum(axis=(2, 3)) + 1e-20)
    weights = np.clip((flowing[1] / _each(level + 1e-20) - _FADE_IN[0]) / (_FADE_IN[1] - _FADE_IN[0]), 0, 1)
    weights /= _each(weights.sum(axis=(1, 2)) + 1e-20)

    # Along x and along y: the centre and the spread of the pair's area, and each pixel's place in spreads.
    profiles = np.stack((weights.sum(axis=1), weights.sum(axis=2)))
    centres = (profiles @ _PLACES)[..., np.newaxis]
    # A pixel's own width adds a variance of 1/12.
    spreads = np.sqrt((profiles * (_PLACES - centres) ** 2).sum(axis=2, keepdims=True) + 1 / 12)
    x, y = (_PLACES - centres) / spreads
    detuning = y[:, :, np.newaxis] - x[:, np.newaxis]
    along = y[:, :, np.newaxis] + x[:, np.newaxis]
    detuning /= np.sqrt(_each((weights * detuning**2).sum(axis=(1, 2))) + 1e-9)
    along /= np.sqrt(_each((weights * along**2).sum(axis=(1, 2))) + 1e-9)
    pointing = (weights * detuning * (detuning**2 - 3 * along**2)).sum(axis=(1, 2))
    side = np.where(pointing >= 0, 1, -1).astype(np.float32)[:, np.newaxis]

    # The portrait's grid lies along the axes, so sampling it is one matrix for the columns and one for the rows.
    wanted = centres + side * spreads * np.linspace(-_REACH, _REACH, PIXELS, dtype=np.float32)
    within = np.clip(wanted, 0, PIXELS - 1)
    fade = np.exp(-(((wanted - within) / (_FADE_OUT * spreads)) ** 2))
    columns, rows = np.maximum(1 - np.abs(within[..., np.newaxis] - _PLACES), 0) * fade[..., np.newaxis]
    sampled = rows @ values @ columns.transpose(0, 2, 1)
    grey = np.arcsinh(sampled / _GREY[0]) / np.float32(np.arcsinh(_GREY[1] / _GREY[0]))
    return np.clip(grey, 0, 1), current
