"""Check that a patch of current is a pair of bias triangles: an island in blockade, and no piece of a line."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from spingym.scans import Floats

from ..confidence import CONFIDENT, above, below
from .frame import Frame
from .picture import Picture

# A patch's surroundings are read between these distances from its centre, in its own spreads.
_NEAR = (2.6, 3.4)
# A triangle's corners lie at 2.8, so an island has ended by these distances.
_CLEAR = (3.3, 4.1)
# Its edges and lines are weighted by a Gaussian of this many spreads.
_WINDOW = 2.0
# The map is smoothed by this share of the smaller spread, and by at least `_LEAST_BLUR`.
_BLUR = 0.12
# In pixels: with less, noise would decide the direction of the edges.
_LEAST_BLUR = 0.8
# Above this share of the patch's current, edges are weighed on a logarithmic scale, so that one bright line is not all.
_KNEE = 0.3
# Both plungers pull on a single dot, so its Coulomb peaks fall across the map, while a pair's own lines rise.
# Gradients along x and y correlate by 1 on a falling line, and by about -0.5 around a triangle.
_MOST_FALLING = 0.35
# A triangle's three sides keep its edges from being more parallel than this, unless excited lines outshine them.
_MOST_PARALLEL = 0.75
# Around an island, no direction carries this share of its current.
_CLOSED = 0.3
# An island whose x and y correlate by more than this is a line with two ends.
_MOST_ELONGATED = 0.8
# Bands may join pairs, but a quarter of the directions around each are in blockade, below this share of its current.
_BLOCKADED = 0.15
# Current that fills a corner, as an open channel's does, runs along the frame for 1.7 to 2.1 of its own widths.
_MOST_ON_FRAME = 1.62
# With a smaller spread than this (pixels), a pair cannot be told from a triple point at zero bias.
_RESOLVED = 1.7

LINES = "the current flows along lines, as at the Coulomb peaks of a single dot"
NO_BLOCKADE = "no blockade lies around the patches of current"
_CORNER = "the current fills a corner of the map, as that of an open channel does"


@dataclass(frozen=True)
class Patch:
    """What the checks measure on a patch of current.

    Attributes:
        falling: the correlation of its gradients along x and y: 1 on a falling line, and -1 on a rising one.
        parallel: how parallel its edges are, from 0 for a disc to 1 for a line in any direction.
        elongation: the size of the correlation of x and y over its area.
        darkest: the current in the darkest quarter of its surroundings, as a share of its own.
        bright: the same in the brightest seventh.
        brightest: the same, further out, in the brightest fiftieth, which even a thin line fills.
        on_frame: the length along which it touches the map's frame, in its own widths.
        spread: the smaller standard deviation of its area, in pixels.
    """

    falling: float
    parallel: float
    elongation: float
    darkest: float
    bright: float
    brightest: float
    on_frame: float
    spread: float

    @property
    def is_island(self) -> bool:
        """Whether blockade surrounds it."""
        return self.brightest < _CLOSED

    @property
    def checks(self) -> dict[str, float]:
        """For each thing that the patch might be instead of a pair, the confidence that it is not."""
        no_line = min(below(self.falling, _MOST_FALLING), below(self.parallel, _MOST_PARALLEL))
        # An island is a pair whichever way its lines run, as they do if one plunger is swept in the opposite sense.
        island = below(self.brightest, _CLOSED)
        if self.falling > _MOST_FALLING:
            island = min(island, below(self.elongation, _MOST_ELONGATED), below(self.on_frame, _MOST_ON_FRAME / 2))
        return {
            LINES: max(no_line, island),
            _CORNER: below(self.on_frame, _MOST_ON_FRAME),
            NO_BLOCKADE: below(self.darkest, _BLOCKADED),
        }

    @property
    def is_pair(self) -> bool:
        """Whether it passes every check."""
        return min(self.checks.values()) >= CONFIDENT

    @property
    def confidence(self) -> float:
        """That it is a pair of bias triangles."""
        return min(*self.checks.values(), above(self.spread, _RESOLVED))


def edge_directions(image: Floats, weights: Floats | float = 1.0) -> tuple[float, float]:
    """Return `falling` and `parallel`, as in a `Patch`, from the structure tensor of a smooth image."""
    along_y, along_x = np.gradient(image)
    xx, yy, xy = (float(np.sum(weights * product)) for product in (along_x**2, along_y**2, along_x * along_y))
    return xy / math.sqrt(xx * yy + 1e-300), math.hypot(xx - yy, 2 * xy) / (xx + yy + 1e-300)


def _ring(distances: Floats, radii: tuple[float, float]) -> NDArray[np.bool_]:
    """Mark the pixels between two distances, or the outermost ones if the map ends before."""
    beyond = distances >= min(radii[0], float(np.quantile(distances, 0.95)))
    # Around a patch of one pixel, no pixel may lie between the two distances.
    return beyond & ((distances < radii[1]) | (distances == distances[beyond].min()))


def measure_patch(picture: Picture, frame: Frame) -> Patch:
    """Measure the patch of current in a frame."""
    reach = 2.5 * _WINDOW * frame.spread + 2
    left, bottom = np.maximum(frame.centre - reach, 0).astype(int)
    right, top = (frame.centre + reach).astype(int) + 1
    blur = max(_BLUR * frame.spread.min(), _LEAST_BLUR)
    values = ndimage.gaussian_filter(picture.values[bottom:top, left:right], blur, mode="nearest")
    rows, columns = np.indices(values.shape)
    across = (columns + left - frame.centre[0]) / frame.spread[0]
    up = (rows + bottom - frame.centre[1]) / frame.spread[1]
    distances = np.hypot(across, up)

    weights = np.exp(-((distances / _WINDOW) ** 2) / 2)
    falling, parallel = edge_directions(np.arcsinh(values / max(_KNEE * frame.current, 3 * picture.noise)), weights)

    area = np.argwhere(frame.inside)[:, ::-1] + frame.corner
    on_edge = (area == 0) | (area == np.array(picture.values.shape[::-1]) - 1)
    # Pixels on the left or right edge count towards the patch's height, which is about four spreads.
    on_frame = float(np.sum(on_edge.sum(axis=0) / (4 * frame.spread[::-1])))
    (wide, both), (_, tall) = np.cov(area.T, bias=True) + np.eye(2) / 12
    lean = float(both / np.sqrt(wide * tall))

    current = (values - picture.noise / 2) / frame.current
    darkest, bright = np.quantile(current[_ring(distances, _NEAR)], [1 / 4, 6 / 7])
    # Distances that follow the patch's lean reach past the ends of a long base, and stay close to its sides.
    leaning = np.sqrt((across**2 + up**2 - 2 * lean * across * up) / (1 - lean**2))
    brightest = np.quantile(current[_ring(leaning, _CLEAR)], 49 / 50)
    # Where the map ends first, its rim stands in. One side may cut a pair, but lines leave by two.
    height, width = picture.values.shape
    rims = (rows + bottom == 0, rows + bottom == height - 1, columns + left == 0, columns + left == width - 1)
    brightest = max(brightest, sorted(current[rim & (leaning < _CLEAR[1])].max(initial=0) for rim in rims)[-2])
    return Patch(
        falling=falling,
        parallel=parallel,
        elongation=abs(lean),
        darkest=float(darkest),
        bright=float(bright),
        brightest=float(brightest),
        on_frame=on_frame,
        spread=float(frame.spread.min()),
    )
