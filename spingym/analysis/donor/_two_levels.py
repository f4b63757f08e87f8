"""Split a current trace into two levels: the double-Gaussian threshold and score of Severin et al. (2025)."""

import math
from dataclasses import dataclass

import numba
import numpy as np

from spingym.errors import InputError
from spingym.scans import Floats, Scan

# The histogram has this many bins, which leaves several for each Gaussian's width.
_BINS = 96
# The two Gaussians are refined for this many rounds.
_ROUNDS = 25
# After this many time constants of the filter, its noise has no memory left to speak of.
_FILTER_TIMES = 4.0


@dataclass(frozen=True)
class TwoLevels:
    """Two Gaussians fitted to a trace's histogram, in the signal's unit.

    Attributes:
        low, high: their means.
        low_spread, high_spread: their standard deviations.
        threshold: the level that is equally many standard deviations from both.
        time_high: the share of samples above it.
        mean: of the whole trace.
    """

    low: float
    high: float
    low_spread: float
    high_spread: float
    threshold: float
    time_high: float
    mean: float

    @property
    def step(self) -> float:
        """The distance between the levels."""
        return self.high - self.low

    @property
    def separation(self) -> float:
        """The step over the sum of both spreads. Noise alone gives less than 1.4."""
        return self.step / (self.low_spread + self.high_spread) if self.step else 0.0

    @property
    def score(self) -> float:
        """|time above - time below| over the whole time."""
        return abs(2 * self.time_high - 1)


@numba.njit(cache=True, fastmath={"reassoc", "nsz"})
def _fit(samples: Floats) -> tuple[float, float, float, float, float, float, float]:
    least = most = samples[0]
    total = 0.0
    for sample in samples:
        least = sample if sample < least else least
        most = sample if sample > most else most
        total += sample
    if not (most > least and math.isfinite(total)):
        return least, least, 0.0, 0.0, least, 0.0, total / len(samples)
    width = (most - least) / (_BINS - 1)
    counts = np.zeros(_BINS)
    per_width = 1 / width
    for sample in samples:
        counts[int((sample - least) * per_width + 0.5)] += 1

    # Expectation-maximisation on the histogram, in units of bins, from a split at the middle of its range.
    upper = (np.arange(_BINS) >= _BINS // 2).astype(np.float64)
    weight = np.zeros(2)
    mean = np.zeros(2)
    variance = np.zeros(2)
    for _ in range(_ROUNDS):
        moved = 0.0
        for side in range(2):
            count = first = second = 1e-12
            for i in range(_BINS):
                share = counts[i] * (upper[i] if side else 1 - upper[i])
                count = count + share
                first = first + share * i
                second = second + share * i * i
            moved += abs(first / count - mean[side])
            weight[side] = count
            mean[side] = first / count
            variance[side] = max(second / count - mean[side] ** 2, 1 / 12)
        if moved < 1e-2:
            break
        odds = math.log(weight[0] / weight[1]) - math.log(variance[0] / variance[1]) / 2
        for i in range(_BINS):
            against = odds + ((i - mean[1]) ** 2 / variance[1] - (i - mean[0]) ** 2 / variance[0]) / 2
            upper[i] = 1 / (1 + math.exp(min(against, 50.0)))

    order = np.argsort(mean)
    low, high = least + width * mean[order]
    low_spread, high_spread = width * np.sqrt(variance[order])
    threshold = low + (high - low) * low_spread / (low_spread + high_spread)
    above = 0
    for sample in samples:
        above += sample > threshold
    return low, high, low_spread, high_spread, threshold, above / len(samples), total / len(samples)


def _samples(trace: Scan) -> Floats:
    if trace.ndim != 1 or len(trace.x) < 2:
        raise InputError(f"A trace needs one axis and at least two samples, but has shape {trace.values.shape}.")
    return trace.values


def fit_two_levels(trace: Scan) -> TwoLevels:
    """Fit two Gaussians to a trace. They fit noise too, so look at `separation` before you trust the score.

    Args:
        trace: the signal against time, with no missing readings.

    Returns:
        Both levels in the signal's unit, and the share of the time spent on the upper one.

    Examples:
        >>> from spingym.scans import Axis
        >>> signal = np.repeat([0, 2], [750, 250]) + np.random.default_rng(0).normal(0, 0.1, 1000)
        >>> levels = fit_two_levels(Scan(signal, (Axis("time", np.arange(1000), "ms"),)))
        >>> round(levels.step, 1), round(levels.time_high, 2)
        (2.0, 0.25)
    """
    levels = TwoLevels(*_fit(_samples(trace)))
    if not math.isfinite(levels.mean):
        raise InputError("The trace holds readings that are not finite. `find_telegraph` takes traces with gaps.")
    return levels


def switching_rate(trace: Scan, bandwidth: float) -> float:
    """Return half the sum of a telegraph signal's two exit rates (Hz): at balance, the rate of leaving either state.

    It comes from the decay of the autocorrelation, at lags beyond the memory of the amplifier's filter. So noise adds
    no false switches, and the filter hides no true ones.

    Args:
        trace: the signal against evenly spaced times (s).
        bandwidth: of the filter (Hz).

    Returns:
        The rate (Hz), or the bandwidth if the trace has no memory beyond the filter's.
    """
    samples = _samples(trace) - trace.values.mean()
    step = float(trace.x.values[1] - trace.x.values[0])

    def correlation(lag: int) -> float:
        # Not BLAS, whose threads cost more than this sum and make it depend on their number.
        return float(np.einsum("i,i", samples[lag:], samples[:-lag])) / (len(samples) - lag)

    first = lag = math.ceil(_FILTER_TIMES / (2 * math.pi * bandwidth * step))
    if 4 * first > len(samples) or (start := correlation(first)) <= 0:
        return bandwidth
    later = start
    while later > 0.7 * start and lag < len(samples) // 4:
        lag += max(1, lag // 3)
        later = correlation(lag)
    if later <= 0:
        return bandwidth
    return max(math.log(start / later), 0.0) / (2 * max(lag - first, 1) * step)
