"""The names and rough scales of an array's gates.

The procedures count voltages inwards: a positive one loads a dot or opens a barrier, for holes as for electrons. A
position is an array of such voltages (V): first the plungers', then the barriers'.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spingym.devices import Description
from spingym.scans import Floats

# The sensor's plunger.
SENSOR = "S"
# Its two barriers.
SENSOR_BARRIERS = ("SB1", "SB2")
# The gates that fill the reservoirs at the two ends of the row.
RESERVOIRS = ("R1", "R2")
# The two quadratures of the reflected rf.
QUADRATURES = ("I", "Q")
# The fridge's temperature (K), on a rack that can set it.
TEMPERATURE = "temperature"
# A lever arm (eV/V) that is not given is taken as this usual one until it is measured.
_USUAL_LEVER_ARM = 0.08
# The rough scales (V) that a description must give.
SCALES = ("addition_voltage", "sensor_period", "barrier_decade")


def plunger_names(dots: int) -> list[str]:
    """Return P1, P2, ... for a row of so many dots."""
    return [f"P{dot + 1}" for dot in range(dots)]


def barrier_names(dots: int) -> list[str]:
    """Return B0, B1, ...: the first and the last are the leads, and B1 lies between the dots of P1 and P2."""
    return [f"B{index}" for index in range(dots + 1)]


def virtual_term(virtual_gate: str, gate: str) -> str:
    """Return the name of a claim's value: `vP1_B0` is the volts on B0 for one volt of the virtual gate of P1."""
    return f"v{virtual_gate}_{gate}"


def claimed_move(values: Mapping[str, float], virtual_gate: str, gates: Sequence[str]) -> Floats:
    """Return the volts on each gate for one volt of a claim's virtual gate. Terms that it omits are the bare gate's."""
    return np.array([values.get(virtual_term(virtual_gate, gate), float(gate == virtual_gate)) for gate in gates])


def lacking(description: Description, dots: int) -> list[str]:
    """Return what a device still needs for its dots to be counted and their couplings measured, one phrase each."""
    swept = [*plunger_names(dots), SENSOR]
    needs = [f"a control called {name}" for name in (*swept, *barrier_names(dots)) if name not in description.names]
    if not needs and not description.can_sweep_fast(*swept):
        needs.append("fast lines on its plungers and on S")
    if f"P{dots + 1}" in description.names:
        needs.append(f"a larger option dots, since it has more than {dots} plungers")
    if not any(signal.name in QUADRATURES for signal in description.signals):
        needs.append("a signal called I or Q")
    lever_arms = [f"lever_arm_{name}" for name in plunger_names(dots)]
    measurable = TEMPERATURE in description.names and not any(name in description.scales for name in lever_arms)
    scales = (*SCALES, *(() if measurable else lever_arms))
    needs += [f"a scale {name} above zero" for name in scales if not 0 < description.scales.get(name, 0) < math.inf]
    return needs + ([] if description.scales.get("polarity", 1) in (1, -1) else ["a scale polarity of 1 or -1"])


@dataclass(frozen=True, eq=False)
class ArrayLayout:
    """The gates of a row of dots.

    Attributes:
        description: the device's limits and rough scales.
        dots: their number.
        polarity: the sign of the voltages that open the chip.
    """

    description: Description
    dots: int
    polarity: float

    @classmethod
    def formed(cls, description: Description, dots: int, start: Mapping[str, float]) -> "ArrayLayout":
        """Return the layout of an array that stands at `start`. The sign of its plungers tells the polarity."""
        polarity = math.copysign(1.0, sum(start[name] for name in plunger_names(dots)))
        return cls(description, dots, description.scales.get("polarity", polarity))

    @cached_property
    def gates(self) -> list[str]:
        """The names of a position's voltages."""
        return [*plunger_names(self.dots), *barrier_names(self.dots)]

    @cached_property
    def lever_arms(self) -> Floats:
        """Each plunger's pull (eV/V) on its own dot, as the description gives it, or else a usual one."""
        scales = self.description.scales
        return np.array([scales.get(f"lever_arm_{name}", _USUAL_LEVER_ARM) for name in plunger_names(self.dots)])

    @property
    def has_lever_arms(self) -> bool:
        """Whether the description gives the lever arms."""
        return "lever_arm_P1" in self.description.scales

    @property
    def cell(self) -> float:
        """A guess at the plunger voltage from one carrier to the next."""
        return self.description.scales["addition_voltage"]

    @property
    def decade(self) -> float:
        """A guess at the barrier voltage that changes a tunnel coupling tenfold."""
        return self.description.scales["barrier_decade"]

    def position(self, controls: Mapping[str, float]) -> Floats:
        """Return the position at these voltages."""
        return self.polarity * np.array([controls[gate] for gate in self.gates])

    def controls(self, position: Floats) -> dict[str, float]:
        """Return the voltages of a position, or of a direction."""
        return dict(zip(self.gates, map(float, self.polarity * position), strict=True))
