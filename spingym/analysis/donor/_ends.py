"""Find the ends of Coulomb peaks in a map, and tell a donor's breaks from fading, bending and streaked peaks.

A donor that changes its charge shifts the peaks. So a peak stops abruptly and stays away, and it goes on elsewhere.
Places are (row, column) in a map whose peaks point up and are a few pixels wide.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import binary_erosion, distance_transform_edt, gaussian_filter, map_coordinates
from skimage.feature import peak_local_max

from spingym.scans import Floats

from ..confidence import CONFIDENT, WORTH_REPORTING, above
from ..line import spread

# The current is compared this many pixels before and after a point, along the peak.
_REACH = 2.5
# A break changes the current by this share of the peaks' height.
_LEAST_STEP = 0.3
# It changes it by this many standard deviations of the noise.
_SURE = 5.5
# A gap or a stub of a peak that is shorter than this many pixels is a streak: a charge that switched for a few rows.
_LONGEST_STREAK = 4
# Each end is followed for this many pixels both ways.
_FOLLOWED = 12
# A bent peak may turn from the map's mean direction by these angles.
_TURNS = np.radians([0, -4, 4, -8, 8, -12, 12])
# The top of the peak is looked for at these distances (pixels) to the side of the step.
_SIDEWAYS = np.array([0, -1, 1, -2, 2, -3, 3.0])
# Past a break, the current on the peak's line has lost this share of the peak's own height.
_LEAST_LOSS = 0.35
# This share of the loss happens at the break itself. A peak that fades loses a third over that distance.
_LEAST_ABRUPT = 0.5
# Where the peak goes on, the current steps the other way by this share of the loss, or more.
_LEAST_PARTNER = 0.35
# That is at least this many pixels to the side, since a gap in the same peak shifts nothing.
_LEAST_SHIFT = 1.5
# A donor's line crosses the peaks, so the partner lies at most this many times further along them than to the side.
_MOST_SLANT = 4.0
# The partner lies within this many pixels, which is half the spacing of even narrow peaks.
_FURTHEST_PARTNER = 60.0
# In a map of donors, more than this share of the ends have their partner as their nearest neighbour.
_LEAST_PAIRED = 0.5
# Between breaks an SET's peaks are steady, so this share of all change along them is at the ends.
_LEAST_AT_ENDS = 0.5
# An end reaches this many pixels from its middle.
_END_RADIUS = 7.0
# A break has two ends, so ends that do not pair up are doubtful.
_CONFIDENCE_UNPAIRED = 0.4
# Ends that lie on one row to within this many pixels come from a charge that switched between two sweeps.
_SAME_ROW = 0.6
# It takes this many ends to tell that from a donor's line.
_FEWEST_ON_ROW = 3
# They must span this share of the map's width.
_LEAST_ROW_SPAN = 0.3


@dataclass(frozen=True)
class End:
    """The end of a peak.

    Attributes:
        row, column: its place.
        step: how much the current changes there, along the peak.
        confidence: that a donor makes it.
        to_partner: the distance (pixels) to where the peak goes on, or infinity if that is not in view.
    """

    row: float
    column: float
    step: float
    confidence: float
    to_partner: float


def find_ends(image: Floats, known: NDArray[np.bool_], angle: float, fills_map: bool) -> list[End]:
    """Return the ends of the peaks, largest step first.

    The peaks run at `angle` (radians) from the rows. `fills_map` says whether they reach all sides of the map.
    """
    along = np.array([np.sin(angle), np.cos(angle)])
    grid = np.indices(image.shape, dtype=float)

    def shifted(values: Floats, distance: float, order: int = 3) -> Floats:
        return map_coordinates(values, grid + distance * along[:, None, None], order=order, mode="nearest")

    inside = np.pad(known[1:-1, 1:-1], 1).astype(float)
    usable = (shifted(inside, _REACH, 1) > 0.99) & (shifted(inside, -_REACH, 1) > 0.99) & (inside > 0)
    if not usable.any():
        return []
    smooth = gaussian_filter(image, 0.8)
    change = shifted(smooth, _REACH) - shifted(smooth, -_REACH)
    floor, top = np.quantile(smooth[known], [0.01, 0.99])
    least = max(_LEAST_STEP * (top - floor), _SURE * spread(change[usable]))
    # The wide difference is flat around a break, and the narrow one peaks on it.
    sharp = shifted(smooth, 1.0) - shifted(smooth, -1.0)
    # A maximum on the rim is only the flank of a break that lies beyond it.
    interior = binary_erosion(usable, np.ones((3, 3)))
    measured = np.where(known, smooth - floor, np.nan)
    ends = []
    steps = {sign: _Steps(np.where(usable, sign * change, 0.0), along, _LEAST_PARTNER * least) for sign in (1, -1)}
    for sign in (1, -1):
        strength = np.where(usable, sign * (change + sharp), 0.0)
        for row, column in peak_local_max(strength, min_distance=3, threshold_abs=least, exclude_border=False):
            step = float(sign * change[row, column])
            if not interior[row, column] or step <= least:
                continue
            window = np.s_[row - 1 : row + 2, column - 1 : column + 2]
            weights = np.maximum(strength[window] - strength[row, column] / 2, 0.0)
            place = (grid[:, *window] * weights).sum(axis=(1, 2)) / weights.sum()
            into_peak = angle if sign > 0 else angle + np.pi
            has_partner, to_partner = steps[-sign].partner(place, step)
            confidence = min(_stops(measured, place, into_peak), has_partner)
            if confidence >= CONFIDENT:
                ends.append(End(place[0], place[1], sign * step, min(confidence, above(step, 0.8 * least)), to_partner))
    ends = _without_row_jumps(ends, image.shape[1])
    ends = _without_repeats(sorted(ends, key=lambda end: -abs(end.step)), along)
    if not ends:
        return []
    most = above(_share_at_ends(np.where(usable, change, 0.0), least, ends), _LEAST_AT_ENDS)
    # Two donors close together break the turns of stops and starts, so peaks that fill the map need no such proof.
    are_paired = sum(_is_paired(end, ends, along) for end in ends) > _LEAST_PAIRED * len(ends)
    if len({end.step > 0 for end in ends}) == 1 or not (are_paired or fills_map):
        most = min(most, _CONFIDENCE_UNPAIRED)
    return [replace(end, confidence=min(end.confidence, most)) for end in ends] if most >= WORTH_REPORTING else []


def _share_at_ends(change: Floats, least: float, ends: list[End]) -> float:
    """Return the share of the change along the peaks that happens at the ends, in squares beyond a third of `least`."""
    energy = np.maximum(np.abs(change) - least / 3, 0) ** 2
    elsewhere = np.ones(change.shape, bool)
    for end in ends:
        elsewhere[round(end.row), round(end.column)] = False
    return float(energy[distance_transform_edt(elsewhere) < _END_RADIUS].sum() / energy.sum())


def _is_paired(end: End, ends: list[End], along: Floats) -> bool:
    """Say whether an end's partner is its nearest neighbour.

    Along a donor's line, stops and starts take turns. At the edge of a bias triangle all lines stop, and the peaks of a
    double dot come back on their own line.
    """
    others = [other for other in ends if other is not end]
    offsets = np.reshape([(other.row - end.row, other.column - end.column) for other in others], (-1, 2))
    forwards, sideways = _in_peak_axes(offsets, along)
    is_rival = np.array([other.step * end.step > 0 for other in others], bool) | (sideways < _LEAST_SHIFT)
    return bool(end.to_partner < np.hypot(forwards, sideways)[is_rival].min(initial=np.inf))


def _stops(current: Floats, place: Floats, into_peak: float) -> float:
    """Return the confidence that a peak stops abruptly at `place`, and stays away. `current` is above the floor."""
    distances = np.arange(_FOLLOWED + 1)
    directions = np.array([np.sin(into_peak + _TURNS), np.cos(into_peak + _TURNS)])
    starts = place[:, None] + np.outer([np.cos(into_peak), -np.sin(into_peak)], _SIDEWAYS)
    # By row or column, start, direction, peak's side or bare side, and distance.
    places = starts[:, :, None, None, None] + directions[:, None, :, None, None] * np.outer([1, -1], distances)
    lines = map_coordinates(current, places, order=1, cval=np.nan).reshape(-1, 2, len(distances))
    # Where the map ends, the last reading stands in for the rest.
    last_known = np.maximum.accumulate(np.where(np.isnan(lines), 0, np.arange(len(distances))), axis=-1)
    lines = np.nan_to_num(np.take_along_axis(lines, last_known, axis=-1))
    lasting = slice(2, 2 + 2 * _LONGEST_STREAK)
    peak, bare = lines[np.argmax(lines[:, 0, lasting].mean(axis=1))]
    height = float(np.median(peak[lasting]))
    loss = height - float(np.median(bare[lasting]))
    # A donor's line that crosses at a slant cuts the peak's top a few pixels from where the step is largest.
    span = round(2 * _REACH)
    around = np.r_[bare[span + 2 : 0 : -1], peak[: span + 3]]
    near = float(np.max(around[span:] - around[:-span]))
    far = float(np.mean(peak[-3:] - bare[-3:]))
    return min(above(loss, _LEAST_LOSS * max(height, near)), above(near, _LEAST_ABRUPT * max(far, loss, 1e-12)))


class _Steps:
    """The places at which the current steps one way along the peaks, faint ones included."""

    def __init__(self, steps: Floats, along: Floats, least: float) -> None:
        self._places = peak_local_max(steps, min_distance=2, threshold_abs=least, exclude_border=False)
        self._steps = steps[*self._places.T]
        self._along = along
        self._shape = np.array(steps.shape)

    def partner(self, place: Floats, step: float) -> tuple[float, float]:
        """Return the confidence that a peak which stops at `place` goes on at one of these, and the distance to it."""
        forwards, sideways = _in_peak_axes(self._places - place, self._along)
        possible = (sideways > _LEAST_SHIFT) & (sideways < _FURTHEST_PARTNER) & (forwards < _MOST_SLANT * sideways)
        seen = above(self._steps[possible].max(initial=0), _LEAST_PARTNER * step)
        distance = np.hypot(forwards, sideways)[possible & (self._steps > _LEAST_PARTNER * step)].min(initial=np.inf)
        # Close to the frame, the partner may lie outside it.
        is_at_rim = np.minimum(place, self._shape - 1 - place).min() < _FOLLOWED
        return max(seen, CONFIDENT) if is_at_rim else seen, float(distance)


def _in_peak_axes(offsets: Floats, along: Floats) -> tuple[Floats, Floats]:
    """Return the distances along the peaks and across them."""
    return np.abs(offsets @ along), np.abs(offsets @ (along[1], -along[0]))


def _without_row_jumps(ends: list[End], width: int) -> list[End]:
    """Drop the ends that lie on one row right across the map. A donor feels both gates, so its line is slanted."""
    rows = np.array([end.row for end in ends])
    columns = np.array([end.column for end in ends])
    kept = np.ones(len(ends), bool)
    for row in rows:
        on_row = np.abs(rows - row) < _SAME_ROW
        nearby = np.abs(rows - row) < _REACH
        is_level = on_row.sum() >= max(_FEWEST_ON_ROW, 0.75 * nearby.sum())
        if is_level and np.ptp(columns[on_row]) > _LEAST_ROW_SPAN * width:
            kept &= ~nearby
    return [end for end, keep in zip(ends, kept, strict=True) if keep]


def _without_repeats(ends: list[End], along: Floats) -> list[End]:
    """Of the ends that follow each other closely on one peak and face the same way, keep the first in the list."""
    kept: list[End] = []
    for end in ends:
        alike = [(other.row - end.row, other.column - end.column) for other in kept if other.step * end.step > 0]
        forwards, sideways = _in_peak_axes(np.reshape(alike, (-1, 2)), along)
        if not np.any((forwards < _FOLLOWED) & (sideways < _REACH)):
            kept.append(end)
    return kept
