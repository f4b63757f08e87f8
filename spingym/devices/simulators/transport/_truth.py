"""The hidden state of a transport double dot at one moment."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from spingym.scans import Floats

from ._model import TransportModel


@dataclass(frozen=True, eq=False)
class TransportTruth:
    """What only a judge may know.

    Attributes:
        model: the device's parameters.
        charges: what drift and slow noise add to each dot's induced charge (e).
        lag: what hysteresis adds to each control (V).
        noise: the standard deviation (A) of a point at the default integration time.
    """

    model: TransportModel
    charges: Floats
    lag: Floats
    noise: float

    def rates(self, controls: Floats) -> Floats:
        """Return the tunnel rates (1/s) of the left, middle and right barrier."""
        return self.model.rates(controls + self.lag)

    def switching(self, controls: Floats) -> NDArray[np.bool_]:
        """Say whether a charge trap switches to and fro here."""
        return np.asarray((np.abs(self.model.trap_levels(controls + self.lag)) < 1).any(axis=-1))

    def pair(self, controls: Floats) -> Floats:
        """Return the nearest pair of bias triangles, as the whole part of the charge on each dot."""
        felt = controls + self.lag
        trapped = (self.model.trap_levels(felt) > 0) @ self.model.traps[:, 6:8]
        return np.floor(self.model.induced_charge(felt) + self.charges + trapped)
