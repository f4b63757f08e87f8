"""Pulse the gate far from the transition, where nothing tunnels, to see what the rack does by itself."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from spingym.devices import Description, Plan, Segment, Shots
from spingym.scans import Floats

from ..digitiser import digitiser
from .criteria import reach, read_gate

# The control stands this many reaches from the start, which is beyond every read level.
_DISTANCE = 2.0
# Its pulses go this many reaches either way, and so stay beyond them too.
_PULSE = 0.75
# Each lasts this many periods of the bandwidth. A delay of up to a third of that can be measured.
_PULSE_PERIODS = 40
# This many shots show a chance of false blips of 2%.
_SHOTS = 150
# One request holds at most this many samples.
MOST_SAMPLES = 4_000_000
# The signal has followed an edge after this many time constants.
_SETTLED = 4.0
# The edge may be slower than the amplifier's filter by these factors.
_SLOWER = (1.0, 1.5, 2.2, 3.3, 5.0, 8.0)
# What is left of an edge is harmless below this share of one shot's noise, which is seven standard errors of the mean.
_QUIET = 0.6
# Another timing than the described one must lower the misfit by this many variances. Noise seldom gives a third.
_BETTER = 40.0


@dataclass(frozen=True)
class PulseTiming:
    """How a shot follows the edge of a pulse, in samples.

    Attributes:
        delay: from where the edge was asked for to where it begins.
        rise: its time constant.
        ringing: from its beginning until the sensor is quiet, if that takes longer than the time constant explains.
    """

    delay: int
    rise: float
    ringing: int = 0

    @property
    def settling(self) -> int:
        """The samples from an edge's beginning until the signal has followed it."""
        return max(math.ceil(_SETTLED * self.rise), self.ringing)


def measure_control(
    description: Description, start: Mapping[str, float], sign: float, quiet_samples: int = 0
) -> Plan[tuple[PulseTiming, Floats]]:
    """Take shots with no blips, on the side of the start that `sign` gives.

    Returns:
        The pulses' timing, and `quiet_samples` of each shot with no pulse at all.
    """
    gate = read_gate(description)
    recorder = digitiser(description)
    level = description.clip(gate, start[gate] + sign * _DISTANCE * reach(description))
    pulse = min(
        _PULSE * reach(description), *(abs(description.clip(gate, end) - level) for end in (-math.inf, math.inf))
    )
    samples = round(min(_PULSE_PERIODS / recorder.bandwidth, recorder.longest / 8) * recorder.sample_rate)
    stages = ((-pulse, samples), (pulse, samples), (0.0, 2 * samples + quiet_samples))
    segments = tuple(Segment({gate: offset}, length / recorder.sample_rate) for offset, length in stages)
    count = min(_SHOTS, max(MOST_SAMPLES // (4 * samples + quiet_samples), 20))
    shots = (yield Shots(segments, count, at={gate: level})).values
    described = recorder.sample_rate / (2 * math.pi * recorder.bandwidth)
    timing = _fit_timing(shots[:, samples // 2 : samples + samples // 2], samples - samples // 2, described)
    after_edge = shots[:, samples + timing.delay :][:, : samples // 2]
    return replace(timing, ringing=_ringing(after_edge)), shots[:, 3 * samples : 3 * samples + quiet_samples]


def _ringing(after_edge: Floats) -> int:
    """Return the samples after an edge until the mean shot stays as near to its end as noise would."""
    deviations = after_edge - after_edge[:, -after_edge.shape[1] // 4 :].mean(axis=1, keepdims=True)
    loud = np.abs(deviations.mean(axis=0)) > _QUIET * deviations.std(axis=0) * max(
        1, math.sqrt(_SHOTS / len(deviations))
    )
    return int(np.flatnonzero(loud).max(initial=-1)) + 1


def _fit_timing(shots: Floats, edge: int, described_rise: float) -> PulseTiming:
    """Fit the edge that the sensor picks up from the gate. A sensor that picks up none keeps the described timing."""
    mean = shots.mean(axis=0) - shots.mean()
    # Slow noise lets the mean wander over many samples, so the whole variance within a shot counts.
    variance = float(np.mean((shots - mean).var(axis=1))) / len(shots) * max(2 * described_rise, 1.0)
    delays = np.arange(-2 * edge // 3, 2 * edge // 3 + 1)
    rises = described_rise * np.array(_SLOWER)
    # A sample is read at the end of its own time.
    since = np.maximum(np.arange(len(mean)) + 1 - edge - delays[:, np.newaxis, np.newaxis], 0)
    shapes = -np.expm1(-since / rises[:, np.newaxis])
    shapes -= shapes.mean(axis=-1, keepdims=True)
    explained = (shapes @ mean) ** 2 / np.maximum(np.sum(shapes**2, axis=-1), 1e-12)
    best = np.unravel_index(np.argmax(explained), explained.shape)
    is_an_edge = explained[best] > 0.8 * np.sum(mean**2)
    if not (is_an_edge and explained[best] - explained[delays == 0, 0][0] > _BETTER * variance):
        return PulseTiming(0, described_rise)
    # A later edge and a slower one look alike, so the filter is taken as described unless that clearly fails.
    if explained[best] - explained[:, 0].max() < _BETTER * variance:
        return PulseTiming(int(delays[np.argmax(explained[:, 0])]), described_rise)
    return PulseTiming(int(delays[best[0]]), float(rises[best[1]]))
