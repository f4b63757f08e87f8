"""The hidden parameters of an accumulation-mode array: the dot array's model, with barriers and a resonator."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spingym.scans import Floats

from ..dots._model import DotArrayModel

# The channel under a plunger is half open when its potential is this many charging energies: at the second carrier.
_HALF_OPEN = 1.5
# There its transmission changes by a factor of e in this many charging energies.
_PLUNGER_WIDTH = 0.3
# The largest swing of the sensor's conductance that its barriers can give, which scales the signal to its `height`.
_BEST_SWING = 0.28
# A gate is never counted as more closed or more open than this many factors of e, so that exponentials stay finite.
_FAR = 80.0


@dataclass(frozen=True, eq=False)
class Constrictions:
    """Places where gates pinch a channel. Each passes the share 1 / (1 + exp(-opening)) of the carriers.

    Attributes:
        pulls: the opening that a volt on each control adds, one row a constriction.
        offsets: the openings at 0 V.
    """

    pulls: Floats
    offsets: Floats

    def openings(self, controls: Floats) -> Floats:
        """Return the openings for each row of controls."""
        return np.clip(controls @ self.pulls.T + self.offsets, -_FAR, _FAR)


class Passages(NamedTuple):
    """How open the chip is, with one row for each row of controls.

    Attributes:
        couplings: each pair's tunnel coupling (eV) with two carriers in it. Merged dots reach a charging energy.
        leads: the transmission from each end dot to its ohmic contact.
        sensor: the resistances of the sensor's three constrictions, each (1 - T) / T.
    """

    couplings: Floats
    leads: Floats
    sensor: Floats


@dataclass(frozen=True)
class Resonator:
    """The sensor's tank circuit, seen in reflection.

    Attributes:
        frequency: of its resonance (Hz).
        quality: its loaded quality factor.
        phase: by which the cables turn I and Q (rad).
        background: the reflected voltage far from resonance (V).
        depth: the share of that which is absorbed on resonance, with the sensor closed.
    """

    frequency: float
    quality: float
    phase: float
    background: float
    depth: float

    def reflection(self, frequencies: Floats, signal: Floats) -> np.ndarray:
        """Return I + iQ (V), for a sensor that changes the reflection on resonance by `signal` (V)."""
        # Few requests sweep the frequency, and complex division is slow.
        frequencies = frequencies[:1] if (frequencies == frequencies[0]).all() else frequencies
        turned = np.exp(1j * self.phase)
        response = turned / (1 + 2j * self.quality * (frequencies / self.frequency - 1))
        return self.background * (turned - self.depth * response) + signal * response


@dataclass(frozen=True, eq=False, kw_only=True)
class ArrayModel(DotArrayModel):
    """A row of dots between two reservoirs. The controls are the plungers, then the barriers, then the rest.

    A tunnel coupling is an amplitude, so it goes as exp(opening / 2), while a lead's rate goes as the transmission.
    `energies.tunnel` holds each coupling at zero opening with two carriers in the pair, and `rates` each open lead's.

    Attributes:
        barriers: those of the row, from the first lead to the last.
        reservoirs: the channels under the two reservoir gates.
        sensor_channel: the sensor's first barrier, the channel under its plunger, and its second barrier.
        filling_gain: the factor by which each further carrier raises a tunnelling amplitude.
        open_current: through an open channel (A), at the rack's fixed bias.
        resonator: the sensor's tank circuit.
        stuck: a control that is not connected, and the voltage at which its gate floats.
        leak: a control that leaks, and its resistance (ohm).
    """

    barriers: Constrictions
    reservoirs: Constrictions
    sensor_channel: Constrictions
    filling_gain: float
    open_current: float
    resonator: Resonator
    stuck: tuple[int, float] | None = None
    leak: tuple[int, float] | None = None

    def on_chip(self, controls: Floats) -> Floats:
        """Return the voltages that reach the gates."""
        if self.stuck is None:
            return controls
        voltages = np.array(controls)
        voltages[..., self.stuck[0]] = self.stuck[1]
        return voltages

    def potentials(self, controls: Floats) -> Floats:
        """Return the dots' potentials (eV), with no noise or drift."""
        return super().potentials(self.on_chip(controls))

    @cached_property
    def _exponents(self) -> tuple[Floats, Floats]:
        """The pulls and offsets of the logarithms of the couplings, then of the leads' and the sensor's resistances."""
        pulls, offsets = (
            np.concatenate((barriers[1:-1] / 2, -barriers[[0, -1]], -reservoirs, -sensor))
            for barriers, reservoirs, sensor in (
                (self.barriers.pulls, self.reservoirs.pulls, self.sensor_channel.pulls),
                (self.barriers.offsets, self.reservoirs.offsets, self.sensor_channel.offsets),
            )
        )
        offsets[: self.dots - 1] += np.log(self.energies.tunnel)
        return pulls, offsets[:, np.newaxis]

    def passages(self, controls: Floats) -> Passages:
        """Return how open the chip is for each row of controls."""
        pulls, offsets = self._exponents
        exponents = pulls @ self.on_chip(controls).T
        exponents += offsets
        # Single precision is enough for a transmission, and its exponential is several times faster.
        factors = np.exp(exponents.astype(np.float32).clip(-_FAR, _FAR)).astype(float)
        couplings, barriers, reservoirs, sensor = np.split(factors, self.dots - 1 + np.array([0, 2, 4]))
        couplings = np.minimum(couplings, np.diag(self.energies.charging).min())
        return Passages(couplings.T, (1 / ((1 + barriers) * (1 + reservoirs))).T, sensor.T)

    def couplings(self, controls: Floats) -> Floats:
        """Return each pair's tunnel coupling (eV) with two carriers in it. Merged dots reach a charging energy."""
        openings = self.barriers.openings(self.on_chip(controls))[..., 1:-1]
        return np.minimum(self.energies.tunnel * np.exp(openings / 2), np.diag(self.energies.charging).min())

    def current(self, controls: Floats) -> Floats:
        """Return the current (A) along the row. Its constrictions add as resistors do, each by (1 - T) / T."""
        voltages = self.on_chip(controls)
        fillings = self.potentials(controls) / np.diag(self.energies.charging)
        plungers = np.clip((fillings - _HALF_OPEN) / _PLUNGER_WIDTH, -_FAR, _FAR)
        openings = np.hstack((self.barriers.openings(voltages), self.reservoirs.openings(voltages), plungers))
        return self.open_current / (1 + np.exp(-openings).sum(axis=1))

    def sensor_conductance(self, resistances: Floats, potential: Floats) -> Floats:
        """Return the sensor's conductance as a share of an open channel's, at its `potential` (periods).

        The `resistances` are those of `passages`. Coulomb blockade needs both barriers to be opaque, so the peaks fade
        as either one opens.
        """
        first, middle, last = resistances.T
        blockade = 1 - 1 / (1 + np.minimum(first, last)) ** 2
        peaks = self.sensor.signal(potential) / self.sensor.height
        return (1 - blockade * (1 - peaks)) / (1 + first + middle + last)

    def reflection(self, controls: Floats, conductance: Floats) -> np.ndarray:
        """Return I + iQ (V). The last control is the rf frequency."""
        return self.resonator.reflection(controls[:, -1], conductance * self.sensor.height / _BEST_SWING)
