"""Ask the classifiers about a scan: Coulomb peaks, a double dot, a charge switch."""

import functools
import os
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from spingym.learned.qubit import Classifiers
from spingym.learned.qubit.inputs import LINE_POINTS
from spingym.scans import Scan

from ..axes import VOLTAGE
from ..confidence import axes_allow
from ..line import clean_line, is_constant, roughness
from ..result import Result, shown_with
from ..transport.picture import Picture, picture_of
from ..transport.texture import ONE_DOT, one_dot_confidence
from .marks import mark_regime

Weights = str | os.PathLike[str] | None

# A peak or two, each with its flanks.
_FEWEST_POINTS = 16
# Interpolation makes the noise of a short line look like peaks, so such a line must swing by this many sigma.
_LEAST_SWING = 8.0
# A pair stands at least this many sigma out of the noise, over a few pixels.
_LEAST_CURRENT = 3.0


@dataclass(frozen=True)
class Regime(Result):
    """Whether a plunger map shows a double dot, as opposed to one dot, an open channel or no current.

    Attributes:
        double_dot: whether the probability is above 0.5.
        probability: that of a double dot. It is 0 for a map that could not be judged.
        reason: why it is no double dot.
        confidence: the probability, or less if an axis is not a gate.
    """

    double_dot: bool = False
    probability: float = 0.0
    reason: str | None = None
    confidence: float = 0.0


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

    Returns:
        A probability, which is 0 for a line that is too short or constant.
    """
    x, y = clean_line(line, "Looking for Coulomb peaks")
    if len(x) < _FEWEST_POINTS or is_constant(y):
        return 0.0
    if len(x) < LINE_POINTS and np.ptp(y) < _LEAST_SWING * roughness(x, y):
        return 0.0
    return classifiers(weights).coulomb_peaks(np.interp(np.linspace(x[0], x[-1], len(x)), x, y / np.ptp(y)))


@shown_with(mark_regime)
def find_regime(scan: Scan, *, weights: Weights = None) -> Regime:
    """Say whether a map against two plungers shows a double dot: a lattice of triple points or of bias triangles.

    Args:
        scan: the map, with up to about 15 charges a side.
        weights: a folder that `spingym train` wrote, in place of the shipped weights.

    Returns:
        The verdict and its probability: the network's, unless the map is one family of parallel Coulomb peaks.

    Examples:
        >>> from spingym.scans import Axis
        >>> gate = np.linspace(0, 40, 64)
        >>> x, y = np.meshgrid(gate, gate)
        >>> left, right = np.cos(0.3 * x + 0.08 * y) ** 16, np.cos(0.3 * y + 0.08 * x) ** 16
        >>> axes = Axis("RP", gate, "mV"), Axis("LP", gate, "mV")
        >>> find_regime(Scan(left * right, axes)).double_dot, find_regime(Scan(left, axes)).double_dot
        (True, False)
    """
    if isinstance(picture := picture_of(scan), str):
        return Regime(reason=picture)
    probability = classifiers(weights).double_dot(picture.values)
    if probability <= 0.5:
        return Regime(False, probability, "the network sees no lattice of triple points or triangles", probability)
    # The network takes the beads of a coarsely sampled line for triple points.
    if (two_dots := 1 - one_dot_confidence(picture)) <= 0.5:
        return Regime(False, two_dots, ONE_DOT, two_dots)
    return Regime(True, probability, confidence=min(probability, axes_allow(scan.axes, VOLTAGE)))


def switch_probability(scan: Scan, *, weights: Weights = None) -> float:
    """Return the chance that a charge trap switched to and fro while one pair of bias triangles was scanned.

    Args:
        scan: a crop around the pair, with x as the fast axis. Pixels that were not measured hold NaN or a constant.
        weights: a folder that `spingym train` wrote, in place of the shipped weights.

    Returns:
        A probability, which is 0 for a crop with no current.
    """
    if isinstance(picture := picture_of(scan), str) or not shows_current(picture):
        return 0.0
    return classifiers(weights).switch(picture.values)
