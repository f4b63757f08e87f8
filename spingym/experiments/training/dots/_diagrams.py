"""Draw training diagrams: the simulator's charge physics, over far wider ranges than any one device has.

Energies are in units of the first dot's charging energy, and the sensor's potential in widths of its peak.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from spingym.devices.simulators.dots.charges import Energies, equilibrium, latch, triple_points
from spingym.devices.simulators.ranges import log_uniform
from spingym.learned.dots.inputs import SIZE, channels
from spingym.scans import Floats

from ._artefacts import spoil, telegraph, texture
from ._example import Example, honeycomb_links, inside

# An anticrossing whose contrast is below this share of a pixel's noise cannot be seen, so it gets no label.
_FAINTEST = 0.6
# The four charge states that meet at an anticrossing, counted from the lowest.
_CORNERS = np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0], [1.0, 1.0]])


@dataclass(frozen=True)
class _Gates:
    """How potentials follow the position: linearly, with a bend that makes cells unequal and lines curved."""

    centre: Floats
    levers: Floats
    bend: Floats

    def potentials(self, positions: Floats) -> Floats:
        linear = (positions - 0.5) @ self.levers.T
        return self.centre + linear + (linear * linear) @ self.bend.T

    def positions(self, potentials: Floats) -> Floats:
        wanted = linear = potentials - self.centre
        for _ in range(12):
            linear = np.clip(wanted - (linear * linear) @ self.bend.T, -50, 50)
        return linear @ np.linalg.inv(self.levers).T + 0.5


@dataclass(frozen=True)
class _TrainingSensor:
    """A row of Coulomb peaks, moved by the gates and by each dot's charge."""

    centre: float
    cross_talk: Floats
    couplings: Floats
    period: float
    lorentzian: bool

    def signal(self, positions: Floats, charges: Floats, disturbance: Floats | float = 0.0) -> Floats:
        potential = self.centre + (positions - 0.5) @ self.cross_talk - charges @ self.couplings + disturbance
        distance = (np.sin(np.pi / self.period * potential.astype(np.float32)) * (self.period / np.pi)) ** 2
        return 1 / (1 + 4 * distance) if self.lorentzian else 1 / (1 + 1.66 * distance) ** 2


def _draw_gates(rng: Generator, charging: Floats) -> _Gates:
    while True:
        cell = log_uniform(rng, *((20, 70), (70, 260), (11, 20))[rng.choice(3, p=(0.68, 0.28, 0.04))])
        stretch = log_uniform(rng, 1, 1.2 if rng.random() < 0.8 else 2.2) ** rng.choice((-1, 1))
        cross = (rng.uniform(0.1, 0.65, 2), rng.normal(0, 0.08, 2), rng.uniform(-0.3, 0.7, 2))[
            rng.choice(3, p=(0.55, 0.33, 0.12))
        ]
        levers = np.array([[1, cross[0]], [cross[1], 1]]) * SIZE / (cell * np.array([stretch, 1 / stretch]))
        tilts = _tilts(levers)
        if np.abs(tilts).max() < 1.1 and tilts.sum() < 1.2 and cell / max(stretch, 1 / stretch) > 11:
            break
    levers *= np.diag(charging)[:, np.newaxis]
    reach = np.abs(levers).sum(axis=1) / 2
    # Each dot is either full throughout, or has its first line somewhere in view.
    centre = np.where(rng.random(2) < 0.5, reach + rng.uniform(2, 3, 2), 0.5 + reach * rng.uniform(-0.6, 0.8, 2))
    if cell > 70 and rng.random() < 0.8:
        state = rng.integers(0, 3, 2)
        centre = charging @ state + np.diag(charging) / 2 + charging[0, 1] / 2 + levers @ rng.uniform(-0.35, 0.35, 2)
    if rng.random() < 0.07:
        dot = rng.integers(2)
        centre[dot] = -2 * reach[dot]
    bend = rng.uniform(-1, 1, (2, 2)) * np.array([[0.1, 0.03], [0.03, 0.1]]) / reach.max() * (rng.random() < 0.5)
    return _Gates(centre, levers, bend)


def _tilts(levers: Floats) -> Floats:
    return np.arctan2([levers[0, 1], levers[1, 0]], np.diag(levers))


def _draw_sensor(rng: Generator, charges: Floats) -> _TrainingSensor:
    weak = rng.uniform(0.3, 1) if rng.random() < 0.92 else rng.uniform(0, 0.3)
    couplings = rng.permutation([1, weak]) * log_uniform(rng, 0.015, 0.35)
    added = np.ptp(charges[::37] @ couplings)
    if rng.random() < 0.85:
        couplings *= min(1.0, 1.0 / (added + 1e-9))
    match rng.choice(3, p=(0.4, 0.45, 0.15)):
        case 0:  # The gates' pull on the sensor is compensated.
            cross_talk = rng.normal(0, 0.08, 2)
        case 1:
            cross_talk = rng.uniform(0, 1, 2) * log_uniform(rng, 0.2, 1.8) + min(added, 1.0) * rng.uniform(0, 0.6)
        case _:
            cross_talk = rng.normal(0, 1.3, 2)
    flank = rng.choice((-1, 1)) * rng.uniform(0.25, 0.8)
    centre = flank + float(np.mean(charges[::37] @ couplings))
    return _TrainingSensor(centre, cross_talk, couplings, log_uniform(rng, 2.5, 10), rng.random() < 0.5)


def draw_example(rng: Generator) -> Example:
    """Draw a labelled diagram. About one in eight shows no triple point."""
    rows, columns = (SIZE, SIZE) if rng.random() < 0.55 else rng.integers(44, SIZE, 2)
    if rng.random() < 0.03:
        nothing = np.empty((0, 2, 2))
        return Example(channels(texture(rng, rows, columns)), nothing, np.empty((0, 0), bool), nothing[:, 0])
    second = log_uniform(rng, 0.7, 1.4)
    mutual = (rng.uniform(0.06, 0.3) if rng.random() < 0.7 else log_uniform(rng, 0.03, 0.45)) * min(second, 1)
    charging = np.array([[1, mutual], [mutual, second]])
    gates = _draw_gates(rng, charging)
    pixel = np.abs(gates.levers).max() / SIZE
    tunnel = log_uniform(rng, 0.05, 1.2 if rng.random() < 0.8 else 3.5) * pixel
    energies = Energies(charging, np.array([min(tunnel, 0.1)]), min(log_uniform(rng, 0.08, 0.9) * pixel, 0.025))

    positions = np.stack(np.meshgrid((np.arange(columns) + 0.5) / columns, (np.arange(rows) + 0.5) / rows), axis=-1)
    positions = positions.reshape(-1, 2)
    potentials = gates.potentials(positions)
    if rng.random() < 0.3:
        potentials += np.outer(telegraph(rng, len(positions), log_uniform(rng, 2, 60)), rng.normal(0, 0.5 * pixel, 2))
    charges = equilibrium(energies, potentials)
    if rng.random() < 0.55:
        seconds = np.ones(len(charges))
        seconds[::columns] = rng.choice((1, 100))
        rates = SIZE / columns / np.array([log_uniform(rng, 0.3, 3.5) for _ in range(2)])
        latch(rng, charges, charges[0].copy(), rates, seconds)

    sensor = _draw_sensor(rng, charges)
    signal = sensor.signal(positions, charges, _disturbance(rng, positions, sensor.couplings.max()))
    some = positions[::37]
    held = charges[::37]
    steps = [np.median(np.abs(sensor.signal(some, held + one) - sensor.signal(some, held))) for one in np.eye(2)]
    step = max(min(steps), 0.35 * max(steps))
    noise = step / log_uniform(rng, 1.2 * SIZE / np.sqrt(rows * columns), 15 if rng.random() < 0.6 else 100)
    image = channels(spoil(rng, signal.reshape(rows, columns), noise, step))

    most = charges.max(axis=0).astype(int) + 2
    states = np.stack(np.meshgrid(np.arange(most[0]), np.arange(most[1])), axis=-1).reshape(-1, 2).astype(float)
    wanted = triple_points(energies, states)
    points = gates.positions(wanted)
    exact = np.abs(gates.potentials(points) - wanted).max(axis=(1, 2)) < pixel
    contrast = np.ptp(sensor.signal(points.mean(axis=1, keepdims=True), states[:, np.newaxis] + _CORNERS), axis=1)
    keep = exact & inside(points).any(axis=1) & (contrast > _FAINTEST * noise)
    points = points[keep]
    states = states[keep]
    return Example(image, points, honeycomb_links(states, points), np.tile(_tilts(gates.levers), (len(points), 1)))


def _disturbance(rng: Generator, positions: Floats, coupling: float) -> Floats:
    """Return what else moves the sensor: a trap that switches, and the line of a stray dot."""
    shift = np.zeros(len(positions))
    if rng.random() < 0.3:
        shift += telegraph(rng, len(positions), log_uniform(rng, 2, 400)) * coupling * log_uniform(rng, 0.05, 0.7)
    if rng.random() < 0.12:
        angle = rng.uniform(-0.2, 1.8)
        distance = (positions - rng.random(2)) @ np.array([np.cos(angle), np.sin(angle)])
        shift -= np.tanh(distance * SIZE / log_uniform(rng, 0.4, 3)) * coupling * rng.uniform(0.1, 0.5)
    return shift
