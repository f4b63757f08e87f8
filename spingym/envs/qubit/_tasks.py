"""The two spin-qubit environments."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import ClassVar

from numpy.random import Generator

from spingym.devices import Description, Device, Plan, Stage
from spingym.devices.simulators.qubit import QubitSimulator
from spingym.procedures.qubit.chevron import measure_chevron
from spingym.procedures.qubit.layout import CONTROLS, LOCK_IN
from spingym.procedures.qubit.segment import HINTS, find_segment, hinted

from .._actions import Claim
from .._task import Briefing, SearchTask, Task
from ..judges import Judge, QubitJudge, ResonanceJudge
from ._goal import ResonanceGoal
from ._scene import blockaded_pair
from .criteria import LEAST_FLIP, RABI_TOLERANCE


class _QubitTask(Task):
    controls = CONTROLS

    def simulator(self, rng: Generator, difficulty: str) -> Device:
        return QubitSimulator(rng, difficulty)

    def lacks(self, description: Description) -> list[str]:
        signals = [signal.name for signal in description.signals]
        return super().lacks(description) + [f"a signal called {name}" for name in LOCK_IN if name not in signals]


class Resonance(_QubitTask, SearchTask):
    """Find a readout spot, drive frequency and burst time that flip a spin, by the entropy of field sweeps.

    Start: a blockaded pair of bias triangles that holds a qubit, with the pulse on. On hardware, the present voltages;
    a scan with and without the pulse gives the readout segment.

    Action: the place `along` the base line, the `detuning` from there to the first excited line, the `frequency` from
    2.6 to 2.9 GHz, and the `burst` from 2 to 17 ns.

    Observation: the `score`, which is the entropy of a sweep of 300 fields, and the `significance` and `peak_field` of
    its highest peak.

    Reward: minus the score.

    End: a clear peak at which Rabi oscillations confirm the burst, 30 steps, or 8 hours of lab time.

    Success: the spot is blockaded, the field is within the line width, and the flip probability is at least 0.5.
    """

    budget = 8 * 3600.0
    hints = HINTS

    def scene(self, rng: Generator, difficulty: str) -> tuple[Device, Mapping[str, float]]:
        """Return a device on a pair with a qubit, and its readout segment."""
        simulator, segment = blockaded_pair(lambda: self.draw(rng, difficulty), rng)
        return simulator, asdict(segment)

    def survey(self, description: Description, start: Mapping[str, float]) -> Plan[Mapping[str, float]]:
        """Find the readout segment of the pair at the start."""
        yield Stage("survey")
        return asdict((yield from find_segment(description, start)))

    @property
    def judge(self) -> Judge:
        """What grades the spot, the field and the burst."""
        return ResonanceJudge()

    def goal(self, briefing: Briefing) -> ResonanceGoal:
        """Return the goal on the start's pair."""
        return ResonanceGoal(briefing.description, hinted(briefing.hints))

    def confirm(self, briefing: Briefing, claim: Claim) -> Plan[bool]:
        """Fit a chevron around the claim, and say whether the claimed burst flips its spin."""
        at = claim.controls
        if not (
            at["burst"] > 0 and (chevron := (yield from measure_chevron(briefing.description, at, 0.5 / at["burst"])))
        ):
            return False
        return chevron.is_resonant(at["field"]) and bool(chevron.flip(at["field"], at["burst"]) >= LEAST_FLIP)


class QubitTuneUp(_QubitTask):
    """Take a transport double dot from 0 V to Rabi oscillations.

    Start: every gate, the bias and the field at zero.

    Action: a measurement request, a claim or giving up. A claim gives the gates, `bias`, `field`, `frequency` and
    `pulse` as controls, and `rabi_frequency` (Hz) among its values.

    Observation: the answer to the last request.

    Reward: minus the share of the budget that a step took. A claim earns 1 more if a fresh measurement confirms it, and
    1 less if not.

    End: the claim, giving up, or 100 hours of lab time.

    Success: the spot is blockaded, the field is within the line width, and the Rabi frequency is right within 10%. At
    `hard`, some devices cannot be tuned, and the right answer is to say why.
    """

    budget = 100 * 3600.0
    stages = ("double-dot", "barriers", "blockade", "readout")
    claim_values: ClassVar = {"rabi_frequency": (0.0, 5e8)}

    @property
    def judge(self) -> Judge:
        """What grades the spot, the field and the Rabi frequency."""
        return QubitJudge()

    def confirm(self, briefing: Briefing, claim: Claim) -> Plan[bool]:
        """Fit a chevron around the claim, and compare its Rabi frequency and its resonance with the claim's."""
        at = claim.controls
        claimed = claim.values.get("rabi_frequency", 0.0)
        if not (claimed > 0 and (chevron := (yield from measure_chevron(briefing.description, at, claimed)))):
            return False
        return chevron.is_resonant(at["field"]) and bool(abs(claimed / chevron.rabi_frequency - 1) <= RABI_TOLERANCE)
