"""Find every dot's first carrier and its virtual gates, from the ends of the row inwards.

Only the end dots touch a reservoir. An inner dot loads through those outside it, and faster the nearer they are to a
transition of their own. So the dots on its way wait just below their first lines, held there by their virtual gates.
All dots but the swept one are empty, so that only one can make a step.
"""

import contextlib
import math

import numpy as np

from spingym.analysis.fits.interdot_line import Hop, Measured
from spingym.devices import NotTunable, Plan, Point
from spingym.scans import Floats

from .detuning import PairLine
from .electrostatics import Electrostatics
from .first_lines import NEAR_REACH, SLOWER, FirstLine, find_first_lines
from .line_shape import Broadening
from .lines import Occupied, Unseen
from .newton import BarrierSearch
from .sensing import ChargeSensor

# The temperature (K) that is assumed until it is measured. Heat adds next to nothing to the lines measured here.
USUAL_TEMPERATURE = 0.13
# A dot on the way waits at this potential, in its charging energies. Its first line is at 1/2, and it rests at 0.
_WAITING = 0.35
# Carriers pass from one waiting dot to the next through a coupling of about this many charging energies.
_PASSAGE = 0.04
# A coupling of more than this many bends the line of the dot that is being measured.
_BENDING = 0.017
# It is then brought down to this many.
_MODERATE = 0.01
# With more than this many, the two dots are nearly one, and both are measured again.
_MERGING = 0.1
# A barrier that shows no line between its dots is closed by this many expected decades.
_CLOSING = 0.5
# Such couplings are measured to this share, and are taken as reached within twice that.
_ROUGHLY = 0.15
# For each passage, the lead before it is opened by this many cells, which makes it several times faster.
_LEAD_OPENING = 0.4
# A neighbour that has not been measured is lowered by this much for each volt of a sweep, in case its guess is off.
_HOLDING_BACK = 0.2
# Where a dot proves not to be empty, the count starts again this many expected cells lower, and further each time.
_LOWERING = 1.5
# That is done at most this often.
_MOST_LOWERINGS = 5
# A dot that latches has the barrier through which it loads opened by this many cells, and so is its lead.
_OPENING = 0.3
# From each of these tries on, its sweeps are slower too.
_SLOWING_TRIES = (2, 4, 7)
# A dot, or a barrier, is tried at most this often.
_MOST_TRIES = 12
# A line moves by about this share of a cell when the next dot takes a carrier.
_MUTUAL = 0.15
# An earlier pull is kept if a quick look agrees within this share of the dot's own plunger.
_AGREEING = 0.02
# Loading a dot takes this many readings' time. Its line was seen to follow within a few.
_LOADING_PIXELS = 100
# A barrier beside a dot pulls on it by more than this share of its plunger, unless it is not connected.
_LEAST_PULL = 0.04


class DotCounter:
    """Measures an array's electrostatics, and loads one carrier on each dot.

    Args:
        sensor: the array's, with its peak found.
        careful: whether the virtual gates are to be good enough to claim.
        earlier: each gate's pull (eV/V) on each dot in an earlier run. A dot's are kept if a quick look agrees.

    Attributes:
        electrostatics: what `measure` found.
        resting: the barriers (V, inwards) at which the end dots load in time, and no two dots are merged.
        loading: those at which the inner dots do too.
        pixels: for each dot, the time (s) of a reading in which it does not latch.
        slopes: d ln t / dV of each pair's barrier, where that came to be measured.
        remeasured: the dots whose `earlier` pulls were not kept.
    """

    def __init__(self, sensor: ChargeSensor, *, careful: bool = True, earlier: Floats | None = None) -> None:
        self.sensor = sensor
        self._layout = sensor.layout
        self._careful = careful
        self._earlier = earlier
        self._order = sorted(range(self._layout.dots), key=lambda dot: len(self._way(dot)))
        self._opened = np.zeros(self._layout.dots + 1)
        self._cells: dict[int, float] = {}
        self.slopes: dict[int, float] = {}
        self.remeasured: set[int] = set()

    @property
    def clearest_end(self) -> int:
        """The end dot that the sensor sees best."""
        steps = self.electrostatics.steps
        return 0 if steps[0] > steps[-1] else len(steps) - 1

    @property
    def _cell(self) -> float:
        """The expected volts from one line to the next. Measured cells are a surer scale than any that was given."""
        return float(np.median(list(self._cells.values()))) if self._cells else self._layout.cell

    def measure(self, position: Floats) -> Plan[None]:
        """Measure the sensor's pulls and every dot, from a position at which the dots are probably empty."""
        layout = self._layout
        for attempt in range(_MOST_LOWERINGS):
            yield from self.sensor.measure_pulls(position)
            with contextlib.suppress(Occupied):
                yield from self._measure_dots(position)
                return
            # The sensor's pulls were measured with carriers coming and going, so its peak is looked for afresh.
            position = position - (_LOWERING + attempt / 2) * self._cell * (np.arange(len(position)) < layout.dots)
            yield from self.sensor.find_peak(position)
        raise NotTunable(
            f"The dot of {layout.gates[self._present]} could not be counted: it or a neighbour still has steps at the "
            "lowest voltages tried."
        )

    def load(self) -> Plan[None]:
        """Put one carrier on each dot, the innermost first, and leave the array at the centre of that cell."""
        fit = self.electrostatics
        state = np.zeros(fit.dots)
        # A double dot has no inner dot that must first be rid of a carrier too many.
        if fit.dots > 2:
            yield from self._wait(_WAITING * np.diag(fit.charging), max(self.pixels))
        for dot in reversed(self._order):
            state[dot] = 1
            potentials = fit.charging @ state + _WAITING * np.diag(fit.charging) * (1 - state)
            yield from self._wait(potentials, self.pixels[dot])
        yield from self.sensor.follow(fit.centre(self.loading))

    def first_line(self, dot: int) -> FirstLine:
        """Return a measured dot's first line, with all other dots empty and those on its way waiting."""
        fit = self.electrostatics
        potentials = self._with_waiting(dot)
        potentials[dot] = fit.charging[dot, dot] / 2
        # With the later passages open, the dot would share its carrier with its neighbours or its reservoir.
        return FirstLine(self.sensor, fit, dot, fit.position(self._measured_at[dot], potentials), self.pixels[dot])

    def rescale(self, factors: Floats) -> None:
        """Multiply each dot's energies by a factor, once its lever arm is known better."""
        fit = self.electrostatics
        fit.lever_arms *= factors[:, np.newaxis]
        fit.offsets *= factors
        # A mutual energy was measured on whichever of its two dots came later.
        turns = np.argsort(self._order)
        fit.charging *= np.where(turns[:, np.newaxis] > turns, factors[:, np.newaxis], factors)

    def _wait(self, potentials: Floats, pixel: float) -> Plan[None]:
        at = self.sensor.controls(self.electrostatics.position(self.loading, potentials))
        yield Point(at=at, integration=_LOADING_PIXELS * pixel)

    def _way(self, dot: int) -> list[int]:
        """Return the dots between one and the nearer reservoir, from there inwards."""
        dots = self._layout.dots
        return list(range(dot) if 2 * dot < dots else range(dots - 1, dot, -1))

    def _outer_barrier(self, dot: int) -> int:
        """Return the index of the barrier through which a dot is loaded."""
        return dot if 2 * dot < self._layout.dots else dot + 1

    def _neighbours(self, dot: int) -> list[int]:
        return [other for other in (dot - 1, dot + 1) if 0 <= other < self._layout.dots]

    def _with_waiting(self, dot: int) -> Floats:
        """Return the potentials (eV) at which all dots rest, but for those on one's way, which wait."""
        potentials = self._resting_potentials.copy()
        way = self._way(dot)
        potentials[way] = _WAITING * np.diag(self.electrostatics.charging)[way]
        return potentials

    def _measure_dots(self, position: Floats) -> Plan[None]:
        dots = self._layout.dots
        self.electrostatics = fit = Electrostatics.guess(self._layout.lever_arms, position, self._earlier)
        # If the count starts again, what it has learnt about latching still holds.
        self.loading = position[dots:] + self._opened
        self.resting = self.loading.copy()
        self.pixels = [self.sensor.pixel * SLOWER ** min(len(self._way(dot)), 2) for dot in range(dots)]
        self._resting_potentials: Floats = np.zeros(dots)
        self._known: set[int] = set()
        self._measured_at: dict[int, Floats] = {}
        closings = np.zeros(dots - 1)
        while unknown := [dot for dot in self._order if dot not in self._known]:
            self._present = dot = unknown[0]
            yield from self._measure_patiently(dot)
            self._known.add(dot)
            self._measured_at[dot] = self.loading.copy()
            for other in sorted(self._known.intersection(self._neighbours(dot))) if self._careful else ():
                pair = min(dot, other)
                if dot in self._known and closings[pair] < _MOST_LOWERINGS:
                    closings[pair] += yield from self._separate(other, dot)
            if dot in self._known and self._way(dot) and any(dot in self._way(other) for other in unknown):
                yield from self._steer(self._way(dot)[-1], dot, _PASSAGE)
                self.loading[self._outer_barrier(self._way(dot)[0])] += _LEAD_OPENING * fit.cell(dot)
        # Each line was measured with the later dots far below theirs. Errors of the pulls add up on the way here.
        for dot in self._order[:-1]:
            yield from self._correct_offset(dot)
        # Dots that are not neighbours feel each other through those between them.
        for apart in range(2, dots):
            for first in range(dots - apart):
                last = first + apart
                shared = fit.charging[last - 1, last] / fit.charging[last - 1, last - 1]
                fit.charging[first, last] = fit.charging[last, first] = fit.charging[first, last - 1] * shared

    def _measure_patiently(self, dot: int) -> Plan[None]:
        """Measure a dot. While it latches, open the barrier through which it loads, and sweep more slowly."""
        layout = self._layout
        barrier = self._outer_barrier(dot)
        way = self._way(dot)
        for attempt in range(_MOST_TRIES):
            self.pixels[dot] *= SLOWER if attempt in _SLOWING_TRIES else 1.0
            with contextlib.suppress(Unseen):
                yield from self._measure_dot(dot)
                return
            cell = self._cell
            opened = list({barrier, self._outer_barrier(way[0] if way else dot)})
            self.loading[opened] += _OPENING * cell
            self._opened[opened] += _OPENING * cell
            self.resting[barrier] += _OPENING * cell
        raise NotTunable(
            f"The dot of {layout.gates[dot]} shows no steady transition, even in slow sweeps with B{barrier} opened "
            "further. It may be cut off from the reservoirs, merged with a neighbour, or too faint for the sensor."
        )

    def _measure_dot(self, dot: int) -> Plan[None]:
        fit = self.electrostatics
        layout = self._layout
        raised = np.zeros(fit.dots)
        raised[[other for other in self._neighbours(dot) if other not in self._known]] = -_HOLDING_BACK
        raised[dot] = 1.0
        along = fit.move(np.zeros(fit.dots + 1), raised * np.diag(fit.lever_arms))
        origin = fit.position(self.loading, self._with_waiting(dot))
        first, second = yield from find_first_lines(
            self.sensor, origin, along, self._cell, self.pixels[dot], layout.gates[dot]
        )
        spacing = (second.offset - first.offset) * along
        fit.charging[dot, dot] = fit.lever_arms[dot] @ spacing
        fit.steps[dot] = first.height
        line = FirstLine(self.sensor, fit, dot, origin + first.offset * along, self.pixels[dot])
        yield from self.sensor.follow(line.position - spacing / 3)
        lever_arms = yield from self._lever_arms(line)
        self.pixels[dot] = line.pixel
        for barrier in (dot, dot + 1):
            if 0 < barrier < fit.dots and abs(lever_arms[fit.dots + barrier] / lever_arms[dot]) < _LEAST_PULL:
                raise NotTunable(
                    f"Gate B{barrier} does not move the dot of {layout.gates[dot]} beside it. It may not be connected."
                )

        # From here the dot's potential counts from its line. A failure below must leave the next search its origin.
        potentials = fit.potentials(line.position)
        charging = float(lever_arms @ spacing)
        fit.lever_arms[dot] = lever_arms
        fit.charging[dot, dot] = charging
        self._cells[dot] = fit.cell(dot)
        fit.offsets[dot] = charging / 2 - lever_arms @ line.position
        unknown = [other for other in range(fit.dots) if other not in self._known]
        self._resting_potentials[unknown] = potentials[unknown]
        self._resting_potentials[dot] = -charging
        for other in sorted(self._known.intersection(self._neighbours(dot))):
            fit.charging[dot, other] = fit.charging[other, dot] = yield from self._measure_mutual(line, other)
        self._resting_potentials[dot] = 0.0

    def _correct_offset(self, dot: int) -> Plan[None]:
        """Find a measured dot's first line again, with the others just below theirs."""
        line = self.first_line(dot)
        yield from self.sensor.stay_on_flank(
            line.position - NEAR_REACH * line.fit.cell(dot) * line.fit.virtual_plunger(dot)
        )
        try:
            line.fit.offsets[dot] -= line.fit.lever_arms[dot, dot] * (yield from line.locate())
        except Unseen:
            raise Occupied from None

    def _lever_arms(self, line: FirstLine) -> Plan[Floats]:
        """Return each gate's pull (eV/V) on a dot: the earlier ones if a quick look agrees, and otherwise new ones."""
        dots = self._layout.dots
        way = self._way(line.dot)
        on_the_way = [*way, *(dots + self._outer_barrier(dot) for dot in (*way, line.dot))]
        if self._earlier is not None:
            earlier = self._earlier[line.dot]
            changes = np.abs((yield from line.measure_lever_arms(on_the_way, careful=False)) - earlier)
            # Gates on the way are measured over shorter steps, and barriers are allowed more cross-talk.
            changes[way] /= 1.5
            changes[dots:] /= 3
            if changes.max() < _AGREEING * earlier[line.dot]:
                return earlier
            self.remeasured.add(line.dot)
        return (yield from line.measure_lever_arms(on_the_way, careful=self._careful))

    def _measure_mutual(self, line: FirstLine, other: int) -> Plan[float]:
        """Return by how much (eV) a carrier on another dot raises the cost of a dot's first one."""
        fit = self.electrostatics
        dot = line.dot
        guess = _MUTUAL * fit.charging[dot, dot]
        waiting = self._with_waiting(other)
        waiting[self._way(dot)] = self._with_waiting(dot)[self._way(dot)]
        waiting[other] = (1 + _WAITING / 2) * fit.charging[other, other]
        # The dots beyond the filled one must go on waiting as near to their lines.
        waiting[self._way(other)] += fit.charging[other, self._way(other)]
        waiting[dot] = 0.0
        yield from self._wait(waiting, self.pixels[other])
        yield from self.sensor.follow(fit.position(self.loading, waiting))
        waiting[dot] = fit.charging[dot, dot] / 2 + guess
        move = fit.position(self.loading, waiting) - line.position
        mutual = guess + fit.lever_arms[dot, dot] * (yield from line.locate(move, NEAR_REACH, SLOWER))
        if mutual <= 0:
            raise Occupied
        return float(mutual)

    def _separate(self, other: int, dot: int) -> Plan[bool]:
        """Close the barrier between two dots if it bends their lines, and have them measured again. Say if it did."""
        fit = self.electrostatics
        pair = min(dot, other)
        hop = yield from self._first_hop(other, dot, _BENDING * fit.charging[dot, dot])
        share = hop.coupling.value / fit.charging[dot, dot] if hop else math.inf
        if share < _BENDING:
            return False
        if hop:
            yield from self._steer(other, dot, _MODERATE, hop)
        else:
            self.loading[pair + 1] -= _CLOSING * self._layout.decade
        self._opened[pair + 1] = 0.0
        self.resting[pair + 1] = min(self.resting[pair + 1], self.loading[pair + 1])
        for again in (dot, other) if share > _MERGING else (dot,):
            self._known.discard(again)
            self._resting_potentials[again] = -fit.charging[again, again]
        return True

    def _steer(self, outer: int, inner: int, share: float, hop: Hop | None = None) -> Plan[None]:
        """Bring the coupling of two measured dots roughly to a share of their charging energy."""
        pair = min(outer, inner)
        target = share * float(np.diag(self.electrostatics.charging)[pair : pair + 2].mean())
        least = Broadening(Measured(USUAL_TEMPERATURE, 0.0)).thermal
        search = BarrierSearch(target, self._layout.decade, least, self.slopes.get(pair))
        hop = hop or (yield from self._first_hop(outer, inner, target))
        for _ in range(_MOST_TRIES):
            # Nothing is lost with no line: if the passage is too slow, the next dot says so.
            if hop is None or abs(math.log(hop.coupling.value / target)) < 2 * _ROUGHLY:
                break
            self.loading[pair + 1] = search.step(self.loading[pair + 1], hop.coupling)
            hop = yield from self._first_hop(outer, inner, target)
        if search.slope:
            self.slopes[pair] = search.slope

    def _first_hop(self, outer: int, inner: int, target: float) -> Plan[Hop | None]:
        """Load one carrier into a pair of measured dots, and measure their (1,0)-(0,1) line against a `target` (eV)."""
        fit = self.electrostatics
        pair = min(outer, inner)
        filled = self._with_waiting(outer)
        filled[outer] = fit.charging[outer, outer]
        yield from self._wait(filled, self.pixels[outer])
        potentials = self._resting_potentials.copy()
        potentials[pair : pair + 2] = (np.diag(fit.charging)[pair : pair + 2] + fit.charging[outer, inner]) / 2
        # A wide open lead would take a share of the carrier.
        position = fit.position(np.array([self.resting[0], *self.loading[1:-1], self.resting[-1]]), potentials)
        yield from self.sensor.follow(position)
        line = PairLine(self.sensor, fit, pair, position, Broadening(Measured(USUAL_TEMPERATURE, 0.0)))
        return (yield from line.measure(target, _ROUGHLY, target))
