"""What a task supplies to be batched: its devices as rows of numbers, and its probe on all of them at once."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numba
import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from spingym.envs import PointEnv
from spingym.scans import Floats

Flags = NDArray[np.bool_]
Rows = NDArray[np.intp]

compiled = numba.njit(cache=True, fastmath=True, error_model="numpy")


@dataclass(frozen=True)
class Probed:
    """What one step found, with a row for each device that was probed.

    Attributes:
        scores: as a `Reading` has them.
        features: the same, one column each.
        claimed: whether the point passed the goal's test, and the repeat confirmed it.
        met: whether the judge would accept a claim of the point.
        distances: the judge's score of the point, from 0 to 1.
        seconds: the lab time that the probe and any repeat took.
        maps: the probe's last map, where the agent observes it.
    """

    scores: Floats
    features: Floats
    claimed: Flags
    met: Flags
    distances: Floats
    seconds: Floats
    maps: NDArray | None = None


class Probes(ABC):
    """A task's probe on many simulated devices.

    Args:
        env: the ordinary environment that is to be copied. It is never stepped.
        count: how many devices stand side by side.

    Attributes:
        observes: the values of `observe` that it can serve.
        difficulties: those that it can serve.
        hints: the goal's hints, with a row for each device and a column for each hint.
    """

    observes: ClassVar[tuple[str, ...]] = ("features", "scan")
    difficulties: ClassVar[tuple[str, ...]] = ("easy", "lab", "hard")

    def __init__(self, env: PointEnv, count: int) -> None:
        self.env = env
        self.hints = np.zeros((count, len(env.goal.hints)))

    @classmethod
    def covers(cls, env: PointEnv) -> bool:
        """Say whether these probes stand for this environment, with its options."""
        return env.observe in cls.observes and env.difficulty in cls.difficulties

    @abstractmethod
    def draw(self, rng: Generator, visits: int) -> list[Any]:
        """Draw one device, and return from 1 to `visits` starts of an episode on it."""

    @abstractmethod
    def begin(self, row: int, start: Any) -> None:
        """Put a start from `draw` in this row."""

    @abstractmethod
    def probe(self, rng: Generator, rows: Rows, actions: Floats) -> Probed:
        """Probe a point (-1 to 1) on each of these rows, and repeat it where it passes. `rng` draws the noise."""
