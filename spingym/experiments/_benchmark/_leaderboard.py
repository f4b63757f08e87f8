"""Sum up each entry's episodes in a row, with bootstrap intervals, and rank the rows."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spingym.scans import Floats

from ._results import Results

# An agent that is wrong more often than this cannot be left alone with a device, however fast it is.
MOST_FALSE_CLAIMS = 0.1
RESAMPLES = 2000
_TAIL = 0.025
_BOOTSTRAP_SEED = 0

Interval = tuple[float, float]


@dataclass(frozen=True)
class Row:
    """One agent on one environment. Times are in seconds, intervals are at 95%, and None is undefined.

    Attributes:
        rank: within the environment, by lab time per success. Flagged agents come last.
        episodes: those stored, errors included. Fewer than `planned` means that the benchmark is unfinished.
        errors: episodes in which the agent raised, hung or ended its process. They count as failures.
        flagged: more than 10% of the episodes are false claims.
        success_rate_tunable: leaves out the devices that the judge knows cannot be tuned.
        lab_seconds_median: of all episodes, each up to its claim or its end.
        lab_seconds_per_success: all lab time, failures included, over the successes.
        lab_seconds_per_success_interval: its upper end is None where too few successes bound it.
        compute_seconds: the agent's own, as the mean of an episode.
        stage_seconds: the mean lab time of an episode, by stage.
        error_messages: the commonest, with their counts.
        note: says so where a search agent stands for the published recipe.
    """

    env: str
    agent: str
    rank: int
    interface: str
    difficulty: str | None
    simulated: bool
    judged_by: str | None
    episodes: int
    planned: int
    errors: int
    success_rate: float | None
    success_rate_interval: Interval | None
    success_rate_tunable: float | None
    false_claim_rate: float | None
    false_claim_rate_interval: Interval | None
    flagged: bool
    lab_seconds_median: float | None
    lab_seconds_per_success: float | None
    lab_seconds_per_success_interval: tuple[float, float | None] | None
    steps_per_success: float | None
    compute_seconds: float | None
    stage_seconds: Mapping[str, float]
    error_messages: Mapping[str, int]
    note: str | None

    def as_dict(self) -> dict[str, Any]:
        """Return the row in types that JSON holds."""
        return dataclasses.asdict(self)


def leaderboard(results: Sequence[Results]) -> list[Row]:
    """Return the rows, environment by environment and the best first."""
    rows = [_row(each) for each in results]
    ranked = []
    for env in dict.fromkeys(row.env for row in rows):
        rivals = sorted((row for row in rows if row.env == env), key=_merit)
        ranked += [dataclasses.replace(row, rank=rank) for rank, row in enumerate(rivals, 1)]
    return ranked


def _merit(row: Row) -> tuple[bool, float, int]:
    return row.flagged, math.inf if row.lab_seconds_per_success is None else row.lab_seconds_per_success, row.errors


def _row(results: Results) -> Row:
    entry = results.entry
    columns = results.columns
    success = results.having("success")
    false_claim = results.having("false_claim")
    episodes = len(columns)
    successes = int(success.sum())
    # An error's device is of unknown kind, and leaving it out would reward the error.
    tunable = columns["tunable"] != 0
    has_truth = not np.isnan(columns["tunable"]).all()
    errors = [message for message in results.messages if message.example.verdict == "error"]
    return Row(
        env=entry.env,
        agent=entry.agent,
        rank=0,
        interface=entry.interface,
        difficulty=entry.difficulty,
        simulated=entry.simulated,
        judged_by=results.judged_by,
        episodes=episodes,
        planned=entry.planned,
        errors=int(results.having("error").sum()),
        success_rate=_ratio(successes, episodes),
        success_rate_interval=rate_interval(successes, episodes),
        success_rate_tunable=_ratio(success[tunable].sum(), tunable.sum()) if has_truth else None,
        false_claim_rate=_ratio(false_claim.sum(), episodes),
        false_claim_rate_interval=rate_interval(int(false_claim.sum()), episodes),
        flagged=(_ratio(false_claim.sum(), episodes) or 0.0) > MOST_FALSE_CLAIMS,
        lab_seconds_median=float(np.median(columns["lab"])) if episodes else None,
        lab_seconds_per_success=_ratio(columns["lab"].sum(), successes),
        lab_seconds_per_success_interval=cost_interval(columns["lab"], success.astype(float)),
        steps_per_success=_ratio(columns["steps"].sum(), successes),
        compute_seconds=_ratio(columns["compute"].sum(), episodes),
        stage_seconds=results.stage_seconds,
        error_messages={str(message.example.reason): message.count for message in errors},
        note=entry.note,
    )


def _ratio(total: float, count: float) -> float | None:
    return float(total / count) if count else None


def rate_interval(hits: int, episodes: int) -> Interval | None:
    """Return the percentile bootstrap interval of a rate.

    With no hits, or only hits, every resample is the same. There the exact binomial bound takes its place.
    """
    if not episodes:
        return None
    if hits in (0, episodes):
        bound = _TAIL ** (1 / episodes)
        return (bound, 1.0) if hits else (0.0, 1 - bound)
    return resampled_ends(
        np.random.default_rng(_BOOTSTRAP_SEED).binomial(episodes, hits / episodes, RESAMPLES) / episodes
    )


def cost_interval(seconds: Floats, success: Floats) -> tuple[float, float | None] | None:
    """Return the percentile bootstrap interval of lab time per success. One episode has none."""
    if len(seconds) < 2 or not success.any():
        return None
    rng = np.random.default_rng(_BOOTSTRAP_SEED)
    seconds = np.ascontiguousarray(seconds)
    costs = np.full(RESAMPLES, np.inf)
    # One resample at a time keeps the memory flat.
    for index in range(RESAMPLES):
        drawn = rng.integers(len(seconds), size=len(seconds))
        if successes := success[drawn].sum():
            costs[index] = seconds[drawn].sum() / successes
    low, high = resampled_ends(costs)
    return low, high if math.isfinite(high) else None


def resampled_ends(resampled: Floats) -> Interval:
    """Return the ends of the middle 95% of a bootstrap's resamples."""
    ordered = np.sort(resampled)
    tail = int(_TAIL * len(resampled))
    return float(ordered[tail]), float(ordered[-tail - 1])
