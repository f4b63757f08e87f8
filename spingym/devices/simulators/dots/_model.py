"""The hidden parameters of a dot array and its sensor, and what the judge may ask of them."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from spingym.scans import Floats

from .charges import Energies, ground_states

# So many cells from its first carrier, a lead is as closed or as open as it gets.
_FAR = 12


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
        heights: factors by which successive peaks differ from `height`, repeated without end.
    """

    gates: Floats
    couplings: Floats
    offset: float
    width: float
    height: float
    stray: Floats | None = None
    stray_coupling: float = 0.0
    heights: Floats | None = None

    def potential(self, controls: Floats, charges: Floats) -> Floats:
        """Return the potential for each row of controls and of charges."""
        potential = controls @ self.gates - charges @ self.couplings + self.offset
        return potential if self.stray is None else potential - self.stray_coupling * np.rint(controls @ self.stray)

    def signal(self, potential: Floats) -> Floats:
        """Return the sum of a Lorentzian peak at every whole number, in closed form."""
        # Once the whole periods are taken off, single precision is enough, and its sine is ten times faster.
        phase = (np.pi * (potential - np.rint(potential))).astype(np.float32)
        peaks = self.height / (1 + (np.sin(phase).astype(float) / math.sinh(math.pi * self.width / 2)) ** 2)
        if self.heights is None:
            return peaks
        return peaks * np.interp(potential, np.arange(len(self.heights)), self.heights, period=len(self.heights))


@dataclass(frozen=True, eq=False)
class Lead:
    """Tunnel rates that rise as a dot fills, from a slow start.

    Attributes:
        first: the rate (Hz) of each dot's first carrier.
        gain: the factor by which each dot's rate rises from one carrier to the next.
    """

    first: Floats
    gain: Floats

    def rates(self, fillings: Floats) -> Floats:
        """Return the rates (Hz) for rows of fillings, which are counted in carriers from each dot's first."""
        return self.first * self.gain ** np.clip(fillings, -_FAR, _FAR)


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
        levels: at [dot, n], the extra cost of adding a carrier to n others, which makes the cells uneven.
        rates_by_filling: lower rates for the first carriers, wherever the gates stand.
        rates_by_voltage: lower rates at low potentials, whichever carrier tunnels.
        back_action: the potential that each carrier on the sensor takes from each dot.
    """

    energies: Energies
    lever_arms: Floats
    offsets: Floats
    rates: Floats
    sensor: Sensor
    fault: str | None = None
    levels: Floats | None = None
    rates_by_filling: Lead | None = None
    rates_by_voltage: Lead | None = None
    back_action: Floats | None = None

    @property
    def dots(self) -> int:
        """The number of dots."""
        return len(self.offsets)

    def potentials(self, controls: Floats) -> Floats:
        """Return the dots' potentials, with no noise or drift."""
        return controls @ self.lever_arms.T + self.offsets

    def ground_states(self, potentials: Floats) -> Floats:
        """Return the occupation of lowest energy for each row of potentials."""
        return ground_states(self.energies.charging, potentials, self.levels)

    def pushed_back(self, controls: Floats, potentials: Floats) -> Floats:
        """Return rows of potentials, less what the sensor's own carriers take from them at these rows of controls."""
        if self.back_action is None:
            return potentials
        carriers: Floats = np.zeros(len(controls))
        # The dots' charges and the sensor's depend weakly on each other, so two rounds settle both.
        for _ in range(2):
            states = self.ground_states(potentials - np.outer(carriers, self.back_action))
            carriers = np.floor(self.sensor.potential(controls, states))
        return potentials - np.outer(carriers, self.back_action)

    def extra_cost(self, present: Floats) -> Floats:
        """Return the extra cost of adding a carrier to each dot, if it holds `present`."""
        if (table := self.levels) is None:
            return np.zeros(self.dots)
        return np.array([np.interp(count, np.arange(len(row)), row) for count, row in zip(present, table, strict=True)])


@cache
def _moves(dots: int) -> Floats:
    return np.array([move for move in itertools.product((-1.0, 0.0, 1.0), repeat=dots) if any(move)])


@dataclass(frozen=True, eq=False)
class DotArrayTruth:
    """A dot array's hidden state. It meets the protocols of all three judges.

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

    @property
    def fault(self) -> str | None:
        """Why the device cannot be tuned, if it cannot."""
        return self.model.fault

    def lever_arms(self, controls: Floats) -> Floats:
        """Return each gate's pull (eV/V) on each dot, one row a dot. It is the same at all controls."""
        return self.model.lever_arms

    def potentials(self, controls: Floats) -> Floats:
        """Return the dots' present potentials at these controls."""
        free = self.model.potentials(controls) + self.history[-1, -self.model.dots :] + self.drift(np.array(self.now))
        return self.model.pushed_back(np.atleast_2d(controls), np.atleast_2d(free)).reshape(free.shape)

    def occupation(self, controls: Floats) -> Floats:
        """Return the ground state at these controls."""
        return self.model.ground_states(self.potentials(controls)[np.newaxis])[0]

    def centre(self, state: Floats, controls: Floats) -> Floats:
        """Return the controls with the plungers moved to the centre of a state's cell, or between such centres."""
        dots = self.model.dots
        moved = controls.copy()
        wanted = self.model.energies.charging @ state + self.model.extra_cost(state - 0.5) - self.potentials(controls)
        moved[:dots] += np.linalg.solve(self.model.lever_arms[:, :dots], wanted)
        return moved

    def margin(self, state: Floats, controls: Floats) -> float:
        """Return the distance to the nearest edge of a state's cell, in cells: 1/2 at its centre, negative outside."""
        charging = self.model.energies.charging
        moves = _moves(self.model.dots)
        moves = moves[(state + moves >= 0).all(axis=1)]
        below = self.model.extra_cost(state - 1)
        above = self.model.extra_cost(state)
        # A move and its reverse each have an edge. The width is the energy between the two.
        widths = ((moves @ charging) * moves).sum(axis=1) + np.abs(moves) @ (above - below)
        from_centre = charging @ state + (above + below) / 2 - self.potentials(controls)
        return float((moves @ from_centre / widths).min() + 0.5)

    def occupations(self, times: Floats) -> Floats:
        """Return the ground state at the DC controls at these lab times. Later than now, the controls stay put."""
        path = np.stack([np.interp(times, self.history[:, 0], column) for column in self.history.T[1:]], axis=1)
        dots = self.model.dots
        potentials = self.model.potentials(path[:, :-dots]) + path[:, -dots:] + self.drift(times)
        return self.model.ground_states(self.model.pushed_back(path[:, :-dots], potentials))

    def arrival(self, controls: Floats) -> float:
        """Return the lab time at which the device first stood at these controls, or nearest to them."""
        distances = np.abs(self.history[:, 1 : -self.model.dots] - controls).max(axis=1)
        return float(self.history[distances.argmin(), 0])
