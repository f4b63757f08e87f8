"""The judge of spin readout, on a quantum dot or on a donor."""

import numpy as np

from spingym.devices.simulators.readout import ReadoutTruthProtocol
from spingym.procedures.digitiser import digitiser
from spingym.procedures.readout import criteria
from spingym.procedures.readout.criteria import LEAST_VISIBILITY, TOLERANCE, SpinLevels
from spingym.scans import Floats

from .._actions import Claim
from .._task import Briefing
from ._judge import Judge

# Over ±6 mV these lie under a third of kT apart, which misses the best visibility by less than 0.001.
_LEVELS = 601


def _spin_levels(truth: ReadoutTruthProtocol, briefing: Briefing, controls: Floats) -> SpinLevels:
    """Return the true spin at each row of controls, as the sensor sees it."""
    bandwidth = digitiser(briefing.description).bandwidth
    spin = truth.spin(controls, briefing.description.vector(briefing.start), bandwidth)
    return SpinLevels(
        down=spin.energy / spin.thermal_energy,
        zeeman=spin.zeeman_energy / spin.thermal_energy,
        tunnel_rate=spin.tunnel_rate,
        relaxation_rate=spin.relaxation_rate,
        shortest=criteria.shortest_blip(criteria.smoothing_time(spin.step, spin.noise_density), bandwidth),
        up_ratio=spin.up_ratio,
    )


class ReadoutJudge(Judge):
    """Success is a visibility within 0.03 of the best in the box, and of at least 0.2."""

    protocol = ReadoutTruthProtocol

    def visibility(self, truth: ReadoutTruthProtocol, briefing: Briefing, claim: Claim) -> float:
        """Return the true visibility of a claim. One with no window has none."""
        controls = briefing.description.vector({**briefing.start, **claim.controls})
        window = max(claim.values.get("window", 0.0), 0.0)
        return float(_spin_levels(truth, briefing, controls[np.newaxis]).visibility(window)[0])

    def best_visibility(self, truth: ReadoutTruthProtocol, briefing: Briefing) -> float:
        """Return the highest true visibility in the box."""
        description = briefing.description
        gate = criteria.read_gate(description)
        box = criteria.readout_box(description, briefing.start)
        controls = np.tile(description.vector(briefing.start), (_LEVELS, 1))
        controls[:, description.index(gate)] = np.linspace(*box[gate], _LEVELS)
        spin = _spin_levels(truth, briefing, controls)
        return float(spin.visibility(spin.best_window(box["log_window"])).max())

    def score(self, truth: ReadoutTruthProtocol, briefing: Briefing, claim: Claim) -> float:
        """Return how far the claim's visibility lies below the best."""
        return min(max(self.best_visibility(truth, briefing) - self.visibility(truth, briefing, claim), 0.0), 1.0)

    def met(self, truth: ReadoutTruthProtocol, briefing: Briefing, claim: Claim) -> bool:
        """Say whether the claim reads the spin about as well as can be."""
        return (
            self.visibility(truth, briefing, claim) >= LEAST_VISIBILITY
            and self.score(truth, briefing, claim) < TOLERANCE
        )

    def tunable(self, truth: ReadoutTruthProtocol) -> bool:
        """Say whether the device is free of faults."""
        return truth.tunable
