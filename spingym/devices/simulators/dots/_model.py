"""The hidden parameters of a dot array and its sensor, and what the judge may ask of them."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from spingym.scans import Floats

from .charges import Energies, ground_states


@dataclass(frozen=True, eq=False)
class Sensor:
    """A sensing dot. Its potential is counted in Coulomb periods, with a peak at every whole number.

    Attributes:
        gates: periods per volt on each gate.
        couplings: periods by which one carrier on each dot pushes it back.
        offset: its potential at 0 V, with every dot empty.
        width: of a peak at half its height, in periods.
        height: of a peak (V, after demodulation).
        stray: a stray dot's pull on each gate (carriers per volt), and `stray_coupling` its push (periods).
    """

    gates: Floats
    couplings: Floats
    offset: float
    width: float
    height: float
    stray: Floats | None = None
    stray_coupling: float = 0.0

    def potential(self, controls: Floats, charges: Floats) -> Floats:
        """Return the potential for each row of controls and of charges."""
        potential = controls @ self.gates - charges @ self.couplings + self.offset
        return potential if self.stray is None else potential - self.stray_coupling * np.rint(controls @ self.stray)

    def signal(self, potential: Floats) -> Floats:
        """Return the sum of a Lorentzian peak at every whole number, in closed form."""
        # Once the whole periods are taken off, single precision is enough, and its sine is ten times faster.
        phase = (np.pi * (potential - np.rint(potential))).astype(np.float32)
        return self.height / (1 + (np.sin(phase).astype(float) / math.sinh(math.pi * self.width / 2)) ** 2)


@dataclass(frozen=True, eq=False)
class DotArrayModel:
    """A row of dots in the constant-capacitance model. Energies are in eV.

    Attributes:
        energies: the charging matrix, which is the inverse of QArray's `cdd`; tunnel couplings; and kT.
        lever_arms: one row a dot and one column a gate (eV/V), negative for holes. The plungers come first.
        offsets: each dot's potential at 0 V.
        rates: at which each dot exchanges carriers with its reservoir (Hz).
        sensor: the charge sensor.
        fault: why the device cannot be tuned, if it cannot.
    """

    energies: Energies
    lever_arms: Floats
    offsets: Floats
    rates: Floats
    sensor: Sensor
    fault: str | None = None

    @property
    def dots(self) -> int:
        """The number of dots."""
        return len(self.offsets)

    def potentials(self, controls: Floats) -> Floats:
        """Return the dots' potentials, with no noise or drift."""
        return controls @ self.lever_arms.T + self.offsets


@cache
def _moves(dots: int) -> Floats:
    return np.array([move for move in itertools.product((-1.0, 0.0, 1.0), repeat=dots) if any(move)])


@dataclass(frozen=True, eq=False)
class DotArrayTruth:
    """A dot array's hidden state.

    Attributes:
        model: its parameters.
        drift: gives the dots' drift (eV) at any lab times.
        history: one row a moment, up to now: the lab time, the DC controls, and the noise on each dot's potential.
    """

    model: DotArrayModel
    drift: Callable[[Floats], Floats]
    history: Floats

    @property
    def now(self) -> float:
        """The lab time."""
        return float(self.history[-1, 0])

    def potentials(self, controls: Floats) -> Floats:
        """Return the dots' present potentials at these controls."""
        return self.model.potentials(controls) + self.history[-1, -self.model.dots :] + self.drift(np.array(self.now))

    def occupation(self, controls: Floats) -> Floats:
        """Return the ground state at these controls."""
        return ground_states(self.model.energies.charging, self.potentials(controls)[np.newaxis])[0]

    def centre(self, state: Floats, controls: Floats) -> Floats:
        """Return the controls with the plungers moved to where the potentials are K.state: the centre of a cell."""
        dots = self.model.dots
        moved = controls.copy()
        wanted = self.model.energies.charging @ state - self.potentials(controls)
        moved[:dots] += np.linalg.solve(self.model.lever_arms[:, :dots], wanted)
        return moved

    def margin(self, state: Floats, controls: Floats) -> float:
        """Return the distance to the nearest edge of a state's cell, in cells: 1/2 at its centre, negative outside."""
        charging = self.model.energies.charging
        moves = _moves(self.model.dots)
        moves = moves[(state + moves >= 0).all(axis=1)]
        widths = ((moves @ charging) * moves).sum(axis=1)
        return float((moves @ (charging @ state - self.potentials(controls)) / widths).min() + 0.5)

    def occupations(self, times: Floats) -> Floats:
        """Return the ground state at the DC controls at these lab times. Later than now, the controls stay put."""
        path = np.stack([np.interp(times, self.history[:, 0], column) for column in self.history.T[1:]], axis=1)
        dots = self.model.dots
        potentials = self.model.potentials(path[:, :-dots]) + path[:, -dots:] + self.drift(times)
        return ground_states(self.model.energies.charging, potentials)

    def arrival(self, controls: Floats) -> float:
        """Return the lab time at which the device first stood at these controls, or nearest to them."""
        distances = np.abs(self.history[:, 1 : -self.model.dots] - controls).max(axis=1)
        return float(self.history[distances.argmin(), 0])
