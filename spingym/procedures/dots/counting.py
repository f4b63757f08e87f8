"""Count an array's carriers from its empty corners."""

import numpy as np

from spingym.devices import NotTunable, Plan, Stage
from spingym.scans import Floats

from .capacitance import CapacitanceFit
from .centring import recentre
from .corner import find_corner
from .emptying import first_fit
from .layout import covering_pairs, pair_of
from .scanner import Scanner

# With a standard error (cells) below this, the fit leads into the right cell beyond doubt.
_SURE = 0.13
_MOST_ROUNDS = 3
# A correction (cells) larger than this is checked by another.
_SETTLED = 0.15


def find_corners(scanner: Scanner, start: Floats) -> Plan[CapacitanceFit]:
    """Find the empty corner of every neighbouring pair."""
    fit = yield from first_fit(scanner, start)
    yield Stage("corners")
    for first in range(len(start) - 1):
        yield from find_corner(scanner, fit, first)
    yield from close_in(scanner, fit)
    return fit


def close_in(scanner: Scanner, fit: CapacitanceFit) -> Plan[None]:
    """Find corners again, with the other dots parked ever nearer to theirs, until the distant gates' pull is known."""
    dots = scanner.layout.dots
    for first in covering_pairs(dots) * _MOST_ROUNDS if dots > 2 else ():
        if fit.standard_errors(fit.centre(np.ones(dots))[np.newaxis])[0, pair_of(first)].max() > _SURE:
            yield from find_corner(scanner, fit, first)


def load(scanner: Scanner, fit: CapacitanceFit, state: Floats) -> Plan[Floats]:
    """Add carriers one to a dot at a time, finding each cell on the way. Return the centre of the last."""
    yield Stage("loading")
    # The window that showed a double dot's corner showed its first cells too.
    for most in range(2 if len(state) == 2 else 1, max(int(state.max()), 1) + 1):
        cell = np.minimum(state, most)
        for _ in range(_MOST_ROUNDS):
            position = fit.centre(cell)
            seen = yield from recentre(scanner, fit, position)
            if seen and np.abs(fit.charges(position) - cell).max() < _SETTLED:
                break
        else:
            raise NotTunable(f"The cell {tuple(cell.astype(int).tolist())} is not where the empty corners put it.")
    return fit.centre(state)
