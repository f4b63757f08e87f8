"""Count carriers by the lines that are crossed: each dot's ladder of transitions, from its first carrier up.

A ladder is measured along the dot's virtual gate with all other dots empty, where its lines are straight. Nothing here
takes the cells to be even.
"""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spingym.devices import NotTunable, Plan
from spingym.scans import Floats

from .cuts import LineCutter
from .layout import plunger
from .transitions import MOST_LATE, NO_TRANSITIONS, ChargeSteps

# A ladder grows by this much (cells) at a time.
_STRIDE = 2.0
# It is given up at this length (cells).
_LONGEST_LADDER = 26.0
# An empty dot is parked this far (cells) below its first line.
_PARKED = 1.6
# A ladder that was measured with a neighbour further than this (cells) below its first line is found again nearer.
_FAR_BELOW = 3.8
# A neighbour is lowered by these amounts (cells) to find the lines' slopes: first little, so that none is mistaken.
_BASELINES = (1.0, 2.5)
# A step below this share of the ladder's strongest is not one of its lines.
_WEAKEST = 0.3
# A guess at a neighbour's pull is off by less than this.
_WORST_SLOPE = 0.45
# A line whose slope differs from the others' by more than this is a stray dot's.
_SAME_SLOPE = 0.2
# Over the longer baseline, this is enough. A real line that is dropped so shows again in the first cell.
_SAME_FINE_SLOPE = 0.08
# A gate's pull is measured on dots up to this far away. Beyond, it is under a hundredth.
_FARTHEST = 3
# Sweeps that are too fast for a carrier are slowed by this factor.
_SLOWER = 6.0
# But not beyond this pace (s a cell), which is settled for a carrier of 1 Hz.
_SLOWEST = 12.0
# A bare sweep shows a dot empty only if a carrier's step would have stood this many times above its noise.
_VISIBLE = 4.0
# A step that stands this many times above the noise is seldom missed, though its height is not known beforehand.
_SELDOM_MISSED = 7.0
# A step that stands this many times above the noise is never missed.
_NEVER_MISSED = 10.0


class Care(NamedTuple):
    """How hard to look for a line below the lowest one seen.

    Attributes:
        slowness: the pace of the sweeps that show a dot empty, in units of the cutter's slow pace. With 0 there are
            none, and a ladder may lack its slow first lines.
        bare: for how many usual cells they must show nothing. The first carrier's cell can be twice as wide.
        all_slow: whether the whole ladder is taken at that pace from the start.
    """

    slowness: float = 1.0
    bare: float = 2.6
    all_slow: bool = False


@dataclass(eq=False)
class Ladder:
    """One dot's lines with its neighbours empty, lowest first.

    Attributes:
        points: a position on each line.
        normals: of each line, so that `normal @ position` counts the dot's cells.
        height: of a step, as `ChargeSteps.heights` gives it.
        pace: at which the first carrier follows a sweep (s a cell).
        suspect: how far (usual cells) below the first line lies a parallel one that was taken for a stray dot's, or 0.
    """

    points: Floats
    normals: Floats
    height: float
    pace: float
    suspect: float = 0.0

    def crossings(self, origin: Floats, direction: Floats) -> Floats:
        """Return the multiples of `direction` at which a cut from `origin` meets each line, if it stays straight."""
        return ((self.points - origin) * self.normals).sum(axis=1) / (self.normals @ direction)


def common_shift(lines: Floats, steps: Floats, expected: float, most: float, tolerance: float) -> tuple[float, int]:
    """Return the shift, within `most` of `expected`, that lays the most lines on steps, and how many it does."""
    shifts: Floats = (steps - lines[:, np.newaxis]).ravel()
    shifts = shifts[np.abs(shifts - expected) <= most]
    if not len(shifts):
        return expected, 0
    agree = np.abs(shifts - shifts[:, np.newaxis]) < tolerance
    best = (agree.sum(axis=1) - np.abs(shifts - expected) / (2 * most)).argmax()
    return float(shifts[agree[best]].mean()), int(agree[best].sum())


def partners(lines: Floats, steps: Floats, tolerance: float) -> Floats:
    """Return the step that lies on each line, or NaN. No step serves two lines."""
    found = np.full(len(lines), np.nan)
    apart = np.abs(lines[:, np.newaxis] - steps)
    while apart.size and apart.min() < tolerance:
        line, step = np.unravel_index(apart.argmin(), apart.shape)
        found[line] = steps[step]
        apart[line] = apart[:, step] = np.inf
    return found


class LadderSearch:
    """Measures every dot's ladder, and with it the virtual gates.

    Args:
        cutter: takes the cuts.
        levers: a first guess. `levers @ position` counts each dot's cells.
        base: a position at which all dots are probably empty.
        care: how hard to look below each ladder.

    Attributes:
        levers: as measured so far.
        base: a position at which the dots measured so far are empty.
        ladders: by dot.
    """

    def __init__(self, cutter: LineCutter, levers: Floats, base: Floats, care: Care) -> None:
        self.cutter = cutter
        self.levers = levers.copy()
        self.base = base.copy()
        self.ladders: dict[int, Ladder] = {}
        self._care = care
        # Whether every carrier kept up with the parallel cuts of the latest ladder.
        self._settled = True

    @property
    def gates(self) -> Floats:
        """One row for each dot: the move that raises it alone by a cell."""
        return np.linalg.inv(self.levers).T

    def measure(self, lines: Floats) -> Plan[None]:
        """Measure at least so many lines of each dot. A ladder is taken again if another dot was not empty for it."""
        care = self._care
        if len(self.base) > 2 and care.slowness and not (care.all_slow or self.cutter.sparse):
            # Slow sweeps take most of the time, so a long row first tries one for all its dots together.
            self._care = care._replace(slowness=0.0)
            yield from self._measure_all(lines)
            self._care = care
            if (yield from self._all_bare()):
                return
        yield from self._measure_all(lines)

    def _all_bare(self) -> Plan[bool]:
        """Lower all dots together from just below their first lines, slowly, and say whether nothing shows."""
        cutter = self.cutter
        gates = self.gates
        lines = [ladder.crossings(self.base, gates[dot]) for dot, ladder in sorted(self.ladders.items())]
        corner = self.base + np.array([each[0] for each in lines]) @ gates
        height = min(ladder.height for ladder in self.ladders.values())
        pace = min(cutter.slow * self._care.slowness, _SLOWEST)
        seen = yield from cutter.cut(corner, gates.sum(axis=0), -max(map(self._bare, lines)), -0.25, pace, height)
        return seen.settled and not len(seen) and seen.noise * _VISIBLE < height

    def _measure_all(self, lines: Floats) -> Plan[None]:
        dots = range(len(self.base))
        for dot in dots:
            yield from self._measure(dot, int(lines[dot]))
        for dot in dots:
            points = self.ladders[dot].points
            others = [other for other in dots if other != dot]
            depths = {o: [self.ladders[o].crossings(point, self.gates[o])[0] for point in points] for o in others}
            if np.min(list(depths.values())) < 0.25:
                yield from self._measure(dot, int(lines[dot]))
            elif max(depths[other][0] for other in others if abs(other - dot) == 1) > _FAR_BELOW:
                yield from self._bring_near(dot)

    def measure_again(self, dot: int, count: int, below: float) -> Plan[None]:
        """Measure a ladder again, slowly, that missed a line so far (cells) below its first."""
        ladder = self.ladders[dot]
        ladder.pace = max(ladder.pace, self.cutter.slow)
        self.base = self.base - max(below, 0.0) * self.gates[dot]
        yield from self._measure(dot, count, ladder.height)

    def _bring_near(self, dot: int) -> Plan[None]:
        """Find a ladder's lines again with the other dots parked, so that an error in their slope counts for little."""
        ladder = self.ladders[dot]
        gate = self.gates[dot]
        lines = ladder.crossings(self.base, gate)
        ends = np.clip((lines[0] - 1, lines[-1] + 0.5), *self.cutter.room(self.base, gate))
        seen = yield from self.cutter.cut(self.base, gate, ends[0], ends[1], ladder.pace, ladder.height)
        shift, agreeing = common_shift(lines, seen.places, 0.0, 0.9, 1.5 * self.cutter.tolerance)
        if agreeing < min(len(lines), 2):
            return
        found = partners(lines + shift, seen.places, 1.5 * self.cutter.tolerance)
        points = self.base + np.outer(np.where(np.isnan(found), lines + shift, found), gate)
        # The long way from the old points to the new ones gives the slopes more exactly than before.
        way = points - ladder.points
        sideways = way - np.outer(way @ self.levers[dot], gate)
        duals = sideways @ self.levers.T @ self.levers
        errors = (way * ladder.normals).sum(axis=1) / (way * duals).sum(axis=1)
        ladder.normals = ladder.normals - errors[:, np.newaxis] * duals
        ladder.points = points
        self.levers[dot] = np.median(ladder.normals, axis=0)

    def _measure(self, dot: int, count: int, height: float = 0.0) -> Plan[None]:
        """Measure a ladder ever more slowly, until slower sweeps below it show nothing new."""
        cutter = self.cutter
        slow = min(cutter.slow * self._care.slowness, _SLOWEST)
        # Where readings are dear, the ladder's own cut must be the slower sweep.
        least = slow * _SLOWER if cutter.sparse else slow * self._care.all_slow
        pace = self.ladders[dot].pace if dot in self.ladders else min(max(cutter.quick, least), _SLOWEST)
        # Whether quick sweeps have shown the lowest line, and whether slow ones have shown a lower one than others did.
        seen_quickly = found_lower = False
        for attempt in itertools.count():
            self._settled = True
            try:
                ladder, seen = yield from self._ladder(dot, count, pace, height)
            except _TooFewLines:
                if pace >= cutter.slow * _SLOWER:
                    raise
                pace = max(cutter.slow, pace * _SLOWER)
                continue
            self.ladders[dot] = ladder
            height = ladder.height
            first = ladder.crossings(self.base, self.gates[dot])[0]
            self.base = self.base + (first - _PARKED) * self.gates[dot]
            found_lower |= bool(attempt and first < _PARKED - 0.5)
            seen_quickly = pace < slow or (seen_quickly and not found_lower)
            if not slow:
                return
            slower = min(max(slow, pace * _SLOWER), _SLOWEST)
            if pace >= _SLOWEST:
                if seen.late < MOST_LATE:
                    break
                raise NotTunable(
                    f"Below the lowest clear line of {plunger(dot)}, carriers still come and go at random in sweeps of "
                    f"{pace:.3g} s a cell. Its lead is probably too closed: open that barrier."
                )
            if seen.settled and (self._settled or pace >= slow):
                if (cutter.sparse and seen.noise * _SELDOM_MISSED < height) or (seen_quickly and pace >= slow):
                    break
                # Each carrier can be a hundred times slower than the next, so the sweep below a ladder is slower than
                # the ladder's own. A step there that very slow cuts have passed over already is a stray dot's.
                known = len(seen) if pace >= cutter.slow * _SLOWER else 1
                low = _PARKED - self._bare(ladder.crossings(self.base, self.gates[dot]))
                seen = yield from cutter.cut(self.base, self.gates[dot], low, _PARKED + 0.4, slower, height)
                # A very slow carrier may leave while the sweep rises, so its steps have either sign, like a trap's.
                quiet = seen.settled and not (found_lower and seen.late <= -MOST_LATE)
                if quiet and len(seen) <= known and (np.abs(seen.places - _PARKED) < 2 * cutter.tolerance).any():
                    break
            pace = slower
        if seen.noise * _VISIBLE > height:
            raise NotTunable(
                f"The steps of {plunger(dot)} are only {height / seen.noise:.1f} times the noise of slow sweeps, too "
                "faint to show that its dot is empty. Try a steeper or a quieter flank of the sensor."
            )

    def _bare(self, lines: Floats) -> float:
        """Return how far (cells) below the first of these lines no other may lie."""
        # Cells shrink as a dot fills, so only the lowest ones tell how wide one below them could be.
        return float(self._care.bare * np.median(np.diff(lines)[:3]))

    def _ladder(self, dot: int, count: int, pace: float, height: float) -> Plan[tuple[Ladder, ChargeSteps]]:
        """Extend a cut both ways until it holds enough lines of one slope, with a bare stretch below them."""
        cutter = self.cutter
        origin = self.base
        direction = self.gates[dot]
        room = cutter.room(origin, direction)
        low = high = float(np.clip(0.0, *room))
        seen = NO_TRANSITIONS
        wanted = [low - 0.5, low + _PARKED + count - 0.3]
        enough = count
        lines: Floats = np.empty(0)
        slopes_known = 0
        while True:
            wanted = [float(np.clip(end, *room)) for end in wanted]
            if (wanted[0] > low - 0.2 and wanted[1] < high + 0.2) or high - low > _LONGEST_LADDER:
                raise _TooFewLines(self._no_ladder(dot, seen, origin + low * direction, origin + high * direction))
            seen = yield from cutter.extend(seen, origin, direction, (low, high), (wanted[0], wanted[1]), pace, height)
            low, high = wanted
            # Steps far weaker than the strongest are noise, or a stray dot's.
            strong = float(np.sort(seen.heights)[-count:].mean()) if len(seen) else 0.0
            steps = seen.places[seen.heights > _WEAKEST * strong]
            if len(steps) >= enough and len(steps) != slopes_known:
                typical = float(np.median(seen.heights[seen.heights > _WEAKEST * strong]))
                ladder = yield from self._one_slope(dot, origin, direction, steps, pace, height or typical)
                slopes_known = len(steps)
                lines = self._longest_run(ladder, origin, direction)
            if len(lines) < count:
                enough = max(enough, slopes_known + 1)
                wanted[1] += _STRIDE
            elif (lowest := lines[0] - self._bare(lines)) < low - 0.2:
                wanted[0] = min(lowest, low - 1)
            else:
                break
        scale = float(np.median(np.diff(lines)))
        ladder.normals /= scale
        self.levers[dot] = np.median(ladder.normals, axis=0)
        return ladder, seen.between(-np.inf, lines[0] + 0.4)

    def _longest_run(self, ladder: Ladder, origin: Floats, direction: Floats) -> Floats:
        """Keep the most lines with no bare stretch between them, and return their places. Others are a stray's."""
        lines = ladder.crossings(origin, direction)
        if len(lines) < 3:
            return lines
        runs = np.split(np.arange(len(lines)), np.flatnonzero(np.diff(lines) > self._bare(lines)) + 1)
        longest = max(runs, key=len)
        if longest[0]:
            ladder.suspect = float(np.diff(lines)[longest[0] - 1] / np.median(np.diff(lines[longest])))
        ladder.points = ladder.points[longest]
        ladder.normals = ladder.normals[longest]
        return lines[longest]

    def _one_slope(
        self, dot: int, origin: Floats, direction: Floats, steps: Floats, pace: float, height: float
    ) -> Plan[Ladder]:
        """Repeat a cut with each other dot lowered. Keep the steps that move alike, and give each its own slope."""
        cutter = self.cutter
        gates = self.gates
        normals = np.tile(self.levers[dot], (len(steps), 1))
        kept = np.ones(len(steps), bool)
        others = sorted(range(len(origin)), key=lambda other: abs(other - dot))[1:]
        for other in (other for other in others if abs(other - dot) <= _FARTHEST):
            near = abs(other - dot) == 1
            slopes = np.zeros(len(steps))
            for baseline in _BASELINES[: 1 if cutter.sparse else 2] if near else _BASELINES[1:]:
                rough = baseline == _BASELINES[0]
                chosen = np.flatnonzero(kept) if near else np.flatnonzero(kept)[-1:]
                if len(chosen) < 1 + near:
                    break
                lowered = origin - baseline * gates[other]
                expected = steps[chosen] + baseline * slopes[chosen]
                ends = np.clip([expected.min() - 0.6, expected.max() + 0.6], *cutter.room(lowered, direction))
                if ends[1] - ends[0] < 1:
                    break
                shift, agreeing, found = yield from self._moved(
                    lowered, direction, ends, expected, baseline, pace, height
                )
                if rough:
                    kept[chosen] = ~np.isnan(found) & (agreeing > 1)
                slopes += shift / baseline
                # A line keeps a slope of its own only where that stands clear of the error in its place.
                own = np.nan_to_num(found - expected - shift)
                slopes[chosen] += np.where(np.abs(own) > cutter.tolerance * (1 if rough else 0.3), own, 0) / baseline
            if near and not cutter.sparse and kept.sum() > 2:
                kept &= np.abs(slopes - np.median(slopes[kept])) < _SAME_FINE_SLOPE
            normals += np.outer(slopes, self.levers[other])
        points = origin + np.outer(steps, direction)
        return Ladder(points[kept], normals[kept], height, pace)

    def _moved(
        self,
        origin: Floats,
        direction: Floats,
        ends: Floats,
        lines: Floats,
        baseline: float,
        pace: float,
        height: float,
    ) -> Plan[tuple[float, int, Floats]]:
        """Cut where these lines are expected. Return their common shift, how many share it, and each one's place."""
        cutter = self.cutter
        steps: Floats = np.empty(0)
        for _ in range(2):
            seen = yield from cutter.cut(origin, direction, ends[0], ends[1], pace, height)
            self._settled &= seen.settled
            steps = np.append(steps, seen.places[np.isnan(partners(seen.places, steps, _SAME_SLOPE))])
            shift, agreeing = common_shift(lines, steps, 0.0, _WORST_SLOPE, cutter.tolerance * baseline)
            found = partners(lines + shift, steps, _SAME_SLOPE)
            # A line that does not show is taken for a stray dot's, so a noisy cut gets a second chance to show it.
            if np.isfinite(found).all() or seen.noise * _NEVER_MISSED < height:
                break
        return shift, agreeing, found

    def _no_ladder(self, dot: int, seen: ChargeSteps, start: Floats, stop: Floats) -> str:
        gate = plunger(dot)
        low, high = sorted(self.cutter.scanner.layout.controls(end)[gate] for end in (start, stop))
        return (
            f"Along {gate} from {low:.3g} to {high:.3g} V, with the other plungers lowered, {len(seen)} steps show, "
            "but no ladder of parallel lines with a bare stretch below it. Its dot may not form, or be too faint for "
            "the sensor, or not empty within the limits. Map it by hand to see which."
        )


class _TooFewLines(NotTunable):
    """No ladder was found at this pace."""


class MissedLine(NotTunable):
    """A dot shows a line that its ladder lacks.

    Args:
        dot: which one.
        below: how far (cells) that line lies below the ladder's first.
    """

    def __init__(self, dot: int, below: float) -> None:
        super().__init__(
            f"With its neighbours loaded, {plunger(dot)} shows a line that was not counted with them empty. Its first "
            "steps may be too faint, or a stray dot's lines may run along them. Map the corner by hand to see which."
        )
        self.dot = dot
        self.below = below
