"""Serve rows of dots with barriers that QDarts simulates, for `benchmarks/array_qdarts.py`, which starts this itself.

QDarts pins an old numpy, so this runs in an environment of its own and imports nothing of spingym. It reads one JSON
request a line, and answers each with one line. The gates are P1, P2, B0, B1, B2 and S.
"""

import itertools

import numpy as np
from qdarts.experiment import Experiment
from qdarts.tunneling_simulator import TunnelBarrierModel
from qdarts_sensor import MOVES, read_sensor, sensor_settings, serve

# QDarts has no thresholds, and its sensor needs carriers, so its gates sit this far (V) above ours.
OFFSETS = np.array([-0.5, -0.5, 0.0, 0.0, 0.0, 0.5])
# The moves of one carrier or none on each of the dots and the sensor.
NEIGHBOURS = np.array(list(itertools.product((-1, 0, 1), repeat=3)))


def simulator_of(between, gates, ks, temperature, offset, levers):
    """Return QDarts' simulator of two dots and a sensor, whose coupling is exp(levers . voltages + offset)."""
    # The barrier's model replaces these couplings. They only tell QDarts which states lie near enough to mix.
    tunnelling = {"tunnel_couplings": 1e-4 * (1 - np.eye(3)), "temperature": temperature, "energy_range_factor": 5}
    capacitances = {"C_DD": np.array(between), "C_Dg": np.array(gates), "ks": ks}
    simulator = Experiment(capacitances, tunnelling, sensor_settings(temperature), print_logs=False).tunneling_sim
    offsets = np.full((3, 3), -100.0)
    all_levers = np.zeros((3, 3, len(levers)))
    offsets[0, 1] = offsets[1, 0] = offset
    all_levers[0, 1] = all_levers[1, 0] = levers
    simulator.barrier_sim = TunnelBarrierModel(offsets, all_levers)
    return simulator


def mean_charges(between, gates, temperature, offset, levers, voltages):
    """Return both dots' mean charges at each row of voltages, with constant capacitances, as QDarts gives them."""
    simulator = simulator_of(between, gates, None, temperature, offset, levers)
    state = np.zeros(3, int)
    charges = []
    for point in np.array(voltages):
        system = simulator.compute_local_system(point, state)
        state = system.state
        charges.append((np.diag(system.mixed_state) @ system.basis_labels)[:2].tolist())
    return charges


class Chip:
    """A double dot with barriers, beside a sensing dot. Capacitances are in aF, and energies in eV."""

    def __init__(self, seed, target):
        rng = np.random.default_rng(seed)
        gates = np.array(
            [
                [1, rng.uniform(0.05, 0.3), *rng.uniform(0.2, 0.5, 2), 0.1, 0.02],
                [rng.uniform(0.05, 0.3), 1, 0.1, *rng.uniform(0.2, 0.5, 2), 0.02],
                [*rng.uniform(0.03, 0.1, 5), 1],
            ]
        )
        gates *= rng.uniform(3.0, 5.0, (3, 1))
        between = np.diag(rng.uniform(26, 36, 3))
        between[0, 1] = between[1, 0] = rng.uniform(5, 11)
        between[2, :2] = between[:2, 2] = rng.permutation([1, rng.uniform(0.2, 0.6)]) * rng.uniform(0.8, 1.4)
        temperature = rng.uniform(0.06, 0.15)
        shares = np.array([*rng.uniform(0.08, 0.15, 2), rng.uniform(0.03, 0.08), 1, rng.uniform(0.03, 0.08), 0])
        levers = shares * np.log(10) / rng.uniform(0.033, 0.11)
        # With `ks`, the dots' capacitances grow as they fill. The sensor is too large a dot for that.
        ks = np.array([*rng.uniform(3, 6, 2), 1e6])
        self.simulator = simulator_of(between, gates, ks, temperature, 0.0, levers)
        self.cells = self.simulator.poly_sim
        self.temperature = temperature
        self.state = np.array([0, 0, 10])
        self.start = np.array([0.5, 0.5, 0.0, 0.0, 0.0, 0.0])
        for _ in range(2):
            self.start = self._between(self.start, [[0, 1], [1, 0]], [[2, 1], [1, 2]])
        coupling = target * rng.uniform(1.5, 3.5) ** rng.choice((-1, 1))
        offsets = self.simulator.barrier_sim.gate_offsets
        offsets[0, 1] = offsets[1, 0] = np.log(coupling / self.couplings(self.start)[0])

    def scene(self):
        """Return the centre of the cell (1,1), and each plunger's lever arm (eV/V) on its dot's first carrier."""
        normals, _ = self._edges([0, 0], self.start, MOVES[:2])
        return self.start.tolist(), np.diag(normals).tolist()

    def read(self, controls):
        """Return the sensor's signal at each row of controls, as a share of its peak, with no noise."""
        voltages = np.array(controls) + OFFSETS

        def ground_state(point):
            return np.array(self.ground_state(point - OFFSETS))

        return read_sensor(self.simulator, self.temperature, voltages, ground_state).tolist()

    def ground_state(self, controls):
        """Go downhill in QDarts' energies. Its own search, along a ray through the cells, fails at some corners."""
        while True:
            states = self.state + NEIGHBOURS
            states = states[(states >= 0).all(axis=1)]
            normals, offsets = self.cells.compute_transition_equations(states, self.state)
            gains = normals @ (np.array(controls) + OFFSETS) + offsets
            if gains.max() < 1e-12:
                return self.state.tolist()
            self.state = states[gains.argmax()]

    def _edges(self, state, controls, moves):
        """Return the normals of the edges that these moves cross, and the energy to spare at each."""
        state = np.array([*state, self.ground_state(controls)[2]], dtype=int)
        normals, offsets = self.cells.compute_transition_equations(state + moves, state)
        return normals, -(normals @ (np.array(controls) + OFFSETS) + offsets)

    def _between(self, controls, firsts, seconds):
        """Move the plungers to where each of two states has the energy of its second one."""
        moves = np.pad(np.array([*firsts, *seconds]) - 1, ((0, 0), (0, 1)))
        normals, spare = self._edges([1, 1], controls, moves)
        shift = np.linalg.solve((normals[:2] - normals[2:])[:, :2], spare[:2] - spare[2:])
        return np.array(controls) + np.pad(shift, (0, 4))

    def margin(self, state, controls):
        """Return the distance to the nearest edge of a cell with carriers on both dots, in its widths."""
        ahead, behind = (self._edges(state, controls, way * MOVES)[1] for way in (1, -1))
        return float((np.minimum(ahead, behind) / (ahead + behind)).min())

    def couplings(self, controls):
        """Return the coupling at the middle of the (1,1)-(2,0) line. QDarts' is larger by a root of 2 for a singlet."""
        middle = self._between(controls, [[1, 1], [1, 0]], [[2, 0], [2, 1]])
        return [np.sqrt(2) * self.simulator.barrier_sim.get_tunnel_matrix(middle + OFFSETS)[0, 1]]


if __name__ == "__main__":
    serve(Chip, mean_charges=mean_charges)
