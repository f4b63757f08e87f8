"""`Resonance-v1`: the search for a spin resonance, with nothing known but that the pair is blockaded."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.random import Generator

from spingym.devices import Description, Device, Plan, Point
from spingym.procedures.qubit.layout import scale
from spingym.procedures.transport.layout import PLUNGERS

from .._goal import Goal, Reading
from .._task import Briefing
from ._goal import ResonanceGoal
from ._tasks import Resonance

# Coarse tuning leaves each plunger within this share of `pair_window` of the pair's base line.
_START_ERROR = 0.25
# The box reaches this share of it from the start, which holds the whole pair wherever a pulse shifts it.
_REACH = 0.75
# The score is halfway down where the field lifts the current by this share of a good pair's.
_HALF_LIFT = 0.1
# Spin blockade alone takes off up to this share of the score, and a resonance lowers the rest.
_BLOCKADE_SHARE = 0.5


class OpenResonanceGoal(ResonanceGoal):
    """Plungers, a pulse, a drive frequency and a burst time at which a field sweep shows a spin resonance.

    The probe reads the current at zero field, sweeps the field as `ResonanceGoal` does, and reads the current again.
    A field lifts spin blockade, so the rise shows whether a spin can be read at this spot.

    Args:
        description: the device's.
        start: the controls, with the plungers near a blockaded pair.
    """

    step = 0.1
    features = ("significance", "peak_field", "current", "lift")

    def __init__(self, description: Description, start: Mapping[str, float]) -> None:
        reach = _REACH * scale(description, "pair_window")
        box = {
            gate: (description.clip(gate, start[gate] - reach), description.clip(gate, start[gate] + reach))
            for gate in PLUNGERS
        }
        for control in map(description.control, ("pulse", "frequency", "burst")):
            box[control.name] = (control.low, control.high)
        Goal.__init__(self, box)
        self._description = description
        self._fields = {}
        self.attempts = []
        self._unit = scale(description, "pair_current") * (np.sign(start["bias"]) or 1.0)

    def probe(self, point: Mapping[str, float]) -> Plan[Reading]:
        """Sweep the field, and score the sweep's entropy and the lifting of the blockade."""
        blockaded = yield Point(at={**point, "field": self._description.clip("field", 0.0)})
        sweep = yield from super().probe(point)
        lifted = yield Point()
        current = float(lifted.values / self._unit)
        lift = current - float(blockaded.values / self._unit)
        blockade = abs(lift) / (abs(lift) + _HALF_LIFT)
        return Reading(sweep.score * (1 - _BLOCKADE_SHARE * blockade), sweep.done, (*sweep.features, current, lift))

    def _drive(self, point: Mapping[str, float]) -> dict[str, float]:
        return dict(point)


class ResonanceV1(Resonance):
    """Find a readout spot, pulse, drive frequency and burst time that flip a spin, with none of them known.

    Start: within a quarter of `pair_window` of a blockaded pair that holds a qubit, with the pulse off. There are no
    hints: where the readout segment lies, and which way the pulse must go, are part of the search.

    Action: `LP` and `RP` within 3/4 of `pair_window` of the start, and the `pulse`, `frequency` and `burst` over all
    that their instruments give: ±20 mV, 2 to 3 GHz and 0 to 60 ns on the simulator.

    Observation: the `score`, which is the entropy of a sweep of 300 fields, less up to half of it where the field lifts
    a blockade; the `significance` and `peak_field` of the sweep's highest peak; the `current` at its end, and the
    `lift` since its start, both as shares of a good pair's current.

    Reward: minus the score.

    End: a clear peak at which Rabi oscillations confirm the burst, 30 steps, or 8 hours of lab time.

    Success: as for `Resonance`.
    """

    hints = ()

    @property
    def name(self) -> str:
        """The environment's name, with its version."""
        return "Resonance-v1" if type(self) is ResonanceV1 else super().name

    def scene(self, rng: Generator, difficulty: str) -> tuple[Device, Mapping[str, float]]:
        """Return the device of `Resonance`, with its pulse off and its plungers only roughly on the pair."""
        simulator: Any = super().scene(rng, difficulty)[0]
        at = simulator.description.named(simulator.position())
        # The pulse had shifted the pair along RP, by half of what reaches the chip.
        at["RP"] -= simulator.truth.spins.pulse_gain * at["pulse"] / 2
        at["pulse"] = 0.0
        for gate in PLUNGERS:
            at[gate] += rng.uniform(-_START_ERROR, _START_ERROR) * simulator.platform.description.scales["pair_window"]
        simulator.place(simulator.description.vector(at))
        return simulator, {}

    def survey(self, description: Description, start: Mapping[str, float]) -> Plan[Mapping[str, float]]:
        """Measure nothing: finding the readout segment is the agent's job."""
        yield from ()
        return {}

    def goal(self, briefing: Briefing) -> OpenResonanceGoal:
        """Return the goal around the start."""
        return OpenResonanceGoal(briefing.description, briefing.start)
