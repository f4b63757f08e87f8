"""The graph of a stability diagram: anticrossings, and the lines between them."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from spingym.learned.dots.inputs import SIZE
from spingym.learned.dots.tracs import Queries
from spingym.scans import Floats

# As in the paper.
THRESHOLD = 0.5
# Two queries whose points lie this close (pixels) saw the same anticrossing.
_SAME = 4.0

Integers: TypeAlias = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Graph:
    """Anticrossings at (x, y) from 0 to 1 between the diagram's outer edges.

    Attributes:
        points: (anticrossing, lower or upper point, 2).
        confidence: (anticrossing, 2). It is below the threshold for a point that lies outside the diagram.
        links: rows of (i, j), where a line joins the upper point of i to the lower point of j.
        normals: (anticrossing, 2, 2), the directions in which the potentials of the x dot and the y dot rise.
    """

    points: Floats
    confidence: Floats
    links: Integers
    normals: Floats

    def __len__(self) -> int:
        return len(self.points)

    @property
    def seen(self) -> NDArray[np.bool_]:
        """Whether each point counts as found."""
        return self.confidence > THRESHOLD

    @property
    def centres(self) -> Floats:
        """The middle of each interdot line."""
        return self.points.mean(axis=1)

    @property
    def loaded(self) -> Integers:
        """For each link, the dot that gains a carrier from its start to its end: 0 for x, and 1 for y."""
        start, end = self.links.T
        vectors = self.points[end, 0] - self.points[start, 1]
        return np.abs(np.einsum("ldk,lk->ld", self.normals[start], vectors)).argmax(axis=1)

    def lattice(self) -> Floats:
        """Return the usual step between anticrossings, one row for each dot that loads; NaN where no link shows it."""
        steps = self.centres[self.links[:, 1]] - self.centres[self.links[:, 0]]
        loaded = self.loaded
        return np.array([np.median(steps[loaded == d], axis=0) if d in loaded else [np.nan] * 2 for d in (0, 1)])

    def whole(self, confidence: float) -> "Graph":
        """Return the part whose anticrossings have both points in view, with at least this confidence."""
        keep = self.confidence.min(axis=1) >= confidence
        links = (np.cumsum(keep) - 1)[self.links[keep[self.links].all(axis=1)]]
        return Graph(self.points[keep], self.confidence[keep], links, self.normals[keep])

    def with_links(self, candidates: Integers) -> "Graph":
        """Return the graph with these links, best first, but only one line of each dot at any point."""
        taken: set[tuple[int, int, int]] = set()
        keep = []
        seen = self.seen
        loaded = Graph(self.points, self.confidence, candidates, self.normals).loaded
        for (start, end), dot in zip(candidates, loaded, strict=True):
            ends = {(start, 1, dot), (end, 0, dot)}
            if start != end and seen[start, 1] and seen[end, 0] and not ends & taken:
                taken |= ends
                keep.append((start, end))
        return Graph(self.points, self.confidence, np.array(keep, np.intp).reshape(-1, 2), self.normals)


def same_anticrossing(points: Floats, rounding: float = 0.0) -> NDArray[np.bool_]:
    """Say for every two queries whether they saw the same anticrossing.

    Their points may differ by the share `rounding` of the shorter one's interdot line, if that is more than usual.
    """
    lengths = np.linalg.norm(points[:, 1] - points[:, 0], axis=-1)
    reach = np.maximum(_SAME, rounding * SIZE * np.minimum.outer(lengths, lengths))
    return np.linalg.norm(points[:, np.newaxis] - points, axis=-1).min(axis=-1) * SIZE <= reach


def graph_of(queries: Queries, cnn_only: bool = False) -> Graph:
    """Keep the confident queries, one for each anticrossing. The CNN alone gives points and no lines."""
    confidence, points = (queries.cnn_confidence, queries.cnn_points) if cnn_only else queries[:2]
    apart = ~same_anticrossing(points)
    kept: list[int] = []
    for query in np.argsort(-confidence.sum(axis=1)):
        if confidence[query].max() > THRESHOLD and apart[query, kept].all():
            kept.append(int(query))
    steep, shallow = queries.tilts[kept].T
    normals = np.array([[np.cos(steep), np.sin(steep)], [np.sin(shallow), np.cos(shallow)]]).transpose(2, 0, 1)
    graph = Graph(points[kept], confidence[kept], np.empty((0, 2), np.intp), normals)
    if cnn_only:
        return graph
    chances = queries.links[np.ix_(kept, kept)]
    likely = np.argwhere(chances > THRESHOLD)
    return graph.with_links(likely[np.argsort(-chances[tuple(likely.T)], kind="stable")])
