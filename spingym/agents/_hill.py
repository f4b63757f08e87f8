"""Hill climbing by fixed steps, with backtracking."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import Space
from numpy.random import Generator
from numpy.typing import NDArray

from spingym.errors import InputError
from spingym.scans import Floats


@dataclass
class _AcceptedPoint:
    point: Floats
    unexplored: list[Floats]


class HillAgent:
    """A tree of fixed steps with backtracking, from van Esbroeck et al. (2020), section V.

    It starts at the centre and moves one random coordinate up or down by one step. A move that beats the best score
    becomes a node, from which every move but the way back is open. A node with no move left hands back to the one
    before. The paper ends when the root has none left; this agent then starts a new tree at a random point.

    Args:
        step: as a share of half the box. By default, the step that the goal suggests.
    """

    def __init__(self, step: float | None = None) -> None:
        if step is not None and not 0 < step <= 1:
            raise InputError(f"The step of hill is {step}, but must be above 0 and at most 1.")
        self._step = step

    def reset(self, observation_space: Space, action_space: Space, rng: Generator) -> None:
        """Start a search."""
        self._rng = rng
        self._trial: Floats | None = None

    def act(self, observation: dict[str, Any], info: dict[str, Any]) -> NDArray[np.float32]:
        """Accept or reject the last move, and return the next."""
        if self._trial is None or info.get("new_part"):
            self._path: list[_AcceptedPoint] = []
            self._best = np.inf
            self._trial = np.zeros(len(observation["point"]))
            steps = np.eye(len(self._trial)) * (self._step or info["step"])
            self._moves = np.concatenate((steps, -steps))
            return self._trial.astype(np.float32)
        if (score := float(observation["score"][0])) < self._best:
            self._best = score
            self._path.append(self._node(self._trial))
        while self._path and not self._path[-1].unexplored:
            self._path.pop()
        if self._path:
            self._trial = self._path[-1].unexplored.pop()
        else:
            self._trial = self._rng.uniform(-1, 1, len(self._trial))
            self._best = np.inf
        return self._trial.astype(np.float32)

    def _node(self, point: Floats) -> _AcceptedPoint:
        neighbours = point + self._rng.permutation(self._moves)
        allowed = np.abs(neighbours).max(axis=1) <= 1 + 1e-9
        if self._path:
            allowed &= ~np.isclose(neighbours, self._path[-1].point).all(axis=1)
        return _AcceptedPoint(point, list(neighbours[allowed]))
