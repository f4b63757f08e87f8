"""The judge of spin readout, on a quantum dot or on a donor."""

import math
from typing import Any

import numpy as np

from spingym.devices.simulators.donor import DonorTruth
from spingym.devices.simulators.donor.simulator import RELAXATION
from spingym.devices.simulators.readout import ReadoutTruth
from spingym.procedures.digitiser import digitiser
from spingym.procedures.readout import criteria
from spingym.procedures.readout.criteria import LEAST_VISIBILITY, TOLERANCE, SpinLevels
from spingym.scans import Floats

from .._actions import Claim
from .._task import Briefing
from ._judge import Judge

# Over ±6 mV these lie under a third of kT apart, which misses the best visibility by less than 0.001.
_LEVELS = 601
# A dot whose blips are as short as this (s) cannot be read on its rack.
_TOO_FAST = 1e-5


def _spin_levels(truth: ReadoutTruth | DonorTruth, briefing: Briefing, controls: Floats) -> SpinLevels:
    """Return the spin at each row of controls. Of several donors, it is that nearest its transition at the start."""
    description = briefing.description
    bandwidth = digitiser(description).bandwidth
    if isinstance(truth, ReadoutTruth):
        kt = truth.thermal_energy
        zeeman = truth.zeeman_energy
        rates = (truth.tunnel_rate, truth.relaxation_rate)
        down = (truth.transition - controls[:, 0]) * truth.lever_arm
        smoothing = criteria.smoothing_time(truth.step, truth.noise_density)
    else:
        model = truth.model
        donor = np.argmin(np.abs(model.energies(description.vector(briefing.start)) + truth.level_offsets))
        kt = model.thermal_energy
        zeeman = model.zeeman_energy
        rates = (model.tunnel_rates[donor], RELAXATION)
        down = (model.energies(controls) + truth.level_offsets)[:, donor]
        steps = [truth.steps(row)[donor] for row in controls]
        smoothing = criteria.smoothing_time(steps, truth.noise / math.sqrt(math.pi / 2 * bandwidth))
    return SpinLevels(down / kt, zeeman / kt, *rates, criteria.shortest_blip(smoothing, bandwidth))


class ReadoutJudge(Judge):
    """Success is a visibility within 0.03 of the best in the box, and of at least 0.2."""

    def reads(self, truth: Any) -> bool:
        """Say whether this is the truth of a dot or of a donor device."""
        return isinstance(truth, ReadoutTruth | DonorTruth)

    def visibility(self, truth: ReadoutTruth | DonorTruth, briefing: Briefing, claim: Claim) -> float:
        """Return the true visibility of a claim. One with no window has none."""
        controls = briefing.description.vector({**briefing.start, **claim.controls})
        window = max(claim.values.get("window", 0.0), 0.0)
        return float(_spin_levels(truth, briefing, controls[np.newaxis]).visibility(window)[0])

    def best_visibility(self, truth: ReadoutTruth | DonorTruth, briefing: Briefing) -> float:
        """Return the highest true visibility in the box."""
        description = briefing.description
        gate = criteria.read_gate(description)
        box = criteria.readout_box(description, briefing.start)
        controls = np.tile(description.vector(briefing.start), (_LEVELS, 1))
        controls[:, description.index(gate)] = np.linspace(*box[gate], _LEVELS)
        spin = _spin_levels(truth, briefing, controls)
        return float(spin.visibility(spin.best_window(box["log_window"])).max())

    def score(self, truth: ReadoutTruth | DonorTruth, briefing: Briefing, claim: Claim) -> float:
        """Return how far the claim's visibility lies below the best."""
        return min(max(self.best_visibility(truth, briefing) - self.visibility(truth, briefing, claim), 0.0), 1.0)

    def met(self, truth: ReadoutTruth | DonorTruth, briefing: Briefing, claim: Claim) -> bool:
        """Say whether the claim reads the spin about as well as can be."""
        return (
            self.visibility(truth, briefing, claim) >= LEAST_VISIBILITY
            and self.score(truth, briefing, claim) < TOLERANCE
        )

    def tunable(self, truth: ReadoutTruth | DonorTruth) -> bool:
        """Say whether the device is free of faults."""
        return truth.tunnel_rate * _TOO_FAST < 1 if isinstance(truth, ReadoutTruth) else truth.model.fault is None
