"""What real magnets, drive lines and spins do, as parts that can be added to the qubit simulator.

`psb_leakage_vs_field_box0` and `gesi_nanowire_chevron` are measured scans. A size that is called assumed is plausible,
and has not been measured.
"""

import cmath
import math
from typing import TYPE_CHECKING

from numpy.random import Generator

from ..transport.imperfections import OCCASIONAL, SizedImperfection, either_sign

if TYPE_CHECKING:
    from ._simulator import QubitSimulator

# Near the middle of its range, a Rabi frequency grows by this many e-folds for each unit of its logit.
_EFOLDS_A_LOGIT = 0.5


class ShiftedDip(SizedImperfection):
    """Blockade is deepest away from 0 T, on either side: at -33 mT in `psb_leakage_vs_field_box0`.

    The size is that field. The chip feels it as an offset of the magnet, so the resonance moves with the dip.
    """

    name = "shifted_dip"
    unit = "T"
    largest = 0.033
    wild = (0.01, 0.033)

    def apply(self, simulator: "QubitSimulator", rng: Generator) -> None:
        """Offset the field."""
        simulator.change_spins(field_offset=either_sign(rng) * self.size)


class LockInPickUp(SizedImperfection):
    """The chopped drive reaches the lock-in directly, at any phase. `gesi_nanowire_chevron` shows 19 to 27 fA."""

    name = "lock_in_pick_up"
    unit = "A"
    largest = 2.7e-14
    wild = (1e-14, 2.7e-14)

    def apply(self, simulator: "QubitSimulator", rng: Generator) -> None:
        """Offset both quadratures."""
        simulator.flaws.pick_up = cmath.rect(self.size, rng.uniform(0, 2 * math.pi))


class Rectification(SizedImperfection):
    """The drive changes the current off resonance too. The size is the further share while it is on, assumed."""

    name = "rectification"
    largest = 0.04
    wild = (0.01, 0.04)

    def apply(self, simulator: "QubitSimulator", rng: Generator) -> None:
        """Let the drive shake the levels more."""
        simulator.flaws.rectification = self.size


class DriveRipple(SizedImperfection):
    """Standing waves make the drive's power ripple with its frequency. ±6 dB are assumed."""

    name = "drive_ripple"
    unit = "dB"
    largest = 6.0
    wild = (2.0, 6.0)

    def apply(self, simulator: "QubitSimulator", rng: Generator) -> None:
        """Deepen the standing wave."""
        _, period, phase = simulator.truth.spins.ripple
        efolds = math.log(10 ** (self.size / 20))
        simulator.change_spins(ripple=(efolds / _EFOLDS_A_LOGIT, period, phase))


class HyperfineNoise(SizedImperfection):
    """Nuclear spins damp the Rabi oscillations. The size is the rate that they add to the decay, assumed."""

    name = "hyperfine_noise"
    unit = "1/s"
    largest = 2e7
    wild = (5e6, 2e7)
    chance = OCCASIONAL

    def apply(self, simulator: "QubitSimulator", rng: Generator) -> None:
        """Shorten the decay time."""
        simulator.change_spins(rabi_decay=1 / (1 / simulator.truth.spins.rabi_decay + self.size))


class WeakPulse(SizedImperfection):
    """The pulse line attenuates more than the lab believes. The size is the further share that is lost, assumed."""

    name = "weak_pulse"
    largest = 0.4
    wild = (0.1, 0.4)
    chance = OCCASIONAL
    meaningful = (0.0, 1.0)

    def apply(self, simulator: "QubitSimulator", rng: Generator) -> None:
        """Let less of the pulse reach the gate."""
        simulator.change_spins(pulse_gain=(1 - self.size) * simulator.truth.spins.pulse_gain)


SPIN_IMPERFECTIONS = (ShiftedDip, LockInPickUp, Rectification, DriveRipple, HyperfineNoise, WeakPulse)
