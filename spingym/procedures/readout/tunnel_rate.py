"""Measure the tunnel rate, from how the dot empties after a pulse."""

import math
from collections.abc import Mapping

import numpy as np

from spingym.devices import Description, Found, NotTunable, Plan, Segment, Shots
from spingym.scans import Floats

from ..digitiser import digitiser
from .criteria import loading_sign, reach, read_gate

# The dot is emptied and loaded this many reaches from the start, which is beyond every read level.
_DEPTH = 1.5
# Each try: how long the dot is left to empty, in periods of the bandwidth, and the number of shots.
_TRIES = ((40, 200), (400, 80), (2500, 40))
# A stage must last this many tunnel times, or a slower try is needed.
_LEAST_TUNNEL_TIMES = 5.0
_BINS = 24
_SIGNIFICANT = 6.0
# Tunnelling at random times spreads the shots by a third of the step. A bias tee's droop is the same in all.
_LEAST_SCATTER = 0.15


def pulse_levels(description: Description, start: Mapping[str, float]) -> tuple[float, float]:
    """Return the gate's voltages (V) for emptying and for loading."""
    here = start[read_gate(description)]
    depth = _DEPTH * reach(description) * loading_sign(description)
    return here - depth, here + depth


def needed_amplitude(description: Description) -> float:
    """Return the largest offset (V) that a shot puts on the fast line."""
    return (_DEPTH + 1) * reach(description)


def settling_samples(description: Description) -> int:
    """Return the samples that the signal takes to follow a pulse's edge: four time constants of its filter."""
    taker = digitiser(description)
    return math.ceil(4 * taker.sample_rate / (2 * math.pi * taker.bandwidth))


def _emptying_rate(stage: Floats, settling: int) -> float | None:
    """Return the rate (per sample) at which shots settle at random times, or None if they do not."""
    length = stage.shape[1]
    edges = np.unique(np.geomspace(settling, length * 3 // 4, _BINS).astype(int))
    late = stage[:, edges[-1] :].mean(axis=1, keepdims=True)
    bins = np.add.reduceat(stage[:, : edges[-1]], edges[:-1], axis=1) / np.diff(edges) - late
    mean = bins.mean(axis=0)
    rates = np.geomspace(0.5 / length, 3 / settling, 200)[:, np.newaxis]
    shapes = -np.diff(np.exp(-rates * edges)) / (rates * np.diff(edges))
    shapes -= (np.exp(-rates * edges[-1]) - np.exp(-rates * length)) / (rates * (length - edges[-1]))
    weighted = shapes / np.maximum(bins.var(axis=0), 1e-6 * np.max(mean**2) + 1e-300)
    norms = np.sum(weighted * shapes, axis=1)
    best = int(np.argmax((weighted @ mean) ** 2 / norms))
    heights = bins @ weighted[best] / norms[best]
    height = abs(heights.mean())
    if best == len(rates) - 1 or height * math.sqrt(len(stage)) <= _SIGNIFICANT * heights.std():
        return None
    rate = float(rates[best, 0])
    # Within one tunnel time of settling, and for as long at the end.
    span = min(math.ceil(1 / rate), length // 4)
    early, settled = (
        stage[:, first : first + span].mean(axis=1) - late[:, 0] for first in (settling, edges[-1] - span)
    )
    left = height * math.exp(-rate * settling)
    return rate if early.var() - settled.var() > (_LEAST_SCATTER * left) ** 2 else None


def measure_tunnel_rate(description: Description, start: Mapping[str, float]) -> Plan[float]:
    """Load and empty the dot in ever slower cycles, and return its tunnel rate (Hz)."""
    gate = read_gate(description)
    taker = digitiser(description)
    empty, load = ({gate: level - start[gate]} for level in pulse_levels(description, start))
    for periods, count in _TRIES:
        samples = round(min(periods / taker.bandwidth, taker.longest / 2.5) * taker.sample_rate)
        seconds = samples / taker.sample_rate
        shots = yield Shots((Segment(load, seconds), Segment(empty, seconds)), count, at={gate: start[gate]})
        rate = _emptying_rate(shots.values[:, samples:], settling_samples(description))
        if rate is not None and rate * samples >= _LEAST_TUNNEL_TIMES:
            yield Found("tunnel time", x=[(samples + 1 / rate) / taker.sample_rate])
            return rate * taker.sample_rate
    raise NotTunable(
        f"Pulses of ±{abs(load[gate]):.3g} V on {gate} show no tunnelling between "
        f"{_LEAST_TUNNEL_TIMES / seconds:.3g} Hz and the bandwidth. "
        "Start on a charge transition whose rate the rack resolves, such as DonorTuneUp's."
    )
