"""Measure the tunnel rate and the carriers' sign, from how the dot settles after a pulse either way."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from spingym.devices import Description, Found, NotTunable, Plan, Segment, Shots
from spingym.scans import Floats

from ..digitiser import digitiser
from .control import PulseTiming, measure_control
from .criteria import PULSE_DEPTH, loading_sign, reach, read_gate


@dataclass(frozen=True)
class _Try:
    """How long each stage lasts, in periods of the bandwidth, and the number of shots."""

    periods: int
    shots: int


# Behind 50 kHz, these see rates from 6 kHz, 600 Hz and 100 Hz upwards. No shot lasts a whole number of mains
# periods, so hum averages out.
_TRIES = (_Try(periods=40, shots=300), _Try(periods=400, shots=100), _Try(periods=2330, shots=70))
# A stage must last this many tunnel times, or a slower try is needed.
_LEAST_TUNNEL_TIMES = 5.0
# A stage is averaged into this many bins, each longer than the last.
_BINS = 24
# A decay counts from this many standard errors of its height.
_SIGNIFICANT = 6.0
# Tunnelling at random times spreads the shots by a third of the step. A bias tee's droop is the same in all.
_LEAST_SCATTER = 0.15
# Either spin can enter an empty dot, and only one can leave, so loading is about twice as fast as emptying.
_SPIN_STATES = 2.0
# Each rate is known to 10%, so they tell loading from emptying only if they differ by this factor.
_CLEAR_RATIO = 1.25
# Beyond this factor the gate acts strongly on the barrier, and shallower pulses give the rate near the transition.
_GATED_RATIO = 6.0
# Those go this share as deep.
_SHALLOW = 0.45


@dataclass(frozen=True)
class TunnelRates:
    """How fast a dot tunnels, and which way it loads.

    Attributes:
        rate: the bare rate near the transition (Hz).
        emptying: the rate (Hz) during a pulse that empties it. That is lower if the gate closes the barrier too.
        loading_sign: 1 if a higher voltage loads the dot, and -1 if a lower one does, as for holes.
    """

    rate: float
    emptying: float
    loading_sign: float


def measure_tunnel_rates(description: Description, start: Mapping[str, float]) -> Plan[TunnelRates]:
    """Load and empty the dot in ever slower cycles, and return its rates. The faster direction is the one that loads.

    Args:
        description: the device's. It needs a digitiser, pulses, and a fast line on P, or on a donor device DFL.
        start: that gate's voltage (V), within the scale `read_reach` of a charge transition.

    Returns:
        The rates and the carriers' sign.

    Raises:
        NotTunable: if the pulses show no tunnelling that the rack resolves.

    Examples:
        >>> from spingym.devices import run_plan
        >>> from spingym.devices.simulators.readout import ReadoutSimulator
        >>> chip = ReadoutSimulator(0)
        >>> start = chip.description.named(chip.position())
        >>> run_plan(measure_tunnel_rates(chip.description, start), chip).loading_sign
        1.0
    """
    depth = PULSE_DEPTH * reach(description)
    timing, _ = yield from measure_control(description, start, loading_sign(description))
    deep = yield from _settling_rates(description, start, depth, timing)
    if not deep:
        raise NotTunable(
            f"Pulses of ±{depth:.3g} V on {read_gate(description)} show no tunnelling between "
            f"{_LEAST_TUNNEL_TIMES / _stage_seconds(description, _TRIES[-1]):.3g} Hz and the bandwidth. The transition "
            "may lie further away, its rate may be outside that range, or the sensor may not see it. Start on a charge "
            "transition whose rate the rack resolves, such as DonorTuneUp's."
        )
    rates = deep
    if len(deep) == 1 or max(deep.values()) > _GATED_RATIO * min(deep.values()):
        shallow = yield from _settling_rates(description, start, _SHALLOW * depth, timing)
        rates = shallow if len(shallow) == 2 else deep
    slower = min(rates, key=lambda sign: rates[sign])
    if len(rates) == 1:
        return TunnelRates(rates[slower], rates[slower], -slower)
    sign = -slower if rates[-slower] > _CLEAR_RATIO * rates[slower] else loading_sign(description)
    rate = math.sqrt(rates[-sign] * max(rates[sign] / _SPIN_STATES, rates[-sign]))
    return TunnelRates(rate, min(deep.get(-sign, rates[-sign]), rate), sign)


def _stage_seconds(description: Description, attempt: _Try) -> float:
    recorder = digitiser(description)
    return min(attempt.periods / recorder.bandwidth, recorder.longest / 2.5)


def _settling_rates(
    description: Description, start: Mapping[str, float], depth: float, timing: PulseTiming
) -> Plan[dict[float, float]]:
    """Return the rate (Hz) at which the dot settles after a pulse of this depth (V), for each sign that shows one."""
    gate = read_gate(description)
    sample_rate = digitiser(description).sample_rate
    rates: dict[float, float] = {}
    for attempt in _TRIES:
        samples = round(_stage_seconds(description, attempt) * sample_rate)
        segments = (Segment({gate: depth}, samples / sample_rate), Segment({gate: -depth}, samples / sample_rate))
        shots = (yield Shots(segments, attempt.shots, at={gate: start[gate]})).values
        # A rate that only one direction shows gets one slower try for the other.
        is_last = bool(rates)
        for sign, first in ((1.0, 0), (-1.0, samples)):
            stage = shots[:, max(first + timing.delay, 0) : first + samples - abs(timing.delay)]
            rate = _settling_rate(stage, timing.settling)
            if rate is not None and rate * samples >= _LEAST_TUNNEL_TIMES and sign not in rates:
                rates[sign] = rate * sample_rate
                yield Found("tunnel time", x=[(first + 1 / rate) / sample_rate])
        if is_last or len(rates) == 2:
            break
    return rates


def _settling_rate(stage: Floats, settling: int) -> float | None:
    """Return the rate (per sample) at which shots settle at random times, or None if they do not."""
    length = stage.shape[1]
    if length < 4 * settling:
        return None
    # Each bin is counted from the mean of the shot's last quarter, which cancels slow noise.
    edges = np.unique(np.geomspace(settling, length * 3 // 4, _BINS).astype(int))
    late = stage[:, edges[-1] :].mean(axis=1, keepdims=True)
    bins = np.add.reduceat(stage[:, : edges[-1]], edges[:-1], axis=1) / np.diff(edges) - late
    mean = bins.mean(axis=0)

    # The same for exp(-rate t), at many rates. The best is that which explains most of the mean.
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

    # The shots must scatter more within one tunnel time of the edge than they do once settled. Each stretch is compared
    # with its neighbour, so that slow noise counts alike in both.
    span = min(math.ceil(1 / rate), length // 8)
    early, settled = (
        stage[:, first : first + span].mean(axis=1) - stage[:, first + 2 * span : first + 3 * span].mean(axis=1)
        for first in (settling, length - 3 * span)
    )
    left = height * math.exp(-rate * settling)
    # The variance of N shots has a relative standard error of the root of 2 / N.
    error = math.hypot(early.var(), settled.var()) * math.sqrt(2 / len(stage))
    return rate if early.var() - settled.var() > max((_LEAST_SCATTER * left) ** 2, 2 * error) else None
