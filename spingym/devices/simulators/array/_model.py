"""The hidden parameters of an accumulation-mode array: the dot array's model, with barriers and a resonator."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from spingym.scans import Floats

from ..dots._model import DotArrayModel

# The channel under a plunger is half open when its potential is this many charging energies: at the second carrier.
_HALF_OPEN = 1.5
# There its transmission changes by a factor of e in this many charging energies.
_PLUNGER_WIDTH = 0.3
# The largest swing of the sensor's conductance that its barriers can give, which scales the signal to its `height`.
_BEST_SWING = 0.28
# A gate is never counted as more closed or more open than this many factors of e, so that exponentials stay finite.
_FAR = 200.0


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
        response = 1 / (1 + 2j * self.quality * (frequencies / self.frequency - 1))
        return np.exp(1j * self.phase) * (self.background - (self.depth * self.background - signal) * response)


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

    def couplings(self, controls: Floats) -> Floats:
        """Return each pair's tunnel coupling (eV) with two carriers in it. Merged dots reach a charging energy."""
        openings = self.barriers.openings(self.on_chip(controls))[..., 1:-1]
        return np.minimum(self.energies.tunnel * np.exp(openings / 2), np.diag(self.energies.charging).min())

    def lead_transmissions(self, controls: Floats) -> Floats:
        """Return the transmission from each end dot to its ohmic contact."""
        voltages = self.on_chip(controls)
        return expit(self.barriers.openings(voltages)[..., [0, -1]]) * expit(self.reservoirs.openings(voltages))

    def current(self, controls: Floats) -> Floats:
        """Return the current (A) along the row. Its constrictions add as resistors do, each by (1 - T) / T."""
        voltages = self.on_chip(controls)
        fillings = self.potentials(controls) / np.diag(self.energies.charging)
        plungers = np.clip((fillings - _HALF_OPEN) / _PLUNGER_WIDTH, -_FAR, _FAR)
        openings = np.hstack((self.barriers.openings(voltages), self.reservoirs.openings(voltages), plungers))
        return self.open_current / (1 + np.exp(-openings).sum(axis=1))

    def sensor_conductance(self, controls: Floats, potential: Floats) -> Floats:
        """Return the sensor's conductance as a share of an open channel's, at its `potential` (periods).

        Coulomb blockade needs both barriers to be opaque, so the peaks fade as either one opens.
        """
        resistances = np.exp(-self.sensor_channel.openings(self.on_chip(controls)))
        blockade = 1 - 1 / (1 + np.minimum(resistances[:, 0], resistances[:, 2])) ** 2
        peaks = self.sensor.signal(potential) / self.sensor.height
        return (1 - blockade * (1 - peaks)) / (1 + resistances.sum(axis=1))

    def reflection(self, controls: Floats, conductance: Floats) -> np.ndarray:
        """Return I + iQ (V). The last control is the rf frequency."""
        return self.resonator.reflection(controls[:, -1], conductance * self.sensor.height / _BEST_SWING)
