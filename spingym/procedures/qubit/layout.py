"""The controls of a spin-qubit device by role, what a lab knows of it, and the maps that are taken on it."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from spingym.devices import Description, Line, Map, Sweep
from spingym.scans import Floats, Scan

from ..transport.layout import BARRIERS, PLUNGERS, limits_of

CONTROLS = (*BARRIERS, *PLUNGERS, "bias", "field", "frequency", "burst", "pulse")
LOCK_IN = ("lockin_x", "lockin_y", "lockin_r")
# The drive is off.
IDLE = {"pulse": 0.0, "burst": 0.0}

# Those of Schuff et al., where the description's scales give no others.
_SCALES = {"field": 0.1, "g_low": 0.5, "g_high": 3.0, "rabi_low": 30e6, "rabi_high": 250e6, "pair_current": 5e-11}
NEEDED_SCALES = {
    "bias": "the bias (V) at which to look for triangles",
    "pair_window": "the side (V) of a scan that holds one pair of triangles, with room around it",
    "pulse": "a pulse (V) that takes the dots from the base line well into Coulomb blockade",
}

Controls = Mapping[str, float]


def scale(description: Description, name: str) -> float:
    """Return one of the description's scales, or its default."""
    return {**_SCALES, **description.scales}[name]


def plunger_room(description: Description) -> Floats:
    """Return the lowest and the highest plunger voltages that leave room for a pulse and its shadow."""
    margin = 2 * abs(scale(description, "pulse"))
    return limits_of(PLUNGERS, description) + np.array([[margin], [-margin]])


def diagram(description: Description, at: Controls, corners: ArrayLike, pixel: float) -> Map:
    """Return the request for a map of both plungers from its low corner to its high one, within their limits."""
    low, high = np.clip(corners, *limits_of(PLUNGERS, description))
    x, y = (
        Sweep(name, start, stop, max(2, round((stop - start) / pixel) + 1))
        for name, start, stop in zip(PLUNGERS, low, high, strict=True)
    )
    return Map(x, y, snake=True, at=at)


def around(centre: ArrayLike, side: float) -> Floats:
    """Return the low and the high corner of a square."""
    return np.asarray(centre) + np.array([[-side / 2], [side / 2]])


def lock_in_line(
    description: Description, at: Controls, name: str, ends: ArrayLike, points: int, seconds: float, signal: str = "r"
) -> Line:
    """Return the request for a sweep of one control within its limits, read by the lock-in."""
    start, stop = (description.clip(name, end) for end in np.asarray(ends))
    return Line(Sweep(name, start, stop, points), at=at, integration=seconds, signal=f"lockin_{signal}")


def crop(scan: Scan, corners: Floats) -> Scan:
    """Return the pixels between a low and a high corner, each (x, y)."""
    kept = [
        (axis.values >= low) & (axis.values <= high)
        for axis, (low, high) in zip(scan.axes, corners.T[::-1], strict=True)
    ]
    axes = tuple(replace(axis, values=axis.values[keep]) for axis, keep in zip(scan.axes, kept, strict=True))
    return replace(scan, values=scan.values[np.ix_(*kept)], axes=axes)
