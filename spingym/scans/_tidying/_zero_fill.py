"""Tell the zeros that fill the rest of an aborted scan from readings that are truly zero."""

import itertools
import logging

import numpy as np

from .._scan import Floats

_log = logging.getLogger("spingym.scans")

# Noise falls steadily over this many readings once in 120 times.
_APPROACH = 5
# Fewer zeros than this can be chance in coarsely digitised data.
_SURE_RUN = 3
# Where zero is also a reading, filling must be this many times longer than any run of true zeros ...
_LONGER_THAN_TRUE_RUNS = 10
# ... and must not follow a stretch that is already this much zero, as in a clipped image.
_CLIPPED_SHARE = 0.2
# A curve that has fallen to this share of its typical level has closed, and its zeros make no edge.
_CLOSED = 0.02
# Within a map, readings must first fall to this share of their typical level for zeros to be real.
_FADED = 0.25


def blank_zero_fill(values: Floats) -> Floats:
    """Return the values, with NaN for a run of zeros at one end that the readings do not lead into.

    The file need not be in the order of acquisition, so the run may lie at any corner, along rows or columns.
    """
    if values.ndim == 0 or values.size <= _APPROACH:
        return values
    orders = [
        (transposed, tuple(slice(None, None, step) for step in steps))
        for transposed in ((False, True) if values.ndim == 2 else (False,))
        for steps in itertools.product((1, -1), repeat=min(values.ndim, 2))
    ]

    def view(array: Floats, order: tuple[bool, tuple[slice, ...]]) -> Floats:
        return (array.T if order[0] else array)[order[1]]

    runs = [trailing_zeros(view(values, order)) for order in orders]
    run = max(runs)
    order = orders[int(np.argmax(runs))]
    ordered = view(values, order)
    if not 0 < run < values.size or not _is_fill(ordered.ravel()[:-run], run, ordered.shape[-1]):
        return values
    _log.warning("The %d zeros at one end of the scan look like an abort, and count as not measured.", run)
    blanked = values.copy()
    view(blanked, order).flat[values.size - run :] = np.nan
    return blanked


def trailing_zeros(values: Floats) -> int:
    """Return the number of zeros at the end of an array, in row order."""
    if values.size == 0 or values[(-1,) * values.ndim] != 0:
        return 0
    nonzero = (values != 0).ravel()[::-1]
    return int(nonzero.argmax()) if nonzero.any() else values.size


def _is_fill(before: Floats, run: int, row_length: int) -> bool:
    before = before[np.isfinite(before)]
    if len(before) < _SURE_RUN or np.ptp(before) == 0:
        return False
    edges = np.flatnonzero(np.diff(before == 0, prepend=False, append=False))
    if edges.size:
        if run < _LONGER_THAN_TRUE_RUNS * np.max(edges[1::2] - edges[::2]):
            return False
        if np.mean(before[-2 * row_length :] == 0) > _CLIPPED_SHARE:
            return False
    last = before[-_APPROACH:]
    size = np.abs(last)
    largest_step = np.abs(np.diff(last)).max()
    if run < _SURE_RUN:
        return bool(size.min() > _APPROACH * largest_step > 0)
    if last.min() < 0 < last.max():
        return True
    falls_to_zero = np.all(np.diff(size) <= 0) and size[-1] <= _SURE_RUN * largest_step
    typical = np.median(np.abs(before))
    # In a map, the flyback between two rows can pass for a fall.
    if falls_to_zero and (row_length > len(before) or size[-1] < _FADED * typical):
        return False
    return not size[-1] < _CLOSED * typical
