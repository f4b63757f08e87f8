"""The transport double-dot simulator: the model, with time, noise and the rack of Schuff et al. (2024)."""

import math

import numba
import numpy as np
from numpy.random import Generator

from spingym.scans import Floats

from .._noise import Fluctuator, PinkNoise
from .._rack import Rack
from ..base import Simulator, check_difficulty
from ._draw import CONDITIONS, draw_model
from ._model import TransportModel
from ._truth import TransportTruth
from .platforms import platform_named
from .rate_equation import LP

# With the default integration time a point costs 0.261 s. Its overhead covers a step of 5 mV.
_RACK = Rack(point=0.21, small_step=0.05, row=0.5)
# Slow charge noise is drawn this many times in a request, and held in between.
_SLOW_SAMPLES = 256
# An amplifier's zero is off by up to this much (A).
_ZERO_OFFSET = 1e-11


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

    Every control starts at zero, where the channel is open.

    Args:
        rng: a generator or a seed, from which the device and its noise are drawn.
        difficulty: `easy`, `lab` or `hard`.
        platform: `nanowire`, `finfet` or `gaas`.
        model: fixed parameters, in place of random ones.
    """

    def __init__(
        self,
        rng: Generator | int | None = None,
        difficulty: str = "lab",
        platform: str = "nanowire",
        model: TransportModel | None = None,
    ) -> None:
        check_difficulty(difficulty)
        kind = platform_named(platform)
        conditions = CONDITIONS[difficulty]
        super().__init__(kind.description, _RACK)
        self._rng = generator = np.random.default_rng(rng)
        self._model = model = model or draw_model(generator, kind, conditions)
        self._density = conditions.current_noise
        self._zero_current = generator.uniform(-_ZERO_OFFSET, _ZERO_OFFSET)
        self._pink = PinkNoise(generator, [conditions.charge_noise] * 2)
        self._drift = conditions.drift * generator.standard_normal(2)
        self._traps = [Fluctuator(generator, dwell) for dwell in model.traps[:, 8]]
        self._backlash = conditions.backlash / np.abs(np.diag(model.gating))
        self._felt = self._position[:LP].copy()

    @property
    def truth(self) -> TransportTruth:
        """The hidden state at this moment, for the judge alone."""
        lag = np.zeros(len(self._position))
        lag[:LP] = self._felt - self._position[:LP]
        charges = self._pink.present + self._drift * self.clock.now()
        return TransportTruth(self._model, charges, lag, self._noise(self.description.integration))

    def place(self, position: Floats) -> None:
        """Put the controls here at once and at no cost."""
        super().place(position)
        _follow(self._felt, self._position[np.newaxis], self._backlash)

    def average(self, controls: Floats, starts: Floats, integration: float, signal: str) -> Floats:
        """Return the mean current at each row of controls."""
        if self._backlash.any():
            controls = _follow(self._felt, controls, self._backlash)
        current = self._model.current(controls, self._stray_charges(controls, starts))
        return current + self._rng.normal(self._zero_current, self._noise(integration), len(starts))

    def _noise(self, integration: float) -> float:
        return self._density / math.sqrt(2 * integration)

    def _stray_charges(self, controls: Floats, starts: Floats) -> Floats:
        """Return what 1/f noise, drift and traps induce on each dot (e) at each point."""
        stride = math.ceil(len(starts) / _SLOW_SAMPLES)
        times = np.ascontiguousarray(starts[::stride])
        slow = self._pink.at(times) + times[:, np.newaxis] * self._drift
        levels = self._model.trap_levels(controls)
        full = levels > 0
        switching = np.abs(levels) < 1
        if switching.any():
            for k in np.flatnonzero(switching.any(axis=0)):
                full[switching[:, k], k] = self._traps[k].at(starts[switching[:, k]])
        return slow.repeat(stride, axis=0)[: len(starts)] + full @ self._model.traps[:, 6:8]
