"""Set a simulated donor device on a located transition, where `DonorBalance` starts."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from spingym.analysis.donor import locate_transitions
from spingym.devices import Guard, Map
from spingym.devices.simulators.donor import DonorSimulator
from spingym.errors import InputError
from spingym.procedures.donor.criteria import REACH
from spingym.procedures.donor.layout import diagram
from spingym.scans import Floats, Scan

from ..judges import DonorJudge

# At `hard`, about half of the devices have such a transition. Imperfections that leave none must not hang the episode.
_MOST_DRAWS = 200


def located_transition(draw: Callable[[], DonorSimulator], rng: Generator) -> tuple[DonorSimulator, float]:
    """Return a simulator that stands where the published locator put a transition, and the peak slope that it found.

    The locator runs on a real diagram of the device, so its errors are real too. Of its transitions, one is drawn
    whose donor can be resolved and balances within the box along the peak. Devices with none are drawn again.
    """
    for _ in range(_MOST_DRAWS):
        simulator = draw()
        description = simulator.description
        model = simulator.truth.model
        if model.fault:
            continue
        simulator.place(model.reference)
        found = locate_transitions(_diagram(simulator, diagram(description, description.named(model.reference))))
        for x, y in rng.permutation(found.transitions):
            site = description.vector({"DFL": x, "PL": y}, model.reference)
            if _can_balance(simulator, site, description.vector({"DFL": 1.0, "PL": found.slope or 0.0})):
                simulator.place(site)
                return simulator, float(found.slope or 0.0)
    raise InputError(
        f"None of {_MOST_DRAWS} such devices has a transition that can be resolved. Weaken the imperfections."
    )


def _diagram(simulator: DonorSimulator, request: Map) -> Scan:
    """Take the diagram without the flaws of the wiring, so that chips which have them are drawn as often as others."""
    guard = Guard(simulator)
    if not simulator.imperfections:
        return guard.measure(request)
    route = guard.route(request)
    times = simulator.clock.now() + route.integration * np.arange(route.size)
    values = simulator.average(route.voltages, times, route.integration, "current")
    simulator.clock.wait(route.size * route.integration)
    return Scan(
        values.reshape(route.shape), (request.y.axis(simulator.description), request.x.axis(simulator.description))
    )


def _can_balance(simulator: DonorSimulator, site: Floats, along_peak: Floats) -> bool:
    truth = simulator.truth
    offsets = (truth.model.energies(site) + truth.level_offsets) / (truth.model.lever_arms @ along_peak)
    return any(
        DonorJudge().resolvable(truth, simulator.description, site + offsets[donor] * along_peak)[donor]
        for donor in np.flatnonzero(np.abs(offsets) * np.abs(along_peak).max() < REACH)
    )
