"""The goal of `TunnelCoupling`."""

import contextlib
import math
from collections.abc import Mapping

import numpy as np

from spingym.devices import NotTunable, Plan, Stage
from spingym.procedures.array.barriers import PRECISION, coupling_values, on_target
from spingym.procedures.array.couplings import FormedArray, count_formed
from spingym.procedures.array.detuning import Measured
from spingym.procedures.array.layout import ArrayLayout, barrier_names
from spingym.scans import Floats

from .._actions import Claim
from .._goal import Goal, Reading

# The box reaches this far (V) from the start: most of a decade, even on the gentlest barrier.
_REACH = 0.08
# With the usual number of steps, guessing would find a single barrier's voltage half of the time.
_STEPS_A_BARRIER = 20
# A pair that shows no line counts as this many factors of e from its target.
_UNSEEN = 4.0
# Couplings are averaged only if a first look finds every one within this share of the target.
_PROMISING = 0.3


class CouplingGoal(Goal):
    """Every tunnel coupling on target. The first probe counts the dots, so that the plungers can keep their state.

    Args:
        layout: the array's gates.
        start: the voltages (V) at which it stands, with one carrier on each dot.
        target: the coupling (eV).
        array: the counted dots, if a tune-up has them already.
    """

    def __init__(
        self, layout: ArrayLayout, start: Mapping[str, float], target: float, array: FormedArray | None = None
    ) -> None:
        clip = layout.description.clip
        inner = barrier_names(layout.dots)[1:-1]
        super().__init__({gate: (clip(gate, start[gate] - _REACH), clip(gate, start[gate] + _REACH)) for gate in inner})
        vars(self)["features"] = tuple(f"{kind}_{gate}" for kind in ("seen", "excess") for gate in inner)
        vars(self)["steps"] = min(_STEPS_A_BARRIER * len(inner), Goal.steps)
        self._layout = layout
        self._start = dict(start)
        self._target = target
        self._array = array
        self._counted = array is not None
        self._found: dict[tuple[float, ...], list[Measured | None]] = {}

    def probe(self, point: Mapping[str, float]) -> Plan[Reading]:
        """Measure every coupling with the barriers at a point. If the dots cannot be counted, no line is ever seen."""
        pairs = range(len(self.box))
        found: list[Measured | None] = [None for _ in pairs]
        with contextlib.suppress(NotTunable):
            if not self._counted:
                self._counted = True
                self._array = yield from count_formed(self._layout, self._start, careful=False)
                yield Stage("search")
            if self._array and self._target > self._array.least_coupling:
                for pair in pairs:
                    found[pair] = yield from self._array.coupling(self._barriers(point), pair)
                if all(t and abs(t.value / self._target - 1) < _PROMISING for t in found):
                    for pair in pairs:
                        found[pair] = yield from self._array.coupling(
                            self._barriers(point), pair, PRECISION, self._target
                        )
        self._found = {tuple(point.values()): found}
        least = self._array.least_coupling / 2 if self._array else 0.0
        excess = [math.log(max(t.value, least) / self._target) if t else 0.0 for t in found]
        distance = float(np.mean([abs(each) if t else _UNSEEN for each, t in zip(excess, found, strict=True)]))
        done = all(on_target(t, self._target) for t in found)
        return Reading(distance / (distance + 1), done, (*(float(t is not None) for t in found), *excess))

    def claim(self, point: Mapping[str, float]) -> Claim:
        """Return the claim of a point, with the plungers at the centre of the cell and the couplings last measured."""
        if self._array is None:
            return Claim(point)
        found = self._found.get(tuple(point.values()), [])
        return Claim(self._array.controls(self._barriers(point)), coupling_values(self._array, found))

    def _barriers(self, point: Mapping[str, float]) -> Floats:
        return self._layout.position({**self._start, **point})[self._layout.dots :]
