"""Score a trial's episodes by the objective, within the limits that make an agent fit for use."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._benchmark._figures import FIGURES, Figure
from .._benchmark._leaderboard import MOST_FALSE_CLAIMS
from .._benchmark._results import Results
from .._benchmark._statistics import bootstrap_interval, rate_interval

# An error may come before any lab time is spent, so an agent that often fails could look cheap.
_MOST_ERRORS = 0.1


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

    @property
    def figure(self) -> Figure:
        """The figure that the objective names."""
        return FIGURES[self.objective]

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
        rates = successes / episodes, false_claims / episodes
        excess = sum(max(each, 0.0) for each in excesses)
        return Score(episodes, self.figure.value(results.columns), *rates, errors, excess)

    def loss(self, score: Score) -> float:
        """Return a score's value with the sign that makes less better."""
        return math.inf if score.value is None else self.figure.sign * score.value

    def by_seed(self, results: Results) -> dict[int, float]:
        """Return a figure for each seed, on which two trials can be compared device by device."""
        figures = self.figure.each(results.columns).astype(float)
        if self.figure.per_success:
            # A ratio of sums has no value on one seed. Each seed gets the ratio plus its own first-order pull on it,
            # so the mean is the ratio again. Half a success stands in for none, to keep the figures finite.
            success = results.having("success")
            rate = max(success.sum(), 0.5) / len(success)
            ratio = figures.mean() / rate
            figures = ratio + (figures - ratio * success) / rate
        return dict(zip(map(int, results.columns["seed"]), map(float, figures), strict=True))

    def beats(self, one: Results, other: Results) -> bool:
        """Say whether the 95% bootstrap interval of the difference, device by device, is wholly in favour of `one`."""
        figures = [self.figure.resampled(each.columns) for each in (one, other)]

        def loss(drawn: NDArray[np.int64]) -> float:
            first, second = (figure(drawn) for figure in figures)
            return 0.0 if first == second else self.figure.sign * (first - second)

        return len(one.columns) > 1 and bootstrap_interval(loss, len(one.columns))[1] < 0
