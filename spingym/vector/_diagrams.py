"""Draw the stability diagrams of many double dots, as a sensor shows them while it is held on its flank."""

import math
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from spingym.envs.picture import SIDE
from spingym.scans import Floats

from ._probes import Rows, compiled

# One double dot and its sensor. A position is in the cells that the scales expect, from the start of the episode.
DOUBLE_DOT = np.dtype(
    [
        ("charging", float, (2, 2)),  # the charging matrix (kT)
        ("tunnel", float),  # the coupling of the two dots (kT)
        ("carriers", float, 2),  # what the gates induce on each dot at the start
        ("carriers_per_cell", float, (2, 2)),  # one row a dot, and one column a plunger
        ("waiting", float, 2),  # the chance that a carrier has not tunnelled by the next pixel
        ("couplings", float, 2),  # of each dot to the sensor (peak widths a carrier)
        ("flank", float),  # where the sensor is held, from the top of its peak (peak widths)
        ("tilt", float, 2),  # what its feedback leaves of each plunger's pull (peak widths a cell)
        ("stray", float, 3),  # a stray dot's carriers: for each cell along either plunger, and at the start
        ("stray_coupling", float),  # its push on the sensor (peak widths)
        ("height", float),  # of the sensor's peak (V)
        ("white", float),  # the noise of a pixel (V)
        ("slow", float),  # the sensor's 1/f noise in each decade (peak widths)
        ("trap", float),  # the step of a fast trap beside it (peak widths)
        ("trap_switching", float),  # the chance that the trap switches from one pixel to the next
        ("lag", float),  # the share of a reading that a slow amplifier carries into the next pixel
        ("terms", float, 2),  # the true cross-talk
    ]
)

# A state that lies this many kT above the lowest is never seen.
_FROZEN = 6.0
# A map lasts an eighth of a second, so of the sensor's 1/f noise it shows the decades at 1, 10 and 100 Hz. Each keeps
# this share of its value from one row to the next.
_ROW_MEMORIES = np.exp(-2 * np.pi * np.array([1.0, 10.0, 100.0]) * 0.125 / SIDE)


@compiled
def _mean_charges(dot: Any, first: float, second: float) -> tuple[float, float]:
    """Return the carriers on both dots where the gates induce these numbers: the two lowest states, by Boltzmann."""
    below_first = max(math.floor(first), 0.0)
    below_second = max(math.floor(second), 0.0)
    x = below_first - first
    y = below_second - second
    # The energy (kT) of adding a carrier to the first dot, to the second, and to both.
    one = dot.charging[0, 0] * (x + 0.5) + dot.charging[0, 1] * y
    other = dot.charging[1, 1] * (y + 0.5) + dot.charging[0, 1] * x
    both = one + other + dot.charging[0, 1]
    # One added carrier is shared between the dots by tunnelling, which lowers its energy and rounds the corners.
    splitting = math.sqrt((one - other) ** 2 + 4 * dot.tunnel**2) + 1e-9
    shared = (one + other - splitting) / 2
    on_first = (1 - (one - other) / splitting * (math.tanh(splitting / 2) if splitting < _FROZEN else 1.0)) / 2
    # That state competes with the lower of the other two, which have no added carrier and two.
    gap = shared - min(both, 0.0)
    weight = 1 / (1 + math.exp(gap)) if abs(gap) < _FROZEN else 1.0 * (gap < 0)
    filled = (1 - weight) * (both < 0)
    return below_first + filled + weight * on_first, below_second + filled + weight * (1 - on_first)


@compiled
def draw_diagrams(rng: Generator, dots: Any, rows: Rows, axes: Floats) -> NDArray[np.float32]:
    """Return the sensor's signal (V) on these rows of `dots`, in windows that reach along these two `axes` (cells)."""
    maps = np.empty((len(rows), SIDE, SIDE), np.float32)
    places = np.linspace(-1, 1, SIDE)
    for i, index in enumerate(rows):
        dot = dots[index]
        slow = rng.standard_normal(len(_ROW_MEMORIES))
        trapped = rng.random() < 0.5
        pixels_to_switch = rng.standard_exponential() / dot.trap_switching
        held_first = held_second = reading = 0.0
        for row in range(SIDE):
            for k, memory in enumerate(_ROW_MEMORIES):
                slow[k] = memory * slow[k] + math.sqrt(1 - memory**2) * rng.standard_normal()
            row_place = dot.flank + dot.slow * slow.sum()
            for column in range(SIDE):
                x = places[column] * axes[i, 0, 0] + places[row] * axes[i, 1, 0]
                y = places[column] * axes[i, 0, 1] + places[row] * axes[i, 1, 1]
                first = dot.carriers[0] + dot.carriers_per_cell[0, 0] * x + dot.carriers_per_cell[0, 1] * y
                second = dot.carriers[1] + dot.carriers_per_cell[1, 0] * x + dot.carriers_per_cell[1, 1] * y
                on_first, on_second = _mean_charges(dot, first, second)
                # Latching: a carrier that must come from a reservoir may be late. Neighbours trade theirs at once.
                late = abs(on_first + on_second - held_first - held_second) > 0.5 and row + column > 0
                if not (late and abs(on_first - held_first) > 0.5 and rng.random() < dot.waiting[0]):
                    held_first = on_first
                if not (late and abs(on_second - held_second) > 0.5 and rng.random() < dot.waiting[1]):
                    held_second = on_second
                pixels_to_switch -= 1
                if pixels_to_switch < 0:
                    trapped = not trapped
                    pixels_to_switch = rng.standard_exponential() / dot.trap_switching
                # The sensor's feedback cancels the mean pull of plungers and carriers, which leaves a sawtooth.
                place = row_place + dot.tilt[0] * x + dot.tilt[1] * y + dot.trap * (trapped - 0.5)
                place -= dot.couplings[0] * (held_first - first) + dot.couplings[1] * (held_second - second)
                stray = dot.stray[0] * x + dot.stray[1] * y + dot.stray[2]
                place -= dot.stray_coupling * (np.rint(stray) - stray)
                signal = dot.height / (1 + 4 * place**2) + dot.white * rng.standard_normal()
                reading = signal + dot.lag * (reading - signal) * (row + column > 0)
                maps[i, row, column] = reading
    return maps
