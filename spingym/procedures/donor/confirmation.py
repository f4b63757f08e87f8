"""Test a claimed balance by other means than those that found it.

The recipes split a trace at one threshold, take the rate from its autocorrelation, and move along the Coulomb peak.
This counts single stays between two thresholds, and then detunes DFL alone to see that the donor's charge follows it.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from spingym.devices import Description, Digitiser, Move, Plan, Point, Trace
from spingym.scans import Floats

from ..digitiser import digitiser
from .criteria import LEAST_STEP, MOST_IMBALANCE, resolved_rates
from .layout import Site

# The first trace lasts this long (s): 60 switches of the slowest donor that can be resolved.
_FIRST_SECONDS = 0.3
# A limit is taken as met, or as missed, from this many standard errors.
_SURE = 3.0
# Near a limit, the watch ends after this many switches, which give the imbalance and the rate to 0.02.
_MOST_SWITCHES = 2500
# It also ends after this many traces.
_MOST_TRACES = 60
# A stay ends when the current is this share of the step beyond the middle.
_HYSTERESIS = 0.15
# Samples are averaged until the step is this many times their noise, so that noise ends no stay.
_CLEAN = 7.5
# Lost stays lengthen the mean of the others by this many dead times: 2 for slow donors, and 2.4 at half the bandwidth.
_LOST_TIMES = 2.3
# DFL is detuned by these voltages (V) in turn, until the switching stops. The first is about 8 kT at 150 mK.
_DETUNINGS = (0.0015, 0.004)
# The switching has stopped once the current spreads by less than this share of what it did.
_STOPPED = 0.65
# From one side to the other, the mean current must change by at least this share of the step.
_FOLLOWS = 0.4
# A detuned trace lasts this long (s).
_DETUNED_SECONDS = 0.1


@dataclass(frozen=True)
class _Stays:
    """The stays in one trace: the share of the time in the upper level, their number, the step and the white noise."""

    time_high: float
    count: float
    step: float
    noise: float


def confirm_balance(description: Description, point: Site) -> Plan[bool]:
    """Say whether a donor that can be resolved is balanced at a point. The controls end where they began.

    Args:
        description: the device's. It needs the gate DFL and a digitiser.
        point: the claimed controls (V).

    Returns:
        Whether the stays in both levels are equally long, at a rate and step that the rack resolves, and end when the
        donor is detuned.

    Examples:
        >>> from numpy.random import default_rng
        >>> from spingym.devices import run_plan
        >>> from spingym.envs.donor import DonorBalance
        >>> from spingym.procedures.donor import balance_transition
        >>> chip, hints = DonorBalance().scene(default_rng(0), "lab")
        >>> site = chip.description.named(chip.position())
        >>> point = run_plan(balance_transition(chip.description, site, hints["peak_slope"]), chip).controls
        >>> for detuning in (0.0, 0.0005):
        ...     print(run_plan(confirm_balance(chip.description, {**point, "DFL": point["DFL"] + detuning}), chip))
        True
        False
    """
    recorder = digitiser(description)
    slowest, fastest = resolved_rates(description)
    seconds = min(_FIRST_SECONDS, recorder.longest)
    watched = 0.0
    seconds_high = 0.0
    switches = 0.0
    for _ in range(_MOST_TRACES):
        samples = (yield Trace(seconds, at=point)).values
        stays = _count_stays(samples, recorder)
        if stays.step < LEAST_STEP * stays.noise or not stays.count:
            return False
        watched += seconds
        seconds_high += seconds * stays.time_high
        switches += stays.count
        imbalance = abs(2 * seconds_high / watched - 1)
        # Off balance the stays are fewer, by the factor 4 p (1 - p).
        rate = switches / watched / max(1 - imbalance**2, 0.1)
        # Each of these has a standard error of one over the root of the switches.
        margin = min(MOST_IMBALANCE - imbalance, math.log(rate / slowest), math.log(fastest / rate))
        if abs(margin) * math.sqrt(switches) > _SURE or switches >= _MOST_SWITCHES:
            break
        seconds = min(max((_MOST_SWITCHES - switches) / rate, _FIRST_SECONDS), recorder.longest)
    # A claim that stays within one standard error of a limit has not been shown.
    if margin * math.sqrt(switches) < 1:
        return False
    return (yield from _follows_the_gate(description, point, stays.step, _slow_spread(samples, recorder)))


def _follows_the_gate(description: Description, point: Site, step: float, spread: float) -> Plan[bool]:
    """Say whether detuning stops the switching on both sides, in different levels. A trap or hum goes on."""
    recorder = digitiser(description)
    means = []
    for side in (-1, 1):
        for detuning in _DETUNINGS:
            at = {**point, "DFL": description.clip("DFL", point["DFL"] + side * detuning)}
            samples = (yield Trace(min(_DETUNED_SECONDS, recorder.longest), at=at)).values
            if _slow_spread(samples, recorder) < _STOPPED * spread:
                # A digitiser that is coupled by a capacitor loses the mean, so the meter reads it.
                means.append(float((yield Point(at=at)).values))
                break
    yield Move(at=point)
    return len(means) == 2 and bool(abs(means[1] - means[0]) > _FOLLOWS * step)


def _filter_samples(recorder: Digitiser) -> float:
    """Return the time constant of the amplifier's filter, in samples."""
    return recorder.sample_rate / (2 * math.pi * recorder.bandwidth)


def _slow_spread(samples: Floats, recorder: Digitiser) -> float:
    """Return the standard deviation of what outlasts the filter's memory, which white noise does not."""
    lag = math.ceil(3 * _filter_samples(recorder))
    centred = samples - samples.mean()
    return math.sqrt(max(float(np.mean(centred[lag:] * centred[:-lag])), 0.0))


def _count_stays(samples: Floats, recorder: Digitiser) -> _Stays:
    """Follow a trace with two thresholds, as a Schmitt trigger does."""
    memory = _filter_samples(recorder)
    # Near balance, the quartiles are the medians of the two levels.
    low, high = np.quantile(samples, [0.25, 0.75])
    if not high > low:
        return _Stays(0.0, 0.0, 0.0, 0.0)
    lag = math.ceil(3 * memory)
    upper = _trigger(uniform_filter1d(samples, lag), low, high)

    # The levels and the noise come from samples that are well inside a stay.
    inside = uniform_filter1d(upper.astype(np.float32), 2 * lag + 1)
    half_sample = 0.5 / (2 * lag + 1)
    lows = inside < half_sample
    highs = inside > 1 - half_sample
    pairs = (lows[lag:] & lows[:-lag]) | (highs[lag:] & highs[:-lag])
    if not (lows.any() and highs.any() and pairs.any()):
        return _Stays(0.0, 0.0, 0.0, 0.0)
    low = samples[lows].mean()
    high = samples[highs].mean()
    noise = float((samples[lag:] - samples[:-lag])[pairs].std() / math.sqrt(2 * -math.expm1(-lag / memory)))
    if not high > low:
        return _Stays(0.0, 0.0, 0.0, noise)

    # A mean over n samples leaves 2 memory / n of the noise's variance.
    wanted = 2 * memory * (_CLEAN * noise / (high - low)) ** 2
    width = min(round(wanted), 8 * lag) if wanted > 2 * memory else 1
    upper = _trigger(uniform_filter1d(samples, max(width, 1)), low, high)
    seen = np.count_nonzero(upper[1:] != upper[:-1]) / len(samples)
    # A stay that is too short to cross the far threshold is lost, together with both of its switches.
    crossed = 0.5 + _HYSTERESIS
    dead_time = math.hypot(-math.log(1 - crossed) * memory, crossed * width)
    count = len(samples) * seen / max(1 - _LOST_TIMES * seen * dead_time, 0.1)
    return _Stays(float(upper.mean()), count, float(high - low), noise)


def _trigger(samples: Floats, low: float, high: float) -> NDArray[np.bool_]:
    """Say for each sample whether the last threshold that was crossed is the upper one."""
    beyond = (samples - (low + high) / 2) / (high - low)
    last_clear = np.maximum.accumulate(np.where(np.abs(beyond) > _HYSTERESIS, np.arange(len(samples)), 0))
    return beyond[last_clear] > 0
