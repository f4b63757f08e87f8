"""The judges of `Resonance` and `QubitTuneUp`."""

from spingym.devices.simulators.qubit import DrivenSpin, SpinTruth

from .._actions import Claim
from .._task import Briefing
from ..qubit.criteria import LEAST_CONTRAST, LEAST_FLIP, RABI_TOLERANCE
from ._shape import TransportJudge


class _SpinJudge(TransportJudge):
    protocol = SpinTruth

    def _resonant(self, truth: SpinTruth, briefing: Briefing, claim: Claim) -> list[DrivenSpin]:
        """Return the spins that are read and on resonance. A line's half width is its Rabi frequency."""
        spins = truth.driven_spins(self.claimed(briefing, claim))
        return [spin for spin in spins if spin.contrast >= LEAST_CONTRAST and abs(spin.detuning) < spin.rabi_frequency]


class ResonanceJudge(_SpinJudge):
    """Success is a blockaded spot, the field within the line width, and a flip probability of at least 0.5."""

    def score(self, truth: SpinTruth, briefing: Briefing, claim: Claim) -> float:
        """Return the chance that the burst flips no spin that is read."""
        return 1 - max((spin.flip for spin in self._resonant(truth, briefing, claim)), default=0.0)

    def met(self, truth: SpinTruth, briefing: Briefing, claim: Claim) -> bool:
        """Say whether the burst flips a spin that is read."""
        return self.score(truth, briefing, claim) <= 1 - LEAST_FLIP


class QubitJudge(_SpinJudge):
    """Success is a blockaded spot, the field within the line width, and the Rabi frequency right within 10%."""

    def met(self, truth: SpinTruth, briefing: Briefing, claim: Claim) -> bool:
        """Say whether a spin that is read has the claimed Rabi frequency."""
        claimed = claim.values.get("rabi_frequency", 0.0)
        spins = self._resonant(truth, briefing, claim)
        return any(abs(claimed / spin.rabi_frequency - 1) <= RABI_TOLERANCE for spin in spins)
