"""The convolutional network as a classifier of shots in the lab's own units."""

import math
import os

from scipy.special import logit

from spingym.learned.readout import ReadoutNetwork
from spingym.learned.readout.network import SAMPLES
from spingym.scans import Floats

from ._calibration import Calibration
from ._classifier import Classifier
from .rows import binned


def network_bin(samples: int) -> int:
    """Return how many samples are averaged into one, so that a shot fits the network."""
    return math.ceil(samples / SAMPLES)


def between_levels(rows: Floats, calibration: Calibration) -> Floats:
    """Return shots as the network takes them: binned, and scaled to -1 for occupied and 1 for empty."""
    above = rows - calibration._baseline(rows.shape[1])
    return binned(above, network_bin(rows.shape[1])) * (2 / calibration.step) - 1


class NetworkClassifier(Classifier):
    """The network of Struck et al. (2021).

    Args:
        calibration: gives it the two levels and the expected share of spin up.
        weights: what `spingym train readout` wrote. The shipped network was trained in white noise.
    """

    def __init__(self, calibration: Calibration, weights: str | os.PathLike[str] | None = None) -> None:
        self.calibration = calibration
        self._network = ReadoutNetwork(weights)

    def log_odds(self, rows: Floats) -> Floats:
        """Return the log of the odds of spin up for each row."""
        return self._network.log_odds(between_levels(rows, self.calibration)) + logit(self.calibration.spin_up)
