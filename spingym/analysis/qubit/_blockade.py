"""Pauli blockade: the base of a pair of bias triangles is dark at zero field, and a finite field lights it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from spingym.errors import InputError
from spingym.scans import Axis, Floats, Scan, si_factor, to_si

from ..axes import VOLTAGE, transposed
from ..confidence import WORTH_REPORTING, axes_allow
from ..result import Result, shown_with
from ..transport.frame import Frame, central_pair
from ..transport.mending import mended
from ..transport.picture import FEWEST_PIXELS, Picture, picture_of
from ..transport.search import search_pairs
from ..transport.shape import shape_of
from ._classified import Weights, classifiers, shows_current
from .marks import mark_blockade

# A crop reaches this many of a pair's spreads from its centre, which leaves room for a faint base line.
_CROP_REACH = 3.6
# Pairs that span more than this share of the map both ways are parts of one.
_ONE_PAIR = 0.6
# With no excited line in sight, the segment covers this share of the way from the base to the tips.
_LEAST_SEGMENT = 1 / 3


@dataclass(frozen=True)
class BlockadedPair:
    """The verdict on one pair.

    Attributes:
        centre: (x, y), in the units of the scan at the finite field.
        blockade: whether the probability is above 0.5.
        probability: that the pair is blockaded, by the network.
    """

    centre: tuple[float, float]
    blockade: bool
    probability: float


@dataclass(frozen=True)
class Blockade(Result):
    """Whether any pair of bias triangles is blockaded.

    Attributes:
        blockade: whether the likeliest pair is.
        probability: that of the likeliest pair.
        pairs: every pair, the likeliest first.
        reason: why there is no blockade, or why the scans could not be judged.
        confidence: the probability, or less if the map at the finite field shows no clear pair of triangles.
    """

    blockade: bool = False
    probability: float = 0.0
    pairs: tuple[BlockadedPair, ...] = ()
    reason: str | None = None
    confidence: float = 0.0


def blockade_probability(zero: Scan, finite: Scan, *, weights: Weights = None) -> float:
    """Ask the network whether one pair of bias triangles is blockaded.

    Args:
        zero, finite: the current in a crop around the pair, at zero field and at one that lifts the blockade.
        weights: a folder that `spingym train` wrote, in place of the shipped weights.

    Returns:
        A probability, which is 0 if the crops show no current.
    """
    if isinstance(both := _on_one_grid(zero, finite), str):
        return 0.0
    return classifiers(weights).blockade(both[0], both[1].values)


@shown_with(mark_blockade)
def find_blockade(zero: Scan, finite: Scan, *, weights: Weights = None) -> Blockade:
    """Look for Pauli blockade in two maps of one pair of bias triangles, or of several.

    Args:
        zero, finite: the current against both plungers, at zero field and at one that lifts the blockade. They may
            differ in resolution and in scale, and have drifted a little.
        weights: a folder that `spingym train` wrote, in place of the shipped weights.

    Returns:
        The verdict on each pair, and on the likeliest.

    Examples:
        >>> gate = np.linspace(-15, 15, 60)
        >>> x, y = np.meshgrid(gate, gate)
        >>> axes = Axis("RP", gate, "mV"), Axis("LP", gate, "mV")
        >>> lifted = Scan((x > -8) & (y < 8) & (y > x), axes)
        >>> dark_base = Scan(lifted.values * np.where(y > x + 5, 1, 0.1), axes)
        >>> find_blockade(dark_base, lifted).blockade, find_blockade(lifted, lifted).blockade
        (True, False)
    """
    if isinstance(both := _on_one_grid(mended(zero), mended(finite)), str):
        return Blockade(reason=both)
    blocked, picture = both
    pairs = []
    found = search_pairs(picture)
    for centre, crop in _crops(picture, found.frames):
        probability = classifiers(weights).blockade(blocked[crop], picture.values[crop])
        x, y = map(float, picture.position(centre))
        pairs.append(BlockadedPair((x, y), probability > 0.5, probability))
    pairs.sort(key=lambda pair: -pair.probability)
    best = pairs[0]
    reason = None if best.blockade else "the field brightens the base line of no pair"
    confidence = min(
        best.probability, max(found.confidences, default=WORTH_REPORTING), axes_allow(finite.axes, VOLTAGE)
    )
    return Blockade(best.blockade, best.probability, tuple(pairs), reason, confidence)


def _crops(picture: Picture, frames: tuple[Frame, ...]) -> list[tuple[Floats, tuple[slice, slice]]]:
    """Return the centre of each pair, and the pixels around it."""
    size = np.array(picture.values.shape[::-1])
    # All pairs of one map have much the same size.
    reach = np.maximum(_CROP_REACH * np.median([frame.spread for frame in frames] or [size], axis=0), FEWEST_PIXELS)
    if (2 * reach > _ONE_PAIR * size).all():
        return [(frames[0].centre if frames else (size - 1) / 2, np.s_[:, :])]
    crops = []
    for frame in frames:
        left, bottom = np.maximum(frame.centre - reach, 0).round().astype(int)
        right, top = (frame.centre + reach).round().astype(int) + 1
        crops.append((frame.centre, np.s_[bottom:top, left:right]))
    return crops


def base_suppression(zero: Scan, finite: Scan) -> float:
    """Return how much of its brightness a pair's base loses at zero field. Schuff et al. call 0.05 a blockade.

    The segment from the base to the first excited line is found at the finite field. In each scan, its mean current is
    divided by that of the whole pair.

    Args:
        zero, finite: the current around one pair, at zero field and at one that lifts the blockade.

    Returns:
        That ratio at the finite field minus the one at zero field, or 0 if there is no pair.
    """
    if isinstance(both := _on_one_grid(zero, finite), str):
        return 0.0
    blocked, picture = both
    if isinstance(found := central_pair(Scan(picture.values, (Axis("y", picture.y), Axis("x", picture.x)))), str):
        return 0.0
    segment, pair = _segment(*found)
    if not segment.any():
        return 0.0
    low, high = (image[segment].mean() / max(image[pair].mean(), picture.noise) for image in (blocked, picture.values))
    return float(high - low)


def _segment(picture: Picture, frame: Frame) -> tuple[np.ndarray, np.ndarray]:
    """Return which pixels lie from the base to the first excited line, and which in the pair."""
    shape = shape_of(picture, frame)
    start, end = shape.lines[0]
    foot, tip = shape.axis
    to_own = np.linalg.pinv(np.column_stack((end - start, tip - foot)))
    places = np.stack(np.meshgrid(picture.x, picture.y), axis=-1)
    along, detuning = np.moveaxis((places - start) @ to_own.T, -1, 0)
    excited = (to_own @ (shape.lines[1, 0] - start))[1] if len(shape.lines) > 1 else _LEAST_SEGMENT
    # The base line has a width, and the excited line's own flank is not blockaded.
    segment = (np.abs(along - 0.5) < 0.5 - detuning / 3) & (-0.3 * excited < detuning) & (detuning < 0.7 * excited)
    pair = segment.copy()
    rows, columns = (np.argwhere(frame.inside) + frame.corner[::-1].astype(int)).T
    pair[rows, columns] = True
    return segment, pair


def _on_one_grid(zero: Scan, finite: Scan) -> tuple[Floats, Picture] | str:
    """Return the current at zero field on the pixels of the other scan, and that scan's picture where both overlap."""
    if isinstance(high := picture_of(replace(finite, values=to_si(finite).values)), str):
        return f"at the finite field, {high}"
    if zero.ndim == 2 and zero.x.name == finite.y.name != finite.x.name == zero.y.name:
        zero = transposed(zero)
    if isinstance(low := picture_of(replace(zero, values=to_si(zero).values)), str):
        return f"at zero field, {low}"
    if not shows_current(high):
        return "no current stands out from the noise at the finite field"
    columns, rows = (
        (wanted * si_factor(axis.unit)[0] / si_factor(own.unit)[0] - grid[0]) / step
        for wanted, axis, own, grid, step in zip(
            (high.x, high.y), finite.axes[::-1], zero.axes[::-1], (low.x, low.y), low.pixel, strict=True
        )
    )
    in_x = (columns > -1.5) & (columns < len(low.x) + 0.5)
    in_y = (rows > -1.5) & (rows < len(low.y) + 0.5)
    if min(in_x.sum(), in_y.sum()) < FEWEST_PIXELS:
        raise InputError("The two scans cover different gate voltages. Give one window, at zero and at a finite field.")
    # A finer scan is averaged over the coarser one's pixels.
    blur = np.sqrt(np.maximum(np.array([columns[1] - columns[0], rows[1] - rows[0]]) ** 2 - 1, 0) / 12)
    values = ndimage.gaussian_filter(low.values, blur[::-1], mode="nearest") * low.sign * high.sign
    values = ndimage.map_coordinates(
        values, np.meshgrid(rows[in_y], columns[in_x], indexing="ij"), order=1, mode="nearest"
    )
    if low.sign != high.sign:
        values -= np.median(values)
    return values, replace(high, values=high.values[np.ix_(in_y, in_x)], x=high.x[in_x], y=high.y[in_y])
