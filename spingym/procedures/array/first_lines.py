"""Find one dot's first two lines, and measure how every gate moves the first."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spingym.devices import Found, Plan
from spingym.scans import Floats

from .electrostatics import Electrostatics, gate_distances
from .lines import ALIKE, POINTS, ChargeStep, Occupied, Unseen, find_steps, locate_line
from .sensing import ChargeSensor

# The search for a first line takes windows of this many expected cells.
_WINDOW = 2.5
# Each starts this share of its length above the last, so that a step at the end of one is inside the next.
_STRIDE = 0.84
# It ends after this many cells, as expected or as given if those are larger: the dots were emptied by the given ones.
_MOST_CELLS = 20.0
# A step that is higher than this share of the dot's own may be a neighbour's, so it is not passed over as a stray.
_NO_STRAY = 0.45
# The first two lines of a dot lie from this many expected cells apart to that many.
_SPACINGS = (0.25, 4.5)
# A first line must have this many of its dot's own cells below it in which no carrier leaves.
_BARE_CELLS = 2.0
# Those are swept this many times more slowly, since a carrier that was missed there would be a slower one.
_BARE_SLOWER = 3.0
# A known line is swept this many of its cells each way, which stops short of the next.
_LINE_REACH = 0.42
# One whose place is well known is swept only this many, and so more slowly.
NEAR_REACH = 0.2
# A line that fails to show is swept this many times more slowly.
SLOWER = 3.0
# That is done at most this often.
_MOST_SLOWINGS = 3
# The sweeps up and down may show it this many readings apart, or fewer if they were slowed on purpose.
_APART = 2.0
# A gate beside the dot is lowered by this many cells to measure its pull, and one further off by twice as many.
_PULL_STEP = 1.0
# A gate on the carriers' way is lowered by only this many, since that slows them. Their lead is raised instead.
_DIP = 0.3
# Gates further away than this many dots are not measured: they pull by under a hundredth.
_FURTHEST = 4
# If the line comes back further than this many cells from where it was, a charge has jumped meanwhile.
_JUMP = 0.02
# A quick measurement goes back to the line after this many gates, and a careful one after each.
_QUICK_GROUP = 4
# A careful one averages the pull of a plunger down to this error, a fifth of the cross-talk that is allowed.
_PULL_ERROR = 0.005
# It takes at most this many rounds.
_MOST_ROUNDS = 8


def find_first_lines(
    sensor: ChargeSensor, origin: Floats, along: Floats, cell: float, pixel: float, name: str
) -> Plan[tuple[ChargeStep, ChargeStep]]:
    """Sweep a dot upwards, window by window, until two equal steps have shown. Then look for any below them.

    Args:
        sensor: the array's.
        origin: a position at which the dot should be empty.
        along: the move of the position that raises it by one volt.
        cell: the expected volts from one line to the next.
        pixel: the time (s) of one reading.
        name: of the dot's plunger.

    Returns:
        The dot's first and second line, as offsets from the origin.

    Raises:
        Unseen: if the dot latches, or shows no two equal steps.
        Occupied: if the first of them may not be its first line.
    """
    yield from sensor.follow(origin)
    steps: list[ChargeStep] = []
    for low in np.arange(0.0, _MOST_CELLS * max(cell, sensor.layout.cell), _STRIDE * _WINDOW * cell):
        if low and not steps:
            yield from sensor.stay_on_flank(origin + low * along)
        steps = yield from _with_window(steps, sensor, origin, along, low, cell, pixel)
        tallest = max((step.height for step in steps), default=0.0)
        lines = [step for step in steps if step.height > ALIKE * tallest]
        if len(lines) > 1 and _SPACINGS[0] < (lines[1].offset - lines[0].offset) / cell < _SPACINGS[1]:
            break
    else:
        raise Unseen
    first, second = lines[:2]
    yield Found(f"lines of {name}", x=[first.offset, second.offset])
    spacing = second.offset - first.offset
    # Over too many cells, the carriers would take the sensor off its flank.
    cell = min(cell, spacing)
    bare_from = first.offset - _BARE_CELLS * spacing
    for low in np.arange(
        bare_from, first.offset + spacing / 2 - (1 - _STRIDE) * _WINDOW * cell / 2, _STRIDE * _WINDOW * cell
    ):
        # Carriers that leave on the way down would take the sensor over the top of its peak.
        yield from sensor.follow(origin + low * along)
        steps = yield from _with_window(steps, sensor, origin, along, low, cell, _BARE_SLOWER * pixel, first.height)
    # A carrier that leaves was on a neighbour, and may have taken a part of this dot's first step with it.
    others = [step for step in steps if abs(step.height) > _NO_STRAY * tallest]
    below = [step.offset for step in others if bare_from < step.offset < first.offset - spacing / 5]
    if any(step.height < 0 for step in others) or min(below, default=math.inf) < spacing:
        raise Occupied
    # Far above the origin, a line that showed only in the slower sweeps is one that latches.
    # One between the two was missed at first, and would make a cell seem twice as wide.
    between = [step for step in others if abs(step.offset - first.offset - spacing / 2) < spacing / 4]
    if below or any(step.height > ALIKE * first.height for step in between):
        raise Unseen
    return first, second


def _with_window(
    steps: Sequence[ChargeStep],
    sensor: ChargeSensor,
    origin: Floats,
    along: Floats,
    low: float,
    cell: float,
    pixel: float,
    height: float | None = None,
) -> Plan[list[ChargeStep]]:
    """Sweep the window that starts at the offset `low` (V), and return its steps among the earlier ones, in order."""
    layout = sensor.layout
    high = low + _WINDOW * cell
    for position in (origin + low * along, origin + high * along):
        if any(layout.description.clip(gate, volts) != volts for gate, volts in sensor.controls(position).items()):
            raise Unseen
    try:
        found = yield from find_steps(sensor, origin, along, np.linspace(low, high, POINTS), pixel, height)
    except Occupied:
        # Wrong pulls would have shown in the first window. Higher up, slow carriers have crept in.
        raise (Unseen if low > 0 else Occupied) from None
    # Windows overlap, so a step may show twice. It is too low where the end of a window cuts it.
    seen = sorted([*steps, *found], key=lambda step: -abs(step.height))
    near = cell / 8
    return sorted(new for i, new in enumerate(seen) if all(abs(new.offset - old.offset) > near for old in seen[:i]))


@dataclass(eq=False)
class FirstLine:
    """A dot's first line.

    Attributes:
        sensor: on its flank below the line.
        fit: with the dot's charging energy and its step, and at least a guess at its lever arms.
        dot: its index.
        position: on the line.
        pixel: the time (s) of a reading in which it does not latch there.
    """

    sensor: ChargeSensor
    fit: Electrostatics
    dot: int
    position: Floats
    pixel: float

    def locate(self, move: Floats | float = 0.0, reach: float = _LINE_REACH, slower: float = 1.0) -> Plan[float]:
        """Return the offset (V, of the dot's virtual plunger) to the line, after a move away from `position`.

        The sweep reaches `reach` cells each way, and is `slower` times slower than usual. Raise `Unseen` if it fails.
        """
        fit = self.fit
        along = fit.virtual_plunger(self.dot)
        volts = reach * fit.cell(self.dot)
        near = self.position + move
        for slowing in range(_MOST_SLOWINGS + 1):
            pixel = self.pixel * slower * SLOWER**slowing
            offset = yield from locate_line(
                self.sensor, near, along, volts, fit.steps[self.dot], pixel, _APART / slower**0.5
            )
            if offset is not None:
                self.pixel *= SLOWER if slowing and not np.any(move) else 1.0
                return offset
            # The line may also have jumped.
            volts = _LINE_REACH * fit.cell(self.dot) if slowing else volts
            yield from self.sensor.follow(near - volts * along)
        raise Unseen

    def measure_lever_arms(self, on_the_way: Sequence[int], *, careful: bool) -> Plan[Floats]:
        """Lower each other virtual gate in turn, and see how far the line moves.

        Args:
            on_the_way: the gates of a position that the dot's carriers pass.
            careful: whether to average until the virtual gates are good enough to claim.

        Returns:
            Each gate's pull (eV/V) on the dot. The model is left as it is, and `position` is put on the line.
        """
        fit = self.fit
        dot = self.dot
        cell = fit.cell(dot)
        distances = gate_distances(fit.dots)[dot]
        moves = np.array([*map(fit.virtual_plunger, range(fit.dots)), *map(fit.virtual_barrier, np.eye(fit.dots + 1))])
        steps = cell * _PULL_STEP * np.minimum(distances, 2)
        steps[list(on_the_way)] = cell * _DIP
        offsets: dict[int, list[float]] = {gate: [] for gate in range(len(moves)) if 0 < distances[gate] <= _FURTHEST}
        steps[[gate for gate in on_the_way if gate in (fit.dots, 2 * fit.dots)]] *= -1
        changes = []
        before = yield from self.locate(reach=NEAR_REACH)
        wanted = list(offsets)
        size = 1 if careful else _QUICK_GROUP
        for _ in range(_MOST_ROUNDS):
            for group in (wanted[first : first + size] for first in range(0, len(wanted), size)):
                moved = []
                for gate in group:
                    close = (NEAR_REACH, SLOWER) if gate in on_the_way else ()
                    moved.append((yield from self.locate(-steps[gate] * moves[gate], *close)))
                after = yield from self.locate(reach=NEAR_REACH)
                changes.append(abs(after - before))
                if changes[-1] < max(_JUMP * cell, 3 * float(np.median(changes)) * (len(changes) > 2)):
                    for gate, offset in zip(group, moved, strict=True):
                        offsets[gate].append(offset - (before + after) / 2)
                before = after
            # The median size of a difference of two readings is about the error of one offset.
            noise = 1.3 * float(np.median(changes))
            wanted = [
                gate
                for gate, found in offsets.items()
                if not found
                or (careful and gate < fit.dots and noise > _PULL_ERROR * steps[gate] * math.sqrt(len(found)))
            ]
        if not all(offsets.values()):
            raise Unseen
        along = moves[dot].copy()
        self.position = self.position + before * along
        for gate, found in offsets.items():
            moves[gate] -= np.mean(found) / steps[gate] * along
        # These moves now run along the line, so they leave the dot's potential as it is.
        pulls = np.linalg.solve(moves, np.eye(len(moves))[dot])
        return fit.lever_arms[dot, dot] * pulls / pulls[dot]
