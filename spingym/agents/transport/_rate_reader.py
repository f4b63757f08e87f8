"""Read a pair's three tunnel rates with the VAE, and correct the reading by what else the scan shows."""

import math

import numpy as np

from spingym.devices import Found, Move, Plan, Point
from spingym.envs.transport.criteria import target_current
from spingym.envs.transport.shape_goal import SOFTNESS_ERROR
from spingym.procedures.transport.bias_zero import measure_bias_offset
from spingym.procedures.transport.layout import at_barriers, at_plungers, pair_window, with_scales
from spingym.procedures.transport.sighting import Sighting
from spingym.scans import Floats

from ._tracked_goals import TrackedShapeGoal

# The channel is open if the floor of a scan has risen by this share of the pair's current.
_RISEN_FLOOR = 0.3
# A window that is wrong by more than this many e-folds blurs or crops the VAE's view.
_RESIZE = 0.2
# An offset that takes more than this share of the bias is made up for while scanning. Small triangles are misread.
_MOST_LOSS = 0.15
# If so many offsets do not settle, the first guess among them, their median is taken.
_MOST_OFFSETS = 5
# Pixels to a window in the first scan at a new bias, which are enough for the VAE.
_FIRST_PIXELS = 16
# The VAE reads the faint current around a pair. With noise above this share of a good pair's current, it begins to
# take any pair for a good one.
_QUIET = 0.01
# With this share, it reads rates that miss by 1.3 e-folds as 1 e-fold off. No noisier scan supports a claim.
MOST_NOISE = 0.022
# So many readings give the noise to about a seventh.
_NOISE_READINGS = 24
# Readings are made at most this many times longer, at which a few full scans still fit the budget.
_MOST_PATIENCE = 16.0


class RateReader:
    """Turns scans into e-folds over the targets' rates. The corrections apply only to the simulated targets.

    Args:
        goal: with its tracker.
        bias: as it is set at the start (V).
        offset: the first guess of what the amplifier adds to it (V).

    Attributes:
        passed: whether the latest scan passed the goal's own test, with nothing to correct.
        noise: that of the latest scan, as a share of a good pair's current. It is 0 where that current is not known.
    """

    def __init__(self, goal: TrackedShapeGoal, bias: float, offset: float) -> None:
        self._goal = goal
        self._bias = self._scanned_at = bias
        self._offset = offset
        self._calibrated = not (goal.reads_rates and bias)
        self._floor = math.inf
        self._blockade: dict[str, float] = {}
        self.noise = 0.0
        self._patience = 1.0
        self._softness = 0.0
        self._score = goal.worst
        self.passed = False

    def allow_for_noise(self, sighting: Sighting, barriers: Floats) -> Plan[Sighting | None]:
        """Lengthen the readings if their noise would mislead the VAE, and then return the pair afresh."""
        if self._noise_share(sighting.picture.noise) < _QUIET:
            return None
        # A coarse scan's own scatter holds the pair's lines too, so one point of the blockade is repeated.
        readings = []
        for _ in range(_NOISE_READINGS):
            readings.append((yield Point(at=at_plungers(sighting.blockade))).values)
        if not self.quieten(self._noise_share(float(np.std(readings, ddof=1)))):
            return None
        return (yield from self._goal.tracker.find(barriers, _FIRST_PIXELS))

    def quieten(self, noise: float) -> bool:
        """Lengthen the readings for this noise, as a share of a good pair's current. Say whether they got longer."""
        tracker = self._goal.tracker
        before = self._patience
        self._patience = float(np.clip(before * (noise / _QUIET) ** 2, before, _MOST_PATIENCE))
        if self._patience > before:
            seconds = self._patience * tracker.description.integration
            tracker.description = with_scales(tracker.description, pair_integration=seconds)
        return self._patience > before

    def _noise_share(self, noise: float) -> float:
        current = target_current(self._scanned_at + self._offset)
        return noise / current if current and self._goal.reads_rates else 0.0

    def _is_open(self, sighting: Sighting, barriers: Floats) -> Plan[bool]:
        """Say whether a scan's floor lies well above the deepest blockade so far."""
        sign = sighting.picture.sign
        floor = sign * sighting.picture.background
        most = _RISEN_FLOOR * sighting.frame.current
        if floor - self._floor > most:
            # The amplifier's zero may have drifted, so that blockade is read again.
            self._floor = sign * float((yield Point(at=self._blockade)).values)
            yield Move(at=at_barriers(barriers) | at_plungers(sighting.centre))
        if floor < self._floor:
            self._floor = floor
            self._blockade = at_barriers(barriers) | at_plungers(sighting.blockade)
        return floor - self._floor > most

    def read(self, sighting: Sighting, barriers: Floats) -> Plan[Floats | None]:
        """Return the three misses of a pair at these barriers, or None if the channel is open and so holds no pair."""
        self.noise = self._noise_share(sighting.picture.noise)
        reading = yield from self._goal.grade(sighting.levelled())
        self._score = reading.score
        self.passed = reading.done and not self._softness and self._scanned_at == self._bias
        if (yield from self._is_open(sighting, barriers)):
            yield Found("no blockade around the pair")
            return None
        miss = self._goal.rate_misses(reading, self._softness)
        if self._scanned_at != self._bias:
            miss += math.log(abs((self._scanned_at + self._offset) / (self._bias + self._offset)))
        yield Found("rates over the targets': " + ", ".join(f"{ratio:.2g}" for ratio in np.exp(miss)), *sighting.marks)
        return miss

    def calibrate(self, sighting: Sighting, barriers: Floats) -> Plan[Floats]:
        """Fit the window to a clean pair, and once, measure the zero of bias. Return what earlier misses must gain."""
        tracker = self._goal.tracker
        if sighting.is_whole and abs(math.log(sighting.window / pair_window(tracker.description))) > _RESIZE:
            tracker.resize(sighting.window)
        if self._calibrated:
            return np.zeros(3)
        self._calibrated = True
        before = self._bias + self._offset
        tolerance = _MOST_LOSS * abs(self._bias)
        offsets = [self._offset]
        # A charge switch can spoil one measurement, so a change must repeat.
        while len(offsets) < 2 or (len(offsets) < _MOST_OFFSETS and abs(offsets[-1] - offsets[-2]) > tolerance):
            offsets.append((yield from measure_bias_offset(tracker.description, self._scanned_at, sighting)))
        agreed = abs(offsets[-1] - offsets[-2]) <= tolerance
        self._offset = offsets[-1] if agreed else float(np.median(offsets))
        yield from self.make_up_for_offset(barriers)
        return np.full(3, math.log(abs(before / (self._bias + self._offset))))

    def make_up_for_offset(self, barriers: Floats) -> Plan[Sighting | None]:
        """Raise the bias by what the offset takes, if that is much. If the bias changes, return the pair afresh."""
        if not (self._goal.reads_rates and self._bias):
            return None
        tracker = self._goal.tracker
        lacking = -self._offset / self._bias > _MOST_LOSS
        wanted = tracker.description.clip("bias", self._bias - self._offset) if lacking else self._bias
        sighting = None
        if abs((wanted - self._scanned_at) / self._bias) > _MOST_LOSS:
            growth = abs(wanted + self._offset) / max(abs(self._scanned_at + self._offset), abs(self._bias) / 2)
            self._scanned_at = wanted
            self._floor = math.inf
            yield Move(at={"bias": wanted})
            # A pair is its triangles and the distance between them, so it grows more slowly than the bias.
            tracker.resize(pair_window(tracker.description) * math.sqrt(growth))
            sighting = yield from tracker.find(barriers, _FIRST_PIXELS)
        self._goal.set_bias(self._scanned_at + self._offset)
        return sighting

    def allow_for_softness(self, sighting: Sighting) -> Floats:
        """Take the width of the edges from a high-resolution scan. Return what earlier misses must gain."""
        before = self._softness
        if self._goal.reads_rates:
            self._softness = self._goal.softness(sighting.levelled())
        return (before - self._softness) * SOFTNESS_ERROR

    def passes_if_sharp(self, sighting: Sighting, miss: Floats) -> bool:
        """Say whether a pair fails the goal's test only by the width of its edges, which no barrier sets."""
        goal = self._goal
        return goal.reads_rates and goal.score_if_sharp(sighting.levelled(), miss) < goal.good_below

    def restore_bias(self) -> Plan[None]:
        """Set the bias as it was at the start."""
        if self._scanned_at != self._bias:
            yield Move(at={"bias": self._bias})
            self._scanned_at = self._bias
            self._goal.set_bias(self._bias + self._offset)

    def finish(self, barriers: Floats) -> Plan[float]:
        """Return the pair's score at the start's bias, with the plungers' place brought up to date."""
        if self._scanned_at != self._bias:
            yield from self.restore_bias()
            if sighting := (yield from self._goal.look(at_barriers(barriers))):
                return (yield from self._goal.grade(sighting)).score
        return self._score
