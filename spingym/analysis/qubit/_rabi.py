"""Find Rabi oscillations in a line against burst time, or in a chevron."""

import cmath
import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import ndimage, optimize, signal

from spingym.scans import Axis, Floats, Scan

from ..axes import FIELD, FREQUENCY, TIME, VOLTAGE, quantity, transposed
from ..confidence import WORTH_REPORTING, WRONG_AXIS, above, axes_allow
from ..line import clean_line, is_constant
from ..result import Result, shown_with
from ..transport.picture import Picture, picture_of
from ._chevron import symmetry_confidence
from ._oscillation import fit_oscillation
from .marks import mark_rabi

# A damped cosine on a slope has six parameters.
_FEWEST_POINTS = 10
# Longer traces are averaged down to this many points.
_MOST_POINTS = 4000
# Twice the log likelihood that noise reaches in about one trace of two hundred.
_LEAST_EVIDENCE = 19.0
# A chevron offers many rows to choose from, so the chosen one needs this much more.
_CHOSEN_ROW = 12.0
# Less than about one period could be any hump.
_LEAST_PERIODS = 0.9
# A row of narrow peaks repeats too, but a cosine explains less than this many times what it leaves.
_OVER_MISFIT = 1.2
# An oscillation leaves this many times less unexplained than a lone peak does.
_OVER_PEAK = 1.3
# Burst times start near zero. An axis that reaches further below it than this share of its span is something else.
_MOST_BELOW_ZERO = 0.1
# Rows with this share of the largest Fourier amplitude count as on resonance.
_ON_RESONANCE = 0.75
# Any striped map has a period or two. With no axis labelled as a time, a chevron must show more than this many.
_PERIODS_IF_UNLABELLED = 3.0
# A chevron is fitted on at most this many pixels a side.
_MOST_PIXELS = 128


@dataclass(frozen=True)
class Rabi(Result):
    """Rabi oscillations, in the scan's own units.

    Attributes:
        found: whether the scan shows them.
        frequency: periods for each unit of the time axis. For a chevron, on resonance.
        visibility: the first swing from trough to crest, in the signal's unit.
        resonance: the field or the drive frequency at a chevron's tip.
        frequency_error: one standard error. If times come in clusters and an alias fits as well, the distance to it.
        pi_time: the burst time of the first full flip.
        decay_time: over which the swing falls by a factor of e, or None if it shows no decay.
        reason: why there are none.
        fit: the fitted curve, against time.
        confidence: from 0 to 1. It is low near the noise, and if a damped cosine or a chevron fits the scan badly.
    """

    found: bool = False
    frequency: float | None = None
    visibility: float | None = None
    resonance: float | None = None
    frequency_error: float | None = None
    pi_time: float | None = None
    decay_time: float | None = None
    reason: str | None = None
    fit: Scan | None = field(default=None, repr=False, compare=False)
    confidence: float = 0.0


@shown_with(mark_rabi)
def find_rabi(scan: Scan) -> Rabi:
    """Find a damped oscillation against burst time, with a sloping background, glitches and perhaps a late start.

    Args:
        scan: a line, or a chevron against field or drive frequency. If neither units nor names say which of a
            chevron's axes is the time, both are tried. A line's times may be uneven, or come in clusters.

    Returns:
        The frequency in periods for each unit of the time axis, and the rest of the fit, or the reason for none.

    Examples:
        >>> bursts = np.linspace(0, 60, 40)
        >>> current = np.sin(np.pi * 0.05 * bursts) ** 2
        >>> round(find_rabi(Scan(current, (Axis("burst", bursts, "ns"),))).frequency, 3)
        0.05
    """
    if scan.ndim != 2:
        return _in_line(*clean_line(scan, "Finding Rabi oscillations"), scan.axes[-1], _LEAST_EVIDENCE)
    turns = [scan, transposed(scan)]
    timed = [turn for turn in turns if quantity(turn.x) == TIME]
    return max(map(_in_chevron, timed or turns), key=lambda rabi: rabi.confidence)


def _in_line(t: Floats, y: Floats, axis: Axis, least_evidence: float) -> Rabi:
    """Fit one trace, whose times ascend."""
    if len(t) < _FEWEST_POINTS:
        return Rabi(reason=f"there are fewer than {_FEWEST_POINTS} burst times")
    if is_constant(y):
        return Rabi(reason="the signal is constant")
    swing = float(np.ptp(y))
    if (group := math.ceil(len(t) / _MOST_POINTS)) > 1:
        t, y = (values[: len(t) // group * group].reshape(-1, group).mean(axis=1) for values in (t, y))
    first = float(t[0])
    span = float(np.ptp(t))
    best = fit_oscillation(np.divide(t - first, span), np.divide(y - y.mean(), swing))
    if best.evidence < least_evidence:
        return Rabi(reason="no oscillation stands out from the noise and the drift")
    if best.frequency * (1 - best.start) < _LEAST_PERIODS:
        return Rabi(reason="the trace holds less than one period")
    shape = min(above(best.over_misfit, _OVER_MISFIT), above(best.over_peak, _OVER_PEAK))
    if shape < WORTH_REPORTING:
        return Rabi(reason="the signal is more like one or several peaks than a damped cosine")
    is_time = axes_allow([axis], TIME) if first > -_MOST_BELOW_ZERO * span else WRONG_AXIS
    frequency = best.frequency / span
    start = first + best.start * span
    # The spin sets out from the crest or the trough nearest to the drive's start.
    crest = start - cmath.phase(best.amplitude) / (2 * math.pi * frequency)
    origin = start if best.start else 0.0
    outset = crest - round((crest - origin) * 2 * frequency) / (2 * frequency)
    dense = np.linspace(0, 1, np.clip(round(20 * best.frequency), 400, 100_000), dtype=float)
    return Rabi(
        found=True,
        frequency=frequency,
        visibility=swing * abs(best.amplitude) * (1 + math.exp(-best.decay / (2 * best.frequency))),
        frequency_error=best.frequency_error / span,
        pi_time=outset + 0.5 / frequency,
        decay_time=span / best.decay if best.decay > 1e-6 else None,
        fit=Scan(y.mean() + swing * best.at(dense), (Axis(axis.name, first + span * dense, axis.unit),)),
        confidence=min(above(best.evidence, 1.2 * least_evidence), shape, is_time),
    )


def _in_chevron(scan: Scan) -> Rabi:
    """Take the rows of the largest Fourier amplitude, as Schuff et al. (2024) do, and then fit Rabi's formula."""
    if isinstance(picture := picture_of(scan), str):
        return Rabi(reason=picture)
    rows = ndimage.gaussian_filter1d(picture.values, 0.7, axis=0, mode="nearest")
    # Padding fourfold keeps a frequency between two bins from seeming weaker.
    amplitudes = np.abs(np.fft.rfft(signal.detrend(rows), 4 * len(picture.x)))[:, 4:].max(axis=1)
    amplitudes = ndimage.gaussian_filter1d(amplitudes, 0.7, mode="nearest")
    tip, half = (_around_top(amplitudes, share) for share in (_ON_RESONANCE, 0.5))
    line = picture.sign * picture.values[tip].mean(axis=0) + picture.background
    rabi = _in_line(picture.x, line, scan.x, _LEAST_EVIDENCE + _CHOSEN_ROW)
    if not rabi.found:
        return rabi
    resonance = float(np.average(picture.y[tip], weights=amplitudes[tip]))
    rabi = _refined(picture, replace(rabi, resonance=resonance), half.sum() * picture.pixel[1] / 2)
    symmetric = symmetry_confidence(picture, rabi.resonance or resonance)
    if symmetric < WORTH_REPORTING:
        return Rabi(reason="the map is no chevron: it differs on the two sides of its strongest oscillation")
    # A gate can detune a spin too, so only a second time axis is ruled out.
    detuned = axes_allow([scan.y], FIELD, FREQUENCY, VOLTAGE)
    periods = (rabi.frequency or 0.0) * float(np.ptp(picture.x))
    timed = 1.0 if quantity(scan.x) == TIME else above(periods, _PERIODS_IF_UNLABELLED)
    return replace(rabi, confidence=min(rabi.confidence, symmetric, detuned, timed))


def _around_top(values: Floats, share: float) -> np.ndarray:
    """Return which values lie in the unbroken run around the largest that stays above a share of it."""
    runs = ndimage.label(values >= share * values.max())[0]
    return runs == runs[values.argmax()]


def _refined(picture: Picture, rabi: Rabi, half_width: float) -> Rabi:
    """Fit the whole chevron, whose rows beside the resonance run faster. A fit that strays is not used."""
    assert rabi.frequency
    assert rabi.resonance is not None
    assert rabi.pi_time is not None
    period = 1 / rabi.frequency
    near = np.flatnonzero(np.abs(picture.y - rabi.resonance) < max(4 * half_width, 4 * picture.pixel[1]))
    rows, columns = near[:: math.ceil(len(near) / _MOST_PIXELS)], slice(0, None, math.ceil(len(picture.x) / 1024))
    t = picture.x[columns] / period
    detuning = (picture.y[rows, np.newaxis] - rabi.resonance) / half_width
    values = picture.values[rows, columns].ravel() / np.ptp(picture.values)
    background = np.linalg.qr(np.column_stack([part.ravel() for part in np.broadcast_arrays(1.0, t, detuning)]))[0]
    values = values - background @ (background.T @ values)

    def chevron(parameters: Floats) -> tuple[Floats, float]:
        frequency, centre, steepness, decay, start, quickening = parameters
        squared = (steepness * (detuning - centre)) ** 2
        elapsed = np.maximum(t - start, 0)
        # A line that field noise has broadened fades without running as much faster as Rabi's formula says.
        phases = 2 * np.pi * frequency * np.sqrt(1 + abs(quickening) * squared) * elapsed
        flips = (1 - np.exp(-abs(decay) * elapsed) * np.cos(phases)) / (1 + squared)
        flips = flips.ravel() - background @ (background.T @ flips.ravel())
        height = float(flips @ values / (flips @ flips + 1e-12))
        return values - height * flips, height

    guess = [1.0, 0.0, 1.0, 0.1, rabi.pi_time / period - 0.5, 1.0]
    guesses = [np.multiply(guess, [slower, 1, steep, 1, 1, 1]) for slower in (1, 0.95, 0.9) for steep in (0.6, 1, 1.5)]
    start = min(guesses, key=lambda guess: float(np.sum(chevron(guess)[0] ** 2)))
    fit = optimize.least_squares(lambda parameters: chevron(parameters)[0], start, ftol=1e-4, max_nfev=30)
    frequency, centre, _, decay, delay, _ = fit.x.tolist()
    resonance = rabi.resonance + centre * half_width
    if not (0.75 < frequency < 1.1 and abs(centre) < 1 and picture.y[0] <= resonance <= picture.y[-1]):
        return rabi
    height = abs(chevron(fit.x)[1]) * float(np.ptp(picture.values))
    return replace(
        rabi,
        frequency=frequency / period,
        resonance=float(resonance),
        visibility=height * (1 + math.exp(-abs(decay) / (2 * frequency))),
        pi_time=(delay + 0.5 / frequency) * period,
    )
