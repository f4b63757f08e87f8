"""Empty every dot of an array, so that its pairs can be seen one at a time."""

import numpy as np

from spingym.devices import NotTunable, Plan, Stage
from spingym.scans import Floats

from .capacitance import CapacitanceFit
from .layout import Window
from .scanner import Scanner

# A sweep of all plungers reaches this far (cells) each way, so a dot that is still full shows at least two steps.
_REACH = 1.3
_POINTS = 144
# Repeats tell the dots' steps, which stay put, from those of a trap beside the sensor.
_REPEATS = 8
_DWELL = 3.0
# The first points of a sweep are latched from the end of the one before.
_SETTLING = 8
_SIGNIFICANT = 5.5
_MOST_SWEEPS = 20


def count_steps(sweeps: Floats) -> int:
    """Return the number of sharp steps that repeated sweeps share."""
    sweeps = sweeps[:, _SETTLING:]
    rises = sweeps[:, 4:] + sweeps[:, 3:-1] - sweeps[:, 1:-3] - sweeps[:, :-4]
    mean = rises.mean(axis=0)
    along = np.linspace(-1, 1, rises.shape[1])
    error = np.sqrt(np.median(rises.var(axis=0, ddof=1)) / len(rises))
    # The sensor's own curve is smooth. It is fitted again without the steps that the first fit shows.
    calm = np.ones(len(mean), bool)
    for _ in range(2):
        excess = np.abs(mean - np.polyval(np.polyfit(along[calm], mean[calm], 3), along))
        calm = excess <= np.quantile(excess, 0.8)
    return int(np.count_nonzero(np.diff((excess > _SIGNIFICANT * error).astype(int), prepend=0) > 0))


def first_fit(scanner: Scanner, start: Floats) -> Plan[CapacitanceFit]:
    """Return the fit from which the search for corners begins. A double dot has no other dots to empty."""
    layout = scanner.layout
    if layout.dots == 2:
        return CapacitanceFit(layout, start, 0.5)
    yield Stage("emptying")
    line = Window(start, np.full((1, layout.dots), _REACH))
    for _ in range(_MOST_SWEEPS):
        line = layout.fit(line)
        sweeps = yield from scanner.repeat(line, _POINTS, _REPEATS, _DWELL)
        # A single step is the last carrier of all, or a stray dot.
        if (steps := count_steps(sweeps)) <= 1 and not scanner.sensor.slipped(sweeps):
            return CapacitanceFit(layout, line.centre + (-1 if steps else 1) * line.axes[0], 0.5)
        line = Window(line.centre - 1.8 * line.axes[0], line.axes)
    raise NotTunable("The dots do not empty within the plungers' limits. Check those, and the scale polarity.")
