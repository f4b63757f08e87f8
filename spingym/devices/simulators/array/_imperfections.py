"""What goes wrong with an accumulation-mode array. Flaws of its dots and its sensor are the dot array's."""

from typing import TYPE_CHECKING

from numpy.random import Generator

from ..dots._imperfections import (
    ChargeJumps,
    DotSensorTrap,
    HotCarriers,
    MainsHum,
    SlowAmplifier,
    UnevenCells,
    UnevenSensorPeaks,
    _DotImperfection,
)
from ..imperfection import Imperfection

if TYPE_CHECKING:
    from ._simulator import ArraySimulator

# The share of wild chips with each fault that makes them impossible to tune.
_SELDOM = 0.04


class BrokenBarrier(_DotImperfection):
    """The bond wire of a barrier between two dots is off, so the chip cannot be tuned.

    The size, assumed, is the voltage at which the gate floats, with the carriers' sign.
    """

    name = "broken_barrier"
    unit = "V"
    largest = 0.9
    wild = (0.8, 0.9)
    chance = _SELDOM

    def apply(self, simulator: "ArraySimulator", rng: Generator) -> None:
        """Disconnect one barrier."""
        gate = f"B{rng.integers(1, simulator.truth.model.dots)}"
        stuck = (simulator.description.index(gate), simulator.polarity * self.size)
        simulator.change_model(stuck=stuck, fault=f"gate {gate} is not connected")


class LeakyGate(_DotImperfection):
    """A plunger or a barrier leaks, so the chip must not be tuned. The size, assumed, is the leak's conductance."""

    name = "leaky_gate"
    unit = "S"
    largest = 1e-6
    wild = (1e-7, 1e-6)
    chance = _SELDOM

    def apply(self, simulator: "ArraySimulator", rng: Generator) -> None:
        """Let one gate leak."""
        index = int(rng.integers(2 * simulator.truth.model.dots + 1))
        simulator.change_model(leak=(index, 1 / self.size), fault=f"gate {simulator.description.names[index]} leaks")


class SlowLeads(_DotImperfection):
    """The leads are slower than their pinch-off curves suggest, so the dots latch. The size, assumed, is the factor."""

    name = "slow_leads"
    largest = 100.0
    wild = (3.0, 100.0)

    def apply(self, simulator: "ArraySimulator", rng: Generator) -> None:
        """Lower both leads' rates."""
        simulator.change_model(rates=simulator.truth.model.rates / self.size)


class WarmReservoirs(HotCarriers):
    """The reservoirs are warm, so heat widens a line between dots more than a weak coupling does.

    The size is their temperature. The examples of public tuning code reach 250 mK.
    """

    name = "warm_reservoirs"
    largest = 0.25
    wild = (0.15, 0.25)


IMPERFECTIONS: tuple[type[Imperfection], ...] = (
    BrokenBarrier,
    LeakyGate,
    SlowLeads,
    WarmReservoirs,
    UnevenCells,
    ChargeJumps,
    UnevenSensorPeaks,
    DotSensorTrap,
    SlowAmplifier,
    MainsHum,
)
