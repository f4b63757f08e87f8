"""The likelihood of shots: blips of one height, on a baseline, in Gaussian noise of any spectrum."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from spingym.scans import Floats

from ._blip_search import Singles, trace_blips, weigh_blips
from .noise_model import NoiseModel

# With no random numbers, the search returns the likeliest blip and does not draw one.
_NO_DICE = np.empty((0, 2))
# A further blip must beat the number of places that it could have, by this much more in log-likelihood.
_PRICE_MARGIN = 3.0


@dataclass(frozen=True, eq=False)
class BlipModel:
    """Shots as rows of bins. Rates are per bin.

    Attributes:
        baseline: a shot with no blip and no noise.
        step: what a blip adds to it.
        noise: about that.
        offset: the spread of a further offset of each shot.
        share: of the shots that have a blip.
        out: the rate at which the first blip starts.
        stray: the share of first blips that start at any time instead, as thermal ones do.
        back: the rate at which a blip ends.
        lowpass: the amplifier's filter, which rounds a blip's edges: its number of poles, and their common value.
    """

    baseline: Floats
    step: float
    noise: NoiseModel
    offset: float
    share: float
    out: float
    stray: float
    back: float
    lowpass: tuple[int, float] = (0, 0.0)

    def rounded(self, values: NDArray[Any], axis: int = -1) -> Floats:
        """Return values after the amplifier's filter."""
        poles, pole = self.lowpass
        return lfilter([(1 - pole) ** poles], np.poly([pole] * poles), values, axis) if poles else values.astype(float)

    def _matched(self, values: Floats, axis: int) -> Floats:
        """Apply the amplifier's filter backwards in time, which is its transpose."""
        return np.flip(self.rounded(np.flip(values, axis), axis), axis) if self.lowpass[0] else values

    @cached_property
    def precision(self) -> tuple[Floats, float]:
        """The inverse of the noise's covariance, and its log determinant."""
        return self.noise.precision(len(self.baseline), self.offset)

    def start_chances(self) -> tuple[Floats, Floats]:
        """Return the chance that the first blip starts in each bin: by the tunnel rate, and as a stray one."""
        prompt = np.exp(-self.out * np.arange(len(self.baseline)))
        return (1 - self.stray) * prompt / prompt.sum(), np.full(len(prompt), self.stray / len(prompt))

    @cached_property
    def _tables(self) -> tuple[Singles, Singles, Singles]:
        """The overlaps of steps at any two edges, minus the cost of each blip, and the same plus its log prior."""
        length = len(self.baseline)
        overlaps = np.zeros((length + 1, length + 1))
        overlaps[1:, 1:] = self.step**2 * self._matched(self._matched(self.precision[0], 0), 1).cumsum(axis=0).cumsum(
            axis=1
        )
        gain = overlaps - np.add.outer(overlaps.diagonal(), overlaps.diagonal()) / 2
        edges = np.arange(length + 1)
        starts = np.append(np.log(np.add(*self.start_chances())), 0.0) + self.back * edges
        # A blip that lasts to the end of the window need not stop there.
        stops = np.where(edges < length, math.log(-math.expm1(-self.back)), 0.0) - self.back * (edges - 1)
        prior = np.triu(np.add.outer(starts, stops), 1)
        return overlaps.astype(np.float32), gain.astype(np.float32), (gain + prior + prior.T).astype(np.float32)

    def filtered(self, rows: Floats) -> Floats:
        """Return shots above their baseline, after the filter that is matched to the noise."""
        return (rows - self.baseline) @ self.precision[0]

    def sums(self, filtered: Floats) -> Singles:
        """Return the running sums of filtered shots, from which the likelihood of any blip follows."""
        sums = np.zeros((len(filtered), filtered.shape[1] + 1), np.float32)
        sums[:, 1:] = self.step * self._matched(filtered, 1).cumsum(axis=1)
        return sums

    def weigh(self, sums: Singles, dice: Floats = _NO_DICE) -> tuple[Floats, NDArray[np.int64]]:
        """Return each shot's log-likelihood ratio of a blip to none, and the likeliest blip, or one by `dice`."""
        return weigh_blips(sums, self._tables[2], dice)

    def trace(
        self, sums: Singles, blips: NDArray[np.int64], present: NDArray[np.bool_]
    ) -> tuple[NDArray[np.bool_], Floats]:
        """Return in which bins the dot is empty, and what blips beyond the one given add to each log-likelihood."""
        length = len(self.baseline)
        empty = np.zeros((len(sums), length), bool)
        gains = np.zeros(len(sums))
        price = math.log(length**2 / 2) + _PRICE_MARGIN
        empty[present], gains[present] = trace_blips(sums[present], blips[present], *self._tables[:2], price)
        return empty, gains
