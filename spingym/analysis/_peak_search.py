"""Tell the peaks of a sweep from its noise and its background, and decide which way they point."""

from dataclasses import dataclass

import numpy as np
from scipy import signal, stats
from scipy.ndimage import gaussian_filter1d, median_filter

from spingym.scans import Floats

from .line import roughness, spread

# Slopes agree if they lie within this share of each other.
_AGREEING_SLOPES = 0.25
# The widest smoothing, as a share of the sweep.
_WIDEST_SMOOTHING = 1 / 24
# Sigmas of prominence beyond the expected range of white noise, which is 2 sqrt(2 ln n) for n samples.
_MARGIN = 1.5
# Noise no longer distorts a bump with this many times the least prominence.
_WELL_CLEAR = 3.0
# A smoothed bump narrower than this many sigmas of the smoothing shows the smoothing's width rather than its own.
_WIDTH_OVER_SMOOTHING = 4.0
# Before the slope is taken out, a peak falls on each side by at least this share of its prominence.
_LEAST_FALL = 0.15
# One direction's peaks must be this many times sharper than the other's to decide the sign by shape.
_CLEARLY_SHARPER = 1.5
# Coulomb peaks are evenly spaced. The spacing of the maxima of filtered noise scatters by 35% or more.
_EVEN_SPACING = 0.2
# Fewer peaks than this can be evenly spaced by chance.
_FEWEST_IN_COMB = 4
# Uneven peaks that fill a sweep still rest on a floor, which skews the readings. Noise is symmetric.
_LEAST_SKEW = 0.7
# 1/f noise seldom makes a bump that stands this many sigma above the slow noise at the bump's own width.
_OVER_SLOW_NOISE = 10.0
# Nor one that stands this many sigma above the noise at a quarter of that width.
_OVER_FINE_NOISE = 16.0
# Half of that will do for a bump with this share of the prominence of sure peaks beside it.
_PEER = 0.4
# A crowd of this many bumps says by its own spacing and skew whether it is noise.
_CROWD = 4
# Drift is measured between readings at most this share of the sweep apart.
_LONGEST_LAG = 1 / 16
# The noise around a bump is read within this many of its widths.
_NEIGHBOURHOOD = 6.0
# And within this many samples more, so that a narrow bump has enough.
_FEWEST_NEIGHBOURS = 6
# Beyond this many samples, a direct convolution is slower than a Fourier transform.
_LONGEST_DIRECT_SMOOTHING = 32


@dataclass(frozen=True)
class Bump:
    """A maximum of a sweep.

    Attributes:
        index: Its sample.
        prominence: How far it stands above its higher valley, once the background's slope is taken out.
        fall: The same, as measured, with the slope left in.
        width: In samples.
        slope: Of the background under it.
        clearance: Its prominence over the least that white noise allows.
    """

    index: int
    prominence: float
    fall: float
    width: float
    slope: float
    clearance: float


def smoothed(y: Floats, sigma: float) -> Floats:
    """Smooth with a Gaussian of `sigma` samples."""
    if sigma < 0.5:
        return y
    if sigma <= _LONGEST_DIRECT_SMOOTHING:
        return gaussian_filter1d(y, sigma)
    radius = int(4 * sigma)
    kernel = signal.windows.gaussian(2 * radius + 1, sigma)
    return signal.fftconvolve(np.pad(y, radius, mode="symmetric"), kernel / kernel.sum(), mode="valid")


def find_bumps(x: Floats, y: Floats, noise: float) -> tuple[int, list[Bump]]:
    """Return the direction in which the peaks point, and the peaks in ascending order."""
    slope = _background_slope(x, y)
    found = {sign: _over_white_noise(x, sign * y, sign * slope, noise) for sign in (1, -1)}
    # A peak is narrower than the valley beside it.
    up, down = (sum(bump.prominence**2 / bump.width for bump in found[sign]) for sign in (1, -1))
    # Where oscillations are as round at the top as at the bottom, more current is a peak.
    is_up = up > down if max(up, down) > _CLEARLY_SHARPER * min(up, down) else y.mean() >= 0
    sign = 1 if is_up else -1
    return sign, _over_slow_noise(x, sign * (y - slope * (x - x[0])), found[sign])


def _background_slope(x: Floats, y: Floats) -> float:
    """Return the commonest slope between distant readings. Pairs on the background agree on it, others scatter."""
    count = len(x)
    lags = np.unique(np.linspace(max(1, count // 6), count // 2, 12).astype(int))
    stride = 1 + count // 500
    slopes = np.sort(np.concatenate([((y[lag:] - y[:-lag]) / (x[lag:] - x[:-lag]))[::stride] for lag in lags]))
    third = len(slopes) // 3
    densest = np.argmin(slopes[third:] - slopes[:-third])
    slope = float(np.median(slopes[densest : densest + third + 1]))
    if slopes[densest + third] - slopes[densest] < _AGREEING_SLOPES * abs(slope):
        return slope
    # Peaks fill the sweep, and only its ends can show a background.
    end = max(3, count // 8)
    first, last = (np.polynomial.Polynomial.fit(x[k], y[k], 1).deriv()(0) for k in (slice(end), slice(-end, None)))
    overall = np.polynomial.Polynomial.fit(x, y, 1).deriv()(0)
    is_even = abs(slope - overall) < _AGREEING_SLOPES * abs(overall) and np.ptp(y) < 2 * abs(overall) * (x[-1] - x[0])
    if first * last > 0 and first * overall > 0:
        return float(np.median([first, last, overall]))
    return slope if is_even else 0.0


def _needed_sigmas(samples: float) -> float:
    return float(2 * np.sqrt(2 * np.log(max(samples, 4))) + _MARGIN)


def _over_white_noise(x: Floats, y: Floats, slope: float, noise: float) -> list[Bump]:
    """Find the maxima that white noise cannot explain, with ever more smoothing for the broad and faint ones."""
    trend = slope * (x - x[0])
    bumps: list[Bump] = []
    sigma = 0.0
    while sigma <= _WIDEST_SMOOTHING * len(x):
        averaged = max(1.0, 2 * np.sqrt(np.pi) * sigma)
        needed = _needed_sigmas(len(x) / averaged) * noise / np.sqrt(averaged)
        curve = smoothed(y - trend, sigma)
        tops, shape = signal.find_peaks(curve, prominence=needed, width=0)
        known = np.array([bump.index for bump in bumps])
        for k, top in enumerate(tops):
            start = shape["left_ips"][k]
            stop = shape["right_ips"][k]
            width = shape["widths"][k]
            left = shape["left_bases"][k]
            right = shape["right_bases"][k]
            prominence = float(shape["prominences"][k])
            # Taking a slope from a staircase leaves a sawtooth, but only a peak falls on both sides as measured.
            tilted = curve[left : right + 1] + trend[left : right + 1]
            fall = min(_largest_rise(tilted[: top - left + 1]), _largest_rise(tilted[top - left :][::-1]))
            if fall <= max(needed / 2, _LEAST_FALL * prominence):
                continue
            bump = Bump(int(top), prominence, fall, max(1.0, float(width)), slope, prominence / needed)
            covered = np.flatnonzero((known >= start - sigma) & (known <= stop + sigma))
            if len(covered) == 0:
                bumps.append(bump)
            elif len(covered) == 1 and _sees_better(bump, bumps[covered[0]], sigma):
                bumps[covered[0]] = bump
        sigma = max(1.0, 2 * sigma)
    return sorted(bumps, key=lambda bump: bump.index)


def _sees_better(smooth: Bump, sharp: Bump, sigma: float) -> bool:
    """A bump that barely clears the noise has the width of a noise spike, so more smoothing may show its own."""
    return sharp.clearance < min(_WELL_CLEAR, smooth.clearance) and smooth.width > _WIDTH_OVER_SMOOTHING * sigma


def _largest_rise(y: Floats) -> float:
    return float(np.max(y - np.minimum.accumulate(y)))


def _over_slow_noise(x: Floats, y: Floats, bumps: list[Bump]) -> list[Bump]:
    """Drop the bumps that filtered noise or drift explains."""
    longest = max(1, int(_LONGEST_LAG * len(x)))
    clear = set()
    smooth = set()
    plausible = set()
    octaves = {bump: int(2 ** np.round(np.log2(bump.width))) for bump in bumps}
    for width in set(octaves.values()):
        # Smoothing keeps white noise from hiding a faint peak. Past the longest lag, drift grows as a random walk.
        curve = smoothed(y, width / 4)
        lag = min(width, longest)
        slow = roughness(x, smoothed(y, lag / 4), lag=lag, order=2) * np.sqrt(width / lag)
        # A true peak is smooth on a quarter of its width, where drift is still rough.
        fine = roughness(x, smoothed(y, width / 12), lag=min(max(1, width // 4), longest))
        for bump in (bump for bump in bumps if octaves[bump] == width):
            contrast = _contrast(curve, bump)
            if contrast > _OVER_SLOW_NOISE * slow:
                clear.add(bump)
            if contrast > _OVER_FINE_NOISE * fine:
                smooth.add(bump)
            if contrast > _OVER_FINE_NOISE / 2 * fine:
                plausible.add(bump)
    doubtful = [bump for bump in bumps if bump not in clear]
    if not doubtful:
        return bumps
    # Peaks that fill the sweep are themselves counted as its slow noise, so other signs must decide.
    spacings = np.diff([x[bump.index] for bump in bumps])
    if len(bumps) >= _FEWEST_IN_COMB and spacings.std() < _EVEN_SPACING * spacings.mean():
        return bumps
    if len(doubtful) >= _CROWD:
        smooth = plausible if _skew_around(y, doubtful, clear) > _LEAST_SKEW else set()
    if len(clear) > 1:
        smooth |= {bump for bump in plausible if bump.prominence > _PEER * min(sure.prominence for sure in clear)}
    return [bump for bump in bumps if bump in clear or bump in smooth]


def local_ripple(y: Floats, bump: Bump) -> float:
    """Return the sigma of the sweep about its background, within a few widths of a bump."""
    reach = int(_NEIGHBOURHOOD * bump.width) + _FEWEST_NEIGHBOURS
    near = smoothed(y[max(0, bump.index - reach) : bump.index + reach + 1], bump.width / 6)
    near = near[:: max(1, int(bump.width / 4))]
    # Over half the neighbourhood, a running median follows the background and passes under the peaks.
    return spread(near - median_filter(near, len(near) // 4 * 2 + 1, mode="nearest"))


def _contrast(curve: Floats, bump: Bump) -> float:
    """Return how far a bump stands above the lowest ground within two widths, on its worse side."""
    reach = int(2 * bump.width) + 1
    before = curve[max(0, bump.index - reach) : bump.index + 1]
    after = curve[bump.index : bump.index + reach + 1]
    return float(curve[bump.index] - max(before.min(), after.min()))


def _skew_around(y: Floats, doubtful: list[Bump], clear: set[Bump]) -> float:
    """Return the skew of the sweep at the width of the doubtful bumps, away from any peak that dwarfs them."""
    width = float(np.median([bump.width for bump in doubtful]))
    tallest = max(bump.prominence for bump in doubtful)
    band = smoothed(y, width / 6) - smoothed(y, 3 * width)
    for bump in clear:
        if bump.prominence > 2 * tallest:
            reach = int(2 * bump.width + 4 * width)
            band[max(0, bump.index - reach) : bump.index + reach + 1] = np.nan
    band = band[~np.isnan(band)]
    return float(stats.skew(band)) if len(band) > width else 0.0
