"""A goal: a box of controls, a probe that scores one point, and a measured test for "done"."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from spingym.devices import Plan
from spingym.scans import Floats

from ._actions import Claim


@dataclass(frozen=True)
class Reading:
    """What a probe saw at one point.

    Attributes:
        score: from 0, the best, to the goal's `worst`.
        done: whether the point passed the goal's test.
        features: further numbers for the agent, of order one, as the goal's `features` names them.
        part: the part that the next point belongs to, if the goal is searched part by part. When it changes, earlier
            scores no longer hold, and the agent is told so by `info["new_part"]`.
    """

    score: float
    done: bool = False
    features: tuple[float, ...] = ()
    part: int = 0


class Goal(ABC):
    """Something to search for. One goal serves as an environment and as a stage of a tune-up.

    Args:
        box: the lowest and highest value of each coordinate. These are controls, unless `claim` says otherwise.
        hints: what every agent is told beside the box.

    Attributes:
        steps: how many points may be probed.
        step: a sensible small move, as a share of half the box.
        worst: the highest score.
        features: the names of a reading's features.
    """

    steps: ClassVar[int] = 50
    step: ClassVar[float] = 0.2
    worst: ClassVar[float] = 1.0
    features: ClassVar[tuple[str, ...]] = ()

    def __init__(self, box: Mapping[str, tuple[float, float]], hints: Mapping[str, float] | None = None) -> None:
        self.box = dict(box)
        self.hints = dict(hints or {})
        self._low, self._high = np.array(list(self.box.values()), dtype=float).T

    def point(self, action: Floats) -> dict[str, float]:
        """Return the point of the box that an action from -1 to 1 stands for."""
        values = np.minimum(self._low + (action + 1) / 2 * (self._high - self._low), self._high)
        return dict(zip(self.box, values.tolist(), strict=True))

    @abstractmethod
    def probe(self, point: Mapping[str, float]) -> Plan[Reading]:
        """Measure and score one point. A probe may remember what it has seen."""

    def confirm(self, point: Mapping[str, float]) -> Plan[bool]:
        """Measure again at a point that passed the test, and say whether it still does."""
        reading = yield from self.probe(point)
        return reading.done

    def claim(self, point: Mapping[str, float]) -> Claim:
        """Return the claim that the goal is met at this point."""
        return Claim(point)
