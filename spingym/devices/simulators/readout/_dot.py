"""A quantum dot with one electron beside a reservoir and a charge sensor, on a rack that plays pulses."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from spingym.scans import Floats

from ..._description import Control, Description, Digitiser, FastLine
from ..._route import Route
from ...constants import BOLTZMANN, ZEEMAN
from ...requests import Shots, Trace
from .._noise import Fluctuator, PinkNoise, amplify
from .._rack import Rack
from .._telegraph import EMPTY, Events, Tunnelling, box_average, pulse_windows, tunnel
from ..base import Simulator, check_difficulty
from ..ranges import Range, log_uniform

_DIGITISER = Digitiser(sample_rate=250e3, bandwidth=50e3, longest=1.0)
_DESCRIPTION = Description(
    controls=(Control("P", -1.0, 1.0, max_step=0.01, ramp_rate=0.2, fast=FastLine(amplitude=0.05, slew_rate=1e6)),),
    digitiser=_DIGITISER,
    pulses=True,
)
# The donor rack's costs.
_RACK = Rack(point=0.1, small_step=0.05, record=0.77)
# The sensor's step (A) in Struck et al.
_STEP = 2e-10
# Slow noise is held for this long (s).
_SLOW_STEP = 2e-3
_MAINS = 50.0
# Hum hardly changes over this many samples.
_HUM_HELD = 16
# Rates (Hz) that this rack cannot resolve.
_TOO_FAST = (5e5, 2e6)
_RATES = (1.5e3, 1.5e4)


@dataclass(frozen=True)
class _Conditions:
    """What a difficulty sets.

    Attributes:
        contrast: the step over the white noise of one sample.
        temperature: (K).
        relaxation: (Hz).
        level_noise: 1/f (eV per root Hz at 1 Hz).
        sensor_noise: 1/f (steps per root Hz at 1 Hz).
        hum: (steps).
        switch: what a slow charge trap adds to the level (eV), and to the sensor (steps).
        drift: the spread of the level's steady drift (eV/s).
        untunable: the share of dots that tunnel too fast to be read.
    """

    contrast: Range
    temperature: Range
    relaxation: Range
    level_noise: float
    sensor_noise: float
    hum: float = 0.0
    switch: Range = (0.0, 0.0)
    drift: float = 0.0
    untunable: float = 0.0


_CONDITIONS = {
    "easy": _Conditions((15, 25), (0.08, 0.13), (0.5, 5), 5e-8, 0.002),
    "lab": _Conditions((6, 12), (0.1, 0.2), (1, 50), 3e-7, 0.01, hum=0.03),
    "hard": _Conditions((3.5, 7), (0.15, 0.3), (20, 200), 6e-7, 0.02, 0.08, (1e-5, 0.5), 2e-7, 0.1),
}


@dataclass(frozen=True)
class ReadoutTruth:
    """A dot's hidden state at one moment.

    Attributes:
        transition: the plunger voltage (V) at which spin down meets the Fermi energy.
        lever_arm: (eV/V).
        thermal_energy, zeeman_energy: (eV).
        tunnel_rate, relaxation_rate: (Hz).
        step: what an empty dot adds to the sensor's current (A).
        noise_density: the sensor's white noise (A per root Hz).
    """

    transition: float
    lever_arm: float
    thermal_energy: float
    zeeman_energy: float
    tunnel_rate: float
    relaxation_rate: float
    step: float
    noise_density: float


class ReadoutSimulator(Simulator):
    """One spin in a quantum dot, whose plunger `P` stands within 2 mV of the transition that loads it.

    Args:
        rng: a generator or a seed, from which the dot and its noise are drawn.
        difficulty: `easy`, `lab` or `hard`.
    """

    def __init__(self, rng: Generator | int | None = None, difficulty: str = "lab") -> None:
        check_difficulty(difficulty)
        super().__init__(_DESCRIPTION, _RACK)
        self._rng = generator = np.random.default_rng(rng)
        self._conditions = conditions = _CONDITIONS[difficulty]
        step = _STEP * generator.uniform(0.5, 1.5) * generator.choice([-1, 1])
        self._dot = dot = ReadoutTruth(
            transition=generator.uniform(-0.5, 0.5),
            lever_arm=generator.uniform(0.07, 0.14),
            thermal_energy=BOLTZMANN * generator.uniform(*conditions.temperature),
            zeeman_energy=ZEEMAN * generator.uniform(0.9, 1.5),
            tunnel_rate=log_uniform(generator, *(_TOO_FAST if generator.random() < conditions.untunable else _RATES)),
            relaxation_rate=log_uniform(generator, *conditions.relaxation),
            step=step,
            noise_density=abs(step)
            / generator.uniform(*conditions.contrast)
            / math.sqrt(math.pi / 2 * _DIGITISER.bandwidth),
        )
        self.place(np.array([dot.transition + generator.uniform(-2e-3, 0.0)]))
        self._tunnelling = Tunnelling(
            np.array([dot.tunnel_rate]), dot.zeeman_energy / dot.thermal_energy, dot.relaxation_rate
        )
        self._states = np.array([EMPTY], np.int64)
        self._seen_until = 0.0
        # The sensor sees the plunger too, so the pulses show in its current. Its flank is some 50 mV wide.
        self._background = generator.uniform(3, 6) * abs(step)
        self._flank = step * generator.uniform(1, 4)
        # Slow disturbances have a column for the level (eV), and one for the sensor (steps).
        self._pink = PinkNoise(generator, [conditions.level_noise, conditions.sensor_noise])
        self._trap = Fluctuator(generator, generator.uniform(100, 1000))
        self._switch = np.multiply(conditions.switch, generator.standard_normal(2))
        self._drift = np.array([conditions.drift * generator.standard_normal(), 0.0])

    @property
    def truth(self) -> ReadoutTruth:
        """The hidden state at this moment, for the judge alone."""
        slow = self._pink.present + self._drift * self.clock.now() + self._trap.present * self._switch
        return replace(self._dot, transition=self._dot.transition + float(slow[0]) / self._dot.lever_arm)

    def average(self, controls: Floats, starts: Floats, integration: float, signal: str) -> Floats:
        """Return the sensor's mean current at each row of controls."""
        events, currents = self._watch(controls, starts, np.full(len(starts), integration))
        noise = self._dot.noise_density / math.sqrt(2 * max(integration, 1 / (math.pi * _DIGITISER.bandwidth)))
        hum = self._hum(starts + integration / 2) * np.sinc(_MAINS * integration)
        return box_average(events.times, currents, integration, len(starts)) + self._rng.normal(hum, noise)

    def record(self, request: Trace | Shots, route: Route, start: float) -> Floats:
        """Return the sensor's current against time, behind the amplifier's filter."""
        controls, starts, durations = pulse_windows(request, route, _SLOW_STEP)
        events, currents = self._watch(controls, start + starts, durations)
        samples = box_average(events.times, currents, route.integration, route.size)
        samples += self._hum(start + route.integration * np.arange(0, route.size, _HUM_HELD)).repeat(_HUM_HELD)[
            : route.size
        ]
        return amplify(self._rng, samples, self._dot.noise_density, _DIGITISER.bandwidth, route.integration)

    def _hum(self, times: Floats) -> Floats:
        return self._conditions.hum * self._dot.step * np.sin(2 * np.pi * _MAINS * times)

    def _watch(self, controls: Floats, starts: Floats, durations: Floats) -> tuple[Events, Floats]:
        """Return the tunnelling events in a series of windows, and the current after each."""
        dot = self._dot
        past = controls[:, 0] - self._dot.transition
        slow = self._pink.at(starts) + np.outer(starts, self._drift) + np.outer(self._trap.at(starts), self._switch)
        energies = (slow[:, 0] - dot.lever_arm * past) / dot.thermal_energy
        waits = starts - np.append(self._seen_until, (starts + durations)[:-1])
        self._seen_until = starts[-1] + durations[-1]
        events = tunnel(self._rng, self._states, energies[:, np.newaxis], waits, durations, self._tunnelling)
        occupied = self._background + self._flank * np.tanh(past / 0.025) + dot.step * slow[:, 1]
        return events, occupied[events.windows] + dot.step * (1 - events.charges)
