"""The space of an answer of any length, and what Gymnasium needs to flatten it and to share it between processes."""

import multiprocessing
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import create_shared_memory, read_from_shared_memory, write_to_shared_memory

from spingym.errors import InputError
from spingym.scans import Floats

# Gymnasium wants finite bounds, and many tools convert readings to float32.
LARGEST = float(np.finfo(np.float32).max)
# Shared memory has a fixed size. This holds a map of 1024 x 1024, or two seconds of a trace at 500 kHz, in 8 MB.
_MOST_SHARED = 1 << 20


class Readings(spaces.Sequence):
    """Any number of finite readings, as one flat array."""

    def __init__(self) -> None:
        super().__init__(spaces.Box(-LARGEST, LARGEST, (), np.float64), stack=True)

    def contains(self, x: Any) -> bool:
        """Say whether this is such an array."""
        return isinstance(x, np.ndarray) and x.ndim == 1 and bool(np.all(np.abs(x) <= LARGEST))


def _flatten(space: Any, readings: Floats) -> Floats:
    # Gymnasium's own goes reading by reading, and fails where there is none.
    return readings.reshape(-1, 1)


spaces.flatten.register(Readings, _flatten)


class _SharedReadings(Sequence[Floats]):
    """A live view of each environment's readings in shared memory. A row holds their number, and then them."""

    def __init__(self, memory: Any) -> None:
        self.rows = np.frombuffer(memory.get_obj()).reshape(-1, 1 + _MOST_SHARED)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: Any) -> Any:
        row = self.rows[index]
        return row[1 : 1 + int(row[0])]

    def __deepcopy__(self, memo: Any) -> tuple[Floats, ...]:
        # An async vector returns a deep copy, which must be what a sync vector gives.
        return tuple(readings.copy() for readings in self)


@create_shared_memory.register(Readings)
def _create(space: Readings, n: int = 1, ctx: Any = multiprocessing) -> Any:
    return ctx.Array("d", n * (1 + _MOST_SHARED))


@read_from_shared_memory.register(Readings)
def _read(space: Readings, shared_memory: Any, n: int = 1) -> _SharedReadings:
    return _SharedReadings(shared_memory)


@write_to_shared_memory.register(Readings)
def _write(space: Readings, index: int, value: Floats, shared_memory: Any) -> None:
    if len(value) > _MOST_SHARED:
        raise InputError(
            f"An answer of {len(value):,} readings is above the {_MOST_SHARED:,} that an async vector shares. Give it "
            "vector_kwargs={'shared_memory': False}, or use interface='arrays'."
        )
    row = _SharedReadings(shared_memory).rows[index]
    row[0] = len(value)
    row[1 : 1 + len(value)] = value
