"""Find donor transitions as steps in the current along the Coulomb peaks."""

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.ndimage import binary_erosion, gaussian_filter, median_filter

from spingym.errors import InputError
from spingym.scans import Floats, Scan
from spingym.scans.gaps import nearest_readings

from .._marks import mark_transitions
from ..axes import VOLTAGE
from ..confidence import WORTH_REPORTING, above, axes_allow
from ..line import is_constant
from ..result import shown_with
from ._ends import find_ends
from ._streaks import without_streaks
from ._transitions import Transitions

# A break needs a few pixels on both its sides.
_LEAST_PIXELS = 8
# Peaks are resampled to about this width in pixels, if they are wider. That sets the scale of all that follows.
_PEAK_PIXELS = 6.0
# Below this, the strong gradients point every way, and so there are no peaks. Parallel lines alone give 1.
_LEAST_ALIGNMENT = 0.45
# Where the peaks leave the map, they still have this share of their height.
_LEAST_AT_RIM = 0.2
# Broken peaks keep the edges of a map more parallel than this, where unbroken ones give 1 and a triangle about 0.55.
_PARALLEL = 0.73
# Peaks are spread over the map if its faint parts have this share of the contrast of its strong ones.
_SPREAD = 0.45


@shown_with(mark_transitions)
def find_transitions(scan: Scan) -> Transitions:
    """Find where Coulomb peaks break, clearest break first, and the peaks' slope.

    It takes any axis direction, pixel size and signal sign, and reports nothing in or beside missing readings.

    Args:
        scan: The current of an SET against two gates, with straight or gently bent peaks at least two pixels wide.

    Returns:
        The ends of the peaks as (x, y) in the axes' units, and the peaks' slope, or the reason why there are none.

    Examples:
        >>> from spingym.scans import Axis
        >>> gate = np.linspace(-50, 50, 100)
        >>> x, y = np.meshgrid(gate, gate)
        >>> current = np.exp(-(((y + x / 2 - 15 * (x > 0)) / 3) ** 2))
        >>> found = find_transitions(Scan(current, (Axis("PL", gate, "mV"), Axis("DFL", gate, "mV"))))
        >>> sorted((round(x), round(y)) for x, y in found.transitions)
        [(0, 0), (0, 15)]
    """
    if scan.ndim != 2:
        raise InputError(f"Finding donor transitions needs a map, but {scan.name!r} has {scan.ndim} axes.")
    scan = scan.ascending()
    if min(len(np.unique(axis.values)) for axis in scan.axes) < _LEAST_PIXELS or not np.isfinite(scan.values).any():
        return Transitions(reason=f"the map has readings in fewer than {_LEAST_PIXELS} rows or columns")
    image, known, (y, x) = _even_grid(scan)
    if is_constant(image):
        return Transitions(reason="the signal is constant")
    image = (image - np.median(image)) / np.ptp(image)
    for axis, factor in enumerate(_binning(image)):
        image = _binned(image, factor, axis)
        known = _binned(known, factor, axis)
        y, x = (_binned(y, factor, 0), x) if axis == 0 else (y, _binned(x, factor, 0))
    angle = _peak_angle(image, binary_erosion(known > 0.5, iterations=2, border_value=1))
    if angle is None:
        return Transitions(reason="the map shows no parallel Coulomb peaks")
    dx = x[1] - x[0]
    dy = y[1] - y[0]
    slope = float(np.tan(angle) * dy / dx) if abs(np.cos(angle)) > 1e-3 else None
    # Peaks are narrower than the valleys between them, so they skew the readings their own way.
    image = image if np.mean((image - image.mean()) ** 3) >= 0 else -image
    sides = _sides_reached(image, known > 0.5)
    if sides < 2:
        return Transitions(slope=slope, reason="the lines end inside the map, and do not cross it as Coulomb peaks do")
    ends = find_ends(without_streaks(image, angle), known > 0.5, angle, fills_map=sides == 4)
    if not ends:
        return Transitions(slope=slope, reason="no Coulomb peak stops abruptly and goes on beside itself")
    most = _peaks_confidence(image, known > 0.5)
    if most < WORTH_REPORTING:
        return Transitions(
            slope=slope, reason="the lines are neither parallel nor spread over the map, as an SET's are"
        )
    most = min(most, axes_allow(scan.axes, VOLTAGE))
    places = tuple((float(x[0] + dx * end.column), float(y[0] + dy * end.row)) for end in ends)
    confidences = tuple(min(end.confidence, most) for end in ends)
    return Transitions(places, slope, confidences, max(confidences))


def _even_grid(scan: Scan) -> tuple[Floats, Floats, list[Floats]]:
    """Return the map on evenly spaced axes with its gaps filled, where it is known (1) or not (0), and those axes."""
    missing = ~np.isfinite(scan.values)
    image = nearest_readings(scan.values, missing)
    # A lone missing reading is as good as its neighbour. Only larger gaps are unknown.
    layers = np.stack((image, ~median_filter(missing, 3) if missing.any() else ~missing), axis=-1)
    axes = []
    for dimension, axis in enumerate(scan.axes):
        setpoints, first = np.unique(axis.values, return_index=True)
        even = np.linspace(setpoints[0], setpoints[-1], len(setpoints))
        layers = layers.take(first, axis=dimension)
        if not np.allclose(setpoints, even, rtol=0, atol=0.05 * (even[1] - even[0])):
            layers = make_interp_spline(setpoints, layers, k=1, axis=dimension)(even)
        axes.append(even)
    return layers[..., 0], layers[..., 1], axes


def _binning(image: Floats) -> list[int]:
    """Return how many pixels to merge along each axis, from how far the map stays correlated with itself."""
    widths = []
    for axis in range(2):
        lines = np.moveaxis(image, axis, -1)[:: 1 + image.shape[1 - axis] // 200]
        lines = lines - lines.mean(axis=-1, keepdims=True)
        length = lines.shape[-1]
        correlation = np.fft.irfft((np.abs(np.fft.rfft(lines, 2 * length)) ** 2).sum(axis=0))[1:length]
        widths.append(2 * (1 + np.argmax(correlation < correlation[0] / 2)))
    # Along the axis that the peaks follow most closely, a wide correlation is their slope and not their width.
    across = max(1, int(min(widths) / _PEAK_PIXELS))
    finest = min(image.shape) / across
    return [
        max(1, min(int(width / _PEAK_PIXELS), round(size / finest)))
        for width, size in zip(widths, image.shape, strict=True)
    ]


def _binned(values: Floats, factor: int, axis: int) -> Floats:
    factor = max(1, min(factor, values.shape[axis] // _LEAST_PIXELS))
    starts = np.arange(0, values.shape[axis] - factor + 1, factor)
    return np.add.reduceat(values.take(range(starts[-1] + factor), axis), starts, axis) / factor


def _peak_angle(image: Floats, known: np.ndarray) -> float | None:
    """Return the direction of the peaks: across the median of the strong gradients, which breaks do not pull."""
    gradient = gaussian_filter(image, 1.3, order=(0, 1)) + 1j * gaussian_filter(image, 1.3, order=(1, 0))
    gradient = gradient[3:-3, 3:-3][known[3:-3, 3:-3]]
    if gradient.size < _LEAST_PIXELS:
        return None
    # A tilted background is not a peak.
    gradient = gradient - (np.median(gradient.real) + 1j * np.median(gradient.imag))
    doubled = gradient**2
    weights = np.abs(doubled)
    chance = 6 / np.sqrt(gradient.size / 10)
    if weights.max() < 1e-12 or abs(doubled.sum()) < min(max(_LEAST_ALIGNMENT, chance), 0.75) * weights.sum():
        return None
    mean = np.angle(doubled.sum())
    offset = np.quantile(np.angle(doubled * np.exp(-1j * mean)), 0.5, weights=weights, method="inverted_cdf")
    return float((mean + offset) / 2 + np.pi / 2)


def _peaks_confidence(image: Floats, known: np.ndarray) -> float:
    """Return the confidence that a map shows an SET's peaks, and not bias triangles or the edge of an open channel.

    Its edges must be parallel, or else spread over the whole map. Noise spoils the first sign and helps the second.
    """
    smooth = gaussian_filter(image, 0.8)
    along_y, along_x = np.gradient(smooth)
    doubled = (along_x + 1j * along_y)[known] ** 2
    parallel = float(abs(doubled.sum()) / np.abs(doubled).sum())
    detail = smooth - gaussian_filter(image, _PEAK_PIXELS * 2 / 3)
    contrast = np.sqrt(gaussian_filter(detail**2, np.array(image.shape) / 8))
    faint, strong = np.quantile(contrast[known], [0.15, 0.9])
    odds = parallel / (1 - parallel + 1e-9)
    return max(above(odds, _PARALLEL / (1 - _PARALLEL)), above(faint, _SPREAD * strong))


def _sides_reached(image: Floats, known: np.ndarray) -> int:
    """Return on how many sides the peaks leave the measured part. The lines of a bias triangle end inside it."""
    measured = np.ix_(known.any(axis=1), known.any(axis=0))
    smooth = gaussian_filter(image, 1.0)[measured]
    floor, top = np.quantile(smooth, [0.1, 0.99])
    on_rims = [rim.max() for rim in (smooth[0], smooth[-1], smooth[:, 0], smooth[:, -1])]
    return sum(bool(rim - floor > _LEAST_AT_RIM * (top - floor)) for rim in on_rims)
