"""The judge of `TriangleShape`."""

import math
from typing import Any

import numpy as np

from spingym.devices.simulators.transport import ShapeTruth
from spingym.scans import Floats

from .._actions import Claim
from .._task import Briefing
from ..transport.criteria import RATE_TOLERANCE, TARGET_SPREAD, target_rates
from ._judge import Judge

# For `reward="truth"`, a point this many e-folds from the targets is as bad as any.
_HOPELESS = 6.0


class TransportJudge(Judge):
    """A judge of a transport double dot."""

    def tunable(self, truth: Any) -> bool:
        """Say whether the device is free of faults."""
        return bool(truth.tunable)

    @staticmethod
    def claimed(briefing: Briefing, claim: Claim) -> Floats:
        """Return every control at a claim."""
        return briefing.description.vector({**briefing.start, **claim.controls})


class ShapeJudge(TransportJudge):
    """Success is all three true tunnel rates within a factor of 2 of the targets' range. The VAE has no say."""

    protocol = ShapeTruth

    def misses(self, truth: ShapeTruth, controls: Floats) -> Floats:
        """Return the e-folds by which each rate exceeds the middle of the targets' range."""
        with np.errstate(divide="ignore"):
            return np.log(truth.rates(controls) / target_rates(truth.bias(controls)))

    def distance(self, truth: ShapeTruth, briefing: Briefing, claim: Claim) -> float:
        """Return the true quality, as the distance in e-folds from the middle of the targets' range."""
        return float(np.linalg.norm(self.misses(truth, self._at_start_bias(briefing, claim))))

    def score(self, truth: ShapeTruth, briefing: Briefing, claim: Claim) -> float:
        """Return that distance on a scale from 0 to 1."""
        return min(self.distance(truth, briefing, claim) / _HOPELESS, 1.0)

    def met(self, truth: ShapeTruth, briefing: Briefing, claim: Claim) -> bool:
        """Say whether every rate is near enough."""
        misses = self.misses(truth, self._at_start_bias(briefing, claim))
        return bool(np.abs(misses).max() <= math.log(RATE_TOLERANCE * TARGET_SPREAD))

    def _at_start_bias(self, briefing: Briefing, claim: Claim) -> Floats:
        """The targets' range follows the bias, so a claim must not move the range to where its rates are."""
        return self.claimed(briefing, Claim({**claim.controls, "bias": briefing.start["bias"]}))
