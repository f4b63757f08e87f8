"""Stability diagrams at a small bias, in transport or by a charge sensor, which the simulator's platforms lack.

They follow the constant-interaction model, with energies in units of the charging energy.
"""

import numpy as np
from numpy.random import Generator
from scipy.special import expit

from spingym.devices.simulators.ranges import log_uniform
from spingym.scans import Floats

from ._flaws import frame, landscape, row_jumps


def _induced(rng: Generator, rows: int, columns: int, periods: float, angle: float, jumps: Floats) -> Floats:
    """Return a dot's induced charge: its lines bend, and their spacing varies."""
    x, y = frame(rows, columns)
    along = np.cos(angle) * (x + jumps) + np.sin(angle) * y
    along = (
        along + rng.uniform(-0.25, 0.25) * along**2 + log_uniform(rng, 0.001, 0.02) * landscape(rng, rows, columns, 2)
    )
    charge = periods * along + rng.uniform(20, 21)
    return np.interp(charge, np.arange(64), np.arange(64) + rng.normal(0, rng.uniform(0, 0.12), 64))


def _peak(energy: Floats, width: Floats | float, thermal: bool) -> Floats:
    return np.cosh(np.minimum(np.abs(energy / width), 20)) ** -2 if thermal else 1 / (1 + (energy / width) ** 2)


def _heights(rng: Generator, charge: Floats, spread: float) -> Floats:
    return np.interp(charge, np.arange(64) + 0.5, rng.lognormal(0, spread, 64))


def _angles(rng: Generator) -> tuple[float, float]:
    """Return the directions in which the two dots fill, at least 25 degrees apart."""
    first = rng.uniform(-0.05, 0.55)
    return first, rng.uniform(max(first + 0.45, 0.95), np.pi / 2 + 0.05)


def transport_diagram(rng: Generator, dots: int, rows: int, columns: int) -> Floats:
    """Return the current through no dot, one or two, in a channel that may open across the frame."""
    x, y = frame(rows, columns)
    opening = rng.uniform(0, 3) * x + rng.uniform(0, 3) * y + rng.uniform(0, 0.5) * landscape(rng, rows, columns)
    envelope = np.exp(
        rng.uniform(0, 1.1) * rng.uniform(0.3, 1) * opening + rng.uniform(0, 0.3) * landscape(rng, rows, columns, 5)
    )
    for own, other in ((x, y), (y, x)):
        if rng.random() < 0.4:
            edge = own + rng.uniform(0, 0.6) * other + rng.uniform(0.05, 0.5)
            envelope = envelope * expit(edge / log_uniform(rng, 0.03, 0.2))
    if dots == 0:
        return envelope
    jumps = row_jumps(rng, rows, 0.02)
    thermal = bool(rng.random() < 0.6)
    most = min(rows, columns) / 3.5
    width = log_uniform(rng, 0.025, 0.3) * np.exp(np.clip(rng.uniform(0, 0.6) * opening, -0.7, 0.7))
    if dots == 1:
        periods = log_uniform(rng, 1.5, min(1.2 * most, 26))
        angle = rng.uniform(0, np.pi / 2)
        charge = _induced(rng, rows, columns, periods, angle, jumps)
        width = np.maximum(width, 0.3 * periods / min(rows, columns))
        level = charge % 1 - 0.5
        current: Floats = _peak(level, width, thermal) + _peak(1 - np.abs(level), width, thermal)
        current *= _heights(rng, charge, rng.uniform(0, 0.5))
        if rng.random() < 0.4:
            # A broad resonance in one barrier makes the peaks wax and wane.
            ripple = _induced(
                rng, rows, columns, rng.uniform(0.5, min(periods / 3, 3) + 0.5), rng.uniform(0, 1.6), jumps
            )
            envelope = envelope * (1 + rng.uniform(0, 0.35) * np.cos(2 * np.pi * ripple))
    else:
        usual = log_uniform(rng, 1.6, min(most, 15))
        counts = np.clip(usual * rng.lognormal(0, 0.25, 2), 1.5, most)
        charges = [_induced(rng, rows, columns, n, angle, jumps) for n, angle in zip(counts, _angles(rng), strict=True)]
        current = _honeycomb(rng, charges, np.maximum(width, 0.4 * counts.max() / min(rows, columns)), thermal)
    valleys = log_uniform(rng, 0.01, 1.5) * (rng.random() < 0.6) * expit(rng.uniform(0, 4) * (opening - 0.5))
    return envelope * (current / current.max() + valleys)


def _honeycomb(rng: Generator, charges: list[Floats], width: Floats, thermal: bool) -> Floats:
    """Current peaks at the triple points, and cotunnelling carries some of it along the lines between them."""
    x, y = (charge % 1 - 0.5 for charge in charges)
    heights = [_heights(rng, charge, rng.uniform(0, 0.5)) for charge in charges]
    cotunnelling = np.minimum(log_uniform(rng, 0.005, 0.6) * rng.lognormal(0, 0.6, 2), 0.7) * (rng.random() < 0.85)
    if rng.random() < 0.35:
        # Dots that hardly feel each other are two resonant barriers in series.
        first, second = (_peak(level, width, thermal) + _peak(1 - np.abs(level), width, thermal) for level in (x, y))
        return (first * heights[0] + cotunnelling[1]) * (second * heights[1] + cotunnelling[0])
    mutual = rng.uniform(0.03, 0.5)
    coupling = rng.uniform(0, 0.08)
    left, right = -x - mutual * y, -y - mutual * x
    detuning = left - right
    gap = mutual / 2 + np.sqrt(detuning**2 / 4 + coupling**2)
    current = np.zeros_like(x)
    resonant = _peak(detuning, 1.2 * width + 2 * coupling, thermal)
    for side in (-1, 1):
        along = np.where(side * detuning > 0, cotunnelling[0], cotunnelling[1])
        current += _peak((left + right) / 2 + side * gap, width, thermal) * (along + (1 - along) * resonant)
    return current * heights[0] * heights[1]


def sensed_diagram(rng: Generator, dots: int, rows: int, columns: int) -> Floats:
    """Return a charge sensor's signal, or its derivative, with steps of about 1 on a background that may be larger."""
    x, y = frame(rows, columns)
    jumps = row_jumps(rng, rows, 0.01)
    width = log_uniform(rng, 0.004, 0.04)
    steps = np.zeros((rows, columns))
    if dots == 1:
        charge = _induced(rng, rows, columns, log_uniform(rng, 0.8, 8), rng.uniform(0, np.pi / 2), jumps)
        steps = np.floor(charge) + expit((charge % 1 - 0.5) / width)
    elif dots == 2:
        usual = log_uniform(rng, 0.5, 5)
        counts = usual * rng.lognormal(0, 0.25, 2)
        charges = [_induced(rng, rows, columns, n, angle, jumps) for n, angle in zip(counts, _angles(rng), strict=True)]
        # One anticrossing lies well inside the frame.
        row, column = (int(n * rng.uniform(0.25, 0.75)) for n in (rows, columns))
        first, second = (charge - charge[row, column] + 0.5 for charge in charges)
        u = first % 1 - 0.5
        v = second % 1 - 0.5
        mutual = rng.uniform(0.05, 0.45)
        left, right = -u - mutual * v, -v - mutual * u
        energies = np.array([np.zeros_like(u), left - mutual / 2, right - mutual / 2, left + right])
        weights = np.exp((energies.min(axis=0) - energies) / width)
        weights /= weights.sum(axis=0)
        pulls = rng.permutation([1, rng.uniform(0.3, 1)])
        steps = pulls[0] * (np.floor(first) + weights[1] + weights[3])
        steps += pulls[1] * (np.floor(second) + weights[2] + weights[3])
    steps -= steps.mean()
    potential = log_uniform(rng, 1, 25) * (rng.uniform(-0.2, 1) * x + rng.uniform(-0.2, 1) * y) - steps
    # The sensor moves along its own Coulomb peak.
    reach = np.ptp(potential) * log_uniform(rng, 0.5, 5) + 1e-9
    signal = reach * np.sin((potential - potential.mean()) / reach + rng.uniform(-1, 1))
    if rng.random() < 0.2:
        signal = np.gradient(signal, axis=1) + rng.uniform(0, 1) * np.gradient(signal, axis=0)
        return signal / max(np.ptp(signal), 0.3)
    return signal
