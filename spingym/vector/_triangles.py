"""`TriangleShape` for a batch. The pair is followed by the truth, in place of a scan that finds it again.

The scan that is scored comes from the simulator's own rate equation, and the score from the VAE itself.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from spingym.analysis.transport import TriangleScorer
from spingym.devices import Guard
from spingym.devices.simulators.base import DIFFICULTIES
from spingym.devices.simulators.transport.draw import CONDITIONS
from spingym.devices.simulators.transport.rate_equation import BIAS, LP
from spingym.envs import PointEnv
from spingym.envs.picture import SIDE
from spingym.envs.transport.criteria import RATE_TOLERANCE, TARGET_SPREAD, target_current, target_rates
from spingym.envs.transport.shape_goal import REACH
from spingym.learned.transport import PIXELS, Encoder
from spingym.learned.transport.encoder import RATE_GAIN
from spingym.procedures.transport.layout import window
from spingym.scans import Floats

from ._portraits import above_blockade, portraits
from ._probes import Flags, Probed, Probes, Rows

# The scan that finds the pair again is twice as wide as the one that is scored, with this many pixels a side.
_WIDE_PIXELS = 16
# It finds no pair where current flows on along a line. That is tested on a ring of this radius, in windows,
_RING_RADIUS = 0.8
# at so many opposite places,
_RING_PAIRS = 16
# by whether two of them both carry this share of the pair's current. The real search agrees at 93% of random points.
_RIDGE = 0.55
# The scored scan is centred on what the wide one showed, which is off by about this much, in windows.
_CENTRING_ERROR = 0.015
# As in the goal, the scale `pair_current` stands if it is within this factor of the targets' current.
_CURRENT_TOLERANCE = 1.25
# The judge's score is 1 from this many e-folds of rate away.
_HOPELESS = 6.0


@dataclass(frozen=True, eq=False)
class _TrackedPair:
    """One device on one pair of bias triangles.

    Attributes:
        model: its `TransportModel`.
        start: the controls that the chip feels at the start, with the plungers on the middle of the pair.
        following: how far each plunger must move with each barrier to stay on the pair.
        backlash: how far (V) each barrier lags behind its gate.
        lag: how far (V) each lags at the start.
        targets: the three tunnel rates (1/s) in the middle of the targets' range.
        unit: the current of a good pair (A).
        noise: of a pixel (A).
        gain: of the amplifier.
    """

    model: Any
    start: Floats
    following: Floats
    backlash: Floats
    lag: Floats
    targets: Floats
    unit: float
    noise: float
    gain: float


class TriangleProbes(Probes):
    """Each row holds a transport model. Its scans are computed one by one, and framed and scored all at once."""

    difficulties = DIFFICULTIES

    def __init__(self, env: PointEnv, count: int) -> None:
        super().__init__(env, count)
        goal: Any = env.goal
        self._targets = goal.scorer.targets
        self._good_below = goal.good_below
        self._encoder = Encoder()
        self._pairs: list[Any] = [None] * count
        self._felt = np.zeros((count, LP))
        example: Any = env.task.simulator(np.random.default_rng(0), "lab")
        self._scales = scales = example.description.scales
        side = scales["pair_window"]
        x, y = np.meshgrid(*[np.linspace(-side / 2, side / 2, PIXELS)] * 2)
        turns = np.arange(2 * _RING_PAIRS) * np.pi / _RING_PAIRS
        self._offsets = np.zeros((PIXELS**2 + len(turns), BIAS + 1))
        self._offsets[:, LP] = np.append(x, _RING_RADIUS * side * np.cos(turns))
        self._offsets[:, LP + 1] = np.append(y, _RING_RADIUS * side * np.sin(turns))
        self._wide_seconds = _seconds(example, 2 * side, _WIDE_PIXELS)
        self._scored_seconds = _seconds(example, side, PIXELS)

    @classmethod
    def covers(cls, env: PointEnv) -> bool:
        """Say whether the task scores with the default VAE and its own targets."""
        own = env.task.terms["scorer"].targets.embedding.means
        return super().covers(env) and np.array_equal(own, TriangleScorer().targets.embedding.means)

    def draw(self, rng: Generator, visits: int) -> list[Any]:
        """Draw a device as the ordinary environment does. Every visit begins at its one start."""
        simulator: Any = self.env.task.scene(rng, self.env.difficulty)[0]
        truth = simulator.truth
        model = truth.model
        position = simulator.position()
        backlash = CONDITIONS[self.env.difficulty].backlash / np.abs(np.diag(model.gating))
        gates = position + np.where(np.arange(BIAS + 1) < LP, 0.0, truth.lag)
        guess = simulator.description.scales["pair_current"]
        expected = target_current(truth.bias(position))
        pair = _TrackedPair(
            model=model,
            # A triangle's centre of area lies a third of the way from its base to its tip.
            start=model.on_pair(gates, truth.pair(position), 1 / 3),
            following=-np.linalg.solve(model.induced[:, LP:], model.induced[:, :LP]),
            backlash=backlash + simulator.flaws.backlash,
            lag=truth.lag[:LP],
            targets=target_rates(truth.bias(position)),
            unit=guess if 1 / _CURRENT_TOLERANCE < guess / expected < _CURRENT_TOLERANCE else expected,
            noise=truth.noise,
            gain=simulator.flaws.gain,
        )
        return [pair] * visits

    def begin(self, row: int, start: Any) -> None:
        """Put a start in this row."""
        self._pairs[row] = start
        self._felt[row] = start.lag

    def probe(self, rng: Generator, rows: Rows, actions: Floats) -> Probed:
        """Scan and score the pair of each row, and again where it passes."""
        pairs = [self._pairs[row] for row in rows]
        backlash = np.array([pair.backlash for pair in pairs])
        self._felt[rows] = moves = np.clip(self._felt[rows], REACH * actions - backlash, REACH * actions + backlash)
        centres = np.array([pair.start for pair in pairs])
        centres[:, :LP] += moves
        centres[:, LP:BIAS] += np.einsum("npb,nb->np", np.array([pair.following for pair in pairs]), moves)
        scores, features, found, scans = self._look(rng, pairs, centres)
        seconds = self._wide_seconds + found * self._scored_seconds
        claimed = scores < self._good_below
        if len(again := np.flatnonzero(claimed)):
            claimed[again] = self._look(rng, [pairs[i] for i in again], centres[again])[0] < self._good_below
            seconds[again] += self._wide_seconds + self._scored_seconds
        misses = np.log([pair.model.rates(at) / pair.targets for pair, at in zip(pairs, centres, strict=True)])
        met = np.abs(misses).max(axis=1) <= math.log(RATE_TOLERANCE * TARGET_SPREAD)
        distances = np.minimum(np.linalg.norm(misses, axis=1) / _HOPELESS, 1.0)
        maps = None
        if self.env.observe == "scan":
            maps = scans.repeat(SIDE // PIXELS, axis=1).repeat(SIDE // PIXELS, axis=2)
        return Probed(scores, features, claimed, met, distances, seconds, maps)

    def _look(self, rng: Generator, pairs: list[_TrackedPair], centres: Floats) -> tuple[Floats, Floats, Flags, Any]:
        """Return the scores and features of these pairs, whether each was found, and the scans (A) as they read."""
        aims = centres.copy()
        aims[:, LP:BIAS] += rng.normal(0, _CENTRING_ERROR * self._scales["pair_window"], (len(aims), 2))
        currents = np.empty((len(pairs), len(self._offsets)), np.float32)
        for i, (pair, aim) in enumerate(zip(pairs, aims, strict=True)):
            currents[i] = pair.model.current(aim + self._offsets, self._trapped_charges(rng, pair.model, aim))
        noise = np.array([pair.noise for pair in pairs], np.float32)
        currents += noise[:, np.newaxis] * rng.standard_normal(currents.shape, np.float32)
        scans = currents[:, : PIXELS**2].reshape(-1, PIXELS, PIXELS)
        gains = np.array([pair.gain for pair in pairs], np.float32)

        # From here on, currents are positive, and shares of a good pair's.
        unit = np.array([pair.unit for pair in pairs], np.float32)
        to_shares = (np.sign(centres[:, BIAS]) / unit).astype(np.float32)[:, np.newaxis]
        values, floor, noise = above_blockade(scans * to_shares[:, np.newaxis], noise / unit)
        pictures, typical = portraits(values, noise)
        ring = (currents[:, PIXELS**2 :] * to_shares).reshape(-1, 2, _RING_PAIRS)
        found = ring.min(axis=1).max(axis=1) - floor < _RIDGE * typical
        found &= typical > 0
        embedding = self._encoder.embed(pictures)
        latents = (embedding.means[:, :3] - self._targets.embedding.means[:, :3].mean(axis=0)) / RATE_GAIN
        features = np.column_stack((found, np.log(np.where(found, typical, 1.0)), latents)) * found[:, np.newaxis]
        scores = np.where(found, self._targets.scores(embedding), self.env.goal.worst)
        return scores, features, found, scans * gains[:, np.newaxis, np.newaxis]

    def _trapped_charges(self, rng: Generator, model: Any, at: Floats) -> Any:
        """Return what switching traps induce on the dots (e) at each pixel. One that stays full only moves the pair."""
        charges: Any = 0.0
        for trap in model.traps[np.abs(model.trap_levels(at)) < 1]:
            *_, on_left, on_right, dwell = trap
            switches = rng.random(len(self._offsets)) < self._scored_seconds / PIXELS**2 / dwell
            full = (switches.cumsum() + rng.integers(2)) % 2
            charges = charges + np.outer(full - 0.5, (on_left, on_right))
        return charges


def _seconds(simulator: Any, side: float, pixels: int) -> float:
    """Return the lab time (s) of a square map of the plungers, of this side (V)."""
    request = window(simulator.description, {}, (0.0, 0.0), side, pixels)
    route = Guard(simulator).route(request)
    return float(simulator.rack.waits(request, route).sum()) + route.size * route.integration
