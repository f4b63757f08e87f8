"""Segment each blob, and give its pair a frame: a centre, a size and the side on which its tips lie."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from spingym.scans import Floats, Scan

from ._blobs import Blobs, find_blobs
from ._picture import Picture, picture_of

# A pair ends within this many blob widths of its blob's centre.
_REACH = 3.3
# Pixels count as inside a pair from the first to the second of these shares of its typical current.
_FADE = (0.12, 0.36)
# Smoothing, in blob widths, that closes the gaps between a pair's lines.
_SMOOTHING = 0.12
# No pair is narrower than one pixel, whose own spread is this.
_PIXEL_VARIANCE = 1 / 12


@dataclass(frozen=True, eq=False)
class Frame:
    """Where one pair lies in a picture. Places are (column, row).

    Attributes:
        centre: of the pair's area.
        spread: the standard deviation of that area along each axis.
        side: 1 if the tips point towards high y and low x, and -1 if the other way.
        current: the typical current: the mean over the pair, weighted by the current itself.
        corner: the place of the first pixel of `inside`.
        inside: which pixels around the centre belong to the pair.
    """

    centre: Floats
    spread: Floats
    side: int
    current: float
    corner: Floats
    inside: NDArray[np.bool_]


NO_PAIR = "no blob of current stands out from the noise"


def central_pair(scan: Scan) -> tuple[Picture, Frame] | str:
    """Return the pair nearest to the middle of a map, or the reason why there is none."""
    if isinstance(picture := picture_of(scan), str):
        return picture
    blobs = find_blobs(picture)
    middle = (np.array(picture.values.shape[::-1]) - 1) / 2
    for index in np.argsort(np.linalg.norm(blobs.centres - middle, axis=1)):
        if frame := frame_of(picture, blobs, index):
            return picture, frame
    return NO_PAIR


def frame_of(picture: Picture, blobs: Blobs, index: int) -> Frame | None:
    """Return the frame of one blob's pair, or None if no current flows there."""
    blob, reach = blobs.centres[index], _REACH * blobs.sigma
    corner = np.maximum(np.floor(blob - reach), 0)
    (left, bottom), (right, top) = corner.astype(int), np.ceil(blob + reach).astype(int) + 1
    smooth = ndimage.gaussian_filter(picture.values[bottom:top, left:right], _SMOOTHING * blobs.sigma, mode="nearest")
    places = np.moveaxis(np.indices(smooth.shape)[::-1], 0, -1) + corner
    distances = np.linalg.norm(places - blob, axis=-1)
    own = distances <= reach
    for other in blobs.centres[np.abs(blobs.centres - blob).max(axis=1) < 2 * reach]:
        own &= distances <= np.linalg.norm(places - other, axis=-1)
    flowing = np.maximum(smooth - picture.noise, 0) * own
    if not flowing.any():
        return None
    current = float((flowing * smooth).sum() / flowing.sum())
    weights = np.clip((flowing / current - _FADE[0]) / (_FADE[1] - _FADE[0]), 0, 1)
    if not (inside := weights >= 0.5).any():
        return None
    weights /= weights.sum()
    centre = np.tensordot(weights, places, 2)
    spread = np.sqrt(np.tensordot(weights, (places - centre) ** 2, 2) + _PIXEL_VARIANCE)
    # The two plungers detune in opposite senses, and a triangle's area tails off towards its tip.
    detuning = (places - centre) / spread @ (-1, 1)
    return Frame(centre, spread, 1 if (weights * detuning**3).sum() >= 0 else -1, current, corner, inside)


def frames_of(picture: Picture, blobs: Blobs) -> list[Frame]:
    """Return the frame of every blob in which current flows."""
    return [frame for index in range(len(blobs.centres)) if (frame := frame_of(picture, blobs, index))]
