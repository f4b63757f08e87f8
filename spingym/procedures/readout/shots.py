"""Empty, load and read the dot, and return the shots at one read level."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from spingym.analysis.line import spread
from spingym.devices import Description, Plan, Segment, Shots
from spingym.scans import Floats

from ..digitiser import digitiser
from .control import MOST_SAMPLES, PulseTiming
from .criteria import PULSE_DEPTH, reach, read_gate, shortest_blip, smoothing_time
from .tunnel_rate import TunnelRates

# The dot is emptied for this many of its emptying times, which leaves 2% of the carriers.
_EMPTY = 4.0
# It is loaded for this many tunnel times before the baseline is taken. Longer would let spin up relax.
_LOAD = 3.0
# The end of the load stage is each shot's own baseline, for at least this many periods of the bandwidth.
_BASELINE_PERIODS = 12
# The step is read from this share of a tunnel time after the edge, before much has tunnelled.
_GLANCE = 0.1
# How fast it fades is read up to this many tunnel times. No look is shorter.
SHORTEST_LOOK = 0.7
# It fades at once to twice the tunnel rate, depending on the level. A rate outside these shares is noise.
_FADING = (0.8, 3.0)
# A step counts from this many of its standard errors.
_SIGNIFICANT = 4.0


@dataclass(frozen=True, eq=False)
class ReadShots:
    """Shots at one read level. Each row is counted from its own baseline, and starts once the edge has settled.

    Attributes:
        level: (V).
        emptied: the signal of a dot that arrives empty.
        loaded: that of a dot that arrives with a fresh spin.
        first: the time (s) from the arrival to the beginning of the first sample, less the filter's lag.
        sample_time: (s).
        load_time: how long (s) the fresh spin has had to relax.
        step: what an empty dot adds to the signal.
        smoothing: the length (s) of the running mean that makes that step plain in the white noise.
        shortest: the shortest blip (s) that such a mean shows.
    """

    level: float
    emptied: Floats
    loaded: Floats
    first: float
    sample_time: float
    load_time: float
    step: float
    smoothing: float
    shortest: float


class PulseCycle:
    """Empty, look, empty, load and read. The look shows the empty dot's signal at the read level.

    A first stage on the loaded side makes the pulses' mean zero, so that a bias tee does not shift the read level.

    Args:
        description: the device's.
        start: the voltages (V) around which the read level is sought.
        rates: as surveyed.
        look: the length of the look, in tunnel times.
        read: that of the read stage.
    """

    def __init__(
        self, description: Description, start: Mapping[str, float], rates: TunnelRates, look: float, read: float
    ) -> None:
        self._gate = read_gate(description)
        self._start = start[self._gate]
        self._depth = PULSE_DEPTH * reach(description)
        self._recorder = recorder = digitiser(description)
        self._rates = rates
        tunnel = recorder.sample_rate / rates.rate
        self._glance = math.ceil(_GLANCE * tunnel)
        self._fading = max(math.ceil(SHORTEST_LOOK * tunnel), 2 * self._glance + 1)
        self._look = max(math.ceil(look * tunnel), self._fading)
        self.read_samples = math.ceil(read * tunnel)
        self.baseline_samples = 2 * math.ceil(
            max(_BASELINE_PERIODS * recorder.sample_rate / recorder.bandwidth, tunnel) / 2
        )
        self._load = math.ceil(_LOAD * tunnel) + self.baseline_samples
        self._empty = max(math.ceil(_EMPTY * recorder.sample_rate / rates.emptying), self._load // 2 + 1)

    def take(self, level: float, count: int, timing: PulseTiming) -> Plan[ReadShots | None]:
        """Take shots at a read level (V). Return None if the sensor shows no step there."""
        rate = self._recorder.sample_rate
        depth = self._rates.loading_sign * (self._depth + abs(level - self._start))
        stages = {
            "balance": (depth, 2 * self._empty - self._load),
            "first empty": (-depth, self._empty),
            "look": (0.0, timing.settling + self._look),
            "second empty": (-depth, self._empty),
            "load": (depth, self._load),
            "read": (0.0, timing.settling + self.read_samples + max(timing.delay, 0)),
        }
        segments = tuple(Segment({self._gate: offset}, samples / rate) for offset, samples in stages.values())
        lengths = np.array([samples for _, samples in stages.values()])
        begins = dict(zip(stages, lengths.cumsum() - lengths + timing.delay, strict=True))
        looks = []
        reads = []
        baselines = []
        for batch in np.array_split(np.arange(count), min(count, math.ceil(count * lengths.sum() / MOST_SAMPLES))):
            shots = (yield Shots(segments, len(batch), at={self._gate: level})).values
            baselines.append(shots[:, begins["read"] - self.baseline_samples : begins["read"]].copy())
            baseline = baselines[-1].mean(axis=1, keepdims=True)
            looks.append(shots[:, begins["look"] + timing.settling :][:, : self._look] - baseline)
            reads.append(shots[:, begins["read"] + timing.settling :][:, : self.read_samples] - baseline)
        emptied = np.concatenate(looks)
        loaded = np.concatenate(reads)

        first = (timing.settling - timing.rise) / rate
        step = self._step(emptied, loaded, first)
        smoothing = float(smoothing_time(step, self._white_density(np.concatenate(baselines), timing)))
        if not step or smoothing * rate > self.read_samples / 2:
            return None
        shortest = float(shortest_blip(smoothing, self._recorder.bandwidth))
        # Loading takes half a tunnel time on average.
        load_time = self._load / rate - 0.5 / self._rates.rate
        return ReadShots(level, emptied, loaded, first, 1 / rate, load_time, step, smoothing, shortest)

    def _step(self, emptied: Floats, loaded: Floats, first: float) -> float:
        """Return how the emptied and the loaded dot differed when they arrived, or 0 if they do not clearly differ."""
        differences = emptied[:, : self._fading] - loaded[:, : self._fading]
        early = differences[:, : self._glance].mean(axis=1)
        if abs(early.mean()) * math.sqrt(len(early)) <= _SIGNIFICANT * early.std():
            return 0.0
        sample_time = 1 / self._recorder.sample_rate
        # The middles of the early and the later stretch lie this far (s) apart.
        apart = (self._fading + self._glance) / 2 * sample_time
        left = max(differences[:, 2 * self._glance :].mean() / early.mean(), 1e-3)
        fading = np.clip(-math.log(left) / apart, *np.multiply(_FADING, self._rates.rate))
        return float(early.mean() * math.exp(fading * (first + self._glance / 2 * sample_time)))

    def _white_density(self, before_read: Floats, timing: PulseTiming) -> float:
        """Return the white noise per root Hz, from neighbouring means too short for hum or a trap to matter."""
        # The filter's memory lowers the scatter of a mean over n samples by the share 1.5 rise / n.
        length = min(math.ceil(12 * timing.rise), self.baseline_samples // 2)
        means = (
            before_read[:, : before_read.shape[1] // length * length].reshape(len(before_read), -1, length).mean(axis=2)
        )
        kept = max(1 - 1.5 * timing.rise / length, 0.3)
        # The difference of two means over the time T has the variance density² / T.
        return spread(np.diff(means, axis=1).ravel()) * math.sqrt(length / self._recorder.sample_rate / kept)
