"""The two environments of an accumulation-mode array."""

import itertools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from numpy.random import Generator

from spingym.devices import Description, Device, Found, Note, Plan
from spingym.devices.simulators.array import ArraySimulator
from spingym.devices.simulators.dots.draw import check_array
from spingym.devices.simulators.ranges import log_uniform
from spingym.errors import InputError
from spingym.procedures.array.confirming import confirm_array
from spingym.procedures.array.figures import Finding, draw_findings
from spingym.procedures.array.layout import (
    QUADRATURES,
    RESERVOIRS,
    SENSOR_BARRIERS,
    ArrayLayout,
    barrier_names,
    lacking,
    plunger_names,
    virtual_term,
)

from .._actions import Claim
from .._outcome import Measurement
from .._task import Briefing, SearchTask, Task
from ..judges import ArrayTuneUpJudge, Judge, TunnelCouplingJudge
from ._goal import CouplingGoal

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Weaker couplings (eV) hide behind the heat of any fridge, and stronger ones are no longer small beside a cell.
_COUPLINGS = (5e-6, 1e-4)
# A search starts with each coupling too weak or too strong, by a factor in this range.
_MISTUNED = (1.5, 3.5)


class _ArrayTask(Task):
    budget = 3600.0

    def __init__(
        self, dots: int = 2, carrier: str = "electrons", coupling: float = 20e-6, heater: bool = False
    ) -> None:
        check_array(dots, carrier)
        if not _COUPLINGS[0] <= coupling <= _COUPLINGS[1]:
            raise InputError(
                f"The coupling is {coupling} eV, but must be from {_COUPLINGS[0]:g} to {_COUPLINGS[1]:g}. "
                "Write 20 µeV as coupling=20e-6."
            )
        self.dots = dots
        self.coupling = coupling
        self._carrier = carrier
        self._heater = heater

    @property
    def terms(self) -> Mapping[str, Any]:
        return {"dots": self.dots, "coupling": self.coupling}

    def simulator(self, rng: Generator, difficulty: str) -> ArraySimulator:
        return ArraySimulator(rng, difficulty, self.dots, self._carrier, heater=self._heater)

    def lacks(self, description: Description) -> list[str]:
        return super().lacks(description) + lacking(description, self.dots)

    def figures(self, events: Sequence[Measurement | Note]) -> dict[str, "Figure"]:
        """Draw the scan behind each result, with its fit.

        Args:
            events: the measurements and notes of a run.

        Returns:
            A figure for each step that was taken, by heading.
        """
        findings = []
        marks: list[Found] = []
        for event in events:
            if isinstance(event, Found):
                marks.append(event)
            elif isinstance(event, Measurement) and event.scan.axes:
                marks = []
                findings.append(Finding(event.stage, event.scan, marks))
        return draw_findings(findings)


class TunnelCoupling(_ArrayTask, SearchTask):
    """Bring every tunnel coupling of a formed array to its target, and keep one carrier on each dot.

    Start: one carrier on each dot, with each coupling 1.5 to 3.5 times too weak or too strong. The sensor is a dot, but
    is not on a flank, and no virtual gates are known.

    Action: the `barrier` of the present pair, within ±80 mV of its start. Pairs take turns, so the spaces are the same
    for any number of dots. The first probe empties and counts the dots, and from then on the plungers make up for the
    barriers.

    Observation: the `score` and the share of `pairs_left`. For the present pair: whether its line was `seen`, its
    `excess`, which is ln(t / target), the action `offset` at which that was measured, and the `slope` of the excess
    against the action, which is 0 until two readings have given it.

    Reward: minus the score.

    End: every coupling is twice measured within 5% of the target, 20 steps a barrier, or an hour of lab time.

    Success: every coupling is within 15% of the target at its (1,1)-(2,0) transition, and each dot holds one carrier,
    a fifth of a cell from any edge.

    Args:
        dots: from 2 to 8.
        carrier: `electrons` or `holes`.
        coupling: the target (eV), from 5e-6 to 1e-4.
        heater: whether the simulated rack can warm its fridge. The lever arms are then not given, and must be measured.
    """

    def scene(self, rng: Generator, difficulty: str) -> tuple[Device, Mapping[str, float]]:
        """Return a formed array whose couplings are off."""
        simulator = self.draw(rng, difficulty)
        factors = log_uniform(rng, *_MISTUNED, self.dots - 1) ** rng.choice((-1, 1), self.dots - 1)
        simulator.form(self.coupling * factors)
        return simulator, {}

    @property
    def judge(self) -> Judge:
        """The judge of the state and the couplings."""
        return TunnelCouplingJudge(self.dots, self.coupling)

    def goal(self, briefing: Briefing) -> CouplingGoal:
        """Return the goal around the start."""
        layout = ArrayLayout.formed(briefing.description, self.dots, briefing.start)
        return CouplingGoal(layout, briefing.start, self.coupling)

    def confirm(self, briefing: Briefing, claim: Claim) -> Plan[bool]:
        """Count the dots afresh, and read each coupling from the area of its line."""
        layout = ArrayLayout.formed(briefing.description, self.dots, claim.controls)
        return confirm_array(layout, claim.controls, self.coupling)


class ArrayTuneUp(_ArrayTask):
    """Take a row of dots from 0 V to one carrier each, with tuned tunnel couplings and virtual gates.

    Start: every gate at 0 V, where the chip is closed.

    Action: a measurement request, a claim or giving up.

    Observation: the answer to the last request.

    Reward: minus the share of the budget that a step took. A claim earns 1 more if a fresh measurement confirms it,
    and 1 less if not.

    End: the claim, giving up, or an hour of lab time.

    Success: as for `TunnelCoupling`. Besides, each virtual plunger moves every other dot by under 0.03 of its own, and
    each virtual barrier between two dots changes the other couplings and the dots by under 0.10. The claim's `values`
    hold their terms: `vP1_B0` is the volts on B0 for one volt of the virtual P1.

    Args:
        dots: from 2 to 8.
        carrier: `electrons` or `holes`.
        coupling: the target (eV), from 5e-6 to 1e-4.
        heater: whether the simulated rack can warm its fridge. The lever arms are then not given, and must be measured.
    """

    controls = (*RESERVOIRS, *SENSOR_BARRIERS, "frequency")
    stages = ("turn-on", "sensor", "resonator", "dots")

    @property
    def claim_values(self) -> dict[str, tuple[float, float]]:
        """The terms of the virtual gates that a claim must give, each with its lowest and highest value."""
        plungers = plunger_names(self.dots)
        inner = barrier_names(self.dots)[1:-1]
        pairs = [
            *itertools.permutations(plungers, 2),
            *itertools.permutations(inner, 2),
            *itertools.product(inner, plungers),
        ]
        return {virtual_term(*pair): (-1.0, 1.0) for pair in pairs}

    @property
    def judge(self) -> Judge:
        """The judge of the state, the couplings and the virtual gates."""
        return ArrayTuneUpJudge(self.dots, self.coupling)

    def confirm(self, briefing: Briefing, claim: Claim) -> Plan[bool]:
        """Do as `TunnelCoupling` does, and measure the cross-talk again."""
        layout = ArrayLayout.formed(briefing.description, self.dots, claim.controls)
        return confirm_array(layout, claim.controls, self.coupling, claim.values)

    def lacks(self, description: Description) -> list[str]:
        """Return what the device still needs."""
        names = [signal.name for signal in description.signals]
        needed = (*QUADRATURES, "current", "sensor_current")
        return super().lacks(description) + [f"a signal called {name}" for name in needed if name not in names]
