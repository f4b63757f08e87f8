"""What real dots and pulse lines do to spin readout that the plain model does not."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

from numpy.random import Generator

from ..donor.sensing import BoundedImperfection, either_sign

if TYPE_CHECKING:
    from ._dot import ReadoutSimulator


class GatedDotRate(BoundedImperfection):
    """The plunger opens the barrier as it loads the dot, so the dot empties more slowly than it is read.

    The size is in decades for 10 mV. Up to 0.5 is assumed.
    """

    name = "gated_tunnelling"
    largest = 0.5
    allowed = (0.0, 2.0)

    def apply(self, simulator: "ReadoutSimulator", rng: Generator) -> None:
        """Make the rate exponential in the level."""
        dot = simulator.dot
        simulator.dot = replace(dot, rate_slope=self.size * math.log(10) / (0.01 * abs(dot.lever_arm)))


class SpinDependentTunnelling(BoundedImperfection):
    """Spin up tunnels faster or more slowly than spin down, so the two do not load equally often.

    The size is the factor between their rates, either way. Up to 2 is assumed.
    """

    name = "spin_dependent_tunnelling"
    largest = 2.0
    wild = (1.0, 2.0)
    allowed = (1.0, 100.0)

    def apply(self, simulator: "ReadoutSimulator", rng: Generator) -> None:
        """Change the rate of spin up."""
        simulator.dot = replace(simulator.dot, up_ratio=self.size ** either_sign(rng))


class WarmReservoir(BoundedImperfection):
    """The pulses and the sensor heat the reservoir, so more of the blips are thermal.

    The size is the factor on its temperature. Up to 1.5 is assumed.
    """

    name = "heating"
    largest = 1.5
    wild = (1.0, 1.5)
    allowed = (1.0, 100.0)

    def apply(self, simulator: "ReadoutSimulator", rng: Generator) -> None:
        """Raise the temperature."""
        simulator.dot = replace(simulator.dot, thermal_energy=self.size * simulator.dot.thermal_energy)


class BiasTeeDroop(BoundedImperfection):
    """The pulses pass a bias tee, which takes away their mean and lets each stage sag towards it.

    The size is one over the tee's time constant (Hz). Up to 1 / (100 ms) is assumed.
    """

    name = "bias_tee"
    unit = "Hz"
    largest = 10.0
    wild = (1.0, 10.0)

    def apply(self, simulator: "ReadoutSimulator", rng: Generator) -> None:
        """Put the tee in the pulse line."""
        simulator.droop_rate = self.size


class LatePulses(BoundedImperfection):
    """The pulses show in a shot later than they were asked for, because of cables, filters and the trigger.

    The size is the delay (s). Up to 30 µs is assumed.
    """

    name = "pulse_delay"
    unit = "s"
    largest = 3e-5

    def apply(self, simulator: "ReadoutSimulator", rng: Generator) -> None:
        """Delay every shot against the digitiser's clock."""
        simulator.pulse_delay = self.size


READOUT_IMPERFECTIONS = (GatedDotRate, SpinDependentTunnelling, WarmReservoir, BiasTeeDroop, LatePulses)
