"""The two Bayesian filters: for white noise, and for the noise that the shots really have."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import logit

from spingym.errors import InputError
from spingym.scans import Floats

from ._calibration import Calibration, bin_width
from ._classifier import Classifier
from .rows import binned, unbinned


class BayesFilter(Classifier):
    """The exact posterior for one blip in white noise on a known baseline (D'Anjou and Coish, 2014).

    No classifier does better where that model holds. It takes shots of any length.

    Args:
        calibration: the levels, the noise and the tunnel rates.
    """

    def __init__(self, calibration: Calibration) -> None:
        self.calibration = calibration

    def log_odds(self, rows: Floats) -> Floats:
        """Return the log of the odds of spin up for each row."""
        # This loads numba, which takes a second.
        from .forward import white_log_ratios

        known = self.calibration
        settings = (
            known.occupied + known.step / 2,
            known.step / known.noise**2,
            known.tunnel_out_rate * known.sample_time,
            known.tunnel_in_rate * known.sample_time,
        )
        return white_log_ratios(rows, *(np.full(len(rows), float(value)) for value in settings)) + logit(known.spin_up)


class RobustFilter(Classifier):
    """The posterior for a blip in Gaussian noise of the measured spectrum, on a baseline that may jump.

    It sums over every start and stop of a blip, so wander and hum cost it no more than they must.

    Args:
        calibration: what `calibrate` returned for shots of the same length.
    """

    def __init__(self, calibration: Calibration) -> None:
        if calibration._model is None:
            raise InputError("The robust filter needs the noise's spectrum. Give it what `calibrate` returns.")
        self.calibration = calibration
        self._model = calibration._model

    def _sums(self, rows: Floats) -> NDArray[np.float32]:
        if rows.shape[1] != self.calibration._samples:
            raise InputError(
                f"These shots have {rows.shape[1]} samples, but the filter was calibrated on "
                f"{self.calibration._samples}. Cut the same window, or calibrate again."
            )
        return self._model.sums(self._model.filtered(binned(rows, bin_width(rows.shape[1]))))

    def log_odds(self, rows: Floats) -> Floats:
        """Return the log of the odds of a blip for each row."""
        return self._model.weigh(self._sums(rows))[0] + logit(self.calibration.spin_up)

    def _follow(self, rows: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        """Return the log odds, and for each sample whether the dot is empty, with every blip that a shot holds."""
        sums = self._sums(rows)
        ratios, blips = self._model.weigh(sums)
        odds = ratios + logit(self.calibration.spin_up)
        empty = self._model.trace(sums, blips, odds > 0)[0]
        return odds, unbinned(empty, bin_width(rows.shape[1]), rows.shape[1])
