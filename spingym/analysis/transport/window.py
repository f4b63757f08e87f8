"""Give the VAE a pair as van Esbroeck et al. (2020) did: the measured window itself, on a linear grey scale."""

import numpy as np
from numpy.random import Generator

from spingym.learned.transport import PIXELS
from spingym.scans import Floats

from .frame import Frame
from .picture import Picture
from .portrait import moved_grids

# A map that spans more of its pair's spreads than this holds more than that pair, so a window is cut out of it.
_WIDEST = 11.0
# The side of that window, in the pair's spreads.
_SIDE = 7.0
# A pair's brightest pixel carries about this many times its typical current.
_PEAK = 2.0

# The standard deviations of the augmentations. The translation is a share of the window's side.
_TRANSLATION = 0.015
# In radians.
_ROTATION = 0.03
# In e-folds.
_CONTRAST = 0.15
# As a share of the grey scale.
_NOISE = 0.01

# Each pixel's place, as a share of the window's side from its middle.
_GRID = np.stack(np.meshgrid(*[np.linspace(-0.5, 0.5, PIXELS)] * 2), axis=-1)


def raw_window(picture: Picture, frame: Frame, current: float | None = None) -> Floats:
    """Return the window around a pair as 32 x 32 values from 0, in blockade, to 1.

    White is the brightest pixel of a pair that carries `current`. Without that, it is this window's own.
    """
    return np.clip(_sample(picture, frame, _GRID) / _white(picture, frame, current), 0, 1)


def augmented_windows(picture: Picture, frame: Frame, current: float | None, count: int, rng: Generator) -> Floats:
    """Return `count` windows, each translated, rotated, and given noise and contrast at random.

    Every second one is mirrored, which exchanges the two dots. Every second two are upside down, as at the other bias.
    """
    angles = rng.normal(0, _ROTATION, count) + np.pi * (np.arange(count) // 2 % 2)
    grids = moved_grids(_GRID, angles, _TRANSLATION, rng)
    contrast = rng.lognormal(0, _CONTRAST, (count, 1, 1))
    values = contrast * _sample(picture, frame, grids) / _white(picture, frame, current)
    noise = np.abs(rng.normal(0, _NOISE, (count, 1, 1)))
    return np.clip(values + noise * rng.standard_normal(values.shape), 0, 1)


def _white(picture: Picture, frame: Frame, current: float | None) -> float:
    return _PEAK * current if current else float(_sample(picture, frame, _GRID).max())


def _sample(picture: Picture, frame: Frame, grid: Floats) -> Floats:
    extent = np.array(picture.values.shape[::-1]) - 1.0
    if (extent <= _WIDEST * frame.spread).all():
        centre = extent / 2
    else:
        centre = frame.centre
        extent = _SIDE * frame.spread
    # A finer scan is smoothed to the window's pixels, so that its lines do not alias.
    blur = 0.4 * np.maximum(extent / (PIXELS - 1) - 1, 0)
    return picture.sample(centre + extent * grid, blur=blur)
