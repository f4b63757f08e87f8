"""What the two chips that QDarts simulates share: the sensor, a quick way to read it, and the answering of requests."""

import json
import sys

import numpy as np

# Boltzmann's constant (eV/K), as QDarts rounds it.
BOLTZMANN = 1.380649e-23 / 1.602e-19
# The width (eV) of the sensor's peaks, one sigma: about a tenth of its charging energy.
WIDTH = 2.5e-4
# The moves of one carrier or none on each of the two dots.
MOVES = np.array([[1, 0, 0], [0, 1, 0], [1, -1, 0], [1, 1, 0]])


def sensor_settings(temperature):
    """Return QDarts' settings for a third dot that senses."""
    multiplier = 0.631 * WIDTH / (BOLTZMANN * temperature)
    return {"sensor_dot_indices": [2], "sensor_detunings": [-WIDTH], "peak_width_multiplier": multiplier}


def read_sensor(simulator, temperature, voltages, ground_state):
    """Return the sensor's signal at each row of voltages, as a share of its peak, with no noise."""
    height = 4 / np.sqrt(2 * np.pi) * BOLTZMANN * temperature / WIDTH
    values = np.full(len(voltages), np.nan)
    while len(left := np.flatnonzero(np.isnan(values))):
        state = ground_state(voltages[left[0]])
        cell = simulator.boundaries(state)
        inside = left[(voltages[left] @ cell.A.T + cell.b < 1e-8).all(axis=1)]
        values[inside] = _signal(simulator, cell, voltages[inside])
        # The batch must give what QDarts itself gives for one point.
        system = simulator.compute_local_system(voltages[inside[-1]], state, search_ground_state=False)
        assert abs(system.sample_sensor_equilibrium()[0] / height - values[inside[-1]]) < 1e-6
    return values


def _signal(simulator, cell, voltages):
    """Solve QDarts' Hamiltonian for many points of one cell at once. Point by point, a run would take minutes."""
    basis = cell.additional_info["extended_polytope"]
    energies = -(voltages @ basis.A.T + basis.b)
    # QDarts mixes only the states that lie near the lowest.
    excess = energies - energies.min(axis=1, keepdims=True)
    near = excess < 2 * simulator.poly_sim.get_maximum_polytope_slack()
    lowest = np.argsort(excess, axis=1)[:, : near.sum(axis=1).max()]
    used = np.take_along_axis(near, lowest, axis=1)
    rows, columns = lowest[:, :, None], lowest[:, None]
    tunnel = np.array([simulator.barrier_sim.get_tunnel_matrix(point).ravel() for point in voltages])
    hops = tunnel[np.arange(len(voltages))[:, None, None], basis.TOp[rows, columns]] * basis.TOpW[rows, columns]
    matrices = -hops * (used[:, :, None] & used[:, None])
    matrices += np.eye(lowest.shape[1]) * np.where(used, np.take_along_axis(excess, lowest, axis=1), 1.0)[:, None]
    levels, vectors = np.linalg.eigh(matrices)
    weights = np.exp(-simulator.beta * (levels - levels[:, :1]))
    chances = np.zeros(energies.shape)
    np.put_along_axis(chances, lowest, np.einsum("psl,pl->ps", vectors**2, weights), axis=1)
    states, below, above, _ = cell.additional_info["sensor_state"][2]
    detunings = np.minimum(*(np.abs(energies[:, states] - energies[:, side]) for side in (below, above)))
    return np.average(np.exp(-((detunings / WIDTH) ** 2) / 2), axis=1, weights=chances[:, states])


def serve(chip_class, **functions):
    """Answer each JSON line of standard input, which names `new`, a method of the newest chip, or a function."""
    answers, sys.stdout = sys.stdout, sys.stderr
    for line in sys.stdin:
        name, *arguments = json.loads(line)
        if name == "new":
            chip = chip_class(*arguments)
        answer = None if name == "new" else (functions.get(name) or getattr(chip, name))(*arguments)
        print(json.dumps(answer), file=answers, flush=True)
