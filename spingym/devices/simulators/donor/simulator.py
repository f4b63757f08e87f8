"""The donor + SET simulator: the model, with time, noise and the rack of Severin et al. (2025)."""

import math
from dataclasses import replace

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
from ..base import check_difficulty
from ..imperfection import Imperfection, WrongScales
from ._imperfections import DONOR_IMPERFECTIONS
from ._model import GATES, PL, RELAXATION, DonorModel
from ._truth import DonorTruth
from .draw import CONDITIONS, draw_model
from .sensing import SENSOR_IMPERFECTIONS, SensorSimulator

# The amplifier and digitiser of Severin et al.
_DIGITISER = Digitiser(sample_rate=500e3, bandwidth=50e3, longest=1.0)
# Wide enough for their diagram.
_FAST_LINE = FastLine(amplitude=0.15, slew_rate=1e6)

# With the default integration times a DC point costs 0.12 s, a pixel 1.1 ms and a 30 ms trace 0.8 s.
_RACK = Rack(point=0.1, small_step=0.05, pixel=1e-4, record=0.77)
# The SET's gates reach the paper's 2 V, and all ramp at the speed that gives its times.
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

# What a lab expects of such a chip before it is misjudged: the bias (V), the open gates (V) and a Coulomb peak (A).
_SCALES = {"bias": 1e-3, "open_voltage": 2.0, "peak_current": 2e-10}
# At its steepest, a Coulomb peak falls by this share of its height over one full width at half maximum.
_STEEPEST_FLANK = 1.357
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


class DonorSimulator(SensorSimulator):
    """Donors in silicon beside a single-electron transistor, on eight gates and a bias, all grounded at first.

    Args:
        rng: a generator or a seed, from which the device and its noise are drawn.
        difficulty: `easy`, `lab`, `hard` or `wild`.
        model: fixed parameters, in place of random ones.
    """

    known_imperfections = (*DONOR_IMPERFECTIONS, *SENSOR_IMPERFECTIONS)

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
        # For each trap beside the SET: the charge (e) that it induces on the island, and its bare rate (Hz).
        self._sensor_traps: Floats = np.empty((0, 2))
        if difficulty == "wild":
            self._allow_either_polarity()
            self.description = replace(self.description, scales=_SCALES)
            self.add_wild_imperfections(generator)

    @property
    def model(self) -> DonorModel:
        """The fixed parameters. An imperfection may replace them with others for as many donors."""
        return self._model

    @model.setter
    def model(self, model: DonorModel) -> None:
        self._model = model
        self._tunnelling = Tunnelling(model.tunnel_rates, model.zeeman_energy / model.thermal_energy, RELAXATION)

    def add_imperfection(self, imperfection: Imperfection, rng: Generator) -> None:
        """Give this chip an imperfection, before it is measured. `rng` draws its details, such as its sign."""
        if isinstance(imperfection, WrongScales):
            self.description = replace(self.description, scales={**_SCALES, **self.description.scales})
        super().add_imperfection(imperfection, rng)

    def add_sensor_trap(self, share: float, rate: float) -> None:
        """Add a trap that moves a peak's flank by this share of its height, and leaves either state at `rate` (Hz)."""
        charge = share * self._model.peak_width / _STEEPEST_FLANK
        self._sensor_traps = np.vstack([self._sensor_traps, [charge, 2 * rate]])
        self._states = np.append(self._states, EMPTY)

    def add_level_drift(self, speed: float) -> None:
        """Let the donors' levels rise steadily, by `speed` (eV/s)."""
        self._drift[:-1] += speed

    def use_holes(self) -> None:
        """Mirror the chip, so that negative voltages do what positive ones do for electrons."""
        self._allow_either_polarity()
        if self._model.polarity > 0:
            self.model = self._model.mirrored()

    def _allow_either_polarity(self) -> None:
        controls = tuple(replace(control, low=-control.high) for control in self.description.controls)
        self.description = replace(self.description, controls=controls)

    def _trace_noise(self) -> float:
        return self._density * math.sqrt(math.pi / 2 * _DIGITISER.bandwidth)

    @property
    def truth(self) -> DonorTruth:
        """The hidden state at this moment, for the judge alone."""
        slow = self._pink.present + self._drift * self.clock.now()
        for trap, effect in self._switches:
            slow += trap.present * effect
        return DonorTruth(self._model, slow[:-1], float(slow[-1]), self._trapped.copy(), self._trace_noise())

    def place(self, position: Floats) -> None:
        """Put the controls here at once and at no cost."""
        super().place(position)
        self._follow_hysteresis(self._position[np.newaxis])

    def _follow_hysteresis(self, controls: Floats) -> Floats:
        """Return the three threshold shifts (V) at each row of controls, which are visited in order."""
        model = self._model
        return _trap(self._trapped, self._gates_before, model.polarity * controls, model.hysteresis)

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
        tunnelling = self._tunnelling
        if model.rate_slopes is not None:
            tunnelling = tunnelling._replace(rates=model.rates(controls))
        shift_by_charge = model.shift_by_charge
        for trap_charge, trap_rate in self._sensor_traps:
            # To the engine, a trap is one more level, which always lies at the Fermi energy.
            energies = np.insert(energies, energies.shape[1], 0.0, axis=1)
            rates = np.insert(tunnelling.rates, tunnelling.rates.shape[-1], trap_rate, axis=-1)
            tunnelling = tunnelling._replace(rates=rates)
            shift_by_charge = np.append(shift_by_charge - trap_charge / 2, shift_by_charge + trap_charge / 2)
        events = tunnel(self._rng, self._states, energies, waits, durations, tunnelling)
        peak, blockade = model.envelope(controls, self._follow_hysteresis(controls))
        charge = (model.island_charge(controls) + slow[:, -1])[events.windows] - shift_by_charge[events.charges]
        return events, model.current(peak[events.windows], blockade[events.windows], charge) + self._zero_current
