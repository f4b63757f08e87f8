"""Check arrays of shots, and hand them on in pieces of bounded size."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spingym.errors import InputError
from spingym.scans import Floats, Scan

# A blip needs a few samples, and so does the level around it.
FEWEST_SAMPLES = 8
# 4 MB as float64, whatever the number of shots.
_PIECE_SAMPLES = 500_000


def as_rows(shots: ArrayLike | Scan) -> NDArray[np.number]:
    """Return one row a shot. Nothing is copied, so an array that is mapped from a file stays there."""
    try:
        rows = np.atleast_2d(shots.values if isinstance(shots, Scan) else shots)
    except ValueError as error:
        raise InputError("The shots differ in length. Cut them to one length.") from error
    if rows.dtype.kind not in "biuf":
        raise InputError(f"Shots must be real numbers, not {rows.dtype}. `spingym.load` projects complex readings.")
    if rows.ndim != 2 or not len(rows) or rows.shape[1] < FEWEST_SAMPLES:
        raise InputError(
            f"Shots must have one row each, of at least {FEWEST_SAMPLES} samples, but their shape is {rows.shape}."
        )
    return rows


def filled(rows: NDArray[np.number]) -> tuple[Floats, NDArray[np.bool_]]:
    """Return floats with the gaps in each row bridged, and which rows were measured: at least half of their samples."""
    values = np.array(rows, dtype=float)
    measured = np.ones(len(rows), bool)
    with np.errstate(invalid="ignore", over="ignore"):
        gappy = np.flatnonzero(~np.isfinite(values.sum(axis=1)))
    for row in gappy:
        taken = np.flatnonzero(np.isfinite(values[row]))
        measured[row] = 2 * len(taken) >= values.shape[1]
        values[row] = np.interp(np.arange(values.shape[1]), taken, values[row, taken]) if measured[row] else 0.0
    return values, measured


def pieces(rows: NDArray[np.number]) -> Iterator[tuple[slice, Floats, NDArray[np.bool_]]]:
    """Yield the place of each piece, and what `filled` makes of it."""
    count = max(1, _PIECE_SAMPLES // rows.shape[1])
    for first in range(0, len(rows), count):
        place = slice(first, first + count)
        yield place, *filled(rows[place])


def spread_over(count: int, most: int) -> NDArray[np.intp]:
    """Return up to `most` indices below `count`, in order. They are irregular, so as to miss no cycle of a sweep."""
    return np.sort(np.random.default_rng(0).choice(count, min(count, most), replace=False))


def binned(rows: NDArray[np.floating], width: int) -> Floats:
    """Return the means of `width` samples along the last axis. Samples that fill no bin are left out."""
    count = rows.shape[-1] // width
    return rows[..., : count * width].reshape(*rows.shape[:-1], count, width).mean(axis=-1, dtype=float)


def unbinned(bins: NDArray[Any], width: int, samples: int) -> NDArray[Any]:
    """Return the value of each sample's bin. Samples that filled no bin get the last one's."""
    return bins[..., np.minimum(np.arange(samples) // width, bins.shape[-1] - 1)]
