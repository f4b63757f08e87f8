"""Find every dot's first carrier and its virtual gates, from the ends of the row inwards.

Only the end dots touch a reservoir. An inner dot loads through those outside it, and faster the nearer they are to a
transition of their own. So each dot that has been measured waits just below its first line, held there by its virtual
gates, while the next is swept. All other dots are empty, so that only one can make a step.
"""

import contextlib

import numpy as np

from spingym.devices import NotTunable, Plan, Point
from spingym.devices.constants import BOLTZMANN
from spingym.scans import Floats

from .detuning import SWEEP_POINTS, WIDE, BarrierSearch, Measured, expected_step, fit_line, repeats_for, sweep_detuning
from .electrostatics import Electrostatics
from .lines import POINTS, ChargeStep, find_steps
from .sensing import ChargeSensor

# A measured dot waits at this potential, in its charging energies. Its first line is at 1/2.
_WAITING = 0.35
# Carriers pass a waiting dot through a coupling of about this many charging energies. More would bend its lines.
_PASSAGE = 0.03
# That coupling is taken as reached within this factor, or after `_MOST_TRIES` steps.
_NEAR_PASSAGE = 1.3
# Heat adds next to nothing to so wide a line, so it is fitted with this usual temperature (K).
_USUAL_TEMPERATURE = 0.1
# A neighbour that has not been measured is lowered by this much for each volt of a sweep: more than it is pulled up.
_HOLDING_BACK = 0.5
# The search for a first line starts this many expected cells below a position that is thought to be empty.
_SEARCH_BELOW = 2.5
# It takes windows of this many expected cells.
_WINDOW = 2.0
# Each starts this many cells above the last, so that a step at the end of one is inside the next.
_STRIDE = 1.6
# It ends after this many windows.
_MOST_WINDOWS = 14
# The steps of one dot are equal. One that is lower than this share of another is a stray dot's or a trap's.
_ALIKE = 0.65
# One that is higher than this share may be a neighbour's, so it is not passed over as a stray.
_NO_STRAY = 0.4
# The first two lines of a dot lie from this many expected cells apart to that many.
_SPACINGS = (0.25, 4.0)
# A first line must have this many of its dot's own cells below it in which no carrier left.
_BARE_CELLS = 2.0
# If not, the plungers are lowered by this many expected cells, and everything is measured again.
_LOWERING = 2.0
# That is done at most this often.
_MOST_LOWERINGS = 4
# The time (s) of a reading while no dot latches.
_PIXEL = 5e-5
# A sweep that latches is tried again this many times more slowly.
_SLOWER = 8.0
# A dot that still latches has its barrier opened. From each of these tries on, all its sweeps are slower too.
_SLOWING_TRIES = (3, 10)
# Behind this many other dots, one always needs the slower sweeps.
_DEEP = 3
# Each opening is by this many expected decades of tunnel coupling.
_OPENING = 0.2
# A dot is tried at most this often.
_MOST_TRIES = 14
# A known line is swept this many of its cells each way, which stops short of the next.
_LINE_REACH = 0.45
# Its motion is measured over this many cells of each other gate.
_PULL_STEP = 0.5
# A waiting dot is lowered by only this many of its cells, since that slows the carriers that pass it.
_DIP = 0.3
# Two measurements of one pull that differ by more than this had a charge jump in one, and a third decides.
_AGREEING = 0.015
# A line moves by about this share of a cell when the next dot takes a carrier.
_MUTUAL = 0.15
# Loading a dot takes this many readings' time. Its line was seen to follow within a few.
_LOADING_PIXELS = 200


class _Unseen(Exception):
    """A dot's line latched, or did not show."""


class _Occupied(Exception):
    """A dot may hold carriers where the search began."""


class DotCounter:
    """Measures an array's electrostatics, and loads one carrier on each dot.

    Args:
        sensor: the array's, with its peak found.
        careful: whether every pull is measured at least twice.

    Attributes:
        electrostatics: what `measure` found.
        barriers: the voltages (V, inwards) at which it found every dot to load in time.
    """

    def __init__(self, sensor: ChargeSensor, *, careful: bool = True) -> None:
        self.sensor = sensor
        self._layout = sensor.layout
        self._careful = careful
        dots = self._layout.dots
        self._order = sorted(range(dots), key=lambda dot: min(dot, dots - 1 - dot))
        self._pixel = _PIXEL
        self._loading_seconds = 0.0

    def measure(self, position: Floats) -> Plan[None]:
        """Measure the sensor's pulls and every dot, from a position at which the dots are probably empty."""
        layout = self._layout
        for _ in range(_MOST_LOWERINGS):
            yield from self.sensor.measure_pulls(position)
            try:
                yield from self._measure_dots(position)
                return
            except _Occupied as occupied:
                gate = occupied.args[0]
                # The sensor's pulls were measured with carriers coming and going, so its peak is looked for afresh.
                position = position - _LOWERING * layout.cell * (np.arange(len(position)) < layout.dots)
                yield from self.sensor.find_peak(position)
        raise NotTunable(
            f"The dot of {gate} could not be counted: it or a neighbour still has steps at the lowest voltages tried."
        )

    def load(self) -> Plan[None]:
        """Put one carrier on each dot, the innermost first, and leave the array at the centre of that cell."""
        fit = self.electrostatics
        state = np.zeros(fit.dots)
        for dot in (None, *reversed(self._order)):
            if dot is not None:
                state[dot] = 1
            potentials = fit.charging @ state + _WAITING * np.diag(fit.charging) * (1 - state)
            at = self.sensor.controls(fit.position(self.barriers, potentials))
            yield Point(at=at, integration=self._loading_seconds)
        yield from self.sensor.follow(fit.centre(self.barriers))

    def _measure_dots(self, position: Floats) -> Plan[None]:
        layout = self._layout
        dots = layout.dots
        lever_arms = np.eye(dots, len(position)) * layout.lever_arms[:, np.newaxis]
        fit = Electrostatics(lever_arms, -lever_arms @ position, np.zeros((dots, dots)), np.zeros(dots))
        self.electrostatics = fit
        self.barriers = position[dots:].copy()
        self._potentials: Floats = np.zeros(dots)
        self._known: list[int] = []
        for dot in self._order:
            yield from self._measure_patiently(dot)
            self._known.append(dot)
            self._loading_seconds = max(self._loading_seconds, _LOADING_PIXELS * self._pixel)
            inner = dot + 1 if 2 * dot < dots else dot - 1
            if 0 < dot < dots - 1 and self._outer_barrier(inner) in (dot, dot + 1) and inner not in self._known:
                yield from self._open_passage(self._outer_barrier(dot) - 1)
        # Dots that are not neighbours feel each other through those between them.
        for apart in range(2, dots):
            for first in range(dots - apart):
                last = first + apart
                through = (
                    fit.charging[first, last - 1] * fit.charging[last - 1, last] / fit.charging[last - 1, last - 1]
                )
                fit.charging[first, last] = fit.charging[last, first] = through

    def _outer_barrier(self, dot: int) -> int:
        """Return the index of the barrier through which a dot is loaded, from the nearer end of the row."""
        return dot if 2 * dot < self._layout.dots else dot + 1

    def _measure_patiently(self, dot: int) -> Plan[None]:
        """Measure a dot. While it latches, open the barrier through which it loads, or sweep more slowly."""
        layout = self._layout
        barrier = self._outer_barrier(dot)
        deep = min(dot, layout.dots - 1 - dot) >= _DEEP
        for attempt in range(_MOST_TRIES):
            self._pixel = _PIXEL * _SLOWER ** max(sum(attempt >= start for start in _SLOWING_TRIES), deep)
            with contextlib.suppress(_Unseen):
                yield from self._measure_dot(dot)
                return
            self.barriers[barrier] += _OPENING * layout.decade
        raise NotTunable(
            f"The dot of {layout.gates[dot]} shows no steady transition, even in slow sweeps with B{barrier} opened "
            "further. It may be cut off from the reservoirs, merged with a neighbour, or too faint for the sensor."
        )

    def _open_passage(self, pair: int) -> Plan[None]:
        """Couple two measured dots strongly, by their (1,0)-(0,1) line, so that the next one loads through them."""
        fit = self.electrostatics
        charging = np.diag(fit.charging)[pair : pair + 2]
        target = _PASSAGE * charging.mean()
        search = BarrierSearch(target, self._layout.decade, least=BOLTZMANN * _USUAL_TEMPERATURE)
        potentials = self._potentials.copy()
        potentials[pair : pair + 2] = (charging + fit.charging[pair, pair + 1]) / 2
        repeats = repeats_for(2 * expected_step(fit, pair))
        detunings = np.linspace(-1, 1, SWEEP_POINTS) * WIDE * charging.mean()
        for _ in range(_MOST_TRIES):
            yield from self.sensor.follow(fit.position(self.barriers, self._potentials))
            on_line = fit.position(self.barriers, potentials)
            scan = yield from sweep_detuning(self.sensor, fit, on_line, pair, detunings, repeats)
            line = fit_line(scan, fit, pair, _USUAL_TEMPERATURE)
            if line is None:
                # Nothing is lost: if the passage is too slow, the next dot says so.
                return
            coupling = Measured(line.tunnel_coupling or 0.0, line.tunnel_coupling_error or 0.0)
            if target / _NEAR_PASSAGE < coupling.value < target * _NEAR_PASSAGE:
                return
            self.barriers[pair + 1] = search.step(self.barriers[pair + 1], coupling)

    def _measure_dot(self, dot: int) -> Plan[None]:
        fit = self.electrostatics
        lever_arms = self._layout.lever_arms
        raised = np.zeros(fit.dots)
        raised[[other for other in self._neighbours(dot) if other not in self._known]] = -_HOLDING_BACK
        raised[dot] = 1.0
        along = fit.move(np.zeros(fit.dots + 1), raised * lever_arms)
        origin = fit.position(self.barriers, self._potentials)
        first, second = yield from self._first_lines(dot, origin, along)
        cell = second.offset - first.offset
        on_line = origin + first.offset * along
        row = lever_arms[dot] * (yield from self._measure_pulls(dot, on_line, along, cell, first.height))
        on_line = on_line + along * (yield from self._locate(on_line, along, cell, first.height))

        # Nothing is kept of a dot until all of it is measured, since a line may latch at any of these steps.
        charging = cell * float(row @ along)
        mutuals = {}
        for other in set(self._neighbours(dot)) & set(self._known):
            filling = (1 - _WAITING) * fit.charging[other, other] * np.eye(fit.dots)[other]
            beside = on_line + fit.move(np.zeros(fit.dots + 1), filling)
            beside += along * (_MUTUAL * charging - row @ (beside - on_line)) / (row @ along)
            yield from self.sensor.follow(beside - _LINE_REACH * cell * along)
            offset = yield from self._locate(beside, along, cell, first.height)
            mutuals[other] = _MUTUAL * charging + offset * float(row @ along)
        self._potentials = fit.potentials(on_line)
        self._potentials[dot] = _WAITING * charging
        fit.lever_arms[dot] = row
        fit.offsets[dot] = charging / 2 - row @ on_line
        fit.charging[dot, dot] = charging
        fit.steps[dot] = first.height
        for other, mutual in mutuals.items():
            fit.charging[dot, other] = fit.charging[other, dot] = mutual

    def _neighbours(self, dot: int) -> list[int]:
        return [other for other in (dot - 1, dot + 1) if 0 <= other < self._layout.dots]

    def _first_lines(self, dot: int, origin: Floats, along: Floats) -> Plan[tuple[ChargeStep, ChargeStep]]:
        """Sweep upwards, window by window, until two equal steps have shown with nothing below them."""
        cell = self._layout.cell
        bottom = -_SEARCH_BELOW * cell
        steps: list[ChargeStep] = []
        for low in bottom + _STRIDE * cell * np.arange(_MOST_WINDOWS):
            if not self._within_limits(origin + (low + _WINDOW * cell) * along):
                break
            yield from self.sensor.follow(origin + low * along)
            offsets = np.linspace(low, low + _WINDOW * cell, POINTS)
            found = yield from find_steps(self.sensor, origin, along, offsets, self._pixel)
            if found is None:
                break
            # Windows overlap, so a step may show twice. It is too low where the end of a window cuts it.
            seen = sorted([*steps, *found], key=lambda step: -abs(step.height))
            steps = [
                new for i, new in enumerate(seen) if all(abs(new.offset - old.offset) > cell / 10 for old in seen[:i])
            ]
            tallest = max((step.height for step in steps), default=0.0)
            lines = sorted(step for step in steps if step.height > _ALIKE * tallest)
            if len(lines) > 1 and _SPACINGS[0] < (spacing := lines[1].offset - lines[0].offset) / cell < _SPACINGS[1]:
                bare_from = lines[0].offset - _BARE_CELLS * spacing
                others = [step for step in steps if step not in lines and abs(step.height) > _NO_STRAY * tallest]
                # A carrier that leaves was on a neighbour, and may have taken a part of this dot's first step with it.
                disturbed = any(step.height < 0 or bare_from < step.offset < lines[0].offset for step in others)
                if disturbed or bare_from < bottom or lines[0].offset < 0:
                    raise _Occupied(self._layout.gates[dot])
                return lines[0], lines[1]
        raise _Unseen

    def _within_limits(self, position: Floats) -> bool:
        clip = self._layout.description.clip
        return all(clip(gate, voltage) == voltage for gate, voltage in self.sensor.controls(position).items())

    def _measure_pulls(self, dot: int, on_line: Floats, along: Floats, cell: float, height: float) -> Plan[Floats]:
        """Return each gate's pull on a dot as a share of its plunger's, from how its first line moves."""
        fit = self.electrostatics
        yield from self.sensor.follow(on_line - _LINE_REACH * cell * along)
        others = [gate for gate in range(len(on_line)) if gate != dot]
        tangents = []
        for gate in others:
            is_plunger = gate < fit.dots
            move = (
                fit.virtual_plunger(gate) if is_plunger else fit.virtual_barrier(np.eye(fit.dots + 1)[gate - fit.dots])
            )
            waiting = gate in self._known
            step = _DIP * fit.charging[gate, gate] / fit.lever_arms[gate, gate] if waiting else _PULL_STEP * cell
            # A waiting dot can only go down, or it would take a carrier.
            high = on_line if waiting else on_line + step / 2 * move
            slopes: list[float] = []
            while len(slopes) < (
                3 if len(slopes) > 1 and abs(slopes[0] - slopes[1]) > _AGREEING else 1 + self._careful
            ):
                upper = yield from self._locate(high, along, cell, height)
                lower = yield from self._locate(high - step * move, along, cell, height)
                slopes.append((upper - lower) / step)
            tangents.append(move + np.median(slopes) * along)
        # The line's own directions leave the dot's potential as it is, so the pulls are normal to them all.
        within = np.array(tangents)
        return np.insert(np.linalg.solve(within[:, others], -within[:, dot]), dot, 1.0)

    def _locate(self, near: Floats, along: Floats, cell: float, height: float) -> Plan[float]:
        """Return the offset (V) from a position to the line that passes near it, whose step has this height."""
        offsets = np.linspace(-1, 1, POINTS) * _LINE_REACH * cell
        for pixel in (self._pixel, _SLOWER * self._pixel):
            steps = yield from find_steps(self.sensor, near, along, offsets, pixel)
            alike = [step for step in steps or () if _ALIKE < step.height / height < 1 / _ALIKE]
            if len(alike) == 1:
                return alike[0].offset
        raise _Unseen
