"""Random search."""

from typing import Any

import numpy as np
from gymnasium import Space
from numpy.random import Generator
from numpy.typing import NDArray


class RandomAgent:
    """Uniform samples of the box."""

    def reset(self, observation_space: Space, action_space: Space, rng: Generator) -> None:
        """Start a search."""
        self._rng = rng
        self._shape = action_space.shape

    def act(self, observation: dict[str, Any], info: dict[str, Any]) -> NDArray[np.float32]:
        """Return a new sample."""
        return np.asarray(self._rng.uniform(-1, 1, self._shape), np.float32)
