"""Measure where in its cell an array stands, from the anticrossings around it. The DC sources stay there."""

import numpy as np

from spingym.devices import Plan
from spingym.scans import Floats

from ._chart import Chart
from .camera import Camera
from .layout import Window, covering_pairs, pair_of

# A window of this reach (cells) holds the four anticrossings of a cell, and keeps the other dots in theirs.
_REACH = 1.05
_PIXELS = 48
# Anticrossings that agree within this (cells) belong to the pair's own honeycomb.
_AGREE = 0.15


def recentre(camera: Camera, chart: Chart, position: Floats, learn: bool = False) -> Plan[bool]:
    """Correct a chart that is right to within half a cell here, and say whether every pair was seen.

    With `learn`, every neighbouring pair is mapped, and the chart learns its cells' shape too.
    """
    dots = len(position)
    seen = True
    for first in range(dots - 1) if learn else covering_pairs(dots):
        pair = pair_of(first)
        window = Window(position, _REACH * chart.lattice[pair])
        sight = yield from camera.look(first, window, 2 * _PIXELS if learn else _PIXELS)
        if not len(sight.graph):
            seen = False
            continue
        if learn and np.linalg.det(np.nan_to_num(sight.steps)) > 0:
            chart.learn(sight)
        positions = sight.window.positions(sight.places)
        # An anticrossing lies half a carrier from the centre of a cell on both its dots.
        charges = np.tile(np.rint(chart.charges(position)), (len(positions), 1))
        charges[:, pair] = np.floor(chart.charges(positions)[:, pair]) + 0.5
        errors = (chart.potentials(positions) - charges @ chart.charging.T)[:, pair]
        agree = np.abs(errors - errors[:, np.newaxis]).max(axis=-1) < _AGREE
        best = (agree.sum(axis=1) - np.abs(errors).max(axis=1)).argmax()
        chart.correct(errors[agree[best]].mean(axis=0) @ np.eye(dots)[pair])
    return seen
