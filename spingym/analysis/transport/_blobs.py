"""Find pairs of bias triangles as Laplacian-of-Gaussian blobs."""

import functools
import math
from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from spingym.learned.images import vertex
from spingym.scans import Floats

from .picture import Picture

# Above this share of the largest current the picture is logarithmic, so that a pair's faint parts count too.
_KNEE = 0.03
# The narrowest blob width (pixels) that is tried. The widest is a quarter of the map.
_LEAST_SIGMA = 1.0
# The response changes slowly with the width, so a parabola through three widths an octave finds its peak.
_SCALES_AN_OCTAVE = 3
# A pair is made of lines, each a narrow blob of its own. This power of the width favours the whole over its parts.
_FAVOUR_WIDE = 0.4
# A blob stands this many sigma out of the noise.
LEAST_SIGNIFICANCE = 6.0
# It has this share of the strongest one's response, which is logarithmic in the current.
_LEAST_SHARE = 0.3
# A blob this many widths from the frame belongs to a pair that is mostly outside.
_EDGE = 1.2
# Blobs this many widths apart touch.
_TOUCHING = 3.2
# At a small bias a pair's two triangles lie apart, by up to this many widths.
_TWINS = 7.0
# Such twins lie on a rising line: the product of its cosine and its sine is at least this.
_LEAST_RISE = 0.2
# Their distance is at most this share of that to any third blob.
_NEARER = 0.7
# No more blobs than this, the strongest, are kept.
MOST_BLOBS = 1000


@dataclass(frozen=True, eq=False)
class Blobs:
    """Places are (column, row).

    Attributes:
        centres: of each pair's blob, strongest first.
        sigma: the Gaussian width (pixels) that they share.
        cut: the blobs of pairs that lie mostly outside the frame.
        joined: whether bands of current join the pairs.
    """

    centres: Floats
    sigma: float
    cut: Floats = field(default_factory=lambda: np.empty((0, 2)))
    joined: bool = False


class ScaleSpace:
    """The scale-normalised Laplacian of Gaussian of a picture that fades to zero outside its frame.

    Attributes:
        image: the picture on a scale that is linear near the blockade, and logarithmic above.
        noise: of one pixel of that, in the blockade.
    """

    def __init__(self, picture: Picture) -> None:
        knee = max(_KNEE * ndimage.uniform_filter(picture.values, 2).max(), 3 * picture.noise)
        self.image = np.arcsinh(picture.values / knee)
        self.noise = picture.noise / knee
        largest = min(self.image.shape) / 4
        self._sigmas = _widths(largest)
        (self._rows, rows), (self._columns, columns) = (_cosines(n, math.ceil(largest)) for n in self.image.shape)
        spectrum = rows @ self.image @ columns.T
        self._squares = [(np.pi * np.arange(length) / length) ** 2 for length in spectrum.shape]
        self._spectrum = spectrum * np.add.outer(*self._squares)
        self._strengths = np.array([self.at(sigma).max() for sigma in self._sigmas])

    def at(self, sigma: float) -> Floats:
        """Return the response at one width."""
        # Waves shorter than this are blurred to under a millionth.
        high, wide = (math.ceil(min(1.7 / sigma, 1) * len(squares)) for squares in self._squares)
        rows = self._rows[:, :high] * np.exp(self._squares[0][:high] * (-(sigma**2) / 2))
        columns = self._columns[:, :wide] * np.exp(self._squares[1][:wide] * (-(sigma**2) / 2))
        return sigma**2 * (rows @ self._spectrum[:high, :wide] @ columns.T)

    def best_width(self, favour_wide: float = _FAVOUR_WIDE, least: float = 0.0) -> float:
        """Return the width at which the response peaks, between those that were tried from `least` up."""
        tried = self._sigmas >= min(least, self._sigmas[-1])
        sigmas = self._sigmas[tried]
        strengths = self._strengths[tried] * sigmas**favour_wide
        best = int(strengths.argmax())
        if best in (0, len(sigmas) - 1):
            return float(sigmas[best])
        return float(sigmas[best] * (sigmas[1] / sigmas[0]) ** vertex(*strengths[best - 1 : best + 2]))


@functools.lru_cache(8)
def _widths(largest: float) -> Floats:
    return np.geomspace(_LEAST_SIGMA, largest, 2 + int(_SCALES_AN_OCTAVE * math.log2(largest / _LEAST_SIGMA)))


@functools.lru_cache(8)
def _cosines(length: int, margin: int) -> tuple[Floats, Floats]:
    """Return the matrices from a cosine spectrum to pixels, and from pixels, with a fading margin, to the spectrum."""
    padded = length + 2 * margin
    waves = np.cos(np.pi * np.outer(np.arange(padded) + 0.5, np.arange(padded)) / padded) * math.sqrt(2 / padded)
    waves[:, 0] /= math.sqrt(2)
    inside = waves[margin:-margin]
    fade = np.arange(margin) / margin
    forward = inside.copy()
    forward[0] += fade @ waves[:margin]
    forward[-1] += fade[::-1] @ waves[-margin:]
    return inside, forward.T


def find_blobs(space: ScaleSpace, least_width: float = 0.0) -> Blobs:
    """Return the blobs at the width of the strongest one: all pairs of one map have much the same size.

    Widths below `least_width` (pixels) are not tried.
    """
    sigma = space.best_width(least=least_width)
    response = space.at(sigma)
    noise = space.noise / (math.sqrt(2 * math.pi) * sigma)
    peaks = response == ndimage.maximum_filter(response, 2 * round(sigma) + 1)
    peaks &= response > max(LEAST_SIGNIFICANCE * noise, _LEAST_SHARE * response.max())
    centres = np.argwhere(peaks)[np.argsort(-response[peaks])[:MOST_BLOBS], ::-1].astype(float)
    inside = np.minimum(centres, np.array(response.shape[::-1]) - 1 - centres).min(axis=1) >= _EDGE * sigma
    inside[:1] |= not inside.any()
    whole, sigma = _merged(centres[inside], sigma)
    apart = np.linalg.norm(centres[~inside, np.newaxis] - whole, axis=2).min(axis=1, initial=np.inf) > 2 * sigma
    return Blobs(whole, sigma, centres[~inside][apart])


def _merged(centres: Floats, sigma: float) -> tuple[Floats, float]:
    """Make one blob of every two that belong to one pair, and widen the blobs to match.

    Each plunger pulls on both dots, so the way to the next pair falls, while that from triangle to triangle rises.
    """
    if len(centres) < 2:
        return centres, sigma
    distances, nearest = (part[:, 1:] for part in KDTree(centres).query(centres, 3))
    own = np.arange(len(centres))
    other = nearest[:, 0]
    apart = distances[:, 0]
    way = (centres[other] - centres) / apart[:, np.newaxis]
    twins = (way.prod(axis=1) > _LEAST_RISE) & (apart < _TWINS * sigma)
    parts = (twins | (apart < _TOUCHING * sigma)) & (apart < _NEARER * distances[:, 1])
    parts &= parts[other] & (other[other] == own)
    merged = np.where(parts[:, np.newaxis], (centres + centres[other]) / 2, centres)[~parts | (own < other)]
    return merged, math.hypot(sigma, float(np.median(apart * parts)) / 3)
