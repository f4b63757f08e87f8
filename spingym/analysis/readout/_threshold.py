"""The peak-signal filter: a threshold on the highest point of a smoothed shot."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import minimize_scalar

from spingym.errors import InputError
from spingym.scans import Floats, Scan

from ._classifier import Classifier
from .rows import as_rows, filled

# This many widths of the moving average are tried.
_WIDTHS = 14
# A shorter window misses late blips, but also meets less noise.
_WINDOW_SHARES = (0.25, 0.375, 0.5, 0.625, 0.75, 1.0)


def _smoothed(rows: Floats, width: int) -> Floats:
    sums = np.pad(rows, ((0, 0), (1, 0))).cumsum(axis=1)
    return (sums[:, width:] - sums[:, :-width]) / width


def _best_cut(peaks: Floats, spin_up: NDArray[np.bool_]) -> tuple[int, float]:
    """Return the fewest errors that a threshold makes on these peaks, and that threshold."""
    order = np.argsort(peaks)
    peaks = peaks[order]
    spin_up = spin_up[order]
    errors = np.add((np.cumsum(spin_up) - np.cumsum(~spin_up))[:-1], np.count_nonzero(~spin_up))
    best = int(np.argmin(np.where(peaks[1:] > peaks[:-1], errors, len(peaks))))
    return int(errors[best]), float(peaks[best] + peaks[best + 1]) / 2


@dataclass(frozen=True)
class Threshold(Classifier):
    """Spin up is a shot whose running mean passes a level.

    Attributes:
        level: in the signal's unit.
        width: of the running mean, in samples.
        stop: the number of samples that are looked at, or None for all.
        polarity: 1 if blips rise, and -1 if they fall.
        from_median: whether the level counts from each shot's median, as in Struck et al., and not from zero.
        softness: how far past the level a peak lies when its odds have grown by a factor of e.
    """

    level: float
    width: int = 1
    stop: int | None = None
    polarity: int = 1
    from_median: bool = False
    softness: float = 1.0

    @classmethod
    def best(cls, shots: ArrayLike | Scan, spin_up: ArrayLike, polarity: int = 1) -> "Threshold":
        """Return the level, width, window and baseline that make the fewest errors on labelled shots."""
        rows = filled(as_rows(shots))[0]
        labels = np.asarray(spin_up, dtype=bool)
        if labels.shape != (len(rows),) or len(rows) < 2:
            raise InputError(f"Give one label for each of at least two shots, not {labels.size} for {len(rows)}.")
        length = rows.shape[1]
        medians = np.median(rows, axis=1)
        trials = []
        for width in np.unique(np.geomspace(1, length / 2, _WIDTHS).round().astype(int)).tolist():
            highest = np.maximum.accumulate(polarity * _smoothed(rows, width), axis=1)
            for stop in {max(width, round(share * length)) for share in _WINDOW_SHARES}:
                for from_median in (False, True):
                    peaks = highest[:, stop - width] - from_median * polarity * medians
                    errors, level = _best_cut(peaks, labels)
                    trials.append((errors, from_median, -stop, -width, level, peaks))
        _, from_median, stop, width, level, peaks = min(trials, key=lambda trial: trial[:4])
        scale = float(np.std(peaks)) or 1.0
        margins = np.where(labels, peaks - level, level - peaks) / scale
        fit = minimize_scalar(lambda x: np.logaddexp(0, -margins * np.exp(-x)).sum(), bounds=(-5, 3), method="bounded")
        return cls(polarity * level, -width, -stop, polarity, from_median, scale * float(np.exp(fit.x)))

    def log_odds(self, rows: Floats) -> Floats:
        """Return how far each row's peak lies past the level, in units of the softness."""
        if not 1 <= self.width <= rows[:, : self.stop].shape[1]:
            raise InputError(f"A running mean of {self.width} samples does not fit the window. Choose a shorter one.")
        level = self.level + (np.median(rows, axis=1) if self.from_median else 0.0)
        peaks = (self.polarity * _smoothed(rows[:, : self.stop], self.width)).max(axis=1)
        return (peaks - self.polarity * level) / self.softness
