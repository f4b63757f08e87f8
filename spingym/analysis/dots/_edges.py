"""Settle the triple points at a diagram's edge with the help of the lattice further in.

A point within a few pixels of the edge shows little of its lines, and a line that the edge cuts looks like a point.
"""

import numpy as np
from scipy.spatial import KDTree
from scipy.special import expit, logit, ndtr

from spingym.scans import Floats

from ._lattice import Lattice, fit_lattice
from .graph import Graph

# Points deeper inside than this (pixels) are the network's alone.
_RIM = 3.0
# Those above this confidence carry the lattice.
_TRUSTED = 0.8
# The confidence that stands for a point that the network did not report.
_UNREPORTED = 0.3
# The most confidence that the network is granted at the rim, where it sees only half of a point's lines.
_MOST_AT_RIM = 0.95
# An anticrossing belongs to a site within this share of a cell.
_SAME_SITE = 0.35
# A point is added or moved only where the lattice places it to within this distance (pixels).
_PLACED = 1.5


def _depth(points: Floats, pixels: Floats) -> Floats:
    return np.minimum(points, pixels - points).min(axis=-1)


def settle_edges(graph: Graph, pixels: Floats) -> Graph:
    """Return the graph with the points at its rim confirmed, moved, dropped or added.

    `pixels` is the diagram's width and height, at the scale at which the network saw it.
    """
    rim = _depth(graph.points * pixels, pixels) < _RIM
    lattice = fit_lattice(graph, pixels, (graph.confidence > _TRUSTED) & ~rim)
    if lattice is None:
        return graph
    cell = np.linalg.norm(graph.lattice() * pixels, axis=1).min()
    distances, sites = KDTree(lattice.points.mean(axis=1)).query(graph.centres * pixels)
    nearest = np.full(len(lattice.points), _SAME_SITE * cell)
    np.minimum.at(nearest, sites, distances)
    sites = np.where(distances <= nearest[sites], sites, -1)
    hidden = _hidden_sites(lattice, sites[sites >= 0], pixels)
    sites = np.r_[sites, hidden]
    points = np.concatenate((graph.points * pixels, lattice.points[hidden]))
    reported = np.concatenate((graph.confidence, np.zeros((len(hidden), 2))))
    expected = lattice.points[sites]
    errors = lattice.errors[sites]
    depth = _depth(expected, pixels)
    at_rim = (sites >= 0)[:, np.newaxis] & (_depth(points, pixels) < _RIM)
    inside = np.clip(ndtr(depth / errors), 1e-3, 1 - 1e-3)
    settled = expit(logit(np.clip(reported, _UNREPORTED, _MOST_AT_RIM)) + logit(inside))
    placed = at_rim & (errors < _PLACED)
    confidence = np.where(at_rim & (placed | (settled < reported)), settled, reported)
    points = np.where(placed[..., np.newaxis], expected, points) / pixels
    normals = np.concatenate((graph.normals, np.tile(np.median(graph.normals, axis=0), (len(hidden), 1, 1))))
    gains = lattice.charges[sites] - lattice.charges[sites, np.newaxis]
    neighbours = (gains.sum(axis=-1) == 1) & (gains.min(axis=-1) == 0) & (sites >= 0) & (sites >= 0)[:, np.newaxis]
    lines = np.argwhere(neighbours & (at_rim[:, 1, np.newaxis] | at_rim[:, 0]))
    return Graph(points, confidence, graph.links, normals).with_links(np.concatenate((graph.links, lines)))


def _hidden_sites(lattice: Lattice, found: np.ndarray, pixels: Floats) -> np.ndarray:
    """Return the sites at the rim that were not found, but must exist.

    Those have a neighbour that was found, and so do their row and their column: a further row may lie past the last
    carrier.
    """
    charges = lattice.charges
    known = lattice.charges[found]
    exists = np.isin(charges[:, 0], known[:, 0]) & np.isin(charges[:, 1], known[:, 1])
    beside = np.abs(charges[:, np.newaxis] - known).sum(axis=-1).min(axis=1, initial=2) == 1
    depth = _depth(lattice.points, pixels).max(axis=1)
    return np.flatnonzero(exists & beside & (depth > 0) & (depth < _RIM))
