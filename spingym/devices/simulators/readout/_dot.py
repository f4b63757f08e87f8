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
from ..base import check_difficulty
from ..donor.sensing import SENSOR_IMPERFECTIONS, SensorSimulator
from ..imperfection import Imperfection, WrongScales
from ..ranges import Range, log_uniform
from ._imperfections import READOUT_IMPERFECTIONS
from .truth import TrueSpin

# The donor rack's amplifier, sampled half as often.
_DIGITISER = Digitiser(sample_rate=250e3, bandwidth=50e3, longest=1.0)
# One plunger, whose fast line reaches well beyond the pulses.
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
# The frequency (Hz) of the hum.
_MAINS = 50.0
# Hum hardly changes over this many samples.
_HUM_HELD = 16
# Rates (Hz) that this rack cannot resolve.
_TOO_FAST = (5e5, 2e6)
# Bare rates (Hz) that a lab would set for readout: well above relaxation, and well below the bandwidth.
_RATES = (1.5e3, 1.5e4)
# The plunger changes the tunnel rate by this many factors of e at most, which keeps far pulses finite.
_MOST_GATING = 4.0
# A dot that tunnels this fast (Hz) cannot be read on this rack.
_UNREADABLE = 1e5
# What a lab expects of such a dot before it is misjudged: how far (V) the read level may lie from the start.
_SCALES = {"read_reach": 0.006}


@dataclass(frozen=True)
class _ReadoutConditions:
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


# What each difficulty sets.
_CONDITIONS = {
    "easy": _ReadoutConditions(
        contrast=(15, 25), temperature=(0.08, 0.13), relaxation=(0.5, 5), level_noise=5e-8, sensor_noise=0.002
    ),
    "lab": _ReadoutConditions(
        contrast=(6, 12), temperature=(0.1, 0.2), relaxation=(1, 50), level_noise=3e-7, sensor_noise=0.01, hum=0.03
    ),
    "hard": _ReadoutConditions(
        contrast=(3.5, 7),
        temperature=(0.15, 0.3),
        relaxation=(20, 200),
        level_noise=6e-7,
        sensor_noise=0.02,
        hum=0.08,
        switch=(1e-5, 0.5),
        drift=2e-7,
        untunable=0.1,
    ),
    # The dot beneath the imperfections spans `lab` and most of `hard`. Heating, hum and drift come as imperfections.
    "wild": _ReadoutConditions(
        contrast=(4, 12),
        temperature=(0.1, 0.2),
        relaxation=(1, 200),
        level_noise=4.5e-7,
        sensor_noise=0.015,
        hum=0.03,
        switch=(1e-5, 0.5),
        untunable=0.05,
    ),
}


@dataclass(frozen=True)
class ReadoutTruth:
    """A dot's hidden state at one moment.

    Attributes:
        transition: the plunger voltage (V) at which spin down meets the Fermi energy.
        lever_arm: (eV/V). It is negative for holes.
        thermal_energy, zeeman_energy: (eV).
        tunnel_rate, relaxation_rate: (Hz).
        step: what an empty dot adds to the sensor's current (A).
        noise_density: the sensor's white noise (A per root Hz).
        rate_slope: by how much the logarithm of the tunnel rate rises as the level sinks (1/eV).
        up_ratio: the tunnel rate of spin up, over that of spin down.
    """

    transition: float
    lever_arm: float
    thermal_energy: float
    zeeman_energy: float
    tunnel_rate: float
    relaxation_rate: float
    step: float
    noise_density: float
    rate_slope: float = 0.0
    up_ratio: float = 1.0

    @property
    def tunable(self) -> bool:
        """Whether the dot tunnels slowly enough to be read."""
        return self.tunnel_rate < _UNREADABLE

    def spin(self, controls: Floats, start: Floats, bandwidth: float) -> TrueSpin:
        """Return the spin at each row of controls. There is only one, wherever the episode starts."""
        energy = (self.transition - controls[:, 0]) * self.lever_arm
        return TrueSpin(
            energy=energy,
            zeeman_energy=self.zeeman_energy,
            thermal_energy=self.thermal_energy,
            tunnel_rate=self.rates(energy),
            relaxation_rate=self.relaxation_rate,
            step=self.step,
            noise_density=self.noise_density,
            up_ratio=self.up_ratio,
        )

    def rates(self, energies: Floats) -> Floats:
        """Return the bare tunnel rate (Hz) of spin down, when it lies this far (eV) above the Fermi energy."""
        return self.tunnel_rate * np.exp(np.clip(-self.rate_slope * energies, -_MOST_GATING, _MOST_GATING))


class ReadoutSimulator(SensorSimulator):
    """One spin in a quantum dot, whose plunger `P` stands within 2 mV of the transition that loads it.

    Args:
        rng: a generator or a seed, from which the dot and its noise are drawn.
        difficulty: `easy`, `lab`, `hard` or `wild`.

    Attributes:
        droop_rate: one over the time constant (Hz) of a bias tee in the pulse line. With 0 there is none.
        pulse_delay: how late (s) the pulses show in a shot.
    """

    known_imperfections = (*SENSOR_IMPERFECTIONS, *READOUT_IMPERFECTIONS)
    droop_rate = 0.0
    pulse_delay = 0.0

    def __init__(self, rng: Generator | int | None = None, difficulty: str = "lab") -> None:
        check_difficulty(difficulty)
        super().__init__(_DESCRIPTION, _RACK)
        self._rng = generator = np.random.default_rng(rng)
        self._conditions = conditions = _CONDITIONS[difficulty]
        step = _STEP * generator.uniform(0.5, 1.5) * generator.choice([-1, 1])
        self.dot = dot = ReadoutTruth(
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
        # For each fast trap beside the sensor: its jump (steps), and its bare rate (Hz).
        self._sensor_traps: Floats = np.empty((0, 2))
        if difficulty == "wild":
            self.add_wild_imperfections(generator)

    @property
    def dot(self) -> ReadoutTruth:
        """The fixed parameters, without noise and drift. An imperfection may replace them."""
        return self._dot

    @dot.setter
    def dot(self, dot: ReadoutTruth) -> None:
        self._dot = dot
        zeeman = dot.zeeman_energy / dot.thermal_energy
        self._tunnelling = Tunnelling(np.array([dot.tunnel_rate]), zeeman, dot.relaxation_rate, dot.up_ratio)

    def add_imperfection(self, imperfection: Imperfection, rng: Generator) -> None:
        """Give this chip an imperfection, before it is measured. `rng` draws its details, such as its sign."""
        if isinstance(imperfection, WrongScales):
            self.description = replace(self.description, scales={**_SCALES, **self.description.scales})
        super().add_imperfection(imperfection, rng)

    def add_sensor_trap(self, share: float, rate: float) -> None:
        """Add a trap that moves the sensor by this share of its step, and leaves either state at `rate` (Hz)."""
        self._sensor_traps = np.vstack([self._sensor_traps, [share, 2 * rate]])
        self._states = np.append(self._states, EMPTY)

    def add_level_drift(self, speed: float) -> None:
        """Let the dot's level rise steadily, by `speed` (eV/s)."""
        self._drift[0] += speed

    def use_holes(self) -> None:
        """Mirror the chip, so that a lower voltage loads the dot."""
        if self._dot.lever_arm > 0:
            self.dot = replace(self._dot, transition=-self._dot.transition, lever_arm=-self._dot.lever_arm)
            self.place(-self._position)

    def _trace_noise(self) -> float:
        return self._dot.noise_density * math.sqrt(math.pi / 2 * _DIGITISER.bandwidth)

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
        if self.droop_rate and isinstance(request, Shots):
            offsets = controls[:, 0] - route.setpoints[0, 0]
            controls = controls - _tee_voltage(offsets, durations, request.count, self.droop_rate)[:, np.newaxis]
        events, currents = self._watch(controls, start + starts, durations)
        samples = box_average(events.times, currents, route.integration, route.size)
        if self.pulse_delay and isinstance(request, Shots):
            samples = np.roll(samples, round(self.pulse_delay / route.integration))
        hum = self._hum(start + route.integration * np.arange(0, route.size, _HUM_HELD))
        samples += hum.repeat(_HUM_HELD)[: route.size]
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
        # To the engine, a fast trap is one more level, which always lies at the Fermi energy.
        levels = np.zeros((len(starts), 1 + len(self._sensor_traps)))
        levels[:, 0] = energies
        rates = np.tile(np.append(self._tunnelling.rates, self._sensor_traps[:, 1]), (len(starts), 1))
        if dot.rate_slope:
            rates[:, 0] = dot.rates(energies * dot.thermal_energy)
        events = tunnel(self._rng, self._states, levels, waits, durations, self._tunnelling._replace(rates=rates))
        occupied = self._background + self._flank * np.tanh(past / 0.025) + dot.step * slow[:, 1]
        currents = occupied[events.windows] + dot.step * (1 - (events.charges & 1))
        for bit, jump in enumerate(self._sensor_traps[:, 0], start=1):
            currents += dot.step * jump * (events.charges >> bit & 1)
        return events, currents


def _tee_voltage(offsets: Floats, durations: Floats, count: int, rate: float) -> Floats:
    """Return what a bias tee takes from each window of `count` equal shots, which have played long enough to settle."""
    windows = len(offsets) // count
    kept = np.exp(-rate * durations[:windows])
    # The capacitor's voltage at each window's start, if it were uncharged at the first.
    charged = np.zeros(windows + 1)
    for i in range(windows):
        charged[i + 1] = offsets[i] + (charged[i] - offsets[i]) * kept[i]
    # Once settled, a shot ends with the voltage that it began with.
    left = np.append(1.0, np.cumprod(kept))
    charged += left * charged[-1] / -np.expm1(-rate * durations[:windows].sum())
    return np.tile((charged[:-1] + charged[1:]) / 2, count)
