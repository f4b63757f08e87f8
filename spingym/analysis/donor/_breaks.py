"""Find donor transitions as steps in the current along the Coulomb peaks."""

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.ndimage import binary_erosion, gaussian_filter, map_coordinates, median_filter
from skimage.feature import peak_local_max

from spingym.errors import InputError
from spingym.scans import Floats, Scan
from spingym.scans.gaps import nearest_readings

from ..line import spread
from ._transitions import Transitions

_LEAST_PIXELS = 8
# Peaks are resampled to about this width in pixels, if they are wider. That sets the scale of all that follows.
_PEAK_PIXELS = 6.0
# The current is compared this many pixels before and after a point, along the peak.
_REACH = 2.5
# A break changes the current by this share of the peaks' height, and by this many standard deviations of the noise.
_LEAST_STEP = 0.3
_SURE = 5.5
# Below this, the strong gradients point every way, and so there are no peaks. Parallel lines alone give 1.
_LEAST_ALIGNMENT = 0.45


def find_transitions(scan: Scan) -> Transitions:
    """Find where Coulomb peaks break, clearest break first, and the peaks' slope.

    It takes any axis direction, pixel size and signal sign, and reports nothing in or beside missing readings.
    """
    if scan.ndim != 2:
        raise InputError(f"Finding donor transitions needs a map, but {scan.name!r} has {scan.ndim} axes.")
    scan = scan.ascending()
    if min(len(np.unique(axis.values)) for axis in scan.axes) < _LEAST_PIXELS or not np.isfinite(scan.values).any():
        return Transitions()
    image, known, (y, x) = _even_grid(scan)
    if not np.ptp(image) > 1e-12 * np.abs(image).max():
        return Transitions()
    image = (image - np.median(image)) / np.ptp(image)
    for axis, factor in enumerate(_binning(image)):
        image = _binned(image, factor, axis)
        known = _binned(known, factor, axis)
        y, x = (_binned(y, factor, 0), x) if axis == 0 else (y, _binned(x, factor, 0))
    angle = _peak_angle(image, binary_erosion(known > 0.5, iterations=2, border_value=1))
    if angle is None:
        return Transitions()
    rows, columns = _breaks(image, known > 0.5, angle).T
    dx, dy = x[1] - x[0], y[1] - y[0]
    slope = float(np.tan(angle) * dy / dx) if abs(np.cos(angle)) > 1e-3 else None
    return Transitions(tuple(zip((x[0] + dx * columns).tolist(), (y[0] + dy * rows).tolist(), strict=True)), slope)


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


def _breaks(image: Floats, known: np.ndarray, angle: float) -> Floats:
    """Return the row and column of each step along the peaks, largest first."""
    smooth = gaussian_filter(image, 0.8)
    grid = np.indices(image.shape, dtype=float)
    along = np.array([np.sin(angle), np.cos(angle)])

    def shifted(values: Floats, distance: float, order: int = 3) -> Floats:
        return map_coordinates(values, grid + distance * along[:, None, None], order=order, mode="nearest")

    inside = np.pad(known[1:-1, 1:-1], 1).astype(float)
    usable = (shifted(inside, _REACH, 1) > 0.99) & (shifted(inside, -_REACH, 1) > 0.99) & (inside > 0)
    if not usable.any():
        return np.empty((0, 2))
    change = shifted(smooth, _REACH) - shifted(smooth, -_REACH)
    # A step lasts, unlike a glitch or the streak of a slow donor: further out, the difference is still there.
    lasting = shifted(smooth, 1.6 * _REACH) - shifted(smooth, -1.6 * _REACH)
    height = np.ptp(np.quantile(smooth[known], [0.01, 0.99]))
    least = max(_LEAST_STEP * height, _SURE * spread(change[usable]))
    sharp = shifted(smooth, 1.0) - shifted(smooth, -1.0)
    # A maximum on the rim is only the flank of a break that lies beyond it.
    interior = binary_erosion(usable, np.ones((3, 3)))
    found = []
    for sign in (1, -1):
        # The wide differences are flat around a break, and the narrow one peaks on it.
        strength = np.where(usable & (sign * lasting > least / 2), sign * (change + sharp), 0.0)
        for row, column in peak_local_max(strength, min_distance=3, threshold_abs=least, exclude_border=False):
            if interior[row, column] and sign * change[row, column] > least:
                window = np.s_[row - 1 : row + 2, column - 1 : column + 2]
                weights = np.maximum(strength[window] - strength[row, column] / 2, 0.0)
                centre = (grid[:, *window] * weights).sum(axis=(1, 2)) / weights.sum()
                found.append((-abs(change[row, column]), *centre))
    return np.array(sorted(found)).reshape(-1, 3)[:, 1:]
