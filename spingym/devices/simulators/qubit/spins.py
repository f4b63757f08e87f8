"""The spins of one double dot: which transitions are blockaded, and how their spins answer a drive."""

from dataclasses import dataclass

import numba
import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.constants import e
from scipy.special import expit, logit

from spingym.scans import Floats

from ...constants import LARMOR
from ..transport.rate_equation import BIAS, LP

# The columns of the controls that follow the bias.
FIELD, FREQUENCY, BURST, PULSE = range(BIAS + 1, BIAS + 5)
Pairs = tuple[NDArray[np.intp], NDArray[np.intp]]

# One pulse cycle (s): half of it in Coulomb blockade with the burst, and half at the readout spot.
CYCLE = 130e-9
# The g-factors that Schuff et al. searched.
_G_FACTORS = (0.5, 3.0)
# The Rabi frequencies (Hz) that they searched.
_RABI = (30e6, 250e6)
# The spins of this many charges a dot are drawn. Further ones repeat.
_CHARGES = 32
# One transition in four has the right parity for a bias direction. This share of those is blockaded, which gives the
# 9% of pairs that Schuff et al. counted.
_BLOCKADED = 0.36
# The share of blockaded transitions whose spins relax too fast to be read.
_UNUSABLE = 0.45
# The share of transitions at which the drive reaches both spins.
_BOTH_DRIVEN = 0.4
# The share of other transitions whose base line is always faint.
_FAINT = 0.08
# The share whose base line changes with the field through its orbitals.
_ORBITAL = 0.05
# From this rate of the middle barrier (1/s) on, exchange outgrows the two spins' difference in Zeeman energy.
_EXCHANGE_RATE = 5e9
# The barrier voltage (V) over which a g-factor or a Rabi frequency crosses a good part of its range.
_TUNING_RANGE = 0.25


@dataclass(frozen=True, eq=False)
class SpinModel:
    """What spin adds to a `TransportModel`. Controls go on after the bias with field, frequency, burst and pulse.

    Tables have one entry for each pair of bias triangles.

    Attributes:
        blockade: the sign of the bias at which the pair is blockaded, or 0.
        lifted: the share of the base line that flows in a high field.
        dip_width: B_c (T) of Danon and Nazarov's dip at zero field.
        look_alike: the share of the base line that an unblockaded pair lacks.
        crossing: the field (T) above which such a pair regains it, or infinity.
        relaxation: the chance that a spin is lost, for each charge that would pass with no blockade.
        g_factors, rabi: (..., 2), each spin's place in its range, as a logit.
        driven: (..., 2), whether the drive reaches the left and the right spin.
        tuning: (2, 2, 3), how the barriers move the logits of g and of the Rabi frequency of each spin, per volt.
        working: the barrier voltages at which the tables hold.
        rabi_decay: the decay time (s) of Rabi oscillations.
        field_offset: the magnet's remanence (T).
        ripple: the standing wave in the drive line: size, period (Hz) and phase.
        pulse_gain: the share of a pulse that reaches the gate.
    """

    blockade: Floats
    lifted: Floats
    dip_width: Floats
    look_alike: Floats
    crossing: Floats
    relaxation: Floats
    g_factors: Floats
    rabi: Floats
    driven: NDArray[np.bool_]
    tuning: Floats
    working: Floats
    rabi_decay: float
    field_offset: float
    ripple: tuple[float, float, float]
    pulse_gain: float

    def pairs(self, charges: Floats) -> Pairs:
        """Return the place in the tables of each pair, given as its two whole charges."""
        index = charges.astype(np.intp) % len(self.blockade)
        return index[..., 0], index[..., 1]

    def is_blockaded(self, controls: Floats, pairs: Pairs) -> NDArray[np.bool_]:
        """Say whether each pair is blockaded at its row's bias."""
        return self.blockade[pairs] * controls[..., BIAS] > 0

    def passing(self, controls: Floats, pairs: Pairs) -> Floats:
        """Return the share of the current that flows below the triplet line, for each row of controls."""
        tables = self.blockade, self.lifted, self.dip_width, self.look_alike, self.crossing
        return _passing(controls, *pairs, *tables, self.field_offset)

    def contrast(self, controls: Floats, pairs: Pairs, current: Floats, flips: Floats, middle: Floats) -> Floats:
        """Return the chance that a flipped spin adds a charge to a cycle.

        `current` (A) would flow with no blockade. Cotunnelling `flips` a spin at a rate (1/s), and `middle` is the
        tunnel rate (1/s) between the dots.
        """
        passages = np.maximum(current * np.sign(controls[..., BIAS]), 0) / e * CYCLE / 2
        losses = self.relaxation[pairs] * passages + flips * CYCLE / 2 + (middle / _EXCHANGE_RATE) ** 2
        return self.is_blockaded(controls, pairs) * -np.expm1(-passages) * np.exp(-losses)

    def g_factor(self, controls: Floats, pairs: Pairs) -> Floats:
        """Return the g-factor of the left and the right spin."""
        return _within(_G_FACTORS, self.g_factors[pairs] + (controls[..., :LP] - self.working) @ self.tuning[0].T)

    def rabi_frequency(self, controls: Floats, pairs: Pairs) -> Floats:
        """Return the Rabi frequency (Hz) of both spins, which is zero for one that the drive does not reach."""
        place = self.rabi[pairs] + (controls[..., :LP] - self.working) @ self.tuning[1].T
        return self.driven[pairs] * _within(_RABI, place + self.standing_wave(controls)[..., np.newaxis])

    def detuning(self, controls: Floats, pairs: Pairs) -> Floats:
        """Return how far (Hz) the drive is above each spin's Larmor frequency."""
        field = np.abs(controls[..., [FIELD]] + self.field_offset)
        return controls[..., [FREQUENCY]] - LARMOR * self.g_factor(controls, pairs) * field

    def flips(self, controls: Floats, pairs: Pairs) -> Floats:
        """Return the chance that the burst flips each spin, by Rabi's formula with damping."""
        rabi = self.rabi_frequency(controls, pairs)
        burst = controls[..., [BURST]]
        total = np.hypot(rabi, self.detuning(controls, pairs)) + 1e-9
        return (rabi / total) ** 2 * (1 - np.exp(-burst / self.rabi_decay) * np.cos(2 * np.pi * total * burst)) / 2

    def standing_wave(self, controls: Floats) -> Floats:
        """Return by how much the drive is stronger than its mean at this frequency."""
        size, period, phase = self.ripple
        return size * np.sin(2 * np.pi * controls[..., FREQUENCY] / period + phase)


@numba.njit(cache=True, error_model="numpy")
def _passing(
    controls: Floats, left: NDArray[np.intp], right: NDArray[np.intp], blockade: Floats, lifted: Floats,
    dip_width: Floats, look_alike: Floats, crossing: Floats, field_offset: float,
) -> Floats:  # fmt: skip
    shares = np.empty(len(controls))
    for i in range(len(controls)):
        pair = (left[i], right[i])
        field = controls[i, FIELD] + field_offset
        if blockade[pair] * controls[i, BIAS] > 0:
            # Danon and Nazarov (2009): spin-orbit coupling lifts the blockade, except near zero field.
            shares[i] = lifted[pair] * (1 - 8 / 9 / (1 + (field / dip_width[pair]) ** 2))
        else:
            shares[i] = 1 - look_alike[pair] / (1 + np.exp((field - crossing[pair]) / dip_width[pair]))
    return shares


def _within(limits: tuple[float, float], logits: Floats) -> Floats:
    return limits[0] * (limits[1] / limits[0]) ** expit(logits)


def draw_spins(rng: Generator, working: Floats, remanence: float) -> SpinModel:
    """Return random spins for a device whose barriers work at these voltages."""
    shape = (_CHARGES, _CHARGES)
    left, right = np.indices(shape)
    # (1,1) to (0,2) is blockaded at a positive bias, and (1,1) to (2,0) at a negative one.
    blockade = (right % 2 - left % 2) * (rng.random(shape) < _BLOCKADED)
    kind = rng.random(shape)
    relaxation = rng.uniform(0.005, 0.03, shape) * np.where(rng.random(shape) < _UNUSABLE, 1000, 1)
    return SpinModel(
        blockade=blockade.astype(float),
        lifted=rng.uniform(0.55, 1.0, shape),
        dip_width=rng.uniform(0.015, 0.045, shape),
        look_alike=np.where(kind < _FAINT + _ORBITAL, rng.uniform(0.55, 0.9, shape), 0.0),
        crossing=np.where(kind < _ORBITAL, rng.uniform(0.02, 0.07, shape), np.inf),
        relaxation=relaxation,
        g_factors=logit(rng.uniform(0.05, 0.95, (*shape, 2))),
        rabi=logit(rng.uniform(0.03, 0.8, (*shape, 2))),
        # The drive is on the right plunger.
        driven=np.stack((rng.random(shape) < _BOTH_DRIVEN, np.ones(shape, bool)), axis=-1),
        tuning=rng.normal(0, 1 / _TUNING_RANGE, (2, 2, 3)) * np.array([0.5, 1.0])[:, np.newaxis, np.newaxis],
        working=working,
        rabi_decay=rng.uniform(40e-9, 120e-9),
        field_offset=rng.uniform(-remanence, remanence),
        ripple=(rng.uniform(0.1, 0.3), rng.uniform(2e8, 5e8), rng.uniform(0, 2 * np.pi)),
        pulse_gain=rng.uniform(0.65, 1.0),
    )
