"""Find the lattice of pairs in a wide map by autocorrelation, as in Schuff et al. (2024)."""

import numpy as np
from scipy import ndimage, signal

from spingym.learned.images import vertex
from spingym.scans import Floats

from ._blobs import Blobs, ScaleSpace
from .picture import Picture

# One cell has four corners.
_FEWEST_PAIRS = 4
# A lattice vector shifts the map onto itself at least this well, as a share of no shift at all.
_LEAST_CORRELATION = 0.2
# The sine of the least angle between the two vectors.
_LEAST_SINE = 0.5
# How well the pairs keep to the lattice, from 0 at random to 1 on its points.
_LEAST_ORDER = 0.6


def find_lattice(picture: Picture, space: ScaleSpace, blobs: Blobs) -> Floats | None:
    """Return the steps (x, y) to the next pair, first that along x and then that along y, or None with no lattice."""
    if len(blobs.centres) < _FEWEST_PAIRS:
        return None
    image = space.at(blobs.sigma)
    correlation = signal.correlate(image, image, method="fft")
    middle = np.array(image.shape) - 1
    peaks = correlation == ndimage.maximum_filter(correlation, 2 * round(blobs.sigma) + 1)
    peaks &= correlation > _LEAST_CORRELATION * correlation.max()
    places = np.argwhere(peaks[1:-1, 1:-1]) + 1
    shifts = np.array([_summit(correlation, place) - middle for place in places])[:, ::-1]
    shifts = shifts[np.argsort(np.linalg.norm(shifts, axis=1))][1:]
    directions = shifts / np.linalg.norm(shifts, axis=1, keepdims=True)
    if not len(shifts) or not (apart := np.abs(directions @ (directions[0, ::-1] * (1, -1))) > _LEAST_SINE).any():
        return None
    chosen = np.array([0, np.argmax(apart)])
    vectors = shifts[chosen[np.argsort(-np.abs(directions[chosen, 0]))]]
    # Pairs at uneven distances correlate too, but form no lattice.
    cells = (blobs.centres - blobs.centres[0]) @ np.linalg.inv(vectors)
    if np.abs(np.exp(2j * np.pi * cells).mean(axis=0)).min() < _LEAST_ORDER:
        return None
    return vectors * np.where(np.diag(vectors) < 0, -1, 1)[:, np.newaxis] * picture.pixel


def _summit(values: Floats, place: np.ndarray) -> Floats:
    """Return a peak's place between pixels, from a parabola along each axis."""
    row, column = place
    cuts = np.array([values[row - 1 : row + 2, column], values[row, column - 1 : column + 2]])
    return place + vertex(*cuts.T)
