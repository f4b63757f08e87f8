"""The telegraph engine: exact times at which electrons tunnel on and off single levels."""

import math
from typing import NamedTuple, TypeAlias

import numba
import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from spingym.scans import Floats

from .._route import Route
from ..requests import Shots, Trace

# A level holds no carrier,
EMPTY = 0
# or one with spin down,
DOWN = 1
# or one with spin up.
UP = 2

# After this many tunnelling times nothing is left of the state before, so an unwatched wait needs no events.
_FORGOTTEN = 30.0
# A level this many kT from the Fermi energy keeps its charge for longer than any experiment lasts.
_FAR = 40.0

Integers: TypeAlias = NDArray[np.int64]


class Tunnelling(NamedTuple):
    """Levels beside a reservoir.

    Attributes:
        rates: each level's bare tunnel rate (Hz), or a row of those for each window.
        zeeman: the splitting of spin up above spin down (kT).
        relaxation: the rate (Hz) from spin up to spin down.
        up_ratio: the bare rate of spin up, over that of spin down.
    """

    rates: Floats
    zeeman: float
    relaxation: float
    up_ratio: float = 1.0


class Events(NamedTuple):
    """Stretches of constant charge: when each begins (s of watched time), its window, and one bit a loaded level."""

    times: Floats
    windows: Integers
    charges: Integers


@numba.njit(cache=True)
def _fermi(energy: float) -> float:
    return 0.0 if energy > _FAR else 1.0 if energy < -_FAR else 1 / (1 + math.exp(energy))


@numba.njit(cache=True)
def _exits(state: int, rate: float, down: float, up: float, relaxation: float, up_ratio: float) -> tuple[float, float]:
    """Return the total rate out of a state, and the part of it that leads to spin down."""
    if state == EMPTY:
        return rate * (down + up_ratio * up), rate * down
    if state == DOWN:
        return rate * (1 - down), 0.0
    return up_ratio * rate * (1 - up) + relaxation, relaxation


@numba.njit(cache=True)
def _settled(rng: Generator, rate: float, down: float, up: float, relaxation: float, up_ratio: float) -> int:
    """Draw a state from the stationary distribution."""
    if down == 1.0:
        return DOWN
    weight_up = up_ratio * rate * up / (up_ratio * rate * (1 - up) + relaxation)
    weight_down = (rate * down + relaxation * weight_up) / (rate * (1 - down))
    draw = rng.random() * (1 + weight_down + weight_up)
    return EMPTY if draw < 1 else DOWN if draw < 1 + weight_down else UP


@numba.njit(cache=True)
def _tunnel(
    rng: Generator,
    states: Integers,
    energies: Floats,
    waits: Floats,
    durations: Floats,
    rates_by_window: Floats,
    zeeman: float,
    relaxation: float,
    up_ratio: float,
) -> tuple[Floats, Integers, Integers]:
    times = [0.0]
    windows = [0]
    charges = [0]
    count = len(states)
    down = np.empty(count)
    up = np.empty(count)
    leaving = np.empty(count)
    to_down = np.empty(count)
    watched = 0.0
    for window, duration in enumerate(durations):
        rates = rates_by_window[min(window, len(rates_by_window) - 1)]
        for k in range(count):
            down[k] = _fermi(energies[window, k])
            up[k] = _fermi(energies[window, k] + zeeman)
        for wait_or_window in range(2):
            watching = wait_or_window == 1
            length = duration if watching else waits[window]
            charge = 0
            for k in range(count):
                leaving[k], to_down[k] = _exits(states[k], rates[k], down[k], up[k], relaxation, up_ratio)
                # Deep levels forget their charge fast, but not their spin, so those take the exact path.
                if not watching and leaving[k] > 0 and rates[k] * (1 - up[k]) * length > _FORGOTTEN:
                    states[k] = _settled(rng, rates[k], down[k], up[k], relaxation, up_ratio)
                    leaving[k] = 0.0
                charge |= (states[k] != EMPTY) << k
            time = 0.0
            while True:
                if watching:
                    times.append(watched + time)
                    windows.append(window)
                    charges.append(charge)
                total = leaving.sum()
                if total == 0:
                    break
                time += rng.standard_exponential() / total
                if time >= length:
                    break
                draw = rng.random() * total
                k = 0
                while k < count - 1 and draw >= leaving[k]:
                    draw -= leaving[k]
                    k += 1
                states[k] = DOWN if draw < to_down[k] else UP if states[k] == EMPTY else EMPTY
                charge = charge & ~(1 << k) | (states[k] != EMPTY) << k
                leaving[k], to_down[k] = _exits(states[k], rates[k], down[k], up[k], relaxation, up_ratio)
        watched += duration
    # The first entries only told the compiler the lists' types.
    return np.array(times)[1:], np.array(windows)[1:], np.array(charges)[1:]


def tunnel(
    rng: Generator, states: Integers, energies: Floats, waits: Floats, durations: Floats, levels: Tunnelling
) -> Events:
    """Let levels exchange electrons with the reservoir through a series of windows, and update `states` in place.

    `energies` has a row for each window: every spin-down level above the Fermi energy, in kT. A window begins with an
    unwatched wait at those energies, and is then watched for its duration (s).
    """
    rates = np.atleast_2d(levels.rates)
    return Events(
        *_tunnel(rng, states, energies, waits, durations, rates, levels.zeeman, levels.relaxation, levels.up_ratio)
    )


def pulse_windows(request: Trace | Shots, route: Route, longest: float) -> tuple[Floats, Floats, Floats]:
    """Cut a record into windows of constant voltages, of `longest` seconds at most.

    Return each window's controls, its start (s into the record) and its duration. Shots follow each other with no gap.
    """
    period = route.shape[-1] * route.integration
    stages = np.array([period])
    if isinstance(request, Shots):
        # A shot lasts a whole number of samples, so that every row starts with its first stage.
        ends = np.minimum(np.cumsum([segment.duration for segment in request.segments]), period)
        stages = np.diff(ends[:-1], prepend=0.0, append=period)
    parts = np.ceil(stages / longest).astype(int)
    durations = np.repeat(stages / np.maximum(parts, 1), parts)
    starts = np.concatenate(
        [
            first + np.arange(n) * (stage / max(n, 1))
            for first, stage, n in zip(stages.cumsum() - stages, stages, parts, strict=True)
        ]
    )
    repeats = route.size // route.shape[-1]
    controls = np.tile(route.voltages.repeat(parts, axis=0), (repeats, 1))
    return controls, np.add.outer(np.arange(repeats) * period, starts).ravel(), np.tile(durations, repeats)


@numba.njit(cache=True)
def box_average(times: Floats, heights: Floats, step: float, count: int) -> Floats:
    """Average a staircase, which takes each height at its time, over `count` boxes of `step` seconds."""
    boxes = np.empty(count)
    stair = 1
    height = heights[0]
    for i in range(count):
        end = (i + 1) * step
        mean = height
        while stair < len(times) and times[stair] < end:
            mean += (heights[stair] - height) * min((end - times[stair]) / step, 1.0)
            height = heights[stair]
            stair += 1
        boxes[i] = mean
    return boxes
