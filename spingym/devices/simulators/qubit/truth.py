"""The hidden state of a transport double dot with spin, at one moment."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
from scipy.constants import e

from spingym.scans import Floats

from ..transport import TransportModel, TransportTruth
from ..transport._model import TRAP_CHARGES
from ..transport.rate_equation import RP
from ._window import ground_windows
from .spins import PULSE, Pairs, SpinModel


@dataclass(frozen=True)
class DrivenSpin:
    """How one spin answers the drive at some controls.

    Attributes:
        contrast: the chance that flipping it adds a charge to a pulse cycle.
        rabi_frequency: on resonance (Hz).
        detuning: how far (Hz) the drive is above its Larmor frequency.
        flip: the chance that the burst flips it.
    """

    contrast: float
    rabi_frequency: float
    detuning: float
    flip: float


@runtime_checkable
class SpinTruth(Protocol):
    """What the judges of `Resonance` and `QubitTuneUp` read."""

    @property
    def tunable(self) -> bool:
        """Whether the goal can be met on this device."""

    def driven_spins(self, controls: Floats) -> Sequence[DrivenSpin]:
        """Return the spins at the readout spot. `controls` are in the order of the device's description."""


def pulse_stage(spins: SpinModel, controls: Floats, side: int) -> Floats:
    """Return the controls as the dots feel them at readout (`side` -1) or during the burst (+1).

    The pulse passes a bias tee, so the two stages lie evenly around the DC voltage.
    """
    felt = controls.copy()
    felt[..., RP] += side * spins.pulse_gain * controls[..., PULSE] / 2
    return felt


class Spots:
    """What spin does at each row of controls, as the dots feel them.

    Attributes:
        pairs: the place of each row's pair in the spins' tables.
        window: 1 where only the singlet is within reach, and 0 past the triplet line.
    """

    def __init__(self, model: TransportModel, spins: SpinModel, controls: Floats, charges: Floats) -> None:
        self._spins = spins
        self._controls = controls
        self._free = model.current(controls, charges)
        windows = ground_windows(model._constants, controls, model.added_charges(controls, charges))
        self.pairs = spins.pairs(windows[:, :2])
        self.window, self._flips, self._middle = windows[:, 2:].T

    @property
    def current(self) -> Floats:
        """The current (A) with no drive. Where cotunnelling flips spins as fast as charges pass, little is blocked."""
        passages = np.abs(self._free) / e + 1e-9
        blocked = self.window * (1 - self._spins.passing(self._controls, self.pairs))
        return self._free * (1 - blocked * passages / (passages + self._flips))

    @property
    def contrast(self) -> Floats:
        """The chance that a flipped spin adds a charge to a cycle."""
        return self.window * self._spins.contrast(self._controls, self.pairs, self._free, self._flips, self._middle)


@dataclass(frozen=True, eq=False)
class QubitTruth(TransportTruth):
    """What only a judge may know. Methods take the controls as they are set, pulse included.

    Attributes:
        spins: the parameters of the spins. The other attributes are those of a `TransportTruth`.
    """

    spins: SpinModel

    def stray_charges(self, controls: Floats) -> Floats:
        """Return what drift, slow noise and full traps induce on each dot (e) at each row of controls."""
        return self.charges + (self.model.trap_levels(controls) > 0) @ self.model.traps[:, TRAP_CHARGES]

    def readout(self, controls: Floats) -> tuple[Floats, Pairs]:
        """Return the readout contrast, from 0 to 1, and the pair at each row's readout spot."""
        felt = pulse_stage(self.spins, np.atleast_2d(controls) + self.lag, -1)
        spots = Spots(self.model, self.spins, felt, self.stray_charges(felt))
        return spots.contrast, spots.pairs

    def driven_spins(self, controls: Floats) -> Sequence[DrivenSpin]:
        """Return the left and the right spin of the pair at the readout spot."""
        (contrast,), pairs = self.readout(controls[np.newaxis])
        felt = controls[np.newaxis] + self.lag
        (rabi,) = self.spins.rabi_frequency(felt, pairs)
        (detuning,) = self.spins.detuning(felt, pairs)
        (flips,) = self.spins.flips(felt, pairs)
        return [DrivenSpin(float(contrast), *map(float, spin)) for spin in zip(rabi, detuning, flips, strict=True)]
