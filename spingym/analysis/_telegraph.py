"""Find the levels of a random telegraph signal, and the rate at which each is left."""

import itertools
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm, logm

from spingym.scans import Axis, Floats, Scan

from ._hum import without_hum
from ._marks import mark_telegraph
from .axes import TIME
from .confidence import WORTH_REPORTING, above, axes_allow, below
from .line import clean_line, is_constant
from .result import Result, shown_with

# A few dwells of a few samples each.
_FEWEST_SAMPLES = 32
# A step in time this many times the usual one is a pause in the recording.
_PAUSE = 20.0
# With more jumps than this, the dwells speak for themselves. Fewer could be a row of peaks, so their tops must be flat.
_MANY_JUMPS = 30
# The middle third of a peak stands about 0.3 of a step above its outer thirds, and that of a flat dwell does not.
_MOST_ROUNDING = 0.14
# The bulge is measured on this many dwells at most, since it counts for nothing among more.
_DWELLS_MEASURED = 200
# A lone step is this many times the scatter on both its sides.
_CLEAR_STEP = 4.0


@dataclass(frozen=True)
class Telegraph(Result):
    """A signal that jumps at random between levels. Without `found`, the tuples are empty and the rest is None.

    Attributes:
        found: Whether levels explain the trace better than any Gaussian noise or drift does.
        levels: The mean reading on each level, in ascending order.
        exit_rates: For each level, its jumps over its time, as the trace would show them without noise. Per unit of the
            time axis.
        corrected_exit_rates: The same, with the jumps that fall between two samples. It matters for dwells of under
            about 20 samples.
        occupations: For each level, the share of the time spent on it.
        imbalance: The largest occupation less the smallest. For two levels that is |2p - 1|.
        jumps: The number of jumps seen. A rate is uncertain by about one over the root of its share of them.
        idealised: The trace without its noise, at the time resolution that the noise allowed.
        rare_levels: Further levels that hold under 1% of the time each. They count as time on a level beside them.
        confidence: From 0 to 1. It is low if noise does nearly as well, or if the few dwells are rounded like peaks.
        reason: Why nothing was found.
    """

    found: bool
    levels: tuple[float, ...] = ()
    exit_rates: tuple[float, ...] = ()
    corrected_exit_rates: tuple[float, ...] = ()
    occupations: tuple[float, ...] = ()
    imbalance: float | None = None
    jumps: int | None = None
    idealised: Scan | None = field(default=None, repr=False, compare=False)
    rare_levels: tuple[float, ...] = ()
    confidence: float = 0.0
    reason: str | None = None


@shown_with(mark_telegraph)
def find_telegraph(scan: Scan) -> Telegraph:
    """Find two to six levels in a time trace, with a hidden Markov model whose noise may be filtered and may drift.

    Args:
        scan: The signal against time, in any units. It must leave each level at least once.

    Returns:
        The levels in the signal's unit and their exit rates per unit of the time axis, or the reason for none.

    Examples:
        >>> rng = np.random.default_rng(0)
        >>> signal = np.repeat([0, 1, 0, 1], [300, 150, 420, 130]) + rng.normal(0, 0.05, 1000)
        >>> find_telegraph(Scan(signal, (Axis("time", np.arange(1000), "ms"),))).jumps
        3
    """
    times, readings = clean_line(scan, "Finding a telegraph signal")
    if len(times) < _FEWEST_SAMPLES:
        return Telegraph(False, reason=f"the trace has fewer than {_FEWEST_SAMPLES} samples")
    if is_constant(readings):
        return Telegraph(False, reason="the signal is constant")
    # These load numba, which takes a second.
    from ._level_fit import count_jumps, follow_whole, settled_levels, steady_levels
    from ._level_search import LEAST_EVIDENCE, block_means, choose_levels, without_rare_levels
    from ._markov import without_passages

    centre, scale = _centre_and_scale(readings)
    y = without_hum(np.divide(readings - centre, scale))
    rng = np.random.default_rng(0)
    choice = choose_levels(y, rng)
    if choice is None:
        return Telegraph(False, reason=_why_no_levels(readings))
    y = block_means(y, choice.block)
    model = choice.fit.model
    path = follow_whole(y, choice.fit, rng)
    fitted = settled_levels(y, path, model)
    path, common = without_rare_levels(path, len(fitted))
    path = without_passages(y, path, fitted[common], model.sigmas[common])
    jumps = count_jumps(path, int(common.sum()))
    samples = jumps.sum(axis=1)
    if np.min(samples - jumps.diagonal()) == 0:
        return Telegraph(False, reason=_why_no_levels(readings))
    jump_count = int(jumps.sum() - jumps.trace())
    flat = max(above(jump_count, _MANY_JUMPS), below(_rounding(y, path, fitted[common]), _MOST_ROUNDING))
    if flat < WORTH_REPORTING:
        return Telegraph(False, reason="the signal moves in rounded peaks, and does not dwell on flat levels")
    # The fit allows for drift, which makes it read the steps of a filtered signal a little short.
    if (steady := steady_levels(y, path, int(common.sum()))) is not None:
        fitted[common] = steady
    levels = centre + scale * fitted[common]
    seen, corrected = np.array(_exits_per_sample(jumps, choice.block)) / _sample_time(times)
    occupations = samples / samples.sum()
    order = np.argsort(levels)
    return Telegraph(
        found=True,
        levels=tuple(map(float, levels[order])),
        exit_rates=tuple(seen[order].tolist()),
        corrected_exit_rates=tuple(corrected[order].tolist()),
        occupations=tuple(occupations[order].tolist()),
        imbalance=float(np.ptp(occupations)),
        jumps=jump_count,
        idealised=Scan(
            levels[path], (Axis(scan.x.name, block_means(times, choice.block), scan.x.unit),), scan.name, scan.unit
        ),
        rare_levels=tuple(sorted(map(float, centre + scale * fitted[~common]))),
        confidence=min(above(choice.evidence, 1.5 * LEAST_EVIDENCE), flat, axes_allow(scan.axes, TIME)),
    )


def _rounding(y: Floats, path: NDArray[np.int8], levels: Floats) -> float:
    """Return how far the middles of the dwells bulge from their ends, on the worst level, as a share of a step."""
    bulges = np.zeros(len(levels))
    edges = np.r_[0, np.flatnonzero(np.diff(path)) + 1, len(path)]
    for start, stop in itertools.islice(itertools.pairwise(edges), _DWELLS_MEASURED):
        if stop - start >= 3:
            first, middle, last = (part.mean() for part in np.array_split(y[start:stop], 3))
            bulges[path[start]] += (stop - start) * (middle - (first + last) / 2)
    samples = np.bincount(path[:stop], minlength=len(levels))
    return float(np.max(np.abs(bulges) / np.maximum(samples, 1)) / np.abs(np.diff(levels)).min())


def _why_no_levels(readings: Floats) -> str:
    """Tell a trace with one step from one with none."""
    before = np.arange(1, len(readings))
    after = len(readings) - before
    # The cut at which two means explain most of the variance.
    cut = 1 + int(np.argmax(np.cumsum(readings - readings.mean())[:-1] ** 2 / (before * after)))
    first, second = np.split(readings, [cut])
    step = abs(first.mean() - second.mean())
    if min(len(first), len(second)) > 2 and step > _CLEAR_STEP * max(first.std(), second.std()):
        return "the signal steps once and does not come back, which gives no rates: record for longer"
    return "noise or drift explains the trace as well as levels do"


def _centre_and_scale(readings: Floats) -> tuple[float, float]:
    """Return a centre and a range. The range's sign follows the skew, so that a trace and its negative fit alike."""
    low, centre, high = np.quantile(readings, [1e-4, 0.5, 1 - 1e-4])
    return float(centre), float(np.copysign(high - low or np.ptp(readings), readings.mean() - centre))


def _sample_time(times: Floats) -> float:
    """Return the mean time between samples, pauses aside."""
    steps = np.diff(times)
    return float(np.mean(steps, where=steps <= _PAUSE * np.median(steps)))


def _exits_per_sample(jumps: Floats, block: int) -> tuple[Floats, Floats]:
    """From the jumps between means of `block` samples, return those between samples and those in continuous time."""
    chances = jumps / jumps.sum(axis=1, keepdims=True)
    counted = (1 - chances.diagonal()) / block
    if np.linalg.eigvals(chances).real.min() <= 0:
        return counted, counted
    generator = logm(chances).real / block
    seen = np.maximum(1 - expm(generator).diagonal(), counted)
    return seen, np.maximum(-generator.diagonal(), seen)
