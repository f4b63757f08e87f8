"""The hidden state of a transport double dot with spin, at one moment."""

from dataclasses import dataclass

import numpy as np

from spingym.scans import Floats

from ..transport import TransportModel, TransportTruth
from ..transport._rate_equation import RP
from ._spins import PULSE, Pairs, SpinModel
from ._window import ground_windows


def pulse_stage(spins: SpinModel, controls: Floats, side: int) -> Floats:
    """Return the controls as the dots feel them at readout (`side` -1) or during the burst (+1).

    The pulse passes a bias tee, so the two stages lie evenly around the DC voltage.
    """
    felt = controls.copy()
    felt[..., RP] += side * spins.pulse_gain * controls[..., PULSE] / 2
    return felt


def spinless(
    model: TransportModel, spins: SpinModel, controls: Floats, charges: Floats
) -> tuple[Floats, Pairs, Floats]:
    """Return for each row the current (A) with no blockade, the pair, and the weight of lying below the triplet."""
    windows = ground_windows(model._constants, controls, charges)
    return model.current(controls, charges), spins.pairs(windows[:, :2]), windows[:, 2]


@dataclass(frozen=True, eq=False)
class QubitTruth(TransportTruth):
    """What only a judge may know. Methods take the controls as they are set, pulse included."""

    spins: SpinModel

    def stray_charges(self, controls: Floats) -> Floats:
        """Return what drift, slow noise and full traps induce on each dot (e) at each row of controls."""
        return self.charges + (self.model.trap_levels(controls) > 0) @ self.model.traps[:, 6:8]

    def readout(self, controls: Floats) -> tuple[Floats, Pairs]:
        """Return the readout contrast, from 0 to 1, and the pair at each row's readout spot."""
        felt = pulse_stage(self.spins, np.atleast_2d(controls) + self.lag, -1)
        current, pairs, window = spinless(self.model, self.spins, felt, self.stray_charges(felt))
        return window * self.spins.contrast(felt, pairs, current, self.model.rates(felt)), pairs
