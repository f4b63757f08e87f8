"""What real transport chips and their amplifiers do, as parts that can be added to the simulator.

`drl_map1`, `gesi_wide` and `psb_wide` are measured maps of a GaAs dot, a Ge/Si nanowire and a silicon fin. A size
that is called assumed is plausible, and has not been measured.
"""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from numpy.random import Generator
from scipy.optimize import brentq

from spingym.errors import InputError

from ..imperfection import Imperfection
from .rate_equation import BIAS, LP

if TYPE_CHECKING:
    from ._simulator import TransportSimulator

# Effects whose size is assumed, and that no measured map showed, are on this share of wild chips.
OCCASIONAL = 0.25
# Tables hold this many charges a dot, and then repeat.
_CHARGES = 16
# No cell is narrower than this share of the mean: the charging energy is always paid.
_NARROWEST_CELL = 0.5
# The middle of a rebound lies between these opacities, which is from just below pinch-off to past the double dot.
_REBOUND_OPACITY = (3.0, 9.0)
# A lead's resonances lie this far apart, as shares of a cell: two to four of them cross a triangle.
_LEAD_SPACING = (0.07, 0.14)


class SizedImperfection(Imperfection):
    """An imperfection whose size is refused outside the range in which it has a meaning."""

    meaningful: ClassVar[tuple[float, float]] = (0.0, math.inf)

    def __post_init__(self) -> None:
        super().__post_init__()
        low, high = self.meaningful
        if not low <= self.size <= high:
            allowed = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
            raise InputError(
                f"The size of {self.name} must be {allowed} {self.unit}".rstrip() + f", not {self.size:g}."
            )


def either_sign(rng: Generator) -> float:
    """Draw 1 or -1."""
    return float(rng.choice([-1, 1]))


class OtherCarriers(SizedImperfection):
    """Holes in place of electrons, or the reverse: every gate acts with the opposite sign, and so do its limits.

    Any size above zero switches it on.
    """

    name = "other_carriers"
    largest = 1.0
    wild = (1.0, 1.0)

    def apply(self, simulator: "TransportSimulator", rng: Generator) -> None:
        """Mirror the five gates at 0 V."""
        if not self.size:
            return
        controls = simulator.description.controls
        gates = tuple(replace(gate, low=0.0 - gate.high, high=0.0 - gate.low) for gate in controls[:BIAS])
        simulator.description = replace(simulator.description, controls=gates + controls[BIAS:])
        simulator.flaws.open_at *= -1
        model = simulator.truth.model
        simulator.change_model(gating=-model.gating, induced=-model.induced)


class AccumulationGates(SizedImperfection):
    """The channel is closed at 0 V, and the gates open it, as in the silicon fin of `psb_wide`.

    The size is the voltage at which the channel is as open as a depletion device is at 0 V.
    """

    name = "accumulation_gates"
    unit = "V"
    largest = 2.0
    wild = (1.5, 2.0)

    def apply(self, simulator: "TransportSimulator", rng: Generator) -> None:
        """Mirror the five gates, so that the voltages that closed the channel now open it."""
        model = simulator.truth.model
        simulator.flaws.open_at = open_at = math.copysign(self.size, model.gating[0, 0])
        thresholds = model.thresholds - open_at * model.gating[:, :LP].sum(axis=1)
        simulator.change_model(gating=-model.gating, thresholds=thresholds, induced=-model.induced)


class BarrierCrosstalk(SizedImperfection):
    """Neighbouring gates pull on a barrier, by 0.19 to 0.36 of its own gate's pull in `drl_map1`.

    The size is that share. Each neighbour has from half to all of it, and a plunger half as much.
    """

    name = "barrier_crosstalk"
    largest = 0.36
    wild = (0.19, 0.36)
    meaningful = (0.0, 0.6)

    def apply(self, simulator: "TransportSimulator", rng: Generator) -> None:
        """Draw the couplings anew. Each gate alone pinches off where it did."""
        model = simulator.truth.model
        near = self.size
        far = self.size**2
        reach = np.array(
            [[1, near, far, near / 2, far / 2], [near, 1, near, near / 2, near / 2], [far, near, 1, far / 2, near / 2]]
        )
        shares = np.where(reach < 1, reach * rng.uniform(0.53, 1.0, reach.shape), 1)
        gating = shares * np.diag(model.gating)[:, np.newaxis]
        thresholds = model.thresholds + simulator.flaws.open_at * (gating - model.gating)[:, :LP].sum(axis=1)
        simulator.change_model(gating=gating, thresholds=thresholds)


class BarrierRebound(SizedImperfection):
    """Each closing barrier conducts again, through a state that lies under it: by 2.3 to 4.7 e-folds in `drl_map1`.

    The size is the rise from the dip to the next crest.
    """

    name = "barrier_rebound"
    unit = "e-folds"
    largest = 4.7
    wild = (2.3, 4.7)
    meaningful = (0.0, 20.0)

    def apply(self, simulator: "TransportSimulator", rng: Generator) -> None:
        """Make the shoulder of each pinch-off curve so high that the curve turns back."""

        def rise(height: float) -> float:
            # x - height tanh(x) turns where cosh²(x) = height.
            turn = math.acosh(math.sqrt(height))
            return 2 * (height * math.tanh(turn) - turn)

        height = brentq(lambda height: rise(height) - self.size, 1.0, 4.0 + self.size)
        places = rng.uniform(*_REBOUND_OPACITY, 3) - height
        simulator.change_model(shoulders=np.column_stack((np.full(3, height), places)))


class UnevenLattice(SizedImperfection):
    """The voltage from one charge to the next varies: by 2 to 4% in `gesi_wide`, and by 40% in `psb_wide`.

    The size is its standard deviation, as a share of its mean.
    """

    name = "uneven_lattice"
    largest = 0.4
    wild = (0.04, 0.4)
    meaningful = (0.0, 1.0)

    def apply(self, simulator: "TransportSimulator", rng: Generator) -> None:
        """Draw the width of every cell of both dots."""
        if self.size:
            # A gamma law above the narrowest width, with a mean of 1.
            mean = 1 - _NARROWEST_CELL
            extra = rng.gamma((mean / self.size) ** 2, self.size**2 / mean, (2, _CHARGES))
            simulator.change_model(cell_widths=_NARROWEST_CELL + extra)


class UnevenBrightness(SizedImperfection):
    """Pairs differ in their current. The size is the scatter of its logarithm, which is 0.31 in `gesi_wide`."""

    name = "uneven_brightness"
    unit = "e-folds"
    largest = 0.31
    wild = (0.1, 0.31)

    def apply(self, simulator: "TransportSimulator", rng: Generator) -> None:
        """Draw a factor on the current of every pair."""
        simulator.change_model(brightness=rng.lognormal(0, self.size, (_CHARGES, _CHARGES)))


class LeadResonances(SizedImperfection):
    """States in the leads draw stripes along the triangles' edges. The size is their share of the current, assumed."""

    name = "lead_resonances"
    largest = 0.2
    wild = (0.05, 0.2)
    chance = OCCASIONAL
    meaningful = (0.0, 1.0)

    def apply(self, simulator: "TransportSimulator", rng: Generator) -> None:
        """Let each lead's density of states ripple with its dot's level."""
        wave_numbers = 2 * np.pi / rng.uniform(*_LEAD_SPACING, 2)
        phases = rng.uniform(0, 2 * np.pi, 2)
        simulator.change_model(lead_resonances=np.column_stack((np.full(2, self.size), wave_numbers, phases)))


class DotInLead(SizedImperfection):
    """A stray dot in a lead takes some of the current, in broad stripes. The size is its largest share, assumed."""

    name = "stray_dot"
    largest = 0.4
    wild = (0.1, 0.4)
    chance = OCCASIONAL
    meaningful = (0.0, 1.0)

    def apply(self, simulator: "TransportSimulator", rng: Generator) -> None:
        """Set the depth of the stripes."""
        simulator.change_model(stray_depth=self.size)


class HotLeads(SizedImperfection):
    """The bias and poor filters heat the leads, which blurs every edge. The size is a factor on kT, assumed."""

    name = "hot_leads"
    largest = 2.0
    wild = (1.2, 2.0)
    chance = OCCASIONAL
    meaningful = (1.0, math.inf)

    def apply(self, simulator: "TransportSimulator", rng: Generator) -> None:
        """Raise the leads' temperature."""
        simulator.change_model(thermal_energy=self.size * simulator.truth.model.thermal_energy)


class ChargeDrift(SizedImperfection):
    """Each dot's charge drifts steadily, which moves the triangles. The size is the spread of that drift, assumed."""

    name = "charge_drift"
    unit = "e/s"
    largest = 5e-6
    wild = (1e-6, 5e-6)
    chance = OCCASIONAL

    def apply(self, simulator: "TransportSimulator", rng: Generator) -> None:
        """Draw both dots' drift."""
        simulator.flaws.drift = rng.normal(0, self.size, 2)


class Hysteresis(SizedImperfection):
    """A barrier lags behind its gate. The size is the lag in e-folds of its tunnel rate, assumed."""

    name = "hysteresis"
    unit = "e-folds"
    largest = 0.05
    wild = (0.02, 0.05)
    chance = OCCASIONAL

    def apply(self, simulator: "TransportSimulator", rng: Generator) -> None:
        """Give each barrier its backlash."""
        simulator.flaws.backlash = self.size / np.abs(np.diag(simulator.truth.model.gating))


class ParallelLeak(SizedImperfection):
    """Current flows beside the dots, in proportion to the bias. The size is its share of a good pair's, assumed."""

    name = "parallel_leak"
    largest = 1.0
    wild = (0.1, 1.0)
    chance = OCCASIONAL

    def apply(self, simulator: "TransportSimulator", rng: Generator) -> None:
        """Put a resistor across the chip."""
        scales = simulator.platform.description.scales
        simulator.flaws.leak = self.size * scales["pair_current"] / scales["bias"]


class BiasOffset(SizedImperfection):
    """The current amplifier adds its input offset to the bias, with either sign. 10 to 100 µV are assumed."""

    name = "bias_offset"
    unit = "V"
    largest = 1e-4
    wild = (1e-5, 1e-4)

    def apply(self, simulator: "TransportSimulator", rng: Generator) -> None:
        """Offset the bias."""
        simulator.flaws.bias_offset = either_sign(rng) * self.size


class AmplifierZero(SizedImperfection):
    """The amplifier reads a current of either sign where there is none: -189 pA in `drl_map1`."""

    name = "amplifier_zero"
    unit = "A"
    largest = 1.89e-10
    wild = (1e-11, 1.89e-10)

    def apply(self, simulator: "TransportSimulator", rng: Generator) -> None:
        """Offset the current."""
        simulator.flaws.zero = either_sign(rng) * self.size


class WanderingZero(SizedImperfection):
    """The amplifier's zero swings with the room's temperature, every half hour. The size is how far, assumed."""

    name = "wandering_zero"
    unit = "A"
    largest = 2e-12
    wild = (5e-13, 2e-12)
    chance = OCCASIONAL

    def apply(self, simulator: "TransportSimulator", rng: Generator) -> None:
        """Let the zero swing."""
        simulator.flaws.wander = either_sign(rng) * self.size


class InvertingAmplifier(SizedImperfection):
    """The current is read with the opposite sign. Any size above zero switches it on."""

    name = "inverting_amplifier"
    largest = 1.0
    wild = (1.0, 1.0)

    def apply(self, simulator: "TransportSimulator", rng: Generator) -> None:
        """Invert the reading."""
        if self.size:
            simulator.flaws.gain *= -1


class NoisyAmplifier(SizedImperfection):
    """The amplifier's white noise is higher at DC. The size is a factor on it, assumed."""

    name = "noisy_amplifier"
    largest = 2.5
    wild = (1.2, 2.5)
    chance = OCCASIONAL

    def apply(self, simulator: "TransportSimulator", rng: Generator) -> None:
        """Raise the noise of the current."""
        simulator.flaws.noise *= self.size


TRANSPORT_IMPERFECTIONS = (
    OtherCarriers,
    AccumulationGates,
    BarrierCrosstalk,
    BarrierRebound,
    UnevenLattice,
    UnevenBrightness,
    LeadResonances,
    DotInLead,
    HotLeads,
    ChargeDrift,
    Hysteresis,
    ParallelLeak,
    BiasOffset,
    AmplifierZero,
    WanderingZero,
    InvertingAmplifier,
    NoisyAmplifier,
)
