"""Read the current that the drive adds, free of what reaches the lock-in past the chip."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from spingym.devices import Description, Line, Plan, Point, Sweep
from spingym.scans import Scan

from .layout import Controls

# The pick-up is the mean of this many readings of each quadrature.
_PICK_UP_READINGS = 5
# Below this many times the noise of a reading, it hides no signal from the magnitude.
_HARMLESS_SIGMAS = 2.5


def lock_in_line(
    description: Description, at: Controls, name: str, ends: ArrayLike, points: int, seconds: float, signal: str = "r"
) -> Line:
    """Return the request for a sweep of one control within its limits, read by the lock-in."""
    start, stop = (description.clip(name, end) for end in np.asarray(ends))
    return Line(Sweep(name, start, stop, points), at=at, integration=seconds, signal=f"lockin_{signal}")


def measure_pick_up(description: Description, at: Controls, seconds: float) -> Plan[complex]:
    """Return what the lock-in reads (A) with no burst, as x + iy, or zero if that is lost in its noise."""
    at = {**at, "burst": description.clip("burst", 0.0)}
    readings = np.empty((_PICK_UP_READINGS, 2))
    for index, part in np.ndindex(readings.shape):
        readings[index, part] = (yield Point(at=at, signal=f"lockin_{'xy'[part]}", integration=seconds)).values
    pick_up = complex(*readings.mean(axis=0))
    return pick_up if abs(pick_up) > _HARMLESS_SIGMAS * math.sqrt(readings.var(axis=0, ddof=1).mean()) else 0j


def listen(
    description: Description, at: Controls, name: str, ends: ArrayLike, points: int, seconds: float, pick_up: complex
) -> Plan[Scan]:
    """Sweep one control, and return the size of the signal. With a `pick_up` to take off, it is swept for x and y."""
    if not pick_up:
        return (yield lock_in_line(description, at, name, ends, points, seconds))
    x = yield lock_in_line(description, at, name, ends, points, seconds, "x")
    y = yield lock_in_line(description, at, name, ends, points, seconds, "y")
    return replace(x, values=np.abs(x.values + 1j * y.values - pick_up), name="lock-in")
