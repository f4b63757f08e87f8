"""Bias triangles of many more kinds than the simulator's platforms, from the levels of two dots and their lines.

Energies are in units of the bias. Current flows where both levels lie in the bias window and the first is the higher.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy.special import expit

from spingym.devices.simulators.ranges import log_uniform
from spingym.scans import Floats

from ._flaws import frame, row_jumps

# Where a pair's current is tabulated. The base is at 0 and the tips at 1, and the tails reach well past both.
_DETUNINGS = np.linspace(-1.5, 2.5, 801)


@dataclass(frozen=True, eq=False)
class DrawnPair:
    """One pair of triangles.

    Attributes:
        lever_arms: (2, 2), from a place in the frame to the two levels.
        centre: in the frame.
        mutual: the mutual charging energy, which parts the two triangles.
        edge: the thermal width of the bias window.
        lines, heights, widths: the resonances between the dots, the base line first.
        fill: the inelastic current that each line adds behind it.
        second: the current of the second triangle, as a share of the first one's.
        overlap: the share of the weaker triangle's current that adds where the two overlap.
        slopes: how the current grows with each level.
        lead_state: the level of the first dot beyond which an excited state adds current, and how much.
        cotunnelling: the current along each dot's own window, outside the triangles.
        blocked: the share of the current below the first excited line that Pauli blockade stops.
        exchange: how near to a lead's level a dot swaps its spin with the lead, which lifts the blockade.
    """

    lever_arms: Floats
    centre: Floats
    mutual: float
    edge: float
    lines: Floats
    heights: Floats
    widths: Floats
    fill: Floats
    second: float
    overlap: float
    slopes: Floats
    lead_state: tuple[float, float]
    cotunnelling: Floats
    blocked: float = 0.0
    exchange: float = 0.0

    def current(self, x: Floats, y: Floats) -> Floats:
        """Return the current at these places in the frame."""
        x, y = x - self.centre[0], y - self.centre[1]
        first = self.lever_arms[0, 0] * x + self.lever_arms[0, 1] * y + 0.12
        second = self.lever_arms[1, 0] * x + self.lever_arms[1, 1] * y - 0.12
        detuning = first - second
        beyond = (_DETUNINGS - self.lines[:, np.newaxis]) / self.widths[:, np.newaxis]
        parts = self.heights[:, np.newaxis] / (1 + beyond**2) ** 1.3 + self.fill[:, np.newaxis] * expit(2 * beyond)
        ground, excited = (np.interp(detuning, _DETUNINGS, part) for part in (parts[0], parts[1:].sum(axis=0)))
        stopped = self.blocked * ground * expit((self.lines[1] - detuning) / self.widths[1]) if self.blocked else 0.0
        triangles = []
        bands = np.zeros_like(detuning)
        for shift, share in ((-self.mutual / 2, 1.0), (self.mutual / 2, self.second)):
            source = expit((0.5 - first - shift) / self.edge)
            drain = expit((second + shift + 0.5) / self.edge)
            # Only the outer side of each triangle borders on a state that exchanges spins.
            inside = 0.5 - first - shift if shift < 0 else second + shift + 0.5
            held = expit((inside - self.exchange) / self.edge) if self.blocked and self.exchange else 1.0
            more = 1 + self.lead_state[1] * expit((self.lead_state[0] - first - shift) / self.edge)
            triangles.append(share * source * drain * more * (ground + excited - stopped * held))
            if self.cotunnelling.any():
                bands += self.cotunnelling[0] * source * expit((first + shift + 0.5) / self.edge)
                bands += self.cotunnelling[1] * drain * expit((0.5 - second - shift) / self.edge)
        flow = np.maximum(*triangles) + self.overlap * np.minimum(*triangles)
        flow *= np.exp(np.clip(self.slopes[0] * first + self.slopes[1] * second, -2, 2))
        return flow + bands * self.heights.max() / (1 + (detuning - 0.6) ** 2)

    def in_field(self, rng: Generator) -> "DrawnPair":
        """Return the pair as another field and a later hour change it, apart from any blockade."""
        change = log_uniform(rng, 0.05, 1)
        excited = np.arange(len(self.lines)) > 0
        return replace(
            self,
            centre=self.centre + rng.normal(0, log_uniform(rng, 0.002, 0.025), 2),
            mutual=self.mutual + rng.normal(0, 0.02 * change),
            lines=self.lines + rng.normal(0, change * np.where(excited, min(0.03, self.lines[1] / 8), 0.008)),
            heights=self.heights * rng.lognormal(0, change * np.where(excited, 0.25, 0.09)),
            fill=self.fill * rng.lognormal(0, 0.1 * change, len(self.lines)),
            cotunnelling=self.cotunnelling * rng.lognormal(0, 0.2 * change, 2),
            widths=self.widths * rng.lognormal(0, 0.06 * change, len(self.lines)),
            lever_arms=self.lever_arms * rng.lognormal(0, 0.012 * change, (2, 1)),
        )


def draw_pair(rng: Generator) -> DrawnPair:
    """Return a random pair that spans from a third of the frame to more than all of it."""
    mutual = log_uniform(rng, 0.06, 0.9)
    size = rng.uniform(0.4, 1.1)
    stretch = rng.lognormal(0, 0.25)
    arms = np.array([[1, rng.uniform(0, 0.5)], [rng.uniform(0, 0.5), 1]]) * [stretch, 1 / stretch]
    if rng.random() < 0.15:
        turn = rng.uniform(0, np.pi)
        arms = arms @ np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
    corners = np.array([[0.5 + mutual / 2, -0.5 - mutual / 2, 0.5], [0.5 + mutual / 2, -0.5 - mutual / 2, -0.5]])
    extent = np.ptp(np.linalg.solve(arms, corners), axis=1).max()
    count = 8
    width = log_uniform(rng, 0.007, 0.1)
    gaps = log_uniform(rng, 0.1, 0.4) * rng.lognormal(0, 0.35, count)
    # The singlet-triplet splitting may be so small that the base is a faint line beside a bright one.
    close = rng.random() < 0.25
    width = min(width, rng.uniform(0.008, 0.025)) if close else width
    gaps[:2] = 0, max(rng.uniform(0.05, 0.14) if close else rng.uniform(0.12, 0.65), 3 * width)
    heights = rng.lognormal(0, 0.45, count) * np.exp(rng.uniform(-1.4, 2.4) * np.minimum(np.cumsum(gaps), 1))
    heights[0] *= log_uniform(rng, 0.3, 1.8) if not close else 1
    heights[1] *= log_uniform(rng, 1, 10) if close else 1
    return DrawnPair(
        lever_arms=arms * extent / size,
        centre=rng.normal(0, 0.07, 2),
        mutual=mutual,
        edge=log_uniform(rng, 0.008, 0.09),
        lines=np.cumsum(gaps),
        heights=heights,
        widths=width * rng.lognormal(0, 0.25, count),
        fill=heights * log_uniform(rng, 0.01, 1) * rng.lognormal(0, 0.3, count),
        second=rng.lognormal(0, 0.3),
        overlap=rng.uniform(0, 1),
        slopes=rng.normal(0, 0.4, 2),
        lead_state=(rng.uniform(-0.3, 0.3), rng.uniform(0, 0.8) * (rng.random() < 0.4)),
        cotunnelling=np.exp(rng.uniform(-5.5, -1.2, 2)) * (rng.random() < 0.4),
    )


def neighbours(rng: Generator, pair: DrawnPair) -> list[DrawnPair]:
    """Return the pairs, often none, that reach into the frame from beside this one."""
    found = []
    for _ in range(rng.choice(3, p=(0.65, 0.25, 0.1))):
        step = np.roll([rng.choice([-1, 1]) * (1 + pair.mutual) * rng.uniform(1.05, 1.6), 0], rng.integers(2))
        scale = rng.lognormal(0, 0.4)
        centre = pair.centre + np.linalg.solve(pair.lever_arms, step)
        if np.abs(centre).max() > 0.55:
            found.append(replace(pair, centre=centre, heights=pair.heights * scale, fill=pair.fill * scale))
    return found


def scan_of(rng: Generator, pairs: list[DrawnPair], rows: int, columns: int) -> Floats:
    """Return the current through these pairs, while charge noise moves the rows."""
    x, y = frame(rows, columns)
    jumps = row_jumps(rng, rows, 0.025)
    x, y = x + jumps, y + rng.normal(0, 0.5) * jumps
    return np.sum([pair.current(x, y) for pair in pairs], axis=0)
