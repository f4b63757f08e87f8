"""Find pairs of bias triangles as Laplacian-of-Gaussian blobs."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from spingym.scans import Floats

from ._picture import Picture

# Above this share of the largest current the picture is logarithmic, so that a pair's faint parts count too.
_KNEE = 0.03
# Blob widths (pixels) that are tried, up to a quarter of the map.
_LEAST_SIGMA = 1.0
_SCALES_AN_OCTAVE = 3
# A pair is made of lines, each a narrow blob of its own. This power of the width favours the whole over its parts.
_FAVOUR_WIDE = 0.4
# A blob stands this many sigma out of the noise, and has this share of the strongest one's response.
_LEAST_SIGNIFICANCE = 6.0
_LEAST_SHARE = 0.3
# A blob this many widths from the frame belongs to a pair that is mostly outside.
_EDGE = 1.2


@dataclass(frozen=True, eq=False)
class Blobs:
    """The (column, row) of each blob, strongest first, and the Gaussian width (pixels) that they share."""

    centres: Floats
    sigma: float


def find_blobs(picture: Picture) -> Blobs:
    """Return the blobs at the width of the strongest one: all pairs of one map have much the same size."""
    values = picture.values
    knee = max(_KNEE * ndimage.uniform_filter(values, 2).max(), 3 * picture.noise)
    largest = min(values.shape) / 4
    sigmas = np.geomspace(_LEAST_SIGMA, largest, 2 + int(_SCALES_AN_OCTAVE * math.log2(largest / _LEAST_SIGMA)))
    responses = _Responses(np.arcsinh(values / knee), math.ceil(largest))
    sigma = _top_of(sigmas, np.array([responses.at(sigma).max() for sigma in sigmas]) * sigmas**_FAVOUR_WIDE)
    response = responses.at(sigma)
    noise = picture.noise / knee / (math.sqrt(2 * math.pi) * sigma)
    peaks = response == ndimage.maximum_filter(response, 2 * round(sigma) + 1)
    peaks &= response > max(_LEAST_SIGNIFICANCE * noise, _LEAST_SHARE * response.max())
    centres = np.argwhere(peaks)[np.argsort(-response[peaks])][:, ::-1]
    inside = np.minimum(centres, np.array(values.shape[::-1]) - 1 - centres).min(axis=1) >= _EDGE * sigma
    return Blobs((centres[inside] if inside.any() else centres[:1]).astype(float), sigma)


class _Responses:
    """The scale-normalised Laplacian of Gaussian of an image that fades to zero outside its frame."""

    def __init__(self, image: Floats, margin: int) -> None:
        self._shape, self._margin = image.shape, margin
        ends = [fft.next_fast_len(length + 2 * margin, real=True) - length - margin for length in image.shape]
        fades = [np.interp(np.arange(-margin, n + end), [-margin, 0, n - 1, n - 1 + margin], [0, 1, 1, 0])
                 for n, end in zip(image.shape, ends, strict=True)]  # fmt: skip
        padded = np.pad(image, [(margin, end) for end in ends], mode="edge") * np.outer(*fades)
        self._squares = [(np.pi * np.arange(length) / length) ** 2 for length in padded.shape]
        self._spectrum = fft.dctn(padded) * np.add.outer(*self._squares)

    def at(self, sigma: float) -> Floats:
        blur = np.outer(*(sigma * np.exp(-squares * sigma**2 / 2) for squares in self._squares))
        return fft.idctn(self._spectrum * blur)[self._margin :, self._margin :][: self._shape[0], : self._shape[1]]


def _top_of(sigmas: Floats, strengths: Floats) -> float:
    """Return the width at which the strength peaks, between those that were tried."""
    best = int(strengths.argmax())
    if best in (0, len(sigmas) - 1):
        return float(sigmas[best])
    before, top, after = strengths[best - 1 : best + 2]
    return float(sigmas[best] * (sigmas[1] / sigmas[0]) ** ((after - before) / (2 * (2 * top - before - after))))
