"""The electrostatics of donors beside a single-electron transistor (SET), with no noise and no time."""

from dataclasses import dataclass
from functools import cached_property

import numba
import numpy as np
from numpy.typing import NDArray

from spingym.scans import Floats

GATES = ("TG", "LB", "RB", "PL", "DFL", "DFR", "DBL", "DBR")
TG, LB, RB, PL, DFL, DFR, DBL, DBR, BIAS = range(9)

# Coulomb blockade needs both barriers to be more resistive than this, in units of the open channel's resistance.
_OPAQUE = 1.0


@dataclass(frozen=True, eq=False)
class DonorModel:
    """One donor device. Arrays over controls follow the order TG, LB, RB, PL, DFL, DFR, DBL, DBR, bias.

    Attributes:
        reference: a working point (V) of the SET, from which energies and charges count.
        conductance: of the open channel (S).
        gating: how each control acts on the channel and on the left and right barrier; one row each.
        thresholds: the values of those three sums (V) at which each has the open channel's resistance.
        widths: the voltage (V) over which each of their resistances falls by a factor of e.
        shoulders: for each barrier, a further resistance (of the open channel's), and how far above the threshold
            (V) it clears.
        hysteresis: the most by which trapped charge shifts each of the three thresholds (V).
        shunts: for each barrier, the conductance (of the open channel's) that no voltage can close.
        island: charge induced on the SET's island by each control (e/V).
        island_offset: that charge at the reference point (e).
        peak_width: the Coulomb peaks' full width at half maximum, in periods.
        stray_dot: charge induced on a stray dot in series by each control (e/V).
        stray_depth: the share of the current that the stray dot blocks at its worst.
        lever_arms: one row a donor (eV/V).
        levels: each donor's spin-down level above the Fermi energy at the reference point (eV).
        tunnel_rates: each donor's bare rate (Hz).
        shifts: how far loading each donor moves the Coulomb peaks, in periods.
        thermal_energy: kT of the electrons (eV).
        zeeman_energy: (eV).
        fault: why the device cannot be tuned, or None.
    """

    reference: Floats
    conductance: float
    gating: Floats
    thresholds: Floats
    widths: Floats
    shoulders: Floats
    hysteresis: Floats
    shunts: Floats
    island: Floats
    island_offset: float
    peak_width: float
    stray_dot: Floats
    stray_depth: float
    lever_arms: Floats
    levels: Floats
    tunnel_rates: Floats
    shifts: Floats
    thermal_energy: float
    zeeman_energy: float
    fault: str | None = None

    @cached_property
    def shift_by_charge(self) -> Floats:
        """The peaks' total shift for each set of loaded donors, indexed by one bit a donor."""
        donors = np.arange(len(self.shifts))
        return ((np.arange(2 ** len(donors))[:, np.newaxis] >> donors) & 1) @ self.shifts

    def energies(self, controls: Floats) -> Floats:
        """Return each donor's spin-down level above the Fermi energy (eV), for each row of controls."""
        return self.levels - (controls - self.reference) @ self.lever_arms.T

    def island_charge(self, controls: Floats) -> Floats:
        """Return the charge induced on the island with all donors empty. Peaks lie at whole numbers."""
        return (controls - self.reference) @ self.island + self.island_offset

    def envelope(self, controls: Floats, trapped: Floats) -> tuple[Floats, Floats]:
        """Return the current on a peak (A), and the share of it that is blockaded between peaks.

        `trapped` has a row of the three threshold shifts (V) for each row of controls.
        """
        above = controls @ self.gating.T - self.thresholds - trapped
        transmission, blockade = _series(above, self.widths, self.shoulders, self.shunts)
        current = self.conductance * controls[:, BIAS] * transmission
        if self.stray_depth:
            current *= 1 - self.stray_depth * np.sin(np.pi * (controls @ self.stray_dot)) ** 2
        return current, blockade

    def current(self, peak: Floats, blockade: Floats, charge: Floats) -> Floats:
        """Return the SET's current (A) from its envelope and the charge induced on its island."""
        return _coulomb_peaks(peak, blockade, charge, self.peak_width)


@numba.njit(cache=True)
def _series(above: Floats, widths: Floats, shoulders: Floats, shunts: Floats) -> tuple[Floats, Floats]:
    transmission = np.empty(len(above))
    blockade = np.ones(len(above))
    for i in range(len(above)):
        total = 1 + np.exp(min(-above[i, 0] / widths[0], 60.0))
        for side in range(2):
            voltage = above[i, side + 1]
            width = widths[side + 1]
            resistance = np.exp(min(-voltage / width, 60.0))
            resistance += shoulders[side, 0] / (1 + np.exp(min((voltage - shoulders[side, 1]) / width, 60.0)))
            resistance /= 1 + shunts[side] * resistance
            total += resistance
            blockade[i] *= resistance**3 / (resistance**3 + _OPAQUE**3)
        transmission[i] = 1 / total
    return transmission, blockade


@numba.njit(cache=True)
def _coulomb_peaks(peak: Floats, blockade: Floats, charge: Floats, width: float) -> Floats:
    # 1 / cosh^2 falls to one half at 0.8814.
    shape = np.cosh((charge - np.rint(charge)) * (2 * 0.8814 / width)) ** -2
    return peak * (1 - blockade * (1 - shape))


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
