"""The donor + SET simulator: the model, with time, noise and the rack of Severin et al. (2025)."""

import math

import numba
import numpy as np
from numpy.random import Generator

from spingym.scans import Floats

from ..._description import Control, Description, Digitiser, FastLine, Signal
from ..._route import Route
from ...requests import Shots, Trace
from .._noise import Fluctuator, PinkNoise, amplify
from .._rack import Rack
from .._telegraph import DOWN, EMPTY, Events, Tunnelling, box_average, pulse_windows, tunnel
from ..base import Simulator, check_difficulty
from ._draw import CONDITIONS, draw_model
from ._model import GATES, PL, DonorModel, DonorTruth

_DIGITISER = Digitiser(sample_rate=500e3, bandwidth=50e3, longest=1.0)
_FAST_LINE = FastLine(amplitude=0.15, slew_rate=1e6)

# With the default integration times a DC point costs 0.12 s, a pixel 1.1 ms and a 30 ms trace 0.8 s.
_RACK = Rack(point=0.1, small_step=0.05, pixel=1e-4, record=0.77)
_DESCRIPTION = Description(
    controls=(
        *(Control(name, 0.0, 2.0, max_step=0.01, ramp_rate=0.2) for name in GATES[:PL]),
        *(
            Control(name, -1.0, 1.0, max_step=0.01, ramp_rate=0.2, fast=_FAST_LINE if name in ("PL", "DFL") else None)
            for name in GATES[PL:]
        ),
        Control("bias", -2e-3, 2e-3, max_step=1e-4, ramp_rate=2e-3),
    ),
    signals=(Signal("current", "A"),),
    integration=0.02,
    fast_integration=1e-3,
    digitiser=_DIGITISER,
    pulses=True,
)

# Of a phosphorus donor's electron near 1 T (Hz).
RELAXATION = 0.5
# The share of a gate's travel that trapped charge cancels, until the traps are full or empty.
_TRAPPING = 0.1
# Slow noise is held for this long (s) within a trace or a stage of a shot.
_SLOW_STEP = 3e-3
# Points are simulated this many at a time, which bounds the memory that their events take.
_BATCH = 4096


@numba.njit(cache=True)
def _trap(trapped: Floats, before: Floats, gates: Floats, limits: Floats) -> Floats:
    """Follow the threshold shifts along a path of gate voltages, and leave `trapped` and `before` at its end."""
    history = np.empty((len(gates), len(trapped)))
    for i in range(len(gates)):
        for k, limit in enumerate(limits):
            trapped[k] = min(max(trapped[k] + _TRAPPING * (gates[i, k] - before[k]), -limit), limit)
            before[k] = gates[i, k]
            history[i, k] = trapped[k]
    return history


class DonorSimulator(Simulator):
    """Donors in silicon beside a single-electron transistor, on eight gates and a bias, all grounded at first.

    Args:
        rng: a generator or a seed, from which the device and its noise are drawn.
        difficulty: `easy`, `lab` or `hard`.
        model: fixed parameters, in place of random ones.
    """

    def __init__(
        self, rng: Generator | int | None = None, difficulty: str = "lab", model: DonorModel | None = None
    ) -> None:
        check_difficulty(difficulty)
        super().__init__(_DESCRIPTION, _RACK)
        self._rng = generator = np.random.default_rng(rng)
        conditions = CONDITIONS[difficulty]
        self._model = model = model or draw_model(generator, conditions)
        donors = len(model.levels)
        self._tunnelling = Tunnelling(model.tunnel_rates, model.zeeman_energy / model.thermal_energy, RELAXATION)
        self._states = np.where(model.energies(self._position) < 0, DOWN, EMPTY).astype(np.int64)
        self._seen_until = 0.0
        self._trapped = -model.hysteresis
        self._gates_before = np.zeros(3)
        self._density = conditions.current_noise
        self._zero_current = generator.uniform(1e-12, 4e-12)

        # Slow disturbances have one column a donor (eV), and a last one for the island (e).
        self._pink = PinkNoise(generator, [conditions.level_noise] * donors + [conditions.island_noise])
        per_level = np.append(np.ones(donors), 1 / 1e-3)  # a charging energy of 1 meV
        self._drift = conditions.drift * generator.standard_normal(donors + 1) * per_level
        self._switches = [
            (
                Fluctuator(generator, generator.uniform(100, 1000)),
                2e-5 * generator.standard_normal(donors + 1) * per_level,
            )
            for _ in range(conditions.switches)
        ]

    @property
    def truth(self) -> DonorTruth:
        """The hidden state at this moment, for the judge alone."""
        slow = self._pink.present + self._drift * self.clock.now()
        for trap, effect in self._switches:
            slow += trap.present * effect
        noise = self._density * math.sqrt(math.pi / 2 * _DIGITISER.bandwidth)
        return DonorTruth(self._model, slow[:-1], float(slow[-1]), self._trapped.copy(), noise)

    def place(self, position: Floats) -> None:
        """Put the controls here at once and at no cost."""
        super().place(position)
        _trap(self._trapped, self._gates_before, self._position[np.newaxis], self._model.hysteresis)

    def average(self, controls: Floats, starts: Floats, integration: float, signal: str) -> Floats:
        """Return the SET's mean current at each row of controls."""
        means = []
        for first in range(0, len(starts), _BATCH):
            batch = slice(first, first + _BATCH)
            events, currents = self._watch(controls[batch], starts[batch], np.full(len(starts[batch]), integration))
            means.append(box_average(events.times, currents, integration, len(starts[batch])))
        noise = self._density / math.sqrt(2 * max(integration, 1 / (math.pi * _DIGITISER.bandwidth)))
        return np.concatenate(means) + noise * self._rng.standard_normal(len(starts))

    def record(self, request: Trace | Shots, route: Route, start: float) -> Floats:
        """Return the SET's current against time, behind the amplifier's filter."""
        controls, starts, durations = pulse_windows(request, route, _SLOW_STEP)
        events, currents = self._watch(controls, start + starts, durations)
        samples = box_average(events.times, currents, route.integration, route.size)
        return amplify(self._rng, samples, self._density, _DIGITISER.bandwidth, route.integration)

    def _watch(self, controls: Floats, starts: Floats, durations: Floats) -> tuple[Events, Floats]:
        """Return the tunnelling events in a series of windows, and the current after each."""
        model = self._model
        slow = self._pink.at(starts)
        if self._switches or self._drift[0]:
            slow += np.outer(starts, self._drift)
            for trap, effect in self._switches:
                slow += np.outer(trap.at(starts), effect)
        energies = np.divide(model.energies(controls) + slow[:, :-1], model.thermal_energy)
        waits = starts - np.concatenate(([self._seen_until], starts[:-1] + durations[:-1]))
        self._seen_until = starts[-1] + durations[-1]
        events = tunnel(self._rng, self._states, energies, waits, durations, self._tunnelling)
        peak, blockade = model.envelope(controls, _trap(self._trapped, self._gates_before, controls, model.hysteresis))
        charge = (model.island_charge(controls) + slow[:, -1])[events.windows] - model.shift_by_charge[events.charges]
        return events, model.current(peak[events.windows], blockade[events.windows], charge) + self._zero_current
