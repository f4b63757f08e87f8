"""Tell one cell of the honeycomb from its neighbours, by the lines that lie around it.

Cells look alike from inside. But the honeycomb ends a certain number of lines away, and its cells are seldom even. So
long cuts through a cell at the start of a run show later whether the array is still in that cell.
"""

from collections.abc import Mapping

import numpy as np

from spingym.devices import Description, Plan
from spingym.scans import Floats

from .cuts import LineCutter
from .layout import plunger
from .lock import Lock
from .scanner import Scanner

# A cut reaches this far (cells) each way, if the fast lines can: past the first line of a dot with four carriers.
_REACH = 5.2
# Lines at most this far apart (cells) in two cuts are the same.
_SAME_LINE = 0.12
# The array is in the same cell while the lines have moved by less than this (cells).
_SAME_CELL = 0.45
# Moves of up to this many cells are told apart.
_FARTHEST = 2.6
# The same cell must fit better than any other by this much. One whole line too many or too few costs 1.
_CLEARLY = 0.15


def _cuts(scanner: Scanner, lattice: Floats) -> Plan[list[tuple[Floats, Floats, float]]]:
    """Cut along each row of `lattice` (V). Return each cut's lines (cells), their relative heights, and its reach."""
    cutter = LineCutter(scanner)
    layout = scanner.layout
    position = layout.position(scanner.start)
    found = []
    for step in lattice / layout.unit:
        reach = cutter.fast_reach(position, step, _REACH)
        seen = yield from cutter.around(position, step, reach)
        heights = np.minimum(seen.heights / np.median(seen.heights), 1.0) if len(seen) else seen.heights
        found.append((seen.places, heights, reach))
    return found


def note_landmarks(description: Description, start: Mapping[str, float], weights: str | None) -> Plan[dict[str, float]]:
    """Measure the cell at `start` and the lines around it, and return them as hints. With no honeycomb, there are none.

    `cell_1_P2` is the voltage (V) on P2 in the move that adds a carrier to dot 1. `line_1_3` is the place (cells) of
    the third line along that move, and `height_1_3` its step beside the others'.
    """
    lock = Lock(description, start, weights)
    if not (yield from lock.measure_cell()):
        return {}
    lattice = lock.lattice
    hints = {"addition_voltage": lock.addition_voltage}
    for dot, (places, heights, _) in enumerate((yield from _cuts(lock.scanner, lattice)), start=1):
        hints |= {f"cell_{dot}_{plunger(gate)}": float(volts) for gate, volts in enumerate(lattice[dot - 1])}
        for line, (place, height) in enumerate(zip(places.tolist(), heights.tolist(), strict=True), start=1):
            hints |= {f"line_{dot}_{line}": place, f"height_{dot}_{line}": height}
    return hints


def _misfit(then: tuple[Floats, Floats], now: tuple[Floats, Floats], shift: float, reach: float) -> float:
    """Return how badly earlier lines, moved by `shift`, fit the present ones where both cuts could have shown them."""
    sides = ((then[0] + shift, then[1]), now)
    low = max(shift, 0.0) - reach + 2 * _SAME_LINE
    high = min(shift, 0.0) + reach - 2 * _SAME_LINE
    misfit = 0.0
    for (places, heights), (others, other_heights) in (sides, sides[::-1]):
        partners = (other_heights * (np.abs(places[:, np.newaxis] - others) < _SAME_LINE)).max(axis=1, initial=0.0)
        misfit += np.sum((np.maximum(heights - partners, 0.0) ** 2)[(places > low) & (places < high)])
    return float(misfit)


def in_same_cell(scanner: Scanner, hints: Mapping[str, float]) -> Plan[bool]:
    """Say whether the voltages at which the scanner starts lie in the cell whose landmarks the hints hold.

    The answer is no where the cuts cannot tell: if the cells are even, and the fast lines reach no end of them.
    """
    gates = scanner.layout.gates
    if f"cell_1_{gates[0]}" not in hints:
        return False
    dots = range(1, len(gates) + 1)
    lattice = np.array([[hints[f"cell_{dot}_{gate}"] for gate in gates] for dot in dots])
    for dot, (places, heights, reach) in zip(dots, (yield from _cuts(scanner, lattice)), strict=True):
        lines = range(1, sum(name.startswith(f"line_{dot}_") for name in hints) + 1)
        then, then_heights = (
            np.array([hints[f"{kind}_{dot}_{line}"] for line in lines]) for kind in ("line", "height")
        )
        shifts = (places - then[:, np.newaxis]).ravel()
        shifts = shifts[np.abs(shifts) < _FARTHEST]
        misfits = np.array([_misfit((then, then_heights), (places, heights), shift, reach) for shift in shifts])
        same = np.abs(shifts) < _SAME_CELL
        if not same.any() or misfits[same].min() > misfits[~same].min(initial=np.inf) - _CLEARLY:
            return False
    return True
