"""Take shots at one read level, and note when each shows its first blip."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from spingym.analysis.line import spread
from spingym.devices import Description, Plan, Segment, Shots
from spingym.scans import Floats

from ..digitiser import digitiser
from .criteria import read_gate, shortest_blip, smoothing_time
from .tunnel_rate import pulse_levels, settling_samples

# Stages, in tunnel times. The read stage outlasts any good window, so that its end shows the thermal blips alone.
_EMPTY = 4.0
_GLANCE = 0.1
_LOAD = 3.0
_READ = 12.0
# By this many tunnel times into the read stage, every spin up that can leave has left.
_SPIN_UP_GONE = 5.0
# The end of the load stage is each shot's own baseline, for this many periods of the bandwidth.
_BASELINE_PERIODS = 12
# Between the spin levels, an empty dot fills at the tunnel rate and a loaded one empties at half of it.
_CONTRAST_DECAY = 1.5
_MOST_SAMPLES = 4_000_000
_FEWEST_SURVIVORS = 8


@dataclass(frozen=True, eq=False)
class BlipTimes:
    """Shots at one read level.

    Attributes:
        level: (V).
        first_blips: when (s) each shot's first blip began; infinite if none did.
        watched: the length (s) of the read stage.
        shortest: the shortest blip (s) that could be seen.
    """

    level: float
    first_blips: Floats
    watched: float
    shortest: float

    @property
    def blip_share(self) -> float:
        """The share of the shots with a blip."""
        return float(np.isfinite(self.first_blips).mean())

    def shares(self, window: float) -> tuple[float, float]:
        """Return the chance of a blip within a window (s): for a freshly loaded spin, and for spin down.

        The second follows from the rate of late blips, which also carries the first past the end of the read stage.
        """
        late = self.watched * _SPIN_UP_GONE / _READ
        survivors = self.first_blips[self.first_blips > late]
        early = float(np.mean(self.first_blips < window))
        if len(survivors) < _FEWEST_SURVIVORS:
            return early, early
        rate = (np.isfinite(survivors).sum() + 0.5) / np.sum(np.minimum(survivors, self.watched) - late)
        return 1 - (1 - early) * math.exp(-rate * max(window - self.watched, 0.0)), -math.expm1(-rate * window)


class PulseCycle:
    """Empty, load and read. A glance at the read level between two emptyings shows the empty dot's signal there."""

    def __init__(self, description: Description, start: Mapping[str, float], tunnel_rate: float) -> None:
        self._gate = read_gate(description)
        self._digitiser = digitiser(description)
        self._empty, self._load = pulse_levels(description, start)
        self._settling = settling_samples(description)
        self._tunnel_samples = tunnel = self._digitiser.sample_rate / tunnel_rate
        self._baseline = 2 * math.ceil(
            max(_BASELINE_PERIODS * self._digitiser.sample_rate / self._digitiser.bandwidth, tunnel) / 2
        )
        stages = _EMPTY * tunnel, self._settling + _GLANCE * tunnel, _EMPTY * tunnel, _LOAD * tunnel + self._baseline
        self._samples = np.ceil([*stages, _READ * tunnel + self._settling]).astype(int)

    def tally(self, level: float, count: int) -> Plan[BlipTimes | None]:
        """Take shots at a read level (V). Return None if the sensor shows no step there."""
        voltages = (self._empty, level, self._empty, self._load, level)
        segments = tuple(
            Segment({self._gate: voltage - level}, samples / self._digitiser.sample_rate)
            for voltage, samples in zip(voltages, map(int, self._samples), strict=True)
        )
        ends = self._samples.cumsum()
        glances = []
        reads = []
        halves = []
        for batch in np.array_split(np.arange(count), min(count, math.ceil(count * ends[-1] / _MOST_SAMPLES))):
            shots = (yield Shots(segments, len(batch), at={self._gate: level})).values
            halves.append(shots[:, ends[3] - self._baseline : ends[3]].reshape(len(batch), 2, -1).mean(axis=2))
            baseline = halves[-1].mean(axis=1, keepdims=True)
            glances.append(shots[:, ends[0] + self._settling : ends[1]] - baseline)
            reads.append(shots[:, ends[3] + self._settling :] - baseline)
        # The difference of two means over T has the variance density² / T.
        density = spread(np.diff(np.concatenate(halves))) * math.sqrt(self._baseline / 2 / self._digitiser.sample_rate)
        return self._count(level, np.concatenate(glances), np.concatenate(reads), density)

    def _count(self, level: float, glances: Floats, reads: Floats, density: float) -> BlipTimes | None:
        rate = self._digitiser.sample_rate
        glance = glances.shape[1]
        delay = rate / (2 * math.pi * self._digitiser.bandwidth)
        occupied = reads[:, :glance].mean()
        lost = _CONTRAST_DECAY * (self._settling + glance / 2 - delay) / self._tunnel_samples
        step = (glances.mean() - occupied) * math.exp(lost)
        smoothing = float(smoothing_time(step, density))
        width = max(1, round(smoothing * rate))
        if not step or width > reads.shape[1] / 2:
            return None
        height = uniform_filter1d((reads - occupied) / step, width, axis=1, mode="reflect")
        # Some dots have emptied by the first look. The occupied level is where most of the others lie.
        height -= np.median(first) if len(first := height[:, width // 2][height[:, width // 2] < 0.4]) else 0.0
        above = height > 0.5
        starts = (above.argmax(axis=1) + self._settling - delay) / rate
        watched = (reads.shape[1] + self._settling - delay) / rate
        shortest = float(shortest_blip(width / rate, self._digitiser.bandwidth))
        return BlipTimes(level, np.where(above.any(axis=1), starts, np.inf), watched, shortest)
