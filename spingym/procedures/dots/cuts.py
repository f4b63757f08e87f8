"""Take line cuts through the stability diagram, as slowly and as often as it takes to see the transitions."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from spingym.devices import NotTunable, Plan
from spingym.scans import Floats

from .layout import SENSOR, Window
from .scanner import Scanner
from .transitions import NO_TRANSITIONS, ChargeSteps, find_transitions

# Over this length (cells), one setting of the sensor's feedback keeps it on its flank.
LONGEST = 4.5
# The pieces of a longer cut overlap by twice this (cells), because a step at the very end cannot be seen.
_OVERLAP = 0.2
# A piece in which the sensor slips is halved, down to this length (cells).
_SHORTEST = 1.2
# A quick cut gives each point this many of the rack's usual pixels.
_QUICK_DWELL = 10
# From this pace (s a cell) on, the DC sources sweep. A bias tee would not pass so slow a sweep on a fast line.
_DC_PACE = 0.1
# Against noise, a piece is swept up to this many times the usual number.
_MOST_BATCHES = 4
# A faint dot's step may be this share of the usual one.
_WEAK_SHARE = 0.8
# Where readings are dear, noise lengthens their integration, up to this time (s).
_LONGEST_READING = 1.0
# It does so by this factor at a time.
_MORE_PATIENT = 5.0
# It does so once it is above this share of what would do.
_SPARE = 0.7
# Longer readings are kept if they lower the noise to this share.
_GAIN = 0.7
# There, a rough cut may have this share more noise than another.
_ROUGH_ALLOWANCE = 0.35
# Until a step has been seen, one of this share of the width of the sensor's peak must not be missed.
_FAINT_STEP = 0.05
# A step below this share of the width of the sensor's peak is within what the peak's own curvature gives.
_LEAST_STEP = 0.006


class _Sampling(NamedTuple):
    """The points in a cell, the sweeps of one request, and the ratio of a step to the noise that is enough."""

    points: int
    sweeps: int
    clear: float


# Many quick sweeps average a trap's noise best.
_FAST = _Sampling(points=32, sweeps=12, clear=10.0)
# A slow check on a rack with fast lines.
_SLOW = _Sampling(points=16, sweeps=4, clear=8.0)
# A rack with no fast lines pays dearly for each reading, so it takes few, and integrates for as long as the noise asks.
_SPARSE = _Sampling(points=12, sweeps=2, clear=6.0)
# The least time (s) of such a reading: a period of the mains, which is also twice the wait for a carrier of 100 Hz.
_SPARSE_INTEGRATION = 0.02
# The pace (s a cell) of a slow check. It is settled for a carrier of 100 Hz, and catches one of a few hertz.
_SLOW_PACE = 0.32


def _join(lower: ChargeSteps, upper: ChargeSteps, border: float) -> ChargeSteps:
    """Return the steps of two overlapping cuts. One near the border may be in both, and counts once."""
    lower = lower.between(-math.inf, border + _OVERLAP / 2)
    last = lower.places[-1] if len(lower) else -math.inf
    return lower + upper.between(max(border - _OVERLAP / 2, last + _OVERLAP / 2), math.inf)


class LineCutter:
    """Measures the transitions along straight lines, with the sensor kept on its flank.

    A pace is the time (s) for which one sweep integrates over one cell.

    Args:
        scanner: takes the sweeps.

    Attributes:
        sparse: whether the rack has no fast lines, so that readings must be few.
        quick: the pace of an ordinary cut.
        slow: the least pace of a cut that is to show a dot empty.
        sign: of the signal's step as a carrier enters. It is 0 until a cut has shown it.
        rough: whether a faint step may be missed. Then more noise is borne, where readings are dear.
        tolerance: how far (cells) two cuts may differ on the place of one transition.
    """

    def __init__(self, scanner: Scanner) -> None:
        self.scanner = scanner
        layout = scanner.layout
        description = layout.description
        self.sparse = not description.can_sweep_fast(*layout.gates, *{SENSOR}.intersection(description.names))
        if self.sparse:
            self.quick = self.slow = _SPARSE.points * max(_SPARSE_INTEGRATION, description.integration)
        else:
            self.quick = _FAST.points * _QUICK_DWELL * (description.fast_integration or 0.0)
            self.slow = max(_SLOW_PACE, self.quick)
        self.sign = 0.0
        self.rough = False
        self._heights: list[float] = []
        # The factor by which noise has lengthened the integration.
        self._patience = 1.0
        self._patience_helps = True
        # The patience and one sweep's noise before it was last raised, until the next sweeps show the gain.
        self._trial: tuple[float, float] | None = None
        self.tolerance = 0.1 if self.sparse else 0.07

    @property
    def reading_time(self) -> float:
        """The time (s) of a reading that the noise has asked for so far, on a rack with no fast lines."""
        return self._patience * self.slow / _SPARSE.points

    def be_patient(self, factor: float = _MORE_PATIENT) -> None:
        """Lengthen the readings by up to this factor, on a rack with no fast lines."""
        if self.sparse:
            self._patience *= max(min(factor, _LONGEST_READING / self.reading_time), 1.0)

    def is_fast(self, pace: float) -> bool:
        """Say whether a cut at this pace runs on the fast lines."""
        return not self.sparse and (pace < _DC_PACE or pace <= self.quick)

    def room(self, origin: Floats, direction: Floats) -> tuple[float, float]:
        """Return the least and the greatest multiple of `direction` that the limits allow from `origin`."""
        layout = self.scanner.layout
        moving = np.abs(direction) > 1e-9
        ends = (np.array([layout.low, layout.high]) - origin)[:, moving] / direction[moving]
        if ((origin < layout.low) | (origin > layout.high))[~moving].any():
            return 0.0, 0.0
        return float(ends.min(axis=0).max()) + 1e-6, float(ends.max(axis=0).min()) - 1e-6

    def cut(
        self,
        origin: Floats,
        direction: Floats,
        low: float,
        high: float,
        pace: float = 0.0,
        height: float = 0.0,
        fine: bool = False,
    ) -> Plan[ChargeSteps]:
        """Find the transitions on the line `origin + place * direction`.

        Args:
            origin: a position.
            direction: the move by one cell, towards more carriers.
            low: the place (cells) at which the cut begins.
            high: the one at which it ends.
            pace: by default, the quick one.
            height: the step that is looked for, as `ChargeSteps.heights` gives it, if it is known.
            fine: whether to take twice the points, to place a line more exactly.

        Returns:
            The transitions, at their places.
        """
        least, most = self.room(origin, direction)
        if low < least or high > most:
            raise NotTunable("A line cut that it needs lies outside the plungers' limits. Widen those, if it is safe.")
        pace = pace or self.quick
        sampling = _FAST if self.is_fast(pace) else _SPARSE if self.sparse else _SLOW
        longest = self._fast_length(direction) if self.is_fast(pace) else LONGEST
        if fine:
            sampling = sampling._replace(points=2 * sampling.points)
        ends = np.linspace(low, high, math.ceil((high - low) / longest - 1e-9) + 1)
        pieces = list(itertools.pairwise(ends))
        found = NO_TRANSITIONS
        while pieces:
            start, stop = pieces.pop(0)
            swept = (max(start - _OVERLAP, low), min(stop + _OVERLAP, high))
            seen = yield from self._piece(origin, direction, swept, pace, height, sampling)
            if seen is not None:
                found = _join(found, seen, start)
            elif stop - start > _SHORTEST:
                pieces[:0] = [(start, (start + stop) / 2), ((start + stop) / 2, stop)]
            else:
                raise NotTunable(
                    "The sensor does not stay on its flank for one cell, even just after tuning. It may be unstable, "
                    "or too strongly coupled to the dots: try a broader Coulomb peak."
                )
        return found

    def extend(
        self,
        seen: ChargeSteps,
        origin: Floats,
        direction: Floats,
        swept: tuple[float, float],
        wanted: tuple[float, float],
        pace: float = 0.0,
        height: float = 0.0,
    ) -> Plan[ChargeSteps]:
        """Lengthen a cut that has `seen` these transitions, from the ends that were `swept` to those `wanted`."""
        low, high = swept
        if high - low < 2 * _OVERLAP:
            return (yield from self.cut(origin, direction, *wanted, pace, height))
        if wanted[0] < low:
            more = yield from self.cut(origin, direction, wanted[0], low + 2 * _OVERLAP, pace, height)
            seen = _join(more, seen, low + _OVERLAP)
        if wanted[1] > high:
            more = yield from self.cut(origin, direction, high - 2 * _OVERLAP, wanted[1], pace, height)
            seen = _join(seen, more, high - _OVERLAP)
        return seen

    def fast_reach(self, centre: Floats, direction: Floats, reach: float) -> float:
        """Return `reach` (cells), or less if the limits or the fast lines do not allow that much each way."""
        reach = min(reach, *np.abs(self.room(centre, direction)))
        while reach > _OVERLAP and not self.scanner.layout.is_fast(
            [self.scanner.sensor.sweep(direction * (reach + 0.3), 2)]
        ):
            reach *= 0.9
        return float(reach)

    def around(
        self, centre: Floats, direction: Floats, reach: float, across: Floats | None = None, dwell: float = 1.0
    ) -> Plan[ChargeSteps]:
        """Find the transitions within `reach` cells each way, in one quick request that leaves the DC sources there.

        The sweeps advance from minus to plus `across`, if that is given, and take `dwell` times the usual time.
        """
        reach = self.fast_reach(centre, direction, reach)
        places = np.linspace(-reach, reach, max(round(2 * reach * _FAST.points), 8) + 1)
        line = Window(centre, np.array([-reach * direction] + ([] if across is None else [across])))
        integration = dwell * self.seconds_around(0.5) / (_FAST.points * _FAST.sweeps // 2)
        sweeps = yield from self.scanner.repeat(line, len(places), _FAST.sweeps // 2, integration, fast=True)
        sensor = self.scanner.sensor
        return self._read(sensor.linear(sweeps[:, ::-1]), places, _LEAST_STEP * sensor.present, 0.0)

    def seconds_around(self, reach: float) -> float:
        """Return the time (s) for which `around` integrates, with this reach (cells) and the usual dwell."""
        # The dots of an array share the time that two would take, because they drift meanwhile.
        return 2 * reach * self.quick * _FAST.sweeps / self.scanner.layout.dots

    def _fast_length(self, direction: Floats) -> float:
        """Return the longest piece (cells) that the fast lines carry, or the usual one if they carry none."""
        for length in LONGEST / 1.5 ** np.arange(5):
            if self.scanner.layout.is_fast([self.scanner.sensor.sweep(direction * (length / 2 + _OVERLAP), 2)]):
                return float(length)
        return LONGEST

    def _piece(
        self,
        origin: Floats,
        direction: Floats,
        ends: tuple[float, float],
        pace: float,
        height: float,
        sampling: _Sampling,
    ) -> Plan[ChargeSteps | None]:
        """Sweep one piece to and fro until its steps are clear. Return None if the sensor slips."""
        low, high = ends
        places = np.linspace(low, high, max(round((high - low) * sampling.points), 8) + 1)
        # The first sweep runs down, since a dot follows fastest where it is fullest.
        line = Window(origin + (low + high) / 2 * direction, -(high - low) / 2 * direction[np.newaxis])
        sensor = self.scanner.sensor
        sweeps: Floats = np.empty((0, len(places)))
        for _ in range(_MOST_BATCHES):
            patience = self._patience
            integration = max(min(patience * pace / sampling.points, _LONGEST_READING), pace / sampling.points)
            batch = yield from self.scanner.repeat(line, len(places), sampling.sweeps, integration, self.is_fast(pace))
            if sensor.blind(batch):
                return None
            sweeps = np.concatenate((sweeps, sensor.linear(batch[:, ::-1])))
            seen = self._read(sweeps, places, _LEAST_STEP * sensor.present, height)
            step = height or self._weak_step(seen)
            if self.sparse and sensor.present and step == math.inf:
                step = _FAINT_STEP
            excess = seen.noise * sampling.clear / step
            if self.sparse:
                self._heed_noise(seen.noise * math.sqrt(len(sweeps)), excess)
            if excess < 1 + _ROUGH_ALLOWANCE * (self.sparse and self.rough):
                break
            if self._patience > patience:
                sweeps = sweeps[:0]
        self._heights += map(float, seen.heights)
        return seen

    def _heed_noise(self, noise: float, excess: float) -> None:
        """Lengthen the readings if the noise is near to too much, for as long as that is seen to lower it."""
        if self._trial and noise > _GAIN * self._trial[1]:
            # The noise is 1/f, or a slow trap's. Only more sweeps average that.
            self._patience = self._trial[0]
            self._patience_helps = False
        self._trial = None
        if self._patience_helps and excess > _SPARE:
            self._trial = (self._patience, noise)
            self.be_patient()

    def _weak_step(self, seen: ChargeSteps) -> float:
        """Return the step that a faint dot might have, to judge by those seen so far."""
        heights = [*self._heights, *seen.heights]
        return _WEAK_SHARE * float(np.median(heights)) if heights else math.inf

    def _read(self, sweeps: Floats, places: Floats, least: float, height: float) -> ChargeSteps:
        """Find the steps of the carriers' sign. Until that is known, it is the sign whose steps are the stronger."""
        faint = self._weak_step(NO_TRANSITIONS)
        if self.sign:
            return find_transitions(self.sign * sweeps, places, least, height, faint, self.rough)
        rising, falling = (
            find_transitions(sign * sweeps, places, least, height, faint, self.rough) for sign in (1, -1)
        )
        strengths = [np.sum(seen.heights**2) for seen in (rising, falling)]
        stronger = rising if strengths[0] > strengths[1] else falling
        if len(stronger) > 1 and max(strengths) > 4 * min(strengths):
            self.sign = 1.0 if stronger is rising else -1.0
        return stronger
