"""Find a spin resonance: a peak or a dip against field or frequency, in noise that a lock-in has filtered."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, optimize

from spingym.scans import Axis, Floats, Scan

from ..axes import FIELD, FREQUENCY, TIME, quantity, transposed
from ..line import clean_line
from ..transport.picture import picture_of
from ._danon_gap import find_danon_gap

_FEWEST_POINTS = 10
# Both spins may answer, and a glitch or a feature at the sweep's end needs a line of its own.
_MOST_LINES = 3
_POINTS_A_LINE = 12
# A line stands this many sigma out of the noise, and this many without its highest reading.
_LEAST_SIGNIFICANCE = 5.5
_LEAST_FLANKS = 3.0
# Each line must gain this much, in twice the log likelihood, over a signal that merely wanders: in white noise,
# and in a random walk, which makes hills of its own.
_LEAST_GAIN = (12.0, 26.0)
# Lines that are this many times higher than the whole signal only cancel each other.
_MOST_HEIGHT = 2.0
# Full widths run from this many points to this share of the sweep.
_NARROWEST = 1.0
_WIDEST = 0.7
# A line's centre lies this many full widths inside the sweep.
_LEAST_MARGIN = 0.4
# The line shape lies between a Gaussian and a Lorentzian. This makes it fall to a half at half its width.
_HALF = 4 * (math.sqrt(2) - 1)


@dataclass(frozen=True)
class Resonance:
    """The strongest line, in the scan's own units.

    Attributes:
        width: the full width at half height.
        height: above the background, and negative for a dip.
        significance: the height over its standard error.
        others: the positions of any further lines, such as that of a second spin.
        reason: why there is none.
    """

    found: bool = False
    position: float | None = None
    width: float | None = None
    height: float | None = None
    significance: float | None = None
    others: tuple[float, ...] = ()
    reason: str | None = None


def find_resonance(scan: Scan) -> Resonance:
    """Find a peak or a dip in a line against field or frequency, on a background that may slope.

    A chevron is averaged over its burst times. A map of detuning against field gives its Danon gap.
    """
    if scan.ndim == 2:
        return _in_map(scan)
    x, y = clean_line(scan, "Finding a resonance")
    if len(x) < _FEWEST_POINTS:
        return Resonance(reason=f"there are fewer than {_FEWEST_POINTS} readings")
    if (swing := float(np.ptp(y))) <= 1e-12 * np.abs(y).max():
        return Resonance(reason="the signal is constant")
    step = np.ptp(x) / (len(x) - 1)
    lines = _significant_lines((x - x[0]) / step, (y - y.mean()) / swing)
    if not lines:
        return Resonance(reason="no peak or dip stands out from the noise")
    (place, width, height, significance), *others = lines
    positions = tuple(float(x[0] + step * other[0]) for other in others if other[2] * height > 0)
    return Resonance(True, float(x[0] + step * place), float(step * width), height * swing, significance, positions)


def swept_along_x(scan: Scan) -> bool:
    """Say whether a map's field or frequency is its x."""
    return quantity(scan.x) in (FIELD, FREQUENCY) and quantity(scan.y) != FIELD


def _in_map(scan: Scan) -> Resonance:
    scan = transposed(scan) if swept_along_x(scan) else scan
    if quantity(scan.x) in (FIELD, FREQUENCY):
        return Resonance(reason="the resonance moves across a map of field and frequency: take one line of it")
    if isinstance(picture := picture_of(scan), str):
        return Resonance(reason=picture)
    if quantity(scan.x) != TIME and quantity(scan.y) != FREQUENCY and picture.y[0] < 0 < picture.y[-1]:
        gap = find_danon_gap(scan)
        return Resonance(True, gap.position, gap.width) if gap.found else Resonance(reason=gap.reason)
    return find_resonance(Scan(picture.sign * picture.values.mean(axis=1), (Axis(scan.y.name, picture.y),)))


def _shape(offsets: Floats) -> Floats:
    return 1 / (1 + _HALF * offsets**2) ** 2


def _significant_lines(x: Floats, y: Floats) -> list[tuple[float, float, float, float]]:
    """Return the place, width, height and significance of each line, highest first. `x` counts mean steps."""
    background = np.linalg.qr(np.vander(x / x[-1], 2))[0]
    y = y - background @ (background.T @ y)
    search = _Search(background)
    rival = _without_line(background, x, y)
    lines: Floats = np.empty((0, 2))
    kept: list[tuple[float, float, float, float]] = []
    residual = y
    for _ in range(min(_MOST_LINES, max(len(x) // _POINTS_A_LINE, 1))):
        index, width = search.best(residual)
        lines = _refined(x, y, background, np.vstack((lines, [x[index], width * np.gradient(x)[index]])))
        shapes, heights, residual = _fitted(x, y, background, lines)
        scores = _significances(shapes, heights, residual)
        if scores.min() < _LEAST_SIGNIFICANCE or residual @ residual > rival:
            continue
        new = _innovations(residual)
        least_gain = np.interp(new / (residual @ residual + 1e-12), (0, 1), _LEAST_GAIN[::-1]) * len(lines)
        if len(x) * math.log(_innovations(y) / new) < least_gain or np.abs(heights).max() > _MOST_HEIGHT:
            continue
        rival = float(residual @ residual)
        kept = []
        for (place, width), shape, height, score in zip(lines, shapes.T, heights, scores, strict=True):
            flanks = math.sqrt(max(1 - (shape**2).max() / (shape @ shape), 0))
            inside = _LEAST_MARGIN * width <= min(place, x[-1] - place) and width < 0.99 * _WIDEST * x[-1]
            # A line may only trim the flank of a higher one, whose shape is not quite the model's.
            trims = (heights / height < -1) & (np.abs(lines[:, 0] - place) < 0.75 * (lines[:, 1] + width))
            lone = width < 2 and _lone(np.sign(height) * y, int(shape.argmax()))
            if inside and score * flanks > _LEAST_FLANKS and not (lone or trims.any()):
                top = _top(x, np.sign(height) * (residual + height * shape), place, width, score)
                kept.append((top, float(width), float(height), float(score)))
    return sorted(kept, key=lambda line: -abs(line[2]) * min(line[1], 3))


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


class _Search:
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

    def best(self, residual: Floats) -> tuple[int, float]:
        """Return the index and the width of the line that explains most."""
        explained = self._filtered(residual, self._spectra) ** 2 / self._norms
        row, index = np.unravel_index(explained.argmax(), explained.shape)
        return int(index), float(self._widths[row])


def _fitted(x: Floats, y: Floats, background: Floats, lines: Floats) -> tuple[Floats, Floats, Floats]:
    """Return each line's shape less the background, the best heights, and the residual."""
    shapes = _shape((x[:, np.newaxis] - lines[:, 0]) / lines[:, 1])
    shapes -= background @ (background.T @ shapes)
    heights = np.linalg.solve(shapes.T @ shapes + 1e-9 * np.eye(len(lines)), shapes.T @ y).astype(float)
    return shapes, heights, y - shapes @ heights


def _refined(x: Floats, y: Floats, background: Floats, lines: Floats) -> Floats:
    limits = np.array([[0, _NARROWEST * np.diff(x).min()], [x[-1], _WIDEST * x[-1]]])

    def moved(steps: Floats) -> Floats:
        return (lines * [1, 0] + lines[:, [1]] * (steps.reshape(-1, 2) - [1, 0])).clip(*limits)

    def residual(steps: Floats) -> Floats:
        return _fitted(x, y, background, moved(steps))[2]

    return moved(optimize.leastsq(residual, np.ones(lines.size), ftol=1e-3, maxfev=60, factor=1, full_output=True)[0])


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
