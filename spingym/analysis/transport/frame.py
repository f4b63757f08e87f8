"""Segment each blob, and give its pair a frame: a centre, a size and the side on which its tips lie."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from spingym.scans import Floats, Scan

from ._blobs import Blobs, ScaleSpace, find_blobs
from ._crossings import find_crossings
from ._lattice import find_lattice
from .picture import Picture, picture_of

# A pair ends within this many blob widths of its blob's centre.
_REACH = 3.3
# Pixels count as inside a pair from the first to the second of these shares of its typical current.
_FADE = (0.18, 0.45)
# One bright line would outshine the rest, so the outline sees no more current than this quantile of the pair's core.
_CAP_QUANTILE = 0.75
# The core lies within this many blob widths of the centre.
_CORE = 1.5
# The cap is at least this many sigma, so that it does not push a faint pair into the noise.
_CAP_SIGMAS = 12.0
# Smoothing, in blob widths, that closes the gaps between a pair's lines.
_SMOOTHING = 0.12
# A blob is part of a line, as of a single dot, if this share of its current flows on at two opposite ends of its reach.
_RIDGE = 0.85
# Unit vectors in 16 directions, and then in the 16 opposite ones.
_RING = np.array([(np.cos(turn), np.sin(turn)) for turn in np.arange(32) * np.pi / 16]).reshape(2, 16, 2)
# No pair is narrower than one pixel, whose own spread is this.
_PIXEL_VARIANCE = 1 / 12


@dataclass(frozen=True, eq=False)
class Frame:
    """Where one pair lies in a picture. Places are (column, row).

    Attributes:
        centre: of the pair's area.
        spread: the standard deviation of that area along each axis.
        pointing: above zero if the tips point towards high y and low x. Its size says how clearly.
        current: the typical current: the mean over the pair, weighted by the current itself.
        corner: the place of the first pixel of `inside`.
        inside: which pixels around the centre belong to the pair.
    """

    centre: Floats
    spread: Floats
    pointing: float
    current: float
    corner: Floats
    inside: NDArray[np.bool_]

    @property
    def side(self) -> int:
        """1 if the tips point towards high y and low x, and -1 if the other way."""
        return 1 if self.pointing >= 0 else -1


NO_PAIR = "no patch of current stands out from the noise with blockade around it"


def central_pair(scan: Scan) -> tuple[Picture, Frame] | str:
    """Return the pair nearest to the middle of a map, or the reason why there is none."""
    if isinstance(picture := picture_of(scan), str):
        return picture
    blobs = find_blobs(ScaleSpace(picture))
    middle = (np.array(picture.values.shape[::-1]) - 1) / 2
    for index in np.argsort(np.linalg.norm(blobs.centres - middle, axis=1)):
        if frame := frame_of(picture, blobs, index):
            return picture, frame
    return NO_PAIR


def frame_of(picture: Picture, blobs: Blobs, index: int) -> Frame | None:
    """Return the frame of one blob's pair, or None if no current flows there or it flows along a line."""
    blob = blobs.centres[index]
    reach = _REACH * blobs.sigma
    corner = np.maximum(np.floor(blob - reach), 0)
    left, bottom = corner.astype(int)
    right, top = np.ceil(blob + reach).astype(int) + 1
    values = picture.values[bottom:top, left:right]
    places = np.moveaxis(np.indices(values.shape)[::-1], 0, -1) + corner
    distances = np.linalg.norm(places - blob, axis=-1)
    own = distances <= reach
    others = np.concatenate((np.delete(blobs.centres, index, axis=0), blobs.cut))
    for other in others[np.abs(others - blob).max(axis=1) < 2 * reach]:
        own &= distances <= np.linalg.norm(places - other, axis=-1)
    core = np.sort(values[distances <= _CORE * blobs.sigma])
    cap = max(core[int(_CAP_QUANTILE * len(core))], _CAP_SIGMAS * picture.noise)
    width = _SMOOTHING * blobs.sigma
    smooth = ndimage.gaussian_filter([values, np.minimum(values, cap)], (0, width, width), mode="nearest")
    flowing = np.maximum(smooth - picture.noise, 0) * own
    if not flowing[1].any():
        return None
    current, level = ((flowing * smooth).sum(axis=(1, 2)) / flowing.sum(axis=(1, 2))).tolist()
    ring = np.clip(np.round(blob - corner + reach * _RING).astype(int), 0, np.array(values.shape[::-1]) - 1)
    if not blobs.joined and smooth[0, ring[..., 1], ring[..., 0]].min(axis=0).max() > _RIDGE * current:
        return None
    weights = np.clip((flowing[1] / level - _FADE[0]) / (_FADE[1] - _FADE[0]), 0, 1)
    if not (inside := weights >= 0.5).any():
        return None
    weights /= weights.sum()
    centre = np.tensordot(weights, places, 2)
    spread = np.sqrt(np.tensordot(weights, (places - centre) ** 2, 2) + _PIXEL_VARIANCE)
    # The two plungers detune in opposite senses. The third harmonic around the centre says which way a triangle points.
    turned = ((places - centre) / spread).reshape(-1, 2) @ np.array([[-1, 1], [1, 1]])
    detuning, along = (turned / np.sqrt(weights.ravel() @ turned**2 + 1e-9)).T
    pointing = float(weights.ravel() @ (detuning * (detuning**2 - 3 * along**2)))
    # Bands pull the area's centre along them.
    return Frame(blob if blobs.joined else centre, spread, pointing, current, corner, inside)


def every_pair(picture: Picture) -> tuple[list[Frame], Floats | None]:
    """Return the frame of every pair in a map, and the lattice that they form, if any."""
    space = ScaleSpace(picture)
    blobs = find_blobs(space)
    lattice = find_lattice(picture, space, blobs)
    # Blobs on a lattice are the pairs, whatever joins them.
    if lattice is None and (crossings := find_crossings(picture, space)):
        blobs = crossings
        lattice = find_lattice(picture, space, crossings)
    return frames_of(picture, blobs), lattice


def frames_of(picture: Picture, blobs: Blobs) -> list[Frame]:
    """Return the frame of each blob that has one."""
    frames = [frame for index in range(len(blobs.centres)) if (frame := frame_of(picture, blobs, index))]
    # One bias points every pair the same way.
    pointing = sum(frame.pointing for frame in frames)
    return [replace(frame, pointing=pointing) for frame in frames]
