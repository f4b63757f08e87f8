"""The electrostatics of donors beside a single-electron transistor (SET), with no noise and no time."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numba
import numpy as np

from spingym.scans import Floats

# The gates of Severin et al.: top gate, barriers, plunger, and the front and back donor gates, left and right.
GATES = ("TG", "LB", "RB", "PL", "DFL", "DFR", "DBL", "DBR")
# The place of each control in arrays over controls.
TG, LB, RB, PL, DFL, DFR, DBL, DBR, BIAS = range(9)

# Coulomb blockade needs both barriers to be more resistive than this, in units of the open channel's resistance.
_OPAQUE = 1.0
# The spin relaxation rate (Hz) of a phosphorus donor's electron near 1 T.
RELAXATION = 0.5
# Gates speed a donor up to this rate (Hz) at most. Every rack is blind long before, and events cost time to simulate.
_FASTEST = 1e6
# 1 / cosh^2 falls to one half at this argument.
_HALF_WIDTH = 0.8814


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
        polarity: 1 where positive voltages attract carriers, and -1 for holes. The arrays above carry this sign.
        barrier_dots: charge induced on a stray dot under each barrier by each control (e/V); one row each.
        barrier_dot_depth: the share of the current that each of those blocks at its worst.
        peak_places: how far each Coulomb peak lies from its even place, in periods. The list repeats.
        peak_heights: the factor on each peak's height.
        bias_offset: what the amplifier adds to the bias (V).
        saturation: one over the bias (1/V) at which the current levels off.
        charging_energy: of the island (eV). Times a donor's shift, it is what a carrier there adds to that level.
        rate_slopes: how the logarithm of each donor's rate changes with each control (1/V); one row a donor.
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
    polarity: float = 1.0
    barrier_dots: Floats | None = None
    barrier_dot_depth: float = 0.0
    peak_places: Floats | None = None
    peak_heights: Floats | None = None
    bias_offset: float = 0.0
    saturation: float = 0.0
    charging_energy: float = 0.0
    rate_slopes: Floats | None = None

    @cached_property
    def shift_by_charge(self) -> Floats:
        """The peaks' total shift for each set of loaded donors, indexed by one bit a donor."""
        donors = np.arange(len(self.shifts))
        return ((np.arange(2 ** len(donors))[:, np.newaxis] >> donors) & 1) @ self.shifts

    def energies(self, controls: Floats) -> Floats:
        """Return each donor's spin-down level above the Fermi energy (eV), for each row of controls."""
        energies = self.levels - (controls - self.reference) @ self.lever_arms.T
        if self.charging_energy:
            energies += self.charging_energy * self.shifts * self._excess_carriers(controls)
        return energies

    def _excess_carriers(self, controls: Floats) -> Floats:
        """Return the island's carriers less its induced charge, as each donor feels them at its transition.

        The island gains a carrier between the peak of the empty donor and that of the loaded one. How the other donors
        shift those peaks is left out.
        """
        past_peak = self.island_charge(controls)[..., np.newaxis] % 1
        gained = np.minimum(past_peak / np.maximum(self.shifts, 1e-9), 1.0)
        return gained - past_peak - (1 - self.shifts) / 2

    def rates(self, controls: Floats) -> Floats:
        """Return each donor's bare tunnel rate (Hz): for each row of controls, if the gates change it."""
        if self.rate_slopes is None:
            return self.tunnel_rates
        return np.minimum(self.tunnel_rates * np.exp((controls - self.reference) @ self.rate_slopes.T), _FASTEST)

    def mirrored(self) -> Self:
        """Return the same device for the opposite carriers: every gate acts with the other sign."""
        signs = np.append(np.full(BIAS, -1.0), 1.0)
        names = ("reference", "gating", "island", "stray_dot", "lever_arms", "barrier_dots", "rate_slopes")
        arrays = {name: array * signs for name in names if (array := getattr(self, name)) is not None}
        return replace(self, polarity=-self.polarity, **arrays)

    def island_charge(self, controls: Floats) -> Floats:
        """Return the charge induced on the island with all donors empty. Peaks lie at whole numbers."""
        return (controls - self.reference) @ self.island + self.island_offset

    def envelope(self, controls: Floats, trapped: Floats) -> tuple[Floats, Floats]:
        """Return the current on a peak (A), and the share of it that is blockaded between peaks.

        `trapped` has a row of the three threshold shifts (V) for each row of controls.
        """
        above = controls @ self.gating.T - self.thresholds - trapped
        transmission, blockade = _series(above, self.widths, self.shoulders, self.shunts)
        bias = controls[:, BIAS] + self.bias_offset
        if self.saturation:
            bias = np.tanh(self.saturation * bias) / self.saturation
        current = self.conductance * bias * transmission
        if self.barrier_dots is not None:
            current *= np.prod(1 - self.barrier_dot_depth * np.sin(np.pi * controls @ self.barrier_dots.T) ** 2, axis=1)
        if self.stray_depth:
            current *= 1 - self.stray_depth * np.sin(np.pi * (controls @ self.stray_dot)) ** 2
        return current, blockade

    def current(self, peak: Floats, blockade: Floats, charge: Floats) -> Floats:
        """Return the SET's current (A) from its envelope and the charge induced on its island."""
        if self.peak_places is None or self.peak_heights is None:
            return _coulomb_peaks(peak, blockade, charge, self.peak_width)
        shape = np.zeros(np.shape(charge))
        for number in (np.floor(charge), np.floor(charge) + 1):
            index = number.astype(int) % len(self.peak_places)
            distance = (charge - number - self.peak_places[index]) * (2 * _HALF_WIDTH / self.peak_width)
            shape += self.peak_heights[index] / np.cosh(distance) ** 2
        return peak * (1 - blockade * (1 - shape))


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
    shape = np.cosh((charge - np.rint(charge)) * (2 * _HALF_WIDTH / width)) ** -2
    return peak * (1 - blockade * (1 - shape))
