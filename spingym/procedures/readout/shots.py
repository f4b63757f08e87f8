"""Empty, load and read the dot, and return the shots at one read level."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from spingym.devices import Description, Plan, Segment, Shots
from spingym.scans import Floats

from ..digitiser import digitiser
from .control import MOST_SAMPLES, PulseTiming
from .criteria import PULSE_DEPTH, reach, read_gate, shortest_blip, smoothing_time
from .tunnel_rate import TunnelRates

# By default the dot is emptied for this many of its emptying times, which leaves 2% of the carriers.
_EMPTY = 4.0
# It is loaded for this many tunnel times before the baseline is taken. Longer would let spin up relax.
_LOAD = 3.0
# The end of the load stage is each shot's own baseline, for at least this many periods of the bandwidth.
_BASELINE_PERIODS = 12
# The step is read from this share of a tunnel time after the edge, before much has tunnelled. No look is shorter.
GLANCE = 0.1
# A step counts from this many of its standard errors.
_SIGNIFICANT = 3.0
# Its error comes from leaving out each of this many groups of shots in turn.
_GROUPS = 10
# Over one reach of the read level, the step may change by this share, as the sensor moves on its peak.
_STEP_CHANGE = 0.5
# A plan has no clock. To place the batches in time, a request is taken to last this much (s) longer than its shots.
_OVERHEAD = 1.0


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
        taken_at: about when (s) these shots were half taken, counted from the first of their `PulseCycle`.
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
    taken_at: float


class PulseCycle:
    """Empty, look, empty, load and read. The look shows the empty dot's signal at the read level.

    A first stage on the loaded side makes the pulses' mean zero, so that a bias tee does not shift the read level.

    Args:
        description: the device's.
        start: the voltages (V) around which the read level is sought.
        rates: as surveyed.
        look: the length of the look, in tunnel times.
        read: that of the read stage.
        empty: that of each stage that empties the dot, in emptying times.
    """

    def __init__(
        self,
        description: Description,
        start: Mapping[str, float],
        rates: TunnelRates,
        look: float,
        read: float,
        empty: float = _EMPTY,
    ) -> None:
        self._gate = read_gate(description)
        self._start = start[self._gate]
        self._reach = reach(description)
        # The level (V), step and standard error of each batch so far.
        self._steps: list[tuple[float, float, float]] = []
        self._recorder = recorder = digitiser(description)
        self._rates = rates
        self._seconds = 0.0
        tunnel = recorder.sample_rate / rates.rate
        self._glance = math.ceil(GLANCE * tunnel)
        self._look = math.ceil(look * tunnel)
        self.read_samples = math.ceil(read * tunnel)
        self.baseline_samples = 2 * math.ceil(
            max(_BASELINE_PERIODS * recorder.sample_rate / recorder.bandwidth, tunnel) / 2
        )
        self._load = math.ceil(_LOAD * tunnel) + self.baseline_samples
        self._empty = max(math.ceil(empty * recorder.sample_rate / rates.emptying), self._load // 2 + 1)

    def take(self, level: float, count: int, timing: PulseTiming, wait: float = 0.0) -> Plan[ReadShots | None]:
        """Take shots at a read level (V), after a further `wait` (s) for the spin to relax.

        Return None if the sensor shows no step there.
        """
        rate = self._recorder.sample_rate
        # Waiting lengthens four stages alike, and a shot must fit into one record.
        waited = round(min(wait, self._recorder.longest / 8) * rate)
        empty = self._empty + waited
        load = self._load + waited
        depth = self._rates.loading_sign * (PULSE_DEPTH * self._reach + abs(level - self._start))
        stages = {
            "balance": (depth, 2 * empty - load),
            "first empty": (-depth, empty),
            "look": (0.0, timing.settling + self._look),
            "second empty": (-depth, empty),
            "load": (depth, load),
            "read": (0.0, timing.settling + self.read_samples + max(timing.delay, 0)),
        }
        segments = tuple(Segment({self._gate: offset}, samples / rate) for offset, samples in stages.values())
        lengths = np.array([samples for _, samples in stages.values()])
        begins = dict(zip(stages, lengths.cumsum() - lengths + timing.delay, strict=True))
        began = self._seconds
        looks = []
        reads = []
        baselines = []
        for batch in np.array_split(np.arange(count), min(count, math.ceil(count * lengths.sum() / MOST_SAMPLES))):
            shots = (yield Shots(segments, len(batch), at={self._gate: level})).values
            self._seconds += _OVERHEAD + shots.size / rate
            baselines.append(shots[:, begins["read"] - self.baseline_samples : begins["read"]].copy())
            baseline = baselines[-1].mean(axis=1, keepdims=True)
            looks.append(shots[:, begins["look"] + timing.settling :][:, : self._look] - baseline)
            reads.append(shots[:, begins["read"] + timing.settling :][:, : self.read_samples] - baseline)
        emptied = np.concatenate(looks)
        loaded = np.concatenate(reads)

        first = (timing.settling - timing.rise) / rate
        before = np.concatenate(baselines)
        # The glances are taken as they came, so that slow noise spreads all three alike.
        glances = [rows[:, : self._glance].mean(axis=1) + before.mean(axis=1) for rows in (emptied, loaded)]
        if measured := self._measure_step(glances[0], glances[1], before[:, -self._glance :].mean(axis=1), timing.rise):
            self._steps.append((level, *measured))
        step = self._pooled_step(level)
        smoothing = float(smoothing_time(step, self._white_density(before)))
        if not step or smoothing * rate > self.read_samples / 2:
            return None
        shortest = float(shortest_blip(smoothing, self._recorder.bandwidth))
        # Loading takes half a tunnel time on average.
        load_time = load / rate - 0.5 / self._rates.rate
        taken_at = (began + _OVERHEAD + self._seconds) / 2
        return ReadShots(level, emptied, loaded, first, 1 / rate, load_time, step, smoothing, shortest, taken_at)

    def _measure_step(self, emptied: Floats, loaded: Floats, quiet: Floats, rise: float) -> tuple[float, float] | None:
        """Return the step and its standard error, from each shot's mean over a glance. Return None if none shows.

        Some dots have tunnelled by then, at a rate that depends on the level. But a signal with two levels has the
        variance (mean - low) (high - mean), so the means and variances of both glances give the step at any rate.
        """
        if abs(np.mean(emptied - loaded)) * math.sqrt(len(emptied)) <= _SIGNIFICANT * np.std(emptied - loaded):
            return None
        # Tunnelling within the glance, or within the filter's memory, smooths away some of the variance.
        smoothed = 1 + 1.5 * self._rates.rate * (rise + self._glance / 3) / self._recorder.sample_rate
        # Each column of these weights averages the shots with one group left out.
        kept = np.arange(len(emptied))[:, np.newaxis] % _GROUPS != np.arange(_GROUPS)
        weights = kept / kept.sum(axis=0)
        glances = np.array([emptied, loaded, quiet]) - quiet.mean()
        means = glances @ weights
        variances = glances**2 @ weights - means**2
        difference = means[0] - means[1]
        of_emptied, of_loaded = smoothed * (variances[:2] - variances[2])
        # How far the middle between the two levels lies from the loaded dot's mean, twice over.
        lopsided = difference + (of_emptied - of_loaded) / difference
        steps = np.sign(difference) * np.sqrt(np.maximum(lopsided**2 + 4 * of_loaded, difference**2))
        return float(np.mean(steps)), max(float(np.std(steps)) * math.sqrt(_GROUPS - 1), 0.02 * abs(steps[0]))

    def _pooled_step(self, level: float) -> float:
        """Return the step at a level from all batches so far, the nearer ones counting more, or 0 if it is unclear."""
        if not self._steps:
            return 0.0
        levels, steps, errors = np.transpose(self._steps)
        variances = errors**2 + (_STEP_CHANGE * np.median(np.abs(steps)) * (levels - level) / self._reach) ** 2
        step = float(np.average(steps, weights=1 / variances))
        return step if abs(step) * math.sqrt(np.sum(1 / variances)) > _SIGNIFICANT else 0.0

    def _white_density(self, baselines: Floats) -> float:
        """Return the white noise per root Hz, from the floor of the spectrum, above which hum and traps stand."""
        recorder = self._recorder
        hann = np.hanning(baselines.shape[1] + 1)[:-1]
        spectra = np.fft.rfft((baselines - baselines.mean(axis=1, keepdims=True)) * hann)
        powers = np.abs(spectra) ** 2 / np.sum(hann**2)
        frequencies = np.fft.rfftfreq(len(hann), 1 / recorder.sample_rate)
        # White noise of variance 1 has this spectrum behind a first-order filter.
        memory = math.exp(-2 * math.pi * recorder.bandwidth / recorder.sample_rate)
        turns = np.exp(2j * np.pi * frequencies / recorder.sample_rate)
        shape = (1 - memory**2) / np.abs(1 - memory * turns) ** 2
        # The window and the mean's removal spoil the first two frequencies.
        band = slice(2, max(int(np.searchsorted(frequencies, recorder.bandwidth)), 3))
        variance = np.quantile((powers.mean(axis=0) / shape)[band], 0.4)
        return math.sqrt(variance / (math.pi / 2 * recorder.bandwidth))
