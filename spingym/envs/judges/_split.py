"""The judge of `BarrierSplit`."""

import functools
import itertools
from collections.abc import Mapping

import numpy as np

from spingym.analysis.transport.separation import base_separation
from spingym.devices.simulators.transport import TransportModel, TransportTruth
from spingym.procedures.transport.layout import barrier_box
from spingym.scans import Floats

from .._actions import Claim
from .._task import Briefing
from ..transport.criteria import ENOUGH_SEPARATION
from ._shape import TransportJudge

# The detuning axis from outside the base to the tips, as shares of the bias, in steps well under a line's width.
_DETUNINGS = np.linspace(-0.1, 0.8, 73)
# The best is found on a grid of this many points a side, and then on finer and finer ones around its best few points.
_GRID = 7
_STARTS = 2
_REFINEMENTS = 4
_AROUND = np.array(list(itertools.product((-1, 0, 1), repeat=3)))
# The share of the box that each point of the grid stands for.
_VOLUMES = np.prod(list(itertools.product(np.r_[0.5, np.ones(_GRID - 2), 0.5] / (_GRID - 1), repeat=3)), axis=1)
# A start misses by this factor, and a random point succeeds at most this often.
_MARGIN = 1.2
_LUCK = 0.05


class SplitJudge(TransportJudge):
    """Success is 80% of the best noise-free separation that the claimed pair has in the box, with no charge switch."""

    def __init__(self, reach: float) -> None:
        self._reach = reach

    def share_of_best(self, truth: TransportTruth, controls: Floats, box: Mapping[str, tuple[float, float]]) -> float:
        """Return the separation of the pair at these controls over its best in the box, or 0 if a charge switches."""
        pair = tuple(map(float, truth.pair(controls)))
        bias = float(controls[-1])
        here = separations(truth.model, truth.noise, pair, bias, (controls + truth.lag)[np.newaxis, :3])[0]
        return float(here / _best(truth.model, truth.noise, pair, bias, tuple(box.values())))

    def guessable(self, truth: TransportTruth, controls: Floats, box: Mapping[str, tuple[float, float]]) -> bool:
        """Say whether the middle of the box is nearly good enough, or more than a twentieth of the box is."""
        pair = tuple(map(float, truth.pair(controls)))
        grid = _grid(tuple(box.values()))
        values = separations(truth.model, truth.noise, pair, float(controls[-1]), grid)
        enough = ENOUGH_SEPARATION * values.max()
        return bool(_MARGIN * values[len(grid) // 2] >= enough or _VOLUMES @ (values >= enough) > _LUCK)

    def score(self, truth: TransportTruth, briefing: Briefing, claim: Claim) -> float:
        """Return the share of the best separation that is missing."""
        box = barrier_box(briefing.description, briefing.start, self._reach)
        return max(1 - self.share_of_best(truth, self.claimed(briefing, claim), box), 0.0)

    def met(self, truth: TransportTruth, briefing: Briefing, claim: Claim) -> bool:
        """Say whether the separation is wide enough."""
        return self.score(truth, briefing, claim) <= 1 - ENOUGH_SEPARATION


def separations(model: TransportModel, noise: float, pair: tuple[float, ...], bias: float, barriers: Floats) -> Floats:
    """Return one pair's true separation at each row of barrier voltages, or 0 where a charge switches."""
    controls = np.column_stack((barriers, np.zeros((len(barriers), 2)), np.full(len(barriers), bias)))
    # The plungers pull on the middle barrier, which moves the pair a little: go there, then aim again.
    controls = model.on_pair(controls, np.array(pair), 0.0)
    base, tips = (
        np.array([model.on_pair(controls, np.array(pair), detuning, along) for along in (-1, 1)])[:, :, np.newaxis]
        for detuning in (0.0, 1.0)
    )
    # The mean of the cuts through the middle of either triangle.
    profiles = np.sign(bias) * model.current(base + _DETUNINGS[:, np.newaxis] * (tips - base)).mean(axis=0)
    quiet = (np.abs(model.trap_levels(controls)) >= 1).all(axis=1)
    return np.array([base_separation(profile, noise) for profile in profiles]) * quiet


def _grid(box: tuple[tuple[float, float], ...]) -> Floats:
    return np.array(list(itertools.product(*(np.linspace(*ends, _GRID) for ends in box))))


@functools.lru_cache(8)
def _best(
    model: TransportModel, noise: float, pair: tuple[float, ...], bias: float, box: tuple[tuple[float, float], ...]
) -> float:
    low, high = np.array(box).T
    grid = _grid(box)
    values = separations(model, noise, pair, bias, grid)
    best = 1.0
    for point in grid[np.argsort(-values)[:_STARTS]]:
        for halving in range(1, _REFINEMENTS + 1):
            around = np.clip(point + _AROUND * (high - low) / (_GRID - 1) / 2**halving, low, high)
            near = separations(model, noise, pair, bias, around)
            point = around[near.argmax()]
            best = max(best, float(near.max()))
    return best
