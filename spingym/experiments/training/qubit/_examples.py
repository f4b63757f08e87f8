"""The labelled examples that each classifier learns from, as it sees them."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from spingym.devices.simulators.ranges import log_uniform
from spingym.learned.images import blurred, prominence
from spingym.learned.qubit import inputs
from spingym.scans import Floats

from . import _scenes
from ._diagrams import sensed_diagram, transport_diagram
from ._flaws import Amplifier, frame, landscape, telegraph
from ._triangles import draw_pair, neighbours, scan_of

Examples = Iterator[tuple[Floats, bool]]


def _shape(rng: Generator, fewest: int, most: int) -> tuple[int, int]:
    usual = log_uniform(rng, fewest, most)
    rows, columns = map(int, np.clip(usual * rng.lognormal(0, 0.15, 2), fewest, most))
    return rows, columns


def _coulomb_peaks(rng: Generator) -> Examples:
    for line, label in _scenes.plunger_lines(rng, varied=True):
        yield inputs.line_features(line), label
    for dots in (0, 1):
        image = transport_diagram(rng, dots, 128, 128) if dots else np.exp(landscape(rng, 8, 128, 2))
        line = image[rng.integers(len(image))]
        line = line / line.max()
        if dots == (prominence(line).max() > 0.3):
            yield inputs.line_features(line + rng.normal(0, log_uniform(rng, 1e-3, 0.05), 128)), bool(dots)


def _regimes(rng: Generator) -> Examples:
    for image, label in _scenes.regime_maps(rng, varied=True):
        yield inputs.regime_input(image), label
    for dots in (1, 1, 1, 1, 2, 2, 2, 2, 2, rng.integers(2)):
        image = transport_diagram(rng, dots, *_shape(rng, 26, 90))
        image = Amplifier(rng, log_uniform(rng, 5e-4, 0.04)).read(image / image.max())
        if rng.random() < 0.15:
            # The first row of a map is often taken before the device has settled.
            image[0] = rng.uniform(0, 1) * image[-1] + rng.normal(0, rng.uniform(0, 0.2), image.shape[1])
        yield inputs.regime_input(image), bool(dots == 2)
    for dots in (1, 2, rng.integers(3)):
        image = sensed_diagram(rng, dots, *_shape(rng, 40, 80))
        yield inputs.regime_input(Amplifier(rng, log_uniform(rng, 0.005, 0.15)).read(image)), bool(dots == 2)
    pair = draw_pair(rng)
    shape = _shape(rng, 16, 64)
    image = scan_of(rng, [pair, *neighbours(rng, pair)], *shape)
    flowing = bool(rng.random() < 0.6)
    yield (
        inputs.regime_input(Amplifier(rng, log_uniform(rng, 1e-3, 0.08)).read(flowing * image / image.max())),
        flowing,
    )


def _blockades(rng: Generator) -> Examples:
    for zero, finite, label in _scenes.blockade_pairs(rng, varied=True):
        yield inputs.blockade_input(zero, finite), label
    for label in (False, True) * 11:
        if scans := _sketched_blockade(rng, label):
            yield inputs.blockade_input(*scans), label


def _sketched_blockade(rng: Generator, blockaded: bool) -> tuple[Floats, Floats] | None:
    """Return a pair at both fields, unless it is blockaded in a way that no one could see."""
    pair = draw_pair(rng)
    shape = _shape(rng, 18, 72)
    others = neighbours(rng, pair)
    amplifier = Amplifier(rng, log_uniform(rng, 1e-3, 0.09))
    low = replace(pair, blocked=min(rng.uniform(0.35, 1.2), 1), exchange=rng.uniform(0, 0.15) * (rng.random() < 0.6))
    free = pair.current(*frame(*shape))
    lost = (free - low.current(*frame(*shape))) / free.max()
    if lost.max() < 0.02 or np.linalg.norm(lost) < 11 * amplifier.noise or np.count_nonzero(lost > lost.max() / 3) < 6:
        return None
    if blockaded:
        # Leakage through the blockade peaks less sharply than the free base line.
        low = replace(low, widths=low.widths * np.r_[rng.uniform(1, 1.3), np.ones(len(low.widths) - 1)])
    elif rng.random() < 0.1:
        low, pair = pair, low
    else:
        low = pair
    high = pair.in_field(rng)
    moved = [replace(other, centre=other.centre + high.centre - pair.centre) for other in others]
    others = [replace(other, blocked=0.8 * (rng.random() < 0.1)) for other in others]
    scans = scan_of(rng, [low, *others], *shape), scan_of(rng, [high, *moved], *shape)
    background = rng.uniform(0, 0.04) * (rng.random() < 0.3) * landscape(rng, *shape)
    zero, finite = (
        amplifier.read(scan / free.max() * np.exp(0.03 * landscape(rng, *shape, 2)) + background) for scan in scans
    )
    if rng.random() < 0.4:
        # A field also changes the orbitals, and with them the current in any part of a pair.
        finite = finite * np.exp(rng.uniform(0, 0.12) * landscape(rng, *shape, 6))
    if rng.random() < 0.5:
        return (zero - zero.min()) / np.ptp(zero), (finite - finite.min()) / np.ptp(finite)
    return zero * rng.lognormal(0, 0.1), finite


def _switches(rng: Generator) -> Examples:
    for image, label in _scenes.switch_crops(rng, varied=True):
        yield inputs.switch_input(image), label
    for label in (False, True):
        pair = draw_pair(rng)
        rows, columns = _shape(rng, 14, 32)
        x, y = frame(rows, columns)
        states = telegraph(rng, rows * columns, columns * log_uniform(rng, 0.3, 5)).reshape(rows, columns)
        angle = rng.uniform(0, 2 * np.pi)
        jump = label * max(log_uniform(rng, 0.04, 0.2), 0.8 / columns)
        image = pair.current(x + jump * np.cos(angle) * states, y + jump * np.sin(angle) * states)
        if 0.15 < states[blurred(image, 1.0) > 0.2 * blurred(image, 1.0).max()].mean() < 0.85:
            image = Amplifier(rng, log_uniform(rng, 2e-3, 0.05)).read(image / image.max())
            yield inputs.switch_input(image), label


# Each yields the examples of one device, and a few of other kinds.
EXAMPLES: dict[str, Callable[[Generator], Examples]] = {
    "coulomb-peaks": _coulomb_peaks,
    "regime": _regimes,
    "switch": _switches,
    "blockade": _blockades,
}
