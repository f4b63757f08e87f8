"""The steady current through two dots in series, from a rate equation over their charge states.

Near one pair of triple points four states matter: no extra charge, one extra charge in either of two molecular
orbitals, and one on each dot. Energies are in eV, and so are rates, as hbar times the rate. Every rate obeys detailed
balance, so no current flows without a bias.
"""

import math
from typing import Any, NamedTuple

import numba
import numpy as np
from scipy.constants import e, hbar

from spingym.scans import Floats

HBAR = hbar / e  # eV s
# The columns of the controls.
LB, MB, RB, LP, RP, BIAS = range(6)

# The Fermi function is within 1e-7 of 0 or 1 beyond this many widths.
_SATURATED = 16.0
# A Lorentzian level of full width G blurs an edge as much as a temperature of pi G / 8.
_LIFETIME_BLUR = math.pi / 8
# A regime with less weight than this adds less than the amplifier's noise.
_NEGLIGIBLE = 1e-4
# A dot grows as its barriers open: its level spacing falls by this share for each e-fold of a barrier's transmission.
_SQUEEZE = 0.04
# That holds for this many e-folds to either side of the working point.
_MOST_SQUEEZE = 4.0

_compiled = numba.njit(cache=True, fastmath=True, error_model="numpy")
_inlined = numba.njit(fastmath=True, error_model="numpy", forceinline=True)


class Constants(NamedTuple):
    """The fields of a `TransportModel` that the current depends on, in a form that numba takes."""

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


@_inlined
def _fermi(energy: float) -> float:
    if energy > _SATURATED:
        return 0.0
    return 1.0 if energy < -_SATURATED else 1 / (1 + math.exp(energy))


@_compiled
def _opacity(c: Constants, barrier: int, left: float, middle: float, right: float) -> float:
    """Return what the barrier gates add to ln(1/T - 1) of a barrier whose transmission is T."""
    opacity = c.gating[barrier, LB] * left + c.gating[barrier, MB] * middle + c.gating[barrier, RB] * right
    opacity -= c.thresholds[barrier]
    # A shoulder: over a stretch of the pinch-off curve, charge that leaves the channel screens the gate.
    return opacity - c.shoulders[barrier, 0] * (math.tanh(opacity - c.shoulders[barrier, 1]) - 1)


@_compiled
def _confinement(c: Constants, dot: int, opacity: float, left: float, middle: float, right: float) -> float:
    """Return the factor on a dot's level spacings, from its barriers' opacity and the disorder that it sits in."""
    exponent = 2 * _SQUEEZE * min(max(opacity - c.working_opacity, -_MOST_SQUEEZE), _MOST_SQUEEZE)
    for wave in c.disorder[dot]:
        exponent += wave[0] * math.cos(wave[1] + wave[2] * left + wave[3] * middle + wave[4] * right)
    return math.exp(exponent)


@_inlined
def _transmission(opacity: float, shunt: float) -> float:
    return shunt + (1 - shunt) / (1 + math.exp(min(opacity, 100.0)))


@_compiled
def transmissions(c: Constants, controls: Floats) -> Floats:
    """Return the transmission of the three barriers, from 0 to 1, for each row of controls."""
    result = np.empty((len(controls), 3))
    for i, at in enumerate(controls):
        for k in range(3):
            opacity = _opacity(c, k, at[LB], at[MB], at[RB]) + c.gating[k, LP] * at[LP] + c.gating[k, RP] * at[RP]
            result[i, k] = _transmission(opacity, c.shunts[k])
    return result


@_inlined
def merged_energies(left: float, right: float, mutual: float, transmission: Any) -> tuple[Any, Any, Any]:
    """Return both charging energies and the mutual one. As the middle barrier opens, they become those of one dot."""
    merged = left * right / (left + right)
    share = transmission * (2 - transmission)
    return left + share * (merged - left), right + share * (merged - right), mutual + share * (merged - mutual)


@_inlined
def _single_dot(level: float, bias: float, width: float, first: float, second: float) -> float:
    """Return the rate through one level between two barriers."""
    window = _fermi((level - bias / 2) / width) - _fermi((level + bias / 2) / width)
    return window * first * second / (first + second)


@_inlined
def _four_states(
    upper: float, lower: float, mutual: float, bias: float, width: float, leads: tuple[float, float], mixing: float,
    down: float, up: float,
) -> float:  # fmt: skip
    """Return the steady rate from the first lead to the second.

    The `upper` orbital lies in the dot beside the first lead, except for a share `mixing`, and the `lower` one the
    other way round. `down` and `up` are the rates between them. The share is what carries cotunnelling: a charge
    leaves for the far lead through the other dot, whose own level may be far outside the bias window.
    """
    near_1 = leads[0] * (1 - mixing)
    far_1 = leads[0] * mixing
    near_2 = leads[1] * (1 - mixing)
    far_2 = leads[1] * mixing
    upper_total = near_1 + far_2
    lower_total = far_1 + near_2
    half = bias / 2
    steep = 1 / width
    # Rates into an orbital from the first lead, and from both: with the other orbital empty, then with it full.
    u1 = near_1 * _fermi((upper - half) * steep)
    l1 = far_1 * _fermi((lower - half) * steep)
    u = u1 + far_2 * _fermi((upper + half) * steep)
    low = l1 + near_2 * _fermi((lower + half) * steep)
    upper, lower = upper + mutual, lower + mutual
    uu1 = near_1 * _fermi((upper - half) * steep)
    ll1 = far_1 * _fermi((lower - half) * steep)
    uu = uu1 + far_2 * _fermi((upper + half) * steep)
    ll = ll1 + near_2 * _fermi((lower + half) * steep)
    u_out = max(upper_total - u, 0.0)
    l_out = max(lower_total - low, 0.0)
    uu_out = max(upper_total - uu, 0.0)
    ll_out = max(lower_total - ll, 0.0)
    # Eliminate the empty and the full state. What is left has two states, and needs no division to solve.
    filling = u + low + 1e-30
    emptying = uu_out + ll_out + 1e-30
    to_lower = down * filling * emptying + u_out * low * emptying + ll * uu_out * filling
    to_upper = up * filling * emptying + l_out * u * emptying + uu * ll_out * filling
    p_upper = to_upper * filling * emptying
    p_lower = to_lower * filling * emptying
    p_empty = (u_out * to_upper + l_out * to_lower) * emptying
    p_full = (ll * to_upper + uu * to_lower) * filling
    entering = p_empty * (u1 + l1) + p_lower * uu1 + p_upper * ll1
    leaving = p_upper * (near_1 - u1) + p_lower * (far_1 - l1) + p_full * (near_1 - uu1 + far_1 - ll1)
    return (entering - leaving) / (p_upper + p_lower + p_empty + p_full + 1e-300)


@_inlined
def _double_dot(
    level_l: float, level_r: float, mutual: float, bias: float, width: float, rates: tuple[float, float, float],
    material: tuple[float, float, float], levels: Floats, strengths: Floats, cell: int, squeeze: float,
) -> float:  # fmt: skip
    """Return the steady rate from left to right. The dots' levels are counted from the middle of their pair."""
    rate_l, rate_m, rate_r = rates
    dephasing, spacing, inelastic = material
    detuning = level_l - level_r
    coupling2 = rate_m * spacing / (2 * math.pi)
    splitting = math.sqrt(detuning**2 + 4 * coupling2)
    # Dephasing and the drain limit how far the orbitals mix. With that, the base line is Stoof and Nazarov's.
    drain = rate_r if bias > 0 else rate_l
    line = dephasing + drain / 2
    spread = detuning**2 + line**2
    mixing = 0.5 * (1 - math.sqrt(spread / (spread + 4 * coupling2)))

    # A charge moves downhill into the ground state or an excited state of the other dot, or emits a phonon.
    downhill = 1 if detuning > 0 else 0
    resonant = strengths[downhill, cell, 0] * dephasing / spread
    open_levels = strengths[downhill, cell, 0]
    for k in range(1, levels.shape[2]):
        beyond = abs(detuning) - squeeze * levels[downhill, cell, k]
        resonant += strengths[downhill, cell, k] * line / (beyond**2 + line**2)
        open_levels += strengths[downhill, cell, k] * min(max(0.5 + beyond / (4 * line), 0.0), 1.0)
    down = rate_m * (resonant * spacing / math.pi + inelastic * open_levels)
    up = down * math.exp(-splitting / width) if splitting < _SATURATED * width else 0.0

    mean = (level_l + level_r - mutual) / 2
    side = 2 * downhill - 1
    leads = (rate_l, rate_r) if downhill else (rate_r, rate_l)
    upper, lower = mean + splitting / 2, mean - splitting / 2
    return side * _four_states(upper, lower, mutual, side * bias, width, leads, mixing, down, up)


@_inlined
def _edge_width(thermal_energy: float, rate_l: float, rate_r: float) -> float:
    return math.sqrt(thermal_energy**2 + _LIFETIME_BLUR**2 * (rate_l**2 + rate_r**2))


@_compiled
def pair_flows(
    places: Floats, rates: Floats, mutual: float, thermal_energy: float, material: Floats, levels: Floats,
    strengths: Floats,
) -> Floats:  # fmt: skip
    """Return the rate through one pair with fixed barriers. Energies, and rates times hbar, share any one unit.

    Args:
        places: (n, 3), the left dot's level, the right dot's, and the bias.
        rates: of the left, middle and right barrier.
        mutual: the mutual charging energy.
        thermal_energy: kT of the leads.
        material: the dephasing, the level spacing and the inelastic share, as in a `TransportModel`.
        levels, strengths: (2, 1, states), likewise.

    Returns:
        One rate for each place.
    """
    width = _edge_width(thermal_energy, rates[0], rates[2])
    flows = np.empty(len(places))
    for i in range(len(places)):
        flows[i] = _double_dot(
            places[i, 0], places[i, 1], mutual, places[i, 2], width, (rates[0], rates[1], rates[2]),
            (material[0], material[1], material[2]), levels, strengths, 0, 1.0,
        )  # fmt: skip
    return flows


@_compiled
def currents(c: Constants, controls: Floats, charges: Floats) -> Floats:
    """Return the current (A) for each row of controls. `charges` (e) adds to what the gates induce on each dot."""
    result = np.empty(len(controls))
    gating = c.gating
    induced = c.induced
    levels = c.levels
    strengths = c.strengths
    shunt_l, shunt_m, shunt_r = c.shunts
    charging_l, charging_r = c.charging
    offset_l, offset_r = c.charge_offsets
    left = middle = right = 1e9
    opacity_l = opacity_m = opacity_r = squeeze_l = squeeze_r = base_l = base_r = 0.0
    for i in range(len(controls)):
        lp = controls[i, LP]
        rp = controls[i, RP]
        bias = controls[i, BIAS]
        # Most scans sweep only the plungers.
        if controls[i, LB] != left or controls[i, MB] != middle or controls[i, RB] != right:
            left = controls[i, LB]
            middle = controls[i, MB]
            right = controls[i, RB]
            opacity_l = _opacity(c, LB, left, middle, right)
            opacity_m = _opacity(c, MB, left, middle, right)
            opacity_r = _opacity(c, RB, left, middle, right)
            squeeze_l = _confinement(c, 0, (opacity_l + opacity_m) / 2, left, middle, right)
            squeeze_r = _confinement(c, 1, (opacity_r + opacity_m) / 2, left, middle, right)
            base_l = offset_l + induced[0, LB] * left + induced[0, MB] * middle + induced[0, RB] * right
            base_r = offset_r + induced[1, LB] * left + induced[1, MB] * middle + induced[1, RB] * right
        t_l = _transmission(opacity_l + gating[LB, LP] * lp + gating[LB, RP] * rp, shunt_l)
        t_m = _transmission(opacity_m + gating[MB, LP] * lp + gating[MB, RP] * rp, shunt_m)
        t_r = _transmission(opacity_r + gating[RB, LP] * lp + gating[RB, RP] * rp, shunt_r)
        attempt = c.attempt_energy / (2 * math.pi)
        rate_l = attempt * t_l
        rate_m = attempt * t_m
        rate_r = attempt * t_r

        # The nearest pair of triple points, and each dot's level from that pair's middle.
        n_l = base_l + induced[0, LP] * lp + induced[0, RP] * rp + charges[i, 0]
        n_r = base_r + induced[1, LP] * lp + induced[1, RP] * rp + charges[i, 1]
        cell_l = math.floor(n_l)
        cell_r = math.floor(n_r)
        x, y = n_l - cell_l - 0.5, n_r - cell_r - 0.5
        e_l, e_r, mutual = merged_energies(charging_l, charging_r, c.mutual, t_m)
        level_l = -e_l * x - mutual * y
        level_r = -mutual * x - e_r * y
        width = _edge_width(c.thermal_energy, rate_l, rate_r)

        # Only the dot that a charge moves into shows its excited states.
        downhill = 1 if level_l > level_r else 0
        squeeze, cell = (squeeze_r, cell_r) if downhill else (squeeze_l, cell_l)
        cell &= levels.shape[1] - 1
        flow = _double_dot(
            level_l, level_r, mutual, bias, width, (rate_l, rate_m, rate_r), (c.dephasing, c.spacing, c.inelastic),
            levels, strengths, cell, squeeze,
        )  # fmt: skip

        # A dot behind an open barrier is part of the lead. That leaves one dot, or with two open barriers, none.
        open_l = t_l**2
        open_m = t_m**2
        open_r = t_r**2
        both = (1 - open_l) * (1 - open_r)
        only_r = open_l * (1 - open_m) * (1 - open_r)
        only_l = open_r * (1 - open_m) * (1 - open_l)
        flow *= both
        if only_r > _NEGLIGIBLE:
            flow += only_r * _single_dot(-e_r * y, bias, width, rate_m, rate_r)
        if only_l > _NEGLIGIBLE:
            flow += only_l * _single_dot(-e_l * x, bias, width, rate_l, rate_m)
        no_dot = 1 - both - only_l - only_r
        if no_dot > _NEGLIGIBLE:
            flow += no_dot * bias / (2 * math.pi * (1 / t_l + 1 / t_m + 1 / t_r - 2 + c.series_resistance))
        result[i] = flow * (e / HBAR)
    return result
