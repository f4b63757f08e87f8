"""The dot-array simulator: the model, with time, noise, latching, drift and an rf rack."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from spingym.errors import InputError
from spingym.scans import Floats

from ..._description import Control, Description, FastLine, Signal
from ..._route import Route
from ...requests import Request
from .._noise import Fluctuator, PinkNoise
from .._rack import Rack
from ..base import Simulator, check_difficulty
from ._imperfections import IMPERFECTIONS
from ._model import DotArrayModel, DotArrayTruth
from ._qarray import QArraySolver, check_solver
from .charges import equilibrium, latch, latch_by_carrier
from .draw import CARRIERS, CONDITIONS, adopt_model, check_array, draw_model

# A DC point costs 5 ms on top of its integration, and a map on the fast lines 20 ms.
_RACK = Rack(point=0.005, small_step=0.002, fast_sweep=0.02)
# The usual time (s) of a pixel on the fast lines, as in rf reflectometry.
_PIXEL = 1e-5
# The width (V) of a cell that a lab would expect of the drawn devices before it measures one.
_CELL = 0.03
# The same for the spacing (V) of the sensor's peaks.
_SENSOR_PERIOD = 0.06
# Slow noise is held for this long (s) within a map.
_SLOW_STEP = 3e-4
# The judge's record of a DC sweep keeps this many of its setpoints.
_RECORDED_SETPOINTS = 32
# From this many carriers on, a rate that rises with the filling has stopped rising.
_SLOW_CARRIERS = 12


@dataclass(frozen=True, eq=False)
class _Drift:
    """Each dot's potential moves steadily (eV/s), and swings (eV) about that."""

    speeds: Floats
    swings: Floats
    frequencies: Floats
    phases: Floats

    def __call__(self, times: Floats) -> Floats:
        times = times[..., np.newaxis]
        return self.speeds * times + self.swings * (
            np.sin(self.frequencies * times + self.phases) - np.sin(self.phases)
        )


def _describe(names: list[str], cell: float, period: float, sign: float) -> Description:
    """Describe a rack whose limits are in proportion to the cells: ±1 V, and ±0.2 V on fast lines, for 30 mV."""
    unit = cell / _CELL
    fast = FastLine(amplitude=0.2 * unit, slew_rate=1e6 * unit)
    return Description(
        controls=tuple(Control(name, -unit, unit, 0.01 * unit, ramp_rate=unit, fast=fast) for name in names),
        signals=(Signal("sensor", "V"),),
        integration=1e-3,
        fast_integration=_PIXEL,
        scales={"addition_voltage": cell, "sensor_period": period, "polarity": sign},
    )


def _describe_given(model: DotArrayModel) -> Description:
    """Describe a user's model, with scales to two figures, as its owner would know them."""
    dots = model.dots
    pulls = np.abs(model.sensor.gates)
    names = [f"P{i + 1}" if i < dots else f"G{i - dots + 1}" for i in range(len(pulls))]
    cell = float(f"{np.mean(np.diag(model.energies.charging) / np.abs(np.diag(model.lever_arms))):.2g}")
    period = 2 * cell
    if pulls[dots:].any():
        gate = dots + int(pulls[dots:].argmax())
        names[gate] = "S"
        period = float(f"{1 / pulls[gate]:.2g}")
    return _describe(names, cell, period, float(np.sign(model.lever_arms[0, 0])))


class DotArraySimulator(Simulator):
    """A row of quantum dots with plungers P1, P2, ..., beside a sensing dot with the gate S. All start at 0 V.

    Args:
        rng: a generator or a seed, from which the device and its noise are drawn.
        difficulty: `easy`, `lab`, `hard` or `wild`.
        dots: from 2 to 8.
        carrier: `electrons`, which positive voltages load, or `holes`. At `wild` it is drawn, and not told.
        model: QArray's `DotArray` or `ChargeSensedDotArray`, or a `DotArrayModel`, in place of a random device. It
            sets `dots` and `carrier` too. The noise and latching are those of `difficulty`, never QArray's.
        drift: about how many cells each dot's potential wanders in a second, on top of the difficulty's own drift.
        solver: what finds each pixel's charge state: `compiled`, which is ours, or `qarray`, which is slower.

    Examples:
        >>> DotArraySimulator(0, dots=3).description.names
        ('P1', 'P2', 'P3', 'S')
    """

    known_imperfections = IMPERFECTIONS
    _solver: QArraySolver | None = None

    def __init__(
        self,
        rng: Generator | int | None = None,
        difficulty: str = "lab",
        dots: int = 2,
        carrier: str = "electrons",
        model: Any = None,
        drift: float = 0.0,
        solver: str = "compiled",
    ) -> None:
        check_difficulty(difficulty)
        check_array(dots, carrier)
        check_solver(solver)
        if not 0 <= drift < math.inf:
            raise InputError(f"The drift is {drift} cells a second, but must be finite and not negative.")
        self._rng = generator = np.random.default_rng(rng)
        self._conditions = conditions = CONDITIONS[difficulty]
        given = model
        if model is None:
            if difficulty == "wild":
                carrier = CARRIERS[generator.integers(2)]
            model = draw_model(generator, conditions, dots, carrier)
            names = [f"P{i + 1}" for i in range(dots)]
            description = _describe([*names, "S"], _CELL, _SENSOR_PERIOD, 1.0 if carrier == "electrons" else -1.0)
        else:
            model = model if isinstance(model, DotArrayModel) else adopt_model(generator, conditions, model)
            description = _describe_given(model)
        super().__init__(description, _RACK)
        self._model: DotArrayModel = model
        dots = model.dots
        cells = np.diag(model.energies.charging)
        width = model.sensor.width

        speeds = drift * generator.uniform(0.7, 1.3, dots) * generator.choice((-1, 1), dots)
        self._drift = _Drift(
            cells * (speeds + conditions.drift * generator.standard_normal(dots)),
            cells * generator.uniform(0.1, 0.3, dots),
            drift * generator.uniform(2, 4, dots),
            generator.uniform(0, 2 * np.pi, dots),
        )
        # Slow disturbances have one column a dot (eV), and a last one for the sensor (periods).
        self._pink = PinkNoise(generator, np.append(conditions.level_noise * cells, conditions.sensor_noise * width))
        self._switches = [
            (
                Fluctuator(generator, generator.uniform(2, 50)),
                generator.standard_normal(dots + 1) * np.append(0.03 * cells, 0.2 * width),
            )
            for _ in range(conditions.switches)
        ]
        self._trap = Fluctuator(generator, generator.uniform(0.002, 0.05))
        self._trap_step = width * generator.uniform(*conditions.trap)
        self._zero = generator.uniform(-0.2, 0.2) * model.sensor.height
        self._held = np.zeros(dots)
        self._seen_until = -1.0
        self._history: list[Floats] = []
        if solver == "qarray":
            self._solver = QArraySolver(model.energies.charging, given)
        if difficulty == "wild":
            self.forget_polarity()
            self.add_wild_imperfections(generator)

    def change_model(self, **changes: Any) -> None:
        """Replace fields of the `DotArrayModel`, as an imperfection does. The truth follows."""
        self._model = replace(self._model, **changes)

    def add_trap(self, rng: Generator, dwell: float, effect: Floats) -> None:
        """Add a charge trap that switches after `dwell` seconds on average, drawing its moments from `rng`.

        `effect` is what it adds to each dot's potential (eV) and, last, to the sensor's (periods).
        """
        self._switches.append((Fluctuator(rng, dwell), effect))

    def forget_polarity(self) -> None:
        """Take the scale `polarity` out of the description, so that no agent is told which sign loads the dots."""
        scales = {name: scale for name, scale in self.description.scales.items() if name != "polarity"}
        self.description = replace(self.description, scales=scales)

    @property
    def truth(self) -> DotArrayTruth:
        """The hidden state at this moment, for the judge alone."""
        moments = [*self._history, self._moments([self.clock.now()], self._position[np.newaxis])]
        return DotArrayTruth(self._model, self._drift, np.concatenate(moments))

    def _moments(self, times: ArrayLike, controls: Floats) -> Floats:
        """Return rows of the truth's history, with the noise as it stands now."""
        noise = self._pink.present + sum(trap.present * effect for trap, effect in self._switches)
        moments = np.empty((len(controls), controls.shape[1] + len(noise)))
        moments[:, 0] = times
        moments[:, 1 : 1 + controls.shape[1]] = controls
        moments[:, 1 + controls.shape[1] :] = noise[:-1]
        return moments

    def acquire(self, request: Request, route: Route) -> Floats:
        """Answer a request, and note where the DC sources were meanwhile."""
        began = self.clock.now()
        self._history.append(self._moments(began, self._position[np.newaxis]))
        values = super().acquire(request, route)
        visited = route.setpoints[:: 1 + len(route.setpoints) // _RECORDED_SETPOINTS]
        arrived = began + route.ramp_seconds[0]
        times = arrived + np.arange(len(visited) + 1) / len(visited) * (self.clock.now() - arrived)
        self._history.append(self._moments(times, np.concatenate((visited, route.setpoints[-1:]))))
        return values

    def average(self, controls: Floats, starts: Floats, integration: float, signal: str) -> Floats:
        """Return the sensor's signal at each row of controls."""
        model = self._model
        count = len(starts)
        stride = max(1, int(_SLOW_STEP * (count - 1) / (starts[-1] - starts[0]))) if count > 1 else 1
        times = starts[::stride]
        slow = self._pink.at(times)
        for trap, effect in self._switches:
            slow += np.outer(trap.at(times), effect)
        potentials = controls @ model.lever_arms.T
        potentials += (slow[:, :-1] + self._drift(times) + model.offsets).repeat(stride, axis=0)[:count]
        # A reading sees what has tunnelled by its middle.
        middles = starts + integration / 2
        seconds = np.maximum(np.diff(middles, prepend=self._seen_until), 0.0)
        self._seen_until = float(middles[-1])
        charges = self._charges(model.pushed_back(controls, potentials), seconds)
        disturbance = (slow[:, -1] + self._trap_step * self._trap.at(times)).repeat(stride)[:count]
        clean = model.sensor.signal(model.sensor.potential(controls, charges) + disturbance)
        noise = self._conditions.white * (model.sensor.height or 1e-3) * math.sqrt(_PIXEL / integration)
        return clean + self._zero + noise * self._rng.standard_normal(count)

    def _charges(self, potentials: Floats, seconds: Floats) -> Floats:
        """Return the dots' charges along a path, which leaves them `seconds` to tunnel before each row."""
        model = self._model
        states = self._solver.ground_states(potentials, model.levels) if self._solver else None
        charges = equilibrium(model.energies, potentials, model.levels, states)
        if model.rates_by_filling is None and model.rates_by_voltage is None:
            return latch(self._rng, charges, self._held, model.rates, seconds)
        rates = np.tile(model.rates, (_SLOW_CARRIERS, 1))
        if model.rates_by_filling:
            rates = np.minimum(rates, model.rates_by_filling.rates(np.arange(float(_SLOW_CARRIERS))[:, np.newaxis]))
        ceilings = np.full(charges.shape, np.inf)
        if model.rates_by_voltage:
            ceilings = model.rates_by_voltage.rates(potentials / np.diag(model.energies.charging) - 0.5)
        return latch_by_carrier(self._rng, charges, self._held, np.ascontiguousarray(rates.T), ceilings, seconds)
