"""A memory of the last probes, for policies that have none of their own."""

from collections import deque
from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from spingym.errors import InputError
from spingym.scans import Floats

from .search import Observation

# A full action crosses the whole box, and a small one is this many e-folds finer than in proportion.
_FINENESS = 4.0
# Differences are shown as they are, and also magnified by this factor, on a scale that turns logarithmic.
_MAGNIFIER = 20.0
_BOUND = 20.0
MOST_PROBES = 64
_POINTS = ("point", "best_point")


def _length(size: float) -> float:
    return float(2 * np.sinh(_FINENESS * size) / np.sinh(_FINENESS))


class Memory:
    """Turns observations of the point interface into vectors with history, and moves into points.

    Args:
        keys: the observation's single numbers to remember.
        probes: how many probes before the latest.
    """

    def __init__(self, keys: Sequence[str], probes: int) -> None:
        if not 0 <= probes <= MOST_PROBES:
            raise InputError(f"A memory holds 0 to {MOST_PROBES} probes, not {probes}.")
        self.keys = tuple(keys)
        self.probes = probes
        self._seen: deque[Floats] = deque(maxlen=probes)
        self._point: Floats = np.empty(0)

    @classmethod
    def of(cls, space: gymnasium.Space, probes: int) -> "Memory":
        """Return a memory of every number in an observation space."""
        if not isinstance(space, spaces.Dict) or not set(_POINTS) <= set(space.keys()):
            raise InputError("A memory needs the point interface of a search environment.")
        return cls([key for key in space.spaces if key not in _POINTS], probes)

    def size(self, dimensions: int) -> int:
        """Return the length of a vector, for a box of so many dimensions."""
        width = dimensions + len(self.keys)
        return width + 2 * dimensions + self.probes * (2 * width + 1)

    def vector(self, observation: Observation) -> NDArray[np.float32]:
        """Take in an observation, and return it with how each remembered probe differed from it."""
        self._point = observation["point"].astype(float)
        now = np.concatenate((self._point, np.arcsinh([observation[key][0] for key in self.keys], dtype=float)))
        past = np.zeros((self.probes, 2 * len(now) + 1))
        if self._seen:
            changes = np.array(self._seen) - now
            past[: len(changes)] = np.column_stack((np.ones(len(changes)), changes, _magnified(changes)))
        # The observation of a reset is no probe.
        if observation["steps_left"][0] < 1:
            self._seen.appendleft(now)
        to_best = observation["best_point"] - self._point
        return (
            np.concatenate((now, to_best, _magnified(to_best), past.ravel())).clip(-_BOUND, _BOUND).astype(np.float32)
        )

    def point(self, move: Any) -> NDArray[np.float32]:
        """Return the point that a move from the latest one leads to."""
        move = np.clip(np.asarray(move, dtype=float), -1, 1)
        size = float(np.abs(move).max())
        return np.clip(self._point + move * (_length(size) / size if size else 0.0), -1, 1).astype(np.float32)

    def move(self, point: Floats) -> Floats:
        """Return the move that leads to a point."""
        way = np.clip(point, -1, 1) - self._point
        if not (distance := float(np.abs(way).max())):
            return way
        return way / distance * np.arcsinh(distance / 2 * np.sinh(_FINENESS)) / _FINENESS


def _magnified(differences: Floats) -> Floats:
    return np.arcsinh(_MAGNIFIER * differences) / 2


class Remember(gymnasium.Wrapper, gymnasium.utils.RecordConstructorArgs):
    """Gives a search environment a memory, so that a plain feed-forward policy can search.

    The observation is one vector: the latest probe, the way to the best point, and how each of the last `probes`
    differed from the latest. The action is a move from the latest point, and small moves are finer than large ones.
    """

    def __init__(self, env: gymnasium.Env, probes: int = 3) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self, probes=probes)
        gymnasium.Wrapper.__init__(self, env)
        self.memory = Memory.of(env.observation_space, probes)
        size = self.memory.size(spaces.flatdim(env.action_space))
        self.observation_space = spaces.Box(-_BOUND, _BOUND, (size,), np.float32)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Start an episode with an empty memory."""
        observation, info = self.env.reset(seed=seed, options=options)
        self.memory = Memory(self.memory.keys, self.memory.probes)
        return self.memory.vector(observation), info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        """Move from the latest point, and probe there."""
        observation, *rest = self.env.step(self.memory.point(action))
        return self.memory.vector(observation), *rest  # type: ignore[return-value]
