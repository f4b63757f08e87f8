"""The gates of a transport double dot by role, and the windows that are scanned on it."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from spingym.devices import Description, Map, Sweep
from spingym.scans import Floats

BARRIERS = ("LB", "MB", "RB")
PLUNGERS = ("LP", "RP")

# A plunger's range holds a few dozen charges. With no scale, this share of it is the first guess of a window.
_WINDOW_SHARE = 0.03


def pair_window(description: Description) -> float:
    """Return the side (V) of a scan that is thought to hold one pair: the scale, or a guess from the limits."""
    low, high = limits_of(PLUNGERS, description)
    return description.scales.get("pair_window") or _WINDOW_SHARE * float((high - low).min())


def with_scales(description: Description, **measured: float) -> Description:
    """Return the description with measured scales in place of its guesses. A zero stands for no measurement."""
    return replace(description, scales={**description.scales, **{name: v for name, v in measured.items() if v}})


def values_of(names: tuple[str, ...], controls: Mapping[str, float]) -> Floats:
    """Return some controls as an array."""
    return np.array([controls[name] for name in names], dtype=float)


def at_barriers(voltages: ArrayLike) -> dict[str, float]:
    """Return (LB, MB, RB) as controls."""
    return dict(zip(BARRIERS, map(float, np.ravel(voltages)), strict=True))


def barriers_within(description: Description, voltages: ArrayLike) -> dict[str, float]:
    """Return (LB, MB, RB) as controls, each no further than its limit."""
    return at_barriers(np.clip(voltages, *limits_of(BARRIERS, description)))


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
    """Return the request for a square map of both plungers, moved inwards if it would cross their limits.

    A scale `pair_integration` (s) replaces the usual integration time.
    """
    low, high = limits_of(PLUNGERS, description)
    half = np.minimum(width, high - low) / 2
    middle = np.clip(centre, low + half, high - half)
    x, y = (Sweep(name, at - reach, at + reach, pixels) for name, at, reach in zip(PLUNGERS, middle, half, strict=True))
    return Map(x, y, at=barriers, integration=description.scales.get("pair_integration"))
