"""The judges of `Resonance` and `QubitTuneUp`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from spingym.devices.simulators.qubit import QubitTruth
from spingym.scans import Floats

from .._actions import Claim
from .._task import Briefing
from ..qubit.criteria import LEAST_CONTRAST, LEAST_FLIP, RABI_TOLERANCE
from ._shape import TransportJudge


class _SpinJudge(TransportJudge):
    def reads(self, truth: Any) -> bool:
        return isinstance(truth, QubitTruth)

    def _spins(self, truth: QubitTruth, briefing: Briefing, claim: Claim) -> tuple[NDArray[np.bool_], Floats, Floats]:
        """Return for both spins whether each is read and on resonance, its Rabi frequency, and its flip probability."""
        controls = self.claimed(briefing, claim)[np.newaxis]
        (contrast,), pairs = truth.readout(controls)
        felt = controls + truth.lag
        spins = truth.spins
        (rabi,) = spins.rabi_frequency(felt, pairs)
        (detuning,) = spins.detuning(felt, pairs)
        # The line's half width is the Rabi frequency.
        return (contrast >= LEAST_CONTRAST) & (np.abs(detuning) < rabi), rabi, spins.flips(felt, pairs)[0]


class ResonanceJudge(_SpinJudge):
    """Success is a blockaded spot, the field within the line width, and a flip probability of at least 0.5."""

    def score(self, truth: QubitTruth, briefing: Briefing, claim: Claim) -> float:
        """Return the chance that the burst flips no spin that is read."""
        resonant, _, flips = self._spins(truth, briefing, claim)
        return 1 - float((resonant * flips).max())

    def met(self, truth: QubitTruth, briefing: Briefing, claim: Claim) -> bool:
        """Say whether the burst flips a spin that is read."""
        return self.score(truth, briefing, claim) <= 1 - LEAST_FLIP


class QubitJudge(_SpinJudge):
    """Success is a blockaded spot, the field within the line width, and the Rabi frequency right within 10%."""

    def met(self, truth: QubitTruth, briefing: Briefing, claim: Claim) -> bool:
        """Say whether a spin that is read has the claimed Rabi frequency."""
        resonant, rabi, _ = self._spins(truth, briefing, claim)
        right = np.abs(claim.values.get("rabi_frequency", 0.0) - rabi) <= RABI_TOLERANCE * rabi
        return bool((resonant & right).any())
