"""A donor device's hidden state, and what the judges need of any such state."""

import math
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from spingym.scans import Floats

from ..readout.truth import TrueSpin
from ._model import RELAXATION, DonorModel


@runtime_checkable
class DonorTruthProtocol(Protocol):
    """What the judge of `DonorBalance` and `DonorTuneUp` asks of a simulator's `truth`.

    `controls` is one value (V) for each control, in the description's order. Each method returns one number a donor.
    """

    @property
    def noise(self) -> float:
        """The standard deviation of a trace's white noise, in the signal's unit."""

    @property
    def tunable(self) -> bool:
        """Whether the goal can be met on this device at all."""

    def occupations(self, controls: Floats) -> Floats:
        """Return the probability that each donor holds a carrier."""

    def steps(self, controls: Floats) -> Floats:
        """Return by how much the signal changes when each donor alone changes its charge."""

    def switching_rates(self, controls: Floats) -> Floats:
        """Return the rate (Hz) at which each donor would leave either state, if it were balanced here."""


@dataclass(frozen=True, eq=False)
class DonorTruth:
    """A donor device's hidden state at one moment.

    Attributes:
        model: its fixed parameters.
        level_offsets: what noise and drift now add to each donor's level (eV).
        island_offset: what they add to the island's charge (e).
        trapped: the three threshold shifts (V).
        noise: the standard deviation of a trace's white noise (A).
    """

    model: DonorModel
    level_offsets: Floats
    island_offset: float
    trapped: Floats
    noise: float

    @property
    def tunable(self) -> bool:
        """Whether the device is free of faults."""
        return self.model.fault is None

    def switching_rates(self, controls: Floats) -> Floats:
        """Return the rate (Hz) at which each donor would leave either state at balance: half its bare rate."""
        return self.model.rates(controls) / 2

    def spin(self, controls: Floats, start: Floats, bandwidth: float) -> TrueSpin:
        """Return, at each row of controls, the spin of the donor that is nearest its transition at `start`."""
        model = self.model
        donor = np.argmin(np.abs(model.energies(start) + self.level_offsets))
        return TrueSpin(
            energy=(model.energies(controls) + self.level_offsets)[:, donor],
            zeeman_energy=model.zeeman_energy,
            thermal_energy=model.thermal_energy,
            tunnel_rate=model.rates(controls)[..., donor],
            relaxation_rate=RELAXATION,
            step=np.array([self.steps(row)[donor] for row in controls]),
            # A first-order filter passes the noise of pi / 2 times its bandwidth.
            noise_density=self.noise / math.sqrt(math.pi / 2 * bandwidth),
        )

    def occupations(self, controls: Floats) -> Floats:
        """Return the probability that each donor holds an electron."""
        kt = self.model.thermal_energy
        weight = np.exp(-np.clip((self.model.energies(controls) + self.level_offsets) / kt, -200, 200))
        weight *= 1 + np.exp(-self.model.zeeman_energy / kt)
        return weight / (1 + weight)

    def steps(self, controls: Floats) -> Floats:
        """Return by how much (A) the current changes when each donor alone changes its charge."""
        loaded: NDArray[np.bool_] = self.occupations(controls) > 0.5
        shifts = self.model.shifts
        charge = self.model.island_charge(controls) + self.island_offset - loaded @ shifts
        charges = np.append(charge + np.where(loaded, shifts, -shifts), charge)
        peak, blockade = self.model.envelope(controls[np.newaxis], self.trapped)
        currents = self.model.current(peak, blockade, charges)
        return np.abs(currents[:-1] - currents[-1])
