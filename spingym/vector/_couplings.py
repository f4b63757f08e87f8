"""`TunnelCoupling` for a batch. The real goal runs, on couplings that are drawn in place of being read from sweeps."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator

from spingym.devices import Plan
from spingym.devices.plans import drive
from spingym.envs import PointEnv
from spingym.envs.array import CouplingGoal
from spingym.procedures.array.criteria import MOST_COUPLING_ERROR
from spingym.procedures.array.detuning import Measured
from spingym.procedures.array.layout import ArrayLayout
from spingym.scans import Floats

from ._probes import Probed, Probes, Rows

# A barrier's pull on the couplings is taken over this step (V), which is small beside a decade.
_STEP = 1e-3
# The next numbers fit 490 readings of the ordinary environment at `lab`, with 4 dots, on seeds from 10,000 up.
# The relative error of a first look at a coupling.
_ROUGH_ERROR = 0.075
# The same once it has been averaged.
_FINE_ERROR = 0.02
# The relative error that all readings of one pair share.
_SHARED_ERROR = 0.019
# A line's width holds the coupling and the heat as squares. So the square of a reading has this error too, as a share
# of the square of the least coupling that can be read.
_THERMAL_ERROR = 0.4
# No line is seen where a coupling is above this share of the charging energy.
_MERGED = 0.09
# The lab time (s) of counting the dots, for each dot.
_COUNTING_SECONDS = 3.2
# That of averaging a coupling.
_FINE_SECONDS = 1.45
# That of looking in vain, and loading the dots again.
_MISSED_SECONDS = 2.4
# That of a first look at a coupling which is on target.
_ROUGH_SECONDS = 0.2
# One that is off by some factor takes longer, by this power of that factor,
_SLOWING = 1.3
# but no longer than this (s).
_LONGEST_SECONDS = 8.0


@dataclass(eq=False)
class _DrawnArray:
    """Stands in for a `FormedArray`. The logarithm of each coupling is linear in the barriers.

    Attributes:
        layout: its gates.
        start: the voltages (V) at the start.
        target: the coupling (eV).
        couplings: of each pair (eV) at the start.
        pulls: d ln t / dV, with one row a pair and one column a barrier, from B0 on.
        errors: the relative error that all readings of each pair share.
        least_coupling: below this (eV), heat hides a coupling.
        merged: above this (eV), no line is seen.
        rng: draws the noise.
        moves: how far (V, inwards) each barrier stands from the start.
        seconds: the lab time so far.
    """

    layout: ArrayLayout
    start: dict[str, float]
    target: float
    couplings: Floats
    pulls: Floats
    errors: Floats
    least_coupling: float
    merged: float
    rng: Generator
    moves: Floats
    seconds: float = 0.0

    def true_couplings(self) -> Floats:
        return self.couplings * np.exp(self.pulls @ self.moves)

    def coupling(
        self, barriers: Floats, pair: int, precision: float | None = None, target: float | None = None
    ) -> Plan[Measured | None]:
        """Draw what `FormedArray.coupling` would give. The plan asks for no measurement."""
        yield from ()
        self.moves = barriers - self.layout.position(self.start)[self.layout.dots :]
        true = self.true_couplings()[pair]
        if true > self.merged:
            self.seconds += _MISSED_SECONDS
            return None
        if precision is None:
            error = _ROUGH_ERROR
            factor = max(true / self.target, self.target / true)
            self.seconds += min(_ROUGH_SECONDS * factor**_SLOWING, _LONGEST_SECONDS)
        else:
            error = _FINE_ERROR
            self.seconds += _FINE_SECONDS
        noise, heat = self.rng.standard_normal(2)
        value = true * (1 + self.errors[pair] + error * noise)
        value = math.sqrt(abs(value**2 + _THERMAL_ERROR * self.least_coupling**2 * heat))
        return Measured(value, math.hypot(error, _SHARED_ERROR) * value)


class CouplingProbes(Probes):
    """Each row holds a goal, and the array that it measures. The dots are taken to keep their carriers."""

    observes = ("features",)
    difficulties = ("lab",)

    def __init__(self, env: PointEnv, count: int) -> None:
        super().__init__(env, count)
        self._target = env.task.terms["coupling"]
        self._searches: list[Any] = [None] * count

    @classmethod
    def covers(cls, env: PointEnv) -> bool:
        """Say whether the target is the default one, for which the errors were measured."""
        return super().covers(env) and env.task.terms["coupling"] == type(env.task)().terms["coupling"]

    def draw(self, rng: Generator, visits: int) -> list[Any]:
        """Draw a device as the ordinary environment does. Later visits start with its pairs off in other ways."""
        simulator: Any = self.env.task.scene(rng, self.env.difficulty)[0]
        truth = simulator.truth
        description = simulator.description
        position = simulator.position()
        start = description.named(position)
        layout = ArrayLayout.formed(description, self.env.task.terms["dots"], start)
        couplings = truth.couplings(position)
        pulls = np.zeros((layout.dots - 1, layout.dots + 1))
        for barrier in range(1, layout.dots):
            moved = position + description.vector({f"B{barrier}": layout.polarity * _STEP})
            pulls[:, barrier] = np.log(truth.couplings(moved) / couplings) / _STEP
        energies = truth.model.energies
        first = _DrawnArray(
            layout=layout,
            start=start,
            target=self._target,
            couplings=couplings,
            pulls=pulls,
            errors=_SHARED_ERROR * rng.standard_normal(len(couplings)),
            least_coupling=energies.thermal / 2,
            merged=_MERGED * np.diag(energies.charging).min(),
            rng=rng,
            moves=np.zeros(layout.dots + 1),
        )
        factors = rng.permuted(np.tile(couplings / self._target, (visits - 1, 1)), axis=1)
        factors **= rng.choice((-1, 1), factors.shape)
        return [*(replace(first, couplings=self._target * each) for each in factors), first]

    def begin(self, row: int, start: Any) -> None:
        """Put a start in this row."""
        array: Any = replace(start, seconds=_COUNTING_SECONDS * start.layout.dots)
        self._searches[row] = CouplingGoal(array.layout, array.start, self._target, array), array

    def probe(self, rng: Generator, rows: Rows, actions: Floats) -> Probed:
        """Run each row's probe. It measures every pair again before it passes, so no repeat follows."""
        readings = []
        couplings = []
        seconds = []
        for row, action in zip(rows, actions, strict=True):
            goal, array = self._searches[row]
            array.rng = rng
            readings.append(drive(goal.probe(goal.point(action)), lambda note: None))
            couplings.append(array.true_couplings())
            seconds.append(array.seconds)
            array.seconds = 0.0
        ratios = np.array(couplings) / self._target
        distances = np.abs(np.log(ratios)).mean(axis=1)
        return Probed(
            scores=np.array([reading.score for reading in readings]),
            features=np.array([reading.features for reading in readings]),
            claimed=np.array([reading.done for reading in readings]),
            met=np.abs(ratios - 1).max(axis=1) < MOST_COUPLING_ERROR,
            distances=distances / (distances + 1),
            seconds=np.array(seconds),
        )
