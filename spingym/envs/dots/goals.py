"""The three goals on a dot array."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from spingym.devices import Description, Move, NotTunable, Plan
from spingym.learned.dots.tracs import Weights
from spingym.procedures.dots.capacitance import CapacitanceFit
from spingym.procedures.dots.centring import recentre
from spingym.procedures.dots.corner import CornerSearch
from spingym.procedures.dots.counting import close_in, first_fit
from spingym.procedures.dots.criteria import LEAST_HELD, MOST_CROSS_TALK, residual_cross_talk
from spingym.procedures.dots.cross_talk import PairViews, Terms
from spingym.procedures.dots.layout import cross_talk_names, pair_of, plungers
from spingym.procedures.dots.lock import Lock
from spingym.procedures.dots.scanner import Scanner
from spingym.scans import Floats

from .._actions import Claim
from .._goal import Goal, Reading
from .._task import Briefing

# Beyond this, the two dots' lines are too nearly parallel to tell apart.
LARGEST_TERM = 0.7
# One map is noisy, so a point passes only below this share of the cross-talk that is allowed.
PASS_SHARE = 0.7
# The mean of that map and a repeat must be below this share.
REPEAT_SHARE = 0.6
# At this residual cross-talk the score is a half, so that it still has a slope across the whole box.
HALF_SCORE_RESIDUAL = 0.2
# The window may move this far (cells) from the start.
_WINDOW_REACH = 7.0
# Within this (carriers) of a cell's centre on every dot, its nearest edge is over a fifth of a cell away.
_CENTRED = 0.2
# The largest correction (carriers) of one step. A larger one could not be told from a move to the next cell.
_LARGEST_SHIFT = 0.4


def surveyed(briefing: Briefing) -> Description:
    """Return the briefing's description, with the scales that a survey measured in place of the rough ones."""
    measured = {name: briefing.hints[name] for name in ("polarity", "addition_voltage") if briefing.hints.get(name)}
    return replace(briefing.description, scales={**briefing.description.scales, **measured})


def _saturating(distance: float, half: float) -> float:
    """Return a score from 0 to 1 that is 1/2 at the distance `half`, and keeps a slope far beyond it."""
    return distance / (distance + half)


class _DotGoal(Goal):
    """A goal whose probe scores worst where the device shows nothing to go by."""

    def probe(self, point: Mapping[str, float]) -> Plan[Reading]:
        try:
            reading = yield from self._probe(np.array([point[name] for name in self.box]))
        except NotTunable:
            reading = None
        return reading or Reading(self.worst, features=(0.0,) * len(self.features))

    @abstractmethod
    def _probe(self, point: Floats) -> Plan[Reading | None]: ...


class VirtualGatesGoal(_DotGoal):
    """The two cross-talk terms of each pair in turn. The probe sweeps the virtual gates that a point stands for.

    Args:
        description: the device's, with its limits and rough scales.
        start: the voltages (V) at which the device stands.
        weights: an ONNX file from `spingym train tracs`, in place of the shipped network.
    """

    # A grid of such steps is just fine enough to hold a point that passes.
    step = 0.05
    features = ("seen", "move_x", "move_y", "pairs_done")

    def __init__(self, description: Description, start: Mapping[str, float], weights: Weights = None) -> None:
        super().__init__(dict.fromkeys(cross_talk_names(0), (-LARGEST_TERM, LARGEST_TERM)))
        scanner = Scanner(description, start, weights)
        self._views = PairViews(scanner, scanner.layout.position(start))
        self._start = dict(start)
        self._pairs = scanner.layout.dots - 1
        self._kept = list[Terms]()
        self._latest: Terms = (0.0, 0.0)

    def _probe(self, point: Floats) -> Plan[Reading | None]:
        first = len(self._kept)
        used = (float(point[0]), float(point[1]))
        if (true := (yield from self._views.measure(first, used))) is None:
            return Reading(1.0, features=(0.0, 0.0, 0.0, first / self._pairs))
        self._latest = true
        residual = residual_cross_talk(true, used)
        passed = residual < PASS_SHARE * MOST_CROSS_TALK
        if passed and first + 1 < self._pairs and (yield from self._repeats(used)):
            self._kept.append(used)
            return Reading(1 - (first + 1) / self._pairs, features=(0.0, 0.0, 0.0, (first + 1) / self._pairs))
        score = 1 - (first + 1 - _saturating(residual, HALF_SCORE_RESIDUAL)) / self._pairs
        move = (np.array(true) - used) / LARGEST_TERM
        return Reading(score, passed and first + 1 == self._pairs, (1.0, *move.tolist(), first / self._pairs))

    def _repeats(self, used: Terms) -> Plan[bool]:
        """Measure again with the axes swapped, and test the mean of both measurements."""
        if (again := (yield from self._views.measure(len(self._kept), used, swap=True))) is None:
            return False
        a, b = np.mean([self._latest, again], axis=0).tolist()
        return residual_cross_talk((a, b), used) < REPEAT_SHARE * MOST_CROSS_TALK

    def confirm(self, point: Mapping[str, float]) -> Plan[bool]:
        """Measure the last pair again."""
        a, b = (point[name] for name in self.box)
        try:
            return (yield from self._repeats((a, b)))
        except NotTunable:
            return False

    def claim(self, point: Mapping[str, float]) -> Claim:
        """Claim the terms that were kept, and this point for the present pair."""
        terms = [*self._kept, [point[name] for name in self.box]]
        named = (zip(cross_talk_names(first), pair, strict=True) for first, pair in enumerate(terms))
        return Claim(self._start, {name: value for pair in named for name, value in pair})


class ChargeStateGoal(_DotGoal):
    """The centre of a named cell. The probe looks for each pair's empty corner in turn, and then counts from them.

    Args:
        description: the device's, with its limits and rough scales.
        start: the voltages (V) at which the device stands.
        state: the number of carriers wanted on each dot.
        weights: an ONNX file from `spingym train tracs`, in place of the shipped network.
    """

    # A third of a cell, so that steps do not jump over its centre.
    step = 0.05
    features = ("seen", "move_x", "move_y", "pairs_done")

    def __init__(
        self, description: Description, start: Mapping[str, float], state: Floats, weights: Weights = None
    ) -> None:
        self._scanner = Scanner(description, start, weights)
        self._layout = self._scanner.layout
        self._state = state
        self._start = self._layout.position(start)
        ends = [self._layout.controls(self._start + way * _WINDOW_REACH) for way in (-1, 1)]
        box = {gate: sorted(end[gate] for end in ends) for gate in self._layout.gates[:2]}
        super().__init__({gate: (low, high) for gate, (low, high) in box.items()})
        self._fit: CapacitanceFit | None = None
        self._search: CornerSearch | None = None
        self._done = 0
        # The box stands for the present pair's plungers around this position, with the others moving along.
        self._origin: Floats = self._start
        self._axes: Floats = np.eye(self._layout.dots)[:2]

    def _position(self, point: Floats) -> Floats:
        return self._origin + (point / self._layout.unit - self._start[:2]) @ self._axes

    def _reading(self, score: float, seen: bool, point: Floats, wanted: Floats, done: bool = False) -> Reading:
        pairs = self._layout.dots - 1
        move = (wanted - self._position(point))[pair_of(min(self._done, pairs - 1))] * self._layout.unit
        move = np.clip(2 * move / np.maximum(self._high - self._low, 1e-12), -2, 2)
        # Each corner is worth an equal share of the upper half of the score, and the way to the cell the lower half.
        score = score / 2 if self._done == pairs else 1 - (self._done + 1 - score) / (2 * pairs)
        return Reading(score, done, (float(seen), *move.tolist(), self._done / pairs))

    def _probe(self, point: Floats) -> Plan[Reading | None]:
        if self._fit is None:
            self._fit = yield from first_fit(self._scanner, self._start)
            self._begin_pair(self._fit)
        fit = self._fit
        if self._search:
            position = self._position(point)
            found, wanted, anticrossings = yield from self._search.look(position)
            if not found:
                score = _saturating(float(np.abs(wanted - position).max()), 2.0) if anticrossings else 1.0
                return self._reading(score, anticrossings > 0, point, wanted)
            if self._done + 2 == self._layout.dots:
                yield from close_in(self._scanner, fit)
            self._done += 1
            self._begin_pair(fit)
            if self._search:
                return self._reading(1.0, False, point, self._origin)
        position = self._position(point)
        seen = False
        if np.abs(fit.charges(position) - self._state).max() < 0.5:
            seen = yield from recentre(self._scanner, fit, position)
            self._aim(fit)
        else:
            yield Move(at=self._layout.controls(position))
        distance = float(np.abs(fit.charges(self._position(point)) - self._state).max())
        return self._reading(
            _saturating(distance, 2.0), True, point, fit.centre(self._state), seen and distance < _CENTRED
        )

    def _begin_pair(self, fit: CapacitanceFit) -> None:
        if self._done + 1 < self._layout.dots:
            self._search = CornerSearch(self._scanner, fit, self._done)
            self._origin, self._axes = self._search.origin, self._search.axes
        else:
            self._search = None
            self._aim(fit)

    def _aim(self, fit: CapacitanceFit) -> None:
        """Let the box stand for the last pair's plungers, with every other dot in the middle of its wanted cell."""
        steps = fit.lattice[-2:]
        centre = fit.centre(self._state)
        self._axes = np.linalg.solve(steps[:, -2:], steps).astype(float)
        self._origin = centre + (self._origin - centre)[-2:] @ self._axes

    def claim(self, point: Mapping[str, float]) -> Claim:
        """Claim the voltages that a point stands for, with the sensor on its flank."""
        return Claim(self._scanner.sensor.controls(self._position(np.array([point[name] for name in self.box]))))


class DriftLockGoal(_DotGoal):
    """The starting cell, for `horizon` seconds. The probe makes a correction, waits, and looks where the cell is.

    Args:
        description: the device's, with its limits and rough scales.
        start: the voltages (V) at which the device stands.
        horizon: for how long (s) the cell must be held.
        weights: an ONNX file from `spingym train tracs`, in place of the shipped network.
    """

    def __init__(
        self, description: Description, start: Mapping[str, float], horizon: float, weights: Weights = None
    ) -> None:
        dots = range(1, len(plungers(description)) + 1)
        super().__init__({f"shift_{dot}": (-_LARGEST_SHIFT, _LARGEST_SHIFT) for dot in dots})
        self.features = ("seen", *(f"move_{dot}" for dot in dots))  # type: ignore[misc]
        self._lock = Lock(description, start, weights)
        self._seconds = horizon / self.steps
        self._taken = self._held = 0

    def _probe(self, point: Floats) -> Plan[Reading | None]:
        self._taken += 1
        if self._taken == 1:
            yield from self._lock.look()
        yield from self._lock.hold(point, self._seconds)
        seen = yield from self._lock.look()
        offsets = self._lock.offsets
        distance = float(np.abs(offsets).max())
        self._held += self._lock.inside
        done = seen and self._taken == self.steps and self._held >= LEAST_HELD * self.steps
        return Reading(
            _saturating(distance, 0.5), done, (float(seen), *np.clip(-offsets / _LARGEST_SHIFT, -5, 5).tolist())
        )

    def confirm(self, point: Mapping[str, float]) -> Plan[bool]:
        """Pass: every step has been a test, and the horizon is over."""
        yield from ()
        return True

    def claim(self, point: Mapping[str, float]) -> Claim:
        """Claim the present voltages, and the time for which the state was seen to hold."""
        return Claim(self._lock.controls, {"held_seconds": self._held * self._seconds})
