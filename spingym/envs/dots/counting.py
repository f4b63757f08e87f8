"""Count an array's carriers from its empty corners."""

import numpy as np

from spingym.devices import NotTunable, Plan, Stage
from spingym.scans import Floats

from ._centring import recentre
from ._chart import Chart
from ._corner import find_corner
from ._emptying import blank_chart
from .camera import Camera
from .layout import covering_pairs, pair_of

# With a standard error (cells) below this, the chart leads into the right cell beyond doubt.
_SURE = 0.13
_MOST_ROUNDS = 3
# A correction (cells) larger than this is checked by another.
_SETTLED = 0.15


def chart_array(camera: Camera, start: Floats) -> Plan[Chart]:
    """Find the empty corner of every neighbouring pair."""
    chart = yield from blank_chart(camera, start)
    yield Stage("corners")
    for first in range(len(start) - 1):
        yield from find_corner(camera, chart, first)
    yield from close_in(camera, chart)
    return chart


def close_in(camera: Camera, chart: Chart) -> Plan[None]:
    """Find corners again, with the other dots parked ever nearer to theirs, until the distant gates' pull is known."""
    dots = camera.layout.dots
    for first in covering_pairs(dots) * _MOST_ROUNDS if dots > 2 else ():
        if chart.doubts(chart.centre(np.ones(dots))[np.newaxis])[0, pair_of(first)].max() > _SURE:
            yield from find_corner(camera, chart, first)


def load(camera: Camera, chart: Chart, state: Floats) -> Plan[Floats]:
    """Add carriers one to a dot at a time, finding each cell on the way. Return the centre of the last."""
    yield Stage("loading")
    # The window that showed a double dot's corner showed its first cells too.
    for most in range(2 if len(state) == 2 else 1, max(int(state.max()), 1) + 1):
        cell = np.minimum(state, most)
        for _ in range(_MOST_ROUNDS):
            position = chart.centre(cell)
            seen = yield from recentre(camera, chart, position)
            if seen and np.abs(chart.charges(position) - cell).max() < _SETTLED:
                break
        else:
            raise NotTunable(f"The cell {tuple(cell.astype(int).tolist())} is not where the empty corners put it.")
    return chart.centre(state)
