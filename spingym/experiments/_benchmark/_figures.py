"""The figures of an agent's episodes. A leaderboard shows them all, and a sweep optimises one."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..wording import duration, percent
from ._episodes_file import VERDICTS
from ._statistics import bootstrap_interval, rate_interval

# The `columns` of `Results`, with one row an episode.
Columns: TypeAlias = NDArray[np.void]


def successes(columns: Columns) -> NDArray[np.bool_]:
    """Return which episodes succeeded."""
    return columns["verdict"] == VERDICTS.index("success")


@dataclass(frozen=True)
class Figure:
    """The mean of a `column`, or its `median`, or its sum `per_success`.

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
        return successes(columns) if self.column == "success" else columns[self.column]

    def value(self, columns: Columns) -> float | None:
        """Return the figure, or None if it needs an episode or a success and there is none."""
        found = self.resampled(columns)(np.arange(len(columns))) if len(columns) else math.inf
        return found if math.isfinite(found) else None

    def resampled(self, columns: Columns) -> Callable[[NDArray[np.int64]], float]:
        """Return a function that gives the figure of the episodes with some indices. An undefined one is infinite."""
        each = np.ascontiguousarray(self.each(columns))
        counted = successes(columns) if self.per_success else np.ones(len(columns), bool)

        def figure(drawn: NDArray[np.int64]) -> float:
            if self.median:
                return float(np.median(each[drawn]))
            count = counted[drawn].sum()
            return float(each[drawn].sum() / count) if count else math.inf

        return figure

    def interval(self, columns: Columns) -> tuple[float, float | None] | None:
        """Return the 95% interval: exact for a rate, or else by bootstrap. Too few successes leave it no upper end."""
        if self.column == "success":
            return rate_interval(int(successes(columns).sum()), len(columns))
        if len(columns) < 2 or self.value(columns) is None:
            return None
        low, high = bootstrap_interval(self.resampled(columns), len(columns))
        return low, high if math.isfinite(high) else None


def _steps(steps: float | None) -> str:
    return duration(None) if steps is None else f"{steps:,.1f}"


# Each is named as the field of a `Row` that holds it.
FIGURES = {
    "lab_seconds_per_success": Figure("lab time per success", "lab", per_success=True),
    "lab_seconds_median": Figure("median lab time", "lab", median=True),
    "steps_per_success": Figure("steps per success", "steps", per_success=True, shown=_steps),
    "compute_seconds": Figure("compute time an episode", "compute"),
    "success_rate": Figure("success rate", "success", shown=percent, sign=-1),
}
