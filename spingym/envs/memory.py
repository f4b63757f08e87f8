"""A memory of the last probes, for policies that have none of their own."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from spingym.errors import InputError, UnknownNameError
from spingym.scans import Floats

from .search import Observation

# A full move crosses the whole box. A small one is sinh(4) / 4, or seven times, finer than in proportion.
_FINENESS = 4.0
# Differences are shown as they are, and also magnified by this factor, on a scale that turns logarithmic.
_MAGNIFIER = 20.0
# Gymnasium wants a finite bound, and no number that has passed an arcsinh comes near this one.
_BOUND = 20.0
# More than any goal has steps.
MOST_PROBES = 64
_POINTS = ("point", "best_point")
# In a trend, a probe counts by 1 minus its score. One that shows nothing keeps this weight, in case all are such.
_LEAST_WEIGHT = 1e-3
# A trend's slopes stay small until its probes are spread over about this distance, in a box from -1 to 1.
_LEAST_SPREAD = 0.025


class _Trend:
    """A plane through all probes of a search, fitted by least squares. It averages out the noise of single probes."""

    def __init__(self, searches: tuple[int, ...], moves: int, width: int) -> None:
        self._moves = moves
        # Weighted sums of the products of (1, point) with (1, point, numbers).
        self._sums = np.zeros((*searches, 1 + moves, 1 + width))

    @staticmethod
    def size(moves: int, width: int) -> int:
        return 1 + width + moves + moves * (width - moves)

    def vector(self, now: Floats, scores: Floats, probed: Any, rows: Any) -> Floats:
        """Add the latest probe. Return the total weight, the way to the mean point, the mean numbers and the slopes."""
        moves = self._moves
        terms = np.concatenate((np.ones_like(scores), now), axis=-1)
        weighted = np.clip(1 - scores, _LEAST_WEIGHT, 1) * terms[..., : 1 + moves]
        self._sums[rows] += (weighted[..., np.newaxis] * terms[..., np.newaxis, :])[rows]
        self._sums *= probed[..., np.newaxis]
        weight = self._sums[..., 0, :1]
        means = self._sums[..., 0, 1:] / np.maximum(weight, _LEAST_WEIGHT)
        scatter = self._sums[..., 1:, 1:] - self._sums[..., 1:, :1] * means[..., np.newaxis, :]
        slopes = np.linalg.solve(scatter[..., :moves] + _LEAST_SPREAD**2 * np.eye(moves), scatter[..., moves:])
        way = means[..., :moves] - now[..., :moves]
        slopes = np.arcsinh(slopes / 2).reshape(*now.shape[:-1], -1) / 2
        return np.concatenate((np.sqrt(weight), way, _magnified(way), means[..., moves:], slopes), axis=-1)


class Memory:
    """Turns observations of the point interface into vectors with history, and moves into points.

    Its methods take one search, or a batch of them along a first axis.

    Args:
        keys: the observation's single numbers to remember.
        probes: how many probes before the latest.
        moved: the indices of the box's coordinates that moves act on. The others stay at its centre. By default, all.
        trend: whether a vector ends with a plane through all probes so far.
    """

    def __init__(
        self, keys: Sequence[str], probes: int, moved: Sequence[int] | None = None, trend: bool = False
    ) -> None:
        if not 0 <= probes <= MOST_PROBES:
            raise InputError(f"A memory holds 0 to {MOST_PROBES} probes, not {probes}.")
        self.keys = tuple(keys)
        self.probes = probes
        self.trend = trend
        self.moved = None if moved is None else tuple(moved)
        self._columns = slice(None) if moved is None else list(moved)
        self._point: Floats = np.empty(0)
        # For each search and each remembered probe: 1 if there has been one, and then its point and numbers.
        self._seen: Floats = np.empty(0)

    @classmethod
    def of(
        cls,
        space: gymnasium.Space,
        probes: int,
        controls: Sequence[str] | None = None,
        box: Sequence[str] = (),
        trend: bool = False,
        reads: Sequence[str] | None = None,
    ) -> "Memory":
        """Return a memory for an observation space and the names of its `box`. `Remember` explains the rest."""
        if not isinstance(space, spaces.Dict) or not set(_POINTS) <= set(space.keys()):
            raise InputError("A memory needs the point interface of a search environment.")
        numbers = [key for key in space.spaces if key not in (*_POINTS, "scan")]
        _check_names(controls, box, "control of the box")
        _check_names(reads, numbers, "number of the observation")
        moved = None if controls is None else [list(box).index(name) for name in controls]
        return cls(numbers if reads is None else reads, probes, moved, trend)

    def blank(self) -> "Memory":
        """Return a memory like this one that has seen nothing."""
        return Memory(self.keys, self.probes, self.moved, self.trend)

    def moves(self, dimensions: int) -> int:
        """Return the length of a move, for a box of so many dimensions."""
        return dimensions if self.moved is None else len(self.moved)

    def size(self, dimensions: int) -> int:
        """Return the length of a vector, for a box of so many dimensions."""
        width = self.moves(dimensions) + len(self.keys)
        trend = _Trend.size(self.moves(dimensions), width) if self.trend else 0
        return width + 2 * self.moves(dimensions) + self.probes * (2 * width + 1) + trend

    def wrapped_spaces(self, observations: Any, actions: gymnasium.Space) -> tuple[gymnasium.Space, spaces.Box]:
        """Return the spaces of what `observe` gives and of a move, for those of the point interface."""
        dimensions = spaces.flatdim(actions)
        vectors = spaces.Box(-_BOUND, _BOUND, (self.size(dimensions),), np.float32)
        moves = spaces.Box(-1, 1, (self.moves(dimensions),), np.float32)
        if "scan" in observations.spaces:
            return spaces.Dict({"memory": vectors, "scan": observations["scan"]}), moves
        return vectors, moves

    def observe(self, observation: Observation, rows: Any = ...) -> Any:
        """Take in an observation. Return its `vector`, or if it has a scan, a dict of that `memory` and the `scan`."""
        vector = self.vector(observation, rows)
        return {"memory": vector, "scan": observation["scan"]} if "scan" in observation else vector

    def vector(self, observation: Observation, rows: Any = ...) -> NDArray[np.float32]:
        """Take in an observation, and return it with how each remembered probe differed from it.

        The observation of a reset clears the memory. In a batch, only these `rows` are new and so are remembered.
        """
        self._point = observation["point"].astype(float)
        numbers = np.concatenate([observation[key] for key in self.keys], axis=-1, dtype=float)
        now = np.concatenate((self._point[..., self._columns], np.arcsinh(numbers)), axis=-1)
        if self._seen.shape[:-2] != now.shape[:-1] or self._seen.ndim < 2:
            self._seen = np.zeros((*now.shape[:-1], self.probes, 1 + now.shape[-1]))
            self._trend = _Trend(now.shape[:-1], now.shape[-1] - len(self.keys), now.shape[-1])
        probed = observation["steps_left"] < 1
        self._seen *= probed[..., np.newaxis]
        known = self._seen[..., :1]
        changes = known * (self._seen[..., 1:] - now[..., np.newaxis, :])
        past = np.concatenate((known, changes, _magnified(changes)), axis=-1).reshape(*now.shape[:-1], -1)
        latest = np.concatenate((probed, now), axis=-1)[..., np.newaxis, :]
        self._seen[rows] = np.concatenate((latest, self._seen), axis=-2)[..., :-1, :][rows]
        to_best = (observation["best_point"] - self._point)[..., self._columns]
        parts = [now, to_best, _magnified(to_best), past]
        if self.trend:
            parts.append(self._trend.vector(now, observation["score"].astype(float), probed, rows))
        return np.concatenate(parts, axis=-1, dtype=np.float32).clip(-_BOUND, _BOUND)

    def point(self, move: Any) -> NDArray[np.float32]:
        """Return the point that a move from the latest one leads to."""
        move = np.clip(np.asarray(move, dtype=float), -1, 1)
        size = np.maximum(np.abs(move).max(axis=-1, keepdims=True), np.finfo(float).tiny)
        length = 2 * np.sinh(_FINENESS * size) / np.sinh(_FINENESS)
        point = self._point.copy()
        point[..., self._columns] += move / size * length
        return np.clip(point, -1, 1).astype(np.float32)

    def move(self, point: Floats) -> Floats:
        """Return the move that leads to a point, in one search."""
        way = (np.clip(point, -1, 1) - self._point)[self._columns]
        if not (distance := float(np.abs(way).max())):
            return way
        return way / distance * np.arcsinh(distance / 2 * np.sinh(_FINENESS)) / _FINENESS


def _check_names(names: Sequence[str] | None, known: Sequence[str], kind: str) -> None:
    if names is None:
        return
    for name in names:
        if name not in known:
            raise UnknownNameError.among(kind, name, known)
    if not names or len(set(names)) < len(names):
        raise InputError(f"Name one {kind} or more, each of them once, and not {list(names)}.")


def _magnified(differences: Floats) -> Floats:
    return np.arcsinh(_MAGNIFIER * differences) / 2


class Remember(gymnasium.Wrapper, gymnasium.utils.RecordConstructorArgs):
    """Gives a search environment a memory, so that a plain feed-forward policy can search.

    The observation is one vector: the latest probe, the way to the best point, and how each of the last `probes`
    differed from the latest. With `observe="scan"` it is a Dict of that `memory` and the latest `scan`. The action is a
    move from the latest point, and small moves are finer than large ones.

    Args:
        env: a search environment on the point interface.
        probes: how many probes before the latest are remembered.
        controls: the names of the box's coordinates that the policy moves. The others stay at the centre of the box.
            By default it moves them all.
        trend: add a plane through all of the episode's probes: their mean point, their mean readings, and the slope of
            each reading along each coordinate. Probes with a low score count most. It helps where probes are noisy.
        reads: the names of the observation's numbers that are shown and remembered. By default, all.

    Examples:
        >>> import spingym
        >>> env = Remember(spingym.make("DonorBalance"), probes=2, controls=["PL", "DFL"])
        >>> env.observation_space.shape, env.action_space.shape
        ((56,), (2,))
    """

    def __init__(
        self,
        env: gymnasium.Env,
        probes: int = 3,
        controls: Sequence[str] | None = None,
        trend: bool = False,
        reads: Sequence[str] | None = None,
    ) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self, probes=probes, controls=controls, trend=trend, reads=reads)
        gymnasium.Wrapper.__init__(self, env)
        box = list(env.get_wrapper_attr("goal").box) if env.has_wrapper_attr("goal") else []
        self.memory = Memory.of(env.observation_space, probes, controls, box, trend, reads)
        self.observation_space, self.action_space = self.memory.wrapped_spaces(env.observation_space, env.action_space)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Start an episode with an empty memory."""
        observation, info = self.env.reset(seed=seed, options=options)
        return self.memory.observe(observation), info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        """Move from the latest point, and probe there."""
        observation, reward, terminated, truncated, info = self.env.step(self.memory.point(action))
        return self.memory.observe(observation), reward, terminated, truncated, info
