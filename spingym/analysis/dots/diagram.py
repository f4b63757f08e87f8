"""Read a charge stability diagram: triple points, lines, virtual gates and pulse points."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.ndimage import maximum_filter, uniform_filter
from scipy.spatial import KDTree

from spingym.errors import InputError
from spingym.learned.dots.inputs import SIZE
from spingym.learned.dots.tracs import Weights
from spingym.scans import Floats, Scan
from spingym.scans.gaps import nearest_readings

from ..axes import VOLTAGE
from ..confidence import CONFIDENT, axes_allow, below
from ..line import require_axes
from ..qubit import find_regime
from ..result import Result, shown_with
from ..transport.mending import mended
from ..transport.picture import Picture, picture_of
from ..transport.search import search_pairs
from ..transport.sensed import find_sensed_pairs
from ..transport.texture import ONE_DOT, is_transport, one_dot_confidence, open_share
from ._crossings import find_current_spots
from ._edges import settle_edges
from ._tiles import read_graph
from .graph import Graph
from .marks import mark_diagram
from .slopes import cross_talk

# A triple point needs a few pixels on each side.
FEWEST_SETPOINTS = 8
# Several points of which none is surer than this are what the network makes of a texture.
_LEAST_BEST = 0.7
# It takes this many anticrossings to show the spacing of both dots.
_FEWEST_FOR_LATTICE = 3
# A diagram with this confidence stands even if one family of its lines outshines the other.
_BEYOND_DOUBT = 0.8
# Readings count as near a point within a square of this many pixels.
_NEAR = 5
# With less than this share of the map at its floor, the floor may be no more than the lowest cell of a honeycomb.
_LEAST_BLANK = 0.25
# Where the channel is open, the network takes ripples for triple points. This share of a map may be open.
_MOST_OPEN = 0.1

Position = tuple[float, float]


@dataclass(frozen=True)
class Anticrossing:
    """Two triple points, and the pulse points between them.

    Attributes:
        points: the indices of the lower and the upper triple point.
        centre: the middle of the interdot line, at zero detuning.
        detuning_axis: the unit vector that raises the x dot's potential and lowers the y dot's by as much.
    """

    points: tuple[int, int]
    centre: Position
    detuning_axis: Position


@dataclass(frozen=True)
class Diagram(Result):
    """What TRACS found in a stability diagram, at (x, y) in the scan's own units.

    The x dot is the one whose lines are steep, and the y dot the one whose lines are shallow.

    Attributes:
        triple_points: ordered by anticrossing, the lower point first.
        confidences: of each triple point, from 0.5 to 1.
        lines: pairs of indices into `triple_points`.
        line_kinds: of each line: `interdot`, or `x` or `y` for the dot that gains a carrier across it.
        slopes: dy/dx of each kind of line. None for a kind that is absent or upright.
        virtual_gates: [[1, a], [b, 1]], which takes (x, y) to voltages that each move one dot alone. The columns of its
            inverse are the directions to sweep. None with no triple point.
        anticrossings: those with both their points in the scan.
        cell_centres: of the cells with at least three of their four anticrossings in the scan.
        current_spots: in a map of the current through a double dot, the middle of each anticrossing. Its two triple
            points merge there, and the network's are unreliable. Empty for a map of steps.
        confidence: of the diagram as a whole, from 0 to 1. It is 0.5 if the usual point has 0.75.
        reason: why there is no triple point.
    """

    triple_points: tuple[Position, ...] = ()
    confidences: tuple[float, ...] = ()
    lines: tuple[tuple[int, int], ...] = ()
    line_kinds: tuple[str, ...] = ()
    slopes: dict[str, float | None] | None = None
    virtual_gates: tuple[Position, Position] | None = None
    anticrossings: tuple[Anticrossing, ...] = ()
    cell_centres: tuple[Position, ...] = ()
    current_spots: tuple[Position, ...] = ()
    confidence: float = 0.0
    reason: str | None = None


def even_grid(scan: Scan) -> tuple[Floats, Floats, Floats]:
    """Return a map's values on even, rising axes with no gaps; its lower left outer corner; and its size."""
    require_axes(scan, 2, "diagram")
    scan = scan.ascending()
    values = scan.values
    known = np.isfinite(scan.values)
    axes = []
    for dimension, axis in enumerate(scan.axes):
        # Rows that an interrupted scan never reached are left out, and so are repeats of a setpoint.
        usable = np.flatnonzero(known.any(axis=1 - dimension) & np.isfinite(axis.values))
        setpoints, first = np.unique(axis.values[usable], return_index=True)
        if len(setpoints) < FEWEST_SETPOINTS:
            raise InputError(
                f"A diagram needs readings at {FEWEST_SETPOINTS} or more values of each gate, but {axis.name!r} has "
                f"{len(setpoints)}. Give a map of two plunger gates."
            )
        values = values.take(usable[first], axis=dimension)
        axes.append(setpoints)
    values = nearest_readings(values, ~np.isfinite(values))
    for dimension, setpoints in enumerate(axes):
        even = np.linspace(setpoints[0], setpoints[-1], len(setpoints))
        if np.abs(setpoints - even).max() > 0.1 * (even[1] - even[0]):
            values = make_interp_spline(setpoints, values, k=1, axis=dimension)(even)
    low, high = (np.array([setpoints[end] for setpoints in axes[::-1]]) for end in (0, -1))
    pixel = (high - low) / (np.array(values.shape[::-1]) - 1)
    return values, low - pixel / 2, high - low + pixel


@shown_with(mark_diagram)
def read_diagram(scan: Scan, weights: Weights = None) -> Diagram:
    """Find the triple points of a charge-sensed double dot, their lines, and what follows from them.

    Args:
        scan: a map of two plungers, real or virtual, of any size and direction. The signal may be the sensor's own or
            a derivative, of either sign.
        weights: an ONNX file from `spingym train tracs`, in place of the shipped network.

    Returns:
        The points and lines in the units of the axes, and the virtual gates, or the reason why there are none.

    Examples:
        >>> from spingym.scans import Axis
        >>> gate = np.linspace(-10, 10, 80)
        >>> x, y = np.meshgrid(gate, gate)
        >>> energies = [0 * x, -(x + 0.3 * y), -(y + 0.3 * x), 4 - 1.3 * (x + y)]  # (0, 0), (1, 0), (0, 1), (1, 1)
        >>> signal = np.choose(np.argmin(energies, axis=0), [0, -1, -0.6, -1.6])
        >>> found = read_diagram(Scan(signal, (Axis("P2", gate, "mV"), Axis("P1", gate, "mV"))))
        >>> [(round(x), round(y)) for x, y in found.triple_points]
        [(0, 0), (3, 3)]
    """
    values, corner, size = even_grid(scan)
    picture = picture_of(scan)
    if isinstance(picture, str):
        return Diagram(reason=picture)
    shows_current = is_transport(picture)
    diagram = _read_network(values, corner, size, weights, partial(_could_show, scan, picture, shows_current))
    if diagram.confidence < _BEYOND_DOUBT and one_dot_confidence(picture) > CONFIDENT:
        return Diagram(reason=ONE_DOT)
    most = axes_allow(scan.axes, VOLTAGE)
    # The network takes the corners of bias triangles for triple points.
    if shows_current:
        scan = mended(scan)
        picture = level if isinstance(level := picture_of(scan), Picture) else picture
        pairs = search_pairs(picture).confidences
        most = min(most, below(open_share(picture), _MOST_OPEN))
        if find_regime(scan).double_dot:
            diagram = replace(diagram, current_spots=_pairs(find_current_spots(picture)))
    else:
        pairs = tuple(pair.confidence for pair in find_sensed_pairs(picture))
    return replace(diagram, confidence=min(diagram.confidence, most, 1 - max(pairs, default=0.0)))


def _could_show(scan: Scan, picture: Picture, shows_current: bool, points: Floats) -> np.ndarray:
    """Say for each (x, y) whether readings were taken near it, and in a map of current, whether any flows there."""
    scan = scan.ascending()
    columns, rows = (
        np.searchsorted(axis.values, points[..., k]).clip(0, len(axis) - 1) for k, axis in enumerate((scan.x, scan.y))
    )
    shown = maximum_filter(np.isfinite(scan.values), _NEAR)[rows, columns]
    if shows_current and np.mean(picture.values < picture.noise) > _LEAST_BLANK:
        columns, rows = np.moveaxis(np.rint((points - picture.position([0, 0])) / picture.pixel).astype(int), -1, 0)
        current = maximum_filter(uniform_filter(picture.values, 3), _NEAR)
        shown &= current[rows.clip(0, len(picture.y) - 1), columns.clip(0, len(picture.x) - 1)] > picture.noise
    return shown


def _read_network(
    values: Floats, corner: Floats, size: Floats, weights: Weights, could_show: Callable[[Floats], np.ndarray]
) -> Diagram:
    """Read a map on an even grid, whose outer `corner` and `size` are in the units of its axes.

    The network carries a lattice on into blank areas, so points are kept only where `could_show` allows.
    """
    graph, view = read_graph(values, weights)
    if not len(graph) or (len(graph) > 1 and graph.confidence.max() < _LEAST_BEST):
        return Diagram(reason="the network sees no place where the lines of two dots meet")
    if len(graph) < _FEWEST_FOR_LATTICE and graph.confidence.max() >= _LEAST_BEST:
        # No lattice can vouch for a doubtful anticrossing beside a sure one.
        is_sure = graph.confidence.max(axis=1, keepdims=True) >= _LEAST_BEST
        graph = replace(graph, confidence=graph.confidence * is_sure).with_links(graph.links)
    graph = settle_edges(graph, SIZE / view)
    if not graph.seen.any():
        return Diagram(reason="the only triple points lie just outside the map")
    shown = could_show(corner + graph.points * size)
    # Points that the network invents cast doubt on the rest.
    trust = float(shown[graph.seen].mean()) ** 2
    graph = replace(graph, confidence=graph.confidence * shown).with_links(graph.links)
    if not graph.seen.any():
        return Diagram(reason="the network sees triple points only where the map is blank")
    a, b = map(float, cross_talk(values, graph, view) * size / size[::-1])
    matrix = np.array([[1, a], [b, 1]])
    points = corner + graph.points * size
    seen = graph.seen
    order = np.argsort(graph.centres.sum(axis=1))
    index = np.empty(seen.shape, int)
    index[order] = np.cumsum(seen[order]).reshape(-1, 2) - 1
    whole = order[seen[order].all(axis=1)]
    spans = points[whole, 1] - points[whole, 0]
    # Along an interdot line both potentials rise alike, which gives the ratio of the lever arms.
    axes = (spans @ matrix.T * (1, -1)) @ np.linalg.pinv(matrix).T
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    anticrossings = tuple(
        map(Anticrossing, _pairs(index[whole]), _pairs(points[whole].mean(axis=1)), _pairs(axes)),
    )
    across, up = np.median(spans, axis=0).tolist() if len(spans) else (0.0, 0.0)
    return Diagram(
        triple_points=_pairs(points[order][seen[order]]),
        confidences=tuple(map(float, graph.confidence[order][seen[order]])),
        lines=_pairs(index[whole]) + _pairs(index[graph.links, [1, 0]]),
        line_kinds=("interdot",) * len(whole) + tuple("yx"[dot] for dot in graph.loaded),
        slopes={"x": -1 / a if a else None, "y": -b, "interdot": up / across if across else None},
        virtual_gates=((1.0, a), (b, 1.0)),
        anticrossings=anticrossings,
        cell_centres=_pairs(corner + _cell_centres(graph) * size),
        confidence=min(2 * float(np.median(graph.confidence[seen])) - 1, trust),
    )


def _pairs(rows: np.ndarray) -> tuple:
    return tuple(map(tuple, rows.tolist()))


def _cell_centres(graph: Graph) -> Floats:
    """Return the middle of a diagonal of each cell, in which two lines of different dots meet at an anticrossing."""
    # Each anticrossing's neighbours, by the dot that differs and whether it gains or loses.
    neighbours = np.full((len(graph), 2, 2), -1)
    start, end = graph.links.T
    loaded = graph.loaded
    neighbours[start, loaded, 1] = end
    neighbours[end, loaded, 0] = start
    centres = np.empty((0, 2))
    for along_x, along_y in np.ndindex(2, 2):
        ends = neighbours[:, [0, 1], [along_x, along_y]]
        found = graph.centres[ends[(ends >= 0).all(axis=1)]].mean(axis=1)
        if len(centres) and len(found):
            spacing = np.linalg.norm(graph.lattice(), axis=1).min()
            found = found[KDTree(centres).query(found)[0] > spacing / 3]
        centres = np.concatenate((centres, found))
    return centres[np.argsort(centres.sum(axis=1))]
