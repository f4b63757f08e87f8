"""The goal of `TunnelCoupling`."""

import contextlib
import math
from collections.abc import Mapping

from spingym.analysis.fits.interdot_line import Measured
from spingym.devices import NotTunable, Plan, Stage
from spingym.procedures.array.barriers import PRECISION, on_target
from spingym.procedures.array.couplings import FormedArray, count_formed
from spingym.procedures.array.layout import ArrayLayout
from spingym.procedures.array.results import coupling_values
from spingym.scans import Floats

from .._actions import Claim
from .._goal import Goal, Reading

# The box reaches this far (V) from the start: most of a decade, even on the gentlest barrier.
_REACH = 0.08
# With the usual number of steps, guessing would find a single barrier's voltage half of the time.
_STEPS_A_BARRIER = 20
# A pair that shows no line counts as this many factors of e from its target.
_UNSEEN = 4.0
# A coupling is averaged only if a first look finds it within this share of the target.
_PROMISING = 0.3
# Two readings give a slope if their logarithms differ by this much, which is several times their noise.
_CLEAR_CHANGE = 0.25


class CouplingGoal(Goal):
    """Every tunnel coupling on target, pair by pair. A point is the present pair's barrier, in volts from its start.

    The first probe counts the dots, so that the plungers can keep their state. Once a pair is on target, the next one
    becomes the present pair and is measured where it stands. After the last, all are measured again, and any that the
    other barriers have moved gets another turn.

    Args:
        layout: the array's gates.
        start: the voltages (V) at which it stands, with one carrier on each dot.
        target: the coupling (eV).
        array: the counted dots, if a tune-up has them already.
    """

    features = ("seen", "excess", "offset", "slope", "pairs_left")

    def __init__(
        self, layout: ArrayLayout, start: Mapping[str, float], target: float, array: FormedArray | None = None
    ) -> None:
        super().__init__({"barrier": (-_REACH, _REACH)})
        self._pairs = range(layout.dots - 1)
        vars(self)["steps"] = _STEPS_A_BARRIER * len(self._pairs)
        self._layout = layout
        self._start = dict(start)
        self._target = target
        self._array = array
        self._counted = array is not None
        self._waiting = list(self._pairs)
        self._offsets = [0.0 for _ in self._pairs]
        self._found: list[Measured | None] = [None for _ in self._pairs]
        self._slopes = [0.0 for _ in self._pairs]
        self._earlier: dict[int, tuple[float, float]] = {}
        self._last_point: dict[str, float] = {}

    def probe(self, point: Mapping[str, float]) -> Plan[Reading]:
        """Move the present pair's barrier and measure its coupling. If the dots cannot be counted, no line is seen.

        Args:
            point: the `barrier`, in volts from its start. A positive one opens it, for holes too.

        Returns:
            The reading of the pair that is the present one afterwards.
        """
        self._waiting = self._waiting or [self._pairs[-1]]
        self._last_point = dict(point)
        self._offsets[self._waiting[0]] = point["barrier"]
        with contextlib.suppress(NotTunable):
            if not self._counted:
                self._counted = True
                self._array = yield from count_formed(self._layout, self._start, self._target, careful=False)
                yield Stage("search")
            while self._waiting and (yield from self._passes(self._waiting[0])):
                del self._waiting[0]
            if not self._waiting:
                for pair in self._pairs:
                    if not (yield from self._passes(pair)):
                        self._waiting.append(pair)
        return self._reading()

    def confirm(self, point: Mapping[str, float]) -> Plan[bool]:
        """Say whether every pair is on target. The probe that found so has measured each a second time already.

        Args:
            point: the last one that was probed.

        Returns:
            A plan that measures nothing, and gives that answer.
        """
        yield from ()
        return not self._waiting

    def claim(self, point: Mapping[str, float]) -> Claim:
        """Return the claim of a point, with the plungers at the centre of the cell.

        Args:
            point: the last one that was probed, or else another for the present pair.

        Returns:
            The voltages (V), and for the last point the couplings (eV) that were measured.
        """
        offsets = list(self._offsets)
        if point != self._last_point and self._waiting:
            offsets[self._waiting[0]] = point["barrier"]
        barriers = self._barriers(offsets)
        if self._array is None:
            position = self._layout.position(self._start)
            position[self._layout.dots :] = barriers
            return Claim(self._layout.controls(position))
        found = self._found if offsets == self._offsets else []
        return Claim(self._array.controls(barriers), coupling_values(self._array, found))

    def _passes(self, pair: int) -> Plan[bool]:
        """Measure a pair where its barrier stands, and say whether it is on target."""
        self._found[pair] = None
        if self._array is None or self._target < self._array.least_coupling:
            return False
        barriers = self._barriers(self._offsets)
        found = yield from self._array.coupling(barriers, pair)
        if found and abs(found.value / self._target - 1) < _PROMISING:
            found = yield from self._array.coupling(barriers, pair, PRECISION, self._target)
        self._found[pair] = found
        if found and found.value > self._array.least_coupling:
            offset, excess = self._earlier.setdefault(pair, (self._offsets[pair], self._excess(pair)))
            if offset != self._offsets[pair] and abs(self._excess(pair) - excess) > _CLEAR_CHANGE:
                self._slopes[pair] = (self._excess(pair) - excess) / (self._offsets[pair] - offset) * _REACH
                self._earlier[pair] = (self._offsets[pair], self._excess(pair))
        return on_target(found, self._target)

    def _excess(self, pair: int) -> float:
        found = self._found[pair]
        if found is None or self._array is None:
            return 0.0
        return math.log(max(found.value, self._array.least_coupling / 2) / self._target)

    def _reading(self) -> Reading:
        pair = self._waiting[0] if self._waiting else self._pairs[-1]
        seen = self._found[pair] is not None
        distance = abs(self._excess(pair)) if seen else _UNSEEN
        # Each pair that is still to come counts in full, so that finishing one never raises the score.
        later = max(len(self._waiting) - 1, 0)
        score = (later + distance / (distance + 1)) / len(self._pairs)
        offset = self._offsets[pair] / _REACH
        left = len(self._waiting) / len(self._pairs)
        features = (float(seen), self._excess(pair), offset, self._slopes[pair], left)
        return Reading(score, not self._waiting, features, part=pair)

    def _barriers(self, offsets: list[float]) -> Floats:
        """Return all barriers (V, inwards), with those between the dots moved from the start, within their limits."""
        layout = self._layout
        controls = dict(self._start)
        for pair, offset in enumerate(offsets):
            gate = f"B{pair + 1}"
            controls[gate] = layout.description.clip(gate, controls[gate] + layout.polarity * offset)
        return layout.position(controls)[layout.dots :]
