"""What real donor devices do that the plain model does not."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.random import Generator

from ._model import BIAS, LB, PL, RB, TG
from .sensing import BoundedImperfection, either_sign

if TYPE_CHECKING:
    from .simulator import DonorSimulator

# A dot under a barrier gains a carrier every so many volts on that barrier.
_STRAY_PERIODS = (0.03, 0.08)
# The other gates act on it by this share of what its barrier does.
_STRAY_CROSS_TALK = (0.01, 0.1)
# Uneven peaks repeat only after this many, which is more than the gates can reach.
_UNEVEN_PEAKS = 512
# The logarithm of the peaks' heights scatters by this much for each unit by which their places do.
_HEIGHT_PER_PLACE = math.log(1.6) / 0.12
# A peak moves by no more than this share of a period, so that it stays clear of its neighbours.
_FURTHEST_PEAK = 0.3


class StrayBarrierDots(BoundedImperfection):
    """A stray dot under each barrier makes the current dip every 30 to 80 mV of that barrier's voltage.

    The size is the share of the current that each dot blocks at its worst. 50 to 90% is assumed.
    """

    name = "stray_dots"
    largest = 0.9
    wild = (0.5, 0.9)
    allowed = (0.0, 1.0)

    def apply(self, simulator: "DonorSimulator", rng: Generator) -> None:
        """Put both dots in series with the SET."""
        couplings = rng.uniform(*_STRAY_CROSS_TALK, (2, BIAS + 1))
        couplings[[0, 1], [LB, RB]] = 1.0
        couplings[:, BIAS] = 0.0
        couplings /= rng.uniform(*_STRAY_PERIODS, (2, 1))
        simulator.model = replace(simulator.model, barrier_dots=couplings, barrier_dot_depth=self.size)


class UnevenPeaks(BoundedImperfection):
    """The SET's Coulomb peaks differ in place and height, as those of a small island do.

    The size is the scatter of their places, in periods. At 0.12 their heights scatter by a factor of 1.6. Both are
    assumed.
    """

    name = "uneven_peaks"
    largest = 0.12

    def apply(self, simulator: "DonorSimulator", rng: Generator) -> None:
        """Draw a place and a height for each peak."""
        places = np.clip(rng.normal(0, self.size, _UNEVEN_PEAKS), -_FURTHEST_PEAK, _FURTHEST_PEAK)
        heights = np.exp(rng.normal(0, self.size * _HEIGHT_PER_PLACE, _UNEVEN_PEAKS))
        simulator.model = replace(simulator.model, peak_places=places, peak_heights=heights)


class SetCrossTalk(BoundedImperfection):
    """The top gate and the other barrier pull on each of the SET's barriers.

    The size is that pull, as a share of the barrier's own. The measured map `drl_map1` has 0.19 to 0.36.
    """

    name = "barrier_cross_talk"
    largest = 0.36
    wild = (0.19, 0.36)
    allowed = (0.0, 0.9)

    def apply(self, simulator: "DonorSimulator", rng: Generator) -> None:
        """Couple the gates more strongly, and keep the SET's working point where it is."""
        model = simulator.model
        gating = model.gating.copy()
        gating[LB, [TG, RB]] = self.size * gating[LB, LB]
        gating[RB, [TG, LB]] = self.size * gating[RB, RB]
        thresholds = model.thresholds + (gating - model.gating) @ model.reference
        simulator.model = replace(model, gating=gating, thresholds=thresholds)


class LargeIsland(BoundedImperfection):
    """The SET's island is larger, so its Coulomb peaks are closer and narrower.

    The size is the factor on its capacitances. Up to 2 is assumed, which gives a period of 35 to 50 mV.
    """

    name = "large_island"
    largest = 2.0
    wild = (1.0, 2.0)
    allowed = (0.1, 10.0)

    def apply(self, simulator: "DonorSimulator", rng: Generator) -> None:
        """Scale what each gate induces on the island."""
        simulator.model = replace(simulator.model, island=self.size * simulator.model.island)


class SetBiasOffset(BoundedImperfection):
    """The amplifier adds to the bias.

    The size is that voltage (V), of either sign. 10 to 100 µV is assumed.
    """

    name = "bias_offset"
    unit = "V"
    largest = 1e-4
    wild = (1e-5, 1e-4)

    def apply(self, simulator: "DonorSimulator", rng: Generator) -> None:
        """Shift the zero of the bias."""
        simulator.model = replace(simulator.model, bias_offset=self.size * either_sign(rng))


class SaturatingCurrent(BoundedImperfection):
    """The SET's current levels off as the bias rises, so more bias buys little signal.

    The size is one over the bias (1/V) at which it does. Up to 1 / (0.8 mV) is assumed.
    """

    name = "saturating_current"
    unit = "1/V"
    largest = 1250.0

    def apply(self, simulator: "DonorSimulator", rng: Generator) -> None:
        """Bend the current's rise with the bias."""
        simulator.model = replace(simulator.model, saturation=self.size)


class IslandBackAction(BoundedImperfection):
    """Each carrier on the SET's island raises the donors' levels, so their lines zigzag from peak to peak.

    The size is the island's charging energy (eV). Up to 1.5 meV is assumed.
    """

    name = "back_action"
    unit = "eV"
    largest = 1.5e-3

    def apply(self, simulator: "DonorSimulator", rng: Generator) -> None:
        """Couple the donors' levels to the island's charge."""
        simulator.model = replace(simulator.model, charging_energy=self.size)


class GatedDonorRates(BoundedImperfection):
    """The plunger changes the donors' tunnel rates, so a donor is not equally fast all along its line.

    The size is in decades for 100 mV, upwards or downwards for each donor. Up to 0.5 is assumed.
    """

    name = "gated_tunnelling"
    largest = 0.5
    allowed = (0.0, 2.0)

    def apply(self, simulator: "DonorSimulator", rng: Generator) -> None:
        """Make each rate exponential in the plunger's voltage."""
        slopes = np.zeros_like(simulator.model.lever_arms)
        slopes[:, PL] = rng.choice([-1, 1], len(slopes)) * self.size * math.log(10) / 0.1
        simulator.model = replace(simulator.model, rate_slopes=slopes)


DONOR_IMPERFECTIONS = (
    StrayBarrierDots,
    UnevenPeaks,
    SetCrossTalk,
    LargeIsland,
    SetBiasOffset,
    SaturatingCurrent,
    IslandBackAction,
    GatedDonorRates,
)
