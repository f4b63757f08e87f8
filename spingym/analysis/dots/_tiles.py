"""Read a diagram whose cells are too small or too many for one pass, tile by tile."""

import itertools
import math
from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from spingym.learned.dots.tracs import Queries, Weights, run_tracs
from spingym.scans import Floats

from ._forms import read_forms
from .graph import Graph, graph_of

# TRACS is at its best with up to this many cells across its view.
_MOST_CELLS = 5.2
# Tiles are cut to hold this many, which leaves room for cells that are smaller than thought.
_TILE_CELLS = 4.0
# Tiles overlap by enough cells that every line lies whole in one of them.
_OVERLAP = 1.6
# TRACS is trained on no fewer pixels than this, and takes the noise of fewer for lines.
_FEWEST_PIXELS = 44
# The magnifications along x and y at which small cells are looked for.
_ZOOMS = ((2, 2), (3, 1), (1, 3), (4, 4), (8, 2), (2, 8), (8, 1), (1, 8), (8, 8), (16, 16))
# Fewer lines than this do not show a honeycomb beyond doubt.
_CONVINCING = 4
# A honeycomb's usual confidence is above this.
_CONFIDENT = 0.85
# Its steps differ by less than this share.
_UNEVEN = 0.15


def _read_tile(
    values: Floats, corner: Floats, size: Floats, weights: Weights, read: Callable[..., Queries]
) -> tuple[Graph, Floats]:
    """Read a part, given as shares of the whole. Return its graph in the whole's coordinates, and its two corners."""
    pixels = np.array(values.shape[::-1])
    low, high = np.rint(corner * pixels).astype(int), np.rint((corner + size) * pixels).astype(int)
    graph = graph_of(read(values[low[1] : high[1], low[0] : high[0]], weights))
    corner = low / pixels
    size = (high - low) / pixels
    normals = graph.normals / size
    normals /= np.linalg.norm(normals, axis=-1, keepdims=True)
    return Graph(corner + graph.points * size, graph.confidence, graph.links, normals), np.array(
        [corner, corner + size]
    )


def _cell(graph: Graph) -> Floats:
    """Return a cell's width and height, or 1 where they are unknown."""
    return np.nan_to_num(np.abs(np.diag(graph.lattice())), nan=1.0)


def _is_honeycomb(graph: Graph, fewest_lines: int) -> bool:
    """Say whether a graph is confident, joined up and evenly spaced, which what TRACS makes of noise is not."""
    if len(graph.links) < max(fewest_lines, len(graph) - 2) or np.median(graph.confidence.max(axis=1)) < _CONFIDENT:
        return False
    usual = graph.lattice()[graph.loaded]
    steps = graph.centres[graph.links[:, 1]] - graph.centres[graph.links[:, 0]]
    return bool(np.median(np.linalg.norm(steps - usual, axis=1) / np.linalg.norm(usual, axis=1)) < _UNEVEN)


def _smallest_cell(values: Floats, whole: Graph, weights: Weights) -> Floats:
    """Return the cells' size, from the whole diagram if that shows it well, or from the best of some close-ups."""
    if _is_honeycomb(whole, 2) and _cell(whole).min() * _MOST_CELLS > 1:
        return _cell(whole)
    best: Floats = np.ones(2)
    lines = 0
    if _is_honeycomb(whole, _CONVINCING):
        best = _cell(whole)
        lines = len(whole.links)
    smallest = np.minimum(_FEWEST_PIXELS / np.array(values.shape[::-1]), 1.0)
    for size in np.unique(np.maximum(1 / np.array(_ZOOMS), smallest), axis=0):
        for place in (0.5, 0.0, 1.0):
            graph, _ = _read_tile(values, place * (1 - size), size, weights, run_tracs)
            if len(graph.links) > lines and _is_honeycomb(graph, _CONVINCING):
                best = _cell(graph)
                lines = len(graph.links)
    return best


def read_graph(values: Floats, weights: Weights = None) -> tuple[Graph, Floats]:
    """Return a diagram's graph, and the share of its width and height that one pass covered."""
    whole = graph_of(read_forms(values, weights))
    cell = _smallest_cell(values, whole, weights)
    if cell.min() * _MOST_CELLS > 1:
        return whole, np.ones(2)
    size = np.minimum(np.maximum(_TILE_CELLS * cell, _FEWEST_PIXELS / np.array(values.shape[::-1])), 1.0)
    counts = [1 + math.ceil((1 - share) / (share * (1 - _OVERLAP / _TILE_CELLS))) for share in size]
    starts = [np.linspace(0, 1 - share, count) for share, count in zip(size, counts, strict=True)]
    parts = [_read_tile(values, np.array(corner), size, weights, read_forms) for corner in itertools.product(*starts)]
    return _join(parts, np.minimum(cell, size / 2)), size


def _join(parts: list[tuple[Graph, Floats]], cell: Floats) -> Graph:
    """Take each anticrossing from the tile that holds it furthest from a cut, and the lines from every tile."""
    graphs = [graph for graph, _ in parts]
    points, confidence, normals = (
        np.concatenate([getattr(graph, name) for graph in graphs]) for name in ("points", "confidence", "normals")
    )
    firsts = np.cumsum([0, *map(len, graphs[:-1])])
    links = np.concatenate([graph.links + first for graph, first in zip(graphs, firsts, strict=True)])
    # The diagram's own edges are no cuts.
    cuts = np.concatenate([np.broadcast_to(corners, (len(graph), 2, 2)) for graph, corners in parts])
    cuts = np.where((cuts == 0) | (cuts == 1), np.inf, cuts)
    centres = points.mean(axis=1)
    depths = (np.abs(centres[:, np.newaxis] - cuts) / cell).min(axis=(1, 2), initial=np.inf)
    owners = np.full(len(points), -1)
    tree = KDTree(centres / cell)
    kept: list[int] = []
    for i in np.argsort(-depths, kind="stable"):
        if owners[i] < 0 and depths[i] > _OVERLAP / 5:
            same = np.array(tree.query_ball_point(tree.data[i], 0.3))
            owners[same[owners[same] < 0]] = len(kept)
            kept.append(int(i))
    links = owners[links]
    links, votes = np.unique(links[(links >= 0).all(axis=1)], axis=0, return_counts=True)
    graph = Graph(points[kept], confidence[kept], links[:0], normals[kept])
    return graph.with_links(links[np.argsort(-votes, kind="stable")])
