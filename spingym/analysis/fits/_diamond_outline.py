"""Trace the edges of Coulomb diamonds at one threshold. Everything here is in pixels, with the bias along the rows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage
from scipy.optimize import isotonic_regression
from scipy.signal import find_peaks

from spingym.scans import Floats

# Patches of fewer pixels than this above the threshold are noise.
_SMALLEST_PATCH = 20
# At a crossing the blockade narrows by at least this share of the height of the diamonds beside it.
_LEAST_NARROWING = 0.4
# A diamond lower than this share of the tallest is a notch in another's edge.
_LOWEST_DIAMOND = 0.15
# An edge is fitted between these shares of its height. Heat rounds its foot, and cotunnelling blunts its tip.
_FITTED_PART = (0.2, 0.8)
# An edge that rises by fewer rows than this has no slope to speak of.
_FEWEST_ROWS = 3.0


@dataclass(frozen=True)
class WedgeEdge:
    """A straight edge: its column at zero bias, and the columns by which it moves in each row away from there."""

    column: float
    slope: float


@dataclass(frozen=True)
class Wedge:
    """The conducting wedge that opens from a crossing, towards one sign of the bias."""

    left: WedgeEdge
    right: WedgeEdge

    @property
    def opening(self) -> float:
        """The columns by which the wedge widens in each row."""
        return self.right.slope - self.left.slope

    @property
    def lean(self) -> float:
        """The columns by which its middle moves in each row."""
        return (self.right.slope + self.left.slope) / 2

    @property
    def apex_row(self) -> float:
        """Where its edges meet, in rows from zero bias."""
        return (self.left.column - self.right.column) / self.opening

    @property
    def apex_column(self) -> float:
        """Where its edges meet, along the gate."""
        return self.left.column + self.left.slope * self.apex_row


@dataclass(frozen=True, eq=False)
class DiamondOutline:
    """The diamonds of a map.

    `heights` holds the rows from `zero_row` to the end of the blockade, for each side of the bias and each column.
    `wedges` holds, for each crossing, the wedge on each side. `signs` is 1 for the side of higher rows, and else -1.
    `rooms` holds the rows from `zero_row` to the frame on each side.
    """

    zero_row: int
    signs: tuple[int, ...]
    rooms: tuple[int, ...]
    heights: Floats
    wedges: tuple[tuple[Wedge, ...], ...]

    def each(self, quantity: str) -> Floats:
        """Return a property of the wedges, by crossing and side."""
        return np.array([[getattr(wedge, quantity) for wedge in crossing] for crossing in self.wedges])

    @cached_property
    def columns(self) -> Floats:
        """The column of each crossing. A threshold moves the two apexes opposite ways, so their mean is true."""
        return self.each("apex_column").mean(axis=1)

    @cached_property
    def rows(self) -> Floats:
        """The row of each crossing."""
        return self.zero_row + (self.each("apex_row") * self.signs).mean(axis=1)

    @cached_property
    def openings(self) -> Floats:
        """The opening of each crossing, which is 1 over its lever arm."""
        return self.each("opening").mean(axis=1)

    @cached_property
    def diamond_heights(self) -> Floats:
        """The rows from zero bias to the tip of each diamond, whether or not the frame holds the tip."""
        return np.diff(self.columns) / ((self.openings[1:] + self.openings[:-1]) / 2)

    @cached_property
    def mismatch(self) -> float:
        """The area in which the straight edges and the outline differ, as a share of the area inside either."""
        columns = np.arange(max(int(self.columns[0]), 0), min(int(self.columns[-1]) + 1, self.heights.shape[1]))
        differing = either = 0.0
        for side, room in enumerate(self.rooms):
            model: Floats = np.full(len(columns), float(room))
            for crossing in self.wedges:
                wedge = crossing[side]
                right = (columns - wedge.right.column) / max(wedge.right.slope, 1e-3)
                left = (columns - wedge.left.column) / min(wedge.left.slope, -1e-3)
                model = np.clip(np.maximum(left, right), 0, model)
            differing += float(np.abs(model - self.heights[side, columns]).sum())
            either += float(np.maximum(model, self.heights[side, columns]).sum())
        return differing / either if either else 1.0

    @cached_property
    def unevenness(self) -> float:
        """How far the wedges differ in opening and lean, as a share of their opening. Edges of one dot are parallel."""
        openings = self.each("opening")
        leans = self.each("lean") * self.signs
        spread = np.abs(openings - np.median(openings)) + np.abs(leans - np.median(leans))
        return float(spread.mean() / np.median(openings))

    @cached_property
    def misalignment(self) -> float:
        """How far the wedges' apexes lie from one line of zero bias, as a share of the diamonds' height."""
        gap = np.abs(self.each("apex_row").mean(axis=1)).mean()
        return float((np.std(self.rows) + gap / 4) / self.diamond_heights.mean())


def trace_outline(activity: Floats, threshold: float, zero_row: int) -> DiamondOutline | None:
    """Return the diamonds in which `activity` stays below the threshold, or None unless two crossings show."""
    labels, _ = ndimage.label(activity > threshold, np.ones((3, 3)))
    large = np.bincount(labels.ravel()) >= _SMALLEST_PATCH
    activity = np.where(large[labels], activity, np.minimum(activity, threshold))
    sides = {1: activity[zero_row:], -1: activity[zero_row::-1]}
    # A map may hold only one sign of the bias.
    sides = {sign: side for sign, side in sides.items() if len(side) > max(0.12 * len(activity), 2 * _FEWEST_ROWS)}
    if not sides:
        return None
    heights = np.array([_blocked_rows(side, threshold) for side in sides.values()])
    total = ndimage.gaussian_filter1d(heights.sum(axis=0), 0.8)
    waists, found = find_peaks(-total, prominence=max(_LOWEST_DIAMOND * total.max(), _FEWEST_ROWS))
    waists = waists[found["prominences"] > _LEAST_NARROWING * (total[waists] + found["prominences"])]
    bounds = np.r_[0, waists, len(total) - 1]
    wedges = []
    for before, waist, after in zip(bounds, bounds[1:], bounds[2:], strict=False):
        crossing = [_wedge(height, before, waist, after) for height in heights]
        whole = tuple(wedge for wedge in crossing if wedge)
        if len(whole) == len(crossing):
            wedges.append(whole)
        elif before > 0 and after < len(total) - 1:
            # Leaving out a crossing between two others would make one diamond of two.
            return None
    outline = DiamondOutline(
        zero_row, tuple(sides), tuple(len(side) - 1 for side in sides.values()), heights, tuple(wedges)
    )
    return outline if len(wedges) >= 2 and np.all(np.diff(outline.columns) > 3) else None


def _blocked_rows(side: Floats, threshold: float) -> Floats:
    """Return, for each column, where it first passes the threshold, to a fraction of a row."""
    above = side > threshold
    first = above.argmax(axis=0)
    columns = np.arange(side.shape[1])
    before = side[np.maximum(first - 1, 0), columns]
    rise = np.maximum(side[first, columns] - before, 1e-300)
    rows = np.where(first > 0, first - 1 + np.clip(threshold - before, 0, rise) / rise, 0)
    return ndimage.median_filter(np.where(above.any(axis=0), rows, len(side) - 1), 3, mode="nearest")


def _wedge(height: Floats, before: int, waist: int, after: int) -> Wedge | None:
    left = _edge(height[before : waist + 1][::-1])
    right = _edge(height[waist : after + 1])
    if left is None or right is None:
        return None
    return Wedge(WedgeEdge(waist - left.column, -left.slope), WedgeEdge(waist + right.column, right.slope))


def _edge(height: Floats) -> WedgeEdge | None:
    """Fit the edge that rises from the start of `height` to its highest point."""
    rising = isotonic_regression(height[: int(np.argmax(height >= 0.97 * height.max())) + 1]).x
    rise = rising[-1] - rising[0]
    if rise < _FEWEST_ROWS:
        return None
    rows = rising[0] + rise * np.linspace(*_FITTED_PART, 16)
    columns = np.interp(rows, rising, np.arange(len(rising)))
    centred = rows - rows.mean()
    slope = float(centred @ columns / (centred @ centred))
    return WedgeEdge(float(columns.mean() - slope * rows.mean()), slope)
