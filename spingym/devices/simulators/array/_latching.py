"""How the charges of a row lag behind equilibrium, where inner dots load through their neighbours.

The equilibrium is the dot array's. Energies are in eV.
"""

import math

import numba
import numpy as np
from numpy.random import Generator
from scipy.constants import physical_constants

from spingym.scans import Floats

from ..dots.charges import _SETTLED, _move_cost, _prepare

# In eV s, since energies are in eV.
_HBAR = physical_constants["reduced Planck constant in eV s"][0]
# A hop between neighbours has the golden-rule rate t^2 / (hbar w), for a level of this assumed width w (eV).
_LEVEL_WIDTH = 1e-5
# After this many mean waiting times a carrier has surely tunnelled, and no random number is drawn.
_SURELY = 20.0

_compiled = numba.njit(cache=True, error_model="numpy")


@_compiled
def _hop_rate(coupling: float) -> float:
    return coupling**2 / (_HBAR * _LEVEL_WIDTH)


@_compiled
def reservoir_rate(
    charging: Floats,
    levels: Floats | None,
    state: Floats,
    force: Floats,
    couplings: Floats,
    leads: Floats,
    dot: int,
    sign: float,
) -> float:
    """Return the rate (Hz) at which a dot takes a carrier from the reservoirs (`sign` 1), or gives one back (-1).

    Each dot on the way passes the share t^2 / (t^2 + cost^2), where the cost is that of borrowing one of its levels.
    Either the carrier goes ahead, through a level of the same kind, or the dot on the way moves first and is refilled.
    Only in the second case can the energy that `dot` gains pay for the move. No carrier passes faster than it
    can hop. `force` is K.n - mu.
    """
    gained = max(-_move_cost(charging, levels, state, force, dot, sign), 0.0)
    total = 0.0
    for side in range(2):
        rate = leads[side]
        for other in range(dot if side == 0 else len(state) - 1 - dot):
            between = other if side == 0 else len(state) - 1 - other
            adding = _move_cost(charging, levels, state, force, between, 1.0)
            removing = _move_cost(charging, levels, state, force, between, -1.0) if state[between] > 0 else math.inf
            cost = min(adding, removing - gained) if sign > 0 else min(adding - gained, removing)
            coupling = couplings[between - side]
            rate = min(rate * coupling**2 / (coupling**2 + max(cost, 0.0) ** 2), _hop_rate(coupling))
        total += rate
    return total


@_compiled
def _happens(rng: Generator, mean_count: float) -> bool:
    return mean_count > _SURELY or rng.standard_exponential() < mean_count


@_compiled
def latch_through_row(
    rng: Generator,
    charging: Floats,
    levels: Floats | None,
    gain: float,
    potentials: Floats,
    couplings: Floats,
    leads: Floats,
    seconds: Floats,
    charges: Floats,
    held: Floats,
) -> Floats:
    """Delay a path of equilibrium `charges` in place, and leave `held` at its end.

    Before each row, the carriers have `seconds` to tunnel. `leads` are the two leads' rates (Hz) for a first carrier.
    """
    dots = len(held)
    state = np.zeros(dots)
    force = np.zeros(dots)
    for row in range(len(charges)):
        for link in range(dots - 1):
            here = held[link] - charges[row, link]
            there = held[link + 1] - charges[row, link + 1]
            if here * there < 0 and _happens(rng, _hop_rate(couplings[row, link]) * seconds[row]):
                traded = math.copysign(min(abs(here), abs(there)), here)
                held[link] -= traded
                held[link + 1] += traded
        for dot in range(dots):
            lacking = charges[row, dot] - held[dot]
            if abs(lacking) > _SETTLED:
                for other in range(dots):
                    state[other] = np.rint(held[other])
                # The carrier that tunnels joins or leaves this many others.
                others = math.floor(held[dot] + _SETTLED) if lacking > 0 else math.ceil(held[dot] - _SETTLED) - 1
                others = max(others, 0)
                state[dot] = others + (lacking < 0)
                _prepare(charging, state, potentials, row, force)
                sign = math.copysign(1.0, lacking)
                rate = reservoir_rate(charging, levels, state, force, couplings[row], leads[row], dot, sign)
                if not _happens(rng, rate * gain ** (2 * others) * seconds[row]):
                    charges[row, dot] = held[dot]
            held[dot] = charges[row, dot]
    return charges
