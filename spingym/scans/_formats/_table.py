"""Work out which columns of a table were swept, and which were measured."""

import itertools
import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._scan import Floats
from .._signal import Array, Column, FileSignal
from .._tidying._levels import find_levels, is_monotonic, orderliness
from .._tidying._points import follows
from .._tidying._rows import count_passes, find_raster
from .._tidying._zero_fill import trailing_zeros
from .._units import si_factor
from .._vocabulary import are_quadratures, is_clock, is_housekeeping, is_reading, is_row_number, is_x

_log = logging.getLogger("spingym.scans")

# The first rows show how a table was swept, so a long one costs no more to judge than a short one.
_JUDGED_ROWS = 20_000
# This many steps tell a sweep from noise beyond doubt.
_JUDGED_STEPS = 500
# Setpoints come early, and each pair of columns costs a search for a raster.
_MOST_CANDIDATES = 8
# `sweep_score` is 2 for an even sweep, 1 or more for an uneven one, and about 0.6 for noise.
LEAST_SWEEP_SCORE = 1.0
# A step within this share of the usual one is even, which leaves room for rounding and jitter.
_EVEN_STEP = 0.3
# Setpoints come first by custom. That outweighs uneven steps, but not the look of noise.
_FIRST_COLUMN_BONUS = 0.7
# A telling name, or a steady direction, counts for less than the first place.
_HINT_BONUS = 0.5
# A quick look at this many rows settles most questions about a column.
_CHECKED_ROWS = 2_000
# The share of steps that keep their direction in a row of a sweep.
_ORDERLY = 0.8
# In rows of four points, the flyback turns the direction at every second step.
_ORDERLY_IN_SHORT_ROWS = 0.45
# A signal with a few plateaus, such as a pinch-off curve, also dwells and steps.
_FEWEST_SETTINGS = 6
# Even steps for the most part.
CLEAR_SWEEP_SCORE = 1.5


def table_signals(columns: Sequence[Column]) -> list[FileSignal]:
    """Return a signal for each column that was measured, against the columns that were swept."""
    empty = [column for column in columns if _is_empty(column.values)]
    columns = [column for column in columns if column not in empty]
    # Setpoints whose readings are all missing must not pass for the signal themselves.
    missing = [column for column in empty if not is_row_number(column.name)]
    if missing and _are_all_swept(columns):
        return [FileSignal.of(column, columns) for column in missing]
    # Rows of zeros that an abort left would hide how the columns move.
    unwritten = min((trailing_zeros(column.values) for column in columns), default=0)
    written = {replace(column, values=column.values[: -unwritten or None]): column for column in columns}
    moving = [column for column in written if _moves(column.values)]
    setpoints = [written[column] for column in _setpoints(moving)] if len(columns) > 1 and moving else []
    return [
        FileSignal.of(
            column, setpoints, minor=part not in moving or _is_bookkeeping(part) or _is_readback(column, setpoints)
        )
        for part, column in written.items()
        if column not in setpoints
    ]


def sweep_score(values: Array) -> float:
    """Return how much the values look like setpoints: up to 1 for keeping their direction, and 1 for even steps."""
    if np.iscomplexobj(values):
        return 0.0
    scores = [0.0]
    # Neighbours show a sweep that repeats, and a coarse view shows one whose jitter is larger than its step.
    for sample in (values[:_JUDGED_STEPS], values[:: max(len(values) // (_JUDGED_STEPS // 10), 1)]):
        steps = _moves_between_settings(sample)
        if len(steps) > 1:
            typical = np.median(np.abs(steps))
            orderly = 1.0 if abs(np.sign(steps).sum()) == len(steps) else orderliness(steps)
            scores.append(orderly + orderly * float(np.mean(np.abs(np.abs(steps) - typical) < _EVEN_STEP * typical)))
    return max(scores)


def _are_all_swept(columns: Sequence[Column]) -> bool:
    if any(_looks_measured(column) or np.iscomplexobj(column.values) for column in columns):
        return False
    # The flyback of short rows lowers a sweep's score, but the raster still shows.
    return all(sweep_score(column.values) > CLEAR_SWEEP_SCORE for column in columns) or (
        len(columns) == 2 and len(_map_axes(columns)) == 2
    )


def _setpoints(moving: Sequence[Column]) -> list[Column]:
    real = [column for column in moving if not np.iscomplexobj(column.values)]
    physical = [column for column in real if not _is_bookkeeping(column)]
    if len(moving) > 2 and (axes := _map_axes(real)):
        return axes
    scores = {column: sweep_score(column.values) for column in real}
    # A clock or a row number is the axis only where nothing else was swept.
    swept = [column for column in physical if scores[column] > CLEAR_SWEEP_SCORE and not _looks_measured(column)]
    measured = len(physical) + len(moving) - len(real)
    clocks = [column for column in real if column not in physical and is_clock(column.name)]
    candidates = swept if swept and measured > 1 and len(physical) < len(real) else clocks or real
    sweeps = [column for column in candidates if scores[column] >= LEAST_SWEEP_SCORE]
    if not sweeps:
        if len(moving) == 2 and are_quadratures(moving[0].name, moving[1].name):
            return []
        return [moving[0]] if moving[0] in real and _is_shuffled_sweep(moving[0], moving[1:]) else []

    def merit(column: Column) -> float:
        hints = is_x(column.name) + is_monotonic(column.values[:_JUDGED_STEPS]) - 3 * _looks_measured(column)
        return scores[column] + _FIRST_COLUMN_BONUS * (column is candidates[0]) + _HINT_BONUS * hints

    best = max(sweeps, key=merit)
    if scores[best] <= CLEAR_SWEEP_SCORE and best is not candidates[0] and not is_x(best.name):
        _log.warning("No column is an even sweep, so %r is assumed to be the axis.", best.name)
    return [best]


def _map_axes(columns: Sequence[Column]) -> list[Column]:
    """Return the axes, slowest first, if one column sweeps again and again while others step."""
    columns = [column for column in columns if not _is_row_count(column)][:_MOST_CANDIDATES]
    count = len(columns[0].values) if len(columns) > 1 else 0
    for rows in sorted({min(count, _JUDGED_ROWS), count} - {0}):
        known = np.logical_and.reduce([np.isfinite(column.values[:rows]) for column in columns])
        kept = slice(rows) if known.all() else np.flatnonzero(known)
        heads = {column: np.asarray(column.values[kept], dtype=float) for column in columns}
        if known.sum() < 4:
            continue
        for fast in sorted(
            columns, key=lambda column: (_looks_measured(column), -round(sweep_score(column.values), 1))
        ):
            if not _sweeps_again(heads[fast]):
                continue
            slower = [other for other in columns if other is not fast and _is_slower(heads[other], heads[fast])]
            slow = [other for other in slower if find_raster(heads[other], heads[fast])]
            slow = slow or [other for other in slower if _steps_between_rows(heads[other], heads[fast])]
            slow += [other for other in columns if _steps_later(other, rows, slow)]
            if slow:
                return [*sorted(slow, key=_looks_measured)[: max(len(columns) - 2, 1)], fast]
        if rows == min(count, _JUDGED_ROWS):
            # Points in any order: by custom, x comes before y.
            for x, y in itertools.combinations(columns[:3], 2):
                if _is_lattice(x.values[:count], y.values[:count]):
                    return [y, x]
    return []


def _moves_between_settings(values: Array) -> Floats:
    """Return the steps, without the jitter between readings that were taken at one setting."""
    values = values[np.isfinite(values)].astype(float)
    steps = np.diff(values)
    if len(steps) > 1 and orderliness(steps) < _ORDERLY:
        levels, labels = find_levels(values)
        steps = np.diff(levels[labels]) if len(levels) >= _FEWEST_SETTINGS else steps
    return steps[steps != 0]


def _sweeps_again(values: Floats) -> bool:
    steps = _moves_between_settings(values[:_CHECKED_ROWS])
    # Rows of two or three points turn too often to look orderly, but their values recur.
    orderly = orderliness(steps) > _ORDERLY_IN_SHORT_ROWS or len(np.unique(values[:_CHECKED_ROWS])) <= 4
    return orderly and count_passes(values) > 1.05


def _is_slower(slow: Floats, fast: Floats) -> bool:
    return 0 < 1.5 * count_passes(slow) <= count_passes(fast) + 0.5


def _steps_between_rows(slow: Floats, fast: Floats) -> bool:
    """Say whether `fast` covers its range anew at each setting of `slow`, though rows differ in length or window."""
    # A signal that ends in zero fill also holds still and steps.
    end = len(slow) - trailing_zeros(slow)
    slow = slow[:end]
    fast = fast[:end]
    levels, labels = find_levels(slow)
    ends = np.flatnonzero(np.diff(labels))
    if not 0 < len(ends) <= min(2 * len(levels), len(slow) / 3):
        return False
    rows = np.split(fast, ends + 1)
    spans = np.array([np.ptp(row) for row in rows])
    orderly = orderliness(_moves_between_settings(rows[int(spans.argmax())])) > _ORDERLY
    return orderly and spans.sum() > 1.2 * np.ptp(fast)


def _steps_later(column: Column, rows: int, slow: Sequence[Column]) -> bool:
    """Find a third axis, whose first step comes after the rows that were judged."""
    return bool(slow) and column not in slow and not _moves(column.values[:rows])


def _is_lattice(x: Array, y: Array) -> bool:
    known = np.isfinite(x) & np.isfinite(y)
    x, y = x[known], y[known]
    if any(len(np.unique(values[:_JUDGED_ROWS])) > min(len(values), _JUDGED_ROWS) / 2 for values in (x, y)):
        return False
    columns, column_of = find_levels(x)
    rows, row_of = find_levels(y)
    visited = len(np.unique(row_of * len(columns) + column_of))
    return visited > 0.95 * len(x) and visited > 0.5 * len(columns) * len(rows)


def _is_shuffled_sweep(column: Column, others: Sequence[Column]) -> bool:
    """Say whether a first column that has no order is an axis all the same, by the names or its even settings."""
    if si_factor(column.unit)[1] == "V" and not _looks_measured(column) and all(map(_looks_measured, others)):
        return bool(others)
    if len(column.values) <= 4 or (is_x(column.name) and column.name.islower()):
        return True
    gaps = np.diff(np.unique(column.values[np.isfinite(column.values)]))
    even = len(gaps) > len(column.values) / 20 and np.mean(np.abs(gaps / np.median(gaps) - 1) < _EVEN_STEP) > 0.9
    return bool(even) and not _looks_measured(column)


def _is_empty(values: Array) -> bool:
    return not (np.isfinite(values[:_CHECKED_ROWS]).any() or np.isfinite(values).any())


def _moves(values: Array) -> bool:
    parts = (values[:_CHECKED_ROWS], values[:: len(values) // _CHECKED_ROWS + 1], values)
    return any(part.size and abs(np.fmax.reduce(part * 1) - np.fmin.reduce(part * 1)) > 0 for part in parts)


def _looks_measured(column: Column) -> bool:
    return is_reading(column.name) or is_housekeeping(column.name) or si_factor(column.unit)[1] in ("A", "S")


def _is_readback(column: Column, setpoints: Sequence[Column]) -> bool:
    """Say whether the column only echoes a setpoint, as does a readback or a second gate that is swept along."""
    if np.iscomplexobj(column.values) or _looks_measured(column) or not setpoints:
        return False
    return any(
        si_factor(column.unit)[1] == si_factor(axis.unit)[1] and follows(column.values, axis.values)
        for axis in setpoints
    )


def _is_row_count(column: Column) -> bool:
    values = column.values
    counts = values[0] in (0, 1) and values[-1] - values[0] == len(values) - 1
    return bool(counts and is_row_number(column.name) and np.all(np.diff(values[:_CHECKED_ROWS]) == 1))


def _is_bookkeeping(column: Column) -> bool:
    clock = is_clock(column.name) and si_factor(column.unit)[1] in ("", "s")
    return _is_row_count(column) or (clock and not np.any(np.diff(column.values[:_CHECKED_ROWS].real) < 0))
