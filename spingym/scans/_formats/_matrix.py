"""Read a block of numbers that has no names: a table, a matrix with its axes at the edges, or a bare matrix."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._signal import Array, Column, FileSignal, RawReadings
from .._tidying._levels import is_monotonic, orderliness
from ._table import CLEAR_SWEEP_SCORE, sweep_score, table_signals

_log = logging.getLogger("spingym.scans")

# Two unnamed columns of noise that are this long are single shots.
_FEWEST_SHOTS = 100
# An unnamed block with more columns than this, and more rows, is a matrix.
WIDEST_TABLE = 8
# A table saved on its side has a row each for x, y and the signal.
_MOST_ROWS_ON_ITS_SIDE = 3
# Two or three numbers in a row rise by chance too often to be taken for an axis.
_SHORTEST_EDGE = 4
# An edge that holds an axis differs from the next row far more than that row does from the one after.
_STANDS_APART = 5


def block_signals(block: Array, name: str = "signal", unit: str = "") -> list[FileSignal]:
    """Return the signals in an array of any dimension whose axes, if it has any, are inside it."""
    block = block.squeeze()
    if block.ndim == 2 and np.iscomplexobj(block):
        if min(block.shape) <= _MOST_ROWS_ON_ITS_SIDE and (signals := _as_table(block)):
            return signals
    elif block.ndim == 2:
        if _has_both_axes(block):
            axes = [Column("y", block[1:, 0]), Column("x", block[0, 1:])]
            return [matrix_signal(block[1:, 1:], axes, name, unit)]
        # Four or more long rows are a few shots or sweeps, and no table on its side.
        few_rows = _MOST_ROWS_ON_ITS_SIDE < len(block) <= WIDEST_TABLE < block.shape[1]
        if min(block.shape) <= WIDEST_TABLE and not few_rows and (signals := _as_table(block)):
            return signals
        if _is_axis(block[:, 0], block[:, 1:3].T):
            return [matrix_signal(block[:, 1:], [Column("y", block[:, 0]), None], name, unit)]
        if _is_axis(block[0], block[1:3]):
            return [matrix_signal(block[1:], [None, Column("x", block[0])], name, unit)]
    return [matrix_signal(block, [None] * block.ndim, name, unit)]


def matrix_signal(values: Array, axes: Sequence[Column | None], name: str = "signal", unit: str = "") -> FileSignal:
    """Return the signal for an array that is in memory, with an axis or None for each dimension."""
    return FileSignal(name, unit, values.ndim, lambda: RawReadings.on_axes(values, axes))


def _as_table(block: Array) -> list[FileSignal]:
    rows = block.T if block.shape[1] <= WIDEST_TABLE and block.shape[1] <= max(block.shape[0], 2) else block
    # Setpoints that share an array with complex readings are stored as complex too.
    signals = table_signals([Column(f"column {n}", _real_if_whole(row)) for n, row in enumerate(rows, 1)])
    if (
        len(signals) == len(rows) == 2
        and rows.shape[1] >= _FEWEST_SHOTS
        and not np.iscomplexobj(rows)
        and not any(signal.minor for signal in signals)
    ):
        return [*(replace(signal, minor=True) for signal in signals), _quadratures(rows)]
    # Without names, a row of a small map must not pass for a sweep merely because it is smooth.
    swept = len(signals) < len(rows) and (len(rows) <= 3 or any(sweep_score(row) > CLEAR_SWEEP_SCORE for row in rows))
    return signals if swept or len(rows) == 2 else []


def _quadratures(rows: Array) -> FileSignal:
    def read() -> RawReadings:
        _log.warning("Neither of the two unnamed columns is a sweep, so they are assumed to be I and Q.")
        return RawReadings(rows[0] + 1j * rows[1])

    return FileSignal("I+Q", "", 1, read)


def _real_if_whole(values: Array) -> Array:
    return values.real if np.iscomplexobj(values) and not values.imag.any() else values


def _has_both_axes(block: Array) -> bool:
    top = block[0, 1:]
    side = block[1:, 0]
    if np.isnan(block[0, 0]) and len(top) > 2 and len(side) > 1:
        return is_ordered(top) and is_ordered(side)
    if min(len(top), len(side)) < _SHORTEST_EDGE or not (is_ordered(top) and is_ordered(side)):
        return False
    # In a table, the first column carries on through the corner, and the first row is like the second.
    return _stands_apart(top, block[1:3, 1:]) or (len(top) > WIDEST_TABLE and _stands_apart(side, block[1:, 1:3].T))


def _is_axis(edge: Array, inside: Array) -> bool:
    return len(edge) > WIDEST_TABLE and is_monotonic(edge) and _stands_apart(edge, inside)


def is_ordered(edge: Array) -> bool:
    """Say whether the values run one way, but for a few steps."""
    edge = edge[np.isfinite(edge)].astype(float)
    return len(edge) > 1 and (is_monotonic(edge) or (len(edge) > WIDEST_TABLE and orderliness(np.diff(edge)) > 0.85))


def _stands_apart(edge: Array, inside: Array) -> bool:
    if len(inside) < 2:
        return False
    first, second = inside.astype(float)
    known = np.isfinite(edge) & np.isfinite(first) & np.isfinite(second)
    if not known.any():
        return False
    if np.abs(edge - first)[known].mean() > _STANDS_APART * np.abs(first - second)[known].mean():
        return True
    return sweep_score(edge) > CLEAR_SWEEP_SCORE > 1.5 * sweep_score(first) and len(edge) > WIDEST_TABLE
