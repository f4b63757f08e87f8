"""Tell one cell of the honeycomb from its neighbours, by the lines that lie around it.

Cells look alike from inside. But the honeycomb ends a certain number of lines away, and its cells are seldom even. So
long cuts through a cell at the start of a run show later whether the array is still in that cell.
"""

from collections.abc import Mapping

import numpy as np

from spingym.devices import Description, Plan
from spingym.scans import Floats

from .capacitance import USUAL_MUTUAL
from .criteria import LEAST_MARGIN
from .cuts import LineCutter
from .layout import plunger
from .lock import Lock
from .scanner import Scanner

# A cut reaches this far (cells) each way, if the fast lines can: past the first line of a dot with four carriers.
_REACH = 5.2
# Its sweeps fan out over this much (cells) of a neighbour each way, which stays well inside that one's cell.
_FAN = 0.25
# They are this many times slower than usual, to show slow first carriers.
_DWELL = 2.0
# No cell is wider than this many usual ones.
_WIDEST_CELL = 2.0
# Two cuts are compared with each line blurred to this width (cells).
_LINE_WIDTH = 0.1
# This much (cells) at the ends of a cut is left out, where a line shows in one cut and not in the other.
_ENDS = 0.35
# Lines that have moved by less than this (cells) are those of the same cell.
_SAME_CELL = 0.5
# The run may have started this far (cells) from the centre of its cell.
_OFF_CENTRE = 0.2
# Moves of up to this many cells are told apart.
_FARTHEST = 2.6
# The same cell must fit better than any other by this much. One whole line too many or too few costs 1.
_CLEARLY = 0.05


def _cuts(scanner: Scanner, lattice: Floats) -> Plan[list[tuple[Floats, Floats, float]]]:
    """Cut along each row of `lattice` (V). Return each cut's lines (cells), their relative heights, and its reach."""
    cutter = LineCutter(scanner)
    layout = scanner.layout
    position = layout.position(scanner.start)
    found = []
    steps = lattice / layout.unit
    for dot, step in enumerate(steps):
        reach = cutter.fast_reach(position, step, _REACH)
        # The sweeps fan out along this dot's lines, which blurs the lines of every other.
        across = _FAN * (steps[dot - 1 if dot else 1] - USUAL_MUTUAL * step)
        seen = yield from cutter.around(position, step, reach, across, _DWELL)
        # Only lines that can be reached from the centre without crossing a bare stretch are the honeycomb's.
        ends = np.concatenate(([-np.inf], np.sort(np.append(seen.places, 0.0)), [np.inf]))
        bare = np.flatnonzero(np.diff(ends) > _WIDEST_CELL)
        seen = seen.between(ends[bare[ends[bare] < 0][-1] + 1], ends[bare[ends[bare] >= 0][0]] + 1e-9)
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
        for line, (place, height) in enumerate(zip(map(float, places), map(float, heights), strict=True), start=1):
            hints |= {f"line_{dot}_{line}": place, f"height_{dot}_{line}": height}
    return hints


def _misfit(then: tuple[Floats, Floats], now: tuple[Floats, Floats], shift: float, reach: float) -> float:
    """Return how badly earlier lines, moved by `shift`, fit the present ones where both cuts could have shown them."""
    places = np.arange(max(shift, 0.0) - reach + _ENDS, min(shift, 0.0) + reach - _ENDS, _LINE_WIDTH / 2)
    profiles = [
        np.exp(-(((places[:, np.newaxis] - lines) / _LINE_WIDTH) ** 2) / 2) @ heights
        for lines, heights in ((then[0] + shift, then[1]), now)
    ]
    # At this spacing, the squares of one whole line add up to twice the root of pi.
    return float(np.sum((profiles[0] - profiles[1]) ** 2) / (2 * np.sqrt(np.pi)))


def in_same_cell(scanner: Scanner, hints: Mapping[str, float]) -> Plan[bool]:
    """Say whether the voltages at which the scanner starts lie well inside the cell whose landmarks the hints hold.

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
        # The lines on either side of the start give its cell's centre, unless one is a stray dot's or too slow to show.
        edges = (then[then < 0].max(initial=-np.inf), then[then > 0].min(initial=np.inf))
        centre = sum(edges) / 2 if np.isfinite(edges).all() and abs(sum(edges)) / 2 < _OFF_CENTRE else 0.0
        if abs(shifts[same][misfits[same].argmin()] + centre) > 0.5 - LEAST_MARGIN:
            return False
    return True
