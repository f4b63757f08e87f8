"""The controls of a spin-qubit device by role, what a lab knows of it, and the maps that are taken on it."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from spingym.devices import Description, Map, Sweep
from spingym.scans import Floats, Scan

from ..transport.layout import BARRIERS, PLUNGERS, limits_of, pair_window

CONTROLS = (*BARRIERS, *PLUNGERS, "bias", "field", "frequency", "burst", "pulse")
LOCK_IN = ("lockin_x", "lockin_y", "lockin_r")
# The drive is off.
IDLE = {"pulse": 0.0, "burst": 0.0}

# Those of Schuff et al., where the description's scales give no others.
_SCALES = {"field": 0.1, "g_low": 0.5, "g_high": 3.0, "rabi_low": 30e6, "rabi_high": 250e6, "pair_current": 5e-11}
# With no scale, the bias is this share of its limit.
_BIAS_SHARE = 0.5
# A pulse of this share of a window crosses most of a triangle, and so leads well into Coulomb blockade.
PULSE_SHARE = 0.375

Controls = Mapping[str, float]


def scale(description: Description, name: str) -> float:
    """Return one of the description's scales, or a first guess of it."""
    if given := description.scales.get(name):
        return given
    if name == "bias":
        bias = description.control("bias")
        return _BIAS_SHARE * max(bias.high, bias.low, key=abs)
    if name == "pair_window":
        return pair_window(description)
    return PULSE_SHARE * pair_window(description) if name == "pulse" else _SCALES[name]


def search_range(description: Description, name: str) -> tuple[float, float]:
    """Return the range of `g` or `rabi` (Hz) to search: that of the scales, and at least that of Schuff et al."""
    ends = [known[f"{name}_{end}"] for known in (_SCALES, {**_SCALES, **description.scales}) for end in ("low", "high")]
    return min(ends), max(ends)


def leaking_field(description: Description) -> float:
    """Return a field (T) that lifts Pauli blockade: the scale, and at least the 0.1 T of Schuff et al."""
    field = scale(description, "field")
    size = max(abs(field), _SCALES["field"])
    return max((description.clip("field", math.copysign(size, side * field)) for side in (1, -1)), key=abs)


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


def crop(scan: Scan, corners: Floats) -> Scan:
    """Return the pixels between a low and a high corner, each (x, y)."""
    kept = [
        (axis.values >= low) & (axis.values <= high)
        for axis, (low, high) in zip(scan.axes, corners.T[::-1], strict=True)
    ]
    axes = tuple(replace(axis, values=axis.values[keep]) for axis, keep in zip(scan.axes, kept, strict=True))
    return replace(scan, values=scan.values[np.ix_(*kept)], axes=axes)
