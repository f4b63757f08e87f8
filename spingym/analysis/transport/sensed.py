"""Find bias triangles in a charge sensor's signal, where a pair is a triangular patch that the steps enclose."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from skimage.filters import apply_hysteresis_threshold
from skimage.morphology import convex_hull_image, disk
from skimage.segmentation import expand_labels
from skimage.transform import resize

from spingym.scans import Floats

from ..confidence import CONFIDENT, above, below
from .frame import Frame
from .picture import Picture

# A larger map is averaged down to this many pixels a side, at which its steps are still a few pixels wide.
_MOST_PIXELS = 160
# A smaller one than this cannot show three sides and the space between them.
_FEWEST_PIXELS = 30
# The slope of the signal is taken over this many pixels.
_BLUR = 1.3
# The sensor's own slope is the median over this share of the map, which is much wider than a step.
_BACKGROUND_SHARE = 0.2
# A step is this many times steeper than the usual pixel somewhere, and is followed down to the second figure.
_STEP = (5.0, 2.8)
# In a quiet map, a step has this share of the slope of the steepest.
_FAINTEST = 0.05
# Gaps in an outline are closed if they are narrower than twice this many pixels.
_HALF_GAP = 2.5
# A patch covers at least this many pixels, or its corners cannot be told from those of a ring.
_LEAST_AREA = 80
# The frame may cut off a corner, along this share of the patch's width. A cell that it cuts can have any shape.
_MOST_ON_FRAME = 0.5
# `Frame.pointing` is 2.3 for a triangle with a rising base, about 1.5 for a pair, and 0 for a honeycomb's cell.
_LEAST_POINTING = 0.9
# A triangle fills its convex hull. The notch between a pair's tips leaves less than this share empty.
_MOST_HOLLOW = 0.35
# A disc of this radius (pixels) fits into a pair, and not into a step.
_STEP_RADIUS = 3
# A whole cell has this share of the area of the largest. The parts of a pair have less.
_SMALLEST_CELL = 0.4
# A pair borders on four cells, of which a faint step may join two.
_FEWEST_CELLS = 3
# Each holds this share of its outline.
_LEAST_BORDER = 0.05
# Even a row that runs along a step has this share of its pixels beside it.
_FLATTEST = 0.2


@dataclass(frozen=True, eq=False)
class SensedPair:
    """One pair: a picture that is 1 inside it and 0 elsewhere, its frame in that picture, and its confidence."""

    picture: Picture
    frame: Frame
    confidence: float


def find_sensed_pairs(picture: Picture) -> list[SensedPair]:
    """Return the triangular patches of a charge-sensed map, the largest first."""
    if min(picture.values.shape) < _FEWEST_PIXELS:
        return []
    shape = np.minimum(picture.values.shape, _MOST_PIXELS)
    slopes = _excess_slopes(resize(picture.values, shape, mode="edge"))
    usual = max(float(np.median(slopes)), _FAINTEST * float(np.quantile(slopes, 0.995)) / _STEP[1])
    steps = apply_hysteresis_threshold(slopes, _STEP[1] * usual, _STEP[0] * usual)
    # A strong step stays above the threshold far down its flanks, and would pass for a patch.
    steps &= slopes > ndimage.maximum_filter(slopes, 3) / 2
    cells = _cells(steps)
    # What no cell covers is steps and pairs, and only pairs are wider than a step.
    patches = ndimage.label(ndimage.binary_opening(cells == 0, disk(_STEP_RADIUS)))[0]
    # The pixels of the smaller map cover the same area, so their middles lie further from the frame.
    y, x = (
        np.interp((np.arange(count) + 0.5) * len(axis) / count - 0.5, np.arange(len(axis)), axis)
        for axis, count in zip((picture.y, picture.x), shape, strict=True)
    )
    pairs = []
    for label in 1 + np.argsort(-np.bincount(patches.ravel())[1:]):
        inside = patches == label
        if (confidence := _confidence(inside, cells)) >= CONFIDENT:
            outline = Picture(inside.astype(float), x, y, noise=0.01, sign=1, background=0.0)
            pairs.append(SensedPair(outline, _frame(inside), confidence))
    return pairs


def _cells(steps: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Number the cells of the honeycomb: the areas between the steps that are large, or that the frame cuts."""
    cores = ndimage.label(ndimage.distance_transform_edt(~steps) > _HALF_GAP)[0]
    areas = np.bincount(cores.ravel())
    is_cell = areas > _SMALLEST_CELL * areas[1:].max(initial=0)
    is_cell[np.r_[cores[[0, -1]].ravel(), cores[:, [0, -1]].ravel()]] = True
    # Each cell grows back to the middle of the steps around it.
    return expand_labels(cores * is_cell[cores], _HALF_GAP + 1.5 * _BLUR)


def _excess_slopes(values: Floats) -> Floats:
    """Return how steep the signal is at each pixel, beyond the slope of the sensor's own background."""
    window = max(round(_BACKGROUND_SHARE * min(values.shape)), 9) | 1
    excess = []
    for order in ((1, 0), (0, 1)):
        slope = ndimage.gaussian_filter(values, _BLUR, order, mode="nearest")
        background = ndimage.median_filter(slope[::3, ::3], window // 3 | 1, mode="reflect")
        excess.append(slope - resize(background, slope.shape, mode="edge"))
    # An offset between two sweeps changes the slope along a whole row.
    for axis, slope in enumerate(excess):
        lower, upper = np.quantile(slope, [_FLATTEST, 1 - _FLATTEST], axis=1 - axis, keepdims=True)
        slope -= np.clip(0, lower, upper)
    return np.hypot(*excess)


def _frame(inside: NDArray[np.bool_]) -> Frame:
    places = np.argwhere(inside)[:, ::-1]
    centre = places.mean(axis=0)
    spread = places.std(axis=0) + 1e-9
    turned = ((places - centre) / spread) @ np.array([[-1, 1], [1, 1]])
    detuning, along = (turned / (turned.std(axis=0) + 1e-9)).T
    pointing = float(np.mean(detuning * (detuning**2 - 3 * along**2)))
    return Frame(centre, spread, pointing, current=1.0, corner=np.zeros(2), inside=inside)


def _confidence(inside: NDArray[np.bool_], cells: NDArray[np.intp]) -> float:
    """Return the confidence that a patch is a triangle with a rising base, in a corner between the cells."""
    on_frame = inside[[0, -1]].sum() + inside[:, [0, -1]].sum()
    if inside.sum() < _LEAST_AREA or on_frame > _MOST_ON_FRAME * np.sqrt(inside.sum()):
        return 0.0
    rim = ndimage.binary_dilation(inside, iterations=2) & ~inside
    borders = np.bincount(cells[rim])[1:] / rim.sum()
    is_large = np.bincount(cells.ravel())[1 : len(borders) + 1] > inside.sum() / 2
    if np.count_nonzero((borders > _LEAST_BORDER) & is_large) < _FEWEST_CELLS:
        return 0.0
    hull = convex_hull_image(inside)
    return min(above(abs(_frame(hull).pointing), _LEAST_POINTING), below(1 - inside.sum() / hull.sum(), _MOST_HOLLOW))
