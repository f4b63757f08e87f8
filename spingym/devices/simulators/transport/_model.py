"""The parameters of one transport double dot, and what follows from them without time or noise."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numba
import numpy as np
from numpy.typing import ArrayLike, NDArray

from spingym.scans import Floats

from .rate_equation import BIAS, HBAR, LP, MB, RP, Constants, currents, merged_energies, transmissions

GATES = ("LB", "MB", "RB", "LP", "RP")
Regime = Literal["open", "single dot", "double dot", "pinched off"]

# A barrier that transmits more than this no longer confines a charge.
_OPEN_TRANSMISSION = 0.5
# Through a barrier slower than this (1/s), less than 1 pA flows.
_PINCHED_RATE = 6e6
# Just short of half a cell (e), so that a charge stays in the cell of its own transition.
_CELL_EDGE = 0.499
# The columns of `traps` after the five couplings and the offset hold the charge on each dot.
TRAP_CHARGES = slice(6, 8)
# The last one holds the dwell time.
TRAP_DWELL = 8


@dataclass(frozen=True, eq=False)
class TransportModel:
    """Two dots in series between two leads. Controls are in the order LB, MB, RB, LP, RP, bias, and energies in eV.

    A barrier's opacity is ln(1/T - 1), for a transmission T. A positive bias drives a positive current from left to
    right. Methods take one row of controls, or many.

    Attributes:
        gating: (3, 5), the opacity that each gate adds to each barrier, per volt.
        thresholds: (3,), minus each barrier's opacity with every gate at 0 V.
        shunts: (3,), the transmission that a barrier keeps however far it is closed.
        shoulders: (3, 2), the height and the place of a shoulder in each pinch-off curve, both as opacities.
        attempt_energy: h times the tunnel rate of a fully open barrier.
        working_opacity: the opacity at which `levels` hold. Dots shrink as their barriers close.
        series_resistance: of leads and wiring, in h/e².
        induced: (2, 5), the charge (e) that each gate induces on each dot, per volt.
        charge_offsets: (2,), the induced charge (e) at 0 V.
        charging: (2,), the charging energies.
        mutual: the mutual charging energy, with the middle barrier closed.
        thermal_energy: kT of the leads.
        dephasing: the half width that phonons and fast charge noise give to a resonance between the dots.
        spacing: the mean level spacing. The tunnel coupling t follows from t² = ħ Γ spacing / 2π.
        levels: (2, charges, states), each dot's ground and excited states. `charges` is a power of two, and repeats.
        strengths: (2, charges, states), how strongly each of those couples to the other dot.
        inelastic: the rate of phonon emission into one state, as a share of the middle barrier's rate.
        disorder: (2, waves, 5), how each dot's spacings ripple with the barriers: size, phase, and radians per volt.
        stray_dot: (5,), the charge (e) per volt on a stray dot in a lead.
        stray_depth: the share of the current that the stray dot can block.
        traps: (traps, 9), each charge trap's five couplings (1/V) and its offset, then the charge (e) that it induces
            on each dot, and its dwell time (s). A trap switches to and fro where couplings and offset sum to under ±1.
        fault: why the device cannot be tuned, or None.
        cell_widths: (2, charges), the induced charge (e) from each transition to the next. None is an even lattice.
        brightness: (charges, charges), a factor on the current of each pair, or None.
        lead_resonances: (2, 3), how each lead's density of states ripples with its dot's level: the share of the
            current, the radians for each e of induced charge, and the phase. Or None.
    """

    gating: Floats
    thresholds: Floats
    shunts: Floats
    shoulders: Floats
    attempt_energy: float
    working_opacity: float
    series_resistance: float
    induced: Floats
    charge_offsets: Floats
    charging: Floats
    mutual: float
    thermal_energy: float
    dephasing: float
    spacing: float
    levels: Floats
    strengths: Floats
    inelastic: float
    disorder: Floats
    stray_dot: Floats
    stray_depth: float
    traps: Floats
    fault: str | None = None
    cell_widths: Floats | None = None
    brightness: Floats | None = None
    lead_resonances: Floats | None = None

    @cached_property
    def _constants(self) -> Constants:
        values = (getattr(self, name) for name in Constants._fields)
        return Constants._make(np.ascontiguousarray(v, float) if np.ndim(v) else float(v) for v in values)

    @property
    def _open_rate(self) -> float:
        return self.attempt_energy / (2 * math.pi * HBAR)

    def rates(self, controls: Floats) -> Floats:
        """Return the tunnel rates (1/s) of the left, middle and right barrier.

        The middle one is the rate from dot to dot, averaged over one level spacing of detuning.
        """
        rates = self._open_rate * transmissions(self._constants, _rows(controls))
        return rates.reshape(*np.shape(controls)[:-1], 3)

    def tunnel_coupling(self, controls: Floats) -> Floats:
        """Return the coupling t (eV) of the two ground states, which repel by 2t."""
        return np.sqrt(HBAR * self.rates(controls)[..., MB] * self.spacing / (2 * math.pi))

    def regime(self, controls: Floats) -> Regime:
        """Say what the barriers make of the channel at one point."""
        rates = self.rates(controls)
        if rates.min() < _PINCHED_RATE:
            return "pinched off"
        closed = np.count_nonzero(rates < _OPEN_TRANSMISSION * self._open_rate)
        return "double dot" if closed == 3 else "single dot" if closed == 2 else "open"

    def current(self, controls: Floats, charges: ArrayLike = 0.0) -> Floats:
        """Return the current (A). `charges` (e) adds to what the gates induce on the two dots."""
        rows = _rows(controls)
        stray = self.added_charges(rows, charges)
        current = currents(self._constants, rows, stray)
        if self.brightness is not None:
            left, right = np.floor(self._gate_charge(rows) + stray).astype(int).T % len(self.brightness)
            current *= self.brightness[left, right]
        if self.lead_resonances is not None:
            share, wave_number, phase = self.lead_resonances.T
            current *= (1 + share * np.sin(wave_number * ((self._gate_charge(rows) + stray) % 1) + phase)).prod(axis=1)
        if self.stray_depth:
            current *= 1 - self.stray_depth * np.sin(np.pi * (rows[:, :BIAS] @ self.stray_dot)) ** 2
        return current.reshape(np.shape(controls)[:-1])

    def induced_charge(self, controls: Floats) -> Floats:
        """Return the charge (e) that the gates induce on each dot. Its whole part names the nearest pair."""
        return self._on_even_lattice(self._gate_charge(controls))

    def added_charges(self, rows: Floats, charges: ArrayLike) -> Floats:
        """Return what stray `charges` (e) and an uneven lattice add to the gates' charge, for each row of controls."""
        added = np.empty((len(rows), 2))
        added[:] = charges
        if self.cell_widths is None:
            return added
        from_gates = self._gate_charge(rows)
        return self._on_even_lattice(from_gates + added) - from_gates

    def trap_levels(self, controls: Floats) -> Floats:
        """Return each trap's level: it is empty below -1, full above 1, and switches in between."""
        return controls[..., :BIAS] @ self.traps[:, :BIAS].T + self.traps[:, BIAS]

    def on_pair(self, controls: Floats, pair: NDArray[np.floating], detuning: ArrayLike, along: float = 0.0) -> Floats:
        """Return the controls with the plungers moved to a place in one pair of bias triangles.

        Args:
            controls: the barriers and the bias to keep.
            pair: the whole part of the charge on each dot.
            detuning: as a share of the bias: 0 on the base line and 1 at the tips.
            along: the place along the base: -1 and 1 in the middle of either triangle, and 0 between them.
        """
        transmission = self.rates(controls)[..., MB] / self._open_rate
        left, right, mutual = merged_energies.py_func(self.charging[0], self.charging[1], self.mutual, transmission)
        half = np.asarray(detuning) * controls[..., BIAS] / 2
        level_l = along * mutual / 2 + half
        level_r = along * mutual / 2 - half
        offsets = np.stack((mutual * level_r - right * level_l, mutual * level_l - left * level_r), axis=-1)
        determinant = np.expand_dims(left * right - mutual**2, -1)
        # Dots that have merged into one have no detuning, and so stay in the middle of the pair.
        from_middle = offsets / np.where(determinant > 0, determinant, np.inf)
        missing = self._transition(pair) + from_middle - self._gate_charge(controls)
        moved = np.array(np.broadcast_to(controls, (*missing.shape[:-1], controls.shape[-1])))
        moved[..., [LP, RP]] += missing @ np.linalg.inv(self.induced[:, [LP, RP]]).T
        return moved

    def with_rates(self, controls: Floats, rates: ArrayLike) -> Floats:
        """Return the controls with the barrier gates moved to where the barriers have these rates (1/s)."""
        moved = np.array(controls, dtype=float)
        wanted = self._opacities(np.asarray(rates, dtype=float))
        # Shoulders only ever flatten a pinch-off curve, so steps that ignore them never overshoot.
        moved[:LP] = np.linalg.solve(
            self.gating[:, :LP], wanted + self.thresholds - self.gating[:, LP:] @ moved[LP:BIAS]
        )
        for _ in range(100):
            error = wanted - self._opacities(self.rates(moved))
            if np.abs(error).max() < 1e-9:
                break
            moved[:LP] += np.linalg.solve(self.gating[:, :LP], error)
        return moved

    def _gate_charge(self, controls: Floats) -> Floats:
        return controls[..., :BIAS] @ self.induced.T + self.charge_offsets

    def _transition(self, pair: NDArray[np.floating]) -> Floats:
        """Return the gates' charge (e) in the middle of a pair. A fraction of a charge is carried over."""
        if self.cell_widths is None:
            return np.asarray(pair + 0.5, dtype=float)
        whole = np.round(pair).astype(int)
        repeats, index = np.divmod(whole, self.cell_widths.shape[1])
        before = np.cumsum(self.cell_widths, axis=1) - self.cell_widths
        return pair - whole + 0.5 + repeats * self.cell_widths.sum(axis=1) + before[[0, 1], index]

    def _on_even_lattice(self, charge: Floats) -> Floats:
        """Return the charge that lies as far from the same transition on an even lattice. Triangles keep their size."""
        if self.cell_widths is None:
            return charge
        return _evened(_rows(charge), self.cell_widths).reshape(charge.shape)

    def _opacities(self, rates: Floats) -> Floats:
        return np.log(np.maximum(self._open_rate / rates - 1, 1e-9))


@numba.njit(cache=True)
def _evened(charges: Floats, widths: Floats) -> Floats:
    """Move each row of two charges (e) from the lattice of these cell widths to an even one."""
    evened = np.empty_like(charges)
    for dot in range(2):
        ends = np.cumsum(widths[dot])
        halfway = ends - widths[dot] / 2
        transitions = np.append(0.0, ends)
        for i in range(len(charges)):
            repeats, rest = divmod(charges[i, dot] - 0.5, ends[-1])
            nearest = np.searchsorted(halfway, rest)
            beside = min(max(rest - transitions[nearest], -_CELL_EDGE), _CELL_EDGE)
            evened[i, dot] = repeats * len(ends) + nearest + 0.5 + beside
    return evened


def _rows(controls: Floats) -> Floats:
    return np.ascontiguousarray(controls, dtype=float).reshape(-1, np.shape(controls)[-1])
