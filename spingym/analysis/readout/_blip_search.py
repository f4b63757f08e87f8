"""Compiled loops over every start and stop that a blip can have.

In Gaussian noise, a blip from sample a up to sample b has the log-likelihood ratio `sums[b] - sums[a] - cost[a, b]`.
Here `sums` is the running sum of a shot after the matched filter, and `cost` is the same for all shots.
"""

import math
from typing import TypeAlias

import numba
import numpy as np
from numpy.typing import NDArray

from spingym.scans import Floats

Singles: TypeAlias = NDArray[np.float32]

# A blip whose log weight is this far below the best one's adds nothing to the sum.
_IRRELEVANT = 16.0


@numba.njit(cache=True, nogil=True, fastmath=True, inline="always")
def _exp(x: np.float32) -> np.float32:
    """Return e^x for x up to 0, within 1e-4 of the peak, in a form that the compiler spreads over vector lanes."""
    z = max(x, np.float32(-40)) * np.float32(1 / 32)
    y = np.float32(1) + z * (np.float32(1) + z * (np.float32(1 / 2) + z * (np.float32(1 / 6) + z * np.float32(1 / 24))))
    y *= y
    y *= y
    y *= y
    y *= y
    return y * y


@numba.njit(cache=True, nogil=True, fastmath=True)
def _best_by_stop(sums: Singles, table: Singles, sign: np.float32, first: int, last: int, best: Singles) -> None:
    """Write, for each stop after `first` up to `last`, the highest `sign * (sums[b] - sums[a]) + table[a, b]`."""
    best[first : last + 1] = -1e30
    for start in range(first, last):
        row = table[start, start + 1 : last + 1]
        later = best[start + 1 : last + 1]
        before = sign * sums[start]
        for k in range(len(row)):
            value = row[k] - before
            later[k] = value if value > later[k] else later[k]
    for stop in range(first + 1, last + 1):
        best[stop] += sign * sums[stop]


@numba.njit(cache=True, nogil=True)
def _draw(weights: Singles, die: float) -> int:
    return min(np.searchsorted(np.cumsum(weights), die * weights.sum()), len(weights) - 1)


@numba.njit(cache=True, nogil=True, fastmath=True)
def weigh_blips(sums: Singles, table: Singles, dice: Floats) -> tuple[Floats, NDArray[np.int64]]:
    """Return each shot's log-likelihood ratio of one blip to none, and that blip's start and stop.

    `table` is the log prior less the cost, and symmetric. With two `dice` from 0 to 1 for each shot, the blip is drawn
    from its posterior. With none, it is the most probable one.
    """
    count, edges = sums.shape
    ratios = np.empty(count)
    blips = np.empty((count, 2), np.int64)
    best = np.empty(edges, np.float32)
    by_stop = np.empty(edges, np.float32)
    for shot in range(count):
        running = sums[shot]
        _best_by_stop(running, table, np.float32(1), 0, edges - 1, best)
        stop = int(np.argmax(best))
        top = best[stop]
        by_stop[:] = 0
        for end in range(1, edges):
            if best[end] > top - _IRRELEVANT:
                row = table[end]
                shift = running[end] - top
                total = np.float32(0)
                for start in range(end):
                    total += _exp(min(row[start] - running[start] + shift, np.float32(0)))
                by_stop[end] = total
        ratios[shot] = top + math.log(by_stop.sum())
        if len(dice):
            stop = 1 + _draw(by_stop[1:], dice[shot, 0])
        by_start = table[stop, :stop] - running[:stop]
        start = _draw(np.exp(by_start - by_start.max()), dice[shot, 1]) if len(dice) else int(np.argmax(by_start))
        blips[shot, 0] = start
        blips[shot, 1] = stop
    return ratios, blips


@numba.njit(cache=True, nogil=True)
def trace_blips(
    sums: Singles, blips: NDArray[np.int64], overlaps: Singles, table: Singles, price: float
) -> tuple[NDArray[np.bool_], Floats]:
    """Return when the dot is empty in shots that have these blips, and what further blips add to the log-likelihood.

    A further blip, or a gap in one, is taken while it gains more than its `price`. `table` is minus the cost, and
    `overlaps[b] - overlaps[a]` is what a blip adds to the sums.
    """
    count = len(sums)
    length = sums.shape[1] - 1
    empty = np.zeros((count, length), np.bool_)
    gains = np.zeros(count)
    best = np.empty(length + 1, np.float32)
    for shot in range(count):
        path = empty[shot]
        left = sums[shot].copy()
        start = blips[shot, 0]
        stop = blips[shot, 1]
        sign = np.float32(1)
        for _ in range(length):
            path[start:stop] = sign > 0
            left -= sign * (overlaps[stop] - overlaps[start])
            top = price
            first = 0
            for last in range(1, length + 1):
                if last < length and path[last] == path[first]:
                    continue
                flip = np.float32(-1 if path[first] else 1)
                _best_by_stop(left, table, flip, first, last, best)
                end = first + np.argmax(best[first : last + 1])
                if best[end] > top:
                    top = best[end]
                    stop = end
                    sign = flip
                    start = first + np.argmax(table[end, first:end] - flip * left[first:end])
                first = last
            if top == price:
                break
            gains[shot] += top - price
    return empty, gains
