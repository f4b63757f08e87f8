"""Set a simulated donor device on a located transition, where `DonorBalance` starts."""

import numpy as np
from numpy.random import Generator

from spingym.analysis.donor import locate_transitions
from spingym.devices import Guard
from spingym.devices.simulators.donor import DonorSimulator
from spingym.procedures.donor.layout import diagram
from spingym.scans import Floats

from ..judges import DonorJudge
from .goal import REACH


def located_transition(rng: Generator, difficulty: str) -> tuple[DonorSimulator, float]:
    """Return a simulator that stands where the published locator put a transition, and the peak slope that it found.

    The locator runs on a real diagram of the device, so its errors are real too. Of its transitions, one is drawn
    whose donor can be resolved and balances within the box along the peak. Devices with none are drawn again.
    """
    while True:
        simulator = DonorSimulator(rng, difficulty)
        description = simulator.description
        model = simulator.truth.model
        if model.fault:
            continue
        simulator.place(model.reference)
        found = locate_transitions(Guard(simulator).measure(diagram(description, description.named(model.reference))))
        for x, y in rng.permutation(found.transitions):
            site = description.vector({"DFL": x, "PL": y}, model.reference)
            if _can_balance(simulator, site, description.vector({"DFL": 1.0, "PL": found.slope or 0.0})):
                simulator.place(site)
                return simulator, float(found.slope or 0.0)


def _can_balance(simulator: DonorSimulator, site: Floats, along_peak: Floats) -> bool:
    truth = simulator.truth
    offsets = (truth.model.energies(site) + truth.level_offsets) / (truth.model.lever_arms @ along_peak)
    return any(
        DonorJudge().resolvable(truth, simulator.description, site + offsets[donor] * along_peak)[donor]
        for donor in np.flatnonzero(np.abs(offsets) * np.abs(along_peak).max() < REACH)
    )
