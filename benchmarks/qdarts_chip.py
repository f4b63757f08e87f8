"""Serve double dots that QDarts simulates, for `benchmarks/qdarts_closed_loop.py`, which starts this itself.

QDarts pins an old numpy, so this runs in an environment of its own and imports nothing of spingym. It reads one JSON
request a line, and answers each with one line. The gates are the two plungers and the sensor's.
"""

import numpy as np
from qdarts import capacitance_model
from qdarts.experiment import Experiment
from qdarts.util_functions import solve_linear_ineq_problem
from qdarts_sensor import MOVES, read_sensor, sensor_settings, serve

# QDarts has no thresholds, and its sensor needs carriers, so its gates sit this far (V) above ours.
OFFSETS = np.array([-0.15, -0.15, 0.5])
# White noise is added here, since QDarts has no integration time. Its size is for a reading of this length (s).
PIXEL = 1e-5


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
        # With `ks`, the dots' capacitances grow as they fill. The sensor is too large a dot for that.
        capacitances = {"C_DD": between, "C_Dg": gates, "ks": np.array([*rng.uniform(3, 6, 2), 1e6])}
        tunnelling = {"tunnel_couplings": tunnel, "temperature": temperature, "energy_range_factor": 5}
        self.simulator = Experiment(
            capacitances, tunnelling, sensor_settings(temperature), print_logs=False
        ).tunneling_sim
        self.cells = self.simulator.poly_sim
        self.temperature = temperature
        self.state = np.array([0, 0, 10])

    def read(self, controls, integration):
        """Return the signal at each row of controls, as a share of the sensor's peak."""
        voltages, repeats = np.unique(np.round(controls, 9) + OFFSETS, axis=0, return_inverse=True)
        values = read_sensor(self.simulator, self.temperature, voltages, self._ground_state)
        noise = self.white * np.sqrt(PIXEL / integration)
        return (values[repeats] + noise * self.rng.standard_normal(len(repeats))).tolist()

    def _ground_state(self, voltages):
        self.state = self.cells.find_state_of_voltage(voltages, self.state)
        return self.state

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
    serve(Chip)
