"""Triple points at a diagram's edge, on graphs built here from known lattices."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from spingym.analysis.dots._edges import settle_edges
from spingym.analysis.dots.graph import Graph

PIXELS = np.array([128.0, 128.0])
EVEN, SHRINKING = (20, 50, 80, 110), (12, 50, 81, 106, 126)


def lattice(columns, rows):
    """Return the (column, row, point) pixels of a sheared honeycomb."""
    x, y = np.meshgrid(columns, rows, indexing="ij")
    lower = np.stack((x - 0.1 * (y - 20), y - 0.1 * (x - 20)), axis=-1)
    return np.stack((lower, lower + 5), axis=2)


def reported(points):
    """Return a graph of these points, sure of those inside, with every line between them."""
    numbers = np.arange(points[..., 0, 0].size).reshape(points.shape[:2])
    ends = ((numbers[:-1], numbers[1:]), (numbers[:, :-1], numbers[:, 1:]))
    links = np.concatenate([np.stack(pair, axis=-1).reshape(-1, 2) for pair in ends])
    flat = points.reshape(-1, 2, 2) / PIXELS
    confidence = np.where(((flat > 0) & (flat < 1)).all(axis=-1), 0.95, 0.0)
    return Graph(flat, confidence, links[:0], np.tile(np.eye(2), (len(flat), 1, 1))).with_links(links)


def without(graph, index):
    keep = np.arange(len(graph)) != index
    links = (np.cumsum(keep) - 1)[graph.links[keep[graph.links].all(axis=1)]]
    return Graph(graph.points[keep], graph.confidence[keep], links, graph.normals[keep])


def assert_same(settled, true):
    found, wanted = settled.points[settled.seen] * PIXELS, true.points[true.seen] * PIXELS
    assert len(found) == len(wanted)
    assert cdist(found, wanted).min(axis=0).max() < 1
    assert len(settled.links) == len(true.links)


def test_a_line_that_the_edge_cuts_gives_no_point():
    points = lattice((19, 48, 77, 106, 135), EVEN[:2])
    true = reported(points)
    points[-1, :, :, 0] = (126, 131)
    assert reported(points).seen.sum() > true.seen.sum()
    assert_same(settle_edges(reported(points), PIXELS), true)


def test_a_point_at_the_edge_stays_where_the_cells_shrink():
    true = reported(lattice(SHRINKING, EVEN))
    assert true.points[true.seen].max() * 128 == pytest.approx(126)
    assert_same(settle_edges(true, PIXELS), true)


def test_a_point_that_the_edge_hides_is_added_with_its_line():
    true = reported(lattice(SHRINKING, EVEN))
    assert_same(settle_edges(without(true, 4 * len(EVEN)), PIXELS), true)


def test_nothing_is_added_inside_or_past_the_last_carrier():
    # A further column would lie at the left edge.
    gapped = without(reported(lattice((35, 65, 95), EVEN)), 5)
    assert_same(settle_edges(gapped, PIXELS), gapped)
