"""Compare the array with barriers with QDarts, and play TunnelCoupling on QDarts' barriers.

QDarts runs in an environment of its own:

    python -m venv qdarts && qdarts/bin/pip install qdarts==1.0.5
    python benchmarks/array_qdarts.py qdarts/bin/python compare
    python benchmarks/array_qdarts.py qdarts/bin/python play

In `play`, the cells, the Hamiltonian, the barrier, the sensor and every verdict come from QDarts. Only white noise and
the rack's costs are added here. It is also an example of a simulator of your own, whose truth meets `ArrayTruth`.
"""

import argparse
import math
from collections import Counter

import numpy as np
from qdarts_process import QDartsProcess
from scipy.constants import e

from spingym.devices import Control, Description, FastLine, Signal
from spingym.devices.constants import BOLTZMANN
from spingym.devices.simulators import Rack, Simulator
from spingym.devices.simulators.array import ArraySimulator
from spingym.devices.simulators.dots.charges import equilibrium
from spingym.experiments import pair, play

TARGET = 20e-6
# The rack is that of the built-in array.
RACK = Rack(point=0.005, small_step=0.002, fast_sweep=0.02)
GATES = tuple(
    Control(name, -0.4, 1.2, 0.01, 1.0, fast=None if name[0] == "B" else FastLine(0.2, 1e6))
    for name in ("P1", "P2", "B0", "B1", "B2", "S")
)
# The rough scales are the built-in array's too.
SCALES = {"addition_voltage": 0.045, "sensor_period": 0.06, "barrier_decade": 0.06, "polarity": 1.0}
# The time (s) of a reading for which the noise is given.
PIXEL = 1e-5


class QDartsArray(Simulator):
    """A double dot of QDarts. It is its own truth."""

    def __init__(self, qdarts, seed):
        self.qdarts = qdarts
        self.rng = np.random.default_rng(seed)
        self.white = self.rng.uniform(0.005, 0.015)
        qdarts.ask("new", seed, TARGET)
        start, lever_arms = qdarts.ask("scene")
        # The lever arms are given with an error, as on the built-in array.
        given = {f"lever_arm_P{dot + 1}": arm * self.rng.normal(1, 0.015) for dot, arm in enumerate(lever_arms)}
        signals = (Signal("I", "V"),)
        super().__init__(Description(GATES, signals, (), 1e-3, PIXEL, scales=SCALES | given), RACK)
        self.place(start)

    @property
    def truth(self):
        return self

    def average(self, controls, starts, integration, signal):
        # Repeats of a sweep differ by under a nanovolt, and QDarts has no memory, so each point is asked for once.
        _, first, repeats = np.unique(np.round(controls, 6), axis=0, return_index=True, return_inverse=True)
        values = np.array(self.qdarts.ask("read", controls[first]))[repeats]
        return 1e-3 * (values + self.white * math.sqrt(PIXEL / integration) * self.rng.standard_normal(len(values)))

    def carriers(self):
        return np.array(self.qdarts.ask("ground_state", self.position())[:2])

    def margin(self, state, controls):
        return self.qdarts.ask("margin", state, controls)

    def couplings(self, controls):
        return np.array(self.qdarts.ask("couplings", controls))

    def lever_arms(self, controls):
        raise NotImplementedError("TunnelCoupling's judge does not ask for them.")


def play_on(qdarts, seeds):
    verdicts = Counter()
    for seed in seeds:
        device = QDartsArray(qdarts, seed)
        before = device.couplings(device.position())[0]
        outcome = play(*pair("TunnelCoupling", "staged", device=device), seed).outcome
        verdicts[f"{outcome.verdict} by {outcome.judged_by}"] += 1
        after = device.couplings(device.position())[0]
        facts = f"from {before * 1e6:.1f} to {after * 1e6:.1f} µeV in {outcome.lab_seconds:.1f} s"
        print(seed, outcome.verdict, facts, outcome.reason or "", flush=True)
    print(dict(verdicts))


def compare(qdarts, seeds):
    """Print how far the two simulators' mean charges differ, for the same capacitances, barrier and temperature."""
    for seed in seeds:
        chip = ArraySimulator(seed)
        chip.form(TARGET)
        model = chip.truth.model
        # A cut through a lead's line, and through the lines between the dots with one and with two carriers.
        states = [((0.45, 0), (0.55, 0)), ((0.58, 0.42), (0.42, 0.58)), ((1.42, 0.58), (1.58, 0.42))]
        cuts = [np.linspace(*(chip.truth.centre(np.array(end), chip.position()) for end in cut), 41) for cut in states]
        voltages = np.vstack([cut + opening * np.eye(len(cut[0]))[3] for cut in cuts for opening in (0.0, 0.02)])
        plungers = np.vstack([cut for cut in cuts for _ in range(2)])
        # The plungers make up for the barrier, so that each cut still crosses its line.
        voltages[:, :2] -= np.linalg.solve(model.lever_arms[:, :2], model.lever_arms @ (voltages - plungers).T).T

        # QDarts' singlet couples more strongly than one carrier by a root of 2, which is our `filling_gain`.
        energies = model.energies
        couplings = np.ascontiguousarray(model.couplings(voltages))
        ours = equilibrium(energies, model.potentials(voltages), couplings=couplings, gain=2**0.5)

        # QDarts has no thresholds, so one more gate at 1 V gives them. Its sensor is left empty and apart.
        maxwell = np.linalg.inv(energies.charging) * e / 1e-18
        gates = np.pad(maxwell @ np.column_stack((model.lever_arms[:, :5], model.offsets)), ((0, 1), (0, 0)))
        gates[:2, -1] += maxwell @ model.lever_arms[:, 5:] @ voltages[0, 5:]
        gates[2, -1] = 0.01
        between = np.diag([*(maxwell.sum(axis=1) - gates[:2].sum(axis=1)), 30.0])
        between[0, 1] = between[1, 0] = -maxwell[0, 1]
        levers = np.append(model.barriers.pulls[1, :5] / 2, 0.0)
        offset = math.log(energies.tunnel[0] / 2**0.5) + model.barriers.offsets[1] / 2
        points = np.column_stack((voltages[:, :5], np.ones(len(voltages))))
        theirs = qdarts.ask("mean_charges", between, gates, energies.thermal / BOLTZMANN, offset, levers, points)
        differences = np.abs(ours - theirs).reshape(len(cuts), -1).max(axis=1)
        print(
            seed,
            "largest difference in carriers: lead {:.4f}, (1,0)-(0,1) {:.4f}, (1,1)-(2,0) {:.4f}".format(*differences),
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("python", help="the Python of the environment that has QDarts")
    parser.add_argument("work", choices=("compare", "play"))
    parser.add_argument("--count", type=int, default=20)
    parser.add_argument("--first", type=int, default=0)
    options = parser.parse_args()
    qdarts = QDartsProcess(options.python, "array_qdarts_chip.py")
    with qdarts.process:
        (compare if options.work == "compare" else play_on)(qdarts, range(options.first, options.first + options.count))
