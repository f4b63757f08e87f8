"""Find the levels of a random telegraph signal, and the rate at which each is left."""

from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import expm, logm

from spingym.scans import Axis, Floats, Scan

from ._hum import without_hum
from .line import clean_line

# A few dwells of a few samples each.
_FEWEST_SAMPLES = 32
# A step in time this many times the usual one is a pause in the recording.
_PAUSE = 20.0


@dataclass(frozen=True)
class Telegraph:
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
    """

    found: bool
    levels: tuple[float, ...] = ()
    exit_rates: tuple[float, ...] = ()
    corrected_exit_rates: tuple[float, ...] = ()
    occupations: tuple[float, ...] = ()
    imbalance: float | None = None
    jumps: int | None = None
    idealised: Scan | None = field(default=None, repr=False, compare=False)


def find_telegraph(scan: Scan) -> Telegraph:
    """Find two to six levels in a time trace, with a hidden Markov model whose noise may be filtered and may drift."""
    times, readings = clean_line(scan, "Finding a telegraph signal")
    if len(times) < _FEWEST_SAMPLES or np.ptp(readings) <= 1e-12 * np.abs(readings).max():
        return Telegraph(False)
    # These load numba, which takes a second.
    from ._level_fit import count_jumps, follow_whole, settled_levels
    from ._level_search import block_means, choose_levels

    centre, scale = _centre_and_scale(readings)
    y = without_hum(np.divide(readings - centre, scale))
    rng = np.random.default_rng(0)
    choice = choose_levels(y, rng)
    if choice is None:
        return Telegraph(False)
    y = block_means(y, choice.block)
    model = choice.fit.model
    path = follow_whole(y, choice.fit, rng)
    jumps = count_jumps(path, len(model.levels))
    samples = jumps.sum(axis=1)
    if np.min(samples - jumps.diagonal()) == 0:
        return Telegraph(False)
    levels = centre + scale * settled_levels(y, path, model)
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
        jumps=int(jumps.sum() - jumps.trace()),
        idealised=Scan(
            levels[path], (Axis(scan.x.name, block_means(times, choice.block), scan.x.unit),), scan.name, scan.unit
        ),
    )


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
