"""Measure where in its cell an array stands, from the anticrossings around it. The DC sources stay there."""

import numpy as np

from spingym.devices import Plan
from spingym.scans import Floats

from .capacitance import CapacitanceFit
from .layout import Window, covering_pairs, pair_of
from .scanner import PairScan, Scanner

# A window of this reach (cells) holds the four anticrossings of a cell, and keeps the other dots in theirs.
_REACH = 1.05
# It has this many pixels a side, about twice the least that TRACS needs in a cell.
_PIXELS = 48
# Anticrossings that agree within this (cells) belong to the pair's own honeycomb.
_AGREE = 0.15


def recentre(scanner: Scanner, fit: CapacitanceFit, position: Floats, learn: bool = False) -> Plan[bool]:
    """Correct a fit that is right to within half a cell here, and say whether every pair was seen.

    With `learn`, every neighbouring pair is mapped, and the fit learns its cells' shape too.
    """
    dots = len(position)
    seen = True
    for first in range(dots - 1) if learn else covering_pairs(dots):
        window = Window(position, _REACH * fit.lattice[pair_of(first)])
        scan = yield from scanner.look(first, window, 2 * _PIXELS if learn else _PIXELS)
        if not len(scan.graph):
            seen = False
            continue
        if learn and np.linalg.det(np.nan_to_num(scan.steps)) > 0:
            fit.learn(scan)
        correct_to(fit, scan, position)
    return seen


def correct_to(fit: CapacitanceFit, scan: PairScan, position: Floats) -> None:
    """Shift a fit, by under half a cell, onto the anticrossings of a map that was taken around `position`."""
    pair = pair_of(scan.first)
    positions = scan.window.positions(scan.places)
    # An anticrossing lies half a carrier from the centre of a cell on both its dots.
    charges = np.tile(np.rint(fit.charges(position)), (len(positions), 1))
    charges[:, pair] = np.floor(fit.charges(positions)[:, pair]) + 0.5
    errors = (fit.potentials(positions) - charges @ fit.charging.T)[:, pair]
    agree = np.abs(errors - errors[:, np.newaxis]).max(axis=-1) < _AGREE
    best = (agree.sum(axis=1) - np.abs(errors).max(axis=1)).argmax()
    fit.correct(errors[agree[best]].mean(axis=0) @ np.eye(len(position))[pair])
