"""A simulator of your own: one gate that pinches off. Any plan runs on it, behind the guard.

It prints:

    found -0.5 V, truly -0.5 V, in ... s of lab time
"""

import numpy as np

from spingym.agents import measure_pinch_off
from spingym.devices import Control, Description, run_plan
from spingym.devices.simulators import Rack, Simulator
from spingym.experiments.contracts import check_simulator


class PointContact(Simulator):
    def __init__(self, rng, difficulty="lab"):
        super().__init__(Description((Control("gate", -1.0, 0.0, max_step=0.01, ramp_rate=0.1),)), Rack(point=0.05))
        self.rng = rng
        self.threshold = rng.uniform(-0.7, -0.4)

    def average(self, controls, starts, integration, signal):
        current = 1e-9 * np.clip((controls[:, 0] - self.threshold) / 0.2, 0, 1)
        return current + self.rng.normal(0, 1e-13 / np.sqrt(integration), len(starts))


if __name__ == "__main__":
    check_simulator(PointContact)
    device = PointContact(np.random.default_rng(0))
    result, curve = run_plan(measure_pinch_off("gate", opened=0.0, closed=-1.0), device)
    print(f"found {result.pinch_off:.1f} V, truly {device.threshold:.1f} V, in {device.clock.now():.0f} s of lab time")
