"""Score a trial's episodes by the objective, within the limits that make an agent fit for use."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._benchmark._episodes_file import VERDICTS
from .._benchmark._leaderboard import MOST_FALSE_CLAIMS
from .._benchmark._results import Results
from .._benchmark._statistics import bootstrap_interval, rate_interval
from ..wording import duration, percent

Columns: TypeAlias = NDArray[np.void]

# An error may come before any lab time is spent, so an agent that often fails could look cheap.
_MOST_ERRORS = 0.1


def _count(columns: Columns, verdict: str) -> int:
    return int((columns["verdict"] == VERDICTS.index(verdict)).sum())


def _per_success(column: str) -> Callable[[Columns], float]:
    return lambda columns: columns[column].sum() / count if (count := _count(columns, "success")) else math.inf


@dataclass(frozen=True)
class Objective:
    """A figure of some episodes, with its name in words. `sign` is -1 if more is better."""

    words: str
    of: Callable[[Columns], Any]
    shown: Callable[[float | None], str] = duration
    sign: int = 1


OBJECTIVES = {
    "lab_seconds_per_success": Objective("lab time per success", _per_success("lab")),
    "lab_seconds_median": Objective("median lab time", lambda columns: np.median(columns["lab"])),
    "steps_per_success": Objective(
        "steps per success", _per_success("steps"), lambda steps: duration(None) if steps is None else f"{steps:,.1f}"
    ),
    "compute_seconds": Objective("compute time an episode", lambda columns: columns["compute"].mean()),
    "success_rate": Objective("success rate", lambda columns: _count(columns, "success") / len(columns), percent, -1),
}


@dataclass(frozen=True)
class Score:
    """The objective's `value` over some episodes, or None if it needs a success and there is none.

    `excess` adds up the shares by which the limits are broken.
    """

    episodes: int
    value: float | None
    success_rate: float
    false_claim_rate: float
    errors: int
    excess: float

    @property
    def allowed(self) -> bool:
        """Whether there is a success, and every limit is kept."""
        return self.success_rate > 0 and not self.excess


@dataclass(frozen=True)
class Aim:
    """What a sweep looks for."""

    objective: str = "lab_seconds_per_success"
    max_false_claims: float = MOST_FALSE_CLAIMS
    min_success: float = 0.0

    def score(self, results: Results, lenient: bool = False) -> Score:
        """Score episodes. With `lenient`, a limit is broken only if the rate's whole interval lies beyond it."""
        columns = results.columns
        episodes = len(results.columns)
        successes, false_claims, errors = (_count(columns, each) for each in ("success", "false_claim", "error"))

        def span(hits: int) -> tuple[float, float]:
            return (lenient and rate_interval(hits, episodes)) or (hits / episodes, hits / episodes)

        excesses = (
            span(false_claims)[0] - self.max_false_claims,
            span(errors)[0] - _MOST_ERRORS,
            self.min_success - span(successes)[1],
        )
        value = float(OBJECTIVES[self.objective].of(columns))
        rates = successes / episodes, false_claims / episodes
        excess = sum(max(each, 0.0) for each in excesses)
        return Score(episodes, value if math.isfinite(value) else None, *rates, errors, excess)

    def merit(self, score: Score) -> tuple[bool, float, int, float]:
        """Return a key that sorts the best first. Of those within the limits, a score on more episodes comes first."""
        loss = math.inf if score.value is None else OBJECTIVES[self.objective].sign * score.value
        return not score.success_rate, score.excess, -score.episodes, loss

    def beats(self, one: Results, other: Results) -> bool:
        """Say whether the 95% bootstrap interval of the difference, device by device, is wholly in favour of `one`."""
        objective = OBJECTIVES[self.objective]

        def loss(drawn: NDArray[np.int64]) -> float:
            first, second = (float(objective.of(each.columns[drawn])) for each in (one, other))
            return 0.0 if first == second else objective.sign * (first - second)

        return len(one.columns) > 1 and bootstrap_interval(loss, len(one.columns))[1] < 0
