"""Turn a one-dimensional Scan into a clean curve, and measure its noise."""

import numpy as np

from spingym.errors import InputError
from spingym.learned.images import MEDIAN_IN_SIGMA
from spingym.scans import Floats, Scan

# A quarter of normal deviates lie within this many sigma of zero.
_QUARTILE_IN_SIGMA = 0.3186
# Setpoints closer than this share of the usual step are one setpoint, read back with jitter.
_SAME_SETPOINT = 1e-3
# A fall to zeros this many times larger than any of the steps before it is the end of the data, not physics.
_ABORT_JUMP = 5.0
# The steps that such a fall is compared with.
_STEPS_BEFORE_ABORT = 8
# Arithmetic on float64 readings leaves differences below this share of their size.
_ROUNDING = 1e-12
# A lone reading may be a glitch if it stands this many sigma out.
_GLITCH_SIGMAS = 4.0
# A true peak lifts its neighbours by more than this share of its height, and a glitch does not.
_GLITCH_SKIRT = 0.05


def require_axes(scan: Scan, count: int, purpose: str) -> None:
    """Refuse a scan that has not `count` axes."""
    if scan.ndim != count:
        shape = " x ".join(f"{len(axis)} {axis.name}" for axis in scan.axes) or "a single point"
        raise InputError(
            f"{purpose} needs a {count}-dimensional scan, but {scan.name!r} is {scan.ndim}-dimensional ({shape}). "
            "Choose another run, signal or kind of analysis."
        )


def clean_line(scan: Scan, purpose: str) -> tuple[Floats, Floats]:
    """Return the setpoints in strictly ascending order, and the mean of the readings taken at each."""
    require_axes(scan, 1, purpose)
    x, y = scan.x.values, scan.values
    taken = np.isfinite(x) & np.isfinite(y)
    if not taken.all():
        x, y = x[taken], y[taken]
    end = _end_of_data(x, y)
    x, y = x[:end], y[:end]
    if len(x) < 2:
        return x, y
    if np.any(x[1:] < x[:-1]):
        order = np.argsort(x, kind="stable")
        x, y = x[order], y[order]
    steps = np.diff(x)
    usual = np.quantile(steps[:: 1 + 2 * (len(steps) // 20_000)], 0.75)
    distinct = steps > max(_SAME_SETPOINT * usual, 1e-12 * (x[-1] - x[0]))
    if distinct.all():
        return x, y
    starts = np.flatnonzero(np.r_[True, distinct])
    counts = np.diff(starts, append=len(x))
    return np.add.reduceat(x, starts) / counts, np.add.reduceat(y, starts) / counts


def _end_of_data(x: Floats, y: Floats) -> int:
    """Return the number of readings before the zeros with which some programs fill an aborted sweep."""
    if len(y) == 0 or y[-1] != 0 or not y.any():
        return len(y)
    end = len(y) - int(np.argmax(y[::-1] != 0))
    if end <= _STEPS_BEFORE_ABORT or not y[:end].all():
        return len(y)
    if len(y) - end > 1 and not x[end:].any():
        return end
    last = slice(end - _STEPS_BEFORE_ABORT - 1, end)
    swept = abs(np.sign(np.diff(x[last.start :])).sum()) == len(x) - last.start - 1
    steps = np.abs(np.diff(y[last]))
    return end if swept and steps.all() and abs(y[end - 1]) > _ABORT_JUMP * steps.max() else len(y)


def is_constant(values: Floats) -> bool:
    """Say whether readings differ by no more than rounding does."""
    return bool(np.ptp(values) <= _ROUNDING * np.abs(values).max())


def spread(deviations: Floats) -> float:
    """Return the sigma of deviations about zero, unmoved by a minority of outliers."""
    return float(np.median(np.abs(deviations))) / MEDIAN_IN_SIGMA if len(deviations) else 0.0


def roughness(x: Floats, y: Floats, *, lag: int = 1, order: int = 3) -> float:
    """Return the sigma of the noise, from differences of readings `lag` samples apart.

    Divided differences cancel a polynomial below `order` on any spacing. Features inflate the differences near them,
    so the quietest quarter counts, unless a digitiser's steps make those vanish.
    """
    count = len(x) - order * lag
    if count < 1:
        return 0.0
    x = (x - x[0]) / (x[-1] - x[0])
    nodes = [slice(index * lag, index * lag + count) for index in range(order + 1)]
    total = np.zeros(count)
    norm = np.zeros(count)
    for node in nodes:
        weight = 1 / np.prod([x[node] - x[other] for other in nodes if other != node], axis=0)
        total += weight * y[node]
        norm += weight**2
    quartile, median = np.quantile(np.abs(total) / np.sqrt(norm), [0.25, 0.5])
    # A quartile of few readings is too uncertain to stand alone.
    return float(max(quartile / _QUARTILE_IN_SIGMA, 0.6 * median / MEDIAN_IN_SIGMA))


def without_glitches(y: Floats, noise: float) -> Floats:
    """Replace lone readings that stand out with no flanks under them."""
    padded = np.pad(y, 2, mode="reflect")
    beside = (padded[1:-3] + padded[3:-1]) / 2
    beyond = (padded[:-4] + padded[4:]) / 2
    excess = y - beside
    skirt = np.sign(excess) * (beside - beyond)
    alone = np.minimum(np.sign(excess) * (y - padded[1:-3]), np.sign(excess) * (y - padded[3:-1])) > 0.7 * abs(excess)
    bare = skirt < np.maximum(_GLITCH_SKIRT * np.abs(excess), 3 * noise)
    return np.where((np.abs(excess) > _GLITCH_SIGMAS * noise) & alone & bare, beside, y)


def crossing(x: Floats, y: Floats, index: int, level: float) -> float:
    """Return where the straight line from sample `index` to the next one passes `level`."""
    rise = y[index + 1] - y[index]
    share = np.clip((level - y[index]) / rise, 0, 1) if rise else 0.5
    return float(x[index] + share * (x[index + 1] - x[index]))
