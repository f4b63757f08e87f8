"""A labelled diagram, and the symmetries that make more of them."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from spingym.learned.dots.inputs import Image
from spingym.scans import Floats


@dataclass(frozen=True)
class Example:
    """A diagram with its graph. Positions are (x, y), from 0 to 1 between the diagram's outer edges.

    Attributes:
        image: the network's input.
        points: of each anticrossing, the lower and the upper triple point. One of them may lie outside.
        links: true at [i, j] where a line joins the upper point of i to the lower point of j.
        tilts: of each anticrossing, the angles (rad) of its steep and its shallow lines; NaN where unknown.
    """

    image: Image
    points: Floats
    links: NDArray[np.bool_]
    tilts: Floats

    @property
    def inside(self) -> NDArray[np.bool_]:
        """Whether each point lies in the diagram."""
        return inside(self.points)

    def varied(self, rng: Generator) -> "Example":
        """Return the diagram with, at random, its gates swapped, its carriers' sign changed and its signal negated."""
        example = self
        if rng.random() < 0.5:
            image = example.image[[1, 0, 2, 3]].transpose(0, 2, 1)
            example = Example(image, example.points[..., ::-1], example.links, example.tilts[:, ::-1])
        if rng.random() < 0.5:
            image = example.image[:, ::-1, ::-1] * np.array([-1, -1, 1, 1], np.float32)[:, np.newaxis, np.newaxis]
            example = Example(image, 1 - example.points[:, ::-1], example.links.T, example.tilts)
        return replace(example, image=-example.image) if rng.random() < 0.5 else example


def inside(points: Floats) -> NDArray[np.bool_]:
    """Say whether each (x, y) lies in the diagram."""
    return np.asarray(((points >= 0) & (points <= 1)).all(axis=-1))


def honeycomb_links(states: Floats, points: Floats) -> NDArray[np.bool_]:
    """Return the links between the anticrossings above these states, where both ends of a line lie in the diagram."""
    steps = states[np.newaxis] - states[:, np.newaxis]
    seen = inside(points)
    return (steps.min(axis=-1) == 0) & (steps.sum(axis=-1) == 1) & seen[:, 1, np.newaxis] & seen[np.newaxis, :, 0]
