"""Fit the lines of a spectrum one by one, and keep those that neither noise nor the background explains."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft, optimize

from spingym.scans import Floats

from ..confidence import WORTH_REPORTING, above
from ..line import spread

# Sidebands and several spins can make many lines. A glitch or a feature at the sweep's end needs one of its own.
_MOST_LINES = 16
# This many are always tried, since a line may show its significance only once its neighbours are fitted.
_ALWAYS_TRIED = 3
# A further line is tried if its matched filter stands this many sigma above what that filter gives elsewhere.
_WORTH_TRYING = 4.0
# Each line needs this many readings, for its three parameters and some background.
_POINTS_A_LINE = 12
# A line stands this many sigma out of the noise.
LEAST_SIGNIFICANCE = 5.5
# Sidebands are evenly spaced. At a place that the others predict, noise has one try and not many, so less will do.
_LEAST_IN_COMB = 3.5
# It takes this many lines to show a comb.
_FEWEST_IN_COMB = 4
# A line stands this many sigma out without its highest reading.
_LEAST_FLANKS = 3.0
# Each line must gain this much, in twice the log likelihood, over a signal that merely wanders: in white noise,
# and in a random walk, which makes hills of its own.
_LEAST_GAIN = (12.0, 26.0)
# Lines that are this many times higher than the whole signal only cancel each other.
_MOST_HEIGHT = 2.0
# The narrowest full width, in points.
_NARROWEST = 1.0
# The widest, as a share of the sweep.
_WIDEST = 0.7
# A line's centre lies this many full widths inside the sweep.
_LEAST_MARGIN = 0.4
# As measured, the signal falls by this share of a line's height on both its sides. At the knee of a step it does not.
_LEAST_FALL = 0.4
# With fewer readings than this, a curved background leaves too few to measure the noise.
_FEWEST_FOR_CURVE = 30
# A line on a curved background is narrower than this share of the sweep.
_WIDEST_ON_CURVE = 0.15
# It stands this many sigma out, since it is the second try.
_SURE_ON_CURVE = 10.0
# The line shape lies between a Gaussian and a Lorentzian. This makes it fall to a half at half its width.
_HALF = 4 * (math.sqrt(2) - 1)


@dataclass(frozen=True)
class FittedLine:
    """A line, with its place and full width in mean steps of the sweep, and its height as a share of the range.

    Attributes:
        significance: the height over its standard error.
        isolation: the confidence that the signal falls back on both its sides.
    """

    place: float
    width: float
    height: float
    significance: float
    isolation: float


def _shape(offsets: Floats) -> Floats:
    return 1 / (1 + _HALF * offsets**2) ** 2


def significant_lines(x: Floats, measured: Floats) -> list[FittedLine]:
    """Return the lines of a sweep, highest first. `x` counts mean steps, and `measured` has a range of 1."""
    straight = _lines_on(x, measured, degree=1)
    if straight or len(x) < _FEWEST_FOR_CURVE:
        return straight
    # A cubic and a broad line together can follow any drift, so only narrow lines count on a curved background.
    curved = _lines_on(x, measured, degree=3)
    return [line for line in curved if line.width < _WIDEST_ON_CURVE * x[-1] and line.significance > _SURE_ON_CURVE]


def _lines_on(x: Floats, measured: Floats, degree: int) -> list[FittedLine]:
    """Return the lines on a background that is a polynomial of this degree."""
    background = np.linalg.qr(np.vander(x / x[-1], degree + 1))[0]
    # Beside a line on a curve, the background may rise as fast as the line falls.
    level = measured if degree == 1 else measured - background @ (background.T @ measured)
    y = measured - background @ (background.T @ measured)
    search = _MatchedFilters(background)
    rival = _without_line(background, x, y)
    lines: Floats = np.empty((0, 2))
    kept: list[FittedLine] = []
    residual = y
    for count in range(min(_MOST_LINES, max(len(x) // _POINTS_A_LINE, 1))):
        index, width, promise = search.best(residual)
        if count >= _ALWAYS_TRIED and promise < _WORTH_TRYING:
            break
        lines = _refined(x, y, background, np.vstack((lines, [x[index], width * np.gradient(x)[index]])))
        shapes, heights, residual = _fitted(x, y, background, lines)
        scores = _significances(shapes, heights, residual)
        sure = scores >= LEAST_SIGNIFICANCE
        if not sure[:_ALWAYS_TRIED].all() or residual @ residual > rival:
            continue
        new = _innovations(residual)
        least_gain = np.interp(new / (residual @ residual + 1e-12), (0, 1), _LEAST_GAIN[::-1]) * sure.sum()
        if len(x) * math.log(_innovations(y) / new) < least_gain or np.abs(heights).max() > _MOST_HEIGHT:
            continue
        rival = float(residual @ residual)
        kept = []
        for index in np.flatnonzero(sure | (_fill_comb(lines, sure) & (scores >= _LEAST_IN_COMB))):
            place, width = map(float, lines[index])
            height = float(heights[index])
            shape = shapes[:, index]
            flanks = math.sqrt(max(1 - (shape**2).max() / (shape @ shape), 0))
            inside = _LEAST_MARGIN * width <= min(place, x[-1] - place) and width < 0.99 * _WIDEST * x[-1]
            # A line may only trim the flank of a higher one, whose shape is not quite the model's.
            is_higher = np.abs(heights) > abs(height)
            reach = np.where(heights * height < 0, 0.75, 0.5) * (lines[:, 1] + width)
            trims = is_higher & (np.abs(lines[:, 0] - place) < reach)
            lone = width < 2 and _lone(np.sign(height) * y, int(shape.argmax()))
            if not inside or scores[index] * flanks <= _LEAST_FLANKS or lone or trims.any():
                continue
            isolation = above(_fall(x, np.sign(height) * level, place, width), _LEAST_FALL * abs(height))
            if isolation >= WORTH_REPORTING:
                top = _top(x, np.sign(height) * (residual + height * shape), place, width, scores[index])
                kept.append(FittedLine(top, width, height, float(scores[index]), isolation))
    return sorted(kept, key=lambda line: -abs(line.height) * min(line.width, 3))


def _fill_comb(lines: Floats, sure: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Say which lines lie one usual spacing from a sure line on either side, to within their own width."""
    places, widths = lines.T
    if sure.sum() < _FEWEST_IN_COMB:
        return np.zeros(len(lines), bool)
    spacing = np.median(np.diff(np.sort(places[sure])))
    misses = [np.abs(places[:, np.newaxis] + side * spacing - places[sure]).min(axis=1) for side in (-1, 1)]
    return np.maximum(*misses) < widths


def _fall(x: Floats, readings: Floats, place: float, width: float) -> float:
    """Return how far the readings fall from the top of a line within two widths, on the side where they fall less."""
    offsets = (x - place) / max(width, 1.5)
    top = readings[np.abs(offsets) <= max(0.3, np.abs(offsets).min())].max()
    sides = [readings[(side * offsets > 0) & (side * offsets < 2)] for side in (-1, 1)]
    return float(min(top - side.min(initial=top) for side in sides))


def _top(x: Floats, readings: Floats, place: float, width: float, significance: float) -> float:
    """Return the centre of a line, or its top if it is so lopsided that noise cannot explain the difference."""
    places = place + width * np.linspace(-0.4, 0.4, 41)
    near = np.abs(x - place) < 1.5 * width + 3
    weights = np.exp(-np.minimum(((x[near] - places[:, np.newaxis]) / max(width / 9, 0.8)) ** 2 / 2, 50))
    top = places[(weights @ readings[near] / (weights.sum(axis=1) + 1e-300)).argmax()]
    return float(top if abs(top - place) > 1.3 * width / significance else place)


def _lone(readings: Floats, top: int) -> bool:
    """Say whether a line is one reading, whose neighbours show next to nothing of it."""
    readings = readings - np.median(readings[max(top - 8, 0) : top + 9])
    return bool(readings[[max(top - 1, 0), min(top + 1, len(readings) - 1)]].max() < 0.15 * readings[top])


class _MatchedFilters:
    """Matched filters for every place and a ladder of widths, each less what a sloping background explains of it."""

    def __init__(self, background: Floats) -> None:
        count = len(background)
        self._length = fft.next_fast_len(2 * count, real=True)
        self._widths = np.geomspace(_NARROWEST, _WIDEST * count, 2 * math.ceil(math.log2(count)))
        offsets = np.arange(self._length)
        shapes = _shape(np.minimum(offsets, self._length - offsets) / self._widths[:, np.newaxis])
        self._spectra = fft.rfft(shapes)
        norms = self._filtered(np.ones(count), fft.rfft(shapes**2))
        self._norms = np.maximum(norms - sum(self._filtered(part, self._spectra) ** 2 for part in background.T), 1e-9)

    def _filtered(self, values: Floats, spectra: np.ndarray) -> Floats:
        return fft.irfft(spectra * fft.rfft(values, self._length), self._length)[:, : len(values)]

    def best(self, residual: Floats) -> tuple[int, float, float]:
        """Return the index and the width of the line that explains most, and how far its filter stands out (sigma)."""
        responses = self._filtered(residual, self._spectra) / np.sqrt(self._norms)
        row, index = np.unravel_index(np.abs(responses).argmax(), responses.shape)
        centred = responses[row] - np.median(responses[row])
        return int(index), float(self._widths[row]), float(abs(centred[index])) / max(spread(centred), 1e-12)


def _fitted(x: Floats, y: Floats, background: Floats, lines: Floats) -> tuple[Floats, Floats, Floats]:
    """Return each line's shape less the background, the best heights, and the residual."""
    shapes = _shape((x[:, np.newaxis] - lines[:, 0]) / lines[:, 1])
    shapes -= background @ (background.T @ shapes)
    heights = np.linalg.solve(shapes.T @ shapes + 1e-9 * np.eye(len(lines)), shapes.T @ y).astype(float)
    return shapes, heights, y - shapes @ heights


def _refined(x: Floats, y: Floats, background: Floats, lines: Floats) -> Floats:
    """Fit the place and the width of the last line, and of the lines nearest to it."""
    limits = np.array([[0, _NARROWEST * np.diff(x).min()], [x[-1], _WIDEST * x[-1]]])
    free = np.sort(np.argsort(np.abs(lines[:, 0] - lines[-1, 0]))[:_ALWAYS_TRIED])
    places, widths = lines[free].T

    def moved(steps: Floats) -> Floats:
        # Each parameter starts at 1, and counts in the line's own width.
        shifts, stretches = steps.reshape(-1, 2).T
        trial = lines.copy()
        trial[free] = np.column_stack((places + (shifts - 1) * widths, stretches * widths)).clip(*limits)
        return trial

    def residual(steps: Floats) -> Floats:
        return _fitted(x, y, background, moved(steps))[2]

    start = np.ones(2 * len(free))
    return moved(optimize.leastsq(residual, start, ftol=1e-3, maxfev=60, factor=1, full_output=True)[0])


def _significances(shapes: Floats, heights: Floats, residual: Floats) -> Floats:
    """Return each height over its standard error, in noise that remembers the last reading as the residual does."""
    count = len(residual)
    spare = max(len(residual) - 2 - 3 * len(heights), 1)
    power = residual @ residual + 1e-12
    # A fit takes some of the noise's memory with it.
    memory = float(np.clip(residual[1:] @ residual[:-1] / power + (count - spare) / count, 0, 0.98))
    estimators = np.linalg.pinv(shapes)
    spectrum = (1 - memory**2) / (1 + memory**2 - 2 * memory * np.cos(2 * np.pi * fft.fftfreq(2 * count)))
    variances = (np.abs(fft.fft(estimators, 2 * count)) ** 2 * spectrum).mean(axis=1) * power / spare
    return np.abs(heights) / np.sqrt(variances + 1e-300)


def _innovations(values: Floats) -> float:
    """Return the power that is left once each reading is predicted from the one before."""
    earlier = values[:-1]
    later = values[1:]
    memory = np.clip(later @ earlier / (earlier @ earlier + 1e-12), 0, 1)
    return float(np.sum((later - memory * earlier) ** 2)) + 1e-12


def _without_line(background: Floats, x: Floats, y: Floats) -> float:
    """Return the least squared residual that a bend or a step in the background leaves."""
    bend = x**2 - background @ (background.T @ x**2)
    norms = np.arange(1, len(x)) - (background.cumsum(axis=0)[:-1] ** 2).sum(axis=1)
    steps = y.cumsum()[:-1] ** 2 / np.maximum(norms, 1e-9)
    return float(y @ y - max((bend @ y) ** 2 / (bend @ bend), steps.max()))
