"""Find pairs that bands of cotunnelling current join into a net: they lie where two bands cross."""

import numpy as np
from scipy import ndimage
from skimage.morphology import reconstruction

from spingym.scans import Floats

from ._blobs import LEAST_SIGNIFICANCE, MOST_BLOBS, Blobs, ScaleSpace
from .picture import Picture

# Bands count from this many sigma of noise.
_BAND_SIGMAS = 3.0
# In a quiet map they count from this share of the largest current, below which the pairs' own tails lie.
_BAND_SHARE = 0.003
# Up to this many sigma the blockade is taken as flat, since noise that is smooth over pixels has meshes of its own.
_FLOOR_SIGMAS = 1.0
# A mesh of the net is this many e-folds darker than its rim.
_DEPTH = 0.4
# It covers this many squared blob widths, which a gap inside one pair does not.
_LEAST_AREA = 1.5
# The gap between two lines of one pair is a dark strip too, but its x and y correlate by more than this.
_MOST_CORRELATION = 0.5
# Blobs narrower than this (pixels) are the grain of the map.
_LEAST_WIDTH = 2.0
# Meshes cover at least this share of a map.
_LEAST_COVER = 0.025
# Pairs that touch make one blob. This share of its width parts them.
_FINER = 0.48
# A crossing has this share of the strongest one's response.
_LEAST_SHARE = 0.25
# A crossing this many widths from the frame belongs to a pair that the frame cuts.
_EDGE = 2.3


def find_crossings(picture: Picture, space: ScaleSpace) -> Blobs | None:
    """Return the crossings, or None if the current encloses no blockaded cell.

    A band is a ridge, to which the Laplacian responds. The determinant of the Hessian needs curvature both ways.
    """
    width = space.best_width(0.0)
    if width < _LEAST_WIDTH or _mesh_cover(picture, width) < _LEAST_COVER:
        return None
    sigma = _FINER * width
    # The two plungers' lever arms differ, and so do the pair's height and width.
    steepness = [np.std(_derivative(space.image, np.full(2, sigma / 2), order)) for order in ((2, 0), (0, 2))]
    sigmas = sigma * np.sqrt(np.prod(steepness)) / steepness
    yy, xx, xy = (_derivative(space.image, sigmas, order) for order in ((2, 0), (0, 2), (1, 1)))
    response = np.sqrt(np.maximum(xx * yy - xy**2, 0)) * (xx < 0)
    peaks = response == ndimage.maximum_filter(response, 2 * np.round(1.5 * sigmas).astype(int) + 1)
    peaks &= response > max(_LEAST_SHARE * response.max(), LEAST_SIGNIFICANCE * space.noise / (4 * sigma))
    places = np.argwhere(peaks)[np.argsort(-response[peaks])[:MOST_BLOBS]]
    whole = (np.minimum(places, np.array(response.shape) - 1 - places) >= _EDGE * sigmas).all(axis=1)
    centres = places[:, ::-1].astype(float)
    return Blobs(centres[whole], sigma, centres[~whole], joined=True) if whole.any() else None


def _derivative(image: Floats, sigmas: Floats, order: tuple[int, int]) -> Floats:
    return ndimage.gaussian_filter(image, sigmas, order, mode="nearest") * np.prod(sigmas**order)


def _mesh_cover(picture: Picture, width: float) -> float:
    """Return the share of the map that is blockaded and enclosed by current."""
    smooth = ndimage.gaussian_filter(picture.values, max(width / 8, 0.7), mode="nearest")
    image = np.arcsinh(
        np.maximum(smooth - _FLOOR_SIGMAS * picture.noise, 0)
        / max(_BAND_SIGMAS * picture.noise, _BAND_SHARE * smooth.max())
    )
    flooded = np.pad(np.full(np.subtract(image.shape, 2), image.max()), 1)
    labels = ndimage.label(reconstruction(np.maximum(flooded, image), image, "erosion") - image > _DEPTH)[0]
    cover = 0
    for places in ndimage.value_indices(labels, ignore_value=0).values():
        if len(places[0]) >= max(_LEAST_AREA * width**2, 4):
            (tall, both), (_, wide) = np.cov(places)
            cover += len(places[0]) * (both < _MOST_CORRELATION * np.sqrt(tall * wide))
    return cover / image.size
