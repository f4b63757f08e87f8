"""What each classifier sees of a scan. Training and inference share this, so it is part of the weights' format.

Every function takes finite readings on an even grid, of any sign, scale and offset, that are not all the same.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from scipy import ndimage

from spingym.scans import Floats

from ..images import above_floor, blurred, pointing, prominence, quantiles, resized, vertex

# The side of the picture that the double-dot network takes.
REGIME_PIXELS = 64
# The side of each of the two pictures that the blockade network takes.
BLOCKADE_PIXELS = 48
# The length of the line that the Coulomb-peak forest takes.
LINE_POINTS = 128
# A crop lies on the smallest of these canvases that holds it.
SWITCH_CANVASES = (12, 16, 32)

# Between two fields a pair may move by this many of the blockade network's pixels.
_MOST_SHIFT = 4
# Current that only the finite field shows may be lifted blockade, so it counts this little against an alignment.
_LIFTED_WEIGHT = 0.06
# Two scans that were each scaled on their own differ by up to this factor.
_MOST_GAIN = 3.0


def _compressed(image: Floats, knee: float, top: float) -> Floats:
    """Return the image on a scale that is linear below the knee and logarithmic above, and 1 at `top`."""
    return np.arcsinh(image / knee) / np.arcsinh(top / knee)


def regime_input(image: Floats) -> Floats:
    """Return a map as it is, on a logarithmic scale, and as local contrast, which shows steps on a steep background."""
    image = resized(image, *np.minimum(image.shape, REGIME_PIXELS))
    image, noise = above_floor(image if pointing(image) >= 0 else -image)
    image = resized(image, REGIME_PIXELS, REGIME_PIXELS)
    top = max(image.max(), 3 * noise)
    detail = image - blurred(image, 2.5)
    local = np.abs(blurred(np.abs(detail), 6.0)) + 0.3 * np.abs(detail).mean() + 0.3 * noise
    return np.array([image / top, _compressed(image, max(3 * noise, 0.01 * top), top), np.tanh(detail / local / 3)])


def switch_input(image: Floats) -> Floats:
    """Return a crop pixel for pixel, since any averaging would hide a jump from one reading to the next."""
    # Uneven steps would look like jumps themselves.
    rows, columns = (-(-length // SWITCH_CANVASES[-1]) for length in image.shape)
    image = image[::rows, ::columns]
    image = image if pointing(image) >= 0 else -image
    image = image - quantiles(image, 0.25)[0]
    top = max(np.abs(image).max(), 1e-300)
    size = next(size for size in SWITCH_CANVASES if size >= max(image.shape))
    canvas = np.zeros((2, size, size))
    row, column = (size - np.array(image.shape)) // 2
    canvas[:, row : row + image.shape[0], column : column + image.shape[1]] = (
        image / top,
        _compressed(image, 0.05 * top, top),
    )
    return canvas


def _matched(zero: Floats, finite: Floats) -> tuple[Floats, Floats, float]:
    """Return two scans of one frame above their floors, aligned and at one gain, and the noise of a pixel."""
    sign = 1 if pointing(zero) + pointing(finite) >= 0 else -1
    (zero, zero_noise), (finite, noise) = (
        above_floor(sign * resized(image, *np.minimum(image.shape, BLOCKADE_PIXELS))) for image in (zero, finite)
    )
    zero, finite = (resized(image, BLOCKADE_PIXELS, BLOCKADE_PIXELS) for image in (zero, finite))
    zero = _aligned(zero * _gain(zero, finite), finite)
    gain = _gain(zero, finite)
    return zero * gain, finite, max(noise, min(zero_noise, _MOST_GAIN * noise))


def _gain(zero: Floats, finite: Floats) -> float:
    """Return the typical ratio where current flows at zero field, which leaves out what is blockaded."""
    zero = blurred(zero, 1.5)
    finite = blurred(finite, 1.5)
    flowing = zero > 0.15 * zero.max()
    if not flowing.any():
        return 1.0
    ratios = finite[flowing] / zero[flowing]
    weights = zero[flowing]
    order = np.argsort(ratios)
    typical = ratios[order[np.searchsorted(np.cumsum(weights[order]), 0.4 * weights.sum())]]
    return float(np.clip(typical, 1 / _MOST_GAIN, _MOST_GAIN))


def _aligned(zero: Floats, finite: Floats) -> Floats:
    top = max(np.abs(zero).max(), np.abs(finite).max(), 1e-300)
    moving, fixed = (np.arcsinh(blurred(image, 0.8) / (0.2 * top)).astype(np.float32) for image in (zero, finite))
    excess = sliding_window_view(np.pad(moving, _MOST_SHIFT, mode="edge"), fixed.shape) - fixed
    excess = np.maximum(excess, np.float32(-np.sqrt(_LIFTED_WEIGHT)) * excess)
    costs = np.einsum("ijkl,ijkl->ij", excess, excess)
    row, column = np.unravel_index(costs[1:-1, 1:-1].argmin(), np.subtract(costs.shape, 2)) + np.array(1)
    cuts = np.array([costs[row - 1 : row + 2, column], costs[row, column - 1 : column + 2]], float)
    between = vertex(*-cuts.T)
    return ndimage.shift(zero, _MOST_SHIFT - (np.array([row, column]) + between.clip(-1, 1)), order=1, mode="nearest")


def blockade_input(zero: Floats, finite: Floats) -> Floats:
    """Return both scans on a scale that shows a faint base line, and their difference, magnified."""
    zero, finite, noise = _matched(zero, finite)
    top = max(zero.max(), finite.max(), 3 * noise)
    low, high = (_compressed(image, max(4 * noise, 0.04 * top), top) for image in (zero, finite))
    return np.array([low, high, np.tanh(4 * (high - low))])


def line_features(line: Floats) -> Floats:
    """Return what the forest asks about a plunger line: its distribution, its spectrum and its rises and falls."""
    line = resized(line[np.newaxis], 1, LINE_POINTS)[0]
    line = line if pointing(line) >= 0 else -line
    places = np.linspace(-1, 1, LINE_POINTS)
    swing = max(np.ptp(line), 1e-300)
    line = (line - line.min()) / swing
    noise = max(quantiles(np.abs(np.diff(line, 2)), 0.3)[0], 1e-4)
    level = line - np.polynomial.polynomial.polyval(places, np.polynomial.polynomial.polyfit(places, line, 2))
    power = np.abs(np.fft.rfft(level)) ** 2 + 1e-12
    bands = np.add.reduceat(power, [1, 2, 3, 5, 8, 13, 21, 34])
    features: list[ArrayLike] = [[noise, level.std(), level.std() / noise], quantiles(line, 0.1, 0.25, 0.5, 0.75, 0.9)]
    features += [bands / bands.sum(), bands / bands[-1]]
    for smooth in (line, ndimage.median_filter(line, 3), ndimage.uniform_filter1d(line, 5)):
        rise = prominence(smooth)
        crossings = np.count_nonzero(np.diff(rise > rise.max() / 2))
        features.append([rise.max(), rise.max() / noise, crossings, np.abs(np.diff(smooth)).sum()])
    return np.hstack(features)
