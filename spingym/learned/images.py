"""Resample and blur small images by cached matrices, and find a map's floor, sign and noise."""

import functools
from typing import Any

import numpy as np

from spingym.scans import Floats

# Half of normal deviates lie within this many sigma of zero.
MEDIAN_IN_SIGMA = 0.6745
# Noise is taken to be at least this share of the range, so that rounding makes no features.
_LEAST_NOISE = 1e-3


@functools.lru_cache(512)
def resampler(old: int, new: int) -> Floats:
    """Return the matrix that interpolates linearly towards more pixels, and averages towards fewer."""
    centres = np.clip((np.arange(new) + 0.5) * old / new - 0.5, 0, old - 1)
    reach = max(old / new, 1.0)
    weights = np.clip((reach + 1) / 2 - np.abs(np.arange(old) - centres[:, np.newaxis]), 0, 1)
    return weights / weights.sum(axis=1, keepdims=True)


@functools.lru_cache(256)
def _smoother(length: int, sigma: float) -> Floats:
    """Fit a local straight line under Gaussian weights, so that a slope passes unchanged right up to the frame."""
    offsets = np.arange(length) - np.arange(length)[:, np.newaxis]
    weights = np.exp(-np.minimum((offsets / sigma) ** 2 / 2, 50))
    first, second = ((weights * offsets**power).sum(axis=1, keepdims=True) for power in (1, 2))
    weights *= second - first * offsets + 1e-12
    return weights / weights.sum(axis=1, keepdims=True)


def resized(image: Floats, rows: int, columns: int) -> Floats:
    """Return the image with another number of pixels over the same frame."""
    return resampler(image.shape[0], rows) @ image @ resampler(image.shape[1], columns).T


def blurred(image: Floats, sigma: float) -> Floats:
    """Return the image smoothed over `sigma` pixels."""
    return _smoother(image.shape[0], sigma) @ image @ _smoother(image.shape[1], sigma).T


def quantiles(values: Floats, *shares: float) -> Floats:
    """Return the nearest order statistics, which is much quicker than `np.quantile` on a small image."""
    return np.sort(values, axis=None)[[round(share * (values.size - 1)) for share in shares]]


def prominence(line: Floats) -> Floats:
    """Return how far each reading stands above the lowest one on either side of it."""
    return np.minimum(line - np.minimum.accumulate(line), line - np.minimum.accumulate(line[::-1])[::-1])


def pointing(image: Floats) -> float:
    """Return a number above zero if the features rise from a floor, and below zero if they hang from a ceiling."""
    lowest, low, middle, high, highest = quantiles(image, 0.002, 0.05, 0.5, 0.95, 0.998)
    return float(lowest + low + high + highest - 4 * middle)


def scatter(image: Floats) -> float:
    """Return the noise of one pixel, from mixed differences where little current flows."""
    rows = image[1:] - image[:-1]
    mixed = np.abs(rows[:, 1:] - rows[:, :-1])
    level = image[1:] + image[:-1]
    level = level[:, 1:] + level[:, :-1]
    return float(quantiles(mixed[level <= quantiles(level, 0.5)], 0.5)[0]) / (2 * MEDIAN_IN_SIGMA)


def above_floor(image: Floats) -> tuple[Floats, float]:
    """Return an image whose features rise, less the level of Coulomb blockade, and its noise."""
    noise = max(scatter(image), _LEAST_NOISE * float(np.ptp(image)), 1e-300)
    floor = image[image <= quantiles(image, 0.1)[0] + 3 * noise]
    return image - quantiles(floor, 0.5)[0], noise


def vertex(before: Any, top: Any, after: Any) -> Any:
    """Return how far past the middle of three evenly spaced values the parabola through them peaks, in steps."""
    return (after - before) / np.maximum(2 * (2 * top - before - after), 1e-300)
