"""The judges of the environments of an array with barriers."""

from typing import Any

import numpy as np

from spingym.devices.simulators.array import ArrayTruth
from spingym.procedures.array.criteria import MOST_BARRIER_CROSS_TALK, MOST_COUPLING_ERROR, cross_talk
from spingym.procedures.array.layout import barrier_names, claimed_move, plunger_names
from spingym.procedures.dots.criteria import LEAST_MARGIN, MOST_CROSS_TALK
from spingym.scans import Floats

from .._actions import Claim
from .._task import Briefing
from ._judge import Judge

# A virtual barrier's effect on the couplings is taken over this step (V), which is small beside a decade.
_STEP = 1e-3


def _controls(briefing: Briefing, claim: Claim) -> Floats:
    return briefing.description.vector({**briefing.start, **claim.controls})


class TunnelCouplingJudge(Judge):
    """Success is one carrier a dot, a fifth of a cell from any edge, and every coupling within 15% of the target.

    Args:
        dots: their number.
        coupling: the target (eV).
    """

    protocol = ArrayTruth

    def __init__(self, dots: int, coupling: float) -> None:
        self._dots = dots
        self._coupling = coupling

    def tunable(self, truth: Any) -> bool:
        """Say whether the chip has no fault."""
        return getattr(truth, "fault", None) is None

    def score(self, truth: ArrayTruth, briefing: Briefing, claim: Claim) -> float:
        """Return 0 with every coupling on target, and 1/2 where they are off by a factor of e on average."""
        distance = np.abs(np.log(truth.couplings(_controls(briefing, claim)) / self._coupling)).mean()
        return float(distance / (distance + 1))

    def met(self, truth: ArrayTruth, briefing: Briefing, claim: Claim) -> bool:
        """Say whether the dots hold one carrier each, well inside that cell, with the right couplings."""
        controls = _controls(briefing, claim)
        ones = np.ones(self._dots)
        if (truth.carriers() != ones).any() or truth.margin(ones, controls) < LEAST_MARGIN:
            return False
        return bool(np.abs(truth.couplings(controls) / self._coupling - 1).max() < MOST_COUPLING_ERROR)


class ArrayTuneUpJudge(TunnelCouplingJudge):
    """Success is that of `TunnelCoupling`, with a cross-talk below 0.03 for plungers and 0.10 for inner barriers."""

    def met(self, truth: ArrayTruth, briefing: Briefing, claim: Claim) -> bool:
        """Say whether the state, the couplings and the claim's virtual gates are all right."""
        controls = _controls(briefing, claim)
        description = briefing.description
        names = plunger_names(self._dots)
        plungers, barriers = (
            np.array([claimed_move(claim.values, gate, description.names) for gate in gates]).T
            for gates in (names, barrier_names(self._dots)[1:-1])
        )
        lever_arms = np.asarray(truth.lever_arms(controls))
        own = lever_arms[np.arange(self._dots), [description.index(name) for name in names]]
        on_dots = np.abs(lever_arms @ barriers / own[:, np.newaxis]).max()
        moved = np.array([truth.couplings(controls + _STEP * move) for move in barriers.T])
        on_pairs = np.log(moved / truth.couplings(controls)).T
        return (
            super().met(truth, briefing, claim)
            and cross_talk(lever_arms @ plungers) < MOST_CROSS_TALK
            and bool(max(cross_talk(on_pairs), on_dots) < MOST_BARRIER_CROSS_TALK)
        )
