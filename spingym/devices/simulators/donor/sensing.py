"""What the donor device and the readout dot share: a charge sensor behind real wiring, and its imperfections."""

import math
from abc import abstractmethod
from dataclasses import replace
from functools import partial
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from spingym.errors import InputError
from spingym.scans import Floats

from ..._route import Route
from ...requests import Request
from ..base import Simulator
from ..imperfection import Imperfection
from ..ranges import log_uniform

# A trap beside the sensor leaves either of its states at a rate in this range (Hz).
_TRAP_RATES = (100.0, 1000.0)
# The two mains frequencies (Hz) of the world.
_MAINS = (50.0, 60.0)


class SensorSimulator(Simulator):
    """A simulator whose charge sensor watches single carriers tunnel.

    Attributes:
        fast_line_gain: what reaches the chip of each volt that is asked of a fast line.
    """

    fast_line_gain = 1.0
    # How long (s) each reading of the present request is averaged.
    _integration = 0.0

    def acquire(self, request: Request, route: Route) -> Floats:
        """Answer a request and charge it to the clock."""
        self._integration = route.integration
        if route.offsets is not None and self.fast_line_gain != 1:
            route = replace(route, offsets=self.fast_line_gain * route.offsets)
        return super().acquire(request, route)

    def add_hum(self, size: float, frequency: float) -> None:
        """Add a sine wave of this frequency (Hz), whose amplitude is `size` times the noise of a trace."""
        self.add_distortion(partial(self._with_hum, size * self._trace_noise(), frequency))

    def _with_hum(self, amplitude: float, frequency: float, values: Floats, times: Floats, signal: str) -> Floats:
        turns = frequency * (times + self._integration / 2)
        turns -= np.floor(turns)
        # Within one turn single precision is ample, and its sine is ten times as fast.
        wave = np.sin(2 * np.pi * turns.astype(np.float32))
        return values + float(amplitude * np.sinc(frequency * self._integration)) * wave

    @abstractmethod
    def add_sensor_trap(self, share: float, rate: float) -> None:
        """Add a trap that moves the sensor by this share of its step, and leaves either state at `rate` (Hz)."""

    @abstractmethod
    def add_level_drift(self, speed: float) -> None:
        """Let the carriers' levels rise steadily, by `speed` (eV/s)."""

    @abstractmethod
    def use_holes(self) -> None:
        """Mirror the chip, so that negative voltages do what positive ones do for electrons."""

    @abstractmethod
    def _trace_noise(self) -> float:
        """Return the standard deviation (A) of a trace's white noise."""


def either_sign(rng: Generator) -> float:
    """Return 1 or -1."""
    return float(rng.choice([-1.0, 1.0]))


def _amplified(gain: float, offset: float, values: Floats, times: Floats, signal: str) -> Floats:
    return gain * values + offset


class BoundedImperfection(Imperfection):
    """An imperfection whose size makes sense only within the range `allowed`."""

    allowed: ClassVar[tuple[float, float]] = (0.0, math.inf)

    def __post_init__(self) -> None:
        super().__post_init__()
        low, high = self.allowed
        if not low <= self.size <= high:
            wanted = f"from {low:g} to {high:g}" if math.isfinite(high) else f"at least {low:g}"
            raise InputError(f"The size of the imperfection {self.name} must be {wanted}, not {self.size:g}.")


class FastSensorTrap(BoundedImperfection):
    """A charge trap switches the sensor at 0.1 to 1 kHz, whatever the gates do.

    The size is its jump, as a share of the sensor's step. 20 to 40% is assumed.
    """

    name = "sensor_trap"
    largest = 0.4
    wild = (0.2, 0.4)

    def apply(self, simulator: SensorSimulator, rng: Generator) -> None:
        """Put the trap beside this simulator's sensor."""
        simulator.add_sensor_trap(self.size * either_sign(rng), log_uniform(rng, *_TRAP_RATES))


class HoleCarriers(BoundedImperfection):
    """The carriers are holes, so negative voltages open the channel and load them. The description does not say so.

    Any size above 0 means holes.
    """

    name = "holes"
    largest = 1.0
    wild = (1.0, 1.0)

    def apply(self, simulator: SensorSimulator, rng: Generator) -> None:
        """Mirror this simulator's gates."""
        if self.size:
            simulator.use_holes()


class SensorOffset(BoundedImperfection):
    """The amplifier reads a current when none flows.

    The size is that current (A), of either sign. The measured map `drl_map1` has -189 pA.
    """

    name = "current_offset"
    unit = "A"
    largest = 2e-10

    def apply(self, simulator: SensorSimulator, rng: Generator) -> None:
        """Add the offset to every reading."""
        simulator.add_distortion(partial(_amplified, 1.0, self.size * either_sign(rng)))


class InvertingAmplifier(BoundedImperfection):
    """The amplifier inverts, as most current amplifiers do, so that Coulomb peaks are dips.

    Any size above 0 inverts.
    """

    name = "inverted_amplifier"
    largest = 1.0
    wild = (1.0, 1.0)

    def apply(self, simulator: SensorSimulator, rng: Generator) -> None:
        """Change the sign of every reading."""
        if self.size:
            simulator.add_distortion(partial(_amplified, -1.0, 0.0))


class SensorHum(BoundedImperfection):
    """A ground loop adds 50 or 60 Hz to the sensor's current.

    The size is the amplitude, in standard deviations of a trace's white noise. Up to 1.5 is assumed.
    """

    name = "hum"
    largest = 1.5

    def apply(self, simulator: SensorSimulator, rng: Generator) -> None:
        """Add the hum to every reading."""
        simulator.add_hum(self.size, float(rng.choice(_MAINS)))


class FastLineError(BoundedImperfection):
    """The attenuation of the fast lines is misjudged, so a feature lies elsewhere at DC than in a fast map.

    The size is the share by which they are too strong or too weak. Up to 12%, which is 1 dB, is assumed.
    """

    name = "fast_line_error"
    largest = 0.12
    allowed = (0.0, 0.9)

    def apply(self, simulator: SensorSimulator, rng: Generator) -> None:
        """Scale what this simulator's fast lines deliver."""
        simulator.fast_line_gain *= 1 + self.size * either_sign(rng)


class LevelDrift(BoundedImperfection):
    """The chip still settles, so the carriers' levels drift steadily.

    The size is the speed (eV/s), of either sign. Up to 0.4 µeV/s is assumed, which is kT in half a minute.
    """

    name = "level_drift"
    unit = "eV/s"
    largest = 4e-7

    def apply(self, simulator: SensorSimulator, rng: Generator) -> None:
        """Let this simulator's levels drift."""
        simulator.add_level_drift(self.size * either_sign(rng))


SENSOR_IMPERFECTIONS = (
    FastSensorTrap,
    HoleCarriers,
    SensorOffset,
    InvertingAmplifier,
    SensorHum,
    FastLineError,
    LevelDrift,
)
