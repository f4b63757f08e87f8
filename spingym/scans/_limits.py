"""The size limits of the readers."""

import math
from collections.abc import Iterable

from spingym.errors import InputError

# 1 GB as float64: 32 maps of 2,000 x 2,000, or 12 traces of 10 million samples.
MOST_READINGS = 128_000_000
# A map in columns holds two setpoints beside each reading.
MOST_CELLS = 3 * MOST_READINGS
# The most readings, at about 30 characters for a row.
MOST_TEXT_BYTES = 4 * 2**30
# JSON cannot be parsed in pieces, and takes several times its size in memory.
MOST_JSON_BYTES = 2**29

_REMEDY = "Save the part that you need to a file of its own."


def check_shape(name: str, shape: Iterable[int], most: int = MOST_READINGS) -> None:
    """Refuse an array from its declared shape, before any of it is read."""
    count = math.prod(max(int(length), 1) for length in shape)
    if count > most:
        raise InputError(f"{name} holds {count:,} values, past the size limit of {most:,}. {_REMEDY}")


def check_bytes(kind: str, size: int, most: int) -> None:
    """Refuse a file from its size."""
    if size > most:
        raise InputError(f"has {size:,} bytes, past the size limit of {most:,} for {kind}. {_REMEDY}")
