"""Fit the lattice of a honeycomb, whose rows and columns may be unevenly spaced, and predict its triple points."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from spingym.scans import Floats

from .graph import Graph, Integers

# From one cell to the next, the spacing changes by about one of these shares: hardly, or as in a dot of few carriers.
_UNEVENNESS = (0.003, 0.04, 0.15)
# Such changes keep their sign, since a dot grows as it fills. This is the correlation of two in a row.
_TREND = 0.7
# The network places a point to about one of these distances (pixels).
_SCATTER = (0.4, 0.8, 1.6, 3.2)
# A prior this wide (pixels) says nothing.
_FREE = 1e3


@dataclass(frozen=True, eq=False)
class Lattice:
    """Every anticrossing of a honeycomb's rows and columns, and of one more on each side.

    Attributes:
        charges: (site, 2), the carriers on the x dot and the y dot, counted from the first site.
        points: (site, lower or upper point, 2), in pixels.
        errors: (site, 2), the standard error of each point along either axis.
    """

    charges: Integers
    points: Floats
    errors: Floats


def _counted(graph: Graph) -> tuple[Integers, Integers]:
    """Return the anticrossings of the largest connected part, and their charges, counted from 1."""
    links = coo_array((np.ones(len(graph.links)), tuple(graph.links.T)), shape=(len(graph), len(graph)))
    parts = connected_components(links, directed=False)[1]
    order, parents = breadth_first_order(links, int(np.argmax(parts == np.bincount(parts).argmax())), directed=False)
    gains = {(start, end): gain for (start, end), gain in zip(graph.links, np.eye(2)[graph.loaded], strict=True)}
    charges = np.zeros((len(graph), 2), np.intp)
    for node, parent in zip(order[1:], parents[order[1:]], strict=True):
        charges[node] = charges[parent] + (gains[parent, node] if (parent, node) in gains else -gains[node, parent])
    return order, charges[order] - charges[order].min(axis=0) + 1


def _terms(charges: Integers, counts: Integers) -> Floats:
    """Return (site, point, term): a plane, its slow bending, and a change of spacing at each column and row."""
    x, y, upper = np.broadcast_arrays(charges[:, :1], charges[:, 1:], np.array([0.0, 1.0]))
    u = x - counts[0] / 2
    v = y - counts[1] / 2
    changes = [np.maximum(own - at, 0) for own, count in zip((x, y), counts, strict=True) for at in range(1, count - 1)]
    return np.stack((np.ones_like(upper), u, v, upper, u * v, u * upper, v * upper, *changes), axis=-1)


def _prior(spacings: Floats, counts: Integers, unevenness: float) -> Floats:
    bending = (0.2 * unevenness * spacings.mean()) ** 2
    changes = [
        (unevenness * spacing) ** 2 * _TREND ** np.abs(np.subtract.outer(*[np.arange(count - 2)] * 2))
        for spacing, count in zip(spacings, counts, strict=True)
    ]
    return block_diag(np.diag([_FREE**2] * 4 + [bending] * 3), *changes)


def fit_lattice(graph: Graph, pixels: Floats, trusted: np.ndarray) -> Lattice | None:
    """Return the lattice through the trusted points, or None unless they show the spacing of both dots.

    `pixels` is the diagram's width and height. This is Bayesian linear regression, averaged over how uneven the
    lattice may be and how far the points may scatter, so a few points give a wide error and not a confident guess.
    """
    spacings = np.linalg.norm(graph.lattice() * pixels, axis=1)
    if np.isnan(spacings).any():
        return None
    nodes, charges = _counted(graph)
    counts = charges.max(axis=0) + 2
    known = _terms(charges, counts)[trusted[nodes]]
    places = (graph.points * pixels)[nodes][trusted[nodes]]
    if len(known) < 4 or np.linalg.matrix_rank(known[:, :4]) < 4:
        return None
    sites = np.indices(counts).reshape(2, -1).T
    wanted = _terms(sites, counts)
    fits = []
    for unevenness, scatter in itertools.product(_UNEVENNESS, _SCATTER):
        prior = _prior(spacings, counts, unevenness)
        covariance = np.linalg.inv(np.linalg.inv(prior) + known.T @ known / scatter**2)
        weights = covariance @ known.T @ places / scatter**2
        misfit = np.sum((places - known @ weights) * places) / scatter**2
        volume = np.linalg.slogdet(covariance)[1] - np.linalg.slogdet(prior)[1] - 2 * len(known) * np.log(scatter)
        variances = ((wanted @ covariance) * wanted).sum(axis=-1) + (scatter / 2) ** 2
        fits.append((volume - misfit / 2, wanted @ weights, variances))
    evidence, means, variances = map(np.array, zip(*fits, strict=True))
    shares = np.exp(evidence - evidence.max())
    points = np.average(means, axis=0, weights=shares)
    spread = np.average(variances + ((means - points) ** 2).mean(axis=-1), axis=0, weights=shares)
    return Lattice(sites, points, np.sqrt(spread))
