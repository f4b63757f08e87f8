"""The transport double-dot simulator: the model, with time, noise and the rack of Schuff et al. (2024)."""

import math
from dataclasses import replace
from typing import Any, ClassVar

import numba
import numpy as np
from numpy.random import Generator

from spingym.scans import Floats

from .._noise import Fluctuator, PinkNoise
from .._rack import Rack
from ..base import Simulator, check_difficulty
from ..imperfection import Imperfection
from ._flaws import WANDER_PERIOD, Flaws
from ._model import TRAP_CHARGES, TRAP_DWELL, TransportModel
from ._truth import TransportTruth
from .draw import CONDITIONS, draw_model
from .imperfections import TRANSPORT_IMPERFECTIONS
from .platforms import platform_named
from .rate_equation import BIAS, LP

# With the default integration time a point costs 0.261 s. Its overhead covers a step of 5 mV.
_RACK = Rack(point=0.21, small_step=0.05, row=0.5)
# Slow charge noise is drawn this many times in a request, and held in between.
_SLOW_SAMPLES = 256
# An amplifier's zero is off by up to this much (A).
_ZERO_OFFSET = 1e-11
_OUT_OF_REACH = "no double dot within the limits"


@numba.njit(cache=True)
def _follow(felt: Floats, controls: Floats, backlash: Floats) -> Floats:
    """Return the controls as the barriers feel them, each up to its backlash behind. `felt` is left at the end."""
    history = controls.copy()
    for i in range(len(controls)):
        for k, play in enumerate(backlash):
            history[i, k] = felt[k] = min(max(felt[k], controls[i, k] - play), controls[i, k] + play)
    return history


class TransportSimulator(Simulator):
    """A double dot that is measured by its current: barriers LB, MB and RB, plungers LP and RP, and a bias.

    Every control starts at zero. The channel is open there, unless it has accumulation gates.

    Args:
        rng: a generator or a seed, from which the device and its noise are drawn.
        difficulty: `easy`, `lab`, `hard` or `wild`. At `wild` the barriers' limits allow either polarity.
        platform: `nanowire`, `finfet` or `gaas`.
        model: fixed parameters, in place of random ones.

    Attributes:
        platform: the kind of device. Its description has the rough scales as they are before any is misjudged.
        flaws: of the gates and the amplifier, which an imperfection may set.
    """

    known_imperfections: ClassVar[tuple[type[Imperfection], ...]] = TRANSPORT_IMPERFECTIONS

    def __init__(
        self,
        rng: Generator | int | None = None,
        difficulty: str = "lab",
        platform: str = "nanowire",
        model: TransportModel | None = None,
    ) -> None:
        check_difficulty(difficulty)
        self.platform = kind = platform_named(platform)
        conditions = CONDITIONS[difficulty]
        super().__init__(kind.of_either_polarity if difficulty == "wild" else kind.description, _RACK)
        self._rng = generator = np.random.default_rng(rng)
        self._model = model = model or draw_model(generator, kind, conditions)
        self._density = conditions.current_noise
        self._zero_current = generator.uniform(-_ZERO_OFFSET, _ZERO_OFFSET)
        self._pink = PinkNoise(generator, [conditions.charge_noise] * 2)
        self._drift = conditions.drift * generator.standard_normal(2)
        self._traps = [Fluctuator(generator, dwell) for dwell in model.traps[:, TRAP_DWELL]]
        self._backlash = conditions.backlash / np.abs(np.diag(model.gating))
        self._felt = self._position[:LP].copy()
        self.flaws = Flaws()
        self._finish(difficulty)

    def _finish(self, difficulty: str) -> None:
        """Draw a wild chip's imperfections. A subclass that adds to the chip overrides this, and does so later."""
        if difficulty == "wild":
            self.add_wild_imperfections(self._rng)

    @property
    def truth(self) -> TransportTruth:
        """The hidden state at this moment, for the judge alone."""
        lag = np.zeros(len(self._position))
        lag[:LP] = self._felt - self._position[:LP]
        lag[BIAS] = self.flaws.bias_offset
        charges = self._pink.present + (self._drift + self.flaws.drift) * self.clock.now()
        return TransportTruth(self._model, charges, lag, self._noise(self.description.integration))

    def change_model(self, **fields: Any) -> None:
        """Change fields of the `TransportModel`, and with them the truth. This is how an imperfection alters the chip.

        Charge traps stay near the double-dot regime. A chip on which that lies outside the limits is not tunable.
        """
        before = self._working_point()
        self._model = replace(self._model, **fields)
        after = self._working_point()
        traps = self._model.traps.copy()
        traps[:, BIAS] -= traps[:, :LP] @ (after - before)
        fault = self._model.fault
        if fault in (None, _OUT_OF_REACH):
            barriers = zip(self.description.controls, after, strict=False)
            fault = None if all(gate.low < volts < gate.high for gate, volts in barriers) else _OUT_OF_REACH
        self._model = replace(self._model, traps=traps, fault=fault)

    def _working_point(self) -> Floats:
        """Return the barrier voltages at which the chip shows good triangles."""
        return self._model.with_rates(np.zeros(BIAS + 1), [self.platform.working_rate] * 3)[:LP]

    def place(self, position: Floats) -> None:
        """Put the controls here at once and at no cost."""
        super().place(position)
        _follow(self._felt, self._position[np.newaxis], self._backlash + self.flaws.backlash)

    def average(self, controls: Floats, starts: Floats, integration: float, signal: str) -> Floats:
        """Return the mean current at each row of controls."""
        controls = self._as_felt(controls)
        current = self._model.current(controls, self._stray_charges(controls, starts))
        return self._amplified(current, controls, starts, integration)

    def _as_felt(self, controls: Floats) -> Floats:
        """Return the controls as the chip feels them, after hysteresis and the amplifier's offset."""
        if (backlash := self._backlash + self.flaws.backlash).any():
            controls = _follow(self._felt, controls, backlash)
        if self.flaws.bias_offset:
            controls = controls.copy()
            controls[:, BIAS] += self.flaws.bias_offset
        return controls

    def _amplified(self, current: Floats, controls: Floats, starts: Floats, integration: float) -> Floats:
        """Return what the amplifier makes of the current through the dots."""
        flaws = self.flaws
        current = current + flaws.leak * controls[:, BIAS] + flaws.zero
        if flaws.wander:
            current += flaws.wander * np.sin(2 * np.pi * starts / WANDER_PERIOD)
        return flaws.gain * current + self._rng.normal(self._zero_current, self._noise(integration), len(starts))

    def _noise(self, integration: float) -> float:
        return self.flaws.noise * self._density / math.sqrt(2 * integration)

    def _stray_charges(self, controls: Floats, starts: Floats) -> Floats:
        """Return what 1/f noise, drift and traps induce on each dot (e) at each point."""
        stride = math.ceil(len(starts) / _SLOW_SAMPLES)
        times = np.ascontiguousarray(starts[::stride])
        slow = self._pink.at(times) + times[:, np.newaxis] * (self._drift + self.flaws.drift)
        levels = self._model.trap_levels(controls)
        full = levels > 0
        switching = np.abs(levels) < 1
        if switching.any():
            for k in np.flatnonzero(switching.any(axis=0)):
                full[switching[:, k], k] = self._traps[k].at(starts[switching[:, k]])
        return slow.repeat(stride, axis=0)[: len(starts)] + full @ self._model.traps[:, TRAP_CHARGES]
