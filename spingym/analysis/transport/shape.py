"""The shape of one pair: its polygon, its base and excited lines, and its detuning axis."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage
from skimage.measure import approximate_polygon, find_contours
from skimage.morphology import convex_hull_image

from spingym.scans import Floats

from .frame import Frame
from .picture import Picture
from .separation import base_separation, lines_in

# Two overlapping triangles have five corners. One more allows for a corner that the frame or a blockade cuts off.
_MOST_CORNERS = 6
# Lengths below are in the pair's own spreads. In those the base rises at about 45 degrees, and these are tried.
_ANGLES = np.radians(np.arange(20, 71, 5))
# The profile runs across the whole pair, from before its base to beyond its tips.
_DETUNINGS = np.linspace(-3.0, 3.0, 121)
# The profile averages a strip that the triangles still fill at their first excited line.
_STRIP = np.linspace(-0.8, 0.8, 13)
# A base line is looked for this far outside the segmented area, since it is often the faintest line.
_BASE_REACH = 1.2
# Where the base is no peak, it is the edge at which the current reaches this share of its largest.
_EDGE_SHARE = 0.15


@dataclass(frozen=True, eq=False)
class Shape:
    """Places are (x, y) in the axes' units.

    Attributes:
        lines: both ends of the base line, then of each excited line towards the tips.
        axis: the middle of the base line, and the point between the tips.
        separation: the base-separation score.
    """

    picture: Picture
    frame: Frame
    lines: Floats
    axis: Floats
    separation: float

    @cached_property
    def polygon(self) -> Floats:
        """The corners of the pair's outline."""
        return self.picture.position(_polygon(self.frame) + self.frame.corner)


def shape_of(picture: Picture, frame: Frame) -> Shape:
    """Fit the shape of a pair. Both axes must be plungers that fill their dots in the same sense."""
    coarse = _ANGLES[np.argmax(_sharpness(picture, frame, _ANGLES))]
    fine = coarse + np.radians(np.arange(-4, 5))
    angle = fine[np.argmax(_sharpness(picture, frame, fine))]
    along, across = _directions(frame, np.array([angle]))[:, 0]
    profile = _profiles(picture, frame, np.array([angle]))[0]
    area = np.argwhere(frame.inside)[:, ::-1] + frame.corner - frame.centre
    places, detunings = np.linalg.solve(np.column_stack((along, across)), area.T)
    kept = (detunings.min() - _BASE_REACH <= _DETUNINGS) & (max(detunings.max(), 0.0) >= _DETUNINGS)
    profile = profile[kept]
    grid = _DETUNINGS[kept]

    peaks = grid[lines_in(profile, picture.noise)]
    # Where inelastic current fills the triangles, the base is an edge and no peak.
    edge = grid[np.argmax(profile >= _EDGE_SHARE * profile.max())]
    if not len(peaks) or peaks[0] > edge + 0.5:
        peaks = np.append(edge, peaks)
    lines = []
    for detuning in peaks:
        near = places[np.abs(detunings - max(detuning, detunings.min())) < 0.4]
        ends = (near.min(), near.max()) if near.size else _STRIP[[0, -1]]
        lines.append(frame.centre + detuning * across + np.outer(ends, along))
    axis = frame.centre + np.outer([peaks[0], detunings.max()], across)
    separation = base_separation(profile, picture.noise)
    return Shape(picture, frame, picture.position(lines), picture.position(axis), separation)


def _directions(frame: Frame, angles: Floats) -> Floats:
    """Return the steps in pixels along a base at each angle, and from it towards the tips."""
    cos = np.cos(angles)
    sin = np.sin(angles)
    return np.array([np.column_stack((cos, sin)), np.column_stack((-sin, cos))]) * frame.spread * frame.side


def _profiles(picture: Picture, frame: Frame, angles: Floats) -> Floats:
    # This loads numba, which takes a second.
    from ._strips import strip_means

    alongs, acrosses = _directions(frame, angles)
    return strip_means(np.ascontiguousarray(picture.values), frame.centre, alongs, acrosses, _STRIP, _DETUNINGS)


def _sharpness(picture: Picture, frame: Frame, angles: Floats) -> Floats:
    """Averaging along the lines keeps them sharp, and at any other angle smears them."""
    return (np.diff(_profiles(picture, frame, angles)) ** 2).sum(axis=1)


def _polygon(frame: Frame) -> Floats:
    """Return the outline by Ramer-Douglas-Peucker, at the least tolerance that leaves few enough corners."""
    area = ndimage.binary_fill_holes(np.pad(frame.inside, 1))
    labels, count = ndimage.label(area, np.ones((3, 3)))
    # A pair with dark gaps falls apart into its lines.
    if count > 1 and np.bincount(labels[area]).max() < 0.9 * area.sum():
        area = convex_hull_image(area)
    contour = max(find_contours(area.astype(float), 0.5, fully_connected="high"), key=len)[:-1, ::-1] - 1
    scaled = contour / frame.spread
    scaled = np.roll(scaled, -np.argmax(np.linalg.norm(scaled - scaled.mean(axis=0), axis=1)), axis=0)
    corners = np.vstack((scaled, scaled[:1]))
    tolerance = 0.15
    while len(fitted := approximate_polygon(corners, tolerance)) > _MOST_CORNERS + 1:
        tolerance *= 1.25
    return fitted[:-1] * frame.spread
