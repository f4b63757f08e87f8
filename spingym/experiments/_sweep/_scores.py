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


def _successes(columns: Columns) -> NDArray[np.bool_]:
    return columns["verdict"] == VERDICTS.index("success")


@dataclass(frozen=True)
class Objective:
    """A figure of some episodes: the mean of a `column`, or its `median`, or its sum `per_success`.

    `words` name it, `shown` writes a value of it, and `sign` is -1 if more is better.
    """

    words: str
    column: str
    per_success: bool = False
    median: bool = False
    shown: Callable[[float | None], str] = duration
    sign: int = 1

    def each(self, columns: Columns) -> NDArray[Any]:
        """Return what each episode adds to the figure."""
        return _successes(columns) if self.column == "success" else columns[self.column]

    def of(self, columns: Columns) -> float:
        """Return the figure, which is infinite if it needs a success and there is none."""
        if self.per_success:
            successes = _successes(columns).sum()
            return float(self.each(columns).sum() / successes) if successes else math.inf
        return float(np.median(self.each(columns)) if self.median else self.each(columns).mean())


def _steps(steps: float | None) -> str:
    return duration(None) if steps is None else f"{steps:,.1f}"


# Each is named as the field of a `Row` that holds the same figure.
OBJECTIVES = {
    "lab_seconds_per_success": Objective("lab time per success", "lab", per_success=True),
    "lab_seconds_median": Objective("median lab time", "lab", median=True),
    "steps_per_success": Objective("steps per success", "steps", per_success=True, shown=_steps),
    "compute_seconds": Objective("compute time an episode", "compute"),
    "success_rate": Objective("success rate", "success", shown=percent, sign=-1),
}


@dataclass(frozen=True)
class Score:
    """The objective's `value` over some episodes, or None if it needs a success and there is none.

    `excess` adds up the shares by which the limits are broken. Only a retest has the value's 95% `interval`.
    """

    episodes: int
    value: float | None
    success_rate: float
    false_claim_rate: float
    errors: int
    excess: float
    interval: tuple[float, float | None] | None = None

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
        episodes = len(results.columns)
        successes, false_claims, errors = (
            int(results.having(each).sum()) for each in ("success", "false_claim", "error")
        )

        def span(hits: int) -> tuple[float, float]:
            return (lenient and rate_interval(hits, episodes)) or (hits / episodes, hits / episodes)

        excesses = (
            span(false_claims)[0] - self.max_false_claims,
            span(errors)[0] - _MOST_ERRORS,
            self.min_success - span(successes)[1],
        )
        value = OBJECTIVES[self.objective].of(results.columns)
        rates = successes / episodes, false_claims / episodes
        excess = sum(max(each, 0.0) for each in excesses)
        return Score(episodes, value if math.isfinite(value) else None, *rates, errors, excess)

    def loss(self, score: Score) -> float:
        """Return a score's value with the sign that makes less better."""
        return math.inf if score.value is None else OBJECTIVES[self.objective].sign * score.value

    def by_seed(self, results: Results) -> dict[int, float]:
        """Return a figure for each seed, on which two trials can be compared device by device."""
        objective = OBJECTIVES[self.objective]
        figures = objective.each(results.columns).astype(float)
        if objective.per_success:
            # A ratio of sums has no value on one seed. Each seed gets the ratio plus its own first-order pull on it,
            # so the mean is the ratio again. Half a success stands in for none, to keep the figures finite.
            success = results.having("success")
            rate = max(success.sum(), 0.5) / len(success)
            ratio = figures.mean() / rate
            figures = ratio + (figures - ratio * success) / rate
        return dict(zip(map(int, results.columns["seed"]), map(float, figures), strict=True))

    def interval(self, results: Results) -> tuple[float, float | None] | None:
        """Return the objective's 95% interval: exact for a rate, and otherwise by bootstrap."""
        columns = results.columns
        if self.objective == "success_rate":
            return rate_interval(int(results.having("success").sum()), len(columns))
        low, high = bootstrap_interval(lambda drawn: OBJECTIVES[self.objective].of(columns[drawn]), len(columns))
        return (low, high if math.isfinite(high) else None) if math.isfinite(low) and len(columns) > 1 else None

    def beats(self, one: Results, other: Results) -> bool:
        """Say whether the 95% bootstrap interval of the difference, device by device, is wholly in favour of `one`."""
        objective = OBJECTIVES[self.objective]

        def loss(drawn: NDArray[np.int64]) -> float:
            first, second = (objective.of(each.columns[drawn]) for each in (one, other))
            return 0.0 if first == second else objective.sign * (first - second)

        return len(one.columns) > 1 and bootstrap_interval(loss, len(one.columns))[1] < 0
