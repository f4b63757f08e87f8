"""Check that a map is mirrored about its resonance: a spin answers alike to a detuning of either sign."""

import numpy as np

from ..confidence import CONFIDENT, above
from ..transport.picture import Picture

# The two sides share this many times more of the pattern than they differ by.
_LEAST_SHARED = 3.0
# The map is smoothed by this share of its size, so that noise and fine fringes count for little.
_BLUR = 0.015
# With fewer rows than this on one side of the resonance, the sides cannot be compared.
_FEWEST_ROWS = 3


def symmetry_confidence(picture: Picture, resonance: float) -> float:
    """Return the confidence that a picture is the same on both sides of the row at which y is `resonance`."""
    middle = (resonance - picture.y[0]) / picture.pixel[1]
    reach = int(min(middle, len(picture.y) - 1 - middle))
    if reach < _FEWEST_ROWS:
        return CONFIDENT / 2
    columns = np.arange(0, len(picture.x), 1 + len(picture.x) // 200)
    rows = middle + np.arange(-reach, reach + 1)
    blur = np.maximum(_BLUR * np.array(picture.values.shape[::-1]), 0.7)
    both = picture.sample(np.stack(np.meshgrid(columns, rows), axis=-1), blur)
    # What depends on the time alone, or tilts with the field, says nothing about a resonance.
    both = both - both.mean(axis=0)
    both -= np.outer(rows - middle, np.polyfit(rows - middle, both.mean(axis=1), 1)[0])
    shared = np.mean((both + both[::-1]) ** 2) / 4
    differing = np.mean((both - both[::-1]) ** 2) / 4
    # Smoothed noise falls half to each.
    noise = picture.noise**2 / (4 * np.pi * blur.prod()) / 2
    return above(shared - noise, _LEAST_SHARED * max(differing - noise, 1e-3 * shared))
