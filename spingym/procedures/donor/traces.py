"""Take time traces of the SET: of a donor that switches, and of the sensor alone as a control."""

import math
from dataclasses import dataclass, replace

import numpy as np

from spingym.analysis.donor import switching_rate
from spingym.analysis.line import spread
from spingym.devices import Description, Plan, Trace
from spingym.scans import Floats, Scan

from ..digitiser import digitiser
from .layout import Site

# A control lasts this long (s), which holds several periods of the mains and several jumps of a 100 Hz trap.
CONTROL_SECONDS = 0.1
# Samples this many time constants of the filter apart have independent white noise, even behind a slower filter.
_INDEPENDENT = 12
# A filter that seems slower than its description by less than this factor is taken at its word.
_BANDWIDTH_ERROR = 1.25
# Levels are found on at most this many samples of a trace.
_MOST_SAMPLES = 20_000
# After this many time constants, the filter has forgotten its noise.
_FORGOTTEN = 4
# A second, faster donor shows best after this share of a stay.
_EARLY = 0.1
# This share of the samples at either extreme may be glitches.
_GLITCHES = 0.01
# The threshold settles halfway between the levels within this many rounds.
_ROUNDS = 4


@dataclass(frozen=True)
class Background:
    """What the sensor does by itself. Currents are in the signal's unit.

    Attributes:
        mean: of the trace.
        noise: the standard deviation of its white noise.
        slow_noise: that of everything slower, such as traps and hum.
        bandwidth: (Hz) of the noise, where that is clearly below what the description says.
    """

    mean: float
    noise: float
    slow_noise: float
    bandwidth: float


def measure_background(description: Description, at: Site) -> Plan[Background]:
    """Take a trace where no donor should switch, and return its noise."""
    recorder = digitiser(description)
    samples = (yield Trace(min(CONTROL_SECONDS, recorder.longest), at=at)).values
    filter_samples = recorder.sample_rate / (2 * math.pi * recorder.bandwidth)
    lag = min(math.ceil(_INDEPENDENT * filter_samples), len(samples) // 2)
    # Differences cancel all that is slow, and leaving out the largest drops the jumps of a trap.
    noise = _clipped_spread(samples[lag:] - samples[:-lag]) / math.sqrt(2)
    centred = np.clip(samples, *np.quantile(samples, [_GLITCHES, 1 - _GLITCHES])) - samples.mean()
    slow_noise = math.sqrt(max(float(np.mean(centred[lag:] * centred[:-lag])), 0.0))

    # Behind a first-order filter, neighbours differ by 2 (1 - memory) times the variance.
    memory = 1 - _clipped_spread(np.diff(samples)) ** 2 / (2 * noise**2) if noise else 0.0
    bandwidth = recorder.bandwidth
    if 0 < memory < 1:
        seen = -math.log(memory) * recorder.sample_rate / (2 * math.pi)
        bandwidth = seen if seen * _BANDWIDTH_ERROR < bandwidth else bandwidth
    return Background(float(samples.mean()), noise, slow_noise, bandwidth)


def _clipped_spread(deviations: Floats) -> float:
    """Return the standard deviation without outliers. Unlike a median, it also suits a digitiser with few levels."""
    usual = np.abs(deviations) <= 4 * (spread(deviations) or deviations.std())
    return float(np.sqrt(np.mean(deviations[usual] ** 2)))


@dataclass(frozen=True)
class Switching:
    """A trace that is split at a threshold. Noise splits too, so compare `step` with what the donor should give.

    Attributes:
        low, high: the mean on either side, in the signal's unit.
        time_high: the share of the time above the threshold.
        rate: half the sum of both exit rates (Hz).
        flicker: the share of the switching that is gone sooner than this rate explains.
    """

    low: float
    high: float
    time_high: float
    rate: float
    flicker: float = 0.0

    @property
    def step(self) -> float:
        """The distance between the levels."""
        return self.high - self.low

    @property
    def threshold(self) -> float:
        """The current halfway between the levels."""
        return (self.low + self.high) / 2


def split_trace(trace: Scan, bandwidth: float) -> Switching:
    """Split a trace halfway between its two levels.

    The rate comes from which side each sample is on, so hum and traps that stay on their side do not change it.
    """
    some = trace.values[:: 1 + len(trace.values) // _MOST_SAMPLES]
    low, high = np.quantile(some, [_GLITCHES, 1 - _GLITCHES])
    some = np.clip(some, low, high)
    if not high > low:
        return Switching(float(low), float(high), 0.0, 0.0)
    for _ in range(_ROUNDS):
        above = some > (low + high) / 2
        low = some[~above].mean()
        high = some[above].mean()
    sides = (trace.values > (low + high) / 2).astype(float)
    time_high = float(sides.mean())
    rate = switching_rate(replace(trace, values=sides), bandwidth)

    # Two samples that are t apart differ with the chance 2 p (1 - p) (1 - exp(-2 rate t)).
    sample_time = float(trace.x.values[1] - trace.x.values[0])
    flicker = 0.0
    forgotten = _FORGOTTEN / (2 * math.pi * bandwidth)
    for seconds in (forgotten, max(forgotten, _EARLY / max(rate, 1.0))):
        lag = min(math.ceil(seconds / sample_time), len(sides) // 4 + 1)
        kept = 1 - np.mean(sides[lag:] != sides[:-lag]) / (2 * time_high * (1 - time_high))
        flicker = max(flicker, 1 - float(kept) / math.exp(-2 * rate * lag * sample_time))
    return Switching(float(low), float(high), time_high, rate, flicker)
