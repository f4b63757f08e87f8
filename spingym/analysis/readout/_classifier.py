"""The one interface of every classifier of shots."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import expit

from spingym.scans import Floats, Scan

from .rows import as_rows, pieces


class Classifier(ABC):
    """Tells spin up from spin down in the read stage of shots.

    Both methods take one shot, and return one value; or one shot a row, and return an array. They work through a batch
    in pieces, so it may be an array of any size that is mapped from a file.
    """

    @abstractmethod
    def log_odds(self, rows: Floats) -> Floats:
        """Return the log of the odds of spin up for each row of finite readings. This is all that a subclass gives."""

    def probability(self, shots: ArrayLike | Scan) -> Any:
        """Return the probability of spin up. It is NaN for a shot that lacks more than half of its readings."""
        rows = as_rows(shots)
        chances = np.empty(len(rows))
        for place, piece, measured in pieces(rows):
            chances[place] = np.where(measured, expit(self.log_odds(piece)), np.nan)
        return float(chances[0]) if np.ndim(shots.values if isinstance(shots, Scan) else shots) == 1 else chances

    def classify(self, shots: ArrayLike | Scan) -> bool | NDArray[np.bool_]:
        """Return True for spin up."""
        return self.probability(shots) > 0.5
