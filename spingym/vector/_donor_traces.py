"""The probe of `DonorBalance` without its samples: draw what the fit of two levels would find in a trace."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from spingym.envs.donor.goal import DONE_BELOW, LEAST_SHARE, MOST_REPEATS, SWITCHES_TO_CONFIRM
from spingym.procedures.donor.criteria import LEAST_STEP, MOST_IMBALANCE, TRACE_SECONDS
from spingym.procedures.donor.layout import FINE_GATES
from spingym.scans import Floats

from ._probes import Flags, Rows, compiled

# No box holds the transitions of more donors than this, but for a few in a million.
NEAREST_DONORS = 3
# The island's charges (e, from that at the start) at which the Coulomb peaks are tabulated. The box moves the charge
# by under 0.3, and each donor that loads takes up to 0.5.
CHARGES = np.linspace(-1.8, 0.3, 281)
_GATES = len(FINE_GATES)
# As in the simulator, 1/f noise is one relaxation process a decade, at these rates (1/s).
_PINK_RATES = 2 * np.pi * np.logspace(-4, 2, 7)

# One start's surroundings. What is "per action" is the change from the centre of the box to its edge, for each gate.
SITE = np.dtype(
    [
        ("levels", float, NEAREST_DONORS),  # above the Fermi energy (kT)
        ("lever_arms", float, (NEAREST_DONORS, _GATES)),  # kT per action
        ("rates", float, NEAREST_DONORS),  # bare tunnel rates (Hz)
        ("shifts", float, NEAREST_DONORS),  # of the island's charge when the donor loads (e)
        ("drift", float, NEAREST_DONORS),  # of the levels (kT/s)
        ("island", float, _GATES),  # e per action
        ("peak_shape", float, len(CHARGES)),  # from 0 between the Coulomb peaks to 1 on them
        ("peak", float),  # the current on a peak (A)
        ("peak_slopes", float, _GATES),
        ("blockade", float),  # the share of it that is blockaded between peaks
        ("blockade_slopes", float, _GATES),
        ("thermal_energy", float),  # kT (eV)
        ("noise", float),  # of a sample (A)
        ("zero", float),  # the amplifier's (A)
        ("gain", float),  # -1 if it inverts
        ("hum", float),  # the amplitude of the mains (A)
        ("trap", float),  # the charge (e) by which a fast trap switches the island
        ("unit", float),  # of the features (A)
        ("peak_slope", float),  # the hint
        ("slow", float, (NEAREST_DONORS + 1, len(_PINK_RATES))),  # the state of the 1/f noise; last, the island's
        ("action", float, _GATES),  # where the gates stand
    ]
)

# Each visit to a level begins and ends with an edge, which the amplifier's filter smears. The four numbers below say
# what that does to the fit. They were fitted to 5,000 traces of 400 Hz to 500 kHz, with steps of 3 to 25 times the
# noise, and give the fitted step within 3% and the separation within 10%.
# The time that a visit spends on its edges, in time constants of the filter.
_EDGE_TIME = 2.2
# How far the samples on an edge lie towards the other level on average, as a share of the step.
_EDGE_PULL = 0.37
# The variance that they add to their level, in steps squared.
_EDGE_VARIANCE = 0.06
# The fit gives the other level's edges to the rarer level too, which adds this much more.
_RARE_EDGE_VARIANCE = 0.11
# The relative error of `switching_rate`, times the root of the number of switches.
_RATE_ERROR = 0.75
# With many switches the amplifier's noise limits it, to about this.
_LEAST_RATE_ERROR = 0.04
# With more visits to each level than this, the time in either is Gaussian, and the switches need not be drawn.
_MANY_VISITS = 40.0
# A trap beside the sensor has about this bare rate (Hz).
_TRAP_RATE = 700.0
# The fit finds a trap's two levels in place of a donor's, if that spends less than this share in one of its own.
_HIDDEN_BY_TRAP = 0.01
# A balanced signal is last told from a trap by two DC points, which take this long (s). A donor nearly always passes.
_TRAP_TEST_SECONDS = 0.24


class Instruments(NamedTuple):
    """What all rows share.

    Attributes:
        overhead: of one trace (s).
        crossing: the time (s) of a ramp from the centre of the box to its edge.
        longest: trace (s).
        bandwidth: of the amplifier (Hz).
        slowest, fastest: the rates (Hz) of leaving a level that count as resolved.
        level_noise: 1/f, of each donor's level (eV per root Hz at 1 Hz).
        island_noise: 1/f, of the island's charge (e per root Hz at 1 Hz).
    """

    overhead: float
    crossing: float
    longest: float
    bandwidth: float
    slowest: float
    fastest: float
    level_noise: float
    island_noise: float


class _TraceStatistics(NamedTuple):
    """What `fit_two_levels` and `switching_rate` give for one trace: currents in A, and the rate in Hz."""

    mean: float
    step: float
    separation: float
    time_high: float
    rate: float
    of_trap: bool


@compiled
def _wait(rng: Generator, site: Any, seconds: float) -> None:
    """Let the 1/f noise and the drift go on for so long."""
    for k, rate in enumerate(_PINK_RATES):
        memory = math.exp(-rate * seconds)
        kick = math.sqrt(1 - memory * memory)
        for channel in range(NEAREST_DONORS + 1):
            site.slow[channel, k] = memory * site.slow[channel, k] + kick * rng.standard_normal()
    for donor in range(NEAREST_DONORS):
        site.levels[donor] += site.drift[donor] * seconds


@compiled
def _slow(site: Any, channel: int, density: float) -> float:
    # A spectrum of A^2 / f holds a variance of A^2 ln 10 in each decade.
    return site.slow[channel].sum() * density * math.sqrt(math.log(10))


@compiled
def _level(site: Any, donor: int, instruments: Instruments) -> float:
    """Return a donor's level (kT) where the gates stand."""
    level = site.levels[donor] + _slow(site, donor, instruments.level_noise) / site.thermal_energy
    for gate in range(_GATES):
        level -= site.lever_arms[donor, gate] * site.action[gate]
    return level


@compiled
def _peak_shape(site: Any, charge: float) -> float:
    """Interpolate the table of the Coulomb peaks."""
    place = min(max((charge - CHARGES[0]) / (CHARGES[1] - CHARGES[0]), 0.0), len(CHARGES) - 1.001)
    below = int(place)
    return site.peak_shape[below] + (place - below) * (site.peak_shape[below + 1] - site.peak_shape[below])


@compiled
def _currents(site: Any, donor: int, stray: float, instruments: Instruments) -> tuple[float, float]:
    """Return the current (A) with this donor empty and with it loaded, with a `stray` charge (e) on the island.

    The other donors are in their ground state.
    """
    charge = stray + _slow(site, NEAREST_DONORS, instruments.island_noise)
    peak = site.peak
    blockade = site.blockade
    for gate in range(_GATES):
        charge += site.island[gate] * site.action[gate]
        peak += site.peak_slopes[gate] * site.action[gate]
        blockade += site.blockade_slopes[gate] * site.action[gate]
    for other in range(NEAREST_DONORS):
        if other != donor and _level(site, other, instruments) < 0:
            charge -= site.shifts[other]
    empty = _peak_shape(site, charge)
    loaded = _peak_shape(site, charge - site.shifts[donor])
    return peak * (1 - blockade * (1 - empty)), peak * (1 - blockade * (1 - loaded))


@compiled
def _telegraph(rng: Generator, rate: float, occupation: float, seconds: float) -> tuple[float, float]:
    """Return the share of a trace for which a donor of this bare rate (Hz) is loaded, and how often it switches."""
    visits = rate * occupation * (1 - occupation) * seconds
    if visits > _MANY_VISITS:
        scatter = math.sqrt(2 * occupation * (1 - occupation) / (rate * seconds))
        share = min(max(occupation + scatter * rng.standard_normal(), 1e-6), 1 - 1e-6)
        return share, 2 * visits + math.sqrt(2 * visits) * rng.standard_normal()
    loaded = rng.random() < occupation
    time = time_loaded = switches = 0.0
    while True:
        leaving = rate * (1 - occupation if loaded else occupation)
        stay = min(rng.standard_exponential() / (leaving + 1e-30), seconds - time)
        time_loaded += stay * loaded
        if stay == seconds - time:
            return time_loaded / seconds, switches
        time += stay
        switches += 1
        loaded = not loaded


@compiled
def _trace(rng: Generator, site: Any, seconds: float, instruments: Instruments) -> _TraceStatistics:
    """Draw the fit of one trace where the gates stand, and let its time pass."""
    _wait(rng, site, instruments.overhead + seconds / 2)
    # A trace averages away most of the noise that is faster than itself. The judge, at the end, still sees all of it.
    for k, rate in enumerate(_PINK_RATES):
        times = rate * seconds
        if times > 1:
            site.slow[:, k] *= math.sqrt(2 * (times - 1 + math.exp(-times))) / times
    fit = _fit(rng, site, seconds, instruments)
    _wait(rng, site, seconds / 2)
    return fit


@compiled
def _fit(rng: Generator, site: Any, seconds: float, instruments: Instruments) -> _TraceStatistics:
    """Draw the fit of a trace for the site as it is now. Only the donor that is nearest to its transition switches."""
    donor = 0
    level = _level(site, 0, instruments)
    for other in range(1, NEAREST_DONORS):
        other_level = _level(site, other, instruments)
        if abs(other_level) < abs(level):
            donor = other
            level = other_level
    empty, loaded = _currents(site, donor, site.trap / 2, instruments)
    empty_jump = loaded_jump = 0.0
    if site.trap:
        empty_too, loaded_too = _currents(site, donor, -site.trap / 2, instruments)
        empty_jump = empty_too - empty
        loaded_jump = loaded_too - loaded
        empty += empty_jump / 2
        loaded += loaded_jump / 2
    share, switches = _telegraph(rng, site.rates[donor], 1 / (1 + math.exp(min(level, 100.0))), seconds)
    filter_time = 1 / (2 * math.pi * instruments.bandwidth)
    mean = site.zero + empty + share * (loaded - empty)
    mean += site.noise * math.sqrt(2 * filter_time / seconds) * rng.standard_normal()
    mean *= site.gain
    noise_variance = site.noise**2 + site.hum**2 / 2
    rare_jump, common_jump = (loaded_jump, empty_jump) if share < 0.5 else (empty_jump, loaded_jump)
    if min(share, 1 - share) < _HIDDEN_BY_TRAP and abs(common_jump) >= LEAST_STEP * math.sqrt(noise_variance):
        time_high, switches = _telegraph(rng, _TRAP_RATE, 0.5, seconds)
        separation = abs(common_jump) / (2 * math.sqrt(noise_variance))
        return _TraceStatistics(mean, abs(common_jump), separation, time_high, switches / seconds, True)
    if switches == 0:
        return _TraceStatistics(mean, 0.0, 0.0, 0.0, 0.0, False)
    edge_time = max(switches / 2, 1.0) * _EDGE_TIME * filter_time
    rare_share = min(share, 1 - share)
    rare_edges = edge_time / (edge_time + rare_share * seconds)
    common_edges = edge_time / (edge_time + (1 - rare_share) * seconds)
    true_step = abs(loaded - empty)
    step = true_step * (1 - _EDGE_PULL * (rare_edges + common_edges))
    rare_variance = _EDGE_VARIANCE * rare_edges + _RARE_EDGE_VARIANCE * (rare_edges - common_edges)
    spreads = math.sqrt(noise_variance + rare_jump**2 / 4 + true_step**2 * rare_variance)
    spreads += math.sqrt(noise_variance + common_jump**2 / 4 + true_step**2 * _EDGE_VARIANCE * common_edges)
    separation = step / spreads
    # The threshold lies `separation` spreads from either level, and noise carries this share of samples across it.
    crossing = math.erfc(separation / math.sqrt(2)) / 2
    time_high = share if site.gain * (loaded - empty) > 0 else 1 - share
    time_high += crossing * (1 - 2 * time_high)
    rate_error = max(_RATE_ERROR / math.sqrt(switches), _LEAST_RATE_ERROR)
    rate = switches / seconds / (4 * max(share * (1 - share), 1e-3)) * math.exp(rate_error * rng.standard_normal())
    return _TraceStatistics(mean, step, separation, time_high, rate, False)


@compiled
def _confirm(rng: Generator, site: Any, rate: float, instruments: Instruments) -> tuple[bool, float]:
    """Do as `BalanceGoal.confirm` does. Return whether the point is confirmed, and the lab time (s) that it took."""
    seconds = max(3 * TRACE_SECONDS, 1.3 * SWITCHES_TO_CONFIRM / max(rate, instruments.slowest))
    spent = watched = high = switches = imbalance = 0.0
    for _ in range(MOST_REPEATS):
        seconds = min(seconds, instruments.longest)
        fit = _trace(rng, site, seconds, instruments)
        spent += instruments.overhead + seconds
        if fit.separation < LEAST_STEP / 2 or fit.of_trap:
            return False, spent
        watched += seconds
        high += seconds * fit.time_high
        switches += seconds * fit.rate
        imbalance = abs(2 * high / watched - 1)
        error = 1 / math.sqrt(max(switches, 1.0))
        if switches >= SWITCHES_TO_CONFIRM or abs(imbalance - MOST_IMBALANCE) > 3 * error:
            break
        if switches / watched * (1 + 3 * error) < instruments.slowest:
            return False, spent
        seconds = max(1.1 * (SWITCHES_TO_CONFIRM - switches) * watched / max(switches, 1.0), TRACE_SECONDS)
    balanced = imbalance < MOST_IMBALANCE and instruments.slowest <= switches / watched <= instruments.fastest
    _wait(rng, site, balanced * _TRAP_TEST_SECONDS)
    return balanced, spent + balanced * _TRAP_TEST_SECONDS


@compiled
def _true_imbalance(site: Any, instruments: Instruments) -> float:
    """Return what `DonorJudge.score` does: the lowest imbalance of the donors that can be resolved, or 1."""
    lowest = 1.0
    for donor in range(NEAREST_DONORS):
        imbalance = abs(math.tanh(_level(site, donor, instruments) / 2))
        if imbalance < lowest and instruments.slowest <= site.rates[donor] / 2 <= instruments.fastest:
            empty, loaded = _currents(site, donor, 0.0, instruments)
            if abs(loaded - empty) >= LEAST_STEP * site.noise:
                lowest = imbalance
    return lowest


@compiled
def probe_sites(
    rng: Generator, sites: Any, rows: Rows, actions: Floats, instruments: Instruments
) -> tuple[Floats, Floats, Flags, Flags, Floats, Floats]:
    """Probe these rows of `sites`, and return the fields of a `Probed` in order."""
    scores = np.ones(len(rows))
    features = np.zeros((len(rows), 4))
    claimed = np.zeros(len(rows), np.bool_)
    distances = np.empty(len(rows))
    seconds = np.empty(len(rows))
    for i, row in enumerate(rows):
        site = sites[row]
        seconds[i] = np.abs(actions[i] - site.action).max() * instruments.crossing
        seconds[i] += instruments.overhead + TRACE_SECONDS
        site.action[:] = actions[i]
        fit = _trace(rng, site, TRACE_SECONDS, instruments)
        features[i, 0] = fit.mean / site.unit
        if fit.separation >= LEAST_STEP / 2:
            scores[i] = abs(2 * fit.time_high - 1)
            features[i, 1] = fit.step / site.unit
            features[i, 2] = fit.time_high
            features[i, 3] = math.log((fit.time_high + LEAST_SHARE) / (1 - fit.time_high + LEAST_SHARE))
        if scores[i] < DONE_BELOW:
            claimed[i], spent = _confirm(rng, site, fit.rate, instruments)
            seconds[i] += spent
        distances[i] = _true_imbalance(site, instruments)
    return scores, features, claimed, distances < MOST_IMBALANCE, distances, seconds
