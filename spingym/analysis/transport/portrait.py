"""Cut a pair out of its picture as the VAE takes it, and augment it as van Esbroeck et al. (2020) did."""

import numpy as np
from numpy.random import Generator

from spingym.learned.transport import PIXELS
from spingym.scans import Floats

from .frame import Frame
from .picture import Picture

# A portrait reaches this many of its pair's spreads from the centre: the triangles, and the lines that leave them.
_REACH = 3.2
# Outside its map, a portrait fades within this many spreads.
_FADE = 0.4
# The grey scale is logarithmic above this share of a good pair's current, so that it shows cotunnelling.
_DARKEST = 0.02
# This multiple of a good pair's current is white.
_BRIGHTEST = 12.0

# The standard deviations of the augmentations. The translation is in spreads.
_TRANSLATION = 0.03
# In radians.
_ROTATION = 0.03
# In e-folds.
_CONTRAST = 0.08
# As a share of a good pair's current.
_NOISE = 0.004

# Each pixel's place, in spreads from the pair's centre.
_GRID = np.stack(np.meshgrid(*[np.linspace(-_REACH, _REACH, PIXELS)] * 2), axis=-1)


def portrait(picture: Picture, frame: Frame, current: float | None = None) -> Floats:
    """Return 32 x 32 values from 0 to 1, with the pair centred, at a fixed size, and its tips to the upper left.

    `current` is the typical current of a good pair. Without it brightness is left out, and only the shape counts.
    """
    return _grey(_sample(picture, frame, _GRID) / (current or frame.current))


def augmented(picture: Picture, frame: Frame, current: float | None, count: int, rng: Generator) -> Floats:
    """Return `count` portraits, each translated, rotated, and given noise and contrast at random.

    Every second one is mirrored, which exchanges the two dots.
    """
    grids = moved_grids(_GRID, rng.normal(0, _ROTATION, count), _TRANSLATION, rng)
    values = _sample(picture, frame, grids) / (current or frame.current) * rng.lognormal(0, _CONTRAST, (count, 1, 1))
    return _grey(values + np.abs(rng.normal(0, _NOISE, (count, 1, 1))) * rng.standard_normal(values.shape))


def moved_grids(grid: Floats, angles: Floats, translation: float, rng: Generator) -> Floats:
    """Return a copy of a grid for each angle, turned by it and shifted at random. Every second one is mirrored."""
    turns = np.array([[np.cos(angles), np.sin(angles)], [-np.sin(angles), np.cos(angles)]]).transpose(2, 0, 1)
    grids = grid @ turns[:, np.newaxis] + rng.normal(0, translation, (len(angles), 1, 1, 2))
    # The mirror is the detuning axis, which keeps the tips where they are.
    grids[1::2] = -grids[1::2, ..., ::-1]
    return grids


def _sample(picture: Picture, frame: Frame, grid: Floats) -> Floats:
    # With no blur the lines of a finely measured pair would alias, and with more, the pair's own would not show.
    step = frame.spread * 2 * _REACH / (PIXELS - 1)
    places = frame.centre + frame.side * frame.spread * grid
    # What lies on the map's edge would otherwise run on as streaks, which look like cotunnelling.
    outside = np.maximum(np.maximum(-places, places - picture.values.shape[::-1] + 1), 0) / (_FADE * frame.spread)
    return picture.sample(places, blur=0.18 * step) * np.exp(-(outside[..., 0] ** 2) - outside[..., 1] ** 2)


def _grey(values: Floats) -> Floats:
    return np.clip(np.arcsinh(values / _DARKEST) / np.arcsinh(_BRIGHTEST / _DARKEST), 0, 1)
