"""The simulator of an accumulation-mode array: the dot array's noise, drift and rack, with barriers and currents."""

import math
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from spingym.scans import Floats

from ..._description import Control, Description, FastLine, Signal
from ..._route import Route
from ...constants import BOLTZMANN
from ...requests import Move, Request
from ..base import Distortion, check_difficulty
from ..dots._simulator import DotArraySimulator
from ..dots.charges import equilibrium
from ..dots.draw import CARRIERS, CONDITIONS, check_array
from ..imperfection import Imperfection
from ._draw import OUTER_GATES, draw_array
from ._imperfections import IMPERFECTIONS, BrokenBarrier, LeakyGate
from ._latching import latch_through_row
from ._model import ArrayModel, Passages
from ._truth import SimulatedArrayTruth

# The usual time (s) of a pixel on the fast lines, as on the dot array's rack.
_PIXEL = 1e-5
# The usual time (s) of a DC point on that rack.
_POINT = 1e-3
# The noise (A) of a current that is averaged for one DC point.
_CURRENT_NOISE = 1e-12
# One sigma of the error of the lever arms that the description gives, as from a careful set of bias triangles.
_CALIBRATION_ERROR = 0.015
# The fridge's lowest temperature (K).
_BASE = 0.02
# The charges are followed through this many points of the way from one request to the next.
_RAMP_POINTS = 8
# A long path is worked out in blocks of this many points, whose arrays fit in the processor's cache.
_BLOCK = 3000
# Slow noise is held for this long (s) within a map.
_SLOW_STEP = 3e-4
# The transmission of the leads of a formed array, which makes them about 100 MHz fast.
_FORMED_LEADS = 2e-3
# The openings of a formed array's reservoirs, and of its sensor's first barrier, plunger and second barrier.
_FORMED_OUTER = (10.0, 10.0, -0.5, 10.0, -0.5)


def _describe(dots: int, scales: dict[str, float], *, heater: bool) -> Description:
    """Describe a rack that allows either polarity, with fast lines on the plungers and the sensor's plunger."""
    plungers = [f"P{dot + 1}" for dot in range(dots)]
    barriers = [f"B{index}" for index in range(dots + 1)]
    fast = FastLine(amplitude=0.2, slew_rate=1e6)
    gates = (
        Control(name, -1.5, 1.5, max_step=0.01, ramp_rate=1.0, fast=fast if name in (*plungers, "S") else None)
        for name in (*plungers, *barriers, *OUTER_GATES)
    )
    fridge = [Control("temperature", _BASE, 0.6, max_step=0.01, ramp_rate=0.005, unit="K")] if heater else []
    return Description(
        controls=(*gates, *fridge, Control("frequency", 100e6, 250e6, max_step=150e6, ramp_rate=1e10, unit="Hz")),
        signals=(Signal("I", "V"), Signal("Q", "V"), Signal("current"), Signal("sensor_current"), Signal("leakage")),
        integration=_POINT,
        fast_integration=_PIXEL,
        scales={"addition_voltage": 0.045, "sensor_period": 0.06, "barrier_decade": 0.06} | scales,
    )


class ArraySimulator(DotArraySimulator):
    """An accumulation-mode row of dots beside an rf sensor. It starts at 0 V, where it is closed.

    Along the row lie the reservoir gate R1, the barrier B0, the plunger P1, the barrier B1, and so on to R2. The sensor
    has the barriers SB1 and SB2 and the plunger S, and is read as `I` and `Q` at the control `frequency`. The other
    signals are the row's `current`, the `sensor_current` and the gates' `leakage`.

    Args:
        rng: a generator or a seed, from which the device and its noise are drawn.
        difficulty: `easy`, `lab`, `hard` or `wild`.
        dots: from 2 to 8.
        carrier: `electrons`, which positive voltages load, or `holes`. At `wild` it is drawn, and not told.
        heater: whether the rack can set the fridge's `temperature` (K). Its description then gives no lever arms.

    Attributes:
        polarity: the sign of the voltages that open the chip. Agents never see this attribute.

    Examples:
        >>> ArraySimulator(0).description.names
        ('P1', 'P2', 'B0', 'B1', 'B2', 'R1', 'R2', 'SB1', 'S', 'SB2', 'frequency')
    """

    known_imperfections = IMPERFECTIONS  # type: ignore[assignment]
    _model: ArrayModel

    def __init__(
        self,
        rng: Generator | int | None = None,
        difficulty: str = "lab",
        dots: int = 2,
        carrier: str = "electrons",
        *,
        heater: bool = False,
    ) -> None:
        check_difficulty(difficulty)
        check_array(dots, carrier)
        generator = np.random.default_rng(rng)
        wild = difficulty == "wild"
        if wild:
            # A wild chip is one of `lab`, with imperfections on top.
            difficulty = "lab"
            carrier = CARRIERS[generator.integers(2)]
        self.polarity = 1.0 if carrier == "electrons" else -1.0
        model = draw_array(generator, difficulty, dots, self.polarity, idle=1 + heater)
        super().__init__(generator, difficulty, model=model)
        measured = np.abs(np.diag(model.lever_arms)) * (1 + _CALIBRATION_ERROR * generator.standard_normal(dots))
        self._calibration = {f"lever_arm_P{dot + 1}": float(f"{arm:.3g}") for dot, arm in enumerate(measured)}
        self._calibration = {} if heater else self._calibration
        self._heater = heater
        self.description = _describe(dots, self._calibration | {"polarity": self.polarity}, heater=heater)
        self._position = np.array([0.0 if each.unit == "V" else each.low for each in self.description.controls])
        self._seen_at = self._position
        self._seen_until = 0.0
        if generator.random() < CONDITIONS[difficulty].faults:
            self.add_imperfection(BrokenBarrier() if generator.random() < 0.5 else LeakyGate(), generator)
        if wild:
            self.forget_polarity()
            self.add_wild_imperfections(generator)

    @property
    def truth(self) -> SimulatedArrayTruth:
        """The hidden state at this moment, for the judge alone."""
        return SimulatedArrayTruth(self._model, self._drift, super().truth.history, self._held.copy())

    def add_imperfection(self, imperfection: Imperfection, rng: Generator) -> None:
        """Give this chip an imperfection. The lever arms in its description were measured, so they stay as they are."""
        super().add_imperfection(imperfection, rng)
        self.description = replace(self.description, scales={**self.description.scales, **self._calibration})

    def add_distortion(self, distortion: Distortion) -> None:
        """Pass `I` and `Q` through `distortion(values, lab_times, signal)`. The currents have other amplifiers."""

        def distort_rf(values: Floats, times: Floats, signal: str) -> Floats:
            return distortion(values, times, signal) if signal in ("I", "Q") else values

        super().add_distortion(distort_rf)

    def form(self, couplings: ArrayLike) -> None:
        """Set a scene at no cost: one carrier on each dot, at the centre of its cell, and a sensor that shows peaks.

        A gate that is not connected floats where this puts it. The sensor's plunger is not on a flank.

        Args:
            couplings: the tunnel coupling (eV) of each pair, or one for all.
        """
        stuck = self._model.stuck
        self.change_model(stuck=None)
        model = self._model
        ones = np.ones(model.dots)
        lead = math.log(_FORMED_LEADS)
        openings = np.array([lead, *2 * np.log(np.asarray(couplings) / model.energies.tunnel), lead])
        parts = (model.barriers, model.reservoirs, model.sensor_channel)
        pulls = np.vstack((model.lever_arms, *(part.pulls for part in parts)))
        gates = len(pulls)
        offsets = np.concatenate((model.offsets, *(part.offsets for part in parts)))
        position = np.append(self._position[:-1], model.resonator.frequency)
        # The couplings are meant at the transitions, where the plungers stand elsewhere. A second round corrects that.
        for _ in range(2):
            wanted = np.concatenate((model.energies.charging @ ones, openings, _FORMED_OUTER))
            position[:gates] = np.linalg.solve(pulls[:, :gates], wanted - offsets)
            position = self.truth.centre(ones, position)
            openings[1:-1] += 2 * np.log(np.asarray(couplings) / self.truth.couplings(position))
        if stuck:
            self.change_model(stuck=(stuck[0], float(position[stuck[0]])))
        self.place(position)
        self._seen_at = position
        self._held = ones

    def acquire(self, request: Request, route: Route) -> Floats:
        """Answer a request. Carriers tunnel during a move too."""
        values = super().acquire(request, route)
        if isinstance(request, Move):
            self._conductance(self._position[np.newaxis], np.array([self.clock.now()]))
        return values

    def average(self, controls: Floats, starts: Floats, integration: float, signal: str) -> Floats:
        """Return the signal at each row of controls."""
        model = self._model
        # A reading sees what has tunnelled by its middle.
        conductance = self._conductance(controls, starts + integration / 2)
        noise = self._rng.standard_normal(len(starts))
        if signal in ("I", "Q"):
            reflection = model.reflection(controls, conductance)
            white = self._conditions.white * model.sensor.height * math.sqrt(_PIXEL / integration)
            return (reflection.real if signal == "I" else reflection.imag) + white * noise
        if signal == "leakage":
            current = controls[:, model.leak[0]] / model.leak[1] if model.leak else np.zeros(len(starts))
        else:
            current = model.current(controls) if signal == "current" else model.open_current * conductance
        return current + _CURRENT_NOISE * math.sqrt(_POINT / integration) * noise

    def _conductance(self, controls: Floats, times: Floats) -> Floats:
        """Take the chip up the ramp to these rows of controls and through them. Return the sensor's conductance."""
        model = self._model
        count = len(times)
        stride = max(1, int(_SLOW_STEP * (count - 1) / (times[-1] - times[0]))) if count > 1 else 1
        slow = self._pink.at(times[::stride])
        for trap, effect in self._switches:
            slow += np.outer(trap.at(times[::stride]), effect)
        slow[:, :-1] += self._drift(times[::stride])
        slow[:, -1] += self._trap_step * self._trap.at(times[::stride])
        slow[:, :-1] += model.offsets

        shares = np.arange(1, _RAMP_POINTS + 1) / (_RAMP_POINTS + 1)
        ramp = self._seen_at + np.outer(shares, controls[0] - self._seen_at)
        moments = np.concatenate(([self._seen_until], self._seen_until + shares * (times[0] - self._seen_until), times))
        seconds = np.maximum(moments[1:] - moments[:-1], 0.0)
        self._seen_at = controls[-1].copy()
        self._seen_until = float(times[-1])
        fridge = controls[-1, -2] if self._heater else _BASE
        slow_rows = np.maximum(np.arange(-_RAMP_POINTS, count), 0) // stride
        conductance = np.empty(len(seconds))
        for first in range(0, len(seconds), _BLOCK):
            block = slice(first, first + _BLOCK)
            path = controls[max(first - _RAMP_POINTS, 0) : block.stop - _RAMP_POINTS]
            path = path if first else np.vstack((ramp, path))
            noise = slow.take(slow_rows[block], axis=0)
            voltages = model.on_chip(path)
            passages = model.passages(path)
            potentials = voltages @ model.lever_arms.T + noise[:, :-1]
            charges = self._charges_along(passages, potentials, seconds[block], fridge)
            potential = model.sensor.potential(voltages, charges) + noise[:, -1]
            conductance[block] = model.sensor_conductance(passages.sensor, potential)
        return conductance[_RAMP_POINTS:]

    def _charges_along(self, passages: Passages, potentials: Floats, seconds: Floats, fridge: float) -> Floats:
        """Return the dots' charges at each row of potentials, given the `seconds` before it and the `fridge` (K)."""
        model = self._model
        charging = model.energies.charging
        levels = model.levels
        gain = model.filling_gain
        couplings = np.ascontiguousarray(passages.couplings)
        leads = np.ascontiguousarray((passages.leads.T * model.rates[:, np.newaxis]).T)
        thermal = math.sqrt(model.energies.thermal**2 + BOLTZMANN**2 * (fridge**2 - _BASE**2))
        charges = equilibrium(model.energies._replace(thermal=thermal), potentials, levels, None, couplings, gain)
        latch_through_row(self._rng, charging, levels, gain, potentials, couplings, leads, seconds, charges, self._held)
        # As its lead opens, an end dot becomes part of the reservoir, and its charge follows its potential smoothly.
        for end in (0, -1):
            smooth = np.maximum(potentials[:, end] / charging[end, end], 0.0)
            charges[:, end] += passages.leads[:, end] * (smooth - charges[:, end])
        return charges
