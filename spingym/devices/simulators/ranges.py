"""Draw a parameter from a range."""

from typing import Any

import numpy as np
from numpy.random import Generator

Range = tuple[float, float]


def log_uniform(rng: Generator, low: float, high: float, size: int | None = None) -> Any:
    """Draw a number whose logarithm is uniform, or an array of `size` of them."""
    values = np.exp(rng.uniform(np.log(low), np.log(high), size))
    return float(values) if size is None else values
