"""The gates of a transport double dot by role, and the windows that are scanned on it."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from spingym.devices import Description, Map, Sweep
from spingym.scans import Floats

BARRIERS = ("LB", "MB", "RB")
PLUNGERS = ("LP", "RP")


def values_of(names: tuple[str, ...], controls: Mapping[str, float]) -> Floats:
    """Return some controls as an array."""
    return np.array([controls[name] for name in names], dtype=float)


def at_barriers(voltages: ArrayLike) -> dict[str, float]:
    """Return (LB, MB, RB) as controls."""
    return dict(zip(BARRIERS, map(float, np.ravel(voltages)), strict=True))


def at_plungers(voltages: ArrayLike) -> dict[str, float]:
    """Return (LP, RP) as controls."""
    return dict(zip(PLUNGERS, map(float, np.ravel(voltages)), strict=True))


def limits_of(names: tuple[str, ...], description: Description) -> Floats:
    """Return the lowest values of some controls, and the highest."""
    return np.array([(description.control(name).low, description.control(name).high) for name in names]).T


def barrier_box(description: Description, start: Mapping[str, float], reach: float) -> dict[str, tuple[float, float]]:
    """Return the box within `reach` (V) of the start, as far as the limits allow."""
    ends = np.clip(values_of(BARRIERS, start) + np.array([[-reach], [reach]]), *limits_of(BARRIERS, description))
    return {name: (low, high) for name, (low, high) in zip(BARRIERS, ends.T.tolist(), strict=True)}


def window(
    description: Description, barriers: Mapping[str, float], centre: ArrayLike, width: float, pixels: int
) -> Map:
    """Return the request for a square map of both plungers, moved inwards if it would cross their limits."""
    low, high = limits_of(PLUNGERS, description)
    half = np.minimum(width, high - low) / 2
    middle = np.clip(centre, low + half, high - half)
    x, y = (Sweep(name, at - reach, at + reach, pixels) for name, at, reach in zip(PLUNGERS, middle, half, strict=True))
    return Map(x, y, at=barriers)
