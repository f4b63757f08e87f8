"""Ask the classifiers about a scan: Coulomb peaks, a double dot, a charge switch."""

import functools
import os
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from spingym.learned.qubit import Classifiers
from spingym.learned.qubit.inputs import LINE_POINTS
from spingym.scans import Scan

from ..line import clean_line, roughness
from ..transport.picture import Picture, picture_of

Weights = str | os.PathLike[str] | None

_FEWEST_POINTS = 16
# Interpolation makes the noise of a short line look like peaks, so such a line must swing by this many sigma.
_LEAST_SWING = 8.0
# A pair stands at least this many sigma out of the noise, over a few pixels.
_LEAST_CURRENT = 3.0


@dataclass(frozen=True)
class Regime:
    """Whether a plunger map shows a double dot, as opposed to one dot, an open channel or no current.

    Attributes:
        reason: why the map could not be judged, if so. Its probability is then 0.
    """

    double_dot: bool = False
    probability: float = 0.0
    reason: str | None = None


_shipped = functools.cache(Classifiers)


def classifiers(weights: Weights) -> Classifiers:
    """Return the classifiers in a folder, or the shipped ones."""
    return _shipped() if weights is None else Classifiers(weights)


def shows_current(picture: Picture) -> bool:
    """Say whether there is anything in a map but noise."""
    return bool(ndimage.uniform_filter(picture.values, 3).max() > _LEAST_CURRENT * picture.noise)


def coulomb_peak_probability(line: Scan, *, weights: Weights = None) -> float:
    """Return the chance that a plunger line crosses a Coulomb peak, by the random forest.

    Args:
        line: the current along a line that spans one to ten peaks.
        weights: a folder that `spingym train` wrote, in place of the shipped weights.
    """
    x, y = clean_line(line, "Looking for Coulomb peaks")
    if len(x) < _FEWEST_POINTS or np.ptp(y) <= 1e-12 * np.abs(y).max():
        return 0.0
    if len(x) < LINE_POINTS and np.ptp(y) < _LEAST_SWING * roughness(x, y):
        return 0.0
    return classifiers(weights).coulomb_peaks(np.interp(np.linspace(x[0], x[-1], len(x)), x, y / np.ptp(y)))


def find_regime(scan: Scan, *, weights: Weights = None) -> Regime:
    """Say whether a map against two plungers shows a double dot: a lattice of triple points or of bias triangles.

    Args:
        scan: the map, with up to about 15 charges a side.
        weights: a folder that `spingym train` wrote, in place of the shipped weights.
    """
    if isinstance(picture := picture_of(scan), str):
        return Regime(reason=picture)
    probability = classifiers(weights).double_dot(picture.values)
    return Regime(probability > 0.5, probability)


def switch_probability(scan: Scan, *, weights: Weights = None) -> float:
    """Return the chance that a charge trap switched to and fro while one pair of bias triangles was scanned.

    Args:
        scan: a crop around the pair, with x as the fast axis. Pixels that were not measured hold NaN or a constant.
        weights: a folder that `spingym train` wrote, in place of the shipped weights.
    """
    if isinstance(picture := picture_of(scan), str) or not shows_current(picture):
        return 0.0
    return classifiers(weights).switch(picture.values)
