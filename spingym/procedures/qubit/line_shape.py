"""Find a resonance in a few lock-in readings, where its rough width is known."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from spingym.scans import Floats

# So many centres are tried for each point, which places a line more finely than its noise does.
_CENTRES_A_POINT = 4


@dataclass(frozen=True)
class FittedLine:
    """A peak's centre, its height over the background, and that height in units of its own error."""

    centre: float
    height: float
    significance: float


def fit_bump(x: Floats, y: Floats, widths: ArrayLike) -> FittedLine:
    """Fit a Gaussian of one of these widths, on a constant, by least squares."""
    centres = np.linspace(x.min(), x.max(), _CENTRES_A_POINT * len(np.unique(x)))
    shapes = np.exp(-(((x - centres[:, np.newaxis]) / np.reshape(widths, (-1, 1, 1))) ** 2) / 2).reshape(-1, len(x))
    shapes -= shapes.mean(axis=1, keepdims=True)
    norms = np.linalg.norm(shapes, axis=1) + 1e-12
    overlaps = shapes @ y / norms
    best = int(overlaps.argmax())
    scatter = np.sqrt(max(len(y) * y.var() - overlaps[best] ** 2, 0.0) / max(len(y) - 3, 1))
    significance = overlaps[best] / scatter if scatter else 0.0
    return FittedLine(float(centres[best % len(centres)]), float(overlaps[best] / norms[best]), float(significance))
