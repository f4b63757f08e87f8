"""The charges of a dot array along a path: ground states, thermal and tunnel rounding, and latching.

The energy of the occupation n is n.K.n / 2 - n.mu, for the charging matrix K and the dots' potentials mu.
Where cells are uneven, `levels[dot, n]` is what it costs on top of that to add a carrier to n others. Its last column
holds for all further carriers.
"""

import math
from typing import NamedTuple

import numba
import numpy as np
from numpy.random import Generator

from spingym.scans import Floats

# A state this many kT above the lowest holds under 0.01% of the weight.
_FROZEN = 10.0
# A gain (as a share of the charging energy) that is only rounding, and must not start a cycle between equal states.
_TIE = 1e-12
# A dot whose mean charge is this near to equilibrium has nothing to wait for.
_SETTLED = 1e-3
# A state that is this many kT lower has all the weight, and its exponential is still finite.
_OVERWHELMING = 100.0
# With this many carriers in a pair, its dots have merged whatever their barrier does.
_MOST_CARRIERS = 60

# With no check for division by zero, numba drops its reference counting from the inner loops.
_compiled = numba.njit(cache=True, error_model="numpy", forceinline=True)


class Energies(NamedTuple):
    """The charging matrix, each neighbouring pair's tunnel coupling, and kT, all in one unit of energy."""

    charging: Floats
    tunnel: Floats
    thermal: float


@_compiled
def _level(levels: Floats | None, dot: int, present: float) -> float:
    """Return the extra cost of adding a carrier to a dot that holds `present`. With None, numba drops the look-up."""
    if levels is None:
        return 0.0
    return levels[dot, min(max(int(present), 0), levels.shape[1] - 1)]


@_compiled
def _move_cost(charging: Floats, levels: Floats | None, state: Floats, force: Floats, dot: int, sign: float) -> float:
    """Return the energy that it takes to add a carrier to a dot (`sign` 1), or to remove one (-1)."""
    return charging[dot, dot] / 2 + sign * (force[dot] + _level(levels, dot, state[dot] + (sign - 1) / 2))


@_compiled
def _add(charging: Floats, state: Floats, force: Floats, dot: int, count: float) -> None:
    """Add carriers to a dot, and keep `force`, which is K.n - mu, up to date."""
    state[dot] += count
    for k in range(len(state)):
        force[k] += count * charging[dot, k]


@_compiled
def _improve(
    charging: Floats, levels: Floats | None, state: Floats, force: Floats, dots: Floats, signs: Floats, count: int
) -> bool:
    """Make the best combination of the listed one-carrier moves, and say whether it lowered the energy."""
    best = 0
    lowest = -_TIE * charging[0, 0]
    for subset in range(1, 1 << count):
        cost = 0.0
        for a in range(count):
            if subset >> a & 1:
                i = int(dots[a])
                cost += _move_cost(charging, levels, state, force, i, signs[a])
                for b in range(a):
                    if subset >> b & 1:
                        # Adding a carrier and removing it again is no move, though uneven levels may promise a gain.
                        cost += math.inf if dots[b] == i else signs[a] * signs[b] * charging[i, int(dots[b])]
        if cost < lowest:
            best = subset
            lowest = cost
    for a in range(count):
        if best >> a & 1:
            _add(charging, state, force, int(dots[a]), signs[a])
    return best != 0


@_compiled
def _settle(
    charging: Floats, levels: Floats | None, reach: Floats, state: Floats, force: Floats, dots: Floats, signs: Floats
) -> None:
    """Take `state` to the ground state.

    A dot can be part of the best joint move only if its own move costs less than the others can give back, which is
    `reach`. Few dots are that close to a transition, so all their combinations can be tried.
    """
    while True:
        count = 0
        moved = False
        adds = False
        removes = False
        for i in range(len(state)):
            adding = _move_cost(charging, levels, state, force, i, 1.0)
            removing = _move_cost(charging, levels, state, force, i, -1.0) if state[i] > 0 else math.inf
            if min(adding, removing) < -_TIE * charging[i, i]:
                _add(charging, state, force, i, 1.0 if adding < removing else -1.0)
                moved = True
                continue
            if adding < reach[i]:
                dots[count] = i
                signs[count] = 1.0
                count += 1
                adds = True
            if removing < reach[i]:
                dots[count] = i
                signs[count] = -1.0
                count += 1
                removes = True
        # Carriers repel each other, so a joint move gains only if it both adds and removes.
        if not moved and not (adds and removes and _improve(charging, levels, state, force, dots, signs, count)):
            return


@_compiled
def _hybridise(
    charging: Floats, levels: Floats | None, tunnel: Floats, thermal: float, state: Floats, force: Floats, mean: Floats
) -> float:
    """Mix a state with those one hop away, as two-level systems. Fill `mean`, and return the change in energy."""
    lowering = 0.0
    for i in range(len(state)):
        mean[i] = state[i]
    for link in range(len(tunnel)):
        base = (charging[link, link] + charging[link + 1, link + 1]) / 2 - charging[link, link + 1]
        for side in range(2):
            source = link + side
            sink = link + 1 - side
            if state[source] > 0:
                detuning = base + force[sink] - force[source]
                detuning += _level(levels, sink, state[sink]) - _level(levels, source, state[source] - 1)
                gap = math.sqrt(detuning * detuning + 4 * tunnel[link] * tunnel[link]) + 1e-300
                polarisation = detuning / gap
                if gap < _FROZEN * thermal:
                    polarisation *= math.tanh(gap / (2 * thermal))
                mean[source] -= (1 - polarisation) / 2
                mean[sink] += (1 - polarisation) / 2
                lowering += (detuning - gap) / 2
    return lowering


@_compiled
def _prepare(charging: Floats, state: Floats, potentials: Floats, row: int, force: Floats) -> None:
    for i in range(len(state)):
        total = -potentials[row, i]
        for k in range(len(state)):
            total += charging[i, k] * state[k]
        force[i] = total


@_compiled
def ground_states(charging: Floats, potentials: Floats, levels: Floats | None = None) -> Floats:
    """Return the occupation of lowest energy for each row of potentials."""
    size = len(charging)
    reach = charging.sum(axis=1) - np.diag(charging)
    state = np.zeros(size)
    force = np.zeros(size)
    dots = np.zeros(2 * size)
    signs = np.zeros(2 * size)
    states = np.empty((len(potentials), size))
    for row in range(len(potentials)):
        _prepare(charging, state, potentials, row, force)
        _settle(charging, levels, reach, state, force, dots, signs)
        for i in range(size):
            states[row, i] = state[i]
    return states


@_compiled
def _equilibrium(
    charging: Floats,
    tunnel: Floats,
    thermal: float,
    levels: Floats | None,
    potentials: Floats,
    given: Floats | None,
    couplings: Floats | None,
    gain: float,
) -> Floats:
    size = len(charging)
    reach = charging.sum(axis=1) - np.diag(charging)
    state = np.zeros(size)
    force = np.zeros(size)
    dots = np.zeros(2 * size)
    signs = np.zeros(2 * size)
    mean = np.zeros(size)
    other = np.zeros(size)
    tunnel = tunnel.copy()
    strongest = tunnel.max()
    factors = gain ** (np.maximum(np.arange(_MOST_CARRIERS + 1.0), 1.0) - 2)
    charges = np.empty((len(potentials), size))
    for row in range(len(potentials)):
        if given is None:
            _prepare(charging, state, potentials, row, force)
            _settle(charging, levels, reach, state, force, dots, signs)
        else:
            state[:] = given[row]
            _prepare(charging, state, potentials, row, force)
        if couplings is not None:
            strongest = 0.0
            for link in range(size - 1):
                factor = factors[min(int(state[link] + state[link + 1]), _MOST_CARRIERS)]
                couplings[row, link] = tunnel[link] = min(couplings[row, link] * factor, charging[link, link])
                strongest = max(strongest, tunnel[link])
        energy = _hybridise(charging, levels, tunnel, thermal, state, force, mean)
        total = 1.0
        for side in range(2):
            sign = 1.0 - 2 * side
            dot = -1
            cost = _FROZEN * thermal + 2 * strongest
            for i in range(size):
                if state[i] + sign >= 0 and _move_cost(charging, levels, state, force, i, sign) < cost:
                    dot = i
                    cost = _move_cost(charging, levels, state, force, i, sign)
            if dot >= 0:
                _add(charging, state, force, dot, sign)
                cost += _hybridise(charging, levels, tunnel, thermal, state, force, other) - energy
                _add(charging, state, force, dot, -sign)
                weight = math.exp(min(-cost / max(thermal, 1e-300), _OVERWHELMING))
                total += weight
                for i in range(size):
                    mean[i] += (other[i] - mean[i]) * weight / total
        for i in range(size):
            charges[row, i] = mean[i]
    return charges


def equilibrium(
    energies: Energies,
    potentials: Floats,
    levels: Floats | None = None,
    states: Floats | None = None,
    couplings: Floats | None = None,
    gain: float = 1.0,
) -> Floats:
    """Return each dot's mean charge for each row of potentials.

    The ground state and the best states with one carrier more and one fewer are each rounded by tunnelling between
    neighbours, and then weighed by Boltzmann's law. `states` are the ground states, if another solver found them.

    Where barriers move, `couplings` has a row for each row of potentials, in place of `energies.tunnel`. They are given
    for two carriers in each pair, and each further one multiplies them by `gain`, in place.
    """
    return _equilibrium(*energies, levels, potentials, states, couplings, gain)


@_compiled
def _trade(charges: Floats, row: int, held: Floats) -> None:
    """Let each dot that holds too much pass it to a neighbour that holds too little."""
    for i in range(len(held) - 1):
        here = held[i] - charges[row, i]
        there = held[i + 1] - charges[row, i + 1]
        if here * there < 0:
            traded = math.copysign(min(abs(here), abs(there)), here)
            held[i] -= traded
            held[i + 1] += traded


@_compiled
def latch(rng: Generator, charges: Floats, held: Floats, rates: Floats, seconds: Floats) -> Floats:
    """Delay a path of equilibrium charges in place, and leave `held` at its end.

    Neighbours trade charge at once. A dot reaches its reservoir at its own rate, in the `seconds` before each reading.
    """
    size = len(held)
    waiting = np.array([rng.standard_exponential() for _ in range(size)])
    for row in range(len(charges)):
        _trade(charges, row, held)
        for i in range(size):
            # Waiting times have no memory, so the clock need only run while there is something to wait for.
            if abs(held[i] - charges[row, i]) > _SETTLED:
                waiting[i] -= rates[i] * seconds[row]
                if waiting[i] > 0:
                    charges[row, i] = held[i]
                    continue
                waiting[i] = rng.standard_exponential()
            held[i] = charges[row, i]
    return charges


@_compiled
def latch_by_carrier(
    rng: Generator, charges: Floats, held: Floats, rates: Floats, ceilings: Floats, seconds: Floats
) -> Floats:
    """Do as `latch` does, where carriers tunnel one at a time and each at its own rate.

    `rates[dot, n]` is that (Hz) of the carrier that joins n others, and the last column holds for all further ones.
    `ceilings[row, dot]` is the highest rate that the dot's lead allows at each reading.
    """
    for row in range(len(charges)):
        _trade(charges, row, held)
        for i in range(len(held)):
            left = seconds[row]
            wanted = charges[row, i]
            while abs(held[i] - wanted) > _SETTLED:
                if wanted > held[i]:
                    others = math.floor(held[i] + _SETTLED)
                    after = min(others + 1.0, wanted)
                else:
                    others = math.ceil(held[i] - _SETTLED) - 1
                    after = max(float(others), wanted)
                left -= rng.standard_exponential() / min(_level(rates, i, others), ceilings[row, i])
                if left < 0:
                    break
                held[i] = after
            charges[row, i] = held[i]
    return charges


def triple_points(energies: Energies, states: Floats, first: int = 0) -> Floats:
    """Return the potentials of dots `first` and `first + 1` at the anticrossing above each state.

    The shape is (state, lower or upper point, dot). Tunnel coupling moves the points apart, to where the lines bend.
    """
    pair = slice(first, first + 2)
    charging = energies.charging
    tunnel = energies.tunnel[first]
    corner = (states @ charging + np.diag(charging) / 2)[:, np.newaxis, pair]
    return corner + np.array([[-tunnel], [charging[first, first + 1] + tunnel]])
