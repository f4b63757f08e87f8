"""The judges of the dot-array environments."""

from typing import Any

import numpy as np

from spingym.devices.simulators.dots import ChargeStateTruth, DriftLockTruth, VirtualGatesTruth
from spingym.procedures.dots.criteria import LEAST_HELD, LEAST_MARGIN, MOST_CROSS_TALK, residual_cross_talk
from spingym.procedures.dots.layout import cross_talk_names, plunger, plungers
from spingym.scans import Floats

from .._actions import Claim
from .._task import Briefing
from ._judge import Judge

# The horizon is sampled at this many moments.
_MOMENTS = 1000


class _DotJudge(Judge):
    def tunable(self, truth: Any) -> bool:
        return getattr(truth, "fault", None) is None


def _controls(briefing: Briefing, claim: Claim) -> Floats:
    return briefing.description.vector({**briefing.start, **claim.controls})


class VirtualGatesJudge(_DotJudge):
    """Success is a residual cross-talk below 0.03 in every neighbouring pair, with all other gates held."""

    protocol = VirtualGatesTruth

    def score(self, truth: VirtualGatesTruth, briefing: Briefing, claim: Claim) -> float:
        """Return the largest residual cross-talk, up to 1."""
        levers = np.asarray(truth.lever_arms(_controls(briefing, claim)))
        residuals = []
        for i in range(len(plungers(briefing.description)) - 1):
            a, b = (claim.values.get(name, 0.0) for name in cross_talk_names(i))
            own, next_gate = (briefing.description.index(plunger(dot)) for dot in (i, i + 1))
            true = (levers[i, next_gate] / levers[i, own], levers[i + 1, own] / levers[i + 1, next_gate])
            residuals.append(residual_cross_talk(true, (a, b)))
        return float(min(max(residuals), 1.0))

    def met(self, truth: VirtualGatesTruth, briefing: Briefing, claim: Claim) -> bool:
        """Say whether every pair's cross-talk is cancelled."""
        return self.score(truth, briefing, claim) < MOST_CROSS_TALK


class ChargeStateJudge(_DotJudge):
    """Success is the wanted occupation, a fifth of a cell from any edge.

    Args:
        state: the number of carriers wanted on each dot.
    """

    protocol = ChargeStateTruth

    def __init__(self, state: Floats) -> None:
        self._state = state

    def score(self, truth: ChargeStateTruth, briefing: Briefing, claim: Claim) -> float:
        """Return 0 at the centre of the cell, and 1/2 at two cells from it."""
        distance = max(0.5 - truth.margin(self._state, _controls(briefing, claim)), 0.0)
        return distance / (distance + 2)

    def met(self, truth: ChargeStateTruth, briefing: Briefing, claim: Claim) -> bool:
        """Say whether the claim lies well inside the cell."""
        return truth.margin(self._state, _controls(briefing, claim)) >= LEAST_MARGIN


class DriftLockJudge(_DotJudge):
    """Success is the starting occupation at the DC voltages, for 95% of the horizon.

    Args:
        horizon: for how long (s) the state must be held.
    """

    protocol = DriftLockTruth

    def __init__(self, horizon: float) -> None:
        self._horizon = horizon

    def _began(self, truth: DriftLockTruth, briefing: Briefing) -> float:
        return truth.arrival(briefing.description.vector(briefing.start))

    def score(self, truth: DriftLockTruth, briefing: Briefing, claim: Claim) -> float:
        """Return 0 at the centre of the starting cell as it lies now, and 1/2 at its edge."""
        state = truth.occupations(np.array([self._began(truth, briefing)]))[0]
        distance = max(0.5 - truth.margin(state, _controls(briefing, claim)), 0.0)
        return distance / (distance + 0.5)

    def met(self, truth: DriftLockTruth, briefing: Briefing, claim: Claim) -> bool:
        """Say whether the state held."""
        states = truth.occupations(self._began(truth, briefing) + np.linspace(0, self._horizon, _MOMENTS))
        return bool((states == states[0]).all(axis=1).mean() >= LEAST_HELD)
