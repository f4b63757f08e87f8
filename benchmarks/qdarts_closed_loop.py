"""Play ChargeState and VirtualGates on QDarts, a simulator with other physics than ours.

The cells, the Hamiltonian, the sensor and every verdict come from QDarts, which runs in an environment of its own:

    python -m venv qdarts && qdarts/bin/pip install qdarts==1.0.5
    python benchmarks/qdarts_closed_loop.py qdarts/bin/python

It is also an example of a simulator of your own, whose truth meets the protocols of `spingym.devices.simulators.dots`.
"""

import argparse
from collections import Counter

import numpy as np
from qdarts_process import QDartsProcess

from spingym.devices import Control, Description, FastLine, Signal
from spingym.devices.simulators import Rack, Simulator
from spingym.experiments import pair, play

# The carriers on each dot at the start, as in the built-in environments.
STARTS = {"ChargeState": (0.0, 4.5), "VirtualGates": (2.5, 4.5)}
# The rack is that of the built-in dot array.
RACK = Rack(point=0.005, small_step=0.002, fast_sweep=0.02)
GATES = tuple(Control(name, -0.4, 0.8, 0.01, 1.0, fast=FastLine(0.2, 1e6)) for name in ("P1", "P2", "S"))
# No scale is given, so the recipes must measure the polarity, the cells and the sensor's peaks.
DESCRIPTION = Description(GATES, (Signal("sensor", "V"),), integration=1e-3, fast_integration=1e-5)


class QDarts(QDartsProcess):
    """The other process. Its `margin` and `lever_arms` make it the truth of both ids."""

    def __init__(self, python):
        super().__init__(python, "qdarts_chip.py")

    def margin(self, state, controls):
        return self.ask("margin", state, controls)

    def lever_arms(self, controls):
        return np.array(self.ask("lever_arms", controls))


class QDartsDevice(Simulator):
    def __init__(self, qdarts, charges):
        super().__init__(DESCRIPTION, RACK)
        self.qdarts = qdarts
        start, self.coupling = qdarts.ask("start", *charges)
        self.place(start)

    @property
    def truth(self):
        return self.qdarts

    def average(self, controls, starts, integration, signal):
        return 1e-3 * np.array(self.qdarts.ask("read", controls, integration))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("python", help="the Python of the environment that has QDarts")
    parser.add_argument("--env", choices=STARTS, action="append")
    parser.add_argument("--agent", default="staged")
    parser.add_argument("--count", type=int, default=50)
    parser.add_argument("--first", type=int, default=0)
    options = parser.parse_args()
    qdarts = QDarts(options.python)
    with qdarts.process:
        verdicts = {name: Counter() for name in options.env or STARTS}
        for seed in range(options.first, options.first + options.count):
            # Most of the time goes on solving a chip's cells, so both ids play the same chip.
            qdarts.ask("new", seed)
            for name in verdicts:
                device = QDartsDevice(qdarts, STARTS[name])
                outcome = play(*pair(name, options.agent, device=device), seed).outcome
                verdicts[name][f"{outcome.verdict} by {outcome.judged_by}"] += 1
                facts = f"{device.coupling * 1e6:.0f} µeV, {outcome.lab_seconds:.1f} s"
                if outcome.values:
                    levers = qdarts.lever_arms(device.position())
                    true = np.array([levers[0, 1] / levers[0, 0], levers[1, 0] / levers[1, 1]])
                    facts += f", terms off by {(list(outcome.values.values()) - true).round(3)}"
                print(name, seed, outcome.verdict, facts, outcome.reason or "", flush=True)
    for name, counts in verdicts.items():
        print(name, dict(counts))
