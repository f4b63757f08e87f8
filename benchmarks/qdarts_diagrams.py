"""Draw labelled diagrams with QDarts, for `benchmarks/tracs.py --file`.

QDarts pins an old numpy, so run this in an environment of its own: `pip install qdarts==1.0.5`, then
`python benchmarks/qdarts_diagrams.py qdarts.npz`. The labels are the vertices of QDarts' own cells.
"""

import argparse

import numpy as np
from qdarts.experiment import Experiment

PIXELS = 128
STATES = np.array(list(np.ndindex(12, 12)))
SENSOR_CARRIERS = 5
# Boltzmann's constant (eV/K), and the width (eV) of the sensor's peaks.
BOLTZMANN, WIDTH = 8.617e-5, 2.5e-4


def experiment(rng):
    """Return a double dot beside a sensing dot. Capacitances are in aF, and energies in eV."""
    gates = np.array([[1, rng.uniform(0.05, 0.35), 0.02], [rng.uniform(0.05, 0.35), 1, 0.02], [0.1, 0.1, 1]])
    gates *= rng.uniform(4.5, 6.5, (3, 1))
    between = np.diag(rng.uniform(20, 28, 3))
    between[0, 1] = between[1, 0] = rng.uniform(5, 14)
    between[2, :2] = between[:2, 2] = rng.permutation([1, rng.uniform(0.4, 0.9)]) * rng.uniform(0.2, 0.4)
    tunnel = np.zeros((3, 3))
    tunnel[0, 1] = tunnel[1, 0] = rng.uniform(5e-6, 40e-6)
    temperature = rng.uniform(0.08, 0.2)
    sensor = {
        "sensor_dot_indices": [2],
        "sensor_detunings": [-WIDTH],
        "peak_width_multiplier": 0.631 * WIDTH / (BOLTZMANN * temperature),
        "noise_amplitude": {"fast_noise": 1e-6, "slow_noise": 1e-6, "signal_noise": rng.uniform(0.003, 0.012)},
    }
    # In every other device, the charging energy changes with the number of carriers.
    capacitances = {"C_DD": between, "C_Dg": gates, "ks": 4 if rng.random() < 0.5 else None}
    tunnelling = {"tunnel_couplings": tunnel, "temperature": temperature, "energy_range_factor": 5}
    return Experiment(capacitances, tunnelling, sensor, print_logs=False)


def vertex(model, state, moves):
    """Return the voltages at which a state and its two neighbours have the same energy, and the lines' normals."""
    state = np.append(state, SENSOR_CARRIERS)
    normals, offsets = model.compute_transition_equations(state + np.pad(moves, ((0, 0), (0, 1))), state)
    return np.linalg.solve(normals, -offsets), normals


def diagram(seed):
    """Return a diagram 1.5 to 5 cells wide, the pixels of the points above each of STATES, and the cross-talk."""
    rng = np.random.default_rng(seed)
    np.random.seed(seed)  # noqa: NPY002 - QDarts draws from numpy's global generator
    device, state, one = experiment(rng), rng.integers(1, 4, 2), np.eye(2, dtype=int)
    target = np.append(state, SENSOR_CARRIERS)
    simulator = device.tunneling_sim
    # The sensor's gate follows the plungers, and holds its next carrier one peak width away.
    (pull,), (offset,) = simulator.poly_sim.compute_transition_equations(np.add(target, [[0, 0, 1]]), target)
    plane, origin = np.vstack((np.eye(2), -pull[:2] / pull[2])), np.array([0, 0, -(offset + WIDTH) / pull[2]])
    model = simulator.poly_sim.slice(plane, origin)
    points = np.array([[vertex(model, each, one)[0], vertex(model, each + 1, -one)[0]] for each in STATES])
    (corner, normals), cell = vertex(model, state, one), 0.03
    centre, reach = corner - cell * rng.uniform(0, 1, 2), cell * rng.uniform(0.75, 2.5)
    values = []
    for y in np.linspace(-reach, reach, PIXELS):
        start, end = (origin + plane @ (centre + np.array([x, y])) for x in (-reach, reach))
        target = simulator.poly_sim.find_state_of_voltage(start, target)
        values.append(simulator.sensor_scan(start, end, PIXELS, target, cache=False, start_new_measurement=False)[:, 0])
    cross_talk = (normals[0, 1] / normals[0, 0], normals[1, 0] / normals[1, 1])
    return np.array(values), ((points - centre) / reach + 1) / 2 * (PIXELS - 1), cross_talk


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out")
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--first", type=int, default=0)
    options = parser.parse_args()
    values, points, cross_talk = zip(*(diagram(options.first + seed) for seed in range(options.count)), strict=True)
    np.savez_compressed(options.out, values=values, points=points, cross_talk=cross_talk)
