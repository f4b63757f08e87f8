"""Fit a damped oscillation on a sloping background, and weigh it against what else could make such a trace.

Time runs from 0 to 1 over the trace. The model is linear in all but its frequency, decay rate and start, so those three
are searched on grids, and no starting guess can mislead the fit.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from spingym.scans import Floats

from ..line import spread

# The lowest frequency that is tried, in periods over the trace.
FEWEST_PERIODS = 0.7
# The highest is just short of Nyquist's half a period for each sample.
_MOST_A_SAMPLE = 0.48
# Traces of more samples than this are searched only near the highest lines of their spectrum.
_FULL_SEARCH = 150
# That many lines are tried.
_SPECTRAL_LINES = 12
# Times come in clusters if their usual step is below this share of the mean step.
_CLUSTERED = 0.5
# The spectrum of such times is taken on a grid of at most this many steps.
_LONGEST_GRID = 2**18
# The phase may drift between clusters, so an alias that leaves up to this many times the residual is not ruled out.
_ALIAS_FITS = 1.5
# The decay rates that are tried, in e-folds over the trace.
_DECAYS = np.array([0.0, 0.5, 1.0, 1.7, 2.7, 4.0, 6.5, 10.0, 16.0])
# An oscillation loses at most this many e-folds in one period.
_MOST_DAMPING = 1.8
# It lasts this many samples, unlike a glitch.
_FEWEST_SAMPLES = 9
# The drive may take effect late, at these shares of the trace.
_STARTS = np.array([0.04, 0.08, 0.12, 0.17, 0.22, 0.28])
# A late start must gain this much, in twice the log likelihood.
_LATE_GAIN = 7.0
# A reading this many sigma off the fit is a glitch.
_GLITCH = 3.8
# At most this share of the readings are.
_MOST_GLITCHES = 0.12
# A lone peak is tried at these widths (sigma, as a share of the trace), as a rival of the oscillation.
_PEAK_WIDTHS = np.geomspace(0.01, 0.25, 8)


@dataclass(frozen=True, eq=False)
class Oscillation:
    """`Re(amplitude · exp((2πi frequency - decay) (t - start)))`, constant before `start`, plus a straight line.

    Attributes:
        evidence: twice the log likelihood by which it beats a drift, a step, or a settling amplifier.
        frequency_error: one standard error.
        background: the offset and the slope of the line.
        over_misfit: the variance that it explains, over what it leaves beyond the noise from point to point.
        over_peak: the squared residual that a lone peak or dip leaves, over the oscillation's.
    """

    frequency: float
    decay: float
    start: float
    amplitude: complex
    background: Floats
    evidence: float
    frequency_error: float
    over_misfit: float
    over_peak: float

    def at(self, t: Floats) -> Floats:
        """Return the fitted curve."""
        wave = _waves(t, *np.array([[self.frequency], [self.decay], [self.start]]))[0, 0, 0]
        return (self.amplitude * wave).real + self.background[0] + self.background[1] * t


def fit_oscillation(t: Floats, y: Floats) -> Oscillation:
    """Return the best oscillation, however little evidence there is for it."""
    frequencies = _frequencies(t, y)
    kept: NDArray[np.bool_] = np.ones(len(t), bool)
    for _ in range(3):
        frequency, decay, start = _best(t[kept], y[kept], frequencies)
        columns = _columns(t, frequency, decay, start)
        if (glitch_free := _without_glitches(columns, y, kept)).sum() == kept.sum():
            break
        kept = glitch_free
    t = t[kept]
    y = y[kept]
    columns = columns[kept]
    weights = np.linalg.lstsq(columns, y)[0].astype(float)
    residual = y - columns @ weights
    spare = max(len(t) - 6 - (start > 0), 1)
    power = residual @ residual + 1e-12
    # A lock-in's noise remembers the last reading. The fit hides some of that, most at low frequencies.
    hidden = 3.5 / len(t) * max(math.cos(2 * math.pi * frequency / len(t)), 0)
    memory = float(np.clip(residual[1:] @ residual[:-1] / power + hidden, 0, 0.95))
    white_y = _whitened(y, memory)
    white = _whitened(columns, memory)
    left = float(np.sum((white_y - white @ np.linalg.lstsq(white, white_y)[0]) ** 2)) + 1e-12
    evidence = spare * math.log((_without_oscillation(t, white_y, white[:, :2], memory) + 1e-12) / left)
    elapsed = np.maximum(t - start, 0)[:, np.newaxis]
    slopes = elapsed * (columns[:, 2:] @ [[weights[2], weights[3]], [weights[3], -weights[2]]])
    jacobian = np.hstack((white, _whitened(slopes, memory)))
    error = math.sqrt(np.sum(np.linalg.pinv(jacobian)[-1] ** 2) * left / spare) / (2 * math.pi)
    amplitude = complex(weights[2], -weights[3])
    line = np.linalg.qr(columns[:, :2])[0]
    swing = y - line @ (line.T @ y)
    # The part of the residual that carries over from one reading to the next is misfit, and the rest is noise.
    misfit = max(float(residual[1:] @ residual[:-1]), 1e-12)
    if _is_clustered(t):
        error = max(error, _distance_to_alias(t, y, frequencies, frequency, power))
    return Oscillation(
        frequency=frequency,
        decay=decay,
        start=start,
        amplitude=amplitude,
        background=weights[:2],
        evidence=evidence,
        frequency_error=error,
        over_misfit=float(swing @ swing - power) / misfit,
        over_peak=_beside_peak(t, swing, line) / power,
    )


def _is_clustered(t: Floats) -> bool:
    return bool(np.median(np.diff(t)) * len(t) < _CLUSTERED)


def _distance_to_alias(t: Floats, y: Floats, frequencies: Floats, frequency: float, power: float) -> float:
    """Return how far away the next best frequency is if it fits about as well, or else 0.

    Between two clusters, one period more or less looks much the same. `power` is the best fit's squared residual.
    """
    others = frequencies[np.abs(frequencies - frequency) > 2]
    if not len(others):
        return 0.0
    rival, decay, start = _best(t, y, others)
    columns = _columns(t, rival, decay, start)
    left = float(np.sum((y - columns @ np.linalg.lstsq(columns, y)[0]) ** 2))
    return abs(rival - frequency) if left < _ALIAS_FITS * power else 0.0


def _frequencies(t: Floats, y: Floats) -> Floats:
    """Return the frequencies worth trying, in ascending order."""
    step = float(np.median(np.diff(t)))
    if _is_clustered(t):
        return _frequencies_of_clusters(t, y, max(step, 1 / _LONGEST_GRID))
    most = _MOST_A_SAMPLE / step
    if len(t) <= _FULL_SEARCH:
        return np.arange(FEWEST_PERIODS, most, 0.2, dtype=float)
    even = np.interp(np.linspace(0, 1, len(t)), t, y - np.polyval(np.polyfit(t, y, 1), t))
    lines = np.argsort(-np.abs(np.fft.rfft(even)))[:_SPECTRAL_LINES]
    return np.unique(np.add.outer(lines, [-0.4, -0.2, 0, 0.2, 0.4]).clip(FEWEST_PERIODS, most))


def _frequencies_of_clusters(t: Floats, y: Floats, step: float) -> Floats:
    """Return the frequencies near the highest lines of the spectrum, up to the limit that the clusters' `step` sets.

    The readings are put on a fine grid with zeros between them. Interpolating would draw lines across the gaps.
    """
    # Cells of a quarter step shift a phase by a sixteenth of a period at most. Fourfold padding resolves each line.
    cells = math.ceil(4 / step)
    gridded = np.bincount(np.rint(t * cells).astype(int), y - np.polyval(np.polyfit(t, y, 1), t))
    most = _MOST_A_SAMPLE / step
    amplitudes = np.abs(np.fft.rfft(gridded, 4 * cells))[: max(int(4 * most), 8)]
    tops = signal.find_peaks(amplitudes)[0]
    lines = tops[np.argsort(-amplitudes[tops])[:_SPECTRAL_LINES]] / 4
    near = np.add.outer(lines, [-0.4, -0.2, 0, 0.2, 0.4]).ravel()
    return np.unique(np.r_[FEWEST_PERIODS, near].clip(FEWEST_PERIODS, max(most, FEWEST_PERIODS)))


def _beside_peak(t: Floats, swing: Floats, line: Floats) -> float:
    """Return the least squared residual of one Gaussian peak or dip. `swing` is the trace less the straight `line`."""
    total = float(np.sum(swing**2))
    smooth = np.convolve(swing, np.ones(3) / 3, "same")
    # The peak is looked for around the highest and the lowest point.
    offsets = np.outer(_PEAK_WIDTHS, np.linspace(-0.6, 0.6, 5))
    centres = np.add.outer(t[[smooth.argmax(), smooth.argmin()]], offsets)
    peaks = np.exp(-(((t - centres[..., np.newaxis]) / _PEAK_WIDTHS[:, np.newaxis, np.newaxis]) ** 2) / 2)
    peaks = peaks.reshape(-1, len(t))
    norms = (peaks**2).sum(axis=1) - ((peaks @ line) ** 2).sum(axis=1)
    return max(total - float(((peaks @ swing) ** 2 / np.maximum(norms, 1e-9)).max()), 0.0)


def _waves(t: Floats, frequencies: Floats, decays: Floats, starts: Floats) -> NDArray[np.complex128]:
    """Return the waves, indexed by start, decay, frequency and time."""
    elapsed = np.maximum(t - starts[:, np.newaxis], 0)[:, np.newaxis, np.newaxis]
    return np.exp(-decays[:, np.newaxis, np.newaxis] * elapsed) * np.exp(2j * np.pi * frequencies[:, None] * elapsed)


def _columns(t: Floats, frequency: float, decay: float, start: float) -> Floats:
    wave = _waves(t, *np.array([[frequency], [decay], [start]]))[0, 0, 0]
    return np.column_stack((np.ones_like(t), t, wave.real, wave.imag))


def _best(t: Floats, y: Floats, frequencies: Floats) -> tuple[float, float, float]:
    """Return the frequency, the decay and the start, from a coarse grid and then a fine one."""
    line = np.linalg.qr(np.vander(t, 2))[0]
    y = y - line @ (line.T @ y)

    def search(frequencies: Floats, decays: Floats, starts: Floats) -> tuple[float, float, float, float]:
        elapsed = np.maximum(t - starts[:, np.newaxis], 0)[:, np.newaxis]
        envelopes = np.exp(-decays[:, np.newaxis] * elapsed)
        turns = np.exp(2j * np.pi * frequencies[:, np.newaxis] * elapsed).swapaxes(1, 2)
        first, second, overlap = ((envelopes * part) @ turns for part in (*line.T, y))
        size = (envelopes**2).sum(axis=2, keepdims=True) - np.abs(first) ** 2 - np.abs(second) ** 2
        square = envelopes**2 @ turns**2 - first**2 - second**2
        # What the best sum of a wave's two quadratures explains.
        explained = 2 * (size * np.abs(overlap) ** 2 - (square.conj() * overlap**2).real)
        explained /= np.maximum(size**2 - np.abs(square) ** 2, 1e-9)
        explained *= decays[:, np.newaxis] <= np.minimum(_MOST_DAMPING * frequencies, len(t) / _FEWEST_SAMPLES)
        start, decay, frequency = np.unravel_index(explained.argmax(), explained.shape)
        return float(frequencies[frequency]), float(decays[decay]), float(starts[start]), y @ y - explained.max()

    def near(frequency: float, reach: float) -> Floats:
        return (frequency + np.linspace(-reach, reach, 17)).clip(frequencies[0], frequencies[-1])

    coarse = search(frequencies, _DECAYS[::2], np.zeros(1))[0]
    prompt = search(near(coarse, 0.3), _DECAYS, np.zeros(1))
    late = search(near(coarse, 0.6), _DECAYS, _STARTS)
    frequency, decay, start, _ = late if prompt[3] > late[3] * math.exp(_LATE_GAIN / len(t)) else prompt
    decays = np.maximum(decay + max(0.5, 0.4 * decay) * np.linspace(-0.8, 0.8, 9), 0)
    starts = start + np.linspace(-0.02, 0.02, 3) if start else np.zeros(1)
    return search(near(frequency, 0.05), decays, starts)[:3]


def _without_glitches(columns: Floats, y: Floats, kept: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Leave out the worst readings in turn, for as long as the fit to the others is far from them."""
    kept = kept.copy()
    while (~kept).sum() < min(_MOST_GLITCHES * len(y), 30):
        basis = np.linalg.qr(columns[kept])[0]
        residual = (y[kept] - basis @ (basis.T @ y[kept])) / np.sqrt(np.maximum(1 - (basis**2).sum(axis=1), 0.05))
        worst = int(np.abs(residual).argmax())
        others = np.delete(residual, worst)
        if abs(residual[worst]) <= _GLITCH * max((spread(others) + others.std()) / 2, 1e-6):
            break
        kept[np.flatnonzero(kept)[worst]] = False
    return kept


def _whitened(values: Floats, memory: float) -> Floats:
    return np.concatenate((math.sqrt(1 - memory**2) * values[:1], values[1:] - memory * values[:-1]))


def _without_oscillation(t: Floats, y: Floats, line: Floats, memory: float) -> float:
    """Return the least squared residual of a line with a bend, an exponential approach or a step."""
    edges = t[np.unique(np.linspace(1, len(t) - 1, 60).astype(int))]
    rivals = np.column_stack((t**2, np.exp(-np.outer(t, [3, 6, 12, 30])), t[:, np.newaxis] >= edges))
    basis = np.linalg.qr(line)[0]
    y, rivals = (values - basis @ (basis.T @ values) for values in (y, _whitened(rivals, memory)))
    return max(float(y @ y - ((y @ rivals) ** 2 / np.maximum((rivals**2).sum(axis=0), 1e-12)).max()), 0.0)
