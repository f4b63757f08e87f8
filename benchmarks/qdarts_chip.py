"""Serve double dots that QDarts simulates, for `benchmarks/qdarts_closed_loop.py`, which starts this itself.

QDarts pins an old numpy, so this runs in an environment of its own and imports nothing of spingym. It reads one JSON
request a line, and answers each with one line. The gates are the two plungers and the sensor's.
"""

import json
import sys

import numpy as np
from qdarts import capacitance_model
from qdarts.experiment import Experiment
from qdarts.util_functions import solve_linear_ineq_problem

# Boltzmann's constant (eV/K), as QDarts rounds it.
BOLTZMANN = 1.380649e-23 / 1.602e-19
# The width (eV) of the sensor's peaks, one sigma: about a tenth of its charging energy.
WIDTH = 2.5e-4
# QDarts has no thresholds, and its sensor needs carriers, so its gates sit this far (V) above ours.
OFFSETS = np.array([-0.15, -0.15, 0.5])
# White noise is added here, since QDarts has no integration time. Its size is for a reading of this length (s).
PIXEL = 1e-5
# The moves of one carrier or none on each of the two dots.
MOVES = np.array([[1, 0, 0], [0, 1, 0], [1, -1, 0], [1, 1, 0]])


def inscribed_circle(normals, offsets, bound_normals, bound_offsets):
    """Solve QDarts' linear program for a point inside a cell without CVXPY, whose set-up takes a quarter of a run."""
    rows = np.vstack((normals, bound_normals))
    sizes = np.linalg.norm(rows, axis=1)
    limits = np.append(offsets, bound_offsets) / sizes
    radius = np.eye(rows.shape[1] + 1)[-1]
    matrix = np.column_stack((rows / sizes[:, np.newaxis], np.ones(len(rows))))
    _, _, found = solve_linear_ineq_problem(radius, 0.0, matrix, limits)
    return np.array(found[:-1]), found[-1]


capacitance_model.compute_maximum_inscribed_circle = inscribed_circle


class Chip:
    """A double dot beside a sensing dot. Capacitances are in aF, and energies in eV."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        np.random.seed(seed)  # noqa: NPY002 - QDarts draws from numpy's global generator
        gates = np.array([[1, rng.uniform(0.05, 0.35), 0.02], [rng.uniform(0.05, 0.35), 1, 0.02], [0.1, 0.1, 1]])
        gates *= rng.uniform(4.5, 6.5, (3, 1))
        between = np.diag(rng.uniform(20, 28, 3))
        between[0, 1] = between[1, 0] = rng.uniform(5, 14)
        between[2, :2] = between[:2, 2] = rng.permutation([1, rng.uniform(0.4, 0.9)]) * rng.uniform(0.6, 1.2)
        tunnel = np.zeros((3, 3))
        self.coupling = tunnel[0, 1] = tunnel[1, 0] = rng.uniform(10e-6, 90e-6)
        temperature = rng.uniform(0.08, 0.2)
        self.white = rng.uniform(0.003, 0.012)
        sensor = {
            "sensor_dot_indices": [2],
            "sensor_detunings": [-WIDTH],
            "peak_width_multiplier": 0.631 * WIDTH / (BOLTZMANN * temperature),
        }
        # With `ks`, the dots' capacitances grow as they fill. The sensor is too large a dot for that.
        capacitances = {"C_DD": between, "C_Dg": gates, "ks": np.array([*rng.uniform(3, 6, 2), 1e6])}
        tunnelling = {"tunnel_couplings": tunnel, "temperature": temperature, "energy_range_factor": 5}
        self.simulator = Experiment(capacitances, tunnelling, sensor, print_logs=False).tunneling_sim
        self.cells = self.simulator.poly_sim
        self.height = 4 / np.sqrt(2 * np.pi) * BOLTZMANN * temperature / WIDTH
        self.state = np.array([0, 0, 10])

    def read(self, controls, integration):
        """Return the signal at each row of controls, as a share of the sensor's peak."""
        voltages, repeats = np.unique(np.round(controls, 9) + OFFSETS, axis=0, return_inverse=True)
        values = np.full(len(voltages), np.nan)
        while len(left := np.flatnonzero(np.isnan(values))):
            self.state = self.cells.find_state_of_voltage(voltages[left[0]], self.state)
            cell = self.simulator.boundaries(self.state)
            inside = left[(voltages[left] @ cell.A.T + cell.b < 1e-8).all(axis=1)]
            values[inside] = self._signal(cell, voltages[inside])
            # The batch must give what QDarts itself gives for one point.
            system = self.simulator.compute_local_system(voltages[inside[0]], self.state, search_ground_state=False)
            assert abs(system.sample_sensor_equilibrium()[0] / self.height - values[inside[0]]) < 1e-6
        noise = self.white * np.sqrt(PIXEL / integration)
        return (values[repeats] + noise * self.rng.standard_normal(len(repeats))).tolist()

    def _signal(self, cell, voltages):
        """Solve QDarts' Hamiltonian for many points of one cell at once. Point by point, a run would take hours."""
        basis = cell.additional_info["extended_polytope"]
        energies = -(voltages @ basis.A.T + basis.b)
        hops = self.simulator.barrier_sim.get_tunnel_matrix(voltages[0]).ravel()[basis.TOp] * basis.TOpW
        # QDarts mixes only the states that lie near the lowest.
        excess = energies - energies.min(axis=1, keepdims=True)
        near = excess < 2 * self.cells.get_maximum_polytope_slack()
        lowest = np.argsort(excess, axis=1)[:, : near.sum(axis=1).max()]
        used = np.take_along_axis(near, lowest, axis=1)
        matrices = -hops[lowest[:, :, None], lowest[:, None]] * (used[:, :, None] & used[:, None])
        matrices += np.eye(lowest.shape[1]) * np.where(used, np.take_along_axis(excess, lowest, axis=1), 1.0)[:, None]
        levels, vectors = np.linalg.eigh(matrices)
        weights = np.exp(-self.simulator.beta * (levels - levels[:, :1]))
        chances = np.zeros(energies.shape)
        np.put_along_axis(chances, lowest, np.einsum("psl,pl->ps", vectors**2, weights), axis=1)
        states, below, above, _ = cell.additional_info["sensor_state"][2]
        detunings = np.minimum(*(np.abs(energies[:, states] - energies[:, side]) for side in (below, above)))
        return np.average(np.exp(-((detunings / WIDTH) ** 2) / 2), axis=1, weights=chances[:, states])

    def _edges(self, state, controls, moves):
        """Return the normals of the edges that these moves cross, and the energy to spare at each."""
        voltages = np.array(controls) + OFFSETS
        sensor = self.cells.find_state_of_voltage(voltages, self.state)[2]
        state = np.array([*state, sensor], dtype=int)
        normals, offsets = self.cells.compute_transition_equations(state + moves, state)
        return normals, -(normals @ voltages + offsets)

    def margin(self, state, controls):
        """Return the distance to the nearest edge of a cell with carriers on both dots, in its widths."""
        ahead, behind = (self._edges(state, controls, way * MOVES)[1] for way in (1, -1))
        return float((np.minimum(ahead, behind) / (ahead + behind)).min())

    def lever_arms(self, controls):
        """Return each gate's pull on each dot. It changes with the filling, so both edges of the cell count alike."""
        state = self.cells.find_state_of_voltage(np.array(controls) + OFFSETS, self.state)[:2]
        adding, removing = (self._edges(state, controls, way * MOVES[:2])[0] for way in (1, -1))
        return np.where(state[:, np.newaxis] > 0, (adding - removing) / 2, adding).tolist()

    def start(self, low, high):
        """Return controls that induce from `low` to `high` carriers on each dot, and the tunnel coupling."""
        charges = self.rng.uniform(low, high, 2)
        state = np.rint(charges).astype(int)
        normals, spare = self._edges(state, np.zeros(3), MOVES[:2])
        plungers = np.linalg.solve(normals[:, :2], spare - (state + 0.5 - charges) * 1.5e-3)
        return [*plungers.tolist(), 0.0], self.coupling


if __name__ == "__main__":
    answers, sys.stdout = sys.stdout, sys.stderr
    for line in sys.stdin:
        name, *arguments = json.loads(line)
        if name == "new":
            chip = Chip(*arguments)
        print(json.dumps(None if name == "new" else getattr(chip, name)(*arguments)), file=answers, flush=True)
