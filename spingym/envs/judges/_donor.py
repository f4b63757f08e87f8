"""The judge of both donor environments."""

import numpy as np
from numpy.typing import NDArray

from spingym.devices import Description
from spingym.devices.simulators.donor import DonorTruthProtocol
from spingym.procedures.donor.criteria import LEAST_STEP, MOST_IMBALANCE, resolved_rates
from spingym.scans import Floats

from .._actions import Claim
from .._task import Briefing
from ._judge import Judge


class DonorJudge(Judge):
    """Success is a donor whose imbalance |2p - 1| is below 0.2, and whose signal can be resolved."""

    protocol = DonorTruthProtocol

    def resolvable(self, truth: DonorTruthProtocol, description: Description, controls: Floats) -> NDArray[np.bool_]:
        """Say for each donor whether its rate and its step in the current can be resolved here."""
        slowest, fastest = resolved_rates(description)
        rates = np.asarray(truth.switching_rates(controls))
        return (rates >= slowest) & (rates <= fastest) & (np.abs(truth.steps(controls)) >= LEAST_STEP * truth.noise)

    def score(self, truth: DonorTruthProtocol, briefing: Briefing, claim: Claim) -> float:
        """Return the lowest imbalance of the donors that can be resolved, or 1."""
        controls = briefing.description.vector({**briefing.start, **claim.controls})
        imbalances = np.abs(2 * np.asarray(truth.occupations(controls)) - 1)
        return float(np.min(imbalances[self.resolvable(truth, briefing.description, controls)], initial=1.0))

    def met(self, truth: DonorTruthProtocol, briefing: Briefing, claim: Claim) -> bool:
        """Say whether a donor that can be resolved is balanced."""
        return self.score(truth, briefing, claim) < MOST_IMBALANCE

    def tunable(self, truth: DonorTruthProtocol) -> bool:
        """Say whether the device is free of faults."""
        return truth.tunable
