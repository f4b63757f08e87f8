"""The two spin-qubit environments."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import ClassVar

from numpy.random import Generator

from spingym.devices import Description, Device, NotTunable, Plan, Stage
from spingym.devices.simulators.qubit import QubitSimulator
from spingym.procedures.qubit.layout import CONTROLS, IDLE, LOCK_IN, NEEDED_SCALES, Controls, around, diagram, scale
from spingym.procedures.qubit.rabi import centre_field, field_per_hertz, flipping_field, measure_rabi
from spingym.procedures.qubit.segment import HINTS, follow_pulse, hinted, segment_in
from spingym.procedures.transport.layout import PLUNGERS, values_of
from spingym.procedures.transport.sighting import sight_wide

from .._actions import Claim
from .._task import Briefing, SearchTask, Task
from ..judges import Judge, QubitJudge, ResonanceJudge
from ._goal import ResonanceGoal
from ._scene import blockaded_pair
from .criteria import RABI_TOLERANCE

_SURVEY_PIXELS = 40
# The lock-in's time constant (s) for a confirming measurement.
_CONFIRMING_SECONDS = 2.0


class _QubitTask(Task):
    controls = CONTROLS

    def simulator(self, rng: Generator, difficulty: str) -> Device:
        return QubitSimulator(rng, difficulty)

    def lacks(self, description: Description) -> list[str]:
        signals = [signal.name for signal in description.signals]
        scales = description.scales
        lacking = super().lacks(description) + [f"a signal called {name}" for name in LOCK_IN if name not in signals]
        return lacking + [f"the scale {name}: {what}" for name, what in NEEDED_SCALES.items() if not scales.get(name)]


def _on_resonance(at: Controls, field: float | None, rabi: float) -> bool:
    return field is not None and abs(field - at["field"]) <= rabi * field_per_hertz(at)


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
        side = scale(description, "pair_window")
        field = description.clip("field", scale(description, "field"))
        at = {"field": field}
        segment = None
        if rough := (yield from sight_wide(description, at | IDLE, values_of(PLUNGERS, start))):
            plain = yield diagram(description, at, around(rough.centre, side), side / _SURVEY_PIXELS)
            segment = segment_in(plain)
        if segment is None:
            raise NotTunable("There are no bias triangles around the start. Put the plungers on a blockaded pair.")
        return asdict((yield from follow_pulse(description, at, plain, segment)))

    @property
    def judge(self) -> Judge:
        """What grades the spot, the field and the burst."""
        return ResonanceJudge()

    def goal(self, briefing: Briefing) -> ResonanceGoal:
        """Return the goal on the start's pair."""
        return ResonanceGoal(briefing.description, hinted(briefing.hints))

    def confirm(self, briefing: Briefing, claim: Claim) -> Plan[bool]:
        """Look for Rabi oscillations at the claim, and for the centre of its line."""
        at = claim.controls
        field = yield from flipping_field(briefing.description, at, 1.0)
        return at["burst"] > 0 and _on_resonance(at, field, 0.25 / at["burst"])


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
        """Measure the Rabi frequency and the centre of the line afresh."""
        description = briefing.description
        at = claim.controls
        claimed = claim.values.get("rabi_frequency", 0.0)
        if not (claimed > 0 and at["field"]):
            return False
        rabi = yield from measure_rabi(description, at, _CONFIRMING_SECONDS, claimed)
        if rabi is None or abs(claimed / rabi - 1) > RABI_TOLERANCE:
            return False
        return _on_resonance(at, (yield from centre_field(description, at, rabi, _CONFIRMING_SECONDS)), rabi)
