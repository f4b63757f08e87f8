"""The judge of `BarrierSplit`."""

import functools
import itertools
from collections.abc import Callable, Mapping

import numpy as np

from spingym.devices.simulators.transport import SplitTruth
from spingym.procedures.transport.layout import BARRIERS, barrier_box, values_of
from spingym.scans import Floats

from .._actions import Claim
from .._task import Briefing
from ..transport.criteria import ENOUGH_SEPARATION
from ._shape import TransportJudge

# The best is found on a grid of this many points a side.
_GRID = 7
# Finer grids follow around this many of its best points.
_STARTS = 2
# Each halves the spacing, this many times.
_REFINEMENTS = 4
# The points of one finer grid.
_AROUND = np.array(list(itertools.product((-1, 0, 1), repeat=3)))
# The share of the box that each point of the grid stands for.
_VOLUMES = np.prod(list(itertools.product(np.r_[0.5, np.ones(_GRID - 2), 0.5] / (_GRID - 1), repeat=3)), axis=1)
# A start misses success by this factor.
_MARGIN = 1.2
# A random point succeeds at most this often.
_LUCK = 0.05


class SplitJudge(TransportJudge):
    """Success is 80% of the best noise-free separation that the claimed pair has in the box, with no charge switch.

    Args:
        reach: how far (V) the box lies from the start, on each barrier.
    """

    protocol = SplitTruth

    def __init__(self, reach: float) -> None:
        self._reach = reach

    def share_of_best(self, truth: SplitTruth, controls: Floats, box: Mapping[str, tuple[float, float]]) -> float:
        """Return the separation of the pair at these controls over its best in the box, or 0 if a charge switches.

        The first three controls are LB, MB and RB.
        """
        return _share(truth.separations(controls), controls[:3], box)

    def guessable(self, truth: SplitTruth, controls: Floats, box: Mapping[str, tuple[float, float]]) -> bool:
        """Say whether the middle of the box is nearly good enough, or more than a twentieth of the box is."""
        grid = _grid(tuple(box.values()))
        values = truth.separations(controls)(grid)
        enough = ENOUGH_SEPARATION * values.max()
        return bool(_MARGIN * values[len(grid) // 2] >= enough or _VOLUMES @ (values >= enough) > _LUCK)

    def score(self, truth: SplitTruth, briefing: Briefing, claim: Claim) -> float:
        """Return the share of the best separation that is missing."""
        box = barrier_box(briefing.description, briefing.start, self._reach)
        barriers = values_of(BARRIERS, {**briefing.start, **claim.controls})
        return max(1 - _share(truth.separations(self.claimed(briefing, claim)), barriers, box), 0.0)

    def met(self, truth: SplitTruth, briefing: Briefing, claim: Claim) -> bool:
        """Say whether the separation is wide enough."""
        return self.score(truth, briefing, claim) <= 1 - ENOUGH_SEPARATION


def _share(separations: Callable[[Floats], Floats], barriers: Floats, box: Mapping[str, tuple[float, float]]) -> float:
    return float(separations(barriers[np.newaxis])[0] / _best(separations, tuple(box.values())))


def _grid(box: tuple[tuple[float, float], ...]) -> Floats:
    return np.array(list(itertools.product(*(np.linspace(*ends, _GRID) for ends in box))))


@functools.lru_cache(8)
def _best(separations: Callable[[Floats], Floats], box: tuple[tuple[float, float], ...]) -> float:
    low, high = np.array(box).T
    grid = _grid(box)
    values = separations(grid)
    best = 1.0
    for point in grid[np.argsort(-values)[:_STARTS]]:
        for halving in range(1, _REFINEMENTS + 1):
            around = np.clip(point + _AROUND * (high - low) / (_GRID - 1) / 2**halving, low, high)
            near = separations(around)
            point = around[near.argmax()]
            best = max(best, float(near.max()))
    return best
