"""The two donor environments."""

from collections.abc import Mapping

from numpy.random import Generator

from spingym.devices import Description, Device, Plan, Stage
from spingym.devices.simulators.donor import DonorSimulator
from spingym.procedures.donor.confirmation import confirm_balance
from spingym.procedures.donor.layout import FINE_GATES
from spingym.procedures.donor.locating import measure_peak_slope

from .._actions import Claim
from .._task import Briefing, SearchTask, Task
from ..judges import DonorJudge, Judge
from ._scene import located_transition
from .goal import BalanceGoal


class _DonorTask(Task):
    def simulator(self, rng: Generator, difficulty: str) -> Device:
        return DonorSimulator(rng, difficulty)

    @property
    def judge(self) -> Judge:
        return DonorJudge()

    def confirm(self, briefing: Briefing, claim: Claim) -> Plan[bool]:
        return confirm_balance(briefing.description, {**briefing.start, **claim.controls})

    def lacks(self, description: Description) -> list[str]:
        return super().lacks(description) + ([] if description.digitiser else ["a digitiser for time traces"])


class DonorBalance(_DonorTask, SearchTask):
    """Balance tunnelling in and out at a located donor transition, on seven gates.

    Start: where the published locator put a transition whose donor can be resolved, with the locator's error.
    On hardware, the present voltages; a small map around them gives the peak slope.

    Action: a point within ±5 mV of the start on LB, RB, PL, DFL, DFR, DBL and DBR.

    Observation: the `score` of a 30 ms trace, its mean `level`, the `height` between its two levels, the share of
    `time_high` and its `log_odds` (all 0 with no telegraph signal), and the `peak_slope` dPL/dDFL that the locator
    found.

    Reward: minus the score.

    End: a score below 0.1 that a longer look confirms, 50 steps, or 10 minutes of lab time.

    Success: the true imbalance |2p - 1| is below 0.2, and the signal can be resolved: the donor switches between
    200 Hz and half the bandwidth, by a step of at least 4 times the noise.
    """

    budget = 600.0
    controls = FINE_GATES
    hints = ("peak_slope",)

    def scene(self, rng: Generator, difficulty: str) -> tuple[Device, Mapping[str, float]]:
        """Return a simulator on a located transition, and the peak slope."""
        simulator, slope = located_transition(lambda: self.draw(rng, difficulty), rng)
        return simulator, {"peak_slope": slope}

    def survey(self, description: Description, start: Mapping[str, float]) -> Plan[Mapping[str, float]]:
        """Measure the peak slope around the start."""
        yield Stage("survey")
        return {"peak_slope": (yield from measure_peak_slope(description, start))}

    def goal(self, briefing: Briefing) -> BalanceGoal:
        """Return the goal around the start."""
        return BalanceGoal(briefing.description, briefing.start, briefing.hints["peak_slope"])


class DonorTuneUp(_DonorTask):
    """Take a donor device from 0 V to a transition with equal tunnel rates.

    Start: every gate and the bias at 0 V.

    Action: a measurement request, a claim or giving up.

    Observation: the answer to the last request.

    Reward: minus the share of the budget that a step took. A claim earns 1 more if a fresh measurement confirms it,
    and 1 less if not.

    End: the claim, giving up, or two hours of lab time.

    Success: as for `DonorBalance`. At `hard`, some devices cannot be tuned, and the right answer is to say why.
    """

    budget = 7200.0
    controls = ("TG", *FINE_GATES)
    stages = ("turn-on", "pinch-off", "diagram")
