"""Sum up each entry's episodes in a row, and rank the rows."""

import dataclasses
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._figures import FIGURES
from ._results import Results
from ._statistics import Interval, costs_differ, rate_interval

# An agent that is wrong more often than this cannot be left alone with a device, however fast it is.
MOST_FALSE_CLAIMS = 0.1


@dataclass(frozen=True)
class Row:
    """One agent on one environment. Times are in seconds, intervals are at 95%, and None is undefined.

    Attributes:
        env: the environment's name as it was typed, or its label.
        agent: the agent's, likewise.
        interface: `points` if the agent chose points to probe, and `requests` if it chose its own measurements.
        difficulty: of the simulated devices. None for one given device.
        simulated: whether the devices were simulators.
        judged_by: `truth` for a simulator's hidden state, or `measurement` for a fresh one at the claimed point.
        rank: within the environment, by lab time per success. Flagged agents follow the others, and agents with no
            success come last.
        episodes: those stored, errors included.
        planned: the episodes that were asked for. More than `episodes` means that the benchmark is unfinished.
        errors: episodes in which the agent raised, hung or ended its process. They count as failures.
        success_rate: the share of all episodes whose claim the judge accepted.
        success_rate_interval: exact binomial (Clopper-Pearson).
        false_claim_rate: the share of all episodes whose claim the judge rejected.
        false_claim_rate_interval: exact binomial.
        flagged: clearly more than 10% of the episodes are false claims: the rate's whole interval lies above that.
        success_rate_tunable: leaves out the devices that the judge knows cannot be tuned.
        lab_seconds_median: of all episodes, each up to its claim or its end.
        lab_seconds_per_success: all lab time, failures included, over the successes.
        lab_seconds_per_success_interval: its upper end is None where too few successes bound it.
        steps_per_success: all probed points, or on `requests` all measurements, over the successes.
        compute_seconds: the agent's own, as the mean of an episode.
        stage_seconds: the mean lab time of an episode, by stage.
        error_messages: each distinct one with its count, the commonest first. Messages that differ only in their
            numbers count as one, and the lowest seed's stands for them.
        note: says so where a search agent stands for the published recipe.
        tied_with: the agent one rank above, if a paired test cannot tell their lab times per success apart.
        commonest_reason: of the episodes with no claim, grouped as the errors are.
        observe: what the agent saw: `features` that the goal worked out, or the `scan` itself.
        trained_by: `reinforcement` or `imitation` for a trained policy.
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
    tied_with: str | None = None
    commonest_reason: str | None = None
    observe: str | None = None
    trained_by: str | None = None

    def as_dict(self) -> dict[str, Any]:
        """Return the row in types that JSON holds."""
        return dataclasses.asdict(self)


def leaderboard(results: Sequence[Results]) -> list[Row]:
    """Return the rows, environment by environment and the best first."""
    ranked = []
    for env in dict.fromkeys(each.entry.env for each in results):
        by_agent = {each.entry.agent: each for each in results if each.entry.env == env}
        rivals = sorted(map(_row, by_agent.values()), key=_merit)
        ranked.append(dataclasses.replace(rivals[0], rank=1))
        for rank, (above, row) in enumerate(itertools.pairwise(rivals), 2):
            # An agent that is flagged, or that only crashes, is ranked by that and not by its cost.
            by_cost = above.flagged == row.flagged and (above.errors == above.episodes) == (row.errors == row.episodes)
            tied = by_cost and not _told_apart(by_agent[above.agent], by_agent[row.agent])
            ranked.append(dataclasses.replace(row, rank=rank, tied_with=above.agent if tied else None))
    return ranked


def _merit(row: Row) -> tuple[bool, bool, float, float]:
    """Return a key that sorts the best first. An agent that only crashes is the last of those with no success."""
    error_rate = row.errors / row.episodes if row.episodes else math.inf
    if row.lab_seconds_per_success is None:
        return True, error_rate >= 1, row.false_claim_rate or 0.0, error_rate
    return False, row.flagged, row.lab_seconds_per_success, error_rate


def _told_apart(one: Results, other: Results) -> bool:
    """Test two agents' costs on the seeds that both have played."""
    _, first, second = np.intersect1d(one.columns["seed"], other.columns["seed"], return_indices=True)
    seconds = np.array([one.columns["lab"][first], other.columns["lab"][second]])
    success = np.array([one.having("success")[first], other.having("success")[second]], dtype=float)
    return costs_differ(seconds, success)


def _row(results: Results) -> Row:
    entry = results.entry
    columns = results.columns
    success = results.having("success")
    false_claim = results.having("false_claim")
    episodes = len(columns)
    # An error's device is of unknown kind, and leaving it out would reward the error.
    tunable = columns["tunable"] != 0
    has_truth = not np.isnan(columns["tunable"]).all()
    false_claim_interval = rate_interval(int(false_claim.sum()), episodes)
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
        **{name: figure.value(columns) for name, figure in FIGURES.items()},  # type: ignore[arg-type]
        success_rate_interval=rate_interval(int(success.sum()), episodes),
        success_rate_tunable=_ratio(success[tunable].sum(), tunable.sum()) if has_truth else None,
        false_claim_rate=_ratio(false_claim.sum(), episodes),
        false_claim_rate_interval=false_claim_interval,
        flagged=false_claim_interval is not None and false_claim_interval[0] > MOST_FALSE_CLAIMS,
        lab_seconds_per_success_interval=FIGURES["lab_seconds_per_success"].interval(columns),
        stage_seconds=results.stage_seconds,
        error_messages={str(message.example.reason): message.count for message in results.messages_of("error")},
        note=entry.note,
        commonest_reason=next((message.example.reason for message in results.messages_of("no_claim")), None),
        observe=entry.observe,
        trained_by=results.trained_by,
    )


def _ratio(total: float, count: float) -> float | None:
    return float(total / count) if count else None
