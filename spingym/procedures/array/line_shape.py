"""What widens a line besides tunnelling, and the mean of repeated results."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spingym.analysis.fits.interdot_line import Measured
from spingym.devices.constants import BOLTZMANN
from spingym.scans import Floats

# Sweeps are averaged for at most this long (s) at a time, since charge noise moves the line.
LONGEST_LOOK = 0.3
# A result that is this many of its errors from the median of its repeats had a charge jump in it.
_OUTLIER = 4.0


@dataclass(frozen=True, eq=False)
class Broadening:
    """What widens the lines of an array besides tunnelling: heat, and charge noise that moves them between sweeps.

    Attributes:
        temperature: of the carriers (K).
        centres: where a lead's line lay (eV) in each of many sweeps in a row, one row a record, with NaN for a
            spoilt sweep. None if not measured.
        sweep_seconds: the time of one of those sweeps.
        longest_look: the time (s) over which sweeps may be averaged before the line has moved too far.
    """

    temperature: Measured
    centres: Floats | None = None
    sweep_seconds: float = 1.0
    longest_look: float = LONGEST_LOOK

    @property
    def thermal(self) -> float:
        """Boltzmann's constant times the temperature (eV)."""
        return BOLTZMANN * self.temperature.value

    def wander(self, seconds: float) -> float:
        """Return the spread (eV) of a pair's detuning over this time, if all dots are equally noisy."""
        if self.centres is None:
            return 0.0
        records, length = self.centres.shape
        block = min(max(round(seconds / self.sweep_seconds), 2), length)
        blocks = self.centres[:, : length - length % block].reshape(records, -1, block)
        counts = np.maximum(np.isfinite(blocks).sum(axis=2), 1)
        squares = np.nansum((blocks - (np.nansum(blocks, axis=2) / counts)[..., np.newaxis]) ** 2, axis=(1, 2))
        variances = squares / np.maximum((counts - 1).sum(axis=1), 1) * (block - 1) / block
        # The median leaves out a record in which a slow trap switched.
        return math.sqrt(2 * np.median(variances))


def mean_of(results: Sequence[Measured]) -> Measured:
    """Return the weighted mean of repeats but for outliers, with the error that they or their scatter give."""
    values, errors = np.array(results).T
    if len(values) > 2:
        deviations = np.abs(values - np.median(values))
        kept = deviations <= _OUTLIER * np.maximum(errors, np.median(deviations))
        values, errors = values[kept], errors[kept]
    weights = 1 / np.maximum(errors, 1e-9 * np.abs(values)) ** 2
    mean = weights @ values / weights.sum()
    scatter = weights @ (values - mean) ** 2 / max(len(values) - 1, 1)
    return Measured(float(mean), math.sqrt(max(scatter, 1.0) / weights.sum()))
